"""The model confidence set of Hansen, Lunde and Nason (2011), with a test that holds its level in short samples.

The set holds the forecasting methods that cannot be shown to be worse than the best one. Methods are dropped, the worst
first, while the largest t-statistic between the losses of any two of them is too large.

The usual block bootstrap takes those statistics' standard errors as known. Forecasts many periods ahead overlap, so
there are few independent losses, and the bootstrap then drops equally good methods far too often. Here the standard
errors come from the losses' lowest few cosine coefficients, as in the package's Diebold-Mariano test. These are nearly
independent and normal, and each has the variance of the losses' sum. The statistics that are simulated under the null
hypothesis estimate their standard errors from equally few coefficients.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats.estimators.classical.moments import lowest_cosine_coefficients
from roughstats.simulator.random.seeds import generator

# How many sets of statistics are simulated under the null hypothesis.
_DRAWS = 2000
# A test needs at least this many times as many forecasts as the horizon has periods. With fewer, even the lowest cosine
# coefficients understate the standard errors.
FEWEST_SPANS = 10


def size_check(forecasts: int, horizon: int) -> Check:
    """Check that so many overlapping forecasts at this horizon are enough to test methods against each other."""
    name = f"enough forecasts at horizon {horizon}"
    fact = (
        f"The {forecasts:,} forecasts at this horizon are equivalent to about {forecasts // horizon:,} independent "
        "forecasts"
    )
    if forecasts >= FEWEST_SPANS * horizon:
        return passed(name, f"{fact}.")
    return failed(
        name,
        f"{fact}, but tests between methods need at least {FEWEST_SPANS}.",
        "Use a shorter horizon or a longer history.",
    )


def confidence_p_values(losses: pd.DataFrame, horizon: int) -> pd.Series:
    """Return each method's p-value. Those with a p-value above a make the confidence set at the level 1 - a.

    `losses` has a column for each method, and a row for each date on which forecasts `horizon` periods ahead were made.
    The best method gets 1, and methods with equal losses share a p-value.
    """
    totals = losses.sum().to_numpy()
    # The shape is (degrees, methods). `memory` is the number of periods over which losses depend on each other.
    cosines = lowest_cosine_coefficients(losses.to_numpy(), memory=2 * horizon)
    observed = _t_statistics(totals, cosines)

    # If all methods are equally good, the totals are one more draw from the cosine coefficients' normal distribution.
    # So each simulated set has a first row for the totals, and then one for each coefficient. The seed is fixed.
    degrees = len(cosines)
    covariance_root = np.linalg.qr(cosines / np.sqrt(degrees), mode="r")
    draws = generator(0).standard_normal((_DRAWS, degrees + 1, len(covariance_root))) @ covariance_root
    simulated = _t_statistics(draws[:, 0], draws[:, 1:])

    # Drop the worst remaining method, again and again. Its p-value is the largest that any test has given so far.
    p_values = np.ones(len(totals))
    remaining = list(range(len(totals)))
    p_value = 0.0
    while len(remaining) > 1:
        rows, columns = np.ix_(remaining, remaining)
        largest_by_method = observed[rows, columns].max(axis=1)
        largest_observed = largest_by_method.max()
        if largest_observed == 0:  # the remaining methods are all the same
            break
        largest_simulated = simulated[:, rows, columns].max(axis=(1, 2))
        p_value = max(p_value, float(np.mean(largest_simulated >= largest_observed)))
        is_worst = np.isclose(largest_by_method, largest_observed)
        p_values[np.array(remaining)[is_worst]] = p_value
        remaining = np.array(remaining)[~is_worst].tolist()
    return pd.Series(p_values, losses.columns)


def _t_statistics(totals: FloatArray, cosines: FloatArray) -> FloatArray:
    """Return by how many standard errors each method's total loss exceeds each other's, or 0 if the two are the same.

    `totals` has the shape (..., methods), and the result (..., methods, methods). `cosines` holds the losses' cosine
    coefficients, of shape (..., degrees, methods), whose mean products estimate the totals' covariances.
    """
    covariances = np.swapaxes(cosines, -1, -2) @ cosines / cosines.shape[-2]
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    summed_variances = variances[..., :, np.newaxis] + variances[..., np.newaxis, :]
    gap_variances = summed_variances - 2 * covariances
    gaps = totals[..., :, np.newaxis] - totals[..., np.newaxis, :]
    are_equal = gap_variances <= 1e-12 * summed_variances  # zero, but for rounding
    std_errors = np.sqrt(np.where(are_equal, 1.0, gap_variances))
    return np.where(are_equal, 0.0, gaps / std_errors)
