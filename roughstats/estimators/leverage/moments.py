"""The sample moments behind the leverage function and Zumbach's effect.

Let x be the log variance, and z the return divided by a recent volatility and standardised. The leverage at lag k is
the mean of z(t) (x(t + k) - x(t - 1)). Noise in the measurement of x is independent of z(t) at those two dates, so it
adds no bias.

Every function takes `returns` and `variance` with a value for each of the same periods. A missing return is NaN.
"""

import numpy as np

from roughstats._arguments.types import FloatArray

ZUMBACH_LAGS = 20
_HALF_LIFE = 5  # of the weights in the recent variance, in periods


def over_recent_volatility(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """Return each return divided by the root of an exponentially weighted mean of the variances before it.

    The first period has no earlier variance, and gets NaN. Several histories may be given, one in each row.
    """
    from scipy.signal import lfilter  # a slow import, which most commands do not need

    decay = 0.5 ** (1 / _HALF_LIFE)
    weight_sums = 1 - decay ** np.arange(1, variance.shape[-1] + 1)  # below 1 near the start of the history
    # The filter is the recursion mean(t) = decay mean(t - 1) + (1 - decay) variance(t), which starts from 0.
    recent_variance = lfilter([1 - decay], [1, -decay], variance) / weight_sums
    ratios = np.full(returns.shape, np.nan)
    ratios[..., 1:] = returns[..., 1:] / np.sqrt(recent_variance[..., :-1])
    return ratios


def standardised_returns(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """Return z: the returns over their recent volatility, with a mean of 0 and a standard deviation of 1.

    It is 0 in the first period, and where there is no return. Several histories may be given, one in each row.
    """
    ratios = over_recent_volatility(returns, variance)
    centred = ratios - np.nanmean(ratios, axis=-1, keepdims=True)
    return np.nan_to_num(centred / np.nanstd(ratios, axis=-1, keepdims=True))


def leverage_terms(returns: FloatArray, variance: FloatArray, most: int) -> FloatArray:
    """Return z(t) (x(t + k) - x(t - 1)), with a row for each period t and a column for each lag k from 1 to `most`.

    The columns' means are the leverage function. Periods without a return have no row, and nor have the first period
    and the last `most`, whose neighbours lie outside the history.
    """
    log_variance = np.log(variance)
    shocks = standardised_returns(returns, variance)
    periods = 1 + np.flatnonzero(~np.isnan(returns[1:-most]))
    later = log_variance[periods[:, np.newaxis] + np.arange(1, most + 1)]
    before = log_variance[periods - 1, np.newaxis]
    return shocks[periods, np.newaxis] * (later - before)


def zumbach_effect(returns: FloatArray, variance: FloatArray) -> float:
    """Return how much better past squared returns predict variance than past variance predicts squared returns."""
    return float(zumbach_terms(returns, variance).mean())


def zumbach_terms(returns: FloatArray, variance: FloatArray) -> FloatArray:
    """Return a term for each period, whose mean is Zumbach's effect and whose spread gives its standard error.

    The effect is the sum, over the lags 1 to `ZUMBACH_LAGS`, of the correlation of variance with the squared return
    that many periods earlier, less its correlation with the squared return that many periods later. A squared return
    that is missing, or lies beyond the history's ends, counts as an average one.
    """
    squares = np.square(returns)
    standard_squares = np.nan_to_num((squares - np.nanmean(squares)) / np.nanstd(squares))
    standard_variance = (variance - variance.mean()) / variance.std()
    # Convolution reverses the signs, so each period gets the sum of the earlier squares less that of the later ones.
    signs = np.sign(np.arange(-ZUMBACH_LAGS, ZUMBACH_LAGS + 1.0))
    earlier_less_later = np.convolve(standard_squares, signs, "same")
    return standard_variance * earlier_less_later


def leverage_by_lag(returns: FloatArray, variance: FloatArray, most: int) -> FloatArray:
    """Return the leverage at the lags 1 to `most`.

    These are the column means of `leverage_terms`, computed without forming that large array.
    """
    log_variance = np.log(variance)
    shocks = standardised_returns(returns, variance)[1:-most]
    sums = np.correlate(log_variance, shocks, "valid")  # of z(t) x(t + k), for k from -1 to `most`
    return (sums[2:] - sums[0]) / np.isfinite(returns[1:-most]).sum()
