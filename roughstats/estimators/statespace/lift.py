"""A fitted spectrum of signal plus noise, turned into a state-space model for the Kalman filter.

The signal, a fractional process, is one series of shocks passed through the causal filter that has its spectrum. That
filter's impulse response is nearly a sum of exponentials with geometrically spaced rates, called a "lift". Each
exponential is a factor of the state. The shock's loadings on them come from least squares on the filter's transfer
function.
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.estimators.spectral.spectrum import Spectrum
from roughstats.estimators.statespace.kalman import StateSpace

_RATE_RATIO = 2.5  # between neighbouring rates; the spectrum is then right to about 1%
_FASTEST_RATE = 3.0  # per period
_CEPSTRUM_POINTS = 4096
# The loadings are fitted at geometrically spaced frequencies, and at evenly spaced ones that cover the high end.
_GEOMETRIC_POINTS = 150
_EVEN_POINTS = 50


def lifted(spectrum: Spectrum, periods: int, level_variance: float) -> tuple[StateSpace, FloatArray]:
    """Return a state-space model with this spectrum, and the weights that sum its factors to the signal.

    The model is accurate at timescales up to `periods`. Its factors are those of the lift, then the series' constant
    level, whose prior variance is `level_variance`, and last the part of the noise that is carried over from the period
    before. The signal is the sum of all but that last factor.

    In a `StateSpace`, each factor is multiplied by its decay and gets a shock in every period. The observation is the
    sum of all factors plus an error, and `shock_with_error` is each shock's covariance with that error.
    """
    # The lift ends with a factor that has no memory. One shock drives all of its factors.
    decays = np.append(np.exp(-_rates(spectrum.reversion, periods)), 0.0)
    loadings = _shock_loadings(spectrum, decays, periods)

    # The noise is a moving average of this period's and the last period's standard shocks. These two coefficients give
    # it the fitted standard deviation, and the fitted correlation sin(angle) cos(angle) = sin(2 angle) / 2. The fit
    # bounds that correlation, which must not exceed 1/2 in size.
    angle = math.asin(2 * spectrum.correlation) / 2
    noise_now = spectrum.noise_std * math.cos(angle)
    noise_carried = spectrum.noise_std * math.sin(angle)

    level_index = len(decays)
    noise_index = level_index + 1
    shock_covariance = np.zeros((noise_index + 1, noise_index + 1))
    shock_covariance[:level_index, :level_index] = np.outer(loadings, loadings)
    shock_covariance[noise_index, noise_index] = noise_carried**2

    # All factors but the level start from their stationary distribution.
    start_covariance = shock_covariance.copy()
    start_covariance[:level_index, :level_index] /= 1 - np.outer(decays, decays)
    start_covariance[level_index, level_index] = level_variance

    model = StateSpace(
        decays=np.append(decays, [1.0, 0.0]),
        shock_covariance=shock_covariance,
        shock_with_error=np.append(np.zeros(noise_index), noise_now * noise_carried),
        error_variance=noise_now**2,
        start_covariance=start_covariance,
    )
    signal_weights = np.append(np.ones(noise_index), 0.0)
    return model, signal_weights


def _rates(reversion: float, periods: int) -> FloatArray:
    """Return the factors' rates of decay, in geometric steps from at most 1 / `periods` up to the fastest allowed.

    The grid passes through the rate of mean reversion, or through 1 if `reversion` is 0.
    """
    anchor = reversion or 1.0
    first = math.floor(math.log(1 / periods / anchor, _RATE_RATIO))
    last = math.floor(math.log(_FASTEST_RATE / anchor, _RATE_RATIO))
    return anchor * _RATE_RATIO ** np.arange(first, last + 1.0)


def _shock_loadings(spectrum: Spectrum, decays: FloatArray, periods: int) -> FloatArray:
    """Return the shock's loading on each factor, so that the factors' sum has the signal's transfer function.

    A factor is multiplied by its entry of `decays` each period. The loadings minimise the squared relative error of the
    transfer function, at frequencies from pi / `periods` to pi.
    """
    frequencies = np.union1d(
        np.geomspace(np.pi / periods, np.pi, _GEOMETRIC_POINTS), np.linspace(0.1, np.pi, _EVEN_POINTS)
    )
    lag_operator = np.exp(-1j * frequencies)
    factor_transfers = 1 / (1 - np.outer(lag_operator, decays))
    relative_transfers = factor_transfers / _transfer_function(spectrum, frequencies)[:, np.newaxis]

    # The weighted sum should have a real part of 1 and an imaginary part of 0. Columns are scaled to equal lengths.
    design = np.vstack([relative_transfers.real, relative_transfers.imag])
    target = np.append(np.ones(len(frequencies)), np.zeros(len(frequencies)))
    lengths = np.linalg.norm(design, axis=0)
    # Neighbouring factors are nearly collinear, and `rcond` drops the directions that the fit cannot determine.
    return np.linalg.lstsq(design / lengths, target, rcond=1e-6)[0] / lengths


def _transfer_function(spectrum: Spectrum, frequencies: FloatArray) -> ComplexArray:
    """Return the transfer function of the causal filter that turns standard shocks into the signal.

    Its squared modulus is 2 pi times the signal's spectrum. The part that is singular at frequency zero, which is the
    power law and the mean reversion, has a closed form. The smooth remainder is factorised by Kolmogorov's method,
    through its cepstrum: the Fourier coefficients of its logarithm.
    """

    def singular_part(at: FloatArray) -> ComplexArray:
        lag_operator = np.exp(-1j * at)
        return (1 - lag_operator) ** (0.5 - spectrum.hurst) / (
            1 - math.exp(-spectrum.reversion) * lag_operator
        )

    # The grid has the midpoints of equal cells from 0 to pi, as the cosine transform needs.
    grid = np.pi * (np.arange(_CEPSTRUM_POINTS) + 0.5) / _CEPSTRUM_POINTS
    remainder = 2 * np.pi * spectrum.of_signal(grid) / np.abs(singular_part(grid)) ** 2
    # The causal factor takes the coefficients at positive lags, and half of that at lag 0.
    cepstrum = fft.dct(np.log(remainder)) / (2 * _CEPSTRUM_POINTS)
    cepstrum[0] /= 2
    smooth_part = np.exp(np.polyval(cepstrum[::-1], np.exp(-1j * frequencies)))
    return singular_part(frequencies) * smooth_part
