"""The standard error of the mean of a short series whose terms may stay alike for much of its length.

The usual estimators of a long-run variance need a series that is many times as long as its memory. Sixty days of option
quotes are not. So this one weighs every length of memory that the series leaves possible, in the manner of Müller and
Watson's low-frequency inference.

The series is summed up by its lowest cosine coefficients, which are nearly independent and normal. Under a first-order
autoregression, their variances fall with the frequency at a rate that the memory sets, and the memory also sets the
variance of the mean. For each memory on a grid, the mean's error then has a Student distribution. The interval comes
from the mixture of those, with weights in proportion to the likelihood of the coefficients.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value

_COSINES = 12  # faster variation says little about the error of a mean
# The memories, in periods, are spread evenly in logs from nearly none to the series' whole length. They stop at three
# months of trading days: slower changes are changes in the quantity itself, whose mean over the sample is estimated.
_MEMORIES = 16
_SHORTEST_MEMORY = 0.3
_LONGEST_MEMORY = 63


def persistent_std_error(terms: FloatArray) -> float:
    """Return the standard error of the mean of `terms`, widened so that 1.96 of them make a 95% interval.

    The terms must be in order of time. The result is NaN for fewer than two.
    """
    size = len(terms)
    if size < 2:
        return np.nan
    count = min(_COSINES, size - 1)
    squares = fft.dct(terms, norm="ortho")[1 : count + 1] ** 2
    if not squares.any():
        return 0.0

    # Each row is for one memory. The unknown scale of the terms is integrated out of the likelihood.
    variances = _coefficient_variances(size, count)
    scale_squared = np.mean(squares / variances[:, 1:], axis=1)
    log_likelihoods = -(np.log(variances[:, 1:]).sum(axis=1) + count * np.log(scale_squared)) / 2
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    weights /= weights.sum()
    student_scales = np.sqrt(scale_squared * variances[:, 0] / size)

    def excess_probability(half_width: float) -> float:
        return float(weights @ stdtr(count, half_width / student_scales)) - 0.975

    beyond_widest = 2 * stdtrit(count, 0.975) * student_scales.max()
    return brentq(excess_probability, 0, beyond_widest, xtol=1e-12 * beyond_widest) / critical_value(0.95)


@lru_cache(8)
def _coefficient_variances(size: int, count: int) -> FloatArray:
    """Return the variances of the orthonormal cosine coefficients of `size` autoregressive terms of variance 1.

    There is a row for each memory, which is the lag at which the correlation falls to 1/e. The first column is for the
    constant, and `count` more are for the cosines.
    """
    cosines = fft.idct(np.eye(count + 1, size), norm="ortho")
    # For each cosine, sum the products of its values at each lag. Every lag but 0 occurs in both directions.
    lagged_products = fft.irfft(np.abs(fft.rfft(cosines, 2 * size)) ** 2)[:, :size]
    lagged_products[:, 1:] *= 2
    memories = np.geomspace(_SHORTEST_MEMORY, min(size, _LONGEST_MEMORY), _MEMORIES)
    correlations = np.exp(-np.arange(size) / memories[:, np.newaxis])
    return correlations @ lagged_products.T
