"""A predictor of realized variance by GJR-GARCH(1, 1), which sees daily returns alone.

With r a return and v its variance, the next variance is omega + a r^2 + beta v. The coefficient a is alpha after a
rise, and alpha + gamma after a fall. Here `parameters` always holds omega, alpha, alpha + gamma and beta, for returns
that are scaled to a variance of 1.

A task's parameters are fitted on its first `known` periods, and every period is an "origin" to forecast from.
`task.steps(horizon)` are the periods ahead whose mean variance is the target: the one at the horizon, or all up to it.
`task.past_targets(horizon)` is the log of that mean, for each of the first origins whose target is known.

The package arch has this model, and the tests compare with it. But its `fit` changes the process's warning filters,
and no guard against that is safe on several threads.
"""

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import LinearConstraint, minimize

from roughstats._arguments.types import FloatArray
from roughstats.forecasting.task import FEWEST_INPUTS, Prediction, PredictionTask

# The recursion starts from the mean of the first so many squared returns.
_WARM_UP = 75
# Where the search for the parameters starts, and each one's bounds.
_START = (0.03, 0.03, 0.12, 0.89)
_BOUNDS = ((1e-8, 10.0), (0.0, 1.0), (0.0, 2.0), (0.0, 1.0))


def gjr_garch(task: PredictionTask) -> Prediction:
    """Fit the model on the task's known returns, and predict log realized variance from every period.

    GARCH forecasts the variance of returns, which includes the nights. So at each horizon, a regression of past log
    realized variance on the log of that forecast puts it on the scale of the realized measure. It leaves out
    the origins that have no return. The prediction has the shape (horizons, origins).
    """
    assert task.returns is not None
    standard_deviation = np.nanstd(task.returns[: task.known])
    returns = _with_short_gaps_closed(task.returns) / standard_deviation
    parameters = fitted_parameters(returns[: task.known])
    next_variances = conditional_variances(parameters, returns)[1:]

    # The variance expected k + 1 periods ahead is constants[k] + powers[k] times the next period's.
    omega = parameters[0]
    powers = _persistence(parameters) ** np.arange(max(task.horizons))
    constants = omega * (np.cumsum(powers) - powers)

    rows = []
    for horizon in task.horizons:
        positions = np.array(task.steps(horizon)) - 1
        expected_variances = constants[positions].mean() + powers[positions].mean() * next_variances
        garch_logs = np.log(expected_variances + 1e-12)
        targets = task.past_targets(horizon)
        design = np.column_stack([np.ones(len(garch_logs)), garch_logs])
        fitted = np.flatnonzero(~np.isnan(returns[: len(targets)]))
        if len(fitted) < FEWEST_INPUTS:  # the returns began too lately for their targets to be known
            fitted = np.arange(len(targets))
        coefficients = np.linalg.lstsq(design[fitted], targets[fitted])[0]
        rows.append(design @ coefficients)
    return Prediction(np.array(rows))


def _with_short_gaps_closed(returns: FloatArray) -> FloatArray:
    """Return the returns with 0 for the first of each run of missing ones, as for a holiday. The rest stay missing.

    One zero hardly lowers the variance, but a run of them would take it to nearly nothing.
    """
    is_missing = np.isnan(returns)
    follows_missing = np.append(False, is_missing[:-1])
    return np.where(is_missing & ~follows_missing, 0, returns)


def fitted_parameters(returns: FloatArray) -> FloatArray:
    """Return the parameters with the greatest normal likelihood for these returns, among stationary models.

    If the search stops early, its last point is used anyway, and the method's scores bear the cost.
    """

    def cost(parameters: FloatArray) -> float:
        """Return -2 times the log likelihood per return, up to a constant."""
        variances = np.maximum(conditional_variances(parameters, returns)[:-1], 1e-12)
        return float(np.nanmean(np.log(variances) + returns**2 / variances))

    stationary = {"type": "ineq", "fun": lambda parameters: 1 - _persistence(parameters)}
    # The bounds are passed as a constraint. Given as bounds, they make older versions of SciPy warn whenever a step
    # crosses one by a rounding error.
    lowest, highest = np.transpose(_BOUNDS)
    within_bounds = LinearConstraint(np.eye(len(lowest)), lowest, highest)
    found = minimize(
        cost, _START, method="SLSQP", constraints=[stationary, within_bounds], options={"ftol": 1e-9}
    )
    return np.clip(found.x, lowest, highest)


def conditional_variances(parameters: FloatArray, returns: FloatArray) -> FloatArray:
    """Return the variance of each return given those before it, and then that of the next one.

    A missing return brings no news, so the variance moves on as it was expected to.
    """
    omega, after_rise, after_fall, beta = parameters
    is_missing = np.isnan(returns)
    news_impacts = omega + np.where(returns < 0, after_fall, after_rise) * np.nan_to_num(returns) ** 2
    carried_shares = np.where(is_missing, _persistence(parameters), beta)
    first_variance = np.mean(returns[~is_missing][:_WARM_UP] ** 2)
    # Each variance is a share of the one before, plus the news. That is a system of equations with two diagonals.
    diagonals = np.array([np.ones(len(returns) + 1), np.append(-carried_shares, 0)])
    return solve_banded((1, 0), diagonals, np.append(first_variance, news_impacts))


def _persistence(parameters: FloatArray) -> float:
    """Return the share of an excess in variance that is expected to remain a period later, if half of returns fall."""
    _, after_rise, after_fall, beta = parameters
    return float((after_rise + after_fall) / 2 + beta)
