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
# The largest rises over the largest falls: 1.15 for realized variance, 1.4 for VIX, and 3 to 7 for smoothed variance.
_MOST_RISE_TO_FALL = 1.7
_RATIO_ALLOWANCE = (
    16  # over the root of the number of steps, this is added to allow for the ratio's sampling error
)


def is_noisy(steps: FloatArray) -> bool:
    """Return whether each step tends to undo the one before, which is the mark of measurement noise.

    The steps of a realized measure do that, and those of prices and of averages do not. Extreme steps are clipped.
    """
    low, high = np.quantile(steps, [0.02, 0.98])
    return bool(autocorrelations(np.clip(steps, low, high), 1)[1] < _NOISY_CORRELATION)


def moving_window(steps: FloatArray) -> str | None:
    """Return words that name the smoothing that the series seems to have had, or None if it shows none.

    A shock that enters a moving window leaves it one length later, so the steps have a negative autocorrelation, a
    "dip", at that lag. Under exponential weights a shock fades at a fixed rate, so falls are limited and rises are not.
    """
    if len(steps) < _FEWEST_FOR_WINDOW or is_noisy(steps):
        return None

    correlations = autocorrelations(steps, min(_LONGEST_WINDOW, len(steps) // 3))
    window = 2 + int(correlations[2:].argmin())
    dip = -correlations[window]

    # The dip must stand clear of sampling error. It must also exceed the positive correlations at longer lags, which a
    # calendar pattern has and a moving window has not.
    largest_later = correlations[window:].max()
    least_dip = max(_LEAST_DIP, 5 / np.sqrt(len(steps)), 1.5 * largest_later)
    if window == 2:
        # A rough series dips at lag 2 too, but less. With fast mean reversion, the dip goes on to lag 3.
        least_dip = max(least_dip, _LEAST_DIP_AT_LAG_TWO, -3.5 * correlations[3])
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
    if q05 < median < 0 and q25 - q05 < 0.06 * (q95 - q25):
        return True
    # An average of realized variance falls less regularly. Extreme quantiles are noisy in a short series.
    most_ratio = _MOST_RISE_TO_FALL + _RATIO_ALLOWANCE / np.sqrt(len(steps))
    return bool(q99 - median > most_ratio * (median - q01) > 0)
