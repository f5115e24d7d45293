"""The joint fit to options and a history of realized variance, and its frontier.

The options and the history are the two sources. Each estimates the shared parameters (usually the Hurst exponent H),
and the joint values weigh the two estimates by their precision. The other parameters are then refitted to the options.
If the sources conflict, their standard errors cannot both be right, and the joint values move at least far enough to
lie within the history's confidence interval.

The frontier shows the trade-off. For each of several values of H, it gives the best fit to the options and the
history's z-score for that H.

A `SearchResult` is a fit to the options: a `point` in a `space`, whose `bounds` list the free parameters.
`ParameterEstimates` are one source's `values` by name, with their `covariance`. A `HistoryContribution` has the
history's `estimate`, the names that are `shared`, and the `method` that gave the estimate, which is None if no method
could be trusted. That `estimate` holds `ParameterEstimates` as `estimates`, the values that only the history has as
`unshared`, and `paths_p_value`. This tests whether the history could be a path of the family of models, and is None
if the family was not fitted to a history, as when the user gave only an estimate of H.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.evidence import (
    HistoryEstimate,
    ParameterEstimates,
    equality_p_value,
    evidence_table,
    precision_weighted,
)
from roughstats.calibration.history_source import P_VALUE_ROUNDING, HistoryContribution, rejects
from roughstats.calibration.objectives import model_skews
from roughstats.calibration.search import Search, SearchResult
from roughstats.calibration.uncertainty import ParameterUncertainty
from roughstats.market.power_law import has_power_law, power_law
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import shape_of

_HURST_GRID = (0.02, 0.07, 0.13, 0.2, 0.28, 0.38, 0.5)
_GRID_CLEARANCE = 0.02  # a value on the grid is skipped if it is this near the options' H or the joint H
# In a conflict, values are clipped to this share of the history's interval, so that rounding cannot put them outside.
_JUST_INSIDE = 1 - 1e-6

Bounds = Mapping[str, tuple[float, float]]


class JointFit(NamedTuple):
    """The result of fitting both sources.

    Attributes
    ----------
    fit
        The fit to the options with the shared parameters held at their joint values. It is the very same object as
        the fit to the options alone if no parameter was moved.
    frontier
        A row for each H, with the best fit to the options and the history's verdict.
    agreement
        "agree", "conflict" or "rejected" (the history allows no model within the bounds), or None if the sources
        cannot be compared.
    evidence
        A row for each parameter, with both sources' estimates and the p-value of their being equal.
    covariance
        The covariance of the free parameters, given both sources.
    """

    fit: SearchResult
    frontier: pd.DataFrame
    agreement: str | None
    evidence: pd.DataFrame
    covariance: pd.DataFrame


def hurst_of(model: Model) -> float:
    """Return the model's H, or 1/2 for a smooth model that has no such parameter."""
    return float(getattr(model, "hurst", None) or 0.5)


def joint_fit(
    search: Search,
    first_curve: ForwardVariance,
    options_fit: SearchResult,
    uncertainty: ParameterUncertainty,
    contribution: HistoryContribution,
    options_are_reliable: bool,
    level: float,
    workers: int | None,
    progress: bool,
) -> JointFit:
    """Combine the fit to the options alone with the history's estimates, refit the options, and trace the frontier.

    `search` minimises the options' errors, starting from the forward variance `first_curve`. `options_fit` is its
    result on the options alone, with this `uncertainty`. `contribution` holds the history's estimates and says which
    are shared. `level` is the confidence level of the tests. If the options' own fit failed a check, so that
    `options_are_reliable` is False, the history alone sets the shared parameters. If the history has no usable
    estimate, or allows no model within the bounds, the joint fit is `options_fit` itself.
    """
    history = contribution.estimate.estimates
    names = list(history.values.index)
    options_covariance = uncertainty.covariance_toward(history.values, level)
    options = options_estimates(options_fit.model, options_covariance, names)
    bounds = options_fit.space.bounds  # of the free parameters only

    # Hold the shared parameters at their joint values, and fit the rest to the options.
    agreement, joint_values = joint_values_of(options, contribution, bounds, options_are_reliable, level)
    fit = _refitted(search, first_curve, options_fit, joint_values)
    covariance = uncertainty.covariance
    if joint_values:
        moved = history.subset(list(joint_values))
        covariance = joint_covariance(options_covariance, moved, sources_agree=agreement == "agree")

    # Trace the frontier. If the joint fit holds other parameters besides H, it is not the best fit at its own H, so
    # that H needs a search of its own. Otherwise the joint fit itself is the row.
    joint_hurst = hurst_of(fit.model)
    hursts = _frontier_hursts(
        options_fit, joint_hurst, includes_joint="hurst" in names and len(joint_values) > 1
    )
    fit_at = partial(_best_at_hurst, search, first_curve, options_fit)
    fits = list(
        parallel_map(fit_at, hursts, len(hursts), "Tracing the frontier", workers=workers, progress=progress)
    )
    if joint_hurst not in hursts:
        fits.append(fit)
    maturities = np.unique(search.objective.rows["maturity"])
    rows = []
    for each in fits:
        rows.append(_options_columns(each, maturities) | _history_columns(each, contribution.estimate, level))
    frontier = pd.DataFrame(rows).sort_values("hurst", ignore_index=True)

    evidence = trusted_evidence(options, history, bounds, options_are_reliable)
    return JointFit(fit, frontier, agreement, evidence, covariance)


