"""What a built-in predictor of log variance is given, and what it gives back.

An "origin" is the last period that a forecast knows. The "target" at a horizon h is the variance of the one period h
ahead of the origin or, if it is `summed`, that of all the h periods up to there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from roughstats._arguments.types import FloatArray

# A method that needs returns or quarticity must have at least so many of them to be fitted on.
FEWEST_INPUTS = 20


class ForecastRequest(NamedTuple):
    """What the user asked for: the `horizons` in rising order, whether targets are `summed`, the intervals' `level`."""

    horizons: list[int]
    summed: bool
    level: float


@dataclass(frozen=True)
class PredictionTask:
    """The job of a predictor: to forecast from every period of `logs`, with parameters fitted on the first `known`.

    Attributes
    ----------
    logs
        Each period's log variance, less its calendar pattern.
    returns, quarticity
        Each period's log return and realized quarticity, with NaN where there is none; or None if not given.
    known
        How many of the first periods may be used to fit parameters. A forecast from a later origin uses the data up
        to that origin, but with the same parameters.
    horizons
        How many periods ahead to forecast.
    summed
        Whether to predict the log of the mean variance over all the periods up to the horizon, rather than the log
        variance of that one period.
    exogenous
        A column for each outside series, with the log of its latest value in each period, less its calendar pattern,
        or NaN; or None if none was given.
    """

    logs: FloatArray
    returns: FloatArray | None
    quarticity: FloatArray | None
    known: int
    horizons: list[int]
    summed: bool
    exogenous: pd.DataFrame | None = None

    @property
    def past(self) -> FloatArray:
        """The log variances on which parameters may be fitted."""
        return self.logs[: self.known]

    def has_enough(self, name: str) -> bool:
        """Return whether the known periods have enough of the "returns" or the "quarticity" to be fitted on."""
        values = getattr(self, name)
        return values is not None and np.isfinite(values[: self.known]).sum() >= FEWEST_INPUTS

    def steps(self, horizon: int) -> range:
        """Return the periods ahead that make up the target at this horizon: all from 1 if summed, or else just one."""
        return range(1 if self.summed else horizon, horizon + 1)

    def past_targets(self, horizon: int) -> FloatArray:
        """Return the log of the target's variance per period, for each origin whose target lies within `past`."""
        return log_targets(self.past, horizon, self.summed) - np.log(len(self.steps(horizon)))


class Prediction(NamedTuple):
    """A predictor's answer to a `PredictionTask`.

    `logs` has the forecasts of log variance per period, of shape (horizons, origins), with NaN where the past is too
    short. `remark` is a note for the user, or "". `coefficients` are those of a regression at the first horizon.
    `exogenous_used` names the outside series that got any weight, and is None if the predictor was given none.
    """

    logs: FloatArray
    remark: str = ""
    coefficients: pd.Series | None = None
    exogenous_used: tuple[str, ...] | None = None


class BuiltinMethod(NamedTuple):
    """One of the package's own forecasting methods.

    `predict` is its predictor. `needs` is "returns", "quarticity" or "exogenous" if it cannot run without that input.
    `on_logs` is true if it aims at the mean of log variance, and false if it aims at the mean of variance itself. If it
    `takes_exogenous`, any outside series correct its forecasts. If it `rests_on_returns`, it is fitted on any returns
    that are given, and its forecasts are biased where the latest ones are missing.
    """

    predict: Callable[[PredictionTask], Prediction]
    needs: str | None = None
    on_logs: bool = True
    takes_exogenous: bool = False
    rests_on_returns: bool = False


def log_targets(logs: FloatArray, horizon: int, summed: bool) -> FloatArray:
    """Return the log of each origin's target, given each period's log variance. The last `horizon` origins have none.

    That is the value `horizon` periods later or, if `summed`, the log of the sum of the next `horizon` variances.
    """
    if not summed:
        return logs[horizon:]
    return np.log(sliding_window_view(np.exp(logs[1:]), horizon).sum(axis=1))
