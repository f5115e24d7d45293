"""The heterogeneous autoregressive (HAR) predictors: regressions of later variance on its recent means.

Each horizon has a regression of its own, fitted on the task's known periods. An "origin" is the last period that a
forecast knows, and every predictor returns forecasts of log variance from each origin.

A task has each period's log variance, less any calendar pattern, in `logs`, and the first `known` periods may be
fitted on. `task.past_targets(horizon)` is the log of the variance to be forecast, for each of the first origins whose
target lies within those periods.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.task import Prediction, PredictionTask

# The lengths of the trailing means, which stand for a day, a week and a month: for log variance, and for the rest.
_LOG_SPANS = (1, 5, 20)
_SPANS = (1, 5, 22)

# Explanatory variables by name, each with a value for every origin.
Regressors = dict[str, FloatArray]


def har(task: PredictionTask) -> Prediction:
    """Predict with Corsi's HAR model on log variance."""
    return _predict_on_logs(task, _trailing_means(task.logs, _LOG_SPANS))


def leverage_har(task: PredictionTask) -> Prediction:
    """Predict with Corsi and Reno's model, which adds the negative parts of recent mean returns to HAR on logs."""
    assert task.returns is not None
    mean_returns = _trailing_means(np.nan_to_num(task.returns), _SPANS)
    falls = {f"fall, {name}": np.minimum(mean, 0) for name, mean in mean_returns.items()}
    return _predict_on_logs(task, _trailing_means(task.logs, _LOG_SPANS) | falls)


def fullest_har(task: PredictionTask) -> Prediction:
    """Predict with HAR on logs, with leverage if there are returns, so that it knows as much as "kalman" does."""
    if task.has_enough("returns"):
        return leverage_har(task)
    return har(task)


def level_har(task: PredictionTask) -> Prediction:
    """Predict with Corsi's HAR model on variance itself."""
    return _predict_on_levels(task, _trailing_means(np.exp(task.logs), _SPANS))


def quarticity_har(task: PredictionTask) -> Prediction:
    """Predict with Bollerslev, Patton and Quaedvlieg's HARQ, in which a badly measured period counts for less.

    The square root of realized quarticity is proportional to the error with which a period's variance was measured.
    HARQ adds the latest variance times that error, less its mean, to HAR on variance itself.
    """
    assert task.quarticity is not None
    variance = np.exp(task.logs)
    measurement_errors = np.sqrt(task.quarticity)
    excess_errors = np.nan_to_num(measurement_errors - np.nanmean(measurement_errors[: task.known]))
    regressors = _trailing_means(variance, _SPANS) | {"quarticity": excess_errors * variance}
    return _predict_on_levels(task, regressors)


def _trailing_means(values: FloatArray, spans: tuple[int, ...]) -> Regressors:
    """Return the mean of the last `span` values at each origin, for each span. It is NaN until there are so many."""
    means = {}
    for span in spans:
        mean = np.convolve(values, np.full(span, 1 / span), "valid")
        means[f"last {span}"] = np.append(np.full(span - 1, np.nan), mean)
    return means


def _predict_on_logs(task: PredictionTask, regressors: Regressors) -> Prediction:
    """Predict by regressing each horizon's log variance on the regressors."""
    targets = [task.past_targets(horizon) for horizon in task.horizons]
    log_forecasts, coefficients = _regress(regressors, targets)
    return Prediction(log_forecasts, coefficients=coefficients)


def _predict_on_levels(task: PredictionTask, regressors: Regressors) -> Prediction:
    """Predict by regressing each horizon's variance itself on the regressors, and take the log of the forecasts.

    As HARQ's authors do, a forecast outside the range of the past values is replaced by their mean. That also keeps
    every forecast positive.
    """
    targets = [np.exp(task.past_targets(horizon)) for horizon in task.horizons]
    forecasts, coefficients = _regress(regressors, targets)
    for at_horizon, past in zip(forecasts, targets, strict=True):
        is_out_of_range = (at_horizon < past.min()) | (at_horizon > past.max())
        at_horizon[is_out_of_range] = past.mean()
    return Prediction(np.log(forecasts), coefficients=coefficients)


class _HarRegressions(NamedTuple):
    """The `forecasts` of the regressions, of shape (horizons, origins), and the first horizon's `coefficients`."""

    forecasts: FloatArray
    coefficients: pd.Series


def _regress(regressors: Regressors, targets: list[FloatArray]) -> _HarRegressions:
    """Regress each horizon's targets on a constant and the regressors by least squares, and forecast from every origin.

    `targets` has an array for each horizon. Each starts at the first origin, and ends where its values are not known.
    `regressors` must include "last 1", and may have NaN only at the first origins, whose forecasts are then NaN.
    """
    design = np.column_stack([np.ones(len(regressors["last 1"])), *regressors.values()])
    # The first origins have no trailing means yet.
    first_complete = int(np.isnan(design).any(axis=1).sum())
    solutions = []
    for target in targets:
        rows = design[first_complete : len(target)]
        # Solve the normal equations with every column scaled to a norm of 1, since their sizes differ by many orders.
        gram = rows.T @ rows
        norms = np.sqrt(np.diag(gram)) + 1e-300  # a column of zeros must not divide by zero
        scaled_gram = gram / np.outer(norms, norms)
        scaled_products = rows.T @ target[first_complete:] / norms
        solutions.append(np.linalg.lstsq(scaled_gram, scaled_products)[0] / norms)
    coefficients = pd.Series(solutions[0], ["constant", *regressors])
    return _HarRegressions(np.array(solutions) @ design.T, coefficients)
