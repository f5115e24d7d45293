"""Each model's best fit to one series, and whether the data reject it.

A model is tested against the better of its rivals: the fractional model, and the smooth one with a factor more. The
models are not nested and their rates sit on bounds, so the gain in likelihood has no textbook law. It is simulated
from the fitted model, until the answer is clear (Besag and Clifford, 1991).
"""

import numpy as np
from scipy.special import chdtrc

from roughstats._types import FloatArray
from roughstats.estimators.spectral.rivals import Fits
from roughstats.estimators.spectral.scale_fit import ScaleFit

FRACTIONAL = 0  # in place of a number of factors
MOST_FACTORS = 4
_BATCHES = (20, 30, 50, 99)
_ENOUGH_EXCEEDANCES = 10
# So large a gain is rarer than these draws can show. Twice the gain has a lighter tail than this chi-square.
_OBVIOUS_GAIN = 10.0
_BOUNDING_DEGREES = 4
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
            return float(chdtrc(_BOUNDING_DEGREES, 2 * gain))
        rng = np.random.default_rng([self._seed, model])
        spectrum = np.add(*self.signal_and_noise(model))
        gains = np.empty(0)
        for count in _BATCHES:
            gains = np.append(gains, self._gains(model, self.rivals.draws(spectrum, count, rng)))
            exceedances = int(np.sum(gains >= gain - 1e-2))  # the search's own precision
            if exceedances >= _ENOUGH_EXCEEDANCES:
                break
        return (exceedances + 1) / (len(gains) + 1)

    def _gains(self, model: int, draws: FloatArray) -> FloatArray:
        fractional = self.rivals.fractional(draws).log_likelihoods
        if model == FRACTIONAL:
            return (
                self.rivals.smooth(draws, MOST_FACTORS, self.best(MOST_FACTORS)).log_likelihoods - fractional
            )
        own = self.rivals.smooth(draws, model, self.best(model))
        one_more = self.rivals.smooth(draws, model + 1, own).log_likelihoods
        return np.maximum(fractional, one_more) - own.log_likelihoods
