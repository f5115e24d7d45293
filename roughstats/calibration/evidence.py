"""Estimate from a history of realized variance the parameters that it shares with options, and compare the two.

H, the volatility of volatility and rho are the same under the pricing and the historical measure. The options and the
history, called the two sources, each estimate them in the same family of models, with independent errors.

A model's `HistoryView` lists the parameters that a fit to a history can move (`ranges`), and those of them that belong
to the historical measure alone (`own`), such as the level of variance. Day shocks are short-lived, day-to-day noise in
variance, which may be fitted along with the model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from roughstats.history.fitting import FittedToHistory, fit_beside_options
from roughstats.history.leverage import fitted_rho, has_rho
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.significance import adjusted_for_fit, joint_test
from roughstats.history.simulated import simulated
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.models.parameters import shape_of

SIMULATED_HISTORIES = 99  # with the observed one, these give p-values in steps of 0.01


class ParameterEstimates(NamedTuple):
    """One source's estimates, by parameter name, and their covariance. A value is NaN if there is no estimate."""

    values: pd.Series
    covariance: pd.DataFrame

    @property
    def std_errors(self) -> pd.Series:
        """The standard error of each value, or NaN where there is no value."""
        errors = pd.Series(np.sqrt(np.diag(self.covariance)), self.covariance.index)
        return errors.where(self.values.notna())

    def subset(self, names: Sequence[str]) -> "ParameterEstimates":
        """Return the estimates of these parameters. One that the covariance lacks was fixed, and has no error."""
        covariance = self.covariance.reindex(index=names, columns=names).fillna(0.0)
        return ParameterEstimates(self.values[list(names)], covariance)


class HistoryEstimate(NamedTuple):
    """What a history says about a family of models.

    `estimates` are of the parameters that could be shared with the options. `unshared` holds the other fitted values,
    such as the historical mean reversion. `paths_p_value` tests whether the fitted model's paths resemble the history,
    and is None if no model was fitted.
    """

    estimates: ParameterEstimates
    unshared: dict[str, float]
    paths_p_value: float | None = None

    def withheld(self) -> "HistoryEstimate":
        """Return a copy with NaN for every fitted value, for a fit that failed its checks. The p-value is kept."""
        estimates = no_estimate(list(self.estimates.values.index)).estimates
        return self._replace(estimates=estimates, unshared=dict.fromkeys(self.unshared, math.nan))

    def with_hurst(self, hurst: float, std_error: float) -> "HistoryEstimate":
        """Return these estimates with an H from another method."""
        values = self.estimates.values.copy()
        covariance = self.estimates.covariance.copy()
        values["hurst"] = hurst
        covariance.loc["hurst", "hurst"] = std_error**2
        return self._replace(estimates=ParameterEstimates(values, covariance))


def no_estimate(names: list[str]) -> HistoryEstimate:
    """Return an estimate that is NaN for each of these parameters."""
    values = pd.Series(math.nan, names, dtype=float)
    return HistoryEstimate(ParameterEstimates(values, pd.DataFrame(0.0, names, names)), {})


def hurst_only(hurst: float, std_error: float) -> HistoryEstimate:
    """Return an estimate of H alone."""
    return no_estimate(["hurst"]).with_hurst(hurst, std_error)


def shareable(model: Model, history: History) -> list[str]:
    """Return the names of the model's parameters that both the options and this history can estimate.

    A history identifies rho only if it has returns.
    """
    view = view_of(model)
    identified = set(view.ranges)
    if history.returns is not None:
        identified.add("rho")
    candidates = ["hurst", *shape_of(model)]  # all that a calibration fits, except levels of variance
    return [name for name in candidates if name in identified and name not in view.own]


