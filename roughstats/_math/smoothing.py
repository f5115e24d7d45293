"""Whether a volatility is an average over a moving window."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations

_LONGEST_WINDOW = 400
_FEWEST_FOR_SHAPE = 100
# The largest rises over the largest falls: 1.15 for realized variance, 1.4 for VIX, and 3 to 7 for smoothed variance.
_MOST_RISE_TO_FALL = 1.7
_RATIO_NOISE = 16


def is_noisy(steps: FloatArray) -> bool:
    """Whether changes in logs undo each other, as those of a measure do and those of prices and averages do not."""
    return bool(autocorrelations(np.clip(steps, *np.quantile(steps, [0.02, 0.98])), 1)[1] < -0.2)


def moving_window(steps: FloatArray) -> str | None:
    """A shock that enters a window leaves it one length later; under exponential weights it fades at a fixed rate."""
    if len(steps) < 20 or is_noisy(steps):
        return None
    correlations = autocorrelations(steps, min(_LONGEST_WINDOW, len(steps) // 3))
    window = 2 + int(correlations[2:].argmin())
    dip, echo = -correlations[window], correlations[window:].max()  # a calendar pattern has echoes
    least = max(0.15, 5 / np.sqrt(len(steps)), 1.5 * echo)
    if window == 2:  # roughness dips at lag 2 too, but less; fast mean reversion dips on beyond it
        least = max(least, 0.25, -3.5 * correlations[3])
    if dip > least:
        return f"a moving window of about {window} periods"
    if len(steps) >= _FEWEST_FOR_SHAPE and _falls_are_limited(steps):
        return "a moving window with exponential weights, or a GARCH model"
    return None


def _falls_are_limited(steps: FloatArray) -> bool:
    """Return whether rises are free but falls are not, as when a share of each value is carried to the next."""
    least, lowest, low, middle, high, most = np.quantile(steps, [0.01, 0.05, 0.25, 0.5, 0.95, 0.99])
    # An average of squared returns falls at exactly its own rate after any quiet day.
    if lowest < middle < 0 and low - lowest < 0.06 * (high - low):
        return True
    # An average of realized variance falls less regularly. Extreme quantiles are noisy in a short series.
    most_ratio = _MOST_RISE_TO_FALL + _RATIO_NOISE / np.sqrt(len(steps))
    return bool(most - middle > most_ratio * (middle - least) > 0)
