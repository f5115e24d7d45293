"""One density of the Hurst exponent H from the estimates of several series, and the test that they share it.

The series' posterior densities of H are multiplied, as if they were independent and had one H. That product is too
narrow if their errors are correlated, or if they disagree. So it is raised to the power 1 / (design effect + excess
deviance), which flattens it by as much as those two inflate the variance of a weighted mean.

The design effect is the variance of that mean over what it would be for independent errors. The deviance measures how
far the series disagree, and its excess is the part beyond its expected value, per degree of freedom.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.checks import Check, failed, passed
from roughstats._results.text_tables import p_text
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.verdict import SIGNIFICANCE

_GRID = np.linspace(0, 1, 2001)  # of H
_LEAST_DENSITY = 1e-300  # keeps the logarithm of a density finite
# No two estimates agree exactly, so each is given an independent error with this share of its variance.
_INDEPENDENT_SHARE = 0.01


class Combination(NamedTuple):
    """The pooled `density` indexed by H, and the `p_value` of one shared H, which is NaN for a single series.

    `weights` are the series' inverse standard errors, scaled to unit length. Against independent series that agree,
    the variance of their weighted mean is larger by the factor `design_effect` + `excess_deviance`.
    """

    density: pd.Series
    p_value: float
    weights: FloatArray
    design_effect: float
    excess_deviance: float

    def figures(self) -> dict[str, float]:
        """Return the median as `hurst`, its `std_error`, and its 95% interval from `lower` to `upper`."""
        lower, median, upper = quantiles(self.density, [0.025, 0.5, 0.975])
        std_error = (upper - lower) / (2 * critical_value(0.95))
        return {"hurst": median, "std_error": std_error, "lower": lower, "upper": upper}


def combine(fits: Sequence[WhittleEstimate], correlations: FloatArray) -> Combination:
    """Multiply the fits' posterior densities of H, and widen the product for correlated errors and disagreement.

    `correlations` is the matrix of the correlations between the fits' errors.
    """
    # With these weights, the design effect is the variance of the precision-weighted mean over what it would be for
    # independent errors. Negative correlations are not allowed to narrow the interval.
    weights = 1 / np.array([fit.std_error for fit in fits])
    weights /= np.linalg.norm(weights)
    design_effect = max(float(weights @ correlations @ weights), 1.0)

    # Each density is scaled to a peak of 1. The product's peak is then the likelihood ratio of one shared H against
    # a separate H for each series.
    densities = np.array([np.interp(_GRID, fit.posterior.index, fit.posterior) for fit in fits])
    relative_densities = densities / densities.max(axis=1, keepdims=True)
    log_product = np.log(np.maximum(relative_densities, _LEAST_DENSITY)).sum(axis=0)
    deviance = -2 * log_product.max()
    p_value, excess_deviance = _heterogeneity_test(deviance, weights, correlations)

    flattened = np.exp((log_product - log_product.max()) / (design_effect + excess_deviance))
    density = pd.Series(flattened / np.trapezoid(flattened, _GRID), _GRID)
    return Combination(density, p_value, weights, design_effect, excess_deviance)


def centre_check(hurst: float, estimates: pd.Series, p_value: float) -> Check:
    """Return the check that the pooled `hurst` is typical of the series' own `estimates` of H.

    If the series disagree, as a small `p_value` of one shared H shows, the most precise one can dominate the pooled
    H. It must then lie between the quartiles of the estimates.
    """
    name = "typical of its series"
    if p_value >= SIGNIFICANCE:
        return passed(name, f"The series may all share one H ({p_text(p_value)}).")
    low, high = estimates.quantile([0.25, 0.75])
    fact = f"The series do not share one H ({p_text(p_value)})"
    if low <= hurst <= high:
        return passed(name, f"{fact}, but the pooled H lies between the quartiles of their estimates.")
    return failed(
        name,
        f"{fact}, and a few series pull the pooled H outside the quartiles of the estimates.",
        "Pool only similar series, or quote the H of each series separately.",
    )


def _heterogeneity_test(
    deviance: float, weights: FloatArray, correlations: FloatArray
) -> tuple[float, float]:
    """Return the p-value of one shared H, and the deviance beyond its expected value, per degree of freedom.

    `deviance` is minus twice the log likelihood ratio of one shared H, which for normal estimates is Cochran's Q.
    `weights` are the inverse standard errors, scaled to unit length, and `correlations` are those of the errors.
    """
    if len(weights) == 1:
        return math.nan, 0.0

    # The deviance is the sum of the squared standardised errors about their weighted mean. This is their covariance.
    centring = np.eye(len(weights)) - np.outer(weights, weights)
    covariance = centring @ correlations @ centring + _INDEPENDENT_SHARE * centring

    # Correlated errors make it a weighted sum of chi-squares. Satterthwaite's method takes it for one scaled
    # chi-square with the same mean and variance.
    expected = np.trace(covariance)
    scale = np.sum(covariance**2) / expected
    degrees_of_freedom = expected / scale
    # The deviance cannot be negative, except by rounding.
    p_value = chdtrc(degrees_of_freedom, math.fabs(deviance) / scale)
    excess = max(deviance - expected, 0) / (len(weights) - 1)
    return float(p_value), float(excess)
