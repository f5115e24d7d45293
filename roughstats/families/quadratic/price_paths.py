"""Quadratic rough Heston's paths as the pricers see them.

Maturities in one octave of days share a grid and its paths, so a price does not depend on which others are asked for.
A path stops at the step in which its maturity falls. The rest of that step is Gaussian, and Black's formula takes it.
W gets a drift towards high variance, where the wings' value lies, and each path a weight that undoes it. Paths are
in single precision, whose rounding is far below any standard error.
"""

import math
from dataclasses import dataclass

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, SingleArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled_strictly
from roughstats.families.quadratic.feedback import Recursion
from roughstats.families.quadratic.models import QuadraticRoughHeston
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.simulator.random.single_increments import single_increments

STEPS = 256  # by default
_DRIFT = 0.5  # in standard deviations over the grid, at most
_SUMS, _LANES = 4, 256
_SPENT, _PAST, _MOVE, _FACTORS = (row * _LANES for row in range(1, 5))


def weak_order(model: QuadraticRoughHeston) -> float:
    """As measured on options and on VIX; no rate is proved."""
    return min(2 * model.hurst + 0.5, 1.0)


@dataclass(frozen=True)
class Octave:
    """Each of the `expiries` falls in the step `stops`, and has the `shares` of that step's variance."""

    recursion: Recursion
    width: float
    drift: float
    expiries: IntArray
    stops: IntArray
    shares: FloatArray

    def run(self, normals: FloatArray, *, keep_factors: bool = False) -> FloatArray:
        """(stops, rows, 2, pairs): Z, its variance, the next step's variance, the weight; then any factors."""
        rows = _SUMS + keep_factors * len(self.recursion.gains)
        records = np.empty((len(self.stops), rows, 2, normals.shape[1]))
        singles = np.asarray(normals, np.float32)
        _fill_records(self.recursion, self.drift, self.stops, singles, records)
        _fill_weights(self.drift, self.stops, singles, records)
        return records

    def sums(self, normals: FloatArray) -> FloatArray:
        """For each of the expiries, as `PathGrid.fill_sums` gives them."""
        records = self.run(normals)
        _turn_into_sums(self.shares, records)
        return records


def octaves(model: QuadraticRoughHeston, maturities: FloatArray, steps: int, ahead: float) -> list[Octave]:
    """For increasing maturities. The kernel is right for `ahead` years after them."""
    found, curve = [], model.forward_variance
    horizons = 2 ** np.ceil(np.log2(365 * maturities) - 1e-9) / 365
    for horizon in np.unique(horizons).tolist():
        width, expiries = horizon / steps, np.flatnonzero(horizons == horizon)
        stops = np.ceil(maturities[expiries] / width - 1e-5).astype(np.int64) - 1
        before, until, after = curve.integral([width * stops, maturities[expiries], width * (stops + 1)])
        recursion = Recursion.of(model, width, steps, horizon + ahead)
        drift = _DRIFT * math.tanh(3 * model.feedback**0.5) / steps**0.5
        found.append(Octave(recursion, width, drift, expiries, stops, (until - before) / (after - before)))
    return found


class QuadraticGrid:
    """From half of `steps` to all of them, to each of the `maturities`."""

    def __init__(self, model: QuadraticRoughHeston, maturities: FloatArray, steps: int) -> None:
        self._steps = steps
        self.totals = model.forward_variance.integral(maturities)
        self._octaves = octaves(model, maturities, steps, VIX_WINDOW)

    def normals(self, seed: np.random.SeedSequence, block: int) -> SingleArray:
        return single_increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        """Room for each expiry's sums. An octave is run when it is first needed, since few need the most paths."""
        room = np.empty((len(self.totals), _SUMS, 2, normals.shape[1]))
        room[:, 0, 0, 0] = np.nan
        return room

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        missing = set(expiries[np.isnan(driver[expiries, 0, 0, 0])].tolist())
        for octave in self._octaves:
            if not missing.isdisjoint(octave.expiries.tolist()):
                driver[octave.expiries] = octave.sums(normals)
        np.take(driver, expiries, axis=0, out=sums, mode="clip")  # the default mode would copy twice


