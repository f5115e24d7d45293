"""The change-of-frequency estimator of Wang, Xiao and Yu (2023).

H = log2(sum of squared second differences at lag 2 / the same at lag 1) / 2. It uses only the shortest lags,
so mean reversion hardly matters, and noise and averaging matter most.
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
from roughstats.estimators.sample import REGULAR_PATTERN, Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChangeOfFrequencyEstimate(MomentEstimate):
    method = "change_of_frequency"
    _mean_squares: pd.Series

    def plot(self, ax: Target = None) -> "Figure":
        return scaling.power_law(self._mean_squares, self.hurst, "mean squared second difference", ax)


def change_of_frequency(sample: Sample) -> ChangeOfFrequencyEstimate:
    squares = {lag: _squared_second_differences(sample.values, lag) for lag in (1, 2, 4, 8)}
    fine, coarse = squares[1], squares[2]
    if min(fine.mean(), coarse.mean()) <= 1e-20 * np.mean(np.square(np.diff(sample.values))):
        raise InputError(REGULAR_PATTERN)
    influence = (coarse / coarse.sum() - fine[1:-1] / fine[1:-1].sum()) / (2 * math.log(2))
    std_error, degrees = sum_std_error(influence, memory=5)
    return ChangeOfFrequencyEstimate(
        hurst=math.log2(coarse.sum() / fine.sum()) / 2,
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=len(sample.values),
        measured=sample.label,
        _mean_squares=pd.Series({lag: each.mean() for lag, each in squares.items()}),
    )


def _squared_second_differences(values: FloatArray, lag: int) -> FloatArray:
    return np.square(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
