"""Values that no market made: strays, which jump away and straight back; and shifts, where the units change.

A crash differs from both. It comes among other large moves, and volatility stays high after it.
"""

import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray


class Rule(NamedTuple):
    """A stray price moves by `least` in logs, and by `clear` local deviations, for at most `longest` rows."""

    least: float
    clear: float
    longest: int


DAILY = Rule(0.12, 10, 10)
INTRADAY = Rule(0.01, 15, 3)
_NEIGHBOURS = 15
_MOST_JUMPS = 1000
_SPLITS = np.log([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8])  # 5 for 4 is too like October 1987
_LEAST_SPLIT_IN_DEVIATIONS = 8
# In log variance. A slip of 100 times is 4.6, and the indices' largest real spikes are near 3.5.
_LEAST_STEP, _LEAST_EXCESS, _LEAST_LASTING = 2.3, 3.6, 3.0
_LEAST_PEAK = 0.8 * _LEAST_EXCESS  # no stray or shift rises by less, so most large steps need no closer look
_LONGEST_STRAY_VARIANCE, _LONG_RUN = 5, 400
_UNITS = np.log([100, 252, 1e4, 252e4, 1e8])


class Faults(NamedTuple):
    """`shifts` has the size in logs of each, by the first row after it."""

    strays: BoolArray
    shifts: dict[int, float]

    def levels(self) -> FloatArray:
        """What the shifts add to each row's log."""
        steps = np.zeros(len(self.strays))
        steps[list(self.shifts)] = list(self.shifts.values())
        return np.cumsum(steps)


def price_faults(logs: FloatArray, rule: Rule, split_tolerance: float = 0.01) -> Faults:
    """`logs` are in order of time. A split lies within `split_tolerance`, and the usual noise, of a simple ratio."""
    steps, faults = np.diff(logs), Faults(np.zeros(len(logs), dtype=bool), {})
    for place in _jumps(steps, rule.least, rule.clear / 4):
        size, deviation = abs(steps[place]), _local_deviation(steps, place)
        if faults.strays[place] or not size > _LEAST_SPLIT_IN_DEVIATIONS * deviation:
            continue
        gaps = np.abs(logs[place + 2 : place + 2 + rule.longest] - logs[place])
        returns = np.abs(steps[place + 1 : place + 1 + rule.longest])
        is_back = (gaps < 0.3 * size) & (returns > 0.7 * size)
        if is_back.any() and (size > rule.clear * deviation):
            faults.strays[place + 1 : place + 2 + is_back.argmax()] = True
        elif size > _SPLITS[-1] or (
            size > 0.3 and np.abs(_SPLITS - size).min() < split_tolerance + 4 * deviation
        ):
            faults.shifts[place + 1] = float(steps[place])
    return _with_ends(faults)


def variance_faults(logs: FloatArray) -> Faults:
    steps, faults = np.diff(logs), Faults(np.zeros(len(logs), dtype=bool), {})
    for place in _jumps(steps, _LEAST_STEP, 2):
        if faults.strays[place]:
            continue
        first, sign = place + 1, np.sign(steps[place])
        before = sign * _median(logs[max(first - 3, 0) : first])
        later = sign * logs[first : first + 2 * _NEIGHBOURS]
        if later[:_LONGEST_STRAY_VARIANCE].max() - before < _LEAST_PEAK:
            continue
        least = max(_LEAST_EXCESS, 5 * _local_deviation(steps, place))
        if length := _stray_length(before, later, least):
            faults.strays[first : first + length] = True
            continue
        size = _median(later[:3]) - before
        lasting = _median(later) - sign * _median(logs[max(first - 2 * _NEIGHBOURS, 0) : first])
        is_new = first - max(faults.shifts, default=-math.inf) > 2
        if is_new and size > least - 0.1 and (lasting > _LEAST_LASTING or size > 2 * least or faults.shifts):
            nearest = _UNITS[np.abs(_UNITS - size).argmin()]
            faults.shifts[first] = float(sign * (nearest if abs(nearest - size) < 1.5 else size))
    if len(faults.shifts) == 1 and not _is_for_good(logs, *faults.shifts):
        faults.shifts.clear()
    return _with_ends(faults)


def _is_for_good(logs: FloatArray, first: int) -> bool:
    """A market that reopens after months at a price floor, as Karachi's did in 2008, only returns to its old level."""
    return bool(abs(np.median(logs[first:][:_LONG_RUN]) - np.median(logs[:first][-_LONG_RUN:])) > _LEAST_STEP)


def _stray_length(before: float, later: FloatArray, least: float) -> int:
    """How many of the `later` logs stand far above both sides; 0 unless what follows is as low as before."""
    for length in range(1, min(_LONGEST_STRAY_VARIANCE + 1, len(later))):
        after = _median(later[length : length + 3])
        excess = later[:length].mean() - (before + after) / 2
        is_apart = later[:length].min() - max(before, after, later[length]) > _LEAST_STEP
        if is_apart and excess > least and abs(after - before) < 0.35 * excess:
            return length
    return 0


def _jumps(steps: FloatArray, least: float, times_usual: float) -> Iterator[int]:
    sizes = np.abs(steps)
    places = np.flatnonzero(sizes > least)
    if len(places) and len(steps) > _NEIGHBOURS:
        places = places[sizes[places] > times_usual * np.median(sizes[sizes > 0])]
        yield from np.sort(places[np.argsort(-sizes[places])[:_MOST_JUMPS]]).tolist()


def _local_deviation(steps: FloatArray, place: int) -> float:
    """From the busier side. Unchanged prices do not count, or a penny stock's every tick would be a jump."""
    sides = [
        np.abs(steps[max(place - _NEIGHBOURS, 0) : place]),
        np.abs(steps[place + 1 : place + 1 + _NEIGHBOURS]),
    ]
    moved = [side[side > 0] for side in sides]
    return max((_median(side) / 0.675 for side in moved if len(side) > 4), default=math.inf)


def _with_ends(faults: Faults) -> Faults:
    """A shift next to either end is a stray that had no room to come back."""
    for first in list(faults.shifts):
        if first == 1 or first == len(faults.strays) - 1:
            faults.strays[0 if first == 1 else -1] = True
            del faults.shifts[first]
    return faults


def _median(values: FloatArray) -> float:
    """Return the median of a few values, for which numpy's takes twenty times as long."""
    return statistics.median(values.tolist())
