"""A fitted spectrum as a state space.

The signal is one shock passed through the causal filter that has its spectrum. That filter is nearly a sum of
exponentials with geometric rates, whose weights come from least squares on its transfer function.
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.estimators.spectral.spectrum import Spectrum
from roughstats.estimators.statespace.kalman import StateSpace

_RATIO = 2.5  # between neighbouring rates: the spectrum is then right to about 1%
_FASTEST = 3.0
_CEPSTRUM_POINTS = 4096
_FITTED_POINTS = 150


def lifted(spectrum: Spectrum, periods: int, level_variance: float) -> tuple[StateSpace, FloatArray]:
    """Return a model that is right over `periods`, and the weights of its factors in the signal.

    The factors are the lift's, then the level, then what the noise keeps from a period ago.
    """
    decays = np.append(np.exp(-_rates(spectrum.reversion, periods)), 0.0)
    weights = _weights(spectrum, decays, periods)
    # The noise is a moving average of two shocks, with these sizes.
    angle = math.asin(2 * spectrum.correlation) / 2
    now, later = spectrum.noise_std * math.cos(angle), spectrum.noise_std * math.sin(angle)

    level, noise = len(decays), len(decays) + 1
    shocks = np.zeros((noise + 1, noise + 1))
    shocks[:level, :level] = np.outer(weights, weights)
    shocks[noise, noise] = later**2
    start = shocks.copy()
    start[:level, :level] /= 1 - np.outer(decays, decays)
    start[level, level] = level_variance
    model = StateSpace(
        decays=np.append(decays, [1.0, 0.0]),
        shock_covariance=shocks,
        shock_with_error=np.append(np.zeros(noise), now * later),
        error_variance=now**2,
        start_covariance=start,
    )
    return model, np.append(np.ones(noise), 0.0)


def _rates(reversion: float, periods: int) -> FloatArray:
    """They pass through the mean reversion, if there is one."""
    anchor = reversion or 1.0
    first = math.floor(math.log(1 / periods / anchor, _RATIO))
    last = math.floor(math.log(_FASTEST / anchor, _RATIO))
    return anchor * _RATIO ** np.arange(first, last + 1.0)


def _weights(spectrum: Spectrum, decays: FloatArray, periods: int) -> FloatArray:
    frequencies = np.union1d(
        np.geomspace(np.pi / periods, np.pi, _FITTED_POINTS), np.linspace(0.1, np.pi, 50)
    )
    lags = np.exp(-1j * frequencies)
    relative = 1 / (1 - np.outer(lags, decays)) / _transfer(spectrum, frequencies)[:, np.newaxis]
    design = np.vstack([relative.real, relative.imag])
    target = np.append(np.ones(len(lags)), np.zeros(len(lags)))
    sizes = np.linalg.norm(design, axis=0)
    return np.linalg.lstsq(design / sizes, target, rcond=1e-6)[0] / sizes


def _transfer(spectrum: Spectrum, frequencies: FloatArray) -> ComplexArray:
    """The power law and the reversion factor exactly; the smooth remainder by its cepstrum (Kolmogorov's method)."""

    def singular_part(at: FloatArray) -> ComplexArray:
        lags = np.exp(-1j * at)
        return (1 - lags) ** (0.5 - spectrum.hurst) / (1 - math.exp(-spectrum.reversion) * lags)

    grid = np.pi * (np.arange(_CEPSTRUM_POINTS) + 0.5) / _CEPSTRUM_POINTS
    remainder = 2 * np.pi * spectrum.of_signal(grid) / np.abs(singular_part(grid)) ** 2
    cepstrum = fft.dct(np.log(remainder)) / (2 * _CEPSTRUM_POINTS)
    cepstrum[0] /= 2
    return singular_part(frequencies) * np.exp(np.polyval(cepstrum[::-1], np.exp(-1j * frequencies)))
