"""A predictor of log variance by a Kalman filter on a sum of exponential factors, which returns also drive.

Log variance is a mean, plus eight mean-reverting factors with rates from 0.0005 to 2 a period, plus noise. One shock
drives all the factors. Their loadings approximate a rough kernel with the Hurst exponent H: each is rate^(1/2 - H)
times the standard deviation of that factor's move over one period, and they are scaled to sum to 1.

Let z be a period's return over a recent volatility. Then |z| moves the factors with the same loadings, and z moves
them with those and with a steeper power law. Both also explain a part of their own period's noise.

The filter is linear in the mean and in all these effects, so each is filtered as a column of its own, and the model is
a weighted sum of the columns. H and the size of the shock maximise the likelihood. The columns' weights then come
from a regression on the errors of forecasts 1 to 8 periods ahead, because the likelihood alone would spend them on
explaining each return's own period.

A task has each period's log variance in `logs`, and parameters are fitted on the first `known` of them, its `past`.
`task.steps(horizon)` are the periods ahead that make up the target: the one at the horizon, or all up to it if summed.
"""

import math

import numpy as np
from scipy.optimize import minimize

from roughstats._arguments.types import FloatArray
from roughstats.estimators.leverage.moments import over_recent_volatility
from roughstats.estimators.statespace.kalman import Columns, Filtered, StateSpace, filtered, settling_gains
from roughstats.forecasting.task import Prediction, PredictionTask

# Each factor's rate of mean reversion, the share of it that is left after a period, and the standard deviation of its
# move over a period if a standard Brownian motion drives it.
_RATES = np.geomspace(0.0005, 2.0, 8)
_DECAYS = np.exp(-_RATES)
_STANDARD_DEVIATIONS = np.sqrt(-np.expm1(-2 * _RATES) / (2 * _RATES))
# The second power law, by which z moves the factors, has this much more in its exponent.
_EXTRA_EXPONENT = 0.25
# z is squashed by tanh to stay within this, so that one bad return cannot ruin a month of forecasts.
_LARGEST_Z = 5.0
# The likelihood's parameters are H, and the log of the shock's size over the noise's.
_START = (0.1, 0.0)
_BOUNDS = ((-0.4, 0.9), (-5.0, 5.0))
# The columns' weights minimise the errors of forecasts so many periods ahead.
_FITTED_HORIZONS = (1, 2, 4, 8)
# The filter's first so many periods give no forecast, and are left out of that regression.
_WARM_UP = 20
# The first two of the filter's columns. Those of returns follow, if there are any.
_LOG_VARIANCE = 0
_CONSTANT = 1


def kalman(task: PredictionTask) -> Prediction:
    """Fit the model on the task's known periods, and predict log variance from every period.

    The prediction has the shape (horizons, periods), with NaN in the warm-up. Without returns it also has a note.
    """
    mean = task.past.mean()
    columns = _input_columns(task, mean)
    known_columns = columns[: task.known]
    parameters = _maximise_likelihood(known_columns)

    # `states` has the shape (periods, factors, columns). It holds the factors expected for the next period.
    states = _run_filter(parameters, columns, keep_states=True).states
    weights = _forecasting_weights(states[: task.known], known_columns[:, _LOG_VARIANCE])
    next_factors = states @ weights

    # Beyond the next period the factors only decay. A summed target takes the mean decay over its periods.
    decays_by_horizon = []
    for horizon in task.horizons:
        decays = [_DECAYS ** (step - 1) for step in task.steps(horizon)]
        decays_by_horizon.append(np.mean(decays, axis=0))
    # The factors describe logs - mean + weights[_CONSTANT], apart from the effects of returns.
    fitted_mean = mean - weights[_CONSTANT]
    logs = fitted_mean + np.array(decays_by_horizon) @ next_factors.T
    logs[:, :_WARM_UP] = np.nan

    if task.returns is None:
        return Prediction(
            logs, "No returns were given. Returns usually improve the forecasts of the method kalman."
        )
    return Prediction(logs)


