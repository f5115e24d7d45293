"""The derivatives of the Heston family's log transform: exact ones for the Greeks, and quick ones for a search."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.families.heston import adjoint, jumps, riccati
from roughstats.families.heston.closed_form import heston_slopes
from roughstats.families.heston.curve_integrals import reversed_weight_slopes, reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.pricing.fourier.transform import Derivatives
from roughstats.pricing.pricer import Nudges
from roughstats.pricing.slopes import parameters_of

_LEAST_MOTION = 1e-3  # with next to no mean reversion and no noise, the closed form's differences cancel
_STRETCH = 1e-6
# A search's derivatives come from one mesh, which is coarser while its prices are.
_STEPS = 32
_HASTY_STEPS = 16
_HASTY_TOLERANCE = 1e-5

_Nudges = Sequence[tuple[HestonFamily, float]]


class GreekDerivatives(Derivatives):
    """`names` are the directions, which follow L itself. Times are on the model's clock."""

    def __init__(self, model: HestonFamily, is_closed_form: bool, shortest_maturity: float) -> None:
        self._on_clock = model
        self._model = model._unclocked
        self._moves = adjoint.kernel_moves(self._model)
        known = {*self._moves, *adjoint.OUTSIDE_KERNEL, *jumps.NAMES}
        self.names = ["maturity", "level", "hedge", *(name for name in parameters_of(model) if name in known)]
        self.columns = 1 + len(self.names)
        motion = (model.kappa + model.nu) * shortest_maturity
        self._uses_formula = is_closed_form and not self._moves and motion > _LEAST_MOTION

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        if self._uses_formula:
            exact = heston_slopes(self._model, z, maturities)
            found = {name: values[np.newaxis] for name, values in exact.items()}
        else:
            found = adjoint.extrapolated_slopes(
                self._model, self._moves, z, maturities, riccati.FIRST_LEVEL + level
            )
        # The diffusion's L is linear in the curve, so it is its own derivative in the curve's level.
        own = found["level"]
        if self._model._jumps is not None:
            found |= dict.fromkeys(jumps.NAMES, np.zeros_like(own))
            found["hedge"] = found["hedge"] * self._variance_today / self._return_variance
            found["level"] = own * self._vega_factors(self._model._jumps, maturities)[:, np.newaxis]
        return np.stack([own, *(found[name] for name in self.names)], axis=2)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        own = cast(jumps.Jumps, self._model._jumps)
        years = float(self._on_clock._calendar_time(np.array(maturity)))
        exponent = own.exponent(z)
        found = {name: years * values for name, values in own.derivatives(z).items()}
        found["maturity"] = exponent * maturity
        if (
            self._on_clock.business_variance is not None
        ):  # the rate before an expiry, however its time was rounded
            found["maturity"] /= self._on_clock._clock_rates(np.array(years * (1 - 1e-9)))
        # The hedge regresses the option's returns on the price's. The engine adds the plain delta, whose dL is z.
        of_price = self._return_variance - self._variance_today
        found["hedge"] = (own.covariance_with_price(z) - z * of_price) / self._return_variance
        return np.array([years * exponent, *(found.get(name, np.zeros_like(z)) for name in self.names)])

    def _vega_factors(self, own: jumps.Jumps, maturities: FloatArray) -> FloatArray:
        """Return what turns the derivative in the curve's level into one that gives vega.

        Vega is in the variance swap's volatility, of which the curve is only a part. The engine takes the curve for all
        of it, and divides by the log contract's volatility.
        """
        curve = self._model.forward_variance.integral(maturities) / self._on_clock._calendar_time(maturities)
        return np.sqrt((curve + own.variance) * (curve + own.log_contract_variance)) / curve

    @cached_property
    def _variance_today(self) -> float:
        return float(self._on_clock.forward_variance(0.0))

    @cached_property
    def _return_variance(self) -> float:
        """Today's annual variance of the price's returns, with its jumps."""
        of_jumps = cast(jumps.Jumps, self._model._jumps).covariance_with_price(
            np.ones(1, dtype=np.complex128)
        )
        return max(self._variance_today + float(of_jumps[0].real), 1e-300)


class SearchDerivatives(Derivatives):
    """Along each nudge; then, if they are asked for, in each of the curve's values, and in the maturity.

    The transform is linear in the curve, so one Riccati solve serves all its pieces.
    """

    def __init__(
        self, model: HestonFamily, nudges: Nudges, by_piece: bool, by_maturity: bool, tolerance: float
    ) -> None:
        self._on_clock = model
        self._model = model._unclocked
        self._nudges = cast(_Nudges, nudges)
        self._by_piece = by_piece
        self._by_maturity = by_maturity
        self._steps = _HASTY_STEPS if tolerance > _HASTY_TOLERANCE else _STEPS
        pieces = len(self._model.forward_variance.values) if by_piece else 0
        self.columns = 1 + len(nudges) + pieces + int(by_maturity)

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        columns = _columns(self._model, self._nudges, z, maturities, self._steps, self._by_piece)
        if self._by_maturity:
            later = riccati.exponents(self._model, z, maturities * (1 + _STRETCH), self._steps)
            by_time = (later - columns[:, 0]) / (_STRETCH * maturities[:, np.newaxis])
            columns = np.concatenate([columns, by_time[:, np.newaxis]], axis=1)
        return columns[np.newaxis]

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Jumps keep the calendar's time, so neither the curve nor the time that the variance has run moves them."""
        own = cast(jumps.Jumps, self._model._jumps)
        found = np.zeros((self.columns, len(z)), dtype=np.complex128)
        found[0] = own.exponent(z)
        for column, (other, move) in enumerate(self._nudges, 1):
            if other._jumps is not None and other._jumps != own:
                found[column] = (other._jumps.exponent(z) - found[0]) / move
        return self._on_clock._calendar_time(np.array(maturity)) * found


def _columns(
    model: HestonFamily,
    nudges: _Nudges,
    z: ComplexArray,
    maturities: FloatArray,
    steps: int,
    by_piece: bool,
) -> ComplexArray:
    """By maturity: the log transform, its slope along each nudge, and any slopes in the curve's values.

    A nudge acts through the curves and the Riccati equation, and only the second needs a solve of its own.
    """
    mesh = riccati.graded_mesh(steps)
    is_alike = [_same_equation(other, model) for other, _ in nudges]
    alike = [model, *(other for (other, _), same in zip(nudges, is_alike, strict=True) if same)]
    on_drive = [reversed_weights(each._level, mesh, maturities)[:, np.newaxis] for each in alike]
    on_psi = list(on_drive)
    if model._target is not model._level:
        on_psi = [reversed_weights(each._target, mesh, maturities)[:, np.newaxis] for each in alike]
    if by_piece:
        by_value = reversed_weight_slopes(model.forward_variance, mesh, maturities)
        on_drive.append(by_value)
        on_psi.append(by_value)
    sums = riccati.weighted_sums(model, z, maturities, np.hstack(on_drive), np.hstack(on_psi))

    base, of_curves = sums[:, 0], list(sums[:, 1 : len(alike)].swapaxes(0, 1))
    columns = [base]
    for (other, move), same in zip(nudges, is_alike, strict=True):
        moved = of_curves.pop(0) if same else riccati.exponents(other, z, maturities, steps)
        columns.append((moved - base) / move)
    return np.hstack([np.stack(columns, axis=1), sums[:, len(alike) :]])


def _same_equation(one: HestonFamily, other: HestonFamily) -> bool:
    return (one.kappa, one.nu, one.rho, one._kernel) == (
        other.kappa,
        other.nu,
        other.rho,
        other._kernel,
    )
