"""The autocorrelation regression of Bennedsen, Lunde and Pakkanen (2022), which estimates the Hurst exponent H.

For a series of n observations with the autocorrelation acf(k) at lag k, H comes from the least-squares fit of

    log(1 - acf(k)) = b + 2 H log k,    for k = 1 to ceil(n^(1/3)).

Roughness concerns short lags. Memory concerns long ones, and is estimated separately: acf(k) falls as k^-memory,
which is fitted in logs from lag n^(1/4) to lag n^(1/3).

Standard errors come from the delta method. An estimate's error is the sum of an "influence series" with a term for
each period, which `increment_moments` returns for a weighted sum of log moments of increments. `sum_std_error` gives
that sum's standard error and degrees of freedom. Its argument `memory` is not the exponent above, but the number of
periods over which the terms depend on each other. `slope_weights(x) @ y` is the least-squares slope of y on x.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations, lagged_sums
from roughstats.estimators.classical.moments import (
    Lags,
    checked_lags,
    increment_moments,
    slope_weights,
    sum_std_error,
)
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The terms of the memory parameter's error stay correlated for as long as the series does, which is far beyond the
# lags of its regression. So they are taken to depend on each other over the series' length divided by this number.
_DEPENDENCE_SPANS = 20


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AutocorrelationEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "autocorrelation".

    Attributes
    ----------
    autocorrelations : Series
        The sample autocorrelations that were used in the regression, by lag.
    memory : float
        The exponent with which the autocorrelation decays at long lags. A value below 1 indicates long memory. It
        is NaN if an autocorrelation at those lags is not positive.
    memory_std_error : float
        The standard error of `memory`.

    References
    ----------
    Bennedsen, Lunde and Pakkanen (2022). Decoupling the short- and long-term behavior of stochastic
    volatility. Journal of Financial Econometrics.

    Examples
    --------
    >>> import roughstats as rs
    >>> round(rs.estimate_hurst(rs.datasets.sp500(), "autocorrelation").memory, 2)
    0.17
    """

    method = "autocorrelation"
    autocorrelations: pd.Series
    memory: float
    memory_std_error: float

    def plot(self, ax: Target = None) -> Figure:
        return scaling.power_law(1 - self.autocorrelations, self.hurst, "1 - autocorrelation", ax)

    def _findings(self) -> list[str]:
        return [*super()._findings(), memory_sentence(self)]

    def _details(self) -> dict[str, Any]:
        return {"memory": self.memory, "memory_std_error": self.memory_std_error}


def memory_sentence(fit: AutocorrelationEstimate) -> str:
    """Return a sentence that reports the memory parameter, or says why there is none."""
    if math.isnan(fit.memory):
        return (
            "The memory parameter cannot be estimated, because the autocorrelation is not positive at all long "
            "lags."
        )
    return (
        f"Memory parameter: {fit.memory:z.2f} (standard error {fit.memory_std_error:.2f}). This is the exponent of "
        "the power law by which the autocorrelation decays at long lags. A value below 1 indicates long memory, if "
        "the decay continues beyond these lags. Memory is a separate property from roughness."
    )


def autocorrelation(sample: PreparedSeries, *, lags: Lags | None = None) -> AutocorrelationEstimate:
    """Estimate H as half the slope of log(1 - autocorrelation) on the log lag, and estimate the memory parameter.

    `sample.values` is the cleaned series, usually log volatility. `lags` is the longest lag of the regression for H,
    or the lags themselves. By default they run up to the cube root of the series' length.
    """
    size = len(sample.values)
    if lags is None:
        lags = _default_longest_lag(size)
    used_lags = checked_lags(lags, size)
    longest = int(used_lags[-1])
    decorrelation = 1 - autocorrelations(sample.values, longest)[used_lags]
    weights = slope_weights(np.log(used_lags)) / 2

    # If the centred series x is padded with zeros on both sides, its sum of squared increments at lag k is exactly
    # 2 (1 - acf(k)) sum(x^2). So H is a function of those moments, and its standard error follows from theirs.
    padded = np.pad(sample.values - sample.values.mean(), longest)
    _, influence = increment_moments(padded, used_lags, powers=np.array([2.0]), weights=weights[np.newaxis])
    # Here `memory` is the number of periods over which the terms depend on each other.
    std_error, degrees_of_freedom = sum_std_error(influence, memory=longest)

    decay_exponent, memory_std_error = _memory_exponent(sample.values)
    return AutocorrelationEstimate(
        memory=decay_exponent,
        memory_std_error=memory_std_error,
        hurst=float(weights @ np.log(decorrelation)),
        std_error=std_error,
        _degrees_of_freedom=degrees_of_freedom,
        observations=size,
        measured=sample.label,
        autocorrelations=pd.Series(1 - decorrelation, index=pd.Index(used_lags, name="lag")),
    )


def autocorrelation_hurst(values: FloatArray, longest: int | None = None) -> float:
    """Return only the estimate of H up to the `longest` lag or the default, fast enough for many simulated series."""
    longest = longest or _default_longest_lag(len(values))
    decorrelation = 1 - autocorrelations(values, longest)[1:]
    return float(slope_weights(np.log(np.arange(1, longest + 1))) / 2 @ np.log(decorrelation))


def _default_longest_lag(size: int) -> int:
    """Return the cube root of the series' length, rounded up. An exact cube is not pushed up by rounding error."""
    return math.ceil(math.cbrt(size) - 1e-9)


def _memory_exponent(values: FloatArray) -> tuple[float, float]:
    """Return the exponent at which the autocovariance decays at long lags, and its standard error.

    The exponent is minus the slope of the log autocovariance on the log lag, from lag n^(1/4) to n^(1/3) for n values.
    Both results are NaN if an autocovariance is not positive, since it then has no logarithm.
    """
    size = len(values)
    lags = np.arange(math.floor(size**0.25), _default_longest_lag(size) + 1)
    centred = values - values.mean()
    product_sums = lagged_sums(centred, int(lags[-1]))[lags]  # n times the autocovariance at each lag
    if product_sums.min() <= 0:
        return math.nan, math.nan
    weights = -slope_weights(np.log(lags))
    exponent = float(weights @ np.log(product_sums))

    # By the delta method, the exponent's error is the sum of this series. Each product of two observations enters it
    # at their midpoint, times the exponent's derivative with respect to that lag's sum of products.
    influence = np.zeros(size)
    for lag, derivative in zip(lags, weights / product_sums, strict=True):
        at_midpoints = influence[lag // 2 :][: size - lag]  # a view, so adding to it changes `influence`
        at_midpoints += derivative * centred[lag:] * centred[:-lag]
    std_error, _ = sum_std_error(influence, memory=size // _DEPENDENCE_SPANS)
    return exponent, std_error
