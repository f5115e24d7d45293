"""Exact Gaussian stationary sequences by circulant embedding (Davies and Harte).

Fractional Gaussian noise has autocovariance (|k+1|^2H - 2|k|^2H + |k-1|^2H) / 2. Its circulant
embedding is non-negative definite for every H in (0, 1), so the draws have exactly that covariance.
"""

import numpy as np
from scipy import fft

from roughstats import _checks
from roughstats._types import FloatArray, Seed


def fractional_gaussian_noise(hurst: float, steps: int, *, paths: int = 1, rng: Seed = None) -> FloatArray:
    """Increments of fractional Brownian motion over unit steps, of shape (paths, steps)."""
    hurst = _checks.number("hurst", hurst, 0, 1, "()")
    steps, paths = _checks.count("steps", steps), _checks.count("paths", paths)
    half = fft.next_fast_len(steps, real=True)
    # The eigenvalues are non-negative in theory; abs() only undoes rounding.
    eigenvalues = np.abs(fft.dct(fractional_autocovariance(hurst, half), type=1))
    amplitude = np.sqrt(eigenvalues * half)
    amplitude[[0, -1]] *= np.sqrt(2)  # these two frequencies have no imaginary part
    normals = np.random.default_rng(rng).standard_normal((paths, 2 * (half + 1))).view(np.complex128)
    return fft.irfft(amplitude * normals, 2 * half)[:, :steps]


def fractional_autocovariance(hurst: float, max_lag: int) -> FloatArray:
    lags = np.arange(2.0, max_lag + 1)
    power = 2 * hurst
    # The plain second difference cancels to nothing at long lags.
    curvature = np.expm1(power * np.log1p(1 / lags)) + np.expm1(power * np.log1p(-1 / lags))
    return np.concatenate([[1.0, 2 ** (power - 1) - 1], lags**power * curvature / 2])