@compiled_strictly
def _turn_into_sums(shares: FloatArray, records: FloatArray) -> None:
    for place, share in enumerate(shares):
        for side in range(2):
            for pair in range(records.shape[-1]):
                spent, last = records[place, 1, side, pair], share * records[place, 2, side, pair]
                records[place, 0, side, pair] = -records[place, 0, side, pair] - spent / 2
                records[place, 1, side, pair] = last
                records[place, 2, side, pair] = spent + last


@compiled_strictly
def _fill_records(
    recursion: Recursion, drift: float, stops: IntArray, normals: SingleArray, records: FloatArray
) -> None:
    """Rows of the state lie at fixed distances in one array, which lets the compiler see that they do not overlap."""
    gains = recursion.gains.astype(np.float32)
    losses = (1 - recursion.decays).astype(np.float32)  # a decay near 1 would lose its rate to rounding
    floor, newest, shift = np.float32(recursion.floor), np.float32(recursion.newest), np.float32(drift)
    state = np.empty(_FACTORS + len(gains) * _LANES, np.float32)
    for side in range(2):
        sign = np.float32(1 - 2 * side)
        for start in range(0, normals.shape[1], _LANES):
            state[:], place = 0, 0
            for step in range(stops[-1] + 1):
                y0, scale = np.float32(recursion.starts[step]), np.float32(recursion.scales[step])
                while place < len(stops) and stops[place] == step:
                    _record(state, y0, scale, floor, records[place, :, side], start)
                    place += 1
                draws = normals[step, start:]
                for lane in range(_LANES):
                    y = y0 + state[_PAST + lane]
                    variance = scale * (y * y + floor)
                    move = np.sqrt(variance) * (shift + sign * draws[lane])
                    state[lane] += move
                    state[_SPENT + lane] += variance
                    state[_PAST + lane], state[_MOVE + lane] = newest * move, move
                for first in range(0, len(gains), 4):
                    _decay_four(gains, losses, first, state)


@compiled_strictly
def _decay_four(gains: SingleArray, losses: SingleArray, first: int, state: SingleArray) -> None:
    g0, g1, g2, g3 = gains[first], gains[first + 1], gains[first + 2], gains[first + 3]
    l0, l1, l2, l3 = losses[first], losses[first + 1], losses[first + 2], losses[first + 3]
    own = state[_FACTORS + first * _LANES :]
    for lane in range(_LANES):
        move = state[_MOVE + lane]
        u0, u1 = own[lane] + move, own[_LANES + lane] + move
        u2, u3 = own[2 * _LANES + lane] + move, own[3 * _LANES + lane] + move
        u0, u1, u2, u3 = u0 - l0 * u0, u1 - l1 * u1, u2 - l2 * u2, u3 - l3 * u3
        own[lane], own[_LANES + lane], own[2 * _LANES + lane], own[3 * _LANES + lane] = u0, u1, u2, u3
        state[_PAST + lane] += g0 * u0 + g1 * u1 + g2 * u2 + g3 * u3


@compiled_strictly
def _record(
    state: SingleArray, y0: np.float32, scale: np.float32, floor: np.float32, record: FloatArray, start: int
) -> None:
    for lane in range(_LANES):
        record[0, start + lane], record[1, start + lane] = state[lane], state[_SPENT + lane]
        record[2, start + lane] = scale * ((y0 + state[_PAST + lane]) ** 2 + floor)
    for factor in range(len(record) - _SUMS):
        for lane in range(_LANES):
            record[_SUMS + factor, start + lane] = state[_FACTORS + factor * _LANES + lane]


@compiled_strictly
def _fill_weights(drift: float, stops: IntArray, normals: SingleArray, records: FloatArray) -> None:
    """Up to the end of the grid's quarter, so that coarser grids have the same weights and one control serves all."""
    quarter, totals, taken = len(normals) // 4, np.zeros(normals.shape[1], np.float32), 0
    for place, stop in enumerate(stops):
        while taken < (stop // quarter + 1) * quarter:
            draws, taken = normals[taken], taken + 1
            for pair in range(len(totals)):
                totals[pair] += draws[pair]
        own, mirrored, scale = records[place, 3, 0], records[place, 3, 1], math.exp(-taken * drift**2 / 2)
        for pair in range(len(totals)):
            up, down = both_exponentials(drift * totals[pair])
            own[pair], mirrored[pair] = scale * down, scale * up
