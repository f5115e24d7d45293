"""The statistics that a fit matches, for many histories at once: a row each.

Sizes are mean absolute values, not squares, so that a few bad days in real data do not steer the fit.
"""

from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled

_LAGS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256])
_DAYS_PER_LAG = 8
_OTHERS = 7
_SPANS = np.array([1, 4])
_EDGES = (0.05, 0.3, 0.65)  # shares of all the volatility; below the first, it sits at zero


def all_moments(variance: FloatArray) -> FloatArray:
    """Sizes of changes tell H, its scale, the mean reversion and the shocks' deviation.

    Then come log variance's mean, its mean distance from that, and its lean; the tails of daily changes and the lean
    of single days, which tell the shocks' shape; how changes grow with the level, which tells a floor; and the lean of
    daily changes, which tells jumps.
    """
    lags = _LAGS[variance.shape[1] >= _LAGS * _DAYS_PER_LAG]
    found = np.empty((len(variance), len(lags) + _OTHERS))
    _fill_moments(np.log(variance), lags, found)
    return found


def level_moments(variance: FloatArray) -> FloatArray:
    """For a square-root variance, whose logarithm is ruled by its visits to zero.

    The sizes of changes and the dispersion are those of volatility itself. The shocks show in the logs of single days
    among high ones, where the model's own moves are small.
    """
    lags = _LAGS[variance.shape[1] >= _LAGS * _DAYS_PER_LAG]
    found = np.empty((len(variance), len(lags) + _OTHERS))
    _fill_moments(np.sqrt(variance), lags, found)
    means = np.log(found[:, [len(lags)]])
    sizes, distance = found[:, : len(lags)], found[:, [len(lags) + 1]]
    return np.hstack(
        [sizes - means, distance - means, means, _high_peaks(variance), _peaks_by_level(variance) - means]
    )


def _high_peaks(variance: FloatArray) -> FloatArray:
    """The size and tails of a day's log over its two neighbours', where they are in the highest quarter."""
    logs = np.log(variance)
    beside = (logs[:, 2:] + logs[:, :-2]) / 2
    high = beside >= np.quantile(beside, 0.75, axis=1, keepdims=True)
    peaks = np.where(high, logs[:, 1:-1] - beside, 0.0)
    count = high.sum(axis=1)
    size, square = np.abs(peaks).sum(axis=1) / count, np.square(peaks).sum(axis=1) / count
    return np.column_stack([np.log(size), np.log(square / size**2) / 2])


def _peaks_by_level(variance: FloatArray) -> FloatArray:
    """Shocks grow with volatility and the model's own moves do not, so this tells the two apart.

    It is the log size of a day's volatility less its two neighbours', where they are low, middling and high.
    """
    volatility = np.sqrt(variance)
    ordered = np.sort(volatility, axis=1)
    shares = np.cumsum(ordered, axis=1) / ordered.sum(axis=1, keepdims=True)
    edges = np.take_along_axis(
        ordered, np.column_stack([(shares < each).sum(axis=1) for each in _EDGES]), axis=1
    )
    found = np.zeros((len(variance), len(_SPANS), len(_EDGES)))
    _fill_peaks(volatility, edges, _SPANS, found)
    return found.reshape(len(variance), -1)


@compiled
def _fill_peaks(histories: FloatArray, edges: FloatArray, spans: IntArray, found: FloatArray) -> None:
    counts = np.zeros(edges.shape[1])
    for row in range(len(histories)):
        values = histories[row]
        for place, span in enumerate(spans):
            sums = found[row, place]
            counts[:] = 1e-9
            for day in range(span, len(values) - span):
                beside = (values[day - span] + values[day + span]) / 2
                level = (beside > edges[row, 1]) + (beside > edges[row, 2])
                if beside > edges[row, 0]:
                    sums[level] += abs(values[day] - beside)
                    counts[level] += 1
            for level in range(len(counts)):
                sums[level] = np.log(sums[level] / counts[level] + 1e-300)


def own_moments(transform: str, parameters: tuple[str, ...], variance: FloatArray) -> FloatArray:
    """For each of these parameters, the one statistic that tells it."""
    statistics = {"level": mean_level, "kappa": dispersion, "shock_deviation": daily_change}
    return np.log(np.column_stack([statistics[name](variance, transform) for name in parameters]))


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
        sizes = squares = peaks = peak_squares = rise = leaning = 0.0
        for day in range(days - 4):
            change = values[day + 2] - values[day + 1]
            peak = values[day + 2] - (values[day + 1] + values[day + 3]) / 2
            sizes, squares = sizes + abs(change), squares + change * change
            peaks, peak_squares = peaks + peak * abs(peak), peak_squares + peak * peak
            leaning += change * abs(change)
            rise += abs(change) * ((values[day] + values[day + 3]) / 2 - mean)
        others = found[row, len(lags) :]
        others[0], others[1], others[2] = mean, np.log(distance / days), lean / square
        others[3], others[4] = np.log(squares * (days - 4) / sizes**2) / 2, peaks / peak_squares
        others[5] = rise / sizes / (distance / days)
        others[6] = leaning / squares


def mean_level(variance: FloatArray, transform: str = "level") -> Any:
    return np.exp(np.log(variance).mean(axis=-1)) if transform == "log" else variance.mean(axis=-1)


def dispersion(variance: FloatArray, transform: str = "level") -> Any:
    return _relative_volatility(variance, transform).std(axis=-1)


def daily_change(variance: FloatArray, transform: str = "level") -> Any:
    return np.diff(_relative_volatility(variance, transform)).std(axis=-1)


def _relative_volatility(variance: FloatArray, transform: str) -> FloatArray:
    volatility = np.sqrt(variance)
    return np.log(volatility) if transform == "log" else volatility / volatility.mean(axis=-1, keepdims=True)
