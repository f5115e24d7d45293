"""A Kalman filter on a lift, which returns push.

Log variance is a mean, plus eight factors with rates from 0.0005 to 2 a period, plus noise. One shock drives the
factors, with the loadings of a rough kernel: rate^(1/2 - H) times each one's deviation over a period. With z the return
over a recent volatility, |z| moves them by the same power law, and z by that and a steeper one. Both also explain
part of their own period's noise. H and the size of the shock maximise the likelihood. The mean and the effects of
returns are then a regression on the errors of forecasts, 1 to 8 periods ahead: the likelihood alone would spend them
on explaining each return's own period.
"""

import math

import numpy as np
from scipy.optimize import minimize

from roughstats._arguments.types import FloatArray
from roughstats.estimators.leverage.moments import over_recent_volatility
from roughstats.estimators.statespace.kalman import Columns, Filtered, StateSpace, filtered, settling_gains
from roughstats.forecasting.task import Prediction, Task

_RATES = np.geomspace(0.0005, 2.0, 8)
_DECAYS = np.exp(-_RATES)
_DEVIATIONS = np.sqrt(-np.expm1(-2 * _RATES) / (2 * _RATES))
_STEEPER = 0.25
_LARGEST_SCORE = 5.0  # z is bent to stay within this, so that one bad return cannot ruin a month of forecasts
_START = (0.1, 0.0)  # H, and the log of the shock's size over the noise's
_BOUNDS = ((-0.4, 0.9), (-5.0, 5.0))
_FITTED_STEPS = (1, 2, 4, 8)
_WARM_UP = 20


def kalman(task: Task) -> Prediction:
    mean = task.past.mean()
    values = _inputs(task, mean)
    past = values[: task.known]

    def cost(point: FloatArray) -> float:
        found = _filtered(point, past)
        gram = found.surprises.T @ found.surprises
        weights = _least_combination(gram)
        return math.log(max(float(weights @ gram @ weights), 1e-300)) + found.log_determinant / task.known

    point = minimize(cost, _START, method="SLSQP", bounds=_BOUNDS, options={"ftol": 1e-5, "eps": 1e-4}).x
    states = _filtered(point, values, keep_states=True).states
    weights = _forecasting_weights(states[: task.known], past[:, 0])
    factors = states @ weights
    reaches = [
        np.mean([_DECAYS ** (step - 1) for step in task.steps(horizon)], axis=0) for horizon in task.horizons
    ]
    logs = mean - weights[1] + np.array(reaches) @ factors.T
    logs[:, :_WARM_UP] = np.nan
    return Prediction(
        logs, "The Kalman predictor has no returns, which would help it." if task.returns is None else ""
    )


def _inputs(task: Task, mean: float) -> FloatArray:
    """Log variance and a constant; then z and |z| as effects; then z twice and |z| as drives."""
    columns = [task.logs - mean, np.ones(len(task.logs))]
    if task.returns is not None:
        ratios = over_recent_volatility(task.returns, np.exp(task.logs))
        signed = _LARGEST_SCORE * np.tanh(ratios / np.nanstd(ratios[: task.known]) / _LARGEST_SCORE)
        signed, size = (
            np.nan_to_num(each - np.nanmean(each[: task.known])) for each in (signed, np.abs(signed))
        )
        columns += [signed, size, signed, signed, size]
    return np.column_stack(columns)


def _filtered(point: FloatArray, values: FloatArray, keep_states: bool = False) -> Filtered:
    hurst, log_size = point
    shape = _RATES ** (0.5 - hurst) * _DEVIATIONS
    shape /= shape.sum()
    width = values.shape[1]
    drives = np.zeros((len(_RATES), width))
    if width > 2:
        drives[:, -3:] = np.column_stack([shape, shape * _RATES**_STEEPER, shape])
    observed = np.where(drives.any(axis=0), 0.0, 1.0)
    model = StateSpace.of_one_shock(_DECAYS, np.exp(log_size) * shape)
    return filtered(model, settling_gains(model, len(values)), Columns(values, observed, drives), keep_states)


def _forecasting_weights(states: FloatArray, logs: FloatArray) -> FloatArray:
    gram = np.zeros((states.shape[2],) * 2)
    for step in _FITTED_STEPS:
        errors = -(_DECAYS ** (step - 1) @ states[_WARM_UP:-step])
        errors[:, 0] += logs[_WARM_UP + step :]
        errors[:, 1] += 1
        gram += errors.T @ errors / max(errors[:, 0].var(), 1e-300)
    return _least_combination(gram)


def _least_combination(gram: FloatArray) -> FloatArray:
    """The columns' weights, 1 on the first, that leave the least sum of squares."""
    others = gram[1:, 1:] + 1e-9 * np.eye(len(gram) - 1)
    return np.append(1.0, -np.linalg.solve(others, gram[1:, 0]))
