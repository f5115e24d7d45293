"""The statistics that a fit by simulated moments matches, for many histories at once.

A history is a series of daily variances, and `variance` has the shape (histories, days) throughout. Results have a row
for each history. "Day shocks" are random factors on each day's measured variance, which a fit estimates with the model.

Sizes are mean absolute values, not squares, so that a few bad days in real data do not steer the fit. For the same
reason the skewness of centred values x is measured by sum(x |x|) / sum(x^2), which lies between -1 and 1, and the
weight of their tails by the log of their root mean square over their mean absolute value.
"""

from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled

# The lags, in days, at which changes are measured. A lag is used if the history is `_DAYS_PER_LAG` times as long.
_LAGS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256])
_DAYS_PER_LAG = 8
# How many statistics of level and shape follow those of the lags. See `_fill_moments`.
_SHAPE_STATISTICS = 7
# `_peaks_by_level` compares each day with the two that lie so many days before and after it.
_NEIGHBOUR_DISTANCES = np.array([1, 4])
# Where the low, middle and high bands of volatility begin, as shares of the sum of all the days' volatilities, counted
# from the calmest day. Below the first, a square-root variance sits at zero.
_BAND_SHARES = (0.05, 0.3, 0.65)


def all_moments(variance: FloatArray) -> FloatArray:
    """Return the usual statistics of each history's log variance, of shape (histories, statistics).

    First come the sizes of changes at each lag, which identify H, the volatility of volatility, the mean reversion and
    the day shocks' standard deviation. Then come:

    - the mean of log variance, its mean absolute deviation, and its skewness;
    - the tails of daily changes, and the skewness of single days, which identify the shape of the day shocks;
    - how daily changes grow with the level, which identifies a floor under the variance;
    - the skewness of daily changes, which identifies jumps.
    """
    return _moments_of(np.log(variance))


def level_moments(variance: FloatArray) -> FloatArray:
    """Return statistics that suit a square-root variance, whose logarithm is dominated by its visits to zero.

    The sizes of changes and the mean absolute deviation are those of volatility itself, relative to its mean. The day
    shocks show in the logs of single days among turbulent ones, where the model's own moves are relatively small.

    The columns are logs: of the size of changes at each lag, of the mean absolute deviation, and of mean volatility.
    Then come the two of `_turbulent_peaks`, and the six of `_peaks_by_level` relative to mean volatility.
    """
    moments = _moments_of(np.sqrt(variance))
    lag_count = moments.shape[1] - _SHAPE_STATISTICS
    log_change_sizes = moments[:, :lag_count]
    log_mean = np.log(moments[:, [lag_count]])
    log_absolute_deviation = moments[:, [lag_count + 1]]
    return np.hstack(
        [
            log_change_sizes - log_mean,
            log_absolute_deviation - log_mean,
            log_mean,
            _turbulent_peaks(variance),
            _peaks_by_level(variance) - log_mean,
        ]
    )


def identifying_moments(transform: str, parameters: tuple[str, ...], variance: FloatArray) -> FloatArray:
    """Return, for each of these parameters, the log of the one statistic that identifies it.

    The `parameters` are among "level", "kappa" and "shock_deviation". `transform` is "log" to measure log variance,
    and "level" to measure variance itself.
    """
    statistics = {"level": mean_level, "kappa": dispersion, "shock_deviation": daily_change}
    return np.log(np.column_stack([statistics[name](variance, transform) for name in parameters]))


def mean_level(variance: FloatArray, transform: str = "level") -> Any:
    """Return each history's mean variance, which is the geometric mean if `transform` is "log"."""
    if transform == "log":
        return np.exp(np.log(variance).mean(axis=-1))
    return variance.mean(axis=-1)


def dispersion(variance: FloatArray, transform: str = "level") -> Any:
    """Return the standard deviation of volatility over its mean, or that of log volatility if `transform` is "log"."""
    return _relative_volatility(variance, transform).std(axis=-1)


def daily_change(variance: FloatArray, transform: str = "level") -> Any:
    """Return the standard deviation of daily changes in volatility over its mean, or in log volatility for "log"."""
    return np.diff(_relative_volatility(variance, transform)).std(axis=-1)


def _relative_volatility(variance: FloatArray, transform: str) -> FloatArray:
    """Return volatility in a form whose changes have no units: its log for "log", and otherwise over its mean."""
    volatility = np.sqrt(variance)
    if transform == "log":
        return np.log(volatility)
    return volatility / volatility.mean(axis=-1, keepdims=True)


def _moments_of(histories: FloatArray) -> FloatArray:
    """Return the statistics of `_fill_moments` for each row, at the lags that the rows are long enough for."""
    lags = _LAGS[histories.shape[1] >= _LAGS * _DAYS_PER_LAG]
    moments = np.empty((len(histories), len(lags) + _SHAPE_STATISTICS))
    _fill_moments(histories, lags, moments)
    return moments


