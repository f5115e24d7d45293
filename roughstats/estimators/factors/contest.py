"""Each model's best fit to one series, and whether the data reject it.

A model is tested against the better of its rivals: the fractional model, and the smooth one with a factor more. The
models are not nested and their rates sit on bounds, so the gain in likelihood has no textbook law. It is simulated
from the fitted model, until the answer is clear (Besag and Clifford, 1991).
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.periodogram import periodogram_of_steps
from roughstats.estimators.spectral.rivals import Fits
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.simulator.random.seeds import generator

FRACTIONAL = 0  # in place of a number of factors
MOST_FACTORS = 4
_BATCHES = (20, 30, 50, 99)
_ENOUGH_EXCEEDANCES = 10
# So large a gain is rarer than these draws can show. Its tail is lighter than exp(-gain / 2).
_OBVIOUS_GAIN = 14.0
_CELLS_AT_ONCE = 2**20
_STARTS = 6


class Contest:
    """Models are named by their number of smooth factors, and are fitted when they are first needed."""

    def __init__(self, fit: ScaleFit, seed: int) -> None:
        self.fit = fit
        self.rivals = fit.rivals()
        self._seed = seed
        self._fits: dict[int, Fits] = {}

    def best(self, model: int) -> Fits:
        if model not in self._fits:
            observed = self.rivals.observed
            if model == FRACTIONAL:
                self._fits[model] = self.rivals.fractional(observed)
            else:
                fewer = self.best(model - 1) if model > 1 else None
                self._fits[model] = self.rivals.smooth(observed, model, fewer, _STARTS)
        return self._fits[model]

    def log_likelihood(self, model: int) -> float:
        return self.fit.whole_likelihood(float(self.best(model).log_likelihoods[0]))

    def signal_and_noise(self, model: int) -> tuple[FloatArray, FloatArray]:
        best = self.best(model)
        return best.signal(), best.noises(self.fit.data.frequencies)[0]

    def p_value(self, model: int) -> float:
        rivals = [MOST_FACTORS] if model == FRACTIONAL else [FRACTIONAL, model + 1]
        gain = self.fit.weight * (max(map(self.log_likelihood, rivals)) - self.log_likelihood(model))
        if gain > _OBVIOUS_GAIN and model != FRACTIONAL:
            return math.exp(-gain / 2)
        rng = generator([self._seed, model])
        spectrum = np.add(*self.signal_and_noise(model))
        gains = np.empty(0)
        for count in _BATCHES:
            gains = np.append(gains, self._gains(model, self._draws(spectrum, count, rng)))
            exceedances = int(np.sum(gains >= gain - 1e-2))  # the search's own precision
            if exceedances >= _ENOUGH_EXCEEDANCES:
                break
        return (exceedances + 1) / (len(gains) + 1)

    def _draws(self, spectrum: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """The periodograms of normal series with this spectrum.

        They are made in time, not bin by bin: a series' ends leak into its lowest bins, and pass for a slow factor.
        """
        steps = len(self.fit.values) - 1
        half = fft.next_fast_len(steps, real=True)
        frequencies = np.pi * np.arange(1, half + 1) / half
        knots, logs = np.log(self.fit.data.frequencies), np.log(spectrum)
        knots, logs = np.append(2 * knots[0] - knots[1], knots), np.append(2 * logs[0] - logs[1], logs)
        of_series = np.exp(np.interp(np.log(frequencies), knots, logs))
        sizes = np.append(0, 2 * np.sin(frequencies / 2) * np.sqrt(2 * np.pi * half * of_series))
        at_once = max(_CELLS_AT_ONCE // half, 1)
        parts = []
        for first in range(0, count, at_once):
            white = rng.standard_normal((min(at_once, count - first), 2 * half + 2)).view(np.complex128)
            parts.append(periodogram_of_steps(fft.irfft(sizes * white)[:, :steps]).products)
        return np.concatenate(parts)

    def _gains(self, model: int, draws: FloatArray) -> FloatArray:
        fractional = self.rivals.fractional(draws).log_likelihoods
        if model == FRACTIONAL:
            return (
                self.rivals.smooth(draws, MOST_FACTORS, self.best(MOST_FACTORS)).log_likelihoods - fractional
            )
        own = self.rivals.smooth(draws, model, self.best(model))
        one_more = self.rivals.smooth(draws, model + 1, own).log_likelihoods
        return np.maximum(fractional, one_more) - own.log_likelihoods
