"""What a predictor is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from roughstats._arguments.types import FloatArray


@dataclass(frozen=True)
class Task:
    """Forecast from every period of `logs`, with parameters fitted on the first `known` alone.

    `logs` is log variance less its calendar pattern. The target is its value `horizon` periods on; or, if `summed`,
    the log of the mean variance over those periods. `returns` and `quarticity` have NaN where there is none.
    """

    logs: FloatArray
    returns: FloatArray | None
    quarticity: FloatArray | None
    known: int
    horizons: list[int]
    summed: bool

    @property
    def past(self) -> FloatArray:
        return self.logs[: self.known]

    def steps(self, horizon: int) -> range:
        """The periods ahead that make up a target."""
        return range(1 if self.summed else horizon, horizon + 1)

    def past_targets(self, horizon: int) -> FloatArray:
        """For each origin whose target is known."""
        return ahead(self.past, horizon, self.summed) - np.log(len(self.steps(horizon)))


class Prediction(NamedTuple):
    """`logs` has a row for each horizon and a column for each origin; NaN where the past is too short."""

    logs: FloatArray
    remark: str = ""
    coefficients: pd.Series | None = None


class Method(NamedTuple):
    """`needs` names what it takes besides variance. Unless it is `on_logs`, it aims at variance itself."""

    predict: Callable[[Task], Prediction]
    needs: str | None = None
    on_logs: bool = True


def ahead(logs: FloatArray, horizon: int, summed: bool) -> FloatArray:
    """For each origin that has one: the value `horizon` periods on, or the log of the sum of exp up to there."""
    if not summed:
        return logs[horizon:]
    return np.log(sliding_window_view(np.exp(logs[1:]), horizon).sum(axis=1))
