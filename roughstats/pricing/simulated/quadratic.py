"""Quadratic rough Heston's paths as the pricers see them.

Maturities in one octave of days share a grid and its paths, so a price does not depend on which others are asked for.
A path stops at the step in which its maturity falls. What is left of that step is Gaussian, and Black's formula takes it.
W gets a drift towards high variance, where the wings' value lies, and each path a weight that undoes it.
"""

import math
from dataclasses import dataclass

import numpy as np

from roughstats._compiled import compiled
from roughstats._types import FloatArray, IntArray
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.pricing.arguments import VIX_WINDOW
from roughstats.pricing.simulated.estimates import Sums
from roughstats.simulator.feedback import TILE, Recursion
from roughstats.simulator.scheme import decay_factors

_DRIFT = 0.7  # in standard deviations over the grid, at most
_SUMS = 4


def weak_order(model: QuadraticRoughHeston) -> float:
    """A step misses its own third cumulant, of the size dt^(H + 3/2)."""
    return model.hurst + 0.5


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
        """(stops, rows, 2, pairs): Z, its variance, the next step's variance, the log weight; then any factors."""
        rows = _SUMS + keep_factors * len(self.recursion.gains)
        records = np.empty((len(self.stops), rows, 2, normals.shape[1]))
        _fill_records(self.recursion, self.drift, self.stops, normals, records)
        return records

    def sums(self, place: int, record: FloatArray) -> Sums:
        last = self.shares[place] * record[2]
        return Sums(-record[0] - record[1] / 2, last, record[1] + last, np.exp(record[3]))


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
        self.totals = model.forward_variance.integral(maturities)
        self._places = [
            (octave, place)
            for octave in octaves(model, maturities, steps, VIX_WINDOW)
            for place in range(len(octave.expiries))
        ]

    def driver(self, normals: FloatArray) -> FloatArray:
        """Room for each expiry's record. An octave is run when it is first needed, since few need the most paths."""
        records = np.empty((len(self.totals), _SUMS, 2, normals.shape[1]))
        records[:, 0, 0, 0] = np.nan
        return records

    def paths(self, expiry: int, normals: FloatArray, driver: FloatArray) -> Sums:
        octave, place = self._places[expiry]
        if np.isnan(driver[expiry, 0, 0, 0]):
            driver[octave.expiries] = octave.run(normals)
        return octave.sums(place, driver[expiry])


@compiled
def _fill_records(
    recursion: Recursion, drift: float, stops: IntArray, normals: FloatArray, records: FloatArray
) -> None:
    """A tile holds some paths, then their mirror images."""
    half, floor, newest = TILE // 2, recursion.floor, recursion.newest
    state = np.empty((_SUMS + len(recursion.gains), TILE))
    martingale, spent, variance, noise, factors = state[0], state[1], state[2], state[3], state[_SUMS:]
    past, moves = np.empty(TILE), np.empty(TILE)
    for start in range(0, normals.shape[1], half):
        state[:], past[:], place = 0, 0, 0
        for step in range(stops[-1] + 1):
            y0, scale, draws = recursion.starts[step], recursion.scales[step], normals[step, start:]
            for lane in range(TILE):
                variance[lane] = scale * ((y0 + past[lane]) ** 2 + floor)
            while place < len(stops) and stops[place] == step:
                for row in range(records.shape[1]):
                    for side in range(2):
                        kept, now = records[place, row, side, start:], state[row, side * half :]
                        for lane in range(half):
                            kept[lane] = now[lane]
                place += 1
            for lane in range(half):
                moves[lane], moves[half + lane] = drift + draws[lane], drift - draws[lane]
            for lane in range(TILE):
                noise[lane] -= drift * (moves[lane] - drift / 2)
                moves[lane] *= math.sqrt(variance[lane])
            for lane in range(TILE):
                martingale[lane] += moves[lane]
                spent[lane] += variance[lane]
                past[lane] = newest * moves[lane]
            decay_factors(recursion.gains, recursion.decays, moves, factors, past)
