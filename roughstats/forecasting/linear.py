"""Two predictors that are weighted means of past log variance, with weights from a rough volatility model.

Each estimates the Hurst exponent H on the task's known periods, and forecasts log variance from every origin. An
"origin" is the last period that a forecast knows.

A task has each period's log variance in `logs`, and its `past` is the first `known` of them. `task.steps(horizon)` are
the periods ahead that make up the target: the one at the horizon, or all up to it if the target is summed. A
`Prediction` has forecasts of shape (horizons, origins) and a note, which is printed only on request if it is `routine`.
"""

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import routine
from roughstats.estimators.classical.qvariation import qvariation_hurst
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.forecasting.task import Prediction, PredictionTask

# How many past periods each predictor weighs. Whittle's forecasts revert to the mean of that window, and a window of a
# year follows a drifting level.
_RFSV_MEMORY = 500
_WHITTLE_MEMORY = 250
# The RFSV formula holds for H between 0 and 1/2, so the estimate is kept within these.
_LOWEST_HURST = 0.01
_HIGHEST_HURST = 0.49
# There is no forecast from the first so many origins.
_WARM_UP = 20


def whittle(task: PredictionTask) -> Prediction:
    """Predict with the best linear predictor under the spectrum that Whittle's estimator fits, noise included.

    The mean is left unknown: the change from the origin to the target is regressed on the latest changes in log
    variance, using the model's covariances. At most `_WHITTLE_MEMORY` changes are used.
    """
    spectrum = whittle_spectrum(
        prepare(task.past, kind="log_variance", transform="log", averaged=None, deseasonalize=False)
    )
    memory = min(task.known - 1, _WHITTLE_MEMORY)

    # Integrate the spectrum by the midpoint rule, for the autocovariances of the changes up to a constant factor.
    # `of_steps` is the spectral density of one-period changes, and there are 8 frequencies for each lag that is needed.
    points = fft.next_fast_len(8 * (memory + max(task.horizons)), real=True)
    frequencies = np.pi * (np.arange(points) + 0.5) / points
    autocovariances = fft.dct(spectrum.of_steps(frequencies))
    cumulative = np.cumsum(autocovariances)

    rows = []
    for horizon in task.horizons:
        # The change to the target is a sum of single changes, so its covariance with each past one is a sum too.
        up_to_target = np.mean([cumulative[step : step + memory] for step in task.steps(horizon)], axis=0)
        covariances_with_target = up_to_target - cumulative[:memory]
        weights_on_changes = solve_toeplitz(autocovariances[:memory], covariances_with_target)
        # The forecast is the latest value plus the weighted changes. Write that as weights on the values themselves.
        weights_on_values = np.diff(weights_on_changes, prepend=-1, append=0)
        rows.append(_weighted_past(task.logs, weights_on_values))
    return Prediction(np.array(rows), routine(f"The method whittle uses H = {spectrum.hurst:.3f}."))


def rfsv(task: PredictionTask) -> Prediction:
    """Predict with Gatheral, Jaisson and Rosenbaum's formula for rough fractional stochastic volatility (RFSV).

    For a forecast h periods ahead, a past period whose middle has the age s gets a weight proportional to
    1 / ((s + h) s^(H + 1/2)). H is estimated from how the moments of changes grow with the lag, by the
    q-variation. If it has to be clipped to the formula's range, the note says so.
    """
    estimated_hurst = qvariation_hurst(task.past / 2)  # half of log variance is log volatility
    hurst = min(max(estimated_hurst, _LOWEST_HURST), _HIGHEST_HURST)
    ages = np.arange(min(task.known, _RFSV_MEMORY)) + 0.5
    rows = []
    for horizon in task.horizons:
        # A summed target has a row of weights for each of its periods, and takes their mean.
        weights = 1 / (np.add.outer(task.steps(horizon), ages) * ages ** (hurst + 0.5))
        normalised = weights / weights.sum(axis=1, keepdims=True)
        rows.append(_weighted_past(task.logs, np.mean(normalised, axis=0)))

    note = f"The method rfsv uses H = {hurst:.3f}"
    if hurst == estimated_hurst:
        return Prediction(np.array(rows), routine(f"{note}."))
    return Prediction(
        np.array(rows),
        f"{note}, because the estimated H of {estimated_hurst:.3f} is outside the range that the method allows.",
    )


def _weighted_past(logs: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted sum of the latest `logs` at each origin. The first weight is that of the origin itself.

    The mean of the warm-up stands in for values before the start. Origins within the warm-up would see later values
    through that mean, so they get NaN.
    """
    padding = np.full(len(weights) - 1, logs[:_WARM_UP].mean())
    forecasts = np.convolve(np.append(padding, logs), weights, "valid")
    forecasts[:_WARM_UP] = np.nan
    return forecasts
