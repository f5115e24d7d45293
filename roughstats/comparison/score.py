"""A proper score, by which models are ranked against one history.

A test asks whether the data lie within a model's bands, so a model with wide bands passes easily. A proper score also
charges for that width: no model can expect a lower score than the true one. This is the score of Dawid and Sebastiani
(1999), summed over the statistics:

    score = sum of z^2 + 2 log(s),

where s is a statistic's standard deviation over the simulated histories, and z is the data's distance from their mean
in units of s. The score depends on the statistics' units, so only differences between models on one history have a
meaning.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray

# This statistic is 0 in every history of many models, which would give them a score of minus infinity.
_UNSCORED = "share of days near zero"


class ModelScore(NamedTuple):
    """A model's score, and the standard error that it has from the limited number of simulated histories."""

    value: float
    std_error: float


def proper_score(statistics: pd.DataFrame) -> ModelScore:
    """Return a model's score, of which a lower one is better, with its jackknife standard error.

    `statistics` has a column for each statistic, a first row for the data, and then a row for each simulated history.
    A statistic that the data lack is left out, as it is for every other model. If the model's histories lack one that
    the data have, or do not vary in it, the score is NaN: a sum over fewer statistics could not be compared.
    """
    scored = statistics.drop(columns=_UNSCORED, errors="ignore")
    scored = scored.loc[:, np.isfinite(scored.iloc[0])]
    observed = scored.iloc[0].to_numpy()
    draws = scored.iloc[1:].replace([-math.inf, math.inf], math.nan)
    # Three distinct values keep the variance positive when any one history is left out.
    if (draws.nunique() < 3).any():
        return ModelScore(math.nan, math.nan)

    counts = draws.count().to_numpy()
    means = draws.mean().to_numpy()
    gaps = (draws - means).fillna(0).to_numpy()
    sums_of_squares = np.sum(gaps**2, axis=0)
    value = _summed_score(observed, means, sums_of_squares / (counts - 1))

    # Score again without each history in turn. These arrays have a row for the history that is left out.
    other_counts = counts - draws.notna().to_numpy()
    other_means = means - gaps / other_counts
    other_sums_of_squares = sums_of_squares - gaps**2 * counts / other_counts
    with np.errstate(divide="ignore", invalid="ignore"):  # one vast outlier leaves only rounding error
        other_scores = _summed_score(observed, other_means, other_sums_of_squares / (other_counts - 1))
    return ModelScore(float(value), math.sqrt((len(draws) - 1) * np.var(other_scores)))


def _summed_score(observed: FloatArray, means: FloatArray, variances: FloatArray) -> FloatArray:
    """Return the sum of Dawid and Sebastiani's score over the last axis, which runs over the statistics."""
    return np.asarray(np.sum((observed - means) ** 2 / variances + np.log(variances), axis=-1))
