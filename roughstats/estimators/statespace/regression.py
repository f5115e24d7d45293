"""Kalman's filter on several columns at once, so that inputs can be fitted by regression.

    x(t + 1) = decays x(t) + loadings shock(t) + drives u(t)
    y(t) = the sum of x(t) + effects u(t) + noise(t)

The filter is linear in the drives and effects. So each input is filtered as a column of its own, and the surprises of
the best combination are a least-squares residual (de Jong, 1991). Once the gain settles, a step costs as little as
there are factors.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled

_SETTLED = 1e-7  # relative change in the surprise's variance


class Columns(NamedTuple):
    """`values` has a row a period. A column counts `observed` times as y, and moves the factors by its `drives`."""

    values: FloatArray
    observed: FloatArray
    drives: FloatArray  # a row a factor


class Filtered(NamedTuple):
    """`states` has each column's factors expected for the next period, if they were kept."""

    surprises: FloatArray  # over their deviation, for noise of variance 1
    log_determinant: float
    states: FloatArray


def filtered(
    decays: FloatArray, loadings: FloatArray, columns: Columns, keep_states: bool = False
) -> Filtered:
    periods = len(columns.values)
    covariance = np.outer(loadings, loadings) / (1 - np.outer(decays, decays))
    gains, variances = np.empty((periods, len(decays))), np.empty(periods)
    settled = _fill_gains(decays, loadings, covariance, gains, variances)
    surprises = np.empty(columns.values.shape)
    states = np.empty((periods if keep_states else 0, *columns.drives.shape))
    _run(
        decays,
        gains[:settled],
        variances[:settled] ** -0.5,
        columns,
        np.zeros(columns.drives.shape),
        surprises,
        states,
    )
    logs = np.log(variances[:settled])
    return Filtered(surprises, float(logs.sum() + (periods - settled) * logs[-1]), states)


@compiled
def _fill_gains(
    decays: FloatArray, loadings: FloatArray, covariance: FloatArray, gains: FloatArray, variances: FloatArray
) -> int:
    """Returns how many periods it took to settle."""
    factors = len(decays)
    for time in range(len(variances)):
        gain, variance = gains[time], 1.0
        for row in range(factors):
            total = 0.0
            for column in range(factors):
                total += covariance[row, column]
            gain[row] = decays[row] * total
            variance += total
        for row in range(factors):
            gain[row] /= variance
        for row in range(factors):
            for column in range(factors):
                kept = decays[row] * decays[column] * covariance[row, column]
                covariance[row, column] = (
                    kept + loadings[row] * loadings[column] - gain[row] * gain[column] * variance
                )
        variances[time] = variance
        if time and abs(variance - variances[time - 1]) < _SETTLED * variance:
            return time + 1
    return len(variances)


@compiled
def _run(
    decays: FloatArray,
    gains: FloatArray,
    precisions: FloatArray,
    columns: Columns,
    state: FloatArray,
    surprises: FloatArray,
    states: FloatArray,
) -> None:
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
            surprises[time, column] = surprise * precisions[step]
        if len(states):
            for factor in range(factors):
                for column in range(width):
                    states[time, factor, column] = state[factor, column]
