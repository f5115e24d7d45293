"""What a history says of the parameters that it shares with options, and whether the two agree.

H, the volatility of volatility and rho are the same under the pricing and the historical measure. Each source
estimates them in the same family, with its own error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from roughstats.history.fitting import Fitted, fit_beside_options
from roughstats.history.leverage import fitted_rho, has_rho
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.significance import joint_test, refitted
from roughstats.history.simulated import simulated
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.models.parameters import shape_of

_HISTORIES = 99


class Estimates(NamedTuple):
    """One source's, by parameter."""

    values: pd.Series
    covariance: pd.DataFrame

    @property
    def errors(self) -> pd.Series:
        errors = pd.Series(np.sqrt(np.diag(self.covariance)), self.covariance.index)
        return errors.where(self.values.notna())

    def of(self, names: Sequence[str]) -> "Estimates":
        """A parameter that was fixed has no error."""
        covariance = self.covariance.reindex(index=names, columns=names).fillna(0.0)
        return Estimates(self.values[list(names)], covariance)


class HistoryEstimate(NamedTuple):
    """A history's estimates, which are NaN where it gives none.

    `own` has what else its fit found. `paths_p_value` tests the family's paths, at their best.
    """

    estimates: Estimates
    own: dict[str, float]
    paths_p_value: float | None = None

    def withheld(self) -> "HistoryEstimate":
        """Return the same entries without their values, for a fit that failed its checks."""
        estimates = unknown(list(self.estimates.values.index)).estimates
        return self._replace(estimates=estimates, own=dict.fromkeys(self.own, math.nan))

    def with_hurst(self, hurst: float, std_error: float) -> "HistoryEstimate":
        """Return these estimates with an H from another method."""
        values = self.estimates.values.copy()
        covariance = self.estimates.covariance.copy()
        values["hurst"] = hurst
        covariance.loc["hurst", "hurst"] = std_error**2
        return self._replace(estimates=Estimates(values, covariance))


def unknown(names: list[str]) -> HistoryEstimate:
    """Return no estimate of these parameters."""
    values = pd.Series(math.nan, names, dtype=float)
    return HistoryEstimate(Estimates(values, pd.DataFrame(0.0, names, names)), {})


def stated(hurst: float, std_error: float) -> HistoryEstimate:
    """Return an estimate of H alone."""
    return unknown(["hurst"]).with_hurst(hurst, std_error)


def shareable(model: Model, history: History) -> list[str]:
    view = view_of(model)
    told = [*view.ranges, *["rho"] * (history.returns is not None)]
    return [name for name in ["hurst", *shape_of(model)] if name in told and name not in view.own]


def estimated(
    history: History, model: Model, day_shocks: bool, *, on_logs: bool = False
) -> tuple[HistoryEstimate, Fitted]:
    fit = fit_beside_options(history, model, day_shocks, on_logs=on_logs)
    values = fit.parameters["estimate"]
    own = {f"historical_{name}": float(values[name]) for name in view_of(model).own if hasattr(model, name)}
    if day_shocks:
        own["shock_deviation"] = fit.shocks.deviation
    estimates = Estimates(values.copy(), fit.covariance.copy())
    # An error that is measured at the estimate vanishes with a slow rate, however far off that is.
    for name, least in view_of(model).least_errors(len(history.series) / history.days_per_year).items():
        estimates.covariance.loc[name, name] = max(estimates.covariance.loc[name, name], least**2)
    if history.returns is not None and has_rho(type(model)):
        rho = fitted_rho(history, fit)
        estimates.values["rho"] = rho.value
        estimates.covariance.loc["rho", "rho"] = rho.std_error**2
    return HistoryEstimate(estimates.of(shareable(model, history)), own), fit


def paths_p_value(history: History, fit: Fitted, workers: int | None) -> float:
    """On the statistics of log variance that `compare` fits, after allowing for this fit."""
    drawn = simulated(history.without_returns, fit.model, fit.shocks, _HISTORIES, workers=workers)
    paths = np.vstack([history.values, drawn.variance])
    return joint_test(refitted(pd.DataFrame(all_moments(paths)), fit.scores(paths))).p_value


def evidence_table(options: Estimates, history: Estimates) -> pd.DataFrame:
    errors = np.hypot(options.errors, history.errors)
    columns = {
        "options": options.values,
        "options_error": options.errors,
        "history": history.values,
        "history_error": history.errors,
        "p_value": 2 * ndtr(-np.abs(options.values - history.values) / errors),
    }
    return pd.DataFrame(columns).rename_axis("parameter")


def equality_p_value(options: Estimates, history: Estimates) -> float:
    gaps = (options.values - history.values).to_numpy()
    return float(chdtrc(len(gaps), gaps @ np.linalg.solve(options.covariance + history.covariance, gaps)))


def weighed(options: Estimates, history: Estimates) -> Estimates:
    """Each source counts by the inverse of its covariance."""
    gain = options.covariance.to_numpy() @ np.linalg.inv(options.covariance + history.covariance)
    values = options.values + gain @ (history.values - options.values).to_numpy()
    return Estimates(values, options.covariance - gain @ options.covariance.to_numpy())
