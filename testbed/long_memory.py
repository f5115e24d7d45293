"""Realized variance whose log has an H of 0 or less, made in the time domain and without the package's spectra."""

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

RETURNS_PER_DAY = 78


def stationary_normal(covariances, rng):
    """A normal series with these autocovariances from lag 0, by circulant embedding. They must be convex."""
    circle = np.concatenate([covariances, covariances[-2:0:-1]])
    eigenvalues = fft.rfft(circle).real
    assert eigenvalues.min() > -1e-8 * eigenvalues.max()
    white = fft.rfft(rng.standard_normal(len(circle)))
    return fft.irfft(np.sqrt(np.maximum(eigenvalues, 0)) * white)[: len(covariances)]


def measured(log_variance, shocks, rng):
    """Each day's sum of squared returns, times lognormal day shocks. `log_variance` has a value for each return."""
    spot = np.exp(log_variance - log_variance.mean()).reshape(-1, RETURNS_PER_DAY)
    realized = np.mean(spot * rng.standard_normal(spot.shape) ** 2, axis=1)
    return 1e-4 * realized * rng.lognormal(0, shocks, len(spot))


def from_covariance(covariance, days, shocks, rng):
    """Log variance is normal, and `covariance` gives its autocovariance at lags in days, a return's length apart."""
    rng = np.random.default_rng(rng)
    size = days * RETURNS_PER_DAY
    lags = np.arange(fft.next_fast_len(size, real=True) + 1) / RETURNS_PER_DAY
    return measured(stationary_normal(covariance(lags), rng)[:size], shocks, rng)


def multifractal_variance(intermittency, integral_scale, days, rng, shocks=0.2, finest=1 / RETURNS_PER_DAY):
    """The multifractal random walk of Bacry, Delour and Muzy. `intermittency` is lambda^2, of log volatility.

    It is smooth at lags below `finest`, in days.
    """

    def covariance(lags):
        return 4 * intermittency * np.maximum(np.log(integral_scale / (lags + finest)), 0)

    return from_covariance(covariance, days, shocks, rng)


def cauchy_variance(memory, days, rng, shocks=0.2):
    """The Cauchy class: as smooth as Brownian motion within a day, with a covariance that decays as lag^-memory."""
    return from_covariance(lambda lags: 1.5 * (1 + lags) ** -memory, days, shocks, rng)


def arfima_variance(order, days, rng, shocks=0.2):
    """Each day's log variance is ARFIMA(0, d, 0) with d = `order`, and innovations of 0.4."""
    rng = np.random.default_rng(rng)
    size = 5 * days  # the first four fifths are a burn-in
    weights = np.cumprod(np.append(1, (np.arange(size - 1) + order) / np.arange(1, size)))
    logs = fftconvolve(weights, 0.4 * rng.standard_normal(size))[size - days : size]
    return measured(np.repeat(logs, RETURNS_PER_DAY), shocks, rng)
