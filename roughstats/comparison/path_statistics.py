"""The main statistics that `compare` measures on each history of daily variance, whether observed or simulated.

Histories are measured many at a time, in arrays of shape (histories, days).
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.comparison.quick_estimates import classical_estimates
from roughstats.comparison.quick_whittle import quick_whittle_hursts
from roughstats.history.moments import daily_change, dispersion

# The lags of the autocorrelations, in days.
_LAGS = (1, 10, 100)
# A day counts as near zero if its variance is below this share of the mean.
_NEAR_ZERO = 0.01


def path_statistics(variances: FloatArray, days_per_year: float) -> pd.DataFrame:
    """Return a row of statistics for each history. `variances` has each day's positive variance, not annualised.

    The statistics are six estimates of H, the q-variation's slopes, the autocorrelations of log variance, the shapes
    of the distributions of log variance and of its daily changes, the share of days near zero, and the level and
    variability of volatility. An estimate that a degenerate history does not admit is NaN.
    """
    logs = np.log(variances)
    with np.errstate(all="ignore"):
        statistics = {"H, whittle": quick_whittle_hursts(logs)}
        statistics |= classical_estimates(logs)
        statistics |= _autocorrelations(logs)
        statistics |= _distribution_shape("log variance", logs)
        statistics |= _distribution_shape("log increments", np.diff(logs))

    means = variances.mean(axis=1)
    statistics["share of days near zero"] = np.mean(variances < _NEAR_ZERO * means[:, np.newaxis], axis=1)
    statistics["annual volatility"] = np.sqrt(days_per_year * means)
    # These are the standard deviations of volatility and of its daily changes, both over its mean.
    statistics["dispersion of volatility"] = dispersion(variances)
    statistics["daily change of volatility"] = daily_change(variances)
    return pd.DataFrame(statistics)


def _autocorrelations(logs: FloatArray) -> dict[str, FloatArray]:
    """Return each history's sample autocorrelation at each of the `_LAGS`, by label."""
    centred = logs - logs.mean(axis=1, keepdims=True)
    sums_of_squares = np.einsum("hd,hd->h", centred, centred)
    correlations = {}
    for lag in _LAGS:
        products = np.einsum("hd,hd->h", centred[:, lag:], centred[:, :-lag])
        correlations[f"autocorrelation, lag {lag}"] = products / sums_of_squares
    return correlations


def _distribution_shape(name: str, values: FloatArray) -> dict[str, FloatArray]:
    """Return each row's standard deviation, skewness and kurtosis (3 if normal), under labels that end in `name`."""
    days = values.shape[1]
    centred = values - values.mean(axis=1, keepdims=True)
    squares = centred * centred
    variances = squares.mean(axis=1)
    return {
        f"spread of {name}": np.sqrt(variances),
        f"skewness of {name}": np.einsum("hd,hd->h", squares, centred) / days / variances**1.5,
        f"kurtosis of {name}": np.einsum("hd,hd->h", squares, squares) / days / variances**2,
    }
