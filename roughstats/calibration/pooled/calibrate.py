"""`calibrate_pooled`: check the arguments, run the search, and assemble the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath, Seed
from roughstats._math.normal import critical_value
from roughstats._results.checks import with_failures
from roughstats._results.findings import about
from roughstats._results.words import moment_text
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration import checkpoint as checkpoint_file
from roughstats.calibration.calibrate import can_fit_curve
from roughstats.calibration.dates import FitsByDate, table_of_fits
from roughstats.calibration.history_source import (
    HistoryContribution,
    check_sharing,
    checked_history_input,
    choose_estimate,
)
from roughstats.calibration.intervals import capped_errors, normal_profiles
from roughstats.calibration.parameters import SearchSpace, calibrated_family, given_values
from roughstats.calibration.pooled.all_dates import DatedOptions
from roughstats.calibration.pooled.assessment import AssessedPool, assessed, last_model
from roughstats.calibration.pooled.checks import left_out_note
from roughstats.calibration.pooled.constancy import constancy_table
from roughstats.calibration.pooled.newton import CommonFit, CommonRanges, fit_common, starting_values
from roughstats.calibration.pooled.one_date import DateRecipe
from roughstats.calibration.pooled.result import FitOfEachDate, PooledCalibration
from roughstats.calibration.pooled.with_history import PoolWithHistory, check_shared_are_common, with_history
from roughstats.calibration.problem import CalibrationProblem, CalibrationSettings
from roughstats.errors import InputError, message_of
from roughstats.history.observed import RECORDED_RETURNS
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys
from roughstats.models.base import Model
from roughstats.simulator.random.seeds import seed_sequence


def calibrate_pooled(
    surfaces: Mapping[Any, OptionSurface],
    model: str | type[Model] = "rough",
    common: Sequence[str] | None = None,
    realized: Any = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    curve: bool = True,
    window: bool | Mapping[str, Any] = True,
    weights: str = "equal",
    robust: bool = False,
    level: float = 0.95,
    returns_per_day: int = RECORDED_RETURNS,
    day_shocks: bool = True,
    share: Sequence[str] | None = None,
    returns: Any = None,
    rng: Seed = 0,
    checkpoint: FilePath | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> PooledCalibration:
    """Fit a model to the options of many dates at once, with some parameters the same on every date.

    One day's options rarely identify H, but the options of many days often do. The *common* parameters have one
    value for all dates. Each date has its own forward variance curve, and its own values of the other parameters.
    Each date is weighted by the inverse of the mean squared error that it would have if it were fitted separately.

    Parameters
    ----------
    surfaces : mapping from dates to OptionSurface
        The options of each date, as returned by `read_surfaces`. The dates need not be consecutive.
    model : str or class, default "rough"
        The model family, as in `calibrate`.
    common : sequence of str, optional
        The parameters that are the same on all dates. The default is the parameters that control how fast a shock
        to volatility decays: ``["hurst", "kappa"]`` for rough Heston, and the factors' mean-reversion rates for
        lifted Bergomi.
    realized : Series, (float, float) or HurstEstimate, optional
        A history of daily realized variance, or an estimate of H with its standard error. It is used as in
        `calibrate`. Days after the last date of the options are left out.
    fixed : dict, optional
        Parameters to fix on every date, with their values, such as ``{"kappa": 0}``.
    bounds : dict, optional
        A pair (low, high) for any parameter, which replaces its default bounds.
    curve : bool, default True
        Whether to fit a forward variance for each expiry of each date, as in `calibrate`.
    window : bool or dict, default True
        Which quotes to fit, as in `calibrate`. True selects the standard window: maturities from 7 days to 2 years,
        and strikes from -3 to 1.5 standard deviations around the forward.
    weights : {"equal", "spread", "vega"}, default "equal"
        How to weight the quotes within a date.
    robust : bool, default False
        Whether to use the Cauchy loss, which gives less weight to errors above half a volatility point.
    level : float, default 0.95
        The confidence level of the test that the options and the history agree.
    returns_per_day : int, default 78
        The number of intraday returns in each day's realized variance. If the series was made from intraday prices
        by `read_realized` or `realized_variance`, the default is the number that was recorded then. Otherwise it
        is 78, the number of five-minute returns in a trading day in New York.
    day_shocks : bool, default True
        Whether the simulated histories include `DayShocks` (short-lived shocks to daily variance), whose size is
        fitted to the history.
    share : sequence of str, optional
        The common parameters that are estimated from both the options and the history. The default is H, or the
        mean-reversion rates of a smooth model.
    returns : Series, optional
        Daily log returns, which are matched to the history by date. With returns, the history also gives an
        estimate of rho.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    checkpoint : path, optional
        A file in which each date's results are saved as soon as they are finished. After an interruption, a call
        with the same quotes and arguments resumes from that file.
    workers : int, optional
        The number of cores to use. By default all are used. The results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.

    Returns
    -------
    PooledCalibration
        The common parameters with their confidence intervals, each date's fit, and the checks. A date that cannot
        be fitted is left out, with a note. If no date can be fitted, InputError is raised.

    Examples
    --------
    Two dates are too few for an interval, so this fit fails a check.

    >>> import roughstats as rs
    >>> surfaces = rs.read_surfaces("datasets/examples/simulated_options_optionsdx.csv")
    >>> pooled = rs.calibrate_pooled(surfaces, "rough", common=["hurst", "rho"])
    >>> round(float(pooled.parameters.loc["rho", "estimate"]), 1), pooled.reliable
    (-0.7, False)
    """
    # Check the arguments.
    keys = _keys_by_date(surfaces)
    family = calibrated_family(model)
    level = checks.number("level", level, low=0, high=1, ends="()")
    fixed = dict(fixed or {})
    bounds = dict(bounds or {})
    curve = curve and can_fit_curve(family, named={*fixed, *bounds})
    settings = CalibrationSettings("surface", curve, window, weights, vix_weight=None, rng=0, workers=1)
    seed = int(seed_sequence(rng).generate_state(1)[0])  # every pass must draw the same paths
    recipe = DateRecipe(family, fixed, bounds, settings, bool(robust), seed)
    finished = checkpoint_file.finished_rows(checkpoint)
    options = DatedOptions(surfaces, keys, recipe, workers, progress, checkpoint, finished)

    # The last date that can be read shows which parameters are free, and where the history must end.
    last_surface, last_problem = _last_problem(options)
    ranges = CommonRanges(_common_names(common, last_problem.space), last_problem.space)
    history_input = checked_history_input(
        realized, returns, last_surface, last_problem.first_curve, returns_per_day, rng
    )
    check_sharing(share, history_input)
    if history_input is not None:
        usual_share = ranges.space.plan.shared(ranges.space.bounds)
        check_shared_are_common(usual_share if share is None else np.ravel(share).tolist(), ranges)

    fit, notes = _fit_options(options, ranges)
    alone = assessed(fit, ranges)
    history = None
    joint = None
    if history_input is not None:
        notes += history_input.notes
        with one_blas_thread():
            history = choose_estimate(history_input, alone.model, share, bool(day_shocks), level, workers)
        joint = with_history(alone, ranges, history, level)
    return _result(options, ranges, alone, history, joint, level, notes)


def _keys_by_date(surfaces: Mapping[Any, OptionSurface]) -> dict[pd.Timestamp, Any]:
    """Return the mapping's key for each date, in order of time. Raises InputError if two keys are the same date."""
    if not isinstance(surfaces, Mapping) or not surfaces:
        raise InputError("Expected a mapping from dates to surfaces. Make one with read_surfaces.")
    keys: dict[pd.Timestamp, Any] = {}
    for date, key in dated_keys(surfaces, exact=True):
        if date in keys:
            raise InputError(f"The keys {keys[date]!r} and {key!r} are the same date. Keep one of them.")
        keys[date] = key
    return keys


