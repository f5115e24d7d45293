"""Each model's best Whittle fit to one series, and the test of whether the data reject it.

The models are the fractional one and sums of smooth (Ornstein-Uhlenbeck) factors. A model is named by an integer: its
number of smooth factors, or `FRACTIONAL`.

A smooth model is tested against the better of two alternatives: the fractional model, and the smooth model with one
more factor. The fractional model is tested against the largest smooth one. The statistic is the alternative's "gain" in
log likelihood, whose distribution `bootstrap` simulates.

The fitter works on a stack of periodograms at once. So a `SpectralFits` has a log likelihood for each, and a fit to
the data has only the one at index 0. A periodogram is summed over bins of frequencies, and is given by its `products`.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.estimators.factors.bootstrap import OBVIOUS_GAIN, sequential_p_value
from roughstats.estimators.factors.simulation import PeriodogramSimulator
from roughstats.estimators.spectral.rivals import SpectralFits
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.simulator.random.seeds import generator

FRACTIONAL = 0  # stands for the fractional model, in place of a number of factors
MOST_FACTORS = 4

_STARTING_RATES = 6  # how many rates are tried for a new factor, in fits to the data


class FactorModelTests:
    """The fits of all models to one series, and their p-values. A model is fitted when it is first needed.

    `fit` is the fractional model's Whittle fit, which supplies the periodogram and the assumptions about noise and
    nights. `seed` fixes the simulations.
    """

    def __init__(self, fit: ScaleFit, seed: int) -> None:
        self.fit = fit
        self._fitter = fit.fitter()
        self._seed = seed
        self._best_fits: dict[int, SpectralFits] = {}
        self._simulators: dict[int, PeriodogramSimulator] = {}

    def best(self, model: int) -> SpectralFits:
        """Return the model's maximum-likelihood fit to the data, and keep it for later calls.

        A smooth model's search starts from the fit with one factor fewer.
        """
        if model not in self._best_fits:
            observed = self._fitter.observed  # the data's periodogram, as a stack of one
            if model == FRACTIONAL:
                self._best_fits[model] = self._fitter.fractional(observed)
            else:
                one_fewer = self.best(model - 1) if model > 1 else None
                self._best_fits[model] = self._fitter.smooth(
                    observed, factors=model, near=one_fewer, tries=_STARTING_RATES
                )
        return self._best_fits[model]

    def log_likelihood(self, model: int) -> float:
        """Return the model's greatest Whittle log likelihood, as a log density of the series' changes.

        It includes the prior's penalty on the noise's correlation, as do all of the fitter's likelihoods.
        """
        return self.fit.with_constants(float(self.best(model).log_likelihoods[0]))

    def signal_and_noise(self, model: int) -> tuple[FloatArray, FloatArray]:
        """Return the fitted model's spectra of signal and of noise, with a value for each bin of the periodogram."""
        best = self.best(model)
        return best.signal(), best.noises(self.fit.periodogram.frequencies)[0]

    def spectrum(self, model: int) -> FloatArray:
        """Return the fitted model's spectrum of signal plus noise, with a value for each bin of the periodogram."""
        return self.best(model).spectrum(self.fit.periodogram.frequencies)

    def p_value(self, model: int) -> float:
        """Return the model's p-value: the chance, if it is true, that an alternative gains as much as on the data.

        It comes from a parametric bootstrap, which stops early once the p-value is clearly large. A smooth model that
        loses by a very large gain gets an upper bound instead, without simulation.
        """
        # Testing the largest smooth model fits one with a factor more than `MOST_FACTORS`.
        alternatives = [MOST_FACTORS] if model == FRACTIONAL else [FRACTIONAL, model + 1]
        best_alternative = max(self.log_likelihood(alternative) for alternative in alternatives)
        # The observed gain is scaled by the fit's weight, which is below 1 if clustered shocks make the data less
        # informative than the Gaussian series that are simulated.
        gain = self.fit.weight * (best_alternative - self.log_likelihood(model))
        if gain > OBVIOUS_GAIN and model != FRACTIONAL:
            return math.exp(-gain / 2)

        rng = generator([self._seed, model])
        return sequential_p_value(gain, lambda count: self._simulated_gains(model, count, rng))

    def _simulated_gains(self, model: int, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the best alternative's gain on each of `count` series that are simulated from the fitted `model`."""
        if model not in self._simulators:
            self._simulators[model] = PeriodogramSimulator(self.fit, self.spectrum(model))
        return self._gains(model, self._simulators[model].draw(count, rng))

    def _gains(self, model: int, periodograms: FloatArray) -> FloatArray:
        """Return how far the best alternative beats `model` in log likelihood, on each of the simulated `periodograms`.

        The model and its alternatives are all fitted anew to each. `near` adds starting points to a smooth model's
        search: its own fit to the data or, for the alternative with one more factor, the tested model's new fits.
        """
        fractional = self._fitter.fractional(periodograms).log_likelihoods
        if model == FRACTIONAL:
            largest = self._fitter.smooth(periodograms, MOST_FACTORS, near=self.best(MOST_FACTORS))
            return largest.log_likelihoods - fractional
        tested = self._fitter.smooth(periodograms, model, near=self.best(model))
        one_more = self._fitter.smooth(periodograms, model + 1, near=tested)
        return np.maximum(fractional, one_more.log_likelihoods) - tested.log_likelihoods
