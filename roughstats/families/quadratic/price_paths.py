"""Quadratic rough Heston's paths for pricing options on the spot and on VIX.

They follow the scheme of `feedback.py`. A step has the integrated variance U = scale ((y0 + past)^2 + floor), the
martingale Z moves by sqrt(U) times a standard normal, and the log price moves by -dZ - U / 2. `past` is a weighted sum
of Z's earlier moves, which is kept as a few exponentially decaying *factors*.

- An *octave* is the maturities between one power of two days and the next. They share a time grid and its paths, so a
  price does not depend on which other maturities are asked for.
- A path stops at the start of the step in which its maturity falls. The rest is Gaussian, and is left to Black's
  formula.
- For importance sampling, the normals get a drift towards high variance, where the value of far strikes lies. Each path
  has a weight that undoes the drift.
- Paths come in antithetic pairs. Side 0 of a pair uses the normals, and side 1 their negatives.
- Paths are in single precision, whose rounding is far below any standard error.

A `FeedbackRecursion` holds the scheme's coefficients: `y0` and `scales` for each step, the `floor`, and `gains` and
`decays` for each factor. A move of Z that is l steps old has the weight gains @ decays^l in `past`, and `newest` more
if l = 1. The model's `feedback` is the share of the mean variance that past moves cause, from 0 up to 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, SingleArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled_strictly
from roughstats.families.quadratic.feedback import FeedbackRecursion
from roughstats.families.quadratic.models import QuadraticRoughHeston
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.simulator.random.single_increments import single_increments

# The default number of steps in an octave's grid.
STEPS = 256
# The largest drift over a whole grid, in standard deviations.
_LARGEST_DRIFT = 0.5
# The rows of a record before any factors. `Octave.run` describes them.
SUM_ROWS = 4

# Paths are advanced _BATCH at a time. Their *state* is one flat array in rows of _BATCH places, since fixed distances
# let the compiler see that the rows do not overlap. The first row is Z, and the others start at:
_BATCH = 256
_INTEGRATED = _BATCH  # the integrated variance so far
_PAST = 2 * _BATCH  # the weighted sum of earlier moves
_MOVE = 3 * _BATCH  # the latest move of Z
_FACTORS = 4 * _BATCH  # a row for each factor


def weak_order(model: QuadraticRoughHeston) -> float:
    """Return the order of the scheme's bias in the time step. It is measured on options and VIX, not proved."""
    return min(2 * model.hurst + 0.5, 1.0)


def step_drift(model: QuadraticRoughHeston, steps: int) -> float:
    """Return the drift that importance sampling adds to each standard normal, on a grid of so many `steps`.

    It grows with the feedback, and vanishes if the variance is not random. The whole grid's drift in standard
    deviations is sqrt(steps) times as large.
    """
    return float(_LARGEST_DRIFT * math.tanh(3 * model.feedback**0.5) / steps**0.5)


@dataclass(frozen=True)
class Octave:
    """The time grid that one octave's maturities share.

    `recursion` has the scheme's coefficients on steps of `width` years, and `drift` is added to each standard normal.
    The other fields have an entry for each maturity. `expiries` is its index among all the maturities, `stops` is the
    step in which it falls, and `shares` is the share of that step's variance that comes before it.
    """

    recursion: FeedbackRecursion
    width: float
    drift: float
    expiries: IntArray
    stops: IntArray
    shares: FloatArray

    def run(self, normals: FloatArray, *, keep_factors: bool = False) -> FloatArray:
        """Run the paths of these `normals`, of shape (steps, pairs), and return a *record* at each of the `stops`.

        The result has shape (stops, rows, 2 sides, pairs). The rows are Z and its integrated variance before that step,
        the step's own integrated variance, and the path's weight. With `keep_factors`, the factors follow.
        """
        n_rows = SUM_ROWS
        if keep_factors:
            n_rows += len(self.recursion.gains)
        records = np.empty((len(self.stops), n_rows, 2, normals.shape[1]))
        single_normals = np.asarray(normals, np.float32)
        fill_path_records(self.recursion, self.drift, self.stops, single_normals, records)
        _fill_weights(self.drift, self.stops, single_normals, records)
        return records

    def sums(self, normals: FloatArray) -> FloatArray:
        """Return each path's inputs to Black's formula, with shape (maturities, 4, 2 sides, pairs).

        The four are the log forward, the variance left for Black's formula, the integrated variance, and the weight.
        """
        records = self.run(normals)
        _turn_into_sums(self.shares, records)
        return records


