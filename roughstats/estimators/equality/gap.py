"""The distribution of the difference between two estimates of the Hurst exponent H.

Each estimate has its own posterior, which need not be normal. A normal copula joins the two: each H is a rising
function of a standard normal score, and the two scores are correlated.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from roughstats._arguments.types import FloatArray
from roughstats.estimators.spectral.posterior import quantiles

_MOST_CORRELATION = 0.99  # the correlation is itself an estimate, and at 1 any difference would count
_LEAST_PROBABILITY = 1e-15  # keeps a normal score finite
# A grid of standard normal scores, and the probability that each stands for.
_SCORES = np.linspace(-7, 7, 561)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class PosteriorDifference(NamedTuple):
    """The distribution of the first H minus the second.

    `first` and `second` are the quantiles of each posterior at the normal scores `_SCORES`. `correlation` is that of
    the copula.
    """

    first: FloatArray
    second: FloatArray
    correlation: float

    @classmethod
    def between(cls, first: pd.Series, second: pd.Series, correlation: float = 0.0) -> "PosteriorDifference":
        """Return the distribution of the first H minus the second, from their posterior densities, each indexed by H.

        `correlation` is that of the two estimates' errors. It is capped at `_MOST_CORRELATION` in size.
        """
        levels = ndtr(_SCORES).tolist()
        bounded = float(np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
        return cls(np.array(quantiles(first, levels)), np.array(quantiles(second, levels)), bounded)

    def probability_above(self, value: float) -> float:
        """Return the probability that the difference exceeds `value`."""
        # Given the first score, the second is normal, and must be below the score at which the difference is `value`.
        second_scores = np.interp(self.first - value, self.second, _SCORES)
        conditional_std = np.sqrt(1 - self.correlation**2)
        return float(_WEIGHTS @ ndtr((second_scores - self.correlation * _SCORES) / conditional_std))

    @property
    def score(self) -> float:
        """The z statistic of the difference: the normal quantile of the probability that the first H is the larger."""
        probability = np.clip(self.probability_above(0.0), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return float(ndtri(probability))

    def interval(self, level: float) -> tuple[float, float]:
        """Return the equal-tailed interval that holds the difference with the probability `level`."""
        differences = np.linspace(-1, 1, 1001)  # each H lies between 0 and 1
        cumulative = [1 - self.probability_above(difference) for difference in differences]
        cumulative_rising = np.maximum.accumulate(cumulative)  # rounding must not make it fall
        lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], cumulative_rising, differences)
        return float(lower), float(upper)
