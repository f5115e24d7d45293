"""The Heston family's log transform, L(z) = log E exp(z log(S / forward)), for the Fourier pricing engine.

The engine takes L as the sum of two parts. The *smooth part* is the diffusion's. It may need a costly Riccati equation,
so the engine interpolates it from a few nodes. The *direct part* is that of the price's jumps, which is cheap and is
evaluated at every frequency.

A `z` of shape (maturities, nodes) goes with an array of maturities, and a flat `z` with a single maturity.

The model's *level* and *target* are v0 and theta, or both its forward variance curve. An argument called `level` is
something else: a level of refinement of the Riccati equation's mesh, which counts up from 0. `riccati.exponents` gives
the diffusion's L on one mesh, and `riccati.refined` extrapolates over finer meshes until it has converged.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.heston import riccati
from roughstats.families.heston.closed_form import has_closed_form, heston_exponents
from roughstats.families.heston.derivatives import GreekDerivatives, SearchDerivatives
from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.jumps import Jumps
from roughstats.families.heston.paper_schemes import DEFAULT_STEPS, scheme_exponents
from roughstats.pricing.fourier.transform import Derivatives, Scales, Transform
from roughstats.pricing.pricer import BumpedModels

_MOST_FREQUENCIES = 2048  # in one Riccati solve
# The steps of the Riccati mesh for computing a real moment, and for deciding whether one is infinite.
_MOMENT_STEPS = 256
_EXPLOSION_STEPS = 1024
# The exponential of a larger number comes close to overflowing a double.
_LARGEST_LOG = 700


@dataclass(frozen=True)
class _ScalesWithJumps(Scales):
    """The rough sizes of a distribution with `jumps`, at maturities of so many calendar `years`.

    Jumps lengthen the tails, but the diffusion still sets how soon the transform decays.
    """

    jumps: Jumps
    years: FloatArray

    def tail_length(self, log_decay: float) -> FloatArray:
        """Return the log-moneyness at which normalised prices have fallen by exp(-log_decay), with jumps included."""
        return np.hypot(super().tail_length(log_decay), self.jumps.tail_lengths(self.years, log_decay))


class HestonTransform(Transform):
    """The log transform of one model of the Heston family.

    If the model has a business clock, then every maturity here is in business time, and `model` is the model without
    its clock. Prices use Heston's closed form if the model has one, and otherwise the Riccati equation. Real moments
    and a calibration's derivatives always use the Riccati equation.
    """

    model: HestonFamily
    finest_level = riccati.LAST_LEVEL - riccati.FIRST_LEVEL
    schemes: ClassVar[Mapping[str, int]] = DEFAULT_STEPS
    knows_moments = True

    def __init__(self, model: HestonFamily) -> None:
        self.model = model._unclocked
        self._clocked_model = model
        self._is_closed_form = has_closed_form(self.model)
        self.has_direct_part = model._jumps is not None

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the mean integrated variance to each maturity.

        Jumps count as they do in a log contract, since that is what a market's options give to compare with.
        """
        totals = self.model.forward_variance.integral(maturities)
        if self.model._jumps is None:
            return totals
        years = self._clocked_model._calendar_time(maturities)
        return totals + self.model._jumps.log_contract_variance * years

    def scales(self, maturities: FloatArray) -> Scales:
        """Return first guesses at the distribution's variance, the transform's rate of decay and the tails' length.

        The inversions use them to choose their ranges, and need them only to a factor of two or so.
        """
        model = self.model
        kernel_integrals = model._kernel.integral(maturities)
        level_integrals = model._level._integral(maturities)
        reversion_integrals = model.kappa * model._target._integral(maturities)
        scales = np.empty((3, len(maturities)))
        _fill_scales(
            kernel_integrals, level_integrals, reversion_integrals, model.kappa, model.nu, model.rho, scales
        )
        if model._jumps is None:
            return Scales(variance=scales[0], decay=scales[1], strip=scales[2])
        years = self._clocked_model._calendar_time(maturities)
        return _ScalesWithJumps(
            variance=scales[0], decay=scales[1], strip=scales[2], jumps=model._jumps, years=years
        )

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return the diffusion's L, stacked on its estimated error unless it is exact. A higher `level` is finer."""
        if self._is_closed_form:
            return heston_exponents(self.model, z, maturities)[np.newaxis]
        return riccati.extrapolated_exponents(self.model, z, maturities, riccati.FIRST_LEVEL + level)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return the jumps' part of L. They arrive in calendar time."""
        if self.model._jumps is None:
            return np.zeros_like(z)
        return self._clocked_model._calendar_time(np.array(maturity)) * self.model._jumps.exponent(z)

    def values(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        """Return the transform itself, exp(L), to within the absolute error `tolerance`."""
        return np.exp(self._converged_smooth_part(z, maturity, tolerance) + self.direct_part(z, maturity))

    def _converged_smooth_part(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        """Return the diffusion's L at one maturity, refined until the error in exp(L) is within `tolerance`."""
        horizon = np.array([maturity])
        if self._is_closed_form:
            return heston_exponents(self.model, z[np.newaxis], horizon)[0]

        def on_mesh(steps: int, indices: np.ndarray) -> ComplexArray:
            """Return L at z[indices] on a mesh of so many steps, solving for a limited number of them at a time."""
            batches = np.array_split(z[indices], len(indices) // _MOST_FREQUENCIES + 1)
            exponents = [
                riccati.exponents(self.model, batch[np.newaxis], horizon, steps)[0] for batch in batches
            ]
            return np.concatenate(exponents)

        return riccati.refined(on_mesh, size=len(z), order=self.model._kernel.order, tolerance=tolerance)

    def by_scheme(self, z: ComplexArray, maturity: float, scheme: str, steps: int) -> ComplexArray:
        """Return L by one of the schemes of "Lifting the Heston model", on so many equal `steps`."""
        return scheme_exponents(self.model, z, maturity, scheme, steps) + self.direct_part(z, maturity)

    def log_moments(self, powers: FloatArray, maturity: float) -> FloatArray:
        """Return log E (S / forward)^power for these real `powers`, or infinity where it explodes or overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            of_jumps = self.direct_part(powers.astype(np.complex128), maturity).real
        # Jumps have every moment, but one that is too large for a double is of no use.
        usable = np.where(of_jumps < _LARGEST_LOG, of_jumps, np.inf)
        return self._real_exponents(powers, maturity, _MOMENT_STEPS) + usable

    def moment_explodes(self, power: float, maturity: float) -> bool:
        """Return whether E S^power is infinite at this maturity."""
        if 0 <= power <= 1:
            return False
        return bool(np.isinf(self._real_exponents(np.array([power]), maturity, _EXPLOSION_STEPS)[0]))

    def for_greeks(self, maturities: FloatArray) -> tuple[list[str], Derivatives]:
        """Return the names of the directions in which the Greeks differentiate L, and those derivatives.

        The `maturities` must be increasing.
        """
        derivatives = GreekDerivatives(
            self._clocked_model, self._is_closed_form, shortest_maturity=float(maturities[0])
        )
        return derivatives.names, derivatives

    def along(
        self, bumps: BumpedModels, by_piece: bool, tolerance: float, *, by_maturity: bool = False
    ) -> Derivatives:
        """Return the approximate derivatives of L that steer a calibration whose prices have this `tolerance`.

        `bumps` are pairs of a model with one parameter bumped, and the bump's size. There is a derivative for each.
        `by_piece` adds one in each of the curve's values, and `by_maturity` adds a last one in the business maturity.
        """
        return SearchDerivatives(self._clocked_model, bumps, by_piece, by_maturity, tolerance)

    def _real_exponents(self, powers: FloatArray, maturity: float, steps: int) -> FloatArray:
        """Return the diffusion's L at these real `powers` on one mesh, or infinity where the moment has exploded.

        For a real power, the Riccati equation's solution is real until it explodes. After that, a step's quadratic has
        no real root, so an imaginary part shows the explosion.
        """
        z = powers[np.newaxis].astype(np.complex128)
        exponents = riccati.exponents(self.model, z, np.array([maturity]), steps)[0]
        is_finite_moment = (exponents.imag == 0) & np.isfinite(exponents)
        return np.where(is_finite_moment, exponents.real, np.inf)


@compiled
def _fill_scales(
    kernel_integrals: FloatArray, level_integrals: FloatArray, reversion_integrals: FloatArray, kappa: float,
    nu: float, rho: float, scales: FloatArray,
) -> None:  # fmt: skip
    """Write rough sizes of the log price's distribution into `scales`, which has shape (3, maturities).

    Its rows are the fields of `Scales`: the total variance, the rate at which the transform decays at high frequencies,
    and the rate at which prices fall in log-moneyness. The other arrays hold integrals up to each maturity: of the
    kernel, of the level (v0 or the forward variance), and of kappa times the target (theta or the forward variance).

    These are only first guesses. The tiny lower bounds keep each positive and finite, and 0.03 keeps the decay from
    vanishing at |rho| = 1. The last row starts at 0.5, since the moments from 0 to 1 always exist, and grows as the
    volatility of variance falls.

    This is compiled because, for a few maturities, numpy's calls would cost more than the whole transform.
    """
    for expiry in range(len(kernel_integrals)):
        # Solve the equation of the mean variance by a single implicit step.
        undamped = level_integrals[expiry] + reversion_integrals[expiry] * kernel_integrals[expiry] / 2
        variance = max(undamped / (1 + kappa * kernel_integrals[expiry] / 2), 1e-30)
        # In Heston's model this is (v0 + kappa theta T) / nu, the transform's rate of decay at rho = 0.
        inflow = level_integrals[expiry] / kernel_integrals[expiry] + reversion_integrals[expiry]
        uncorrelated_decay = inflow / max(nu, 1e-9)
        scales[0, expiry] = variance
        scales[1, expiry] = max(uncorrelated_decay, 1e-30) * max(math.sqrt(1 - rho * rho), 0.03)
        scales[2, expiry] = 0.5 + 0.8 * uncorrelated_decay / variance
