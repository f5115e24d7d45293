"""The leverage function and Zumbach's effect, for one history or for a row each.

With x the log variance, and z the return over a recent volatility, the leverage at lag k is the mean of
z(t) (x(t + k) - x(t - 1)). Noise in the measure of x is independent of z(t) at those dates, so it adds no bias.
"""

import numpy as np
from scipy.signal import lfilter

from roughstats._arguments.types import FloatArray

ZUMBACH_LAGS = 20
_HALF_LIFE = 5


def over_recent_volatility(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """That volatility ends the period before. The first period has none, and gets NaN."""
    decay = 0.5 ** (1 / _HALF_LIFE)
    weights = 1 - decay ** np.arange(1, variance.shape[-1] + 1)
    recent = lfilter([1 - decay], [1, -decay], variance) / weights
    ratios = np.full(returns.shape, np.nan)
    ratios[..., 1:] = returns[..., 1:] / np.sqrt(recent[..., :-1])
    return ratios


def standardised(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """z, with mean 0 and deviation 1, and 0 where there is no return."""
    ratios = over_recent_volatility(returns, variance)
    centred = ratios - np.nanmean(ratios, axis=-1, keepdims=True)
    return np.nan_to_num(centred / np.nanstd(ratios, axis=-1, keepdims=True))


def leverage_terms(returns: FloatArray, variance: FloatArray, most: int) -> FloatArray:
    """A row for each period with a return, and a column for each lag from 1. Their means are the leverage."""
    logs, scores = np.log(variance), standardised(returns, variance)
    periods = 1 + np.flatnonzero(~np.isnan(returns[1:-most]))
    later = logs[periods[:, np.newaxis] + np.arange(1, most + 1)]
    return scores[periods, np.newaxis] * (later - logs[periods - 1, np.newaxis])


def zumbach_effect(returns: FloatArray, variance: FloatArray) -> float:
    """How much more past squared returns say of variance than past variance says of squared returns."""
    return float(zumbach_terms(returns, variance).mean())


def zumbach_terms(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """Their mean is the sum over lags of corr(variance, an earlier squared return) less the same with a later one."""
    squares = np.square(returns)
    squares = np.nan_to_num((squares - np.nanmean(squares)) / np.nanstd(squares))
    levels = (variance - variance.mean()) / variance.std()
    signs = np.sign(np.arange(-ZUMBACH_LAGS, ZUMBACH_LAGS + 1.0))
    return levels * np.convolve(squares, signs, "same")


def leverage_by_lag(returns: FloatArray, variance: FloatArray, most: int) -> FloatArray:
    """The means of `leverage_terms`, without forming them."""
    logs, scores = np.log(variance), standardised(returns, variance)[1:-most]
    sums = np.correlate(logs, scores, "valid")
    return (sums[2:] - sums[0]) / np.isfinite(returns[1:-most]).sum()
