"""`calibrate`: fit a family of models to one day's options, and assemble the result.

A family is a class of models, such as RoughHeston. The options are always fitted alone first. If the user gives a
history of realized variance, a joint fit then moves the parameters that the two sources share.

The search moves a `point` in a `SearchSpace`, whose `bounds` list the free parameters. A family's plan (`plan_of`)
says how to calibrate it: `flat` names the parameters that stand in for a forward variance curve, and `blocks` is the
number of blocks of simulated paths, or 0 if the family is priced without simulation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.checks import Check, failed, failures, passed, with_failures
from roughstats._results.findings import fact_of
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration.best_fit import best_fit
from roughstats.calibration.fit_checks import fit_checks
from roughstats.calibration.frontier import JointFit, joint_fit
from roughstats.calibration.history_source import (
    HistoryContribution,
    check_sharing,
    checked_history_input,
    choose_estimate,
)
from roughstats.calibration.intervals import ParameterProfile, capped_errors, normal_profiles
from roughstats.calibration.market import market_table
from roughstats.calibration.objectives import volatility_rmse
from roughstats.calibration.parameters import (
    SearchSpace,
    calibrated_family,
    has_curve,
    optional_bounds,
    plan_of,
)
from roughstats.calibration.problem import CalibrationProblem, CalibrationSettings, calibration_problem
from roughstats.calibration.result import Calibration
from roughstats.calibration.search import Search, SearchResult
from roughstats.calibration.short_end import with_short_end
from roughstats.calibration.uncertainty import ParameterUncertainty, parameter_uncertainty
from roughstats.errors import InputError
from roughstats.history.observed import RECORDED_RETURNS
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model


class _DefaultFamilyName(str):
    """The type of the default `model`. It can be told from a name that the user passed, so a start can override it."""


_USUAL_FAMILY = _DefaultFamilyName("rough")


class _AssessedFit(NamedTuple):
    """A search's result, `fit`, with what is reported about it.

    `quotes` and `vix_quotes` hold the model's values beside the market's. `rmse` is the error on `quotes`, and `notes`
    are doubts about the VIX prices. `model` is the search's, with a curve that follows any shorter expiries too.
    """

    fit: SearchResult
    quotes: pd.DataFrame
    vix_quotes: pd.DataFrame | None
    rmse: float
    checks: list[Check]
    notes: list[str]
    model: Model


def calibrate(
    surface: OptionSurface | pd.Series,
    model: str | type[Model] = _USUAL_FAMILY,
    realized: Any = None,
    target: str = "surface",
    fixed: Mapping[str, Any] | None = None,
    *,
    vix: OptionSurface | None = None,
    vix_weight: float | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | Calibration | Model | None = None,
    curve: bool = True,
    window: bool | Mapping[str, Any] = True,
    weights: str = "equal",
    robust: bool = False,
    level: float = 0.95,
    returns_per_day: int = RECORDED_RETURNS,
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
    day_shocks: bool = True,
    share: Sequence[str] | None = None,
    returns: Any = None,
) -> Calibration:
    """Fit a model to one day's options, optionally together with a history of realized variance or VIX options.

    The fit minimises the squared errors in implied volatility. It needs no starting values.

    Parameters
    ----------
    surface : OptionSurface or Series
        One day's options. With ``target="skew"``, you can also pass a Series of at-the-money skews, indexed by
        maturity in years.
    model : str or class, default "rough"
        The model family: "rough" (rough Heston), "lifted" (lifted Heston), "heston", "bergomi" (rough Bergomi),
        "lifted_bergomi", "quadratic" (quadratic rough Heston), or a class of your own.
    realized : Series, (float, float) or HurstEstimate, optional
        A history of daily realized variance, as decimals, or an estimate of H with its standard error. This makes
        the fit a *joint fit*. The options and the history each estimate the shared parameters, the two estimates
        are tested for equality at `level`, and the fit combines them. The history's H comes from fitting the same
        model family to the history, provided that the model's simulated paths resemble it. Otherwise it comes from
        the Whittle estimator. If neither estimate can be trusted, a check fails and only the options are fitted. If
        instead the fit to the options fails a check, the shared parameters are taken from the history alone.
    target : {"surface", "skew"}, default "surface"
        Whether to fit the implied volatilities, or only their at-the-money skews.
    fixed : dict, optional
        Parameters to fix, with their values, such as ``{"hurst": 0.1}``.
    vix : OptionSurface, optional
        VIX options of the same day. Their implied volatilities and the VIX futures are then fitted too.
    vix_weight : float, optional
        The weight of an error in a VIX option's implied volatility, relative to the same error in an index
        option's. By default, each market's mean squared error is divided by its mean bid-ask spread.
    bounds : dict, optional
        A pair (low, high) for any parameter, which replaces its default bounds.
    start : dict, Calibration or model, optional
        Starting values, which replace the default ones. If you pass a fit or a model, its family becomes the
        default `model`, the optimizer also starts from its forward variance curve and clock, and the result never
        fits the quotes worse than the start does.
    curve : bool, default True
        Whether to fit a forward variance for each expiry. Heston models then also get a *clock*, which is a
        deterministic change of time that lets them match any such curve. If False, or if `fixed`, `bounds` or
        `start` names v0 or theta, then v0 and theta are fitted instead. A family without those two parameters gets
        a single flat forward variance.
    window : bool or dict, default True
        Which quotes to fit. True selects the *standard window*: maturities from 7 days to 2 years, and strikes from
        -3 to 1.5 standard deviations around the forward. False selects every quote. A dict replaces parts of the
        standard window, as in ``{"maturity": (0, 30 / 365)}``. Its keys may be "maturity" (in years, to the nearest
        day), "strike", "log_moneyness" and "deviations". Each value is a pair (low, high), or None for no limit.
        VIX options always use their own standard window, in which log-moneyness runs from -0.15 to 1.
    weights : {"equal", "spread", "vega"}, default "equal"
        How to weight the quotes: equally, inversely to their bid-ask spread, or by their vega.
    robust : bool, default False
        Whether to use the Cauchy loss, which gives less weight to errors above half a volatility point.
    level : float, default 0.95
        The confidence level of the test that the options and the history agree.
    returns_per_day : int, default 78
        The number of intraday returns in each day's realized variance. If the series was made from intraday prices
        by `read_realized` or `realized_variance`, the default is the number that was recorded then. Otherwise it
        is 78, the number of five-minute returns in a trading day in New York.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        The number of cores to use. By default all are used. The results do not depend on it.
    progress : bool, default True
        Whether a slow joint fit shows a progress bar.
    day_shocks : bool, default True
        Whether the simulated histories include `DayShocks` (short-lived shocks to daily variance), whose size is
        fitted to the history.
    share : sequence of str, optional
        The parameters that a joint fit estimates from both the options and the history. The default is H, or the
        mean-reversion rates of a smooth model.
    returns : Series, optional
        Daily log returns, which are matched to the history by date. With returns, the history also gives an
        estimate of rho.

    Returns
    -------
    Calibration
        The fitted model, with its errors and checks. Any function that takes a model also accepts this result.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface, "rough")
    >>> round(fit.model.hurst, 1), round(fit.model.rho, 1), round(fit.rmse, 3)
    (0.4, -0.7, 0.003)
    """
    # Choose the family. A start that is a fit or a model brings its own, unless the user named one.
    start_model = _model_of(start)
    if start_model is not None and model is _USUAL_FAMILY:
        model = type(start_model)
    family = calibrated_family(model)

    # Check the other arguments, and pose the problem.
    level = checks.number("level", level, low=0, high=1, ends="()")
    fixed = dict(fixed or {})
    bounds = dict(bounds or {})
    if start_model is None and not isinstance(start, Mapping | None):
        raise InputError(
            f"start must be a dict of parameter values, a fit or a model; got {type(start).__name__}."
        )
    start_values = dict(start) if isinstance(start, Mapping) else None
    curve = curve and can_fit_curve(family, named={*fixed, *bounds, *(start_values or ())})
    if type(start_model) is family:
        # A family's optional parameters are not fitted unless they have bounds. Give bounds to those that the start
        # uses, so that the fit keeps them.
        bounds = optional_bounds(start_model, fixed) | bounds
    settings = CalibrationSettings(target, curve, window, weights, vix_weight, rng, workers)
    problem = calibration_problem(surface, vix, family, fixed, bounds, settings)
    first_curve = problem.first_curve  # a first guess at the forward variance, from which searches start
    start_values = _checked_start(start_model, start_values, problem.space)
    # The history is cut at the surface's date, and is compared with `first_curve` to catch wrong units.
    history_input = checked_history_input(realized, returns, surface, first_curve, returns_per_day, rng)
    check_sharing(share, history_input)  # `share` needs a history, and sharing rho needs its returns

    search = Search(problem.objective, robust)
    history = None
    joint = None
    with one_blas_thread():  # the matrices are small, and threads make them slower
        # Fit the options alone.
        best, search_notes = best_fit(search, problem.space, first_curve, start_values, start_model)
        uncertainty = parameter_uncertainty(search, best)
        alone = _assessed(problem, best)
        notes = [*getattr(surface, "notes", ()), *problem.notes, *search_notes]

        # Estimate the shared parameters from the history, and fit both sources.
        if history_input is not None:
            notes += history_input.notes
            history = choose_estimate(history_input, best.model, share, bool(day_shocks), level, workers)
            # If the fit to the options failed a check, the history alone sets the shared parameters.
            joint = joint_fit(
                search,
                first_curve,
                options_fit=best,
                uncertainty=uncertainty,
                contribution=history,
                options_are_reliable=not failures(alone.checks),
                level=level,
                workers=workers,
                progress=progress,
            )
            # The history changes the standard errors. Which parameters are unidentified stays as the options found.
            uncertainty = uncertainty._replace(covariance=joint.covariance)
    return _result(surface, target, problem, alone, uncertainty, history, joint, level, notes)


def held_calibration(
    surface: OptionSurface, problem: CalibrationProblem, search: Search, fit: SearchResult
) -> Calibration:
    """Return the Calibration of a `fit` to a surface's volatilities that another search has already found."""
    uncertainty = parameter_uncertainty(search, fit)
    notes = [*surface.notes, *problem.notes]
    alone = _assessed(problem, fit)
    return _result(
        surface, "surface", problem, alone, uncertainty, history=None, joint=None, level=0.95, notes=notes
    )