def estimate_from_history(
    history: History, model: Model, day_shocks: bool, *, on_logs: bool = False
) -> tuple[HistoryEstimate, FittedToHistory]:
    """Fit the family of `model` to a history, and return its estimates together with the whole fit.

    `day_shocks` says whether to fit day shocks too. `on_logs` matches the statistics of log variance, even in a family
    that is usually matched on levels.

    `model` is the fit to the options, which supplies only the family and its settings. The unshared values are named
    "historical_" plus the parameter's name, and "shock_deviation" for the day shocks' standard deviation.
    """
    view = view_of(model)
    fit = fit_beside_options(history, model, day_shocks, on_logs=on_logs)
    fitted_values = fit.parameters["estimate"]

    unshared = {f"historical_{name}": float(fitted_values[name]) for name in view.own if hasattr(model, name)}
    if day_shocks:
        unshared["shock_deviation"] = fit.shocks.deviation

    # A standard error that is measured at the estimate vanishes with a slow rate of mean reversion, however wrong that
    # rate is. So each is raised to the least error that a history of this length can achieve.
    values = fitted_values.copy()
    covariance = fit.covariance.copy()
    years = len(history.series) / history.days_per_year
    for name, least_error in view.least_errors(years).items():
        covariance.loc[name, name] = max(covariance.loc[name, name], least_error**2)

    # rho is estimated separately, from the returns.
    if history.returns is not None and has_rho(type(model)):
        rho = fitted_rho(history, fit)
        values["rho"] = rho.value
        covariance.loc["rho", "rho"] = rho.std_error**2

    estimates = ParameterEstimates(values, covariance).subset(shareable(model, history))
    return HistoryEstimate(estimates, unshared), fit


def paths_p_value(history: History, fit: FittedToHistory, workers: int | None) -> float:
    """Return the Monte Carlo p-value of the hypothesis that the history is a path of the model that was fitted to it.

    The test uses the moments of log variance from `all_moments`, and no returns. The observed history was fitted and
    the simulated ones were not, so each one's statistics are first adjusted by what a fit to it would have explained.
    """
    # This simulates histories like the observed one, from the fitted model and its day shocks.
    simulations = simulated(
        history.without_returns, fit.model, fit.shocks, SIMULATED_HISTORIES, workers=workers
    )
    paths = np.vstack([history.values, simulations.variance])  # the observed history comes first
    statistics = pd.DataFrame(all_moments(paths))  # a row for each path
    # A path's scores say how a fit to it would move the parameters. The statistics are regressed on them, and the
    # test asks whether the first row of residuals is unusual among the rest.
    return joint_test(adjusted_for_fit(statistics, fit.scores(paths))).p_value


def evidence_table(options: ParameterEstimates, history: ParameterEstimates) -> pd.DataFrame:
    """Return a row for each parameter, with both sources' estimates and the two-sided z-test of their equality."""
    difference_errors = np.hypot(options.std_errors, history.std_errors)
    z_scores = np.abs(options.values - history.values) / difference_errors
    columns = {
        "options": options.values,
        "options_error": options.std_errors,
        "history": history.values,
        "history_error": history.std_errors,
        "p_value": 2 * ndtr(-z_scores),
    }
    return pd.DataFrame(columns).rename_axis("parameter")


def equality_p_value(options: ParameterEstimates, history: ParameterEstimates) -> float:
    """Return the p-value of Wald's chi-squared test that the two sources agree on all these parameters at once."""
    differences = (options.values - history.values).to_numpy()
    statistic = differences @ np.linalg.solve(options.covariance + history.covariance, differences)
    return float(chdtrc(len(differences), statistic))


def precision_weighted(options: ParameterEstimates, history: ParameterEstimates) -> ParameterEstimates:
    """Combine the two sources' estimates, weighting each by the inverse of its covariance.

    It is written as a Kalman update, so that a parameter that the options fix, with no error, needs no special case.
    """
    options_covariance = options.covariance.to_numpy()
    gain = options_covariance @ np.linalg.inv(options.covariance + history.covariance)
    values = options.values + gain @ (history.values - options.values).to_numpy()
    return ParameterEstimates(values, options.covariance - gain @ options_covariance)