@compiled
def _fill_moments(histories: FloatArray, lags: IntArray, moments: FloatArray) -> None:
    """Write each history's statistics into `moments`, of shape (histories, lags + 7).

    `histories` has the shape (histories, days), and holds log variances or volatilities. For each of the `lags`, a
    column gets the log of the mean absolute change over so many days. The seven other columns get:

    0. the mean;
    1. the log of the mean absolute deviation from the mean;
    2. the skewness of the values, which here is sum(x |x|) / sum(x^2) for their gaps x from the mean;
    3. the weight of the tails of daily changes: the log of their root mean square over their mean absolute value;
    4. the skewness of peaks, where a peak is a day's value less the mean of its two neighbours;
    5. the mean level around a daily change, weighted by the size of the change, in mean absolute deviations;
    6. the skewness of daily changes.
    """
    for row in range(len(histories)):
        values = histories[row]
        days = histories.shape[1]

        # The size of changes at each lag.
        for column, lag in enumerate(lags):
            later = values[lag:]
            total = 0.0
            for day in range(days - lag):
                total += abs(later[day] - values[day])
            moments[row, column] = np.log(total / (days - lag))

        # The mean, and sums over the gaps from it. A signed square is x |x|.
        mean = 0.0
        for day in range(days):
            mean += values[day] / days
        gap_sizes = gap_signed_squares = gap_squares = 0.0
        for day in range(days):
            gap = values[day] - mean
            gap_sizes += abs(gap)
            gap_signed_squares += gap * abs(gap)
            gap_squares += gap * gap

        # Sums over each run of four days but the last. The change is between the middle two, the peak is that of the
        # third, and the level is the mean of the outer two less the history's mean.
        change_sizes = change_squares = change_signed_squares = 0.0
        peak_signed_squares = peak_squares = 0.0
        sizes_times_level = 0.0
        for day in range(days - 4):
            change = values[day + 2] - values[day + 1]
            peak = values[day + 2] - (values[day + 1] + values[day + 3]) / 2
            change_sizes += abs(change)
            change_squares += change * change
            peak_signed_squares += peak * abs(peak)
            peak_squares += peak * peak
            change_signed_squares += change * abs(change)
            sizes_times_level += abs(change) * ((values[day] + values[day + 3]) / 2 - mean)

        shape = moments[row, len(lags) :]
        shape[0] = mean
        shape[1] = np.log(gap_sizes / days)
        shape[2] = gap_signed_squares / gap_squares
        shape[3] = np.log(change_squares * (days - 4) / change_sizes**2) / 2
        shape[4] = peak_signed_squares / peak_squares
        shape[5] = sizes_times_level / change_sizes / (gap_sizes / days)
        shape[6] = change_signed_squares / change_squares


def _turbulent_peaks(variance: FloatArray) -> FloatArray:
    """Return the log size of peaks on turbulent days, and the weight of their tails, as two columns.

    A peak is a day's log variance less the mean of its two neighbours'. A day is turbulent if that mean is in the
    highest quarter of its history.
    """
    logs = np.log(variance)
    neighbour_means = (logs[:, 2:] + logs[:, :-2]) / 2
    is_turbulent = neighbour_means >= np.quantile(neighbour_means, 0.75, axis=1, keepdims=True)
    peaks = np.where(is_turbulent, logs[:, 1:-1] - neighbour_means, 0.0)
    count = is_turbulent.sum(axis=1)
    mean_size = np.abs(peaks).sum(axis=1) / count
    mean_square = np.square(peaks).sum(axis=1) / count
    return np.column_stack([np.log(mean_size), np.log(mean_square / mean_size**2) / 2])


def _peaks_by_level(variance: FloatArray) -> FloatArray:
    """Return the log size of peaks where volatility is low, middling and high: three columns for each distance.

    A peak is a day's volatility less the mean of two neighbours', at one of the `_NEIGHBOUR_DISTANCES`. Day shocks
    grow with volatility and a square-root model's own moves do not, so these statistics separate the two. The
    neighbours' mean decides a day's band, by the `_BAND_SHARES`, and the calmest days are in none.
    """
    volatility = np.sqrt(variance)

    # Find the volatility at which each band begins, in each history.
    ordered = np.sort(volatility, axis=1)
    cumulative_shares = np.cumsum(ordered, axis=1) / ordered.sum(axis=1, keepdims=True)
    edge_ranks = np.column_stack([(cumulative_shares < share).sum(axis=1) for share in _BAND_SHARES])
    edges = np.take_along_axis(ordered, edge_ranks, axis=1)

    log_sizes = np.zeros((len(variance), len(_NEIGHBOUR_DISTANCES), len(_BAND_SHARES)))
    _fill_peaks(volatility, edges, _NEIGHBOUR_DISTANCES, log_sizes)
    return log_sizes.reshape(len(variance), -1)


@compiled
def _fill_peaks(histories: FloatArray, edges: FloatArray, distances: IntArray, log_sizes: FloatArray) -> None:
    """Write the log of the mean absolute peak into `log_sizes`, of shape (histories, distances, 3), which starts at 0.

    `histories` holds volatilities, of shape (histories, days). A peak is a day's value less the mean of the two that
    lie one of the `distances` before and after it. That mean puts the day in one of three bands, whose lower `edges`
    have the shape (histories, 3). Days below the lowest edge are left out.
    """
    counts = np.zeros(edges.shape[1])
    for row in range(len(histories)):
        values = histories[row]
        for index, distance in enumerate(distances):
            sums = log_sizes[row, index]
            counts[:] = 1e-9  # an empty band must not divide by zero
            for day in range(distance, len(values) - distance):
                neighbour_mean = (values[day - distance] + values[day + distance]) / 2
                # The band is 0, 1 or 2: the number of the upper two edges that the mean exceeds.
                band = (neighbour_mean > edges[row, 1]) + (neighbour_mean > edges[row, 2])
                if neighbour_mean > edges[row, 0]:
                    sums[band] += abs(values[day] - neighbour_mean)
                    counts[band] += 1
            for band in range(len(counts)):
                sums[band] = np.log(sums[band] / counts[band] + 1e-300)  # finite for an empty band too
