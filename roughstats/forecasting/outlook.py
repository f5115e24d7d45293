"""From one fit of each method to forecasts of variance. Every method gets the same calendar and the same errors.

The errors of log variance are skewed, so the mean and the interval come from a method's own errors over the past.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.estimators.seasonality import find_pattern
from roughstats.forecasting.observations import Observations
from roughstats.forecasting.task import Method, Prediction, Task, ahead

COLUMNS = ["log_variance", "variance", "lower", "upper"]
FEWEST_ERRORS = 20


class Request(NamedTuple):
    horizons: list[int]
    summed: bool
    level: float


class Outlook(NamedTuple):
    """`forecasts` has, by method and horizon, a row for each origin from the last known on, and the `COLUMNS`."""

    forecasts: dict[tuple[str, int], FloatArray]
    predictions: dict[str, Prediction]
    has_pattern: bool


def outlook(
    data: Observations, known: int, dates: pd.Index, methods: Mapping[str, Method], request: Request
) -> Outlook:
    """`dates` are those of `data`, and then as many later ones as there are to be forecast."""
    logs = np.log(data.variance.to_numpy())
    pattern = find_pattern(logs[:known] / 2, dates[:known], however_weak=True)
    calendar = 2 * pattern.at(dates)
    task = Task(
        logs - calendar[: len(logs)], data.returns, data.quarticity, known, request.horizons, request.summed
    )
    predictions = {name: _predicted(name, method, task) for name, method in methods.items()}
    forecasts = {}
    for row, horizon in enumerate(request.horizons):
        effects = ahead(calendar, horizon, request.summed)[: len(logs)]
        actual = ahead(logs[:known], horizon, request.summed)
        for name, method in methods.items():
            centres = predictions[name].logs[row, : len(effects)] + effects
            errors = actual - centres[: len(actual)]
            recentre = request.summed or not method.on_logs
            forecasts[name, horizon] = with_errors(centres[known - 1 :], errors, request.level, recentre)
    return Outlook(forecasts, predictions, bool(pattern.effects))


def with_errors(centres: FloatArray, errors: FloatArray, level: float, recentre: bool) -> FloatArray:
    errors = errors[~np.isnan(errors)]
    ends = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    factors = np.append(np.exp(errors).mean(), np.exp(ends))
    logs = centres + errors.mean() if recentre else centres
    return np.column_stack([logs, np.outer(np.exp(centres), factors)])


def _predicted(name: str, method: Method, task: Task) -> Prediction:
    if method.needs and np.isfinite(getattr(task, method.needs)[: task.known]).sum() < FEWEST_ERRORS:
        raise InputError(
            f"The method {name} has too few {method.needs} in one of the spans that it is fitted on. Supply more, "
            "or cut the variance to their dates."
        )
    return method.predict(task)
