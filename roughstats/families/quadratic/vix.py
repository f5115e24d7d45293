"""VIX under quadratic rough Heston, on the same simulated paths that price the spot's options.

The variance is V = Y^2 + floor, with Y = y0 + k * dZ and dZ = sqrt(V) dW, where k is the kernel and ``*`` a convolution
over the past. VIX^2 at a maturity T is the mean forward variance over the *window* that follows T.

Seen from T, the forward variance solves xi_T = y_T^2 + floor + k^2 * xi_T, where y_T(u) is the mean of Y(u) given the
path up to T. So VIX^2 is the mean over the window of

    (y_T(u)^2 + floor) (1 + R(T + window - u)),

where R is the integral of the resolvent of k^2. The scheme keeps Z's past as a few decaying *factors*. y_T is linear in
them, which makes VIX^2 a quadratic form. One scale near 1 stands for what the steps cannot resolve, and makes the mean
of VIX^2 exact.

The paths are those of `price_paths.py`. An `Octave` is a time grid that several maturities share. Its `run` gives a
*record* for each, of shape (rows, 2 antithetic sides, pairs), at the start of the step in which the maturity falls. Row
2 of a record is that step's integrated variance, row 3 is the path's importance weight, and the last rows are the
factors.

For each maturity, an octave has its index among all the maturities (`expiries`), the step in which it falls (`stops`),
and the part of that step's variance that comes before it (`shares`). Its steps are `width` years long. In its
`recursion`, each factor shrinks by one of the `decays` in a step, and has one of the `gains` as its weight in Y.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.quadratic.gamma_kernel import GammaKernel
from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of, squared_start
from roughstats.families.quadratic.price_paths import STEPS, Octave, octaves, weak_order
from roughstats.pricing.simulated.engine import checked_steps
from roughstats.simulator.random.increments import PAIRS, halved
from roughstats.simulator.random.single_increments import single_increments

# The edges of the window's cells, as fractions of it. They crowd at its start, where y_T is steep, and at its end,
# where R is.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 193))) / 2


class VixQuadraticForm(NamedTuple):
    """VIX^2 at one maturity, as scale * v' matrix v.

    The vector v has the factors, then the move of Z in the last part of a step before the maturity, and then 1.
    """

    matrix: FloatArray
    scale: float


class QuadraticVix:
    """Weighted random draws of VIX at each of the `maturities`, for the simulation engine.

    Each draw is made on a fine grid of so many `steps`, and on a coarse one of half as many. `shares` are the two
    grids' weights in Richardson's extrapolation. `forms` has a list for each grid, with each maturity's quadratic form.
    """

    def __init__(
        self, model: QuadraticRoughHeston, maturities: FloatArray, window: float, steps: int | None
    ) -> None:
        """Build the fine and the coarse grids, and the quadratic form of each maturity on each.

        The `maturities` must be increasing, and `window` is in years. `steps` is None for the default number.
        """
        # The check asks for a multiple of 16, so the steps can be halved.
        self._steps = checked_steps(STEPS if steps is None else steps)
        self._n_maturities = len(maturities)
        # The bias falls like width^order, so the extrapolation is fine + (fine - coarse) / (2^order - 1).
        gain = 1 / (2 ** weak_order(model) - 1)
        self.shares = np.array([1 + gain, -gain])

        # Each of the two grids is a list of octaves, which hold the maturities in order.
        self._grids = [
            octaves(model, maturities, count, ahead=window) for count in (self._steps, self._steps // 2)
        ]
        y0 = y0_in_windows(model, maturities, window)
        self.forms = [quadratic_forms(model, grid, maturities, window, y0) for grid in self._grids]

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """Return the draws of the block with this index, with shape (maturities, 2 grids, 2, paths).

        The third axis has VIX, as a decimal, and then each path's weight. Both grids follow the same Brownian paths.
        """
        fine_normals: np.ndarray = single_increments(seed, block, self._steps)
        draws = np.empty((self._n_maturities, 2, 2, 2 * PAIRS))
        # `halved` merges each two steps' normals into one. `index` counts the maturities within an octave.
        for grid, normals in enumerate((fine_normals, halved(fine_normals))):
            for octave in self._grids[grid]:
                for index, record in enumerate(octave.run(normals, keep_factors=True)):
                    expiry = octave.expiries[index]
                    draws[expiry, grid] = vix_on(octave, index, self.forms[grid][expiry], normals, record)
        return draws


def y0_in_windows(model: QuadraticRoughHeston, maturities: FloatArray, window: float) -> FloatArray:
    """Return the function y0 at the times of the window's rule, with a row for each of the `maturities`."""
    offsets, _ = _window_rule(gamma_kernel_of(model), window)
    # `squared_start` gives y0^2, which can be slightly negative at the edge of the valid models.
    squares = [squared_start(model, maturity + offsets) for maturity in maturities]
    return np.sqrt(np.maximum(squares, 0))


def quadratic_forms(
    model: QuadraticRoughHeston, grid: list[Octave], maturities: FloatArray, window: float, y0: FloatArray
) -> list[VixQuadraticForm]:
    """Return each maturity's quadratic form on the octaves of one `grid`. `y0` comes from `y0_in_windows`."""
    forms = []
    for octave in grid:
        for index, expiry in enumerate(octave.expiries):
            forms.append(_quadratic_form(model, octave, index, maturities[expiry], window, y0[expiry]))
    return forms


