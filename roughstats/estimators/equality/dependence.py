"""The correlation between the errors of several estimates of the Hurst exponent H, when their series move together.

Each estimate is a Whittle fit of a spectrum, which is a signal (a fractional process with mean reversion) plus
measurement noise. To first order, its error is proportional to its efficient score: the derivative of the log
likelihood in H, less the part that the other parameters can account for. That score is a sum of one term for each
period. Summing two series' terms in blocks of the same dates, and correlating the sums, gives their errors'
correlation.

A `WhittleEstimate` keeps its cleaned series as `_sample`, and its fit as `_fit`, a `ScaleFit`. That has the fitted
`spectrum`, the assumptions in `setting`, the `residuals` (the series' whitened changes), and the `periodogram`. The
periodogram is binned: `frequencies` has each bin's centre in radians a period, and `counts` the number of Fourier
frequencies in it. The noise's spectrum is noise (1 + 2 r cos(frequency)), where r is its correlation at lag 1.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.scale_fit import ScaleFit

_BLOCKS = 100  # of time, over which the scores' terms are summed
_HURST_STEP = 1e-4  # for the finite difference in H
# Prior precisions that leave a parameter free, and that hold it fixed.
_FREE = 1e-6
_FIXED = 1e12


def error_correlations(fits: Sequence[WhittleEstimate]) -> FloatArray:
    """Return the correlation matrix of the errors in H of these fits, with a row and a column for each.

    The times at which any of the series is observed are cut into `_BLOCKS` blocks. Each fit's score is summed within
    them, and the sums are correlated. So series that cover different spans come out nearly uncorrelated.
    """
    times_by_fit = _observation_times(fits)
    all_times = np.unique(np.concatenate(times_by_fit))
    block_sums = np.empty((len(fits), _BLOCKS))
    for row, (fit, times) in enumerate(zip(fits, times_by_fit, strict=True)):
        # A term belongs to a change of the series, and is dated by the later of its two observations.
        blocks = np.searchsorted(all_times, times[1:]) * _BLOCKS // len(all_times)
        block_sums[row] = np.bincount(blocks, weights=_score_terms(fit._fit), minlength=_BLOCKS)
    # The terms have a mean of zero, so the products of rows of unit length are correlations.
    block_sums /= np.linalg.norm(block_sums, axis=1, keepdims=True)
    return block_sums @ block_sums.T


def prior_share(fit: ScaleFit) -> float:
    """Return the share of the posterior variance of H that comes from the other parameters' priors, not the data."""
    derivative, efficient = _log_spectrum_derivatives(fit)
    frequency_counts = fit.periodogram.counts
    # With sums over the frequencies, the posterior variance is 1 / sum(efficient * derivative). The part of it that
    # would vary from sample to sample is sum(efficient^2) times its square.
    sampling_share = frequency_counts @ efficient**2 / (frequency_counts @ (efficient * derivative))
    return max(1 - float(sampling_share), 0.0)


def information_by_frequency(fit: ScaleFit) -> FloatArray:
    """Return how much each bin of the periodogram says about H, beyond what the other parameters can imitate."""
    _, efficient = _log_spectrum_derivatives(fit)
    return fit.periodogram.counts * efficient**2


def _observation_times(fits: Sequence[WhittleEstimate]) -> list[np.ndarray]:
    """Return the times of each fit's observations, in a form that can be compared between the series.

    They are local dates if all the series have dates, and index labels if all have rising integer labels. Otherwise
    they are positions in the data as it was given, before missing values were dropped.
    """
    indexes = [fit._sample.index for fit in fits]
    if all(isinstance(index, pd.DatetimeIndex) for index in indexes):
        return [index.tz_localize(None).to_numpy().astype("datetime64[s]") for index in indexes]
    if all(pd.api.types.is_integer_dtype(index) and index.is_monotonic_increasing for index in indexes):
        return [index.to_numpy() for index in indexes]
    return [np.flatnonzero(fit._sample.kept) for fit in fits]  # `kept` marks the rows that were not dropped


def _score_terms(fit: ScaleFit) -> FloatArray:
    """Return the terms of the efficient score of H, one for each change of the series, with their mean removed.

    The score weights the periodogram of the whitened residuals by the efficient derivative of the log spectrum. In the
    time domain, that is each residual times the residuals filtered with that derivative as the frequency response.
    """
    residuals = fit.residuals.values
    frequencies = 2 * np.pi * fft.rfftfreq(len(residuals))[1:]
    _, efficient = _log_spectrum_derivatives(fit)
    response = np.interp(np.log(frequencies), np.log(fit.periodogram.frequencies), efficient)
    # The frequency 0 has no logarithm, and gets no weight.
    filtered = fft.irfft(fft.rfft(residuals) * np.append(0, response), len(residuals))
    terms = residuals * filtered
    return terms - terms.mean()


def _log_spectrum_derivatives(fit: ScaleFit) -> tuple[FloatArray, FloatArray]:
    """Return the derivative of the fitted log spectrum in H, and its efficient part, at each bin of the periodogram.

    The efficient part is what remains after removing all that the other parameters can imitate within their priors.
    Each local `in_x` is the derivative of the spectrum, or of its log once divided by `total`, in the parameter x.
    """
    spectrum = fit.spectrum
    frequencies = fit.periodogram.frequencies
    signal = spectrum.of_signal(frequencies)
    noise = spectrum.of_noise(frequencies)
    total = signal + noise

    bumped_signal = spectrum._replace(hurst=spectrum.hurst + _HURST_STEP).of_signal(frequencies)
    in_hurst = (bumped_signal - signal) / _HURST_STEP / total

    # The other parameters are the signal's log size, the mean reversion (in doublings, from no less than the lowest
    # frequency), the noise's log size, and the noise's correlation. Each has a row of derivatives and a precision.
    reversion = max(spectrum.reversion, frequencies[0])
    in_reversion = spectrum._replace(reversion=2 * reversion).of_signal(frequencies) - signal
    in_correlation = 2 * spectrum.noise * np.cos(frequencies)
    in_others = np.array([signal, in_reversion, noise, in_correlation]) / total
    noise_precision = _FIXED if fit.setting.known_noise else _FREE
    reversion_precision = 1.0  # a prior standard deviation of one doubling
    precisions = [_FREE, reversion_precision, noise_precision, fit.setting.priors.correlation_std**-2]

    # Regress the derivative in H on the others, with the priors as ridge penalties and bins weighted by their size.
    weighted = in_others * fit.periodogram.counts
    coefficients = np.linalg.solve(weighted @ in_others.T + np.diag(precisions), weighted @ in_hurst)
    return in_hurst, in_hurst - coefficients @ in_others
