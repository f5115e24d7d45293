"""The autocorrelation regression of Bennedsen, Lunde and Pakkanen (2022).

log(1 - acf(k)) = b + 2 H log k, for k = 1 to ceil(n^(1/3)). Memory is a separate matter: acf(k) falls as
k^-memory, which is fitted from lag n^(1/4) to n^(1/3).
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
from roughstats.estimators.sample import Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AutocorrelationEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "autocorrelation".

    Attributes
    ----------
    autocorrelations : Series
        By lag.
    memory : float
        The power at which they decay at long lags. Below 1 is long memory. NaN if one of them is not
        positive.
    memory_std_error : float
        Its standard error.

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
    if math.isnan(fit.memory):
        return "There is no memory parameter, since the autocorrelation does not stay positive."
    return (
        f"Memory, apart from roughness: the autocorrelation falls as the lag to the power -{fit.memory:z.2f} "
        f"(standard error {fit.memory_std_error:.2f}). A power below 1 is long memory, if it lasts beyond these lags."
    )


def autocorrelation(sample: Sample, *, lags: Lags | None = None) -> AutocorrelationEstimate:
    size = len(sample.values)
    steps = checked_lags(_usual_lags(size) if lags is None else lags, size)
    longest = int(steps[-1])
    decorrelation = 1 - autocorrelations(sample.values, longest)[steps]
    # With zeros on both sides, the sum of squared increments at lag k is exactly 2 (1 - acf(k)) sum(x^2).
    padded = np.pad(sample.values - sample.values.mean(), longest)
    weights = slope_weights(np.log(steps)) / 2
    _, influence = increment_moments(padded, steps, np.array([2.0]), weights[np.newaxis])
    std_error, degrees = sum_std_error(influence, memory=longest)
    memory, memory_error = _memory(sample.values)
    return AutocorrelationEstimate(
        memory=memory,
        memory_std_error=memory_error,
        hurst=float(weights @ np.log(decorrelation)),
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=size,
        measured=sample.label,
        autocorrelations=pd.Series(1 - decorrelation, index=pd.Index(steps, name="lag")),
    )


def autocorrelation_hurst(values: FloatArray) -> float:
    """The default estimate alone, for simulated histories by the hundred."""
    longest = _usual_lags(len(values))
    decorrelation = 1 - autocorrelations(values, longest)[1:]
    return float(slope_weights(np.log(np.arange(1, longest + 1))) / 2 @ np.log(decorrelation))


def _usual_lags(size: int) -> int:
    return math.ceil(math.cbrt(size) - 1e-9)


def _memory(values: FloatArray) -> tuple[float, float]:
    size = len(values)
    lags = np.arange(math.floor(size**0.25), _usual_lags(size) + 1)
    centred = values - values.mean()
    sums = lagged_sums(centred, int(lags[-1]))[lags]
    if sums.min() <= 0:
        return math.nan, math.nan
    weights = -slope_weights(np.log(lags))
    influence = np.zeros(size)
    for lag, share in zip(lags, weights / sums, strict=True):
        influence[lag // 2 :][: size - lag] += share * centred[lag:] * centred[:-lag]
    # The terms stay correlated for as long as the series does, which is far beyond these lags.
    return float(weights @ np.log(sums)), sum_std_error(influence, memory=size // 20)[0]
