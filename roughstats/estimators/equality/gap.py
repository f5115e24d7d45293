"""The difference between two estimates of H, from their posteriors joined by a normal copula."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.posterior import quantiles

_MOST_CORRELATION = 0.99  # the correlation is itself an estimate, and at 1 any difference would count
_SCORES = np.linspace(-7, 7, 561)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Gap(NamedTuple):
    """The first H less the second. Each is held as its quantiles at normal scores."""

    first: FloatArray
    second: FloatArray
    correlation: float

    @classmethod
    def between(cls, first: pd.Series, second: pd.Series, correlation: float = 0.0) -> "Gap":
        """From two densities by H."""
        levels = ndtr(_SCORES).tolist()
        bounded = float(np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
        return cls(np.array(quantiles(first, levels)), np.array(quantiles(second, levels)), bounded)

    def chance_above(self, value: float) -> float:
        second_scores = np.interp(self.first - value, self.second, _SCORES)
        spread = np.sqrt(1 - self.correlation**2)
        return float(_WEIGHTS @ ndtr((second_scores - self.correlation * _SCORES) / spread))

    @property
    def score(self) -> float:
        """The normal score with the same chance that the first H is the larger."""
        return float(ndtri(np.clip(self.chance_above(0.0), 1e-15, 1 - 1e-15)))

    def interval(self, level: float) -> tuple[float, float]:
        """With equal tails."""
        values = np.linspace(-1, 1, 1001)
        below = np.maximum.accumulate([1 - self.chance_above(value) for value in values])
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], below, values)
        return float(lower), float(upper)
