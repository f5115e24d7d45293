"""Durbin and Koopman's smoother, for the model and the filter of `kalman`.

In that model each factor decays at its own rate, and the observation is the factors' sum plus an error. The "signal"
is the weighted sum of the factors that is to be estimated. A "surprise" is an observation less its prediction from the
periods before. Only vectors are stored for each period, and no matrices, so a million periods fit in memory.

The filter's `Gains` have a row for each period, given the periods before it. `gains` says how far a surprise of 1 moves
each factor's next prediction. `precisions` is 1 over the surprise's variance, or 0 if the observation is missing.
`with_signal` is each factor's covariance with the signal.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.estimators.statespace.kalman import Columns, Gains, StateSpace, all_gains, filtered


class SignalMoments(NamedTuple):
    """The signal's conditional mean and variance in each period."""

    means: FloatArray
    variances: FloatArray


def filter_and_smooth(
    model: StateSpace, signal_weights: FloatArray, observations: FloatArray
) -> tuple[SignalMoments, SignalMoments]:
    """Return the signal's filtered moments, given the observations so far, and its smoothed ones, given them all.

    `signal_weights` has each factor's weight in the signal. `observations` has a value for each period, or NaN if it
    is missing.
    """
    # Run the filter forward, on one column that is observed as it is and drives no factor. A missing value becomes 0,
    # which has no effect, since its gain and its precision are 0.
    factors = len(model.decays)
    gains = all_gains(model, ~np.isnan(observations), signal_weights)
    column = Columns(
        np.nan_to_num(observations)[:, np.newaxis], observed=np.ones(1), drives=np.zeros((factors, 1))
    )
    filter_output = filtered(model, gains, column, keep_states=True)

    # Each period's signal, as predicted from the periods before it. The states are by period, factor and column, and
    # each is the prediction for the next period. The first period's prediction is 0.
    predicted_means = np.append(0.0, filter_output.states[:-1, :, 0] @ signal_weights)
    predicted_variances = gains.with_signal @ signal_weights

    # Update that with the period's own observation. The filter's surprises are over their standard deviation, and
    # the scaled ones over their variance.
    scaled_surprises = filter_output.surprises[:, 0] * np.sqrt(gains.precisions)
    covariance_with_observation = gains.with_signal.sum(axis=1)
    filtered_moments = SignalMoments(
        predicted_means + covariance_with_observation * scaled_surprises,
        predicted_variances - covariance_with_observation**2 * gains.precisions,
    )

    # The backward pass turns the predicted moments into the smoothed ones, in place.
    smoothed_moments = SignalMoments(predicted_means, predicted_variances)
    information = np.zeros((factors, factors))
    scratch = np.zeros((2, factors))
    _run_backward(model.decays, gains, scaled_surprises, smoothed_moments, information, scratch)
    return filtered_moments, smoothed_moments


@compiled
def _run_backward(
    decays: FloatArray,
    forward: Gains,
    scaled_surprises: FloatArray,
    moments: SignalMoments,
    information: FloatArray,
    scratch: FloatArray,
) -> None:
    """Run the smoother from the last period to the first, and turn predicted `moments` into smoothed ones in place.

    `decays` has each factor's multiplier from one period to the next. `forward` has the filter's gains, precisions and
    covariances for every period, and `scaled_surprises` has each period's surprise over its variance.

    `information`, of the shape (factors, factors), and `scratch`, of the shape (2, factors), must hold zeros, and are
    overwritten. `score` and `information` are Durbin and Koopman's r and N. They sum up what this period and the later
    ones say about the factors.
    """
    score = scratch[0]
    decayed_information_gain = scratch[1]  # decays x (N K), where K is the period's gain
    factors = len(score)
    for time in range(len(scaled_surprises) - 1, -1, -1):
        gain = forward.gains[time]
        with_signal = forward.with_signal[time]

        # Find the smoothing error u = surprise / variance - K'r, and its variance D = precision + K'NK.
        smoothing_error = scaled_surprises[time]
        smoothing_variance = forward.precisions[time]
        for row in range(factors):
            information_gain = 0.0
            for column in range(factors):
                information_gain += information[row, column] * gain[column]
            decayed_information_gain[row] = decays[row] * information_gain
            smoothing_variance += gain[row] * information_gain
            smoothing_error -= gain[row] * score[row]

        # Step r and N back by a period. With c the factors' covariance with the signal, the signal's mean then rises
        # by c'r, and its variance falls by c'Nc.
        for row in range(factors):
            score[row] = decays[row] * score[row] + smoothing_error
            moments.means[time] += with_signal[row] * score[row]
            for column in range(row + 1):
                entry = decays[row] * decays[column] * information[row, column]
                entry -= decayed_information_gain[row] + decayed_information_gain[column]
                entry += smoothing_variance
                information[row, column] = entry
                information[column, row] = entry
                # An entry off the diagonal stands for its mirror image too.
                copies = 1 if row == column else 2
                moments.variances[time] -= copies * with_signal[row] * entry * with_signal[column]
