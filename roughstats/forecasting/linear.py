"""Two predictors that weigh past log variance by a rough model's formula."""

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import routine
from roughstats.estimators.classical.qvariation import qvariation_hurst
from roughstats.estimators.sample import prepare
from roughstats.estimators.spectral.whittle import whittle_spectrum
from roughstats.forecasting.task import Prediction, Task

_RFSV_MEMORY = 500
_WHITTLE_MEMORY = 250  # forecasts revert to the mean of this window, and a year follows a drifting level
_WARM_UP = 20


def whittle(task: Task) -> Prediction:
    """The best linear predictor under the fitted spectrum, noise included, with the mean left unknown."""
    spectrum = whittle_spectrum(prepare(task.past, "log_variance", "log", None, False))
    memory = min(task.known - 1, _WHITTLE_MEMORY)
    points = fft.next_fast_len(8 * (memory + max(task.horizons)), real=True)
    # The covariances of the changes in log variance, by the midpoint rule.
    covariances = fft.dct(spectrum.of_steps(np.pi * (np.arange(points) + 0.5) / points))
    sums = np.cumsum(covariances)
    rows = []
    for horizon in task.horizons:
        with_target = (
            np.mean([sums[step : step + memory] for step in task.steps(horizon)], axis=0) - sums[:memory]
        )
        on_changes = solve_toeplitz(covariances[:memory], with_target)
        rows.append(_weighted(task.logs, np.diff(on_changes, prepend=-1, append=0)))
    return Prediction(np.array(rows), routine(f"The Whittle predictor has H = {spectrum.hurst:.3f}."))


def rfsv(task: Task) -> Prediction:
    """Gatheral, Jaisson and Rosenbaum's: weights 1 / ((s + horizon) s^(H + 1/2)) at the middle s of each period."""
    measured = qvariation_hurst(task.past / 2)
    hurst = min(max(measured, 0.01), 0.49)
    reason = "" if hurst == measured else f", for want of a formula at {measured:.3f}"
    ages = np.arange(min(task.known, _RFSV_MEMORY)) + 0.5
    rows = []
    for horizon in task.horizons:
        weights = 1 / (np.add.outer(task.steps(horizon), ages) * ages ** (hurst + 0.5))
        rows.append(_weighted(task.logs, np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0)))
    note = f"The RFSV predictor has H = {hurst:.3f}{reason}."
    return Prediction(np.array(rows), note if reason else routine(note))


def _weighted(logs: FloatArray, weights: FloatArray) -> FloatArray:
    """The first weight is the latest value's. Before the start, the first weeks' mean stands in."""
    padded = np.append(np.full(len(weights) - 1, logs[:_WARM_UP].mean()), logs)
    forecasts = np.convolve(padded, weights, "valid")
    forecasts[:_WARM_UP] = np.nan
    return forecasts
