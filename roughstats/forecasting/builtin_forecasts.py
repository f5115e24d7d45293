"""Forecasts of variance, with intervals, from one fit of each built-in method.

A method only predicts log variance with its calendar pattern, such as a weekday effect, taken out. Every method then
gets the same pattern put back, and takes its mean and its interval from its own errors over the past. An "origin" is
the last period that a forecast knows.

The "target" at a horizon is the variance of the one period so far ahead or, if the request is `summed`, that of all the
periods up to there. `log_targets` turns logs by period into the log of each origin's target, and is shorter than its
input by the horizon. A method's prediction has `logs` of shape (horizons, origins), with every period as an origin.
They are per period, so for a summed target they are logs of a mean.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.seasonality import find_pattern
from roughstats.forecasting.intervals import forecasts_with_intervals
from roughstats.forecasting.observations import Observations
from roughstats.forecasting.task import (
    BuiltinMethod,
    ForecastRequest,
    Prediction,
    PredictionTask,
    log_targets,
)

# A method that needs returns or quarticity must have at least so many of them to be fitted on.
_FEWEST_INPUTS = 20


class BuiltinForecasts(NamedTuple):
    """The forecasts from one fit of each method.

    `forecasts` has an array for each method's name and horizon. It has a row for each origin, from the last fitted
    period on, with the expected log variance, the expected variance, and the interval's two ends. `predictions` has
    each method's raw output, with its remark and coefficients. `has_pattern` says whether a calendar pattern was
    found.
    """

    forecasts: dict[tuple[str, int], FloatArray]
    predictions: dict[str, Prediction]
    has_pattern: bool


def builtin_forecasts(
    data: Observations,
    known: int,
    dates: pd.Index,
    methods: Mapping[str, BuiltinMethod],
    request: ForecastRequest,
) -> BuiltinForecasts:
    """Fit each method on the first `known` periods of `data`, and forecast from the last of those and each later one.

    `dates` are those of `data`, followed by the later ones that are to be forecast. An origin whose target would lie
    beyond the last of them gets no row.
    """
    # Take the calendar pattern out, and predict what is left. The pattern is one of log volatility, half of the logs.
    # It must be statistically significant in the known periods, but `however_weak` keeps it even if it is small.
    logs = np.log(data.variance.to_numpy())
    pattern = find_pattern(logs[:known] / 2, dates[:known], however_weak=True)
    calendar = 2 * pattern.at(dates)
    adjusted_logs = logs - calendar[: len(logs)]
    task = PredictionTask(
        logs=adjusted_logs,
        returns=data.returns,
        quarticity=data.quarticity,
        known=known,
        horizons=request.horizons,
        summed=request.summed,
    )
    predictions = {name: _predict(name, method, task) for name, method in methods.items()}

    # Put the pattern back. For a summed target, this also turns the mean per period into the sum.
    forecasts = {}
    for row, horizon in enumerate(request.horizons):
        calendar_effects = log_targets(calendar, horizon, request.summed)[: len(logs)]
        known_targets = log_targets(logs[:known], horizon, request.summed)
        for name, method in methods.items():
            log_forecasts = predictions[name].logs[row, : len(calendar_effects)] + calendar_effects
            past_errors = known_targets - log_forecasts[: len(known_targets)]
            # The log of a sum, or of a forecast of variance itself (`on_logs` is false), is a biased forecast of the
            # log. So the mean past error is added to the reported log variance.
            recentre = request.summed or not method.on_logs
            forecasts[name, horizon] = forecasts_with_intervals(
                log_forecasts[known - 1 :], past_errors, request.level, recentre
            )
    return BuiltinForecasts(forecasts, predictions, bool(pattern.effects))


def _predict(name: str, method: BuiltinMethod, task: PredictionTask) -> Prediction:
    """Run one method, or raise InputError if the fitted periods have too few of the returns or quarticity it needs."""
    if method.needs:  # "returns" or "quarticity", which names a field of the task
        needed = getattr(task, method.needs)[: task.known]
        if np.isfinite(needed).sum() < _FEWEST_INPUTS:
            raise InputError(
                f"The method {name} has too few {method.needs} in one of the spans that it is fitted on. Supply more, "
                "or cut the variance to their dates."
            )
    return method.predict(task)
