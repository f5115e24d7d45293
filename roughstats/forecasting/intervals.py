"""Intervals for forecasts of variance, from a method's own past errors out of sample.

The errors of log variance are skewed, and their size drifts over the years. So each past error is divided by the scale
that the errors had when its forecast was made. The interval is the empirical quantiles of those standardised errors,
times today's scale.

An "origin" is the last period that a forecast knows. The error of a forecast from the origin t is known from the origin
t + horizon on, and nothing here uses it earlier.
"""

import numpy as np
from scipy.signal import lfilter

from roughstats._arguments.types import FloatArray

# With fewer past errors than this, a forecast gets no interval.
FEWEST_ERRORS = 20
# Errors in sample are too small, so they serve only to make up this number, which puts six errors in a tail of 2.5%.
ENOUGH_ERRORS = 250
# Older errors than these are not used, so that a backtest's time grows only linearly with its length.
_MOST_ERRORS = 5000
# The scale is a mean of the errors' sizes. This share of its weight falls with their age, at this half-life in periods.
# The rest is spread evenly, which steadies the scale at long horizons, where few recent errors are independent.
_RECENT_SHARE = 0.75
_HALF_LIFE = 60
# The scale of a forecast that is never wrong, which must not be zero.
_SMALLEST_SCALE = 1e-12


def interval_ends(
    log_forecasts: FloatArray,
    actual_logs: FloatArray,
    horizon: int,
    origins: range,
    level: float,
    first_out_of_sample: int = 0,
) -> FloatArray:
    """Return the lower and upper end for the variance that is forecast from each of the `origins`, in two columns.

    `log_forecasts` has the forecast of log variance from every origin of the series, or NaN. Those before the origin
    `first_out_of_sample` come from a fit that saw their targets. `actual_logs` has the log of each origin's target, as
    far as it is known. The quantiles are those of the errors that are known at the first of the `origins`, and the
    scale is renewed at each one. The intervals have the probability `level`, and are NaN if there are too few errors.
    """
    # Choose the past errors. From here on, positions count from the oldest of them.
    known = max(origins.start + 1 - horizon, 0)
    oldest = max(min(first_out_of_sample, known - ENOUGH_ERRORS), known - _MOST_ERRORS, 0)
    known_at_last_origin = max(origins.stop - horizon, 0)
    errors = actual_logs[oldest:known_at_last_origin] - log_forecasts[oldest:known_at_last_origin]
    past_count = known - oldest
    if np.isfinite(errors[:past_count]).sum() < FEWEST_ERRORS:
        return np.full((len(origins), 2), np.nan)

    # A bias moves the interval, and must not widen it.
    bias = np.nanmean(errors[:past_count])
    centred = errors - bias
    scales = _scales(np.abs(centred), past_count, horizon)
    standardised = centred[:past_count] / scales[:past_count]

    # With Weibull's plotting positions, a new error like the past ones falls outside with the probability 1 - level.
    tails = [(1 - level) / 2, (1 + level) / 2]
    quantiles = np.quantile(standardised[np.isfinite(standardised)], tails, method="weibull")
    centres = log_forecasts[origins.start : origins.stop] + bias
    return np.exp(centres[:, np.newaxis] + np.outer(scales[origins.start - oldest :], quantiles))


def _scales(sizes: FloatArray, past_count: int, horizon: int) -> FloatArray:
    """Return the errors' scale at each origin, from their absolute `sizes`. It is longer than those by the horizon.

    The usual size is the mean of the first `past_count`. The moving mean starts from it, and a NaN counts as it.
    """
    usual_size = np.nanmean(sizes[:past_count])
    decay = 0.5 ** (1 / _HALF_LIFE)
    recent_excess = lfilter([1 - decay], [1, -decay], np.nan_to_num(sizes - usual_size))
    excess_known_at_origin = np.append(np.zeros(horizon), recent_excess)
    return np.maximum(usual_size + _RECENT_SHARE * excess_known_at_origin, _SMALLEST_SCALE)
