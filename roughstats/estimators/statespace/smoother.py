"""Durbin and Koopman's smoother, on the filter of `kalman`. Only vectors are stored, so a million periods fit."""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.estimators.statespace.kalman import Columns, Gains, StateSpace, all_gains, filtered


class Moments(NamedTuple):
    """The signal's mean and variance in each period."""

    means: FloatArray
    variances: FloatArray


def filter_and_smooth(
    model: StateSpace, signal: FloatArray, observations: FloatArray
) -> tuple[Moments, Moments]:
    """Return the signal given the observations so far, and given them all. NaN marks a missing one.

    `signal` weighs the factors into what is to be estimated.
    """
    factors = len(model.decays)
    gains = all_gains(model, ~np.isnan(observations), signal)
    column = Columns(np.nan_to_num(observations)[:, np.newaxis], np.ones(1), np.zeros((factors, 1)))
    forward = filtered(model, gains, column, keep_states=True)

    # Each period's signal as it was expected before, and then after, its own observation.
    means = np.append(0.0, forward.states[:-1, :, 0] @ signal)
    variances = gains.with_signal @ signal
    surprises = forward.surprises[:, 0] * np.sqrt(gains.precisions)  # over their variance
    with_observation = gains.with_signal.sum(axis=1)
    so_far = Moments(means + with_observation * surprises, variances - with_observation**2 * gains.precisions)

    smoothed = Moments(means, variances)
    _run_backward(
        model.decays, gains, surprises, smoothed, np.zeros((factors, factors)), np.zeros((2, factors))
    )
    return so_far, smoothed


@compiled
def _run_backward(
    decays: FloatArray,
    forward: Gains,
    surprises: FloatArray,
    moments: Moments,
    information: FloatArray,
    room: FloatArray,
) -> None:
    """`score` and `information` are Durbin and Koopman's r and N: what later periods say of the factors."""
    score, along_gain = room[0], room[1]
    factors = len(score)
    for time in range(len(surprises) - 1, -1, -1):
        gain, with_signal = forward.gains[time], forward.with_signal[time]
        surprise = surprises[time]
        precision = forward.precisions[time]
        for row in range(factors):
            total = 0.0
            for column in range(factors):
                total += information[row, column] * gain[column]
            along_gain[row] = decays[row] * total
            precision += gain[row] * total
            surprise -= gain[row] * score[row]
        for row in range(factors):
            score[row] = decays[row] * score[row] + surprise
            moments.means[time] += with_signal[row] * score[row]
            for column in range(row + 1):
                entry = decays[row] * decays[column] * information[row, column]
                entry -= along_gain[row] + along_gain[column]
                entry += precision
                information[row, column] = entry
                information[column, row] = entry
                copies = 1 if row == column else 2
                moments.variances[time] -= copies * with_signal[row] * entry * with_signal[column]
