"""GJR-GARCH, which sees returns alone.

The package arch has this model, and the tests compare with it. But its `fit` changes the process's warning filters,
and no guard against that is safe on several threads.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.task import Prediction, Task

_WARM_UP = 75  # the recursion starts from a mean over so many returns
# A point is omega, alpha, alpha + gamma (the effect of a fall), and beta, for returns with a variance of 1.
_START = (0.03, 0.03, 0.12, 0.89)
_BOUNDS = ((1e-8, 10.0), (0.0, 1.0), (0.0, 2.0), (0.0, 1.0))


def gjr_garch(task: Task) -> Prediction:
    """It forecasts the variance of returns, which has the nights in it. A regression turns that into the measure's."""
    assert task.returns is not None
    size = np.nanstd(task.returns[: task.known])
    returns = np.where(np.isnan(task.returns), 0, task.returns / size)
    point = fitted_parameters(returns[: task.known])
    next_variances = conditional_variances(point, returns)[1:]

    omega = point[0]
    persistence = _persistence(point)
    powers = persistence ** np.arange(max(task.horizons))
    constants = omega * (np.cumsum(powers) - powers)
    rows = []
    for horizon in task.horizons:
        places = np.array(task.steps(horizon)) - 1
        logs = np.log(constants[places].mean() + powers[places].mean() * next_variances + 1e-12)
        target = task.past_targets(horizon)
        design = np.column_stack([np.ones(len(logs)), logs])
        rows.append(design @ np.linalg.lstsq(design[: len(target)], target)[0])
    return Prediction(np.array(rows))


def fitted_parameters(returns: FloatArray) -> FloatArray:
    """Return the point with the greatest normal likelihood. A search that stops early is scored for it."""

    def cost(point: FloatArray) -> float:
        variances = np.maximum(conditional_variances(point, returns)[:-1], 1e-12)
        return float(np.mean(np.log(variances) + returns**2 / variances))

    stationary = {"type": "ineq", "fun": lambda point: 1 - _persistence(point)}
    return minimize(
        cost, _START, method="SLSQP", bounds=_BOUNDS, constraints=stationary, options={"ftol": 1e-9}
    ).x


def conditional_variances(point: FloatArray, returns: FloatArray) -> FloatArray:
    """Return the variance of each return given those before it, and then that of the next one."""
    omega, after_rise, after_fall, beta = point
    news = omega + np.where(returns < 0, after_fall, after_rise) * returns**2
    first = np.mean(returns[:_WARM_UP] ** 2)
    return lfilter([1.0], [1.0, -beta], np.append(first, news))


def _persistence(point: FloatArray) -> float:
    _, after_rise, after_fall, beta = point
    return float((after_rise + after_fall) / 2 + beta)
