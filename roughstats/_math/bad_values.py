"""Detection of data errors in a series of log prices or log variances.

There are two kinds. A "stray" is a value, or a short run of values, that jumps away and comes straight back, as a
misprint does. A "shift" is a jump that lasts, because the units changed or a stock was split.

A real crash differs from both. It comes among other large moves, and volatility stays high after it.

Throughout, `steps` are the changes of the logs, so the step at index i leads from row i to row i + 1.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray


class StrayPriceLimits(NamedTuple):
    """What makes a price a stray.

    It jumps by more than `least` in logs, and by more than `least_stds` local standard deviations. It stays away for
    at most `longest` rows.
    """

    least: float
    least_stds: float
    longest: int


DAILY = StrayPriceLimits(least=0.12, least_stds=10, longest=10)
INTRADAY = StrayPriceLimits(least=0.01, least_stds=15, longest=3)

_NEIGHBOURS = 15  # the number of steps on each side of a jump that give the local standard deviation
_FEWEST_MOVES = 5  # a side with fewer non-zero steps gives none
_MEDIAN_ABSOLUTE_NORMAL = 0.675  # the median of |Z| for a standard normal Z
_MOST_JUMPS = 1000  # only this many of the largest jumps are examined

# Prices. The usual ratios of a split leave out 5 for 4, which is too like the crash of October 1987.
_LOG_SPLITS = np.log([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8])
_LEAST_LOG_SPLIT = 0.3  # a smaller jump is never taken for a split
_LEAST_JUMP_STDS = 8  # a jump of fewer local standard deviations is neither a split nor a stray
# A split may miss its ratio by this many local standard deviations, since the price also moves.
_SPLIT_NOISE_STDS = 4
# A price is back from a jump when it lies within the first share of the jump's size from where it started, and got
# there by one step of more than the second share.
_MOST_SHARE_LEFT = 0.3
_LEAST_SHARE_UNDONE = 0.7

# Variances, with all sizes in log variance. An error of 100 times is 4.6, and the largest real spikes of stock indices
# are near 3.5.
_LEAST_STEP = 2.3  # of a jump, of each stray value over its surroundings, and of a permanent change
_LEAST_EXCESS = 3.6  # of a stray or a shift over the level around it
_LEAST_EXCESS_STDS = 5  # the excess must also be this many local standard deviations
_SHIFT_ALLOWANCE = 0.1  # a shift may fall this far short of the least excess
_MOST_EXCESS_LEFT = 0.35  # after a stray, the level is within this share of its excess from where it was
_LEVEL_ROWS = 3  # the level just before or after a jump is the median of this many rows
_LEAST_LASTING = 3.0  # of a shift, between the medians of many rows on each side
_LEAST_PEAK = 0.8 * _LEAST_EXCESS  # no stray or shift moves by less, so most large steps need no closer look
_LONGEST_STRAY_VARIANCE = 5  # in rows
_LONG_RUN = 400  # the number of rows on each side that show whether a shift is permanent
_LOG_UNITS = np.log([100, 252, 1e4, 252e4, 1e8])  # the usual factors between units of variance
_UNIT_TOLERANCE = 1.5  # a shift this near to one of those is taken to be exactly that one


class Faults(NamedTuple):
    """The errors that were found in a series.

    `strays` is true for each row that is a stray. `shifts` maps the first row after each shift to its size in logs.
    """

    strays: BoolArray
    shifts: dict[int, float]

    def cumulative_shifts(self) -> FloatArray:
        """Return the total that the shifts so far have added to each row's log."""
        steps = np.zeros(len(self.strays))
        steps[list(self.shifts)] = list(self.shifts.values())
        return np.cumsum(steps)


