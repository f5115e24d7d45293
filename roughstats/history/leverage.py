"""What returns say of a model: the statistics that they add, and its rho."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.estimators.leverage.decay import run_weights
from roughstats.estimators.leverage.moments import leverage_by_lag, zumbach_effect
from roughstats.history.days import Days
from roughstats.history.fitting import Fitted
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.simulated import BLOCK, FITTING, by_the_day
from roughstats.models.base import Model
from roughstats.models.parameters import own_fields

_LAGS = 32
_TESTED_LAGS = ((1, 1), (2, 4), (5, 32))
_TRIED_RHO = -0.7
_HISTORIES = 4 * BLOCK


class Rho(NamedTuple):
    """`weights` times a history's leverage by lag is its own estimate. `value` is held to the model's domain."""

    value: float
    std_error: float
    at_bound: bool
    weights: FloatArray

    def estimates(self, days: Days) -> FloatArray:
        return leverages(days) @ self.weights


def observed_days(history: History) -> Days:
    return Days(history.values[np.newaxis], None if history.returns is None else history.returns[np.newaxis])


def leverages(days: Days) -> FloatArray:
    """A row for each history, and a column for each lag."""
    assert days.returns is not None
    return np.array([leverage_by_lag(*each, _LAGS) for each in zip(days.returns, days.variance, strict=True)])


def return_statistics(days: Days) -> pd.DataFrame:
    assert days.returns is not None
    by_lag, found = leverages(days), {}
    for first, last in _TESTED_LAGS:
        name = f"leverage, lag {first}" if first == last else f"leverage, lags {first} to {last}"
        found[name] = by_lag[:, first - 1 : last].mean(axis=1)
    zumbach = [zumbach_effect(*each) for each in zip(days.returns, days.variance, strict=True)]
    return pd.DataFrame(found | {"Zumbach's effect": np.array(zumbach)})


def has_rho(family: type[Model]) -> bool:
    return "rho" in own_fields(family)


def fitted_rho(history: History, fit: Fitted) -> Rho:
    """Variance alone does not depend on rho, and leverage is proportional to it. So one trial value gives the slope."""
    domain = own_fields(type(fit.model))["rho"]
    low, high = max(domain.low, -1), min(domain.high, 1)
    tried = max(_TRIED_RHO, low) if low < 0 else min(-_TRIED_RHO, high)

    def simulated(model: Model, shocks: DayShocks, count: int) -> FloatArray:
        return leverages(by_the_day(history, model._changed({"rho": tried}), shocks, count, FITTING))

    draws, runs = simulated(fit.model, fit.shocks, _HISTORIES), run_weights(_LAGS)
    slope = draws.mean(axis=0) / tried
    weights = runs @ np.linalg.solve(np.cov((draws @ runs).T), slope @ runs)
    weights /= weights @ slope
    estimate = float(leverages(observed_days(history))[0] @ weights)

    # The slope is only as sure as the parameters behind it.
    here = np.mean(simulated(fit.model, fit.shocks, BLOCK) @ weights)
    effects = {
        name: (np.mean(simulated(model, shocks, BLOCK) @ weights) / here - 1) / move
        for name, (model, shocks, move) in fit.nudged.items()
        if model != fit.model
    }
    gradient = np.array(list(effects.values()))
    relative = gradient @ fit.covariance.loc[list(effects), list(effects)].to_numpy(float) @ gradient
    variance = (1 + 1 / _HISTORIES) * np.var(draws @ weights, ddof=1) + estimate**2 * relative
    return Rho(min(max(estimate, low), high), float(np.sqrt(variance)), not low < estimate < high, weights)


def with_rho(fit: Fitted, value: float, std_error: float, status: str) -> Fitted:
    parameters = fit.parameters.copy()
    parameters.loc["rho"] = value, std_error, status
    return replace(fit, model=fit.model._changed({"rho": value}), parameters=parameters)
