"""The change-of-frequency estimator of the Hurst exponent H, from Wang, Xiao and Yu (2023).

The second difference of a series x at lag k is x[t + 2k] - 2 x[t + k] + x[t], and its variance grows as k^(2H). So

    H = log2(sum of squared second differences at lag 2 / the same sum at lag 1) / 2.

The estimator uses only the shortest lags, so mean reversion hardly matters, and noise and averaging matter most.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import REGULAR_PATTERN, PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PLOTTED_LAGS = (1, 2, 4, 8)  # the estimate itself uses only the first two
# Second differences count as zero if their mean square is below this share of that of the first differences.
_NEGLIGIBLE_SHARE = 1e-20
_DEPENDENCE_SPAN = 5  # a second difference at lag 2 spans five observations


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChangeOfFrequencyEstimate(MomentEstimate):
    """The result of the method "change_of_frequency". `_mean_squares` is the mean squared second difference by lag."""

    method = "change_of_frequency"
    _mean_squares: pd.Series

    def plot(self, ax: Target = None) -> "Figure":
        return scaling.power_law(self._mean_squares, self.hurst, "mean squared second difference", ax)


def change_of_frequency(sample: PreparedSeries) -> ChangeOfFrequencyEstimate:
    """Estimate H from the ratio of squared second differences at lags 2 and 1.

    `sample.values` is the cleaned series, usually log volatility. A straight line or an alternating series has no
    second differences at one of these lags, and is refused.
    """
    squares = {lag: _squared_second_differences(sample.values, lag) for lag in _PLOTTED_LAGS}
    fine = squares[1]
    coarse = squares[2]
    if min(fine.mean(), coarse.mean()) <= _NEGLIGIBLE_SHARE * np.mean(np.square(np.diff(sample.values))):
        raise InputError(REGULAR_PATTERN)

    # By the delta method, the estimate's error is the sum of this series. The squares at lag 1 lose one from each
    # end, so that both lags' terms are centred on the same observations.
    influence = (coarse / coarse.sum() - fine[1:-1] / fine[1:-1].sum()) / (2 * math.log(2))
    # The standard error of that sum allows for terms that depend on each other over `memory` periods.
    std_error, degrees_of_freedom = sum_std_error(influence, memory=_DEPENDENCE_SPAN)
    return ChangeOfFrequencyEstimate(
        hurst=math.log2(coarse.sum() / fine.sum()) / 2,
        std_error=std_error,
        _degrees_of_freedom=degrees_of_freedom,
        observations=len(sample.values),
        measured=sample.label,
        _mean_squares=pd.Series({lag: values.mean() for lag, values in squares.items()}),
    )


def _squared_second_differences(values: FloatArray, lag: int) -> FloatArray:
    return np.square(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
