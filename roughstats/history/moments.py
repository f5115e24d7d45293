"""The statistics that a fit matches, for many histories at once: a row each.

Sizes are mean absolute values, not squares, so that a few bad days in real data do not steer the fit.
"""

import numpy as np

from roughstats._compiled import compiled
from roughstats._types import FloatArray, IntArray

_LAGS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256])
_DAYS_PER_LAG = 8
_OTHERS = (
    "mean log variance",
    "mean distance from it",
    "lean of log variance",
    "tails of daily changes",
    "lean of single days",
    "rise of changes with the level",
)


def moment_names(days: int) -> list[str]:
    return [*(f"size of changes, lag {lag}" for lag in _lags(days)), *_OTHERS]


def all_moments(variance: FloatArray) -> FloatArray:
    """Sizes of changes tell H, its scale, the mean reversion and the shocks' deviation.

    The lean of single days tells the shocks' skewness. A floor skews log variance, and stills calm days.
    """
    lags = _lags(variance.shape[1])
    found = np.empty((len(variance), len(lags) + len(_OTHERS)))
    _fill_moments(np.log(variance), lags, found)
    return found


def own_moments(transform: str, variance: FloatArray) -> FloatArray:
    """Level, dispersion, and the size, lean and tails of daily changes: one for each thing that options do not tell."""
    values = np.log(variance) / 2 if transform == "log" else np.sqrt(variance)
    found = np.empty((len(variance), len(_OTHERS) + 1))
    _fill_moments(values, _LAGS[:1], found)
    change, mean, distance, _, tails, lean, _ = found.T
    size = 0 if transform == "log" else np.log(mean)
    return np.column_stack(
        [mean if transform == "log" else size, distance - size, change - size, lean, tails]
    )


def _lags(days: int) -> IntArray:
    return _LAGS[days >= _LAGS * _DAYS_PER_LAG]


@compiled
def _fill_moments(histories: FloatArray, lags: IntArray, found: FloatArray) -> None:
    for row in range(len(histories)):
        values, days = histories[row], histories.shape[1]
        for place, lag in enumerate(lags):
            later, total = values[lag:], 0.0
            for day in range(days - lag):
                total += abs(later[day] - values[day])
            found[row, place] = np.log(total / (days - lag))
        mean = distance = lean = square = 0.0
        for day in range(days):
            mean += values[day] / days
        for day in range(days):
            gap = values[day] - mean
            distance, lean, square = distance + abs(gap), lean + gap * abs(gap), square + gap * gap
        sizes = squares = peaks = peak_squares = rise = 0.0
        for day in range(days - 4):
            change = values[day + 2] - values[day + 1]
            peak = values[day + 2] - (values[day + 1] + values[day + 3]) / 2
            sizes, squares = sizes + abs(change), squares + change * change
            peaks, peak_squares = peaks + peak * abs(peak), peak_squares + peak * peak
            rise += abs(change) * ((values[day] + values[day + 3]) / 2 - mean)
        others = found[row, len(lags) :]
        others[0], others[1], others[2] = mean, np.log(distance / days), lean / square
        others[3], others[4] = np.log(squares * (days - 4) / sizes**2) / 2, peaks / peak_squares
        others[5] = rise / sizes / (distance / days)
