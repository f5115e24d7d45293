"""The spectrum's local slope on log-log axes by timescale, expressed as the Hurst exponent H that has that slope.

A rough process has the same H at every timescale. A smooth factor has 1/2 at timescales below its half-life and -1/2
above it, so several factors make a wave.

Near each frequency, Whittle's likelihood is weighted by a normal kernel in log frequency. It is then maximised over
the log level and the H of a process without mean reversion, plus a given spectrum of noise.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum

_BANDWIDTH = 0.8  # the kernel's standard deviation, in log frequency
_TABLE_HURSTS = np.arange(-15, 21) / 20  # from -0.75 to 1, which bounds the local H
# The spectrum's sum over aliases diverges at H = 0. So a lower H than this takes this one's spectrum, times a power of
# the frequency.
_LOWEST_EXACT_HURST = 0.05
_LOWEST_EXACT_HURST_OF_INDEX = -0.45  # a volatility index's window makes that sum converge down to H = -1/2

# Fisher scoring takes a fixed number of damped and limited steps.
_STARTING_HURST = 0.1
_SCORING_STEPS = 25
_DAMPING = 0.7
_LONGEST_LEVEL_STEP = 1
_LONGEST_HURST_STEP = 0.2
_RIDGE = 1e-6 * np.eye(2)  # keeps the information invertible where noise hides the signal


class LocalHursts(NamedTuple):
    """The local H at each timescale, and its standard error for Gaussian data."""

    hursts: FloatArray
    std_errors: FloatArray


class LocalSlopeFitter:
    """Fits the local H at each of several timescales, to any values on the bins of one periodogram."""

    def __init__(self, data: Periodogram, sampling: Sampling, timescales: FloatArray) -> None:
        """Prepare the kernel weights, and a table of log spectra by H, for the bins of the periodogram `data`.

        `sampling` says how the series was observed. Each of the `timescales` is half a cycle in periods, so it stands
        for the frequency pi / timescale.
        """
        # The kernel and the weights have a row for each timescale, and a column for each bin.
        log_frequencies = np.log(data.frequencies)
        distances = log_frequencies - np.log(np.pi / timescales)[:, np.newaxis]
        self._kernel = np.exp(-np.square(distances / _BANDWIDTH) / 2)
        self._weights = self._kernel * data.counts  # a bin counts once for each Fourier frequency in it

        # Tabulate the signal's log spectrum at each H. It falls as frequency^(-1 - 2H), so `log_power` turns the slope
        # of `exact_hurst` into that of `hurst`. It is 0 where the two are equal.
        lowest_exact = _LOWEST_EXACT_HURST_OF_INDEX if sampling.window else _LOWEST_EXACT_HURST
        log_shapes = []
        for hurst in _TABLE_HURSTS:
            exact_hurst = max(hurst, lowest_exact)
            spectrum = Spectrum(
                sampling, exact_hurst, reversion=0.0, signal=1.0, noise=0.0, correlation=0.0, noise_share=0.0
            )
            log_power = 2 * (exact_hurst - hurst) * log_frequencies
            log_shapes.append(np.log(spectrum.of_signal(data.frequencies)) + log_power)

        # The table is by timescale, H and bin. Each shape has a local mean of 0, so that H does not move the level.
        local_means = self._weights @ np.transpose(log_shapes) / self._weights.sum(axis=1, keepdims=True)
        self._log_shapes = np.array(log_shapes) - local_means[:, :, np.newaxis]

    def fit(self, ordinates: FloatArray, signal: FloatArray, noise: FloatArray) -> LocalHursts:
        """Return the local H at each timescale, with its standard error.

        All arguments have a value for each bin. `ordinates` is what is fitted: a periodogram, or a model's spectrum.
        `noise` is the noise's spectrum, which is held fixed. `signal` only gives the search its starting level.
        """
        # Fisher scoring, for all timescales at once. The indices are t for the timescale, b for the bin, and i and j
        # for the two parameters.
        levels = self._weights @ np.log(signal) / self._weights.sum(axis=1)
        hursts = np.full(len(levels), _STARTING_HURST)
        for _ in range(_SCORING_STEPS):
            spectra, gradients = self._spectra(levels, hursts, noise)
            scores = np.einsum("tb,tib->ti", self._weights * (ordinates / spectra - 1), gradients)
            inverse_information = np.linalg.inv(_information(self._weights, gradients) + _RIDGE)
            steps = _DAMPING * np.einsum("tij,tj->ti", inverse_information, scores)
            levels = levels + np.clip(steps[:, 0], -_LONGEST_LEVEL_STEP, _LONGEST_LEVEL_STEP)
            hursts = hursts + np.clip(steps[:, 1], -_LONGEST_HURST_STEP, _LONGEST_HURST_STEP)
            hursts = np.clip(hursts, _TABLE_HURSTS[0], _TABLE_HURSTS[-1])

        # A weighted likelihood needs the sandwich formula, since the score's variance has the kernel squared.
        score_covariance = _information(self._weights * self._kernel, gradients) + _RIDGE
        covariance = inverse_information @ score_covariance @ inverse_information
        return LocalHursts(hursts, np.sqrt(covariance[:, 1, 1]))

    def _spectra(
        self, levels: FloatArray, hursts: FloatArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each timescale's local model of the spectrum, and the gradient of its log in the level and in H.

        `levels` and `hursts` have the signal's log level and H for each timescale, and `noise` has the noise's spectrum
        in each bin. The results have the shapes (timescales, bins) and (timescales, 2, bins).
        """
        # Interpolate the table of log shapes linearly in H.
        above = np.minimum(np.searchsorted(_TABLE_HURSTS, hursts, side="right"), len(_TABLE_HURSTS) - 1)
        below = above - 1
        rows = np.arange(len(levels))
        spacing = _TABLE_HURSTS[1] - _TABLE_HURSTS[0]
        derivatives = (self._log_shapes[rows, above] - self._log_shapes[rows, below]) / spacing
        offsets = hursts - _TABLE_HURSTS[below]
        log_shapes = self._log_shapes[rows, below] + offsets[:, np.newaxis] * derivatives

        signals = np.exp(levels[:, np.newaxis] + log_shapes)
        signal_shares = signals / (signals + noise)
        return signals + noise, np.stack([signal_shares, signal_shares * derivatives], axis=1)


def _information(weights: FloatArray, gradients: FloatArray) -> FloatArray:
    """Return each timescale's 2 x 2 sum over bins of weight x gradient x gradient."""
    return (weights[:, np.newaxis] * gradients) @ gradients.transpose(0, 2, 1)