def octaves(model: QuadraticRoughHeston, maturities: FloatArray, steps: int, ahead: float) -> list[Octave]:
    """Group the increasing `maturities` into octaves, and return each one's grid of so many `steps`.

    A grid ends at the next power of two days. Its kernel stays accurate for `ahead` years more, as VIX needs.
    """
    drift = step_drift(model, steps)
    # The small subtractions here and below keep rounding from pushing a maturity that is on an edge past it.
    horizons = 2 ** np.ceil(np.log2(365 * maturities) - 1e-9) / 365
    widths = horizons / steps
    stops = np.ceil(maturities / widths - 1e-5).astype(np.int64) - 1
    # The curve's integrals from 0 give the share of the last step's variance that comes before each maturity.
    to_step_start, to_maturity, to_step_end = model.forward_variance.integral(
        [widths * stops, maturities, widths * (stops + 1)]
    )
    shares = (to_maturity - to_step_start) / (to_step_end - to_step_start)
    grids = []
    for horizon in np.unique(horizons).tolist():
        width = horizon / steps
        expiries = np.flatnonzero(horizons == horizon)
        recursion = FeedbackRecursion.of(model, width, steps, memory=horizon + ahead)
        grids.append(Octave(recursion, width, drift, expiries, stops[expiries], shares[expiries]))
    return grids


class QuadraticGrid:
    """The model's paths to the increasing `maturities`, for the pricing engine.

    Each octave's grid has so many `steps`, and a maturity falls in its second half. `totals` is the mean integrated
    variance to each maturity.
    """

    def __init__(self, model: QuadraticRoughHeston, maturities: FloatArray, steps: int) -> None:
        self._steps = steps
        self.totals = model.forward_variance.integral(maturities)
        # Options on the spot need no kernel past their maturity. Looking ahead gives them the paths that VIX uses.
        self._octaves = octaves(model, maturities, steps, ahead=VIX_WINDOW)

    def normals(self, seed: np.random.SeedSequence, block: int) -> SingleArray:
        """Return the standard normals of the block of paths with this index, with shape (steps, pairs)."""
        return single_increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        """Return an empty cache for every maturity's sums on these `normals`, which the engine passes to `fill_sums`.

        An octave is run only when it is first needed, since few maturities need the most paths. Until then, the first
        entry of each of its maturities is NaN.
        """
        cache = np.empty((len(self.totals), SUM_ROWS, 2, normals.shape[1]))
        cache[:, 0, 0, 0] = np.nan
        return cache

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """Write `Octave.sums` for the maturities with the indices `expiries` into `sums`.

        `driver` is the cache from the method of that name. Any octave that it lacks is run on the `normals`, and stored
        in it.
        """
        missing = set(expiries[np.isnan(driver[expiries, 0, 0, 0])].tolist())
        for octave in self._octaves:
            if not missing.isdisjoint(octave.expiries.tolist()):
                driver[octave.expiries] = octave.sums(normals)
        np.take(driver, expiries, axis=0, out=sums, mode="clip")  # the default mode would copy twice


@compiled_strictly
def _turn_into_sums(shares: FloatArray, records: FloatArray) -> None:
    """Overwrite the `records` of `Octave.run` with the result of `Octave.sums`. The weights stay as they are.

    `records` has shape (stops, 4, 2 sides, pairs). `shares` is the part of each stop's step that precedes the maturity.
    """
    for stop, share in enumerate(shares):
        for side in range(2):
            for pair in range(records.shape[-1]):
                before_step = records[stop, 1, side, pair]
                in_step = share * records[stop, 2, side, pair]
                records[stop, 0, side, pair] = -records[stop, 0, side, pair] - before_step / 2
                records[stop, 1, side, pair] = in_step
                records[stop, 2, side, pair] = before_step + in_step


@compiled_strictly
def fill_path_records(
    recursion: FeedbackRecursion, drift: float, stops: IntArray, normals: SingleArray, records: FloatArray
) -> None:
    """Run both sides of every pair of paths, and write all of `records` except the weights.

    stops : (stops,). The steps at whose starts a record is made, in increasing order.
    normals : (steps, pairs), where the pairs are a multiple of _BATCH. `drift` is added to each.
    records : (stops, rows, 2 sides, pairs). Written, as `Octave.run` describes it.

    The number of factors must be a multiple of 4.
    """
    gains = recursion.gains.astype(np.float32)
    # In single precision a decay near 1 would lose its rate to rounding, so 1 - decay is kept in its place.
    losses = (1 - recursion.decays).astype(np.float32)
    floor = np.float32(recursion.floor)
    newest = np.float32(recursion.newest)
    single_drift = np.float32(drift)
    state = np.empty(_FACTORS + len(gains) * _BATCH, np.float32)
    for side in range(2):
        sign = np.float32(1 - 2 * side)  # 1, and then -1
        for start in range(0, normals.shape[1], _BATCH):
            state[:] = 0
            next_stop = 0
            for step in range(stops[-1] + 1):
                y0 = np.float32(recursion.y0[step])
                scale = np.float32(recursion.scales[step])
                while next_stop < len(stops) and stops[next_stop] == step:
                    _record(state, y0, scale, floor, records[next_stop, :, side], start)
                    next_stop += 1

                # Move Z, and restart `past` from the newest move's extra weight. Then the factors add the rest.
                step_normals = normals[step, start:]
                for path in range(_BATCH):
                    y = y0 + state[_PAST + path]
                    variance = scale * (y * y + floor)
                    move = np.sqrt(variance) * (single_drift + sign * step_normals[path])
                    state[path] += move
                    state[_INTEGRATED + path] += variance
                    state[_PAST + path] = newest * move
                    state[_MOVE + path] = move
                for first in range(0, len(gains), 4):
                    _decay_four(gains, losses, first, state)


