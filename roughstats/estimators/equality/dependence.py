"""How the errors of estimates of H move together, when their series do.

To first order an estimate errs by its efficient score: what the periodogram says of H, apart from what it says of the
other parameters. That is a sum over time. Summed in blocks of the same dates, two series' terms give the correlation.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.scale_fit import ScaleFit

_BLOCKS = 100
_STEP = 1e-4


def error_correlations(fits: Sequence[WhittleEstimate]) -> FloatArray:
    """Series are matched by their dates, or by position if any has none."""
    indexes = [fit._sample.index for fit in fits]
    if all(isinstance(index, pd.DatetimeIndex) for index in indexes):
        times = [index.tz_localize(None).to_numpy().astype("datetime64[s]") for index in indexes]
    elif all(pd.api.types.is_integer_dtype(index) and index.is_monotonic_increasing for index in indexes):
        times = [index.to_numpy() for index in indexes]
    else:
        times = [np.flatnonzero(fit._sample.kept) for fit in fits]
    every_time = np.unique(np.concatenate(times))
    sums = np.empty((len(fits), _BLOCKS))
    for row, (fit, moments) in enumerate(zip(fits, times, strict=True)):
        blocks = np.searchsorted(every_time, moments[1:]) * _BLOCKS // len(every_time)
        sums[row] = np.bincount(blocks, _influence(fit._fit), _BLOCKS)
    sums /= np.linalg.norm(sums, axis=1, keepdims=True)
    return sums @ sums.T


def prior_share(fit: ScaleFit) -> float:
    """The part of the posterior variance of H that comes from the other parameters' priors, and not from the data."""
    slope, efficient = _slopes_in_hurst(fit)
    return max(1 - float(fit.data.counts @ efficient**2 / (fit.data.counts @ (efficient * slope))), 0.0)


def _influence(fit: ScaleFit) -> FloatArray:
    """A term for each change of the series, with a mean of zero."""
    residuals = fit.residuals.values
    frequencies = 2 * np.pi * fft.rfftfreq(len(residuals))[1:]
    response = np.interp(np.log(frequencies), np.log(fit.data.frequencies), _slopes_in_hurst(fit)[1])
    terms = residuals * fft.irfft(fft.rfft(residuals) * np.append(0, response), len(residuals))
    return terms - terms.mean()


def _slopes_in_hurst(fit: ScaleFit) -> tuple[FloatArray, FloatArray]:
    """The log spectrum's slope in H; and that less what the other parameters can imitate within their priors."""
    spectrum, setting = fit.spectrum, fit.setting
    frequencies, counts, _ = fit.data
    signal = spectrum.of_signal(frequencies)
    noise = spectrum.of_noise(frequencies)
    reversion = max(spectrum.reversion, frequencies[0])
    in_hurst = (spectrum._replace(hurst=spectrum.hurst + _STEP).of_signal(frequencies) - signal) / _STEP
    in_reversion = spectrum._replace(reversion=2 * reversion).of_signal(frequencies) - signal
    others = np.array([signal, in_reversion, noise, 2 * spectrum.noise * np.cos(frequencies)]) / (
        signal + noise
    )
    precisions = [1e-6, 1.0, 1e12 if setting.known_noise else 1e-6, setting.priors.correlation_std**-2]
    target = in_hurst / (signal + noise)
    weighted = others * counts
    return target, target - np.linalg.solve(
        weighted @ others.T + np.diag(precisions), weighted @ target
    ) @ others