def _last_problem(options: DatedOptions) -> tuple[OptionSurface, CalibrationProblem]:
    """Return the surface and the problem of the last date that poses one, or raise InputError if none does."""
    for date in reversed(options.dates):
        try:
            surface = options.surface(date)
            problem = options.recipe.problem(surface, date)
        except InputError as error:
            reason = message_of(error)
        else:
            return replace(surface, date=date.normalize()), problem
    raise InputError(about(f"No date could be fitted. {moment_text(options.dates[0])}", reason))


def _common_names(common: Sequence[str] | None, free: SearchSpace) -> list[str]:
    """Return the user's common parameters, checked against those that are `free`, or the family's usual ones.

    The usual ones set the memory of volatility: those that a joint fit shares with a history, and any that differ
    under the historical measure, such as a mean reversion.
    """
    if common is None:
        shared = free.plan.shared(free.bounds)
        names = []
        for name in free.bounds:
            declaration = free.declared[name]
            if name in shared or (declaration.historical and not declaration.is_variance):
                names.append(name)
    else:
        names = list(dict.fromkeys([common] if isinstance(common, str) else common))
    for name in names:
        if name in free.fixed:
            raise InputError(
                f"{name} is fixed, so it cannot also be estimated as a common parameter. Remove it from "
                "either the fixed or the common parameters."
            )
        checks.one_of("free parameter", name, free.bounds)
    if not names:
        raise InputError(
            f"No parameter is common to the dates. Choose one or more of {checks.listing(free.bounds)} as "
            "common, or fit each date separately."
        )
    return names