def trusted_evidence(
    options: ParameterEstimates, history: ParameterEstimates, bounds: Bounds, options_are_reliable: bool
) -> pd.DataFrame:
    """Return the table of both sources' estimates, without the p-values that cannot be trusted.

    The p-value of a free parameter, which is one in `bounds`, rests on the options' standard errors.
    """
    evidence = evidence_table(options, history)
    if not options_are_reliable:
        evidence.loc[evidence.index.isin(list(bounds)), "p_value"] = math.nan
    return evidence


def options_estimates(model: Model, covariance: pd.DataFrame, names: list[str]) -> ParameterEstimates:
    """Return the values of these parameters in the model fitted to the options, with their covariance."""
    values = {}
    for name in names:
        values[name] = hurst_of(model) if name == "hurst" else getattr(model, name)
    return ParameterEstimates(pd.Series(values), covariance).subset(names)


def joint_values_of(
    options: ParameterEstimates,
    contribution: HistoryContribution,
    bounds: Bounds,
    options_are_reliable: bool,
    level: float,
) -> tuple[str | None, dict[str, float]]:
    """Return the agreement, and the values at which the joint fit holds the shared parameters that are free.

    The free parameters are those in `bounds`, and the agreement is as in `JointFit`. If the history cannot be trusted,
    there are no values, and the agreement is usually None. If only the options cannot, and some shared parameter is
    free, the agreement is None and the values are the history's, clipped to the bounds.
    """
    history = contribution.estimate.estimates
    shared = contribution.shared

    # The history gave no usable estimate. A family without H can still be rejected, by the test of its paths.
    if contribution.method is None:
        if "hurst" not in history.values.index and rejects(contribution.estimate.paths_p_value, level):
            return "rejected", {}
        return None, {}

    # Fixed parameters do not depend on the options' fit, so they can be compared even if that fit is unreliable.
    free_shared = [name for name in shared if name in bounds]
    if options_are_reliable or not free_shared:
        return reconcile(options.subset(shared), history.subset(shared), bounds, level)
    return None, {name: float(np.clip(history.values[name], *bounds[name])) for name in free_shared}


def reconcile(
    options: ParameterEstimates, history: ParameterEstimates, bounds: Bounds, level: float
) -> tuple[str, dict[str, float]]:
    """Test whether the two sources agree on the shared parameters, and return the verdict with the joint values.

    The verdict is "agree" if Wald's test passes at the confidence `level`. Otherwise it is "conflict", or "rejected" if
    no allowed value lies in the history's confidence interval. A parameter without `bounds` is fixed at the options'
    value, and is not among the joint values. After a rejection there are none.
    """
    if options.values.empty:
        return "agree", {}
    values = precision_weighted(options, history).values
    agree = equality_p_value(options, history) > 1 - level

    # In a conflict, move into the history's interval. The bounds then have the last word.
    half_widths = critical_value(level) * history.std_errors
    if not agree:
        allowed = _JUST_INSIDE * half_widths
        values = values.clip(history.values - allowed, history.values + allowed)
    for name in values.index:
        fixed_value = options.values[name]
        low, high = bounds.get(name, (fixed_value, fixed_value))
        values[name] = np.clip(values[name], low, high)

    if not agree and ((values - history.values).abs() > half_widths).any():
        return "rejected", {}
    verdict = "agree" if agree else "conflict"
    return verdict, {name: float(values[name]) for name in values.index if name in bounds}


def _refitted(
    search: Search, first_curve: ForwardVariance, options_fit: SearchResult, held: dict[str, float]
) -> SearchResult:
    """Fit the options again with some parameters `held` at given values. If none is held, return `options_fit`."""
    if not held:
        return options_fit
    space = options_fit.space
    point = options_fit.point
    for name, value in held.items():
        space, point = space.fixing(name, value, point)  # both lose that parameter
    return search.from_neighbour(space, first_curve, point)  # it tries the usual starts as well as this point


