"""The spectrum's local slope by timescale, as the H that would have it.

A rough process has one H at every timescale. A smooth factor has 1/2 below its half-life and -1/2 above it, so several
factors make a wave. Near each frequency, Whittle's likelihood is weighted by a normal kernel in log frequency, and
maximised over the level and H of a process without mean reversion, plus a given noise.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import Sampling, Spectrum

_WIDTH = 0.8  # the kernel's deviation, in log frequency
_HURSTS = np.arange(-15, 21) / 20
_LEAST_EXACT = 0.05  # at H = 0 the aliases' sum diverges, so lower ones tilt this one's spectrum
_STEPS = 25


class Slopes(NamedTuple):
    hursts: FloatArray
    errors: FloatArray


class LocalFit:
    def __init__(self, data: Periodogram, sampling: Sampling, timescales: FloatArray) -> None:
        """A timescale is half a cycle, in periods."""
        logs = np.log(data.frequencies)
        self._kernel = np.exp(-np.square((logs - np.log(np.pi / timescales)[:, np.newaxis]) / _WIDTH) / 2)
        self._weights = self._kernel * data.counts
        shapes = []
        for hurst in _HURSTS:
            exact = max(hurst, _LEAST_EXACT)
            unit = Spectrum(
                sampling, exact, reversion=0.0, signal=1.0, noise=0.0, correlation=0.0, noise_share=0.0
            )
            shapes.append(np.log(unit.of_signal(data.frequencies)) + 2 * (exact - hurst) * logs)
        # By timescale, H and bin. Each has a local mean of 0, which keeps its level apart from its slope.
        means = self._weights @ np.transpose(shapes) / self._weights.sum(axis=1, keepdims=True)
        self._shapes = np.array(shapes) - means[:, :, np.newaxis]

    def slopes(self, ordinates: FloatArray, signal: FloatArray, noise: FloatArray) -> Slopes:
        """Of a periodogram, or of a model's spectrum. `signal` only starts the search."""
        levels = self._weights @ np.log(signal) / self._weights.sum(axis=1)
        hursts = np.full(len(levels), 0.1)
        for _ in range(_STEPS):
            spectra, gradients = self._spectra(levels, hursts, noise)
            scores = np.einsum("tb,tib->ti", self._weights * (ordinates / spectra - 1), gradients)
            inverse = np.linalg.inv(_information(self._weights, gradients) + 1e-6 * np.eye(2))
            steps = np.einsum("tij,tj->ti", inverse, scores)
            levels = levels + np.clip(0.7 * steps[:, 0], -1, 1)
            hursts = np.clip(hursts + np.clip(0.7 * steps[:, 1], -0.2, 0.2), _HURSTS[0], _HURSTS[-1])
        sandwich = (
            inverse @ (_information(self._weights * self._kernel, gradients) + 1e-6 * np.eye(2)) @ inverse
        )
        return Slopes(hursts, np.sqrt(sandwich[:, 1, 1]))

    def _spectra(
        self, levels: FloatArray, hursts: FloatArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """A row for each timescale; and their logs' gradients in the level and in H."""
        below = np.minimum(np.searchsorted(_HURSTS, hursts, side="right"), len(_HURSTS) - 1) - 1
        rows = np.arange(len(levels))
        tilts = (self._shapes[rows, below + 1] - self._shapes[rows, below]) / (_HURSTS[1] - _HURSTS[0])
        shapes = self._shapes[rows, below] + (hursts - _HURSTS[below])[:, np.newaxis] * tilts
        signals = np.exp(levels[:, np.newaxis] + shapes)
        shares = signals / (signals + noise)
        return signals + noise, np.stack([shares, shares * tilts], axis=1)


def _information(weights: FloatArray, gradients: FloatArray) -> FloatArray:
    return (weights[:, np.newaxis] * gradients) @ gradients.transpose(0, 2, 1)
