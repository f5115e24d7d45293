"""The Kalman filter, for a vector of factors x that each decay at their own rate, and one observation y a period.

    x(t + 1) = decays x(t) + shock(t) + drives u(t)
    y(t) = the sum of x(t) + effects u(t) + error(t)

The u are known inputs, such as returns. A period's shock may be correlated with its error. A "surprise" (or innovation)
is an observation less its prediction from the periods before, and the gain is how far it moves each factor.

The gains do not depend on the data, so they are computed first. Once they have settled to a steady state, the cost of
a step is only proportional to the number of factors.

The filter is linear in the drives and the effects. So y and each input u are filtered as separate columns, and the
surprises under the best coefficients are the residual of a regression among those columns (de Jong, 1991).
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._runtime.compiled import compiled

# The gains have settled once the surprise's variance changes by less than this share in a period.
_SETTLED = 1e-7


class StateSpace(NamedTuple):
    """The model, without its inputs.

    `decays` has each factor's multiplier from one period to the next. `shock_covariance` is the covariance matrix of
    the factors' shocks, and `shock_with_error` each shock's covariance with the same period's observation error, whose
    variance is `error_variance`. The factors start with a mean of zero and the matrix `start_covariance`.
    """

    decays: FloatArray
    shock_covariance: FloatArray
    shock_with_error: FloatArray
    error_variance: float
    start_covariance: FloatArray

    @classmethod
    def of_one_shock(cls, decays: FloatArray, loadings: FloatArray) -> "StateSpace":
        """Return stationary factors that one standard shock drives, with an independent error of variance 1.

        `loadings` says how far that shock moves each factor. The `decays` must be below 1 in size.
        """
        shock_covariance = np.outer(loadings, loadings)
        return cls(
            decays=decays,
            shock_covariance=shock_covariance,
            shock_with_error=np.zeros(len(decays)),
            error_variance=1.0,
            start_covariance=shock_covariance / (1 - np.outer(decays, decays)),
        )


class Gains(NamedTuple):
    """The part of the filter that does not depend on the data.

    Each array has a row for each period until the gains settle, and the last row holds from then on. Variances and
    covariances are conditional on the periods before.
    """

    gains: FloatArray  # how far a surprise of 1 moves each factor's prediction for the next period
    precisions: FloatArray  # 1 over the surprise's variance, or 0 where the observation is missing
    # Each factor's covariance with a weighted sum of the factors, the "signal", if one was asked for.
    with_signal: FloatArray


class Columns(NamedTuple):
    """The series that are filtered side by side: the observations, and any inputs.

    `values` has the shape (periods, columns). Each column's value, times its entry of `observed`, is treated as that
    period's observation. The value also moves the factors by that column of `drives`, which has the shape
    (factors, columns). So y and an input with a direct effect have `observed` 1 and no drives, and an input that drives
    the factors has `observed` 0.
    """

    values: FloatArray
    observed: FloatArray
    drives: FloatArray


class Filtered(NamedTuple):
    """The filter's output.

    `surprises` has the shape (periods, columns), and each is divided by its standard deviation. `log_determinant` is
    the sum of the logs of their variances, which a Gaussian likelihood needs. `states` has the shape
    (periods, factors, columns), with the factors as predicted for the next period. It is empty unless it was asked for.
    """

    surprises: FloatArray
    log_determinant: float
    states: FloatArray


def settling_gains(model: StateSpace, periods: int) -> Gains:
    """Return the gains for this many periods with no missing observation, stopping early once they have settled."""
    return _gains(model, np.ones(periods, dtype=bool), signal_weights=np.empty(0), tolerance=_SETTLED)


def all_gains(model: StateSpace, is_observed: BoolArray, signal_weights: FloatArray) -> Gains:
    """Return every period's gains, and each factor's covariance with the factors' sum under `signal_weights`.

    `is_observed` is false for the periods whose observation is missing.
    """
    return _gains(model, is_observed, signal_weights, tolerance=0.0)


def filtered(model: StateSpace, gains: Gains, columns: Columns, keep_states: bool = False) -> Filtered:
    """Run each column through the filter with these `gains`, and return its standardised surprises.

    With `keep_states`, the result also has the factors that each period predicts for the next. The values must all be
    finite. Missing periods are marked in the `gains`, and their standardised surprises are 0.
    """
    periods = len(columns.values)
    surprises = np.empty(columns.values.shape)
    states = np.empty((periods if keep_states else 0, *columns.drives.shape))
    first_state = np.zeros(columns.drives.shape)
    scales = np.sqrt(gains.precisions)
    _run_filter(model.decays, gains.gains, scales, columns, first_state, surprises, states)

    # Missing periods add nothing to the log determinant. Those after the gains have settled repeat the last variance.
    log_variances = -np.log(gains.precisions[gains.precisions > 0])
    after_settling = (periods - len(gains.precisions)) * log_variances[-1]
    return Filtered(surprises, float(log_variances.sum() + after_settling), states)


def _gains(model: StateSpace, is_observed: BoolArray, signal_weights: FloatArray, tolerance: float) -> Gains:
    """Return the gains of each period, until the surprise's variance changes by less than the share `tolerance`.

    A `tolerance` of 0 gives every period. `is_observed` is false where the observation is missing. `signal_weights`
    defines the weighted sum of factors whose covariances are recorded, and is empty if they are not needed.
    """
    periods = len(is_observed)
    factors = len(model.decays)
    out = Gains(np.empty((periods, factors)), np.empty(periods), np.zeros((periods, len(signal_weights))))
    covariance = model.start_covariance.copy()
    filled = _fill_gains(model, is_observed, signal_weights, tolerance, covariance, np.empty(factors), out)
    return Gains(out.gains[:filled], out.precisions[:filled], out.with_signal[:filled])


@compiled
def _fill_gains(
    model: StateSpace,
    is_observed: BoolArray,
    signal_weights: FloatArray,
    tolerance: float,
    covariance: FloatArray,
    next_with_observation: FloatArray,
    out: Gains,
) -> int:
    """Run the filter's covariance recursion, write each period's row of `out`, and return how many rows were written.

    It stops early once the surprise's variance changes by less than the share `tolerance`. `is_observed` has an entry
    for each period, and `signal_weights` has one for each factor, or none. `out.with_signal` must hold zeros.

    `covariance` starts as the factors' covariance matrix in the first period, and is overwritten with each later
    period's, given the periods before it. `next_with_observation` is scratch space with an entry for each factor.
    """
    factors = len(model.decays)
    last_variance = 0.0
    for time in range(len(is_observed)):
        # Find the surprise's variance, and the covariance of the next period's factors with this observation.
        variance = model.error_variance
        for row in range(factors):
            with_observation = 0.0
            for column in range(factors):
                with_observation += covariance[row, column]
            for column in range(len(signal_weights)):
                out.with_signal[time, row] += covariance[row, column] * signal_weights[column]
            next_with_observation[row] = model.decays[row] * with_observation + model.shock_with_error[row]
            variance += with_observation
        precision = 1 / variance if is_observed[time] else 0.0
        out.precisions[time] = precision

        # Step the covariance forward. One triangle is computed and mirrored, since rounding would break the symmetry.
        for row in range(factors):
            gain = next_with_observation[row] * precision
            out.gains[time, row] = gain
            for column in range(row + 1):
                decayed = model.decays[row] * model.decays[column] * covariance[row, column]
                entry = decayed + model.shock_covariance[row, column] - gain * next_with_observation[column]
                covariance[row, column] = entry
                covariance[column, row] = entry

        if abs(variance - last_variance) < tolerance * variance:
            return time + 1
        last_variance = variance
    return len(is_observed)


@compiled
def _run_filter(
    decays: FloatArray,
    gains: FloatArray,
    scales: FloatArray,
    columns: Columns,
    state: FloatArray,
    surprises: FloatArray,
    states: FloatArray,
) -> None:
    """Run the filter forward over every column, and write each period's standardised surprises and predicted factors.

    `decays` has an entry for each factor. `gains` has the shape (rows, factors), and `scales` has 1 over the surprise's
    standard deviation for each of those rows. There is a row for each period until the gains settle, and the last row
    serves for all later periods.

    Three arrays are written. `state`, of the shape (factors, columns), starts as the first period's prediction and is
    updated in place. `surprises` has the shape (periods, columns). `states` has the shape (periods, factors, columns),
    and receives `state` after each period, unless it is empty.
    """
    values, observed, drives = columns
    factors, width = state.shape
    for time in range(len(values)):
        row = min(time, len(gains) - 1)
        for column in range(width):
            value = values[time, column]
            surprise = observed[column] * value
            for factor in range(factors):
                surprise -= state[factor, column]
            for factor in range(factors):
                moved = gains[row, factor] * surprise + drives[factor, column] * value
                state[factor, column] = decays[factor] * state[factor, column] + moved
            surprises[time, column] = surprise * scales[row]
        if len(states):
            for factor in range(factors):
                for column in range(width):
                    states[time, factor, column] = state[factor, column]
