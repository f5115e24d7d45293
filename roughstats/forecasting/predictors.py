"""Three linear predictors of log variance. Each is fitted on a history and sees nothing else."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import solve_toeplitz, toeplitz
from statsmodels.regression.linear_model import OLS

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.estimators.classical.qvariation import QVariationEstimate
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.seasonality import Pattern, find_pattern
from roughstats.estimators.spectral.result import WhittleEstimate, spectrum_of

FEWEST_OBSERVATIONS = 100
_RFSV_MEMORY = 500
_WHITTLE_MEMORY = 250  # forecasts revert to the mean of this window, and a year follows a drifting level
_HAR_SPANS = (1, 5, 20)


class Filter(NamedTuple):
    """The forecast is intercept + weights @ (the latest value, the one before, ...)."""

    intercept: float
    weights: FloatArray
    error_variance: float


@dataclass(frozen=True)
class Predictor:
    filters: dict[int, Filter]
    notes: tuple[str, ...] = ()
    pattern: Pattern = Pattern()  # noqa: RUF009 (frozen)

    def predict(self, logs: pd.Series, origins: IntArray, horizon: int, targets: pd.Index) -> FloatArray:
        """From each origin, a place in `logs`, the log variance at its target, `horizon` periods on."""
        intercept, weights, _ = self.filters[horizon]
        adjusted = logs.to_numpy() - 2 * self.pattern.at(logs.index)
        pasts = sliding_window_view(adjusted, len(weights))[origins - len(weights) + 1]
        return intercept + (pasts * weights[::-1]).sum(axis=1) + 2 * self.pattern.at(targets)


def whittle(logs: pd.Series, horizons: list[int]) -> Predictor:
    """The best linear predictor under the fitted spectrum, noise included, with the mean left unknown."""
    pattern = find_pattern(logs.to_numpy() / 2, logs.index, however_weak=True)
    adjusted = logs.to_numpy() - 2 * pattern.at(logs.index)
    fit = cast(WhittleEstimate, quiet_estimate(adjusted, kind="log_variance")[0])
    memory = min(len(logs) - 1, _WHITTLE_MEMORY)
    points = fft.next_fast_len(8 * (memory + max(horizons)), real=True)
    # The covariances of the changes in log variance, by the midpoint rule.
    covariances = (
        4 * np.pi / points * fft.dct(spectrum_of(fit).of_steps(np.pi * (np.arange(points) + 0.5) / points))
    )
    sums = np.cumsum(covariances)
    with_target = np.column_stack([sums[horizon : horizon + memory] - sums[:memory] for horizon in horizons])
    on_changes = solve_toeplitz(covariances[:memory], with_target)
    filters = {}
    for horizon, weights, cross in zip(horizons, on_changes.T, with_target.T, strict=True):
        variance = toeplitz(covariances[:horizon]).sum() - weights @ cross
        filters[horizon] = Filter(0.0, np.diff(weights, prepend=-1, append=0), float(variance))
    remark = f"The Whittle predictor has H = {fit.hurst:.3f}" + (
        ", and a calendar pattern." if pattern.effects else "."
    )
    return Predictor(filters, (remark,), pattern)


def rfsv(logs: pd.Series, horizons: list[int]) -> Predictor:
    """Gatheral, Jaisson and Rosenbaum's: weights 1 / ((s + horizon) s^(H + 1/2)) at the middle s of each period."""
    fit = cast(QVariationEstimate, quiet_estimate(logs.to_numpy(), "qvariation", "log_variance")[0])
    hurst = min(max(fit.hurst, 0.01), 0.49)
    remark = f"The RFSV predictor has H = {hurst:.3f}" + (
        "." if hurst == fit.hurst else f", for want of a formula at {fit.hurst:.3f}."
    )
    constant = math.gamma(1.5 - hurst) / (math.gamma(hurst + 0.5) * math.gamma(2 - 2 * hurst))
    ages, filters = np.arange(min(len(logs), _RFSV_MEMORY)) + 0.5, {}
    for horizon in horizons:
        weights = 1 / ((ages + horizon) * ages ** (hurst + 0.5))
        filters[horizon] = Filter(
            0.0, weights / weights.sum(), 4 * constant * fit.vol_of_vol**2 * horizon ** (2 * hurst)
        )
    return Predictor(filters, (remark,))


def har(logs: pd.Series, horizons: list[int]) -> Predictor:
    """Corsi's regression on the means of the last 1, 5 and 20 periods, on logs, for each horizon directly."""
    values, longest = logs.to_numpy(), max(_HAR_SPANS)
    means = np.array([(np.arange(longest) < span) / span for span in _HAR_SPANS])
    features = sliding_window_view(values, longest)[:, ::-1] @ means.T
    design, filters = np.column_stack([np.ones(len(features)), features]), {}
    for horizon in horizons:
        fit = OLS(values[longest - 1 + horizon :], design[:-horizon], hasconst=True).fit()
        filters[horizon] = Filter(float(fit.params[0]), fit.params[1:] @ means, float(fit.scale))
    return Predictor(filters)


PREDICTORS: dict[str, Callable[[pd.Series, list[int]], Predictor]] = {
    "whittle": whittle,
    "rfsv": rfsv,
    "har": har,
}
