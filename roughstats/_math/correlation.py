"""Autocorrelations. statsmodels has them, but importing it takes longer than a whole estimate."""

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray


def lagged_sums(values: FloatArray, lags: int) -> FloatArray:
    """The sum of values[t] values[t + k], for k = 0 to `lags`."""
    if lags <= 2:
        return np.array([values[lag:] @ values[: len(values) - lag] for lag in range(lags + 1)])
    size = fft.next_fast_len(len(values) + lags, real=True)
    return fft.irfft(np.square(np.abs(fft.rfft(values, size))), size)[: lags + 1]


def autocorrelations(values: FloatArray, lags: int) -> FloatArray:
    """Zeros for a constant series."""
    if not np.ptp(values):
        return np.zeros(lags + 1)
    sums = lagged_sums(values - values.mean(), lags)
    return sums / sums[0]
