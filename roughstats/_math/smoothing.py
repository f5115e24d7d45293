"""Detection of a volatility series that has been smoothed, by a moving window or by exponential weights.

Every function takes `steps`, the one-period changes in the logarithm of the series.
"""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations

_NOISY_CORRELATION = -0.2  # a lag-1 autocorrelation of the steps below this marks measurement noise
_FEWEST_FOR_WINDOW = 20  # the number of steps that each of the two tests needs
_FEWEST_FOR_ASYMMETRY = 100
_LONGEST_WINDOW = 400
# A moving window must give the steps an autocorrelation below minus these, at the lag of its length.
_LEAST_DIP = 0.15
_LEAST_DIP_AT_LAG_TWO = 0.25
# The dip must also exceed these multiples: of an autocorrelation's standard error, of the largest autocorrelation at a
# longer lag, and, for a window of two periods, of the dip at lag 3.
_TIMES_STD_ERROR = 5
_TIMES_LATER_CORRELATION = 1.5
_TIMES_DIP_AT_LAG_THREE = 3.5
# The largest rises over the largest falls: 1.15 for realized variance, 1.4 for VIX, and 3 to 7 for smoothed variance.
_MOST_RISE_TO_FALL = 1.7
# This, over the root of the number of steps, is added to that ratio to allow for its sampling error.
_RATIO_ALLOWANCE = 16
# The steps pile up at one largest fall if their 5% and 25% quantiles are closer than this share of the distance from
# the 25% to the 95% quantile.
_PILED_UP_SHARE = 0.06


def is_noisy(steps: FloatArray) -> bool:
    """Return whether each step tends to undo the one before, which is the mark of measurement noise.

    The steps of a realized measure do that, and those of prices and of averages do not. Extreme steps are clipped.
    """
    low, high = np.quantile(steps, [0.02, 0.98])
    return bool(autocorrelations(np.clip(steps, low, high), lags=1)[1] < _NOISY_CORRELATION)


def moving_window(steps: FloatArray) -> str | None:
    """Return words that name the smoothing that the series seems to have had, or None if it shows none.

    A shock that enters a moving window leaves it one length later, so the steps have a negative autocorrelation, a
    "dip", at that lag. Under exponential weights a shock fades at a fixed rate, so falls are limited and rises are not.
    A series that is very short, or that has measurement noise, is taken not to be smoothed.
    """
    if len(steps) < _FEWEST_FOR_WINDOW or is_noisy(steps):
        return None

    # The autocorrelations are indexed by lag from 0. The candidate window is the lag, from 2 on, with the lowest.
    correlations = autocorrelations(steps, lags=min(_LONGEST_WINDOW, len(steps) // 3))
    window = 2 + int(correlations[2:].argmin())
    dip = -correlations[window]

    # The dip must stand clear of sampling error. It must also exceed the positive correlations at longer lags, which a
    # calendar pattern has and a moving window has not.
    largest_later = correlations[window:].max()
    least_dip = max(
        _LEAST_DIP, _TIMES_STD_ERROR / np.sqrt(len(steps)), _TIMES_LATER_CORRELATION * largest_later
    )
    if window == 2:
        # A rough series dips at lag 2 too, but less. With fast mean reversion, the dip goes on to lag 3.
        least_dip = max(least_dip, _LEAST_DIP_AT_LAG_TWO, -_TIMES_DIP_AT_LAG_THREE * correlations[3])
    if dip > least_dip:
        return f"a moving window of about {window} periods"

    if len(steps) >= _FEWEST_FOR_ASYMMETRY and _falls_are_limited(steps):
        return "a moving window with exponential weights, or a GARCH model"
    return None


def _falls_are_limited(steps: FloatArray) -> bool:
    """Return whether rises are free but falls are not, as when a share of each value is carried to the next.

    Either of two signs is enough: the steps pile up at one largest fall, or the largest rises far exceed the largest
    falls. Below, `q05` is the steps' 5% quantile, and so on.
    """
    q01, q05, q25, median, q95, q99 = np.quantile(steps, [0.01, 0.05, 0.25, 0.5, 0.95, 0.99])
    # An average of squared returns falls at exactly its own rate after any quiet day, so its low quantiles coincide.
    if q05 < median < 0 and q25 - q05 < _PILED_UP_SHARE * (q95 - q25):
        return True
    # An average of realized variance falls less regularly. Extreme quantiles are noisy in a short series.
    most_ratio = _MOST_RISE_TO_FALL + _RATIO_ALLOWANCE / np.sqrt(len(steps))
    return bool(q99 - median > most_ratio * (median - q01) > 0)