def price_faults(logs: FloatArray, limits: StrayPriceLimits, split_tolerance: float = 0.01) -> Faults:
    """Return the strays and the shifts in log prices, which are in order of time.

    Only jumps of more than `limits.least`, and of many local standard deviations, are examined. One that is large
    enough and comes back soon enough for the `limits` starts a stray. Any other is a shift if it is larger than every
    usual split, or if it lies within `split_tolerance` in logs, plus the local noise, of a usual split. A shift next
    to the first or the last row is reported as a stray of that row.
    """
    steps = np.diff(logs)
    strays = np.zeros(len(logs), dtype=bool)
    shifts = {}
    # A loose screen against the whole series' median step comes first, and then the test against the local steps.
    for index in _large_steps(steps, limits.least, times_median=limits.least_stds / 4):
        size = abs(steps[index])
        local_std = _local_std(steps, index)
        # A step that starts from a stray is part of that stray, or the way back from it.
        if strays[index] or not size > _LEAST_JUMP_STDS * local_std:
            continue

        # The price is back when one step undoes most of the jump, and lands near the price before the jump.
        distances = np.abs(logs[index + 2 : index + 2 + limits.longest] - logs[index])
        later_sizes = np.abs(steps[index + 1 : index + 1 + limits.longest])
        is_back = (distances < _MOST_SHARE_LEFT * size) & (later_sizes > _LEAST_SHARE_UNDONE * size)
        if is_back.any() and size > limits.least_stds * local_std:
            # Mark the rows from the jump up to, but not including, the first one that is back.
            strays[index + 1 : index + 2 + is_back.argmax()] = True
        elif _is_split(size, tolerance=split_tolerance + _SPLIT_NOISE_STDS * local_std):
            shifts[index + 1] = float(steps[index])
    return _with_end_shifts_as_strays(Faults(strays, shifts))


def _is_split(size: float, tolerance: float) -> bool:
    """Return whether a jump of this `size` in logs is within `tolerance` of a usual split, or larger than them all."""
    if size > _LOG_SPLITS[-1]:
        return True
    return bool(size > _LEAST_LOG_SPLIT and np.abs(_LOG_SPLITS - size).min() < tolerance)


def variance_faults(logs: FloatArray) -> Faults:
    """Return the strays and the shifts in log variances, which are in order of time.

    Each large step is first tried as the start of a stray, and then as a shift. A shift that is near a usual change of
    units, such as from daily to annual variance, is given exactly that size. A series' only shift is dropped unless the
    long-run level changes with it. A shift next to the first or the last row is reported as a stray of that row.
    """
    steps = np.diff(logs)
    strays = np.zeros(len(logs), dtype=bool)
    shifts: dict[int, float] = {}
    for index in _large_steps(steps, _LEAST_STEP, times_median=2):
        if strays[index]:  # this step is part of a stray that was already found, or the way back from it
            continue

        # Multiply the logs by the jump's sign, so that a fall can be treated as a rise.
        first = index + 1  # the first row after the jump
        sign = np.sign(steps[index])
        before = sign * _median(logs[max(first - _LEVEL_ROWS, 0) : first])
        later = sign * logs[first : first + 2 * _NEIGHBOURS]
        if later[:_LONGEST_STRAY_VARIANCE].max() - before < _LEAST_PEAK:
            continue

        least_excess = max(_LEAST_EXCESS, _LEAST_EXCESS_STDS * _local_std(steps, index))
        stray_length = _stray_length(before, later, least_excess)
        if stray_length:
            strays[first : first + stray_length] = True
            continue

        # A shift must be large, and not just the last one seen again. It must also last, unless it is huge or the
        # series has shifted before.
        size = _median(later[:_LEVEL_ROWS]) - before
        lasting_size = _median(later) - sign * _median(logs[max(first - 2 * _NEIGHBOURS, 0) : first])
        is_new = first - max(shifts, default=-math.inf) > 2  # or `before` may predate the last shift
        is_large = size > least_excess - _SHIFT_ALLOWANCE
        is_credible = lasting_size > _LEAST_LASTING or size > 2 * least_excess or bool(shifts)
        if is_new and is_large and is_credible:
            shifts[first] = float(sign * _rounded_to_units(size))

    if len(shifts) == 1:
        (first,) = shifts
        if not _is_permanent(logs, first):
            shifts.clear()
    return _with_end_shifts_as_strays(Faults(strays, shifts))


