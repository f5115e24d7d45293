"""The autocorrelation regression of Bennedsen, Lunde and Pakkanen (2022).

log(1 - acf(k)) = b + 2 H log k, for k = 1 to ceil(n^(1/3)).
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._correlation import autocorrelations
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AutocorrelationEstimate(MomentEstimate):
    """`autocorrelations` is indexed by lag."""

    method = "autocorrelation"
    autocorrelations: pd.Series

    def plot(self) -> "Figure":
        return scaling.power_law(1 - self.autocorrelations, self.hurst, "1 - autocorrelation")


def autocorrelation(sample: Sample, *, lags: Lags | None = None) -> AutocorrelationEstimate:
    size = len(sample.values)
    steps = checked_lags(math.ceil(math.cbrt(size) - 1e-9) if lags is None else lags, size)
    longest = int(steps[-1])
    decorrelation = 1 - autocorrelations(sample.values, longest)[steps]
    # With zeros on both sides, the sum of squared increments at lag k is exactly 2 (1 - acf(k)) sum(x^2).
    padded = np.pad(sample.values - sample.values.mean(), longest)
    weights = slope_weights(np.log(steps)) / 2
    _, influence = increment_moments(padded, steps, np.array([2.0]), weights[np.newaxis])
    std_error, degrees = sum_std_error(influence, memory=longest)
    return AutocorrelationEstimate(
        hurst=float(weights @ np.log(decorrelation)),
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=size,
        measured=sample.label,
        autocorrelations=pd.Series(1 - decorrelation, index=pd.Index(steps, name="lag")),
    )