def _model_of(start: object) -> Model | None:
    """Return the model in a start that is a fit or a model, or None for any other start."""
    model = start.model if isinstance(start, Calibration) else start
    return model if isinstance(model, Model) else None


def can_fit_curve(family: type[Model], named: set[str]) -> bool:
    """Return whether to fit a forward variance curve, given the parameters that the user has `named`.

    Naming the curve itself, or a parameter that stands in for it such as v0, is a choice not to fit one.
    """
    return has_curve(family) and named.isdisjoint({*plan_of(family).flat, "forward_variance"})


def _checked_start(
    model: Model | None, values: dict[str, float] | None, space: SearchSpace
) -> dict[str, float] | None:
    """Return the starting values of free parameters, from the user's `model` or dict of `values`. None means neither.

    A model gives those of the free parameters that it has. Raises InputError if a name is not a free parameter, or if
    a value is not a number.
    """
    if model is not None:
        values = {}
        for name in space.bounds:
            value = getattr(model, name, None)
            if value is not None:
                values[name] = value
    for name, value in (values or {}).items():
        checked_name = checks.one_of("free parameter", name, space.bounds)
        checks.number(f"The start of {checked_name}", value)
    return values


def _assessed(problem: CalibrationProblem, fit: SearchResult) -> _AssessedFit:
    """Price the quotes and any VIX quotes under a fitted model, measure its error, and run its checks."""
    model = fit.model
    if problem.short_end is not None:
        model = with_short_end(model, fit.space, problem.short_end)
    # A clock makes the fitted prices independent of the curve's short end, and the search has priced them already.
    quotes = problem.objective.fitted_rows(fit.model if fit.space.clock else model)
    # The error is taken from these same prices, since `fit.rmse` would simulate others in a simulated family. A fit to
    # skews has the column `model_skew` instead of `model_vol`.
    rmse = volatility_rmse(quotes) if "model_vol" in quotes else fit.rmse

    vix_quotes = None
    notes: list[str] = []
    if problem.vix_objective is not None:
        vix_quotes, notes = problem.vix_objective.fitted_vix(model)
    own_checks = fit_checks(model, quotes, fit.converged, fit.space.on_bound(fit.point), vix_quotes)
    return _AssessedFit(fit, quotes, vix_quotes, rmse, own_checks, notes, model)