def _frontier_hursts(options_fit: SearchResult, joint_hurst: float, includes_joint: bool) -> list[float]:
    """Return the values of H at which the frontier needs the best fit to the options.

    The options' own H comes first, and is the only one if H is not free. Then come the grid's values, clipped to the
    bounds of H, and lastly the joint fit's H if `includes_joint`.
    """
    options_hurst = hurst_of(options_fit.model)
    hursts = [options_hurst]
    bounds = options_fit.space.bounds
    if "hurst" not in bounds:
        return hursts
    for hurst in np.unique(np.clip(_HURST_GRID, *bounds["hurst"])).tolist():
        if min(abs(hurst - options_hurst), abs(hurst - joint_hurst)) > _GRID_CLEARANCE:
            hursts.append(hurst)
    if includes_joint and joint_hurst != options_hurst:
        hursts.append(joint_hurst)
    return hursts


def _best_at_hurst(
    search: Search, first_curve: ForwardVariance, options_fit: SearchResult, hurst: float
) -> SearchResult:
    """Return the best fit to the options with H held at this value."""
    if hurst == hurst_of(options_fit.model):
        return options_fit
    return _refitted(search, first_curve, options_fit, {"hurst": hurst})


def joint_covariance(
    covariance: pd.DataFrame, history: ParameterEstimates, sources_agree: bool
) -> pd.DataFrame:
    """Return the covariance of the joint fit's parameters, from the options' `covariance` and the history's estimates.

    `history` covers only the shared parameters that the joint fit moved, which may be none. If the sources agree, it
    is one more observation of those, which narrows their errors. Otherwise it sets the shared parameters, and its
    errors replace the options'. Either way, the change carries over to the parameters that are correlated with them.
    """
    shared = list(history.values.index)
    if not shared:
        return covariance
    cross_covariance = covariance[shared].to_numpy()  # of every parameter with the shared ones
    options_block = covariance.loc[shared, shared].to_numpy()
    history_block = history.covariance.to_numpy()
    if sources_agree:  # Kalman's update of a covariance
        return covariance - cross_covariance @ np.linalg.solve(
            options_block + history_block, cross_covariance.T
        )
    # Regress every parameter on the shared ones, and swap the covariance of those for the history's.
    regression_slopes = cross_covariance @ np.linalg.pinv(options_block)
    return covariance + regression_slopes @ (history_block - options_block) @ regression_slopes.T


def _options_columns(fit: SearchResult, maturities: np.ndarray) -> dict[str, Any]:
    """Return the options' part of a frontier row: the parameters, the RMSE, and the exponent of the model's skew.

    The exponent is that of a power law through the at-the-money skews at these `maturities`, or NaN if none can be
    fitted.
    """
    model = fit.model
    skews = pd.Series(model_skews(model, maturities), maturities)
    exponent = power_law(skews)[1] if has_power_law(skews) else math.nan
    return {"hurst": hurst_of(model), **shape_of(model), "rmse": fit.rmse, "skew_exponent": exponent}


def _history_columns(fit: SearchResult, history: HistoryEstimate, level: float) -> dict[str, Any]:
    """Return the history's part of a frontier row: its z-score for this fit, and whether it accepts it at `level`.

    The test statistic is the history's own estimate of H, whose mean over a model's histories is that model's H. For a
    family without H, the z-score is the one that matches the two-sided p-value of the test of its paths. The row also
    has the history's unshared estimates.

    If the family was fitted to a history, the columns `statistic`, `simulated_mean` and `simulated_std` hold the
    history's H, the model's H and the history's standard error. Despite their names, nothing is simulated here.
    """
    estimates = history.estimates
    if "hurst" not in estimates.values:
        p_value = history.paths_p_value or 1.0  # without a test, nothing is rejected
        z_score = critical_value(1 - p_value) if p_value < 1 else 0.0
        no_statistic = dict.fromkeys(["statistic", "simulated_mean", "simulated_std"], math.nan)
        accepted = p_value > 1 - level + P_VALUE_ROUNDING  # a tie is a rejection, in spite of rounding
        return {"z_score": z_score, **no_statistic, **history.unshared, "accepted": accepted}

    model_hurst = hurst_of(fit.model)
    history_hurst = float(estimates.values["hurst"])
    std_error = float(estimates.std_errors["hurst"])
    z_score = (model_hurst - history_hurst) / std_error
    columns: dict[str, Any] = {"z_score": z_score}
    if history.paths_p_value is not None:  # the family was fitted to a history, and H was not simply given
        columns |= {"statistic": history_hurst, "simulated_mean": model_hurst, "simulated_std": std_error}
    return columns | history.unshared | {"accepted": abs(z_score) <= critical_value(level)}