def _fit_options(options: DatedOptions, ranges: CommonRanges) -> tuple[CommonFit, list[str]]:
    """Return the pooled fit to the options alone, and any note on a second fit that the family asked for."""
    fit = fit_common(options, ranges, starting_values(options, ranges.names))

    # A family may find that its default settings do not suit the fitted model, as it may for one date.
    recipe = options.recipe
    retry = ranges.space.plan.retry
    settings_and_reason = retry(last_model(fit), recipe.fixed) if retry else None
    if settings_and_reason is None:
        return fit, []
    settings, reason = settings_and_reason
    if settings:
        options = replace(options, recipe=replace(recipe, fixed=recipe.fixed | settings))
        fit = fit_common(options, ranges, fit.outcome.common)
    return fit, [reason]


def _result(
    options: DatedOptions,
    ranges: CommonRanges,
    alone: AssessedPool,
    history: HistoryContribution | None,
    joint: PoolWithHistory | None,
    level: float,
    notes: list[str],
) -> PooledCalibration:
    """Assemble the result from the fit to the options `alone`, and from any `joint` fit with a `history`."""
    final = alone if joint is None else joint.final
    covariance = alone.covariance if joint is None else joint.covariance
    all_checks = list(final.checks)
    if joint is not None:
        all_checks += joint.checks

    table = _table(options, final)
    parameters = _parameters(final.fit.outcome.common, covariance, ranges)
    reaches = critical_value(0.95) * parameters["std_error"]
    is_identified = reaches <= ranges.material_changes(parameters["estimate"].to_numpy())
    notes = [*notes, *table._notes()]
    if final.fit.left_out:
        notes.append(left_out_note(final.fit.left_out, len(table)))

    return PooledCalibration(
        parameters=parameters,
        table=table,
        fits=FitOfEachDate(final.fit, all_checks),
        constancy=constancy_table(table, ranges.space, ranges.names),
        model=final.model,
        rmse=final.rmse,
        options_model=alone.model,
        options_rmse=alone.rmse,
        on_bound=final.on_bound,
        unidentified=tuple(parameters.index[~is_identified]),
        agreement=None if joint is None else joint.agreement,
        evidence=None if joint is None else joint.evidence,
        history_method=None if history is None else history.method,
        shared=() if history is None else tuple(history.shared),
        paths_p_value=None if history is None else history.estimate.paths_p_value,
        level=level,
        notes=with_failures(notes, all_checks),
        _checks=tuple(all_checks),
        _options_profiles=normal_profiles(alone.model, _std_errors(alone.covariance), ranges.space.bounds),
        _options=replace(options, checkpoint=None, finished={}),
        _ranges=ranges,
    )


def _table(options: DatedOptions, final: AssessedPool) -> FitsByDate:
    """Return the table with a row for every date, including those that were left out."""
    rows = dict(zip(final.fit.options.dates, final.rows, strict=True))
    for date, reason in final.fit.left_out.items():
        rows[date] = {"error": reason}
    recipe = options.recipe
    given = given_values(recipe.fixed, recipe.bounds)
    return table_of_fits([rows[date] for date in options.dates], options.dates, recipe.family, given)


def _std_errors(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(np.diag(covariance)), covariance.index)


def _parameters(common: dict[str, float], covariance: pd.DataFrame, ranges: CommonRanges) -> pd.DataFrame:
    """Return each common parameter's estimate, standard error and 95% interval, which stays within its limits."""
    estimates = np.array([common[name] for name in ranges.names])
    std_errors = _std_errors(covariance)
    half_widths = critical_value(0.95) * std_errors.to_numpy()
    low, high = ranges.limits
    columns = {
        "estimate": estimates,
        "std_error": capped_errors(std_errors, ranges.space.bounds),
        "lower": np.fmax(estimates - half_widths, low),
        "upper": np.fmin(estimates + half_widths, high),
    }
    return pd.DataFrame(columns, covariance.index)