def _result(
    surface: OptionSurface | pd.Series,
    target: str,
    problem: CalibrationProblem,
    alone: _AssessedFit,
    uncertainty: ParameterUncertainty,
    history: HistoryContribution | None,
    joint: JointFit | None,
    level: float,
    notes: list[str],
) -> Calibration:
    """Assemble the Calibration that the user gets, with the checks of all its parts.

    `alone` is the fit to the options alone, and is the final fit unless the `joint` one differs from it. `history` is
    what the realized variance contributed. Both `history` and `joint` are None if the user gave no history.

    `uncertainty` has the final covariance, but the parameters that the options alone left unidentified. One that the
    joint fit holds at its joint value is no longer in the space's `bounds`, and is not reported as unidentified. The
    result's notes are the `notes`, any doubts about the VIX prices, and the findings of failed checks.
    """
    final = alone
    if joint is not None and joint.fit is not alone.fit:
        final = _assessed(problem, joint.fit)
    fit = final.fit

    all_checks = list(final.checks)
    if history is not None:
        all_checks += history.checks
    if final is not alone:
        all_checks.append(options_alone_check(alone.checks))

    ranges = alone.fit.space.bounds
    evidence = None
    if joint is not None:
        evidence = joint.evidence.assign(options_error=capped_errors(joint.evidence["options_error"], ranges))

    return Calibration(
        model=final.model,
        rmse=final.rmse,
        target=target,
        quotes=final.quotes,
        on_bound=fit.space.on_bound(fit.point),
        unidentified=tuple(name for name in uncertainty.unidentified if name in fit.space.bounds),
        converged=fit.converged,
        options_model=alone.model,
        options_rmse=alone.rmse,
        frontier=None if joint is None else joint.frontier,
        agreement=None if joint is None else joint.agreement,
        level=level,
        notes=with_failures([*notes, *final.notes], all_checks),
        vix_rmse=None if final.vix_quotes is None else volatility_rmse(final.vix_quotes),
        vix_quotes=final.vix_quotes,
        vix_weight=None if problem.vix_objective is None else problem.vix_objective.weight,
        std_errors=capped_errors(uncertainty.std_errors, ranges),
        correlations=uncertainty.correlations,
        market=market_table(surface, final.model, np.unique(final.quotes["maturity"])),
        evidence=evidence,
        shared=() if history is None else tuple(history.shared),
        paths_p_value=None if history is None else history.estimate.paths_p_value,
        history_method=None if history is None else history.method,
        _checks=tuple(all_checks),
        _profiles=_final_profiles(alone.fit, fit, uncertainty),
        _options_profiles=uncertainty.profiler,
    )


def _final_profiles(
    options_fit: SearchResult, fit: SearchResult, uncertainty: ParameterUncertainty
) -> Mapping[str, ParameterProfile]:
    """Return the profiles of the final `fit`, whose `uncertainty` still has the profiler of the fit to options alone.

    A history brings only estimates and their covariance, so a fit that it moved has a normal likelihood.
    """
    profiler = uncertainty.profiler
    if profiler is not None and fit is options_fit:
        return profiler
    return normal_profiles(fit.model, uncertainty.std_errors, options_fit.space.bounds)


def options_alone_check(own_checks: list[Check]) -> Check:
    """Sum up the checks of the fit to the options alone, whose estimates a joint fit compares with the history's."""
    problems = [fact_of(check.finding) for check in failures(own_checks)]  # each without its advice
    if not problems:
        return passed("options alone", "The fit to the options alone passes its checks.")
    return failed(
        "options alone",
        (
            "The fit to the options alone fails a check, so its estimates cannot be compared with the history's. "
            f"{' '.join(problems)}"
        ),
    )
