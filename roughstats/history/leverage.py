"""What daily returns add to a history: statistics for testing a model, and an estimate of its rho.

rho is the correlation between the shocks to the price and to volatility. It shows in the leverage at each lag k: the
mean product of a day's standardised return and the change in log variance from the day before it to k days after it.

`Days` holds daily variances and returns, with a row for each history. A `fit` has a `model`, its day `shocks` (random
factors on each day's measured variance), and the `covariance` of its free parameters by name. For each of those, its
`bumps` have the model and the shocks after a finite-difference step of a known `size`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.estimators.leverage.decay import run_weights
from roughstats.estimators.leverage.moments import leverage_by_lag, zumbach_effect
from roughstats.history.days import Days
from roughstats.history.fitting import FittedToHistory
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.simulated import BLOCK_SIZE, FITTING, simulate_by_day
from roughstats.models.base import Model
from roughstats.models.parameters import own_fields

# Leverage is measured at every lag from 1 day to this many.
_LONGEST_LAG = 32
# A comparison tests the mean leverage over each of these ranges of lags, both ends included.
_TESTED_LAGS = ((1, 1), (2, 4), (5, 32))
# The value of rho at which a model's leverage is simulated, and the number of histories for that.
_TRIAL_RHO = -0.7
_HISTORIES = 4 * BLOCK_SIZE


class RhoEstimate(NamedTuple):
    """An estimate of rho from a history's leverage.

    `value` is clipped to the model's domain, and `at_bound` says whether it lies on an end of that. `weights` has an
    entry for each lag: their product with any history's leverages is that history's estimate, before clipping.
    """

    value: float
    std_error: float
    at_bound: bool
    weights: FloatArray

    def estimates(self, days: Days) -> FloatArray:
        """Return the estimate of rho that each of these histories would give, before clipping."""
        return leverages(days) @ self.weights


def leverages(days: Days) -> FloatArray:
    """Return the leverage of histories with returns, with a row for each history and a column for each lag."""
    assert days.returns is not None
    histories = zip(days.returns, days.variance, strict=True)
    return np.array([leverage_by_lag(returns, variance, _LONGEST_LAG) for returns, variance in histories])


def return_statistics(days: Days) -> pd.DataFrame:
    """Return the statistics that need returns, with a row for each history.

    They are the mean leverage over each range of `_TESTED_LAGS`, and Zumbach's effect: how much better past squared
    returns predict variance than past variance predicts squared returns.
    """
    assert days.returns is not None
    by_lag = leverages(days)
    columns = {}
    for first, last in _TESTED_LAGS:
        name = f"leverage, lag {first}" if first == last else f"leverage, lags {first} to {last}"
        columns[name] = by_lag[:, first - 1 : last].mean(axis=1)
    histories = zip(days.returns, days.variance, strict=True)
    columns["Zumbach's effect"] = np.array(
        [zumbach_effect(returns, variance) for returns, variance in histories]
    )
    return pd.DataFrame(columns)


def has_rho(family: type[Model]) -> bool:
    """Return whether this class of models has a parameter named rho."""
    return "rho" in own_fields(family)


def fitted_rho(history: History, fit: FittedToHistory) -> RhoEstimate:
    """Estimate rho from the history's leverage, given the `fit` of the model's other parameters to its variance.

    Variance alone does not depend on rho, and leverage is proportional to it. So a simulation at one trial value
    gives the leverage per unit of rho, and the estimate is the generalised least-squares regression of the observed
    leverage on that. It is clipped to the model's domain. `history` must have returns.
    """
    # The model's declaration of rho has its lowest and highest value.
    domain = own_fields(type(fit.model))["rho"]
    low = max(domain.low, -1)
    high = min(domain.high, 1)
    # The trial value stays within the domain, and changes sign if that has no negative values.
    trial_rho = max(_TRIAL_RHO, low) if low < 0 else min(-_TRIAL_RHO, high)

    # The regression is on the mean leverages over runs of lags: 1, 2, 3 to 4, 5 to 8 and so on.
    draws = _simulated_leverages(history, fit.model, fit.shocks, rho=trial_rho, count=_HISTORIES)
    run_means = run_weights(_LONGEST_LAG)  # the averaging matrix, of shape (lags, runs)
    leverage_per_rho = draws.mean(axis=0) / trial_rho
    run_covariance = np.cov((draws @ run_means).T)
    weights = run_means @ np.linalg.solve(run_covariance, leverage_per_rho @ run_means)
    weights /= weights @ leverage_per_rho  # so that the model's mean leverage gives back its rho
    estimate = float(leverages(_observed_days(history))[0] @ weights)

    # The error has two parts: the noise in the observed and the simulated leverage, and the other parameters' errors.
    sampling_variance = (1 + 1 / _HISTORIES) * np.var(draws @ weights, ddof=1)
    variance_from_fit = estimate**2 * _relative_variance_from_fit(history, fit, trial_rho, weights)
    std_error = float(np.sqrt(sampling_variance + variance_from_fit))
    at_bound = not low < estimate < high
    return RhoEstimate(min(max(estimate, low), high), std_error, at_bound, weights)


def _relative_variance_from_fit(
    history: History, fit: FittedToHistory, trial_rho: float, weights: FloatArray
) -> float:
    """Return the squared relative error that the fit's other parameters give to an estimate of rho.

    The leverage per unit of rho is only as certain as the parameters behind it. This applies the delta method to the
    log of the simulated leverage at `trial_rho`, summed over the lags with these `weights`.
    """

    def mean_leverage(model: Model, shocks: DayShocks) -> np.floating:
        """Return the mean weighted leverage of one block of histories, always on the same random numbers."""
        return np.mean(_simulated_leverages(history, model, shocks, trial_rho, count=BLOCK_SIZE) @ weights)

    at_fit = mean_leverage(fit.model, fit.shocks)
    log_derivatives = {}
    for name, bump in fit.bumps.items():
        # A bump in a parameter of the day shocks leaves the model as it is, and is not counted.
        if bump.model != fit.model:
            log_derivatives[name] = (mean_leverage(bump.model, bump.shocks) / at_fit - 1) / bump.size
    names = list(log_derivatives)
    gradient = np.array(list(log_derivatives.values()))
    return float(gradient @ fit.covariance.loc[names, names].to_numpy(float) @ gradient)


def _simulated_leverages(
    history: History, model: Model, shocks: DayShocks, rho: float, count: int
) -> FloatArray:
    """Return the leverages of `count` histories like the observed one, simulated from the model with this rho."""
    return leverages(simulate_by_day(history, model._changed({"rho": rho}), shocks, count, purpose=FITTING))


def _observed_days(history: History) -> Days:
    """Return the observed variance and returns as arrays with one row."""
    returns = None if history.returns is None else history.returns[np.newaxis]
    return Days(history.values[np.newaxis], returns)


def with_rho(fit: FittedToHistory, value: float, std_error: float, status: str) -> FittedToHistory:
    """Return the fit with this rho in its model, and with a row for rho in its table of parameters."""
    parameters = fit.parameters.copy()
    parameters.loc["rho"] = value, std_error, status
    return replace(fit, model=fit.model._changed({"rho": value}), parameters=parameters)
