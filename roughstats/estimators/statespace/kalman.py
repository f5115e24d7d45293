"""Kalman's filter, for factors that each decay at their own rate.

    x(t + 1) = decays x(t) + shock(t) + drives u(t)
    y(t) = the sum of x(t) + effects u(t) + error(t)

A period's shock may be correlated with its error. The gains do not depend on the data, so they are found first. Once
they settle, a step costs as little as there are factors.

The filter is linear in the drives and effects. So each input u is filtered as a column of its own, and the surprises of
the best combination are a least-squares residual (de Jong, 1991).
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._runtime.compiled import compiled

_SETTLED = 1e-7  # relative change in the surprise's variance


class StateSpace(NamedTuple):
    """The factors start with a mean of zero."""

    decays: FloatArray
    shock_covariance: FloatArray
    shock_with_error: FloatArray
    error_variance: float
    start_covariance: FloatArray

    @classmethod
    def of_one_shock(cls, decays: FloatArray, loadings: FloatArray) -> "StateSpace":
        """Return stationary factors that one standard shock drives, with an independent error of variance 1."""
        shocks = np.outer(loadings, loadings)
        return cls(decays, shocks, np.zeros(len(decays)), 1.0, shocks / (1 - np.outer(decays, decays)))


class Gains(NamedTuple):
    """A row for each period until they settle, after which the last holds. All is given the periods before."""

    gains: FloatArray
    precisions: FloatArray  # of the surprises; 0 where the observation is missing
    with_signal: FloatArray  # the factors' covariance with a weighted sum of them, if one was asked for


class Columns(NamedTuple):
    """`values` has a row a period. A column counts `observed` times as y, and moves the factors by its `drives`."""

    values: FloatArray
    observed: FloatArray
    drives: FloatArray  # a row a factor


class Filtered(NamedTuple):
    """`states` has each column's factors expected for the next period, if they were kept."""

    surprises: FloatArray  # over their standard deviation
    log_determinant: float
    states: FloatArray


def settling_gains(model: StateSpace, periods: int) -> Gains:
    """Return the gains for so many periods with no missing observation, until they settle."""
    return _gains(model, np.ones(periods, dtype=bool), np.empty(0), _SETTLED)


def all_gains(model: StateSpace, is_seen: BoolArray, signal: FloatArray) -> Gains:
    """Return every period's gains, and the factors' covariance with their sum under the weights `signal`."""
    return _gains(model, is_seen, signal, 0.0)


def filtered(model: StateSpace, gains: Gains, columns: Columns, keep_states: bool = False) -> Filtered:
    """Run each column through the filter."""
    periods = len(columns.values)
    surprises = np.empty(columns.values.shape)
    states = np.empty((periods if keep_states else 0, *columns.drives.shape))
    first_state = np.zeros(columns.drives.shape)
    _run(model.decays, gains.gains, np.sqrt(gains.precisions), columns, first_state, surprises, states)
    logs = -np.log(gains.precisions[gains.precisions > 0])
    after_settling = (periods - len(gains.precisions)) * logs[-1]
    return Filtered(surprises, float(logs.sum() + after_settling), states)


def _gains(model: StateSpace, is_seen: BoolArray, signal: FloatArray, tolerance: float) -> Gains:
    periods = len(is_seen)
    factors = len(model.decays)
    found = Gains(np.empty((periods, factors)), np.empty(periods), np.zeros((periods, len(signal))))
    settled = _fill_gains(
        model, is_seen, signal, tolerance, model.start_covariance.copy(), np.empty(factors), found
    )
    return Gains(*(each[:settled] for each in found))


@compiled
def _fill_gains(
    model: StateSpace,
    is_seen: BoolArray,
    signal: FloatArray,
    tolerance: float,
    covariance: FloatArray,
    with_next: FloatArray,
    out: Gains,
) -> int:
    """Fill `out`, and return how many periods it took to settle. `covariance` changes, and `with_next` is scratch."""
    factors = len(model.decays)
    last_variance = 0.0
    for time in range(len(is_seen)):
        variance = model.error_variance
        for row in range(factors):
            with_observation = 0.0
            for column in range(factors):
                with_observation += covariance[row, column]
            for column in range(len(signal)):
                out.with_signal[time, row] += covariance[row, column] * signal[column]
            with_next[row] = model.decays[row] * with_observation + model.shock_with_error[row]
            variance += with_observation
        precision = 1 / variance if is_seen[time] else 0.0
        out.precisions[time] = precision

        for row in range(factors):
            gain = with_next[row] * precision
            out.gains[time, row] = gain
            for column in range(row + 1):  # mirrored, since rounding would break the symmetry
                decayed = model.decays[row] * model.decays[column] * covariance[row, column]
                entry = decayed + model.shock_covariance[row, column] - gain * with_next[column]
                covariance[row, column] = entry
                covariance[column, row] = entry
        if abs(variance - last_variance) < tolerance * variance:
            return time + 1
        last_variance = variance
    return len(is_seen)


@compiled
def _run(
    decays: FloatArray,
    gains: FloatArray,
    scales: FloatArray,
    columns: Columns,
    state: FloatArray,
    surprises: FloatArray,
    states: FloatArray,
) -> None:
    """Fill the `surprises`, times their `scales`, and any `states`. `state` has the shape (factors, columns)."""
    values, observed, drives = columns
    factors, width = state.shape
    for time in range(len(values)):
        step = min(time, len(gains) - 1)
        for column in range(width):
            value = values[time, column]
            surprise = observed[column] * value
            for factor in range(factors):
                surprise -= state[factor, column]
            for factor in range(factors):
                moved = gains[step, factor] * surprise + drives[factor, column] * value
                state[factor, column] = decays[factor] * state[factor, column] + moved
            surprises[time, column] = surprise * scales[step]
        if len(states):
            for factor in range(factors):
                for column in range(width):
                    states[time, factor, column] = state[factor, column]