def _rounded_to_units(size: float) -> float:
    """Return the log of the usual change of units that is near this `size` of shift, or the size itself if none is."""
    nearest = _LOG_UNITS[np.abs(_LOG_UNITS - size).argmin()]
    return nearest if abs(nearest - size) < _UNIT_TOLERANCE else size


def _is_permanent(logs: FloatArray, first: int) -> bool:
    """Return whether the long-run level of log variance from the row `first` on differs clearly from that before it.

    A market that reopens after months at a price floor, as Karachi's did in 2008, jumps too. But it only returns to
    its old level.
    """
    level_after = np.median(logs[first:][:_LONG_RUN])
    level_before = np.median(logs[:first][-_LONG_RUN:])
    return bool(abs(level_after - level_before) > _LEAST_STEP)


def _stray_length(before: float, later: FloatArray, least_excess: float) -> int:
    """Return how many log variances at the start of `later` make up a stray, or 0 if there is none.

    `later` starts just after an upward jump from the level `before`. Each value of a stray stands well above the levels
    on both sides, and their mean does so by more than `least_excess`. The series must then return to near `before`.
    """
    for length in range(1, min(_LONGEST_STRAY_VARIANCE + 1, len(later))):
        run = later[:length]
        after = _median(later[length : length + _LEVEL_ROWS])
        excess = run.mean() - (before + after) / 2
        stands_apart = run.min() - max(before, after, later[length]) > _LEAST_STEP
        comes_back = abs(after - before) < _MOST_EXCESS_LEFT * excess
        if stands_apart and excess > least_excess and comes_back:
            return length
    return 0


def _large_steps(steps: FloatArray, least: float, times_median: float) -> list[int]:
    """Return the indices, in order of time, of the steps that are large enough to be examined.

    Their size exceeds both `least` and `times_median` times the median size of the non-zero steps. There are none if
    the series is too short to judge, and only the `_MOST_JUMPS` largest are kept.
    """
    sizes = np.abs(steps)
    indices = np.flatnonzero(sizes > least)
    if not len(indices) or len(steps) <= _NEIGHBOURS:
        return []
    indices = indices[sizes[indices] > times_median * np.median(sizes[sizes > 0])]
    largest_first = indices[np.argsort(-sizes[indices])]
    return np.sort(largest_first[:_MOST_JUMPS]).tolist()


def _local_std(steps: FloatArray, index: int) -> float:
    """Return a robust standard deviation of the steps around the one at `index`, from the more volatile side.

    Steps of zero do not count, or every tick of a penny stock would be a jump. If neither side has enough other steps,
    the result is infinite, so that nothing counts as a jump.
    """
    before = np.abs(steps[max(index - _NEIGHBOURS, 0) : index])
    after = np.abs(steps[index + 1 : index + 1 + _NEIGHBOURS])
    stds = []
    for sizes in (before, after):
        moves = sizes[sizes > 0]
        if len(moves) >= _FEWEST_MOVES:
            stds.append(_median(moves) / _MEDIAN_ABSOLUTE_NORMAL)
    return max(stds, default=math.inf)


def _with_end_shifts_as_strays(faults: Faults) -> Faults:
    """Return the faults, with a shift next to the first or the last row turned into a stray of that row.

    A stray at either end has no room to show both of its jumps, so it is first found as a shift.
    """
    strays = faults.strays.copy()
    shifts = {}
    for first, size in faults.shifts.items():
        if first == 1:
            strays[0] = True
        elif first == len(strays) - 1:
            strays[-1] = True
        else:
            shifts[first] = size
    return Faults(strays, shifts)


def _median(values: FloatArray) -> float:
    """Return the median of a few values, for which numpy's takes twenty times as long."""
    return statistics.median(values.tolist())
