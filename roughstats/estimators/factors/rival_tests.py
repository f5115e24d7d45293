"""Tests of whether H is above 0, against multifractal volatility (H = 0) and long memory (H < 0).

The fractional model needs H > 0, so its interval cannot contain 0, and both rivals read as a small positive H. Here
each rival is fitted with the same noise and nights, and tested against the fractional model. `spectral/long_memory`
has their spectra, and `bootstrap` explains the "gain" and its p-value.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.text_tables import p_text
from roughstats.estimators.factors.bootstrap import (
    GAIN_TOLERANCE,
    MOST_SIMULATIONS,
    OBVIOUS_GAIN,
    sequential_p_value,
)
from roughstats.estimators.factors.simulation import PeriodogramSimulator
from roughstats.estimators.spectral.rivals import SpectralFits, long_memory_hurst
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.simulator.random.seeds import generator

MULTIFRACTAL = "multifractal"
LONG_MEMORY = "long memory"
_IN_WORDS = {MULTIFRACTAL: "multifractal volatility (H = 0)", LONG_MEMORY: "long memory (H < 0)"}


class RivalTests:
    """The fits of the rivals with H of 0 or less to one series, and their p-values.

    `fit` is the fractional model's Whittle fit, which supplies the periodogram and the assumptions about noise and
    nights. `seed` fixes the simulations.
    """

    def __init__(self, fit: ScaleFit, seed: int) -> None:
        self.fit = fit
        self._seed = seed
        self._fitter = fit.fitter()
        # At points in time, a rival's movements within a period look like noise, so the noise cannot be held.
        # A volatility index has smoothed those movements away.
        rival_fitter = self._fitter
        sampling = fit.spectrum.sampling
        if not sampling.averaged and not sampling.window:
            rival_fitter = replace(self._fitter, known_noise=0.0)
        self._fit_rival: dict[str, Callable[[FloatArray], SpectralFits]] = {
            MULTIFRACTAL: rival_fitter.multifractal,
            LONG_MEMORY: rival_fitter.long_memory,
        }
        observed = self._fitter.observed
        self.fractional = self._fitter.fractional(observed)
        self.best = {name: fit_rival(observed) for name, fit_rival in self._fit_rival.items()}

    def table(self) -> pd.DataFrame:
        """Return a row for each rival, with the numeric columns of `FactorComparison.rivals`."""
        multifractal = self._row(MULTIFRACTAL, hurst=0.0)
        # Long memory has H = 0 as its limit. If it fits best there, it is the same model, and needs no new simulation.
        if self.gain(LONG_MEMORY) > self.gain(MULTIFRACTAL) - GAIN_TOLERANCE:
            long_memory = multifractal
        else:
            long_memory = self._row(LONG_MEMORY, hurst=long_memory_hurst(self.best[LONG_MEMORY]))
        return pd.DataFrame([multifractal, long_memory], pd.Index([MULTIFRACTAL, LONG_MEMORY], name="model"))

    def gain(self, rival: str) -> float:
        """Return how far the fractional model beats a rival in log likelihood, on the data."""
        return float(self.fractional.log_likelihoods[0] - self.best[rival].log_likelihoods[0])

    def p_value(self, rival: str) -> float:
        """Return the chance, if the rival is true, that the fractional model gains as much as it does on the data.

        No simulation is needed if it gains nothing, which gives 1, or very much, which gives an upper bound.
        """
        # The weight is below 1 if clustered shocks make the data less informative than the simulated Gaussian series.
        gain = self.fit.weight * self.gain(rival)
        if gain < GAIN_TOLERANCE:
            return 1.0
        if gain > OBVIOUS_GAIN:
            return math.exp(-gain / 2)

        rng = generator([self._seed, *rival.encode()])  # each rival has its own random numbers
        spectrum = self.best[rival].spectrum(self.fit.periodogram.frequencies)
        simulator = PeriodogramSimulator(self.fit, spectrum)
        return sequential_p_value(gain, lambda count: self._gains(rival, simulator.draw(count, rng)))

    def _gains(self, rival: str, periodograms: FloatArray) -> FloatArray:
        """Return how far the fractional model beats a rival on each of the `periodograms`, with both fitted anew."""
        fractional = self._fitter.fractional(periodograms)
        return fractional.log_likelihoods - self._fit_rival[rival](periodograms).log_likelihoods

    def _row(self, rival: str, hurst: float) -> dict[str, float]:
        return {
            "log_likelihood": self.fit.with_constants(float(self.best[rival].log_likelihoods[0])),
            "p_value": self.p_value(rival),
            "hurst": hurst,
            "relative_log_likelihood": -self.gain(rival),
        }


def rivals_sentence(p_values: pd.Series) -> str:
    """Return words that say which rivals are rejected, given their p-values by name."""
    rejected = p_values[p_values < SIGNIFICANCE]
    remaining = p_values[p_values >= SIGNIFICANCE]
    multifractal, long_memory = _IN_WORDS.values()
    if remaining.empty:
        return (
            f"These data show that H is above 0: the models of {multifractal} and {long_memory} are rejected "
            f"({p_text(rejected.max(), MOST_SIMULATIONS)})."
        )
    opening = "These data do not show that H is above 0"
    if rejected.empty:
        return f"{opening}: neither {multifractal} nor {long_memory} is rejected."
    return (
        f"{opening}: {_IN_WORDS[rejected.index[0]]} is rejected, but {_IN_WORDS[remaining.index[0]]} is not."
    )