def _input_columns(task: PredictionTask, mean: float) -> FloatArray:
    """Return the columns to filter, with a row for each period.

    The first two are log variance less its `mean`, and a constant. Returns add five: z and |z|, for their effects on
    their own period; and then z, z and |z|, which drive the factors. These are centred, and are 0 for a period with no
    return.
    """
    columns = [task.logs - mean, np.ones(len(task.logs))]
    if task.returns is not None:
        # The recent volatility is the root of an exponentially weighted mean of the earlier variances.
        ratios = over_recent_volatility(task.returns, np.exp(task.logs))
        # z is that ratio in standard deviations, squashed to stay within `_LARGEST_Z`.
        z = _LARGEST_Z * np.tanh(ratios / np.nanstd(ratios[: task.known]) / _LARGEST_Z)
        signed = _centred(z, task.known)
        size = _centred(np.abs(z), task.known)
        columns += [signed, size, signed, signed, size]
    return np.column_stack(columns)


def _centred(values: FloatArray, known: int) -> FloatArray:
    """Return the values less the mean of the first `known`, with 0 in place of NaN."""
    return np.nan_to_num(values - np.nanmean(values[:known]))


def _maximise_likelihood(columns: FloatArray) -> FloatArray:
    """Return the H and the log size of the shock that maximise the normal likelihood of these input columns.

    The columns' weights and the noise's variance have closed forms at each trial, so they are not searched.
    """

    def cost(parameters: FloatArray) -> float:
        """Return -2 times the log likelihood per period, up to a constant."""
        result = _run_filter(parameters, columns)
        gram = result.surprises.T @ result.surprises
        weights = _least_squares_weights(gram)
        sum_of_squares = max(float(weights @ gram @ weights), 1e-300)
        return math.log(sum_of_squares) + result.log_determinant / len(columns)

    return minimize(cost, _START, method="SLSQP", bounds=_BOUNDS, options={"ftol": 1e-5, "eps": 1e-4}).x


def _run_filter(parameters: FloatArray, columns: FloatArray, keep_states: bool = False) -> Filtered:
    """Run each of the `_input_columns` through the Kalman filter. `parameters` are H and the shock's log size.

    The result's `surprises` are the standardised one-step errors, of shape (periods, columns), and `log_determinant`
    is the sum of the logs of their variances. With `keep_states`, its `states` are each column's expected factors. The
    noise has a variance of 1, so the shock's size is relative to it.
    """
    hurst, log_shock_size = parameters
    loadings = _RATES ** (0.5 - hurst) * _STANDARD_DEVIATIONS
    loadings /= loadings.sum()

    # With returns, the last three columns drive the factors. Every other column enters as an observation.
    # `drives` has each column's effect on each factor, and `observed` is 1 for an observation and 0 otherwise.
    column_count = columns.shape[1]
    drives = np.zeros((len(_RATES), column_count))
    has_returns = column_count > 2
    if has_returns:
        drives[:, -3:] = np.column_stack([loadings, loadings * _RATES**_EXTRA_EXPONENT, loadings])
    observed = np.where(drives.any(axis=0), 0.0, 1.0)

    # The gains do not depend on the data, and are computed only until they settle.
    model = StateSpace.of_one_shock(_DECAYS, np.exp(log_shock_size) * loadings)
    return filtered(
        model,
        gains=settling_gains(model, periods=len(columns)),
        columns=Columns(columns, observed, drives),
        keep_states=keep_states,
    )


def _forecasting_weights(states: FloatArray, logs: FloatArray) -> FloatArray:
    """Return the columns' weights that minimise the squared errors of forecasts at the `_FITTED_HORIZONS`.

    `states` has each column's expected factors for the next period, of shape (periods, factors, columns). `logs` is
    the centred log variance. Each horizon counts in inverse proportion to the variance of its errors without returns.
    """
    column_count = states.shape[2]
    gram = np.zeros((column_count, column_count))
    for horizon in _FITTED_HORIZONS:
        # A column's error is its later value less its forecast. Later returns are unknown, so those columns
        # have no later value, and the constant column's is 1.
        errors = -(_DECAYS ** (horizon - 1) @ states[_WARM_UP:-horizon])
        errors[:, _LOG_VARIANCE] += logs[_WARM_UP + horizon :]
        errors[:, _CONSTANT] += 1
        gram += errors.T @ errors / max(errors[:, _LOG_VARIANCE].var(), 1e-300)
    return _least_squares_weights(gram)


def _least_squares_weights(gram: FloatArray) -> FloatArray:
    """Return the weights, with 1 on the first column, that give a sum of columns the least sum of squares.

    `gram` holds the columns' inner products. A tiny ridge keeps the system solvable if columns are collinear.
    """
    others = gram[1:, 1:] + 1e-9 * np.eye(len(gram) - 1)
    return np.append(1.0, -np.linalg.solve(others, gram[1:, 0]))