@compiled_strictly
def _decay_four(gains: SingleArray, losses: SingleArray, first: int, state: SingleArray) -> None:
    """Add the latest move to the four factors from index `first`, decay them, and add their weighted sum to `past`.

    `gains` are the factors' weights, and `losses` are the shares that they lose in a step. `state` is one batch's, and
    is updated in place. Taking four factors at a time saves loads and stores of `past`.
    """
    gain0, gain1, gain2, gain3 = gains[first], gains[first + 1], gains[first + 2], gains[first + 3]
    loss0, loss1, loss2, loss3 = losses[first], losses[first + 1], losses[first + 2], losses[first + 3]
    factors = state[_FACTORS + first * _BATCH :]
    for path in range(_BATCH):
        move = state[_MOVE + path]
        factor0 = factors[path] + move
        factor1 = factors[_BATCH + path] + move
        factor2 = factors[2 * _BATCH + path] + move
        factor3 = factors[3 * _BATCH + path] + move
        factor0 -= loss0 * factor0
        factor1 -= loss1 * factor1
        factor2 -= loss2 * factor2
        factor3 -= loss3 * factor3
        factors[path] = factor0
        factors[_BATCH + path] = factor1
        factors[2 * _BATCH + path] = factor2
        factors[3 * _BATCH + path] = factor3
        state[_PAST + path] += gain0 * factor0 + gain1 * factor1 + gain2 * factor2 + gain3 * factor3


@compiled_strictly
def _record(
    state: SingleArray, y0: np.float32, scale: np.float32, floor: np.float32, record: FloatArray, start: int
) -> None:
    """Copy one batch's `state` into the columns of `record` from `start` on, at the start of a step.

    `record` has shape (rows, pairs). It gets Z, the integrated variance so far, the coming step's integrated variance
    from its `y0` and `scale`, and as many factors as it has rows for. Row 3, the weight, is left alone.
    """
    for path in range(_BATCH):
        record[0, start + path] = state[path]
        record[1, start + path] = state[_INTEGRATED + path]
        record[2, start + path] = scale * ((y0 + state[_PAST + path]) ** 2 + floor)
    for factor in range(len(record) - SUM_ROWS):
        for path in range(_BATCH):
            record[SUM_ROWS + factor, start + path] = state[_FACTORS + factor * _BATCH + path]


@compiled_strictly
def _fill_weights(drift: float, stops: IntArray, normals: SingleArray, records: FloatArray) -> None:
    """Write each path's importance weight, the likelihood ratio that undoes the `drift`, into row 3 of each record.

    `normals` has shape (steps, pairs), and the steps must be a multiple of 4. `drift` is added to each normal. `stops`
    are increasing indices of steps, and `records` has shape (stops, rows, 2 sides, pairs).

    A weight covers every step up to the end of the quarter of the grid in which its stop lies. The extra steps add no
    bias, since their factors have a mean of 1. The pricing engine also runs the same noise on coarser grids, to
    extrapolate in the step, and it uses weight - 1 as a control variate. Whole quarters give every grid the same
    weights, so that one control variate serves them all.
    """
    quarter = len(normals) // 4
    normal_sums = np.zeros(normals.shape[1], np.float32)
    steps_summed = 0
    for index, stop in enumerate(stops):
        while steps_summed < (stop // quarter + 1) * quarter:
            step_normals = normals[steps_summed]
            steps_summed += 1
            for pair in range(len(normal_sums)):
                normal_sums[pair] += step_normals[pair]
        weights = records[index, 3, 0]
        antithetic_weights = records[index, 3, 1]
        # Over n steps, the weight is exp(-drift * (the sum of the normals) - n drift^2 / 2).
        normaliser = math.exp(-steps_summed * drift**2 / 2)
        for pair in range(len(normal_sums)):
            growth, inverse_growth = both_exponentials(drift * normal_sums[pair])  # exp(x) and exp(-x)
            weights[pair] = normaliser * inverse_growth
            antithetic_weights[pair] = normaliser * growth
