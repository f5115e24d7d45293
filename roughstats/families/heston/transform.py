"""The Heston family's log transform, for the Fourier engine."""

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
from roughstats.pricing.pricer import Nudges

_LANES = 2048  # frequencies in one solve
_MOMENT_STEPS = 256
_EXPLOSION_STEPS = 1024
_LARGEST_LOG = 700


@dataclass(frozen=True)
class _ScalesWithJumps(Scales):
    """Jumps lengthen the tails, but the diffusion still sets how soon the transform falls."""

    jumps: Jumps
    years: FloatArray

    def tail_length(self, digits: float) -> FloatArray:
        return np.hypot(super().tail_length(digits), self.jumps.tail_lengths(self.years, digits))


class HestonTransform(Transform):
    """The diffusion is the smooth part, and any jumps are the direct part. Times are on the model's own clock.

    This alone chooses between the closed form and the Riccati equation.
    """

    model: HestonFamily
    finest_level = riccati.LAST_LEVEL - riccati.FIRST_LEVEL
    schemes: ClassVar[Mapping[str, int]] = DEFAULT_STEPS
    knows_moments = True

    def __init__(self, model: HestonFamily) -> None:
        self.model = model._unclocked
        self._on_clock = model
        self._is_closed_form = has_closed_form(self.model)
        self.has_direct_part = model._jumps is not None

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Jumps count as they do in a log contract, which is what a market's options give to compare with."""
        totals = self.model.forward_variance.integral(maturities)
        if self.model._jumps is None:
            return totals
        return totals + self.model._jumps.log_contract_variance * self._on_clock._calendar_time(maturities)

    def scales(self, maturities: FloatArray) -> Scales:
        model = self.model
        memory = model._kernel.integral(maturities)
        level = model._level._integral(maturities)
        pull = model.kappa * model._target._integral(maturities)
        scales = np.empty((3, len(maturities)))
        _fill_scales(memory, level, pull, model.kappa, model.nu, model.rho, scales)
        if model._jumps is None:
            return Scales(scales[0], scales[1], scales[2])
        return _ScalesWithJumps(
            scales[0], scales[1], scales[2], model._jumps, self._on_clock._calendar_time(maturities)
        )

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        if self._is_closed_form:
            return heston_exponents(self.model, z, maturities)[np.newaxis]
        return riccati.extrapolated_exponents(self.model, z, maturities, riccati.FIRST_LEVEL + level)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        if self.model._jumps is None:
            return np.zeros_like(z)
        return self._on_clock._calendar_time(np.array(maturity)) * self.model._jumps.exponent(z)

    def values(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        return np.exp(self._converged_smooth_part(z, maturity, tolerance) + self.direct_part(z, maturity))

    def _converged_smooth_part(self, z: ComplexArray, maturity: float, tolerance: float) -> ComplexArray:
        horizon = np.array([maturity])
        if self._is_closed_form:
            return heston_exponents(self.model, z[np.newaxis], horizon)[0]

        def on_mesh(steps: int, lanes: np.ndarray) -> ComplexArray:
            parts = np.array_split(z[lanes], len(lanes) // _LANES + 1)
            return np.concatenate(
                [riccati.exponents(self.model, part[np.newaxis], horizon, steps)[0] for part in parts]
            )

        return riccati.refined(on_mesh, len(z), self.model._kernel.order, tolerance)

    def by_scheme(self, z: ComplexArray, maturity: float, scheme: str, steps: int) -> ComplexArray:
        return scheme_exponents(self.model, z, maturity, scheme, steps) + self.direct_part(z, maturity)

    def log_moments(self, powers: FloatArray, maturity: float) -> FloatArray:
        with np.errstate(over="ignore", invalid="ignore"):
            of_jumps = self.direct_part(powers.astype(np.complex128), maturity).real
        # Jumps have every moment, but one that is too large for a double is of no use.
        usable = np.where(of_jumps < _LARGEST_LOG, of_jumps, np.inf)
        return self._real_exponents(powers, maturity, _MOMENT_STEPS) + usable

    def moment_explodes(self, power: float, maturity: float) -> bool:
        if 0 <= power <= 1:
            return False
        return bool(np.isinf(self._real_exponents(np.array([power]), maturity, _EXPLOSION_STEPS)[0]))

    def for_greeks(self, maturities: FloatArray) -> tuple[list[str], Derivatives]:
        derivatives = GreekDerivatives(self._on_clock, self._is_closed_form, float(maturities[0]))
        return derivatives.names, derivatives

    def along(
        self, nudges: Nudges, by_piece: bool, tolerance: float, *, by_maturity: bool = False
    ) -> Derivatives:
        """`by_maturity` adds a last column: the derivative in the time that the variance has run."""
        return SearchDerivatives(self._on_clock, nudges, by_piece, by_maturity, tolerance)

    def _real_exponents(self, powers: FloatArray, maturity: float, steps: int) -> FloatArray:
        """For a real power psi is real, until it explodes. A step's quadratic then has no real root."""
        found = riccati.exponents(
            self.model, powers[np.newaxis].astype(np.complex128), np.array([maturity]), steps
        )[0]
        return np.where((found.imag == 0) & np.isfinite(found), found.real, np.inf)


@compiled
def _fill_scales(
    memory: FloatArray,
    level: FloatArray,
    pull: FloatArray,
    kappa: float,
    nu: float,
    rho: float,
    scales: FloatArray,
) -> None:
    """For a few maturities, numpy's calls would cost more than the whole transform."""
    for place in range(len(memory)):
        variance = max(
            (level[place] + pull[place] * memory[place] / 2) / (1 + kappa * memory[place] / 2), 1e-30
        )
        speed = (level[place] / memory[place] + pull[place]) / max(nu, 1e-9)
        scales[0, place] = variance
        scales[1, place] = max(speed, 1e-30) * max(math.sqrt(1 - rho * rho), 0.03)
        scales[2, place] = 0.5 + 0.8 * speed / variance
