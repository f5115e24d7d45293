"""Plain prices of many similar quadratic rough Heston models on one set of paths, for a calibration's Jacobian.

The paths are those of `price_paths.py`, where an `Octave` is a time grid that several maturities share, and a *record*
is the paths' state at the start of the step in which a maturity falls. Here the normals and the importance weights are
computed once for all the models, and one compiled call runs all of an octave's blocks of paths.
"""

import math
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, SingleArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled_strictly
from roughstats.families.quadratic.feedback import FeedbackRecursion
from roughstats.families.quadratic.models import QuadraticRoughHeston
from roughstats.families.quadratic.price_paths import (
    SUM_ROWS,
    Octave,
    fill_path_records,
    octaves,
    step_drift,
)
from roughstats.families.quadratic.vix import fill_vix, quadratic_forms, y0_in_windows
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.plain import PlainPrices, fill_mean_payoffs
from roughstats.simulator.random.increments import PAIRS
from roughstats.simulator.random.single_increments import single_increments

_LARGEST_LOG_SPOT = 50.0  # the fast exponential is accurate up to this size


class PlainQuadraticPricer:
    """The `PlainPricer` of models near this `model`, on so many `blocks` of paths of so many `steps` from the `seed`.

    Prices are not extrapolated in the number of steps, since that would add more noise to a difference than it removes
    bias. Every model gets the importance sampling that suits the first one.
    """

    def __init__(
        self, model: QuadraticRoughHeston, seed: np.random.SeedSequence, blocks: int, steps: int
    ) -> None:
        self._seed = seed
        self._blocks = blocks
        self._steps = steps
        self._drift = step_drift(model, steps)

    @cached_property
    def _normals(self) -> SingleArray:
        """The standard normals, with shape (blocks, steps, pairs)."""
        return np.array([single_increments(self._seed, block, self._steps) for block in range(self._blocks)])

    @cached_property
    def _weights(self) -> SingleArray:
        """The likelihood ratios that undo the drift up to the end of each step, with shape (steps, paths).

        The paths are ordered by block, then by side of the antithetic pair, and then by pair.
        """
        weights = np.empty((self._steps, self._blocks, 2, PAIRS), np.float32)
        sums = np.zeros((self._blocks, PAIRS), np.float32)
        for step in range(self._steps):
            sums += self._drift * self._normals[:, step]
            normaliser = (step + 1) * self._drift**2 / 2
            weights[step, :, 0] = np.exp(-sums - normaliser)
            weights[step, :, 1] = np.exp(sums - normaliser)
        return weights.reshape(self._steps, -1)

    def spot_prices(self, model: QuadraticRoughHeston, quotes: Quotes) -> PlainPrices:
        prices = PlainPrices.empty(quotes)
        for octave in octaves(model, quotes.maturities, self._steps, ahead=VIX_WINDOW):
            spots = _spots(octave.recursion, self._drift, octave.stops, octave.shares, self._normals)
            self._fill_prices(spots, octave, quotes, prices)
        return prices

    def vix_prices(self, model: QuadraticRoughHeston, quotes: Quotes, window: float) -> PlainPrices:
        grid = octaves(model, quotes.maturities, self._steps, ahead=window)
        y0 = y0_in_windows(model, quotes.maturities, window)
        forms = quadratic_forms(model, grid, quotes.maturities, window, y0)
        matrices = [form.scale * form.matrix for form in forms]
        prices = PlainPrices.empty(quotes)
        for octave in grid:
            own_matrices = np.array([matrices[expiry] for expiry in octave.expiries])
            vix = _vix(
                octave.recursion, self._drift, octave.stops, octave.shares, self._normals, own_matrices
            )
            self._fill_prices(vix, octave, quotes, prices)
        return prices

    def _fill_prices(self, values: FloatArray, octave: Octave, quotes: Quotes, prices: PlainPrices) -> None:
        """Write the prices of the octave's expiries, given the underlying's `values` at each of them on every path."""
        by_path = values.reshape(len(values), -1)
        fill_mean_payoffs(
            by_path, self._weights, octave.stops, octave.expiries, quotes.starts, quotes.log_moneyness, prices
        )


@compiled_strictly
def _spots(
    recursion: FeedbackRecursion, drift: float, stops: IntArray, shares: FloatArray, normals: SingleArray
) -> FloatArray:
    """Return the spot at an octave's maturities, for a forward of 1, with shape (maturities, blocks, 2 sides, pairs).

    `stops` and `shares` are the octave's. `normals` has shape (blocks, steps, pairs), and `drift` is added to each.
    """
    spots = np.empty((len(stops), len(normals), 2, PAIRS))
    records = np.empty((len(stops), SUM_ROWS, 2, PAIRS))
    for block in range(len(normals)):
        fill_path_records(recursion, drift, stops, normals[block], records)
        for index, stop in enumerate(stops):
            share = shares[index]
            last_normals = normals[block, stop]
            for side in range(2):
                sign = 1.0 - 2 * side
                moves = records[index, 0, side]
                variances = records[index, 1, side]
                step_variances = records[index, 2, side]
                row = spots[index, block, side]
                # Take the part of the last step that comes before the maturity.
                for pair in range(PAIRS):
                    last_variance = share * step_variances[pair]
                    last_move = math.sqrt(last_variance) * (drift + sign * last_normals[pair])
                    log_spot = -(moves[pair] + last_move) - (variances[pair] + last_variance) / 2
                    row[pair] = both_exponentials(min(max(log_spot, -_LARGEST_LOG_SPOT), _LARGEST_LOG_SPOT))[
                        0
                    ]
    return spots


@compiled_strictly
def _vix(
    recursion: FeedbackRecursion, drift: float, stops: IntArray, shares: FloatArray, normals: SingleArray,
    matrices: FloatArray,
) -> FloatArray:  # fmt: skip
    """Return VIX at an octave's maturities, as a decimal, with shape (maturities, blocks, 2 sides, pairs).

    `matrices` has each maturity's scaled quadratic form. The other arguments are as in `_spots`.
    """
    vix = np.empty((len(stops), len(normals), 2, PAIRS))
    records = np.empty((len(stops), SUM_ROWS + len(recursion.gains), 2, PAIRS))
    for block in range(len(normals)):
        fill_path_records(recursion, drift, stops, normals[block], records)
        for index, stop in enumerate(stops):
            last_normals = normals[block, stop]
            fill_vix(matrices[index], shares[index], drift, last_normals, records[index], vix[index, block])
    return vix