@lru_cache(8)
def _window_rule(kernel: GammaKernel, window: float) -> tuple[FloatArray, FloatArray]:
    """Return the midpoint rule for the window's mean: its times since the maturity, and its weights times 1 + R."""
    offsets = window * (_EDGES[1:] + _EDGES[:-1]) / 2
    weights = np.diff(_EDGES) * (1 + kernel.squared().resolvent_integral(window - offsets))
    return offsets, weights


@lru_cache(64)
def _last_move_weights(kernel: GammaKernel, window: float, length: float) -> FloatArray:
    """Return the weight in y_T, at each time of the window's rule, of Z's move over the `length` years before T."""
    offsets, _ = _window_rule(kernel, window)
    return (kernel.integral(offsets + length) - kernel.integral(offsets)) / length


def vix_on(
    octave: Octave, index: int, form: VixQuadraticForm, normals: FloatArray, record: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return VIX on each path, and the paths' weights, as flat arrays, for the octave's maturity with this `index`.

    `form` is that maturity's quadratic form. `record` is its record, with the factors, from a run on these `normals`.
    """
    vix = np.empty((2, record.shape[2]))
    last_normals = normals[octave.stops[index]]
    fill_vix(form.scale * form.matrix, octave.shares[index], octave.drift, last_normals, record, vix)
    return vix.ravel(), record[3].ravel()


def _quadratic_form(
    model: QuadraticRoughHeston, octave: Octave, index: int, maturity: float, window: float, y0: FloatArray
) -> VixQuadraticForm:
    """Return VIX^2 as a quadratic form, at the `maturity` that has this `index` in the `octave`.

    `y0` has that function's values at the times of the window's rule.
    """
    recursion = octave.recursion
    kernel = gamma_kernel_of(model)
    offsets, weights = _window_rule(kernel, window)
    full_steps = octave.stops[index]
    last_part = maturity - full_steps * octave.width  # the years from the last step's start to the maturity

    # Write y_T = loadings @ v at each time of the rule. The scheme's gains are for the mean of Y over a step, so
    # dividing by exprel gives those for its value at one moment.
    step_rates = -np.log(recursion.decays)
    decays_to_offsets = np.exp(-np.outer((offsets + last_part) / octave.width, step_rates))
    on_factors = recursion.gains / exprel(-step_rates) * decays_to_offsets
    on_last_move = _last_move_weights(kernel, window, float(last_part))
    loadings = np.column_stack([on_factors, on_last_move, y0])

    # Sum y_T^2 + floor over the window.
    matrix = np.einsum("ua,ub->ab", weights[:, np.newaxis] * loadings, loadings)
    matrix[-1, -1] += model.floor * weights.sum()

    # Find the form's mean. Z's moves are uncorrelated, and each one's variance is the curve's integral over its step.
    edges = np.append(octave.width * np.arange(full_steps + 1), [maturity, maturity + window])
    totals = np.diff(model.forward_variance._integral(edges))
    over_steps = totals[:-2]
    over_last_part = totals[-2]
    over_window = totals[-1]
    moves_in_factors = np.exp(-np.outer(np.arange(full_steps, 0, -1), step_rates))
    factor_covariance = np.einsum("ja,jb->ab", over_steps[:, np.newaxis] * moves_in_factors, moves_in_factors)
    # The entries of v are the factors, the last move and 1. Each of those three is uncorrelated with the others.
    form_mean = (
        np.sum(factor_covariance * matrix[:-2, :-2]) + over_last_part * matrix[-2, -2] + matrix[-1, -1]
    )

    # Scale that to the curve's mean over the window.
    return VixQuadraticForm(matrix, over_window / window / form_mean)


@compiled
def fill_vix(
    matrix: FloatArray,
    share: float,
    drift: float,
    last_normals: FloatArray,
    record: FloatArray,
    vix: FloatArray,
) -> None:
    """Write VIX = sqrt(v' matrix v) on each path into `vix`, where v = (the factors, the last move of Z, 1).

    matrix : (factors + 2, factors + 2). It is symmetric, and already scaled.
    share : the part of the last step's variance that comes before the maturity.
    last_normals : (pairs,). That step's standard normals, to which `drift` is added.
    record : (rows, 2 sides, pairs). The paths at that step's start.
    vix : (2 sides, pairs). Written.
    """
    size = len(matrix)
    pairs = len(last_normals)
    v = np.ones((size, pairs))
    row_sums = np.empty(pairs)
    for side in range(2):
        totals = vix[side]
        step_variances = record[2, side]

        # Fill v. Its last row stays 1.
        # The factors are the record's last rows, and side 1 negates the normal.
        for factor in range(size - 2):
            for pair in range(pairs):
                v[factor, pair] = record[len(record) - size + 2 + factor, side, pair]
        for pair in range(pairs):
            last_std = math.sqrt(share * step_variances[pair])
            v[size - 2, pair] = last_std * (drift + (1 - 2 * side) * last_normals[pair])

        # Sum over the lower triangle, in which an entry off the diagonal counts twice.
        totals[:] = 0
        for row in range(size):
            row_sums[:] = 0
            for column in range(row + 1):
                entry = matrix[row, column] * (1 if row == column else 2)
                for pair in range(pairs):
                    row_sums[pair] += entry * v[column, pair]
            for pair in range(pairs):
                totals[pair] += row_sums[pair] * v[row, pair]
        for pair in range(pairs):
            totals[pair] = math.sqrt(max(totals[pair], 0.0))
