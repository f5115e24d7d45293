"""Whether a volatility is an average over a moving window."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations

_LONGEST_WINDOW = 400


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
    lowest, low, middle, high = np.quantile(steps, [0.05, 0.25, 0.5, 0.95])
    if len(steps) >= 100 and lowest < middle < 0 and low - lowest < 0.06 * (high - low):
        return "a moving window with exponential weights, or a GARCH model"
    return None
