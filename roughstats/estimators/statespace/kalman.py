"""Kalman's filter and Durbin and Koopman's smoother, for factors that each decay at their own rate.

    x(t + 1) = decays x(t) + shock(t)
    y(t) = loadings . x(t) + error(t)

A period's shock may be correlated with its error. A step costs the square of the number of factors, and only vectors
are stored, so a million periods fit in memory.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled


class StateSpace(NamedTuple):
    """`signal` weighs the factors into what is to be estimated. The factors start with a mean of zero."""

    decays: FloatArray
    loadings: FloatArray
    signal: FloatArray
    shock_covariance: FloatArray
    shock_with_error: FloatArray
    error_variance: float
    start_covariance: FloatArray


class Moments(NamedTuple):
    """The signal's mean and variance in each period."""

    means: FloatArray
    variances: FloatArray


class _Pass(NamedTuple):
    """What the forward pass leaves, a row for each period. All is given the periods before."""

    surprises: FloatArray
    precisions: FloatArray  # of the surprises; 0 where the observation is missing
    gains: FloatArray
    with_signal: FloatArray  # the factors' covariance with the signal
    means: FloatArray  # of the signal


def filter_and_smooth(model: StateSpace, observations: FloatArray) -> tuple[Moments, Moments]:
    """The signal given the observations so far, and given them all. NaN marks a missing one."""
    periods, factors = len(observations), len(model.decays)
    forward = _Pass(
        surprises=np.zeros(periods),
        precisions=np.zeros(periods),
        gains=np.zeros((periods, factors)),
        with_signal=np.zeros((periods, factors)),
        means=np.zeros(periods),
    )
    _run_forward(model, observations, forward, model.start_covariance.copy(), np.zeros((2, factors)))
    variances = forward.with_signal @ model.signal
    with_observation = forward.with_signal @ model.loadings
    filtered = Moments(
        forward.means + with_observation * forward.precisions * forward.surprises,
        variances - with_observation**2 * forward.precisions,
    )
    smoothed = Moments(forward.means.copy(), variances)
    _run_backward(model, forward, smoothed, np.zeros((factors, factors)), np.zeros((2, factors)))
    return filtered, smoothed


@compiled
def _run_forward(
    model: StateSpace, observations: FloatArray, out: _Pass, covariance: FloatArray, room: FloatArray
) -> None:
    state, with_next = room[0], room[1]
    factors = len(state)
    for time in range(len(observations)):
        expected = 0.0
        variance = model.error_variance
        for row in range(factors):
            with_observation = 0.0
            for column in range(factors):
                with_observation += covariance[row, column] * model.loadings[column]
                out.with_signal[time, row] += covariance[row, column] * model.signal[column]
            with_next[row] = model.decays[row] * with_observation + model.shock_with_error[row]
            variance += model.loadings[row] * with_observation
            expected += model.loadings[row] * state[row]
            out.means[time] += model.signal[row] * state[row]
        if not np.isnan(observations[time]):
            out.surprises[time] = observations[time] - expected
            out.precisions[time] = 1 / variance
        for row in range(factors):
            gain = with_next[row] * out.precisions[time]
            out.gains[time, row] = gain
            state[row] = model.decays[row] * state[row] + gain * out.surprises[time]
            for column in range(row + 1):  # mirrored, since rounding would break the symmetry
                decayed = model.decays[row] * model.decays[column] * covariance[row, column]
                entry = decayed + model.shock_covariance[row, column] - gain * with_next[column]
                covariance[row, column] = entry
                covariance[column, row] = entry


@compiled
def _run_backward(
    model: StateSpace, forward: _Pass, moments: Moments, information: FloatArray, room: FloatArray
) -> None:
    """`score` and `information` are Durbin and Koopman's r and N: what later periods say of the factors."""
    score, along_gain = room[0], room[1]
    decays, loadings = model.decays, model.loadings
    factors = len(score)
    for time in range(len(forward.means) - 1, -1, -1):
        gain, with_signal = forward.gains[time], forward.with_signal[time]
        surprise = forward.precisions[time] * forward.surprises[time]
        precision = forward.precisions[time]
        for row in range(factors):
            total = 0.0
            for column in range(factors):
                total += information[row, column] * gain[column]
            along_gain[row] = decays[row] * total
            precision += gain[row] * total
            surprise -= gain[row] * score[row]
        for row in range(factors):
            score[row] = decays[row] * score[row] + loadings[row] * surprise
            moments.means[time] += with_signal[row] * score[row]
            for column in range(row + 1):
                entry = decays[row] * decays[column] * information[row, column]
                entry -= along_gain[row] * loadings[column] + loadings[row] * along_gain[column]
                entry += precision * loadings[row] * loadings[column]
                information[row, column] = entry
                information[column, row] = entry
                copies = 1 if row == column else 2
                moments.variances[time] -= copies * with_signal[row] * entry * with_signal[column]
