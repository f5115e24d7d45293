"""Autocorrelations. statsmodels has them, but importing it takes longer than a whole estimate."""

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray


def lagged_sums(values: FloatArray, lags: int) -> FloatArray:
    """Return the sum over t of values[t] values[t + k], for each lag k from 0 to `lags`."""
    if lags <= 2:  # a few inner products are quicker than a Fourier transform
        return np.array([values[lag:] @ values[: len(values) - lag] for lag in range(lags + 1)])
    # Padding with at least `lags` zeros keeps the circular correlation from wrapping around.
    padded_length = fft.next_fast_len(len(values) + lags, real=True)
    power = np.square(np.abs(fft.rfft(values, padded_length)))
    return fft.irfft(power, padded_length)[: lags + 1]


def autocorrelations(values: FloatArray, lags: int) -> FloatArray:
    """Return the sample autocorrelation at each lag from 0 to `lags`, or zeros for a constant series."""
    if not np.ptp(values):
        return np.zeros(lags + 1)
    sums = lagged_sums(values - values.mean(), lags)
    return sums / sums[0]
