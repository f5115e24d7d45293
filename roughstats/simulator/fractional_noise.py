"""Exact Gaussian stationary sequences by circulant embedding (Davies and Harte).

Fractional Gaussian noise has autocovariance (|k+1|^2H - 2|k|^2H + |k-1|^2H) / 2. Its circulant
embedding is non-negative definite for every H in (0, 1), so the draws have exactly that covariance.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from roughstats._arguments import checks
from roughstats._arguments.types import ComplexArray, FloatArray, Seed
from roughstats._runtime.memory import check_fits
from roughstats.simulator.random.seeds import seed_sequence

_BATCH_CELLS = 36_000  # paths times frequencies in one batch, which should stay in the cache


class FractionalNoise:
    """A sampler of so many `steps` of fractional Gaussian noise: the unit increments of fractional Brownian motion."""

    def __init__(self, hurst: float, steps: int) -> None:
        self._steps = checks.count("steps", steps)
        hurst = checks.number("hurst", hurst, low=0, high=1, ends="()")
        self._amplitude = amplitudes(fractional_autocovariance(hurst, embedded_lags(self._steps)))

    def draw(self, paths: int, rng: np.random.Generator) -> FloatArray:
        """Return independent paths of the noise, of shape (paths, steps), using a numpy Generator."""
        spectrum = white_spectrum(paths, self._steps, rng)
        spectrum *= self._amplitude
        return fft.irfft(spectrum, overwrite_x=True)[:, : self._steps]

    def draw_in_batches(self, paths: int, seed: np.random.SeedSequence) -> FloatArray:
        """Return independent paths of the noise, of shape (paths, steps).

        They have the same distribution as those of `draw`. But they come from the package's vectorised normals, in
        batches that stay in the cache.
        """
        from roughstats.simulator.random.draws import step_draws  # numba is a slow import

        noise = np.empty((paths, self._steps))
        n_frequencies = len(self._amplitude)
        batch = max(_BATCH_CELLS // n_frequencies, 1)
        for first in range(0, paths, batch):
            # Scale complex white noise by each frequency's amplitude, and transform it back to time.
            # `step_draws` gives two arrays of normals and one of uniforms. Its rows, which it numbers from `first`,
            # serve as paths here, and its columns as frequencies.
            real, imag, _ = step_draws(seed, first, min(batch, paths - first), n_frequencies)
            spectrum = np.empty(real.shape, np.complex128)
            np.multiply(real, self._amplitude, out=spectrum.real)
            np.multiply(imag, self._amplitude, out=spectrum.imag)
            noise[first : first + batch] = fft.irfft(spectrum, overwrite_x=True)[:, : self._steps]
        return noise


def embedded_lags(steps: int) -> int:
    """Return the longest lag in the circulant embedding: the first length from `steps` up at which FFTs are fast."""
    return int(fft.next_fast_len(steps, real=True))


def white_spectrum(paths: int, steps: int, rng: np.random.Generator) -> ComplexArray:
    """Return complex white noise, with a row for each path and a column for each frequency of the embedding.

    The real and the imaginary parts are independent standard normals.
    """
    return rng.standard_normal((paths, 2 * embedded_lags(steps) + 2)).view(np.complex128)


def amplitudes(autocovariance: FloatArray) -> FloatArray:
    """Return the factors that turn a white spectrum into that of a noise with this autocovariance.

    It is given at the lags from 0 to `embedded_lags(steps)`, and its circulant embedding must be non-negative definite.
    """
    # The cosine transform gives the circulant matrix's eigenvalues. They are non-negative in theory, and abs() only
    # undoes rounding. The factor of half the circulant's size makes up for the scaling of the inverse FFT.
    amplitude = np.sqrt(np.abs(fft.dct(autocovariance, type=1)) * (len(autocovariance) - 1))
    amplitude[[0, -1]] *= np.sqrt(2)  # these two frequencies have no imaginary part
    return np.asarray(amplitude)


def fractional_gaussian_noise(hurst: float, steps: int, *, paths: int = 1, rng: Seed = None) -> FloatArray:
    """Draw exact increments of fractional Brownian motion, by circulant embedding.

    Parameters
    ----------
    hurst : float
        The Hurst exponent H, between 0 and 1.
    steps : int
        The number of increments in each path. Each increment covers one unit of time, and so has variance 1.
    paths : int, default 1
        The number of independent paths.
    rng : int or Generator, optional
        The random seed. By default each call gives different results.

    Returns
    -------
    ndarray of shape (paths, steps)
        The increments. The cumulative sum of each row is a path of fractional Brownian motion.

    References
    ----------
    Davies and Harte (1987). Tests for Hurst effect. Biometrika.

    Examples
    --------
    >>> import roughstats as rs
    >>> noise = rs.fractional_gaussian_noise(0.2, 100_000, rng=0)[0]
    >>> round(rs.estimate_hurst(noise, "qvariation", kind="increments").hurst, 1)
    0.2
    """
    paths = checks.count("paths", paths)
    steps = checks.count("steps", steps)
    n_bytes = 8 * (paths + 12) * steps  # the result, and working arrays that count as 12 more paths
    check_fits(n_bytes, "This noise", "Draw fewer paths at a time.")
    return FractionalNoise(hurst, steps).draw_in_batches(paths, seed_sequence(rng))


def fractional_autocovariance(hurst: float, max_lag: int) -> FloatArray:
    """Return the autocovariance of fractional Gaussian noise of unit variance, at the lags 0 to `max_lag` >= 1."""
    lags = np.arange(2.0, max_lag + 1)
    power = 2 * hurst
    # At long lags, the plain second difference would lose all its digits. So k^2H is factored out of it.
    curvature = np.expm1(power * np.log1p(1 / lags)) + np.expm1(power * np.log1p(-1 / lags))
    return np.concatenate([[1.0, 2 ** (power - 1) - 1], lags**power * curvature / 2])
