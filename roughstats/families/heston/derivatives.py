"""The derivatives of the Heston family's log transform: exact ones for the Greeks, and quick ones for a search."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.families.heston import adjoint, riccati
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
    """`names` are the directions, which follow L itself."""

    def __init__(self, model: HestonFamily, is_closed_form: bool, shortest_maturity: float) -> None:
        self._model = model
        self._moves = adjoint.kernel_moves(model)
        parameters = [
            name for name in parameters_of(model) if name in self._moves or name in adjoint.OUTSIDE_KERNEL
        ]
        self.names = ["maturity", "level", "hedge", *parameters]
        self.columns = 1 + len(self.names)
        motion = (model.kappa + model.nu) * shortest_maturity
        self._uses_formula = is_closed_form and not self._moves and motion > _LEAST_MOTION

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        # L is linear in the curve, so it is its own derivative in the curve's level.
        order = ["level", *self.names]
        if self._uses_formula:
            found = heston_slopes(self._model, z, maturities)
            return np.stack([found[name] for name in order], axis=1)[np.newaxis]
        found = adjoint.extrapolated_slopes(
            self._model, self._moves, z, maturities, riccati.FIRST_LEVEL + level
        )
        return np.stack([found[name] for name in order], axis=2)


class SearchDerivatives(Derivatives):
    """Along each nudge; then, if they are asked for, in each of the curve's values, and in the maturity.

    The transform is linear in the curve, so one Riccati solve serves all its pieces.
    """

    def __init__(
        self, model: HestonFamily, nudges: Nudges, by_piece: bool, by_maturity: bool, tolerance: float
    ) -> None:
        self._model = model
        self._nudges = cast(_Nudges, nudges)
        self._by_piece = by_piece
        self._by_maturity = by_maturity
        self._steps = _HASTY_STEPS if tolerance > _HASTY_TOLERANCE else _STEPS
        pieces = len(model.forward_variance.values) if by_piece else 0
        self.columns = 1 + len(nudges) + pieces + int(by_maturity)

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        columns = _columns(self._model, self._nudges, z, maturities, self._steps, self._by_piece)
        if self._by_maturity:
            later = riccati.exponents(self._model, z, maturities * (1 + _STRETCH), self._steps)
            by_time = (later - columns[:, 0]) / (_STRETCH * maturities[:, np.newaxis])
            columns = np.concatenate([columns, by_time[:, np.newaxis]], axis=1)
        return columns[np.newaxis]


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
