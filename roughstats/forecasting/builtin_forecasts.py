"""Forecasts of variance from one fit of each built-in method.

A method only predicts log variance with its calendar pattern, such as a weekday effect, taken out. Every method then
gets the same pattern put back, and takes its mean from its own errors over the past. An "origin" is the last period
that a forecast knows.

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
from roughstats.forecasting.exogenous import predict_with_exogenous
from roughstats.forecasting.observations import Observations
from roughstats.forecasting.task import (
    FEWEST_INPUTS,
    BuiltinMethod,
    ForecastRequest,
    Prediction,
    PredictionTask,
    log_targets,
)


class PointForecasts(NamedTuple):
    """One method's forecasts at one horizon, from successive origins.

    `logs` has the expected log variances. The expected variance is the exponential of one, times the `mean_factor`.
    """

    logs: FloatArray
    mean_factor: float


class BuiltinForecasts(NamedTuple):
    """The results of one fit of each method.

    `forecasts` are by the method's name and the horizon. `remarks` are the methods' notes for the user.
    `coefficients` are those of each regression at the first horizon. `exogenous_used` has the names of the outside
    series that got any weight, for each method that was given some. `has_pattern` says whether the variance had a
    calendar pattern.
    """

    forecasts: dict[tuple[str, int], PointForecasts]
    remarks: list[str]
    coefficients: dict[str, pd.Series]
    exogenous_used: dict[str, tuple[str, ...]]
    has_pattern: bool


def builtin_forecasts(
    data: Observations,
    known: int,
    first_origin: int,
    dates: pd.Index,
    methods: Mapping[str, BuiltinMethod],
    request: ForecastRequest,
) -> BuiltinForecasts:
    """Fit each method on the first `known` periods of `data`, and forecast from `first_origin` and each later period.

    `dates` are those of `data`, followed by the later ones that are to be forecast. An origin whose target would lie
    beyond the last of them gets no forecast.
    """
    # Take the calendar pattern out, and predict what is left. The pattern is one of log volatility, half of the logs.
    # It must be statistically significant in the known periods, but `however_weak` keeps it even if it is small.
    logs = np.log(data.variance.to_numpy())
    pattern = find_pattern(logs[:known] / 2, dates[:known], however_weak=True)
    calendar = 2 * pattern.at(dates)
    task = PredictionTask(
        logs=logs - calendar[: len(logs)],
        returns=data.returns,
        quarticity=data.quarticity,
        known=known,
        horizons=request.horizons,
        summed=request.summed,
        exogenous=_adjusted_exogenous(data.exogenous, known),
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
            # log. So the mean past error is added to it.
            bias = np.nanmean(past_errors) if request.summed or not method.on_logs else 0.0
            mean_factor = np.nanmean(np.exp(past_errors - bias))  # Duan's smearing estimate
            forecasts[name, horizon] = PointForecasts(log_forecasts[first_origin:] + bias, float(mean_factor))

    remarks = [each.remark for each in predictions.values() if each.remark]
    coefficients = {}
    exogenous_used = {}
    for name, prediction in predictions.items():
        if prediction.coefficients is not None:
            coefficients[name] = prediction.coefficients
        if prediction.exogenous_used is not None:
            exogenous_used[name] = prediction.exogenous_used
    return BuiltinForecasts(forecasts, remarks, coefficients, exogenous_used, bool(pattern.effects))


def _adjusted_exogenous(exogenous: pd.DataFrame | None, known: int) -> pd.DataFrame | None:
    """Return the logs of the outside series, each less the calendar pattern that it has in the `known` periods."""
    if exogenous is None:
        return None
    adjusted = {}
    for name, values in exogenous.items():
        logs = np.log(values)
        past = logs.iloc[:known].dropna()
        if len(past) >= FEWEST_INPUTS:
            pattern = find_pattern(past.to_numpy(), past.index, however_weak=True)
            logs = logs - pattern.at(logs.index)
        adjusted[name] = logs.to_numpy()
    return pd.DataFrame(adjusted)


def _predict(name: str, method: BuiltinMethod, task: PredictionTask) -> Prediction:
    """Run one method, or raise InputError if the fitted periods have too few of the returns or quarticity it needs."""
    if method.takes_exogenous and task.exogenous is not None:
        return predict_with_exogenous(method.predict, task)
    if method.needs and not task.has_enough(method.needs):
        raise InputError(
            f"The method {name} has too few values of {method.needs} in one of the samples that it is fitted on. "
            "Supply more values, or restrict the variance to the dates that they cover."
        )
    return method.predict(task)
