"""`calibrate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.checks import Check, failed, failures, passed, with_failures
from roughstats._results.findings import fact_of, routine
from roughstats._results.remedies import Remedy
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration.best_fit import best_fit
from roughstats.calibration.fit_checks import fit_checks
from roughstats.calibration.frontier import joint_fit
from roughstats.calibration.history_source import check_sharing, checked_source, choose_estimate
from roughstats.calibration.market import chosen_quotes, chosen_skews, first_curve, market_table
from roughstats.calibration.objectives import Objective, SurfaceErrors, volatility_rmse
from roughstats.calibration.parameters import Space, calibrated_family, has_curve, optional_bounds, plan_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.search import Fit, Search
from roughstats.calibration.simulated import Draws, SimulatedSkewErrors, SimulatedSurfaceErrors
from roughstats.calibration.uncertainty import uncertainty
from roughstats.calibration.vix import JointErrors, chosen_vix, later_knots, market_weight
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.simulator.random.seeds import seed_sequence

_SAME_DAY = 0.5 / 365


class _Usual(str):
    """A default that gives way to the family of a start."""


_USUAL_FAMILY = _Usual("rough")


class _Problem(NamedTuple):
    """`guess` is a first curve. `with_vix` is the objective again, if it has VIX in it."""

    objective: Objective
    space: Space
    guess: ForwardVariance
    with_vix: JointErrors | None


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
    window: bool = True,
    weights: str = "equal",
    robust: bool = False,
    level: float = 0.95,
    returns_per_day: int = 78,
    rng: Seed = 0,
    workers: int | None = None,
    progress: bool = True,
    day_shocks: bool = True,
    share: Sequence[str] | None = None,
    returns: Any = None,
) -> Calibration:
    """Fit a family of models to options, and jointly to a history or to VIX.

    Parameters
    ----------
    surface : OptionSurface or Series
        One day's options. For ``target="skew"``, a Series of at-the-money skews by maturity in years will do.
    model : str or class, default "rough"
        The family: "rough", "lifted", "heston", "bergomi", "lifted_bergomi", "quadratic", or your own.
    realized : Series, (float, float) or HurstEstimate, optional
        Daily realized variance, as decimals; or only an estimate of H, with its standard error. Each source
        then estimates the parameters that they share, the two are tested at `level`, and the fit weighs both. The
        history's H is the family's own if its paths pass, and else Whittle's. If neither can be trusted, a check
        fails and the fit is to the options alone.
    target : {"surface", "skew"}, default "surface"
        Whether to fit the implied volatilities, or only their at-the-money skews.
    fixed : dict, optional
        Values at which to hold parameters, such as ``{"hurst": 0.1}``.
    vix : OptionSurface, optional
        Options on the same day's VIX. Their smiles and futures are fitted too.
    vix_weight : float, optional
        What an error in a VIX volatility counts, where one in the index's counts 1. By default each market's
        mean squared error is divided by its mean spread.
    bounds : dict, optional
        A pair (low, high) for any parameter, in place of its usual range.
    start : dict, Calibration or model, optional
        Where to start, in place of the usual starts. The family of a fit or a model is then the default
        `model`.
    curve : bool, default True
        Whether to fit a forward variance for each expiry, with a clock in the Heston family. If False, or if
        v0 or theta is named, those two are fitted; in a family without them, one flat variance.
    window : bool, default True
        Whether to use only the standard window: 7 days to 2 years, and -3 to 1.5 standard deviations. For VIX
        it is log-moneyness from -0.15 to 1.
    weights : {"equal", "spread", "vega"}, default "equal"
        How quotes count: alike, inversely to their bid-ask spread, or by their vega.
    robust : bool, default False
        Whether to use Cauchy's loss, which discounts errors beyond half a volatility point.
    level : float, default 0.95
        The confidence at which the two sources are tested.
    returns_per_day : int, default 78
        How many returns each day's realized variance sums. Five-minute returns in New York make 78.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    day_shocks : bool, default True
        Whether simulated histories get `DayShocks`, fitted to the history.
    share : sequence of str, optional
        The parameters that a joint fit takes from both sources. By default H, or a smooth model's rates.
    returns : Series, optional
        The history's daily log returns, matched by date. With them it also estimates rho.

    Returns
    -------
    Calibration
        The model, its errors and their evidence. It goes wherever a model goes.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface, "rough")
    >>> round(fit.model.hurst, 1), round(fit.model.rho, 1), round(fit.rmse, 3)
    (0.4, -0.7, 0.003)
    """
    earlier = start.model if isinstance(start, Calibration) else start
    earlier = earlier if isinstance(earlier, Model) else None
    family = calibrated_family(type(earlier) if earlier and model is _USUAL_FAMILY else model)
    level = checks.number("level", level, 0, 1, "()")
    fixed, bounds, notes = dict(fixed or {}), dict(bounds or {}), list(getattr(surface, "notes", ()))
    if not (earlier or isinstance(start, Mapping | None)):
        raise InputError(f"start must be a dict of parameters, a fit or a model; got {type(start).__name__}.")
    first = dict(start) if isinstance(start, Mapping) else None
    # Naming the curve, or a parameter that stands in for it, is a choice not to fit one.
    named = {*fixed, *bounds, *(first or ())}
    curve = curve and has_curve(family) and not named & {*plan_of(family).flat, "forward_variance"}
    if type(earlier) is family:
        bounds = optional_bounds(earlier, fixed) | bounds
    choices = _Choices(target, curve, window, weights, vix_weight, rng, workers)
    problem = _posed(surface, vix, family, fixed, bounds, choices, notes)
    if earlier:
        first = {
            name: value
            for name in problem.space.bounds
            if (value := getattr(earlier, name, None)) is not None
        }
    for name, value in (first or {}).items():
        checks.number(f"The start of {checks.one_of('free parameter', name, problem.space.bounds)}", value)
    source = checked_source(realized, returns, surface, problem.guess, returns_per_day, rng)
    check_sharing(share, source)

    search = Search(problem.objective, robust)
    joint = chosen = None
    with one_blas_thread():  # its matrices are small, and threads make them slower
        best = best_fit(search, problem.space, problem.guess, first, notes)
        known = uncertainty(search, best)
        alone = _measured(problem, best)
        if source is not None:
            notes += source.notes
            chosen = choose_estimate(source, best.model, share, bool(day_shocks), level, workers)
            is_reliable = not failures(alone.checks)
            joint = joint_fit(
                search, problem.guess, best, known, chosen, is_reliable, level, workers, progress
            )
            known = known._replace(covariance=joint.covariance)
    fit = best if joint is None else joint.fit
    final = alone if fit is best else _measured(problem, fit)
    all_checks = list(final.checks)
    if chosen is not None:
        all_checks += chosen.checks
    if fit is not best:
        all_checks.append(_options_alone_check(alone.checks))
    return Calibration(
        model=fit.model,
        rmse=final.rmse,
        target=target,
        quotes=final.quotes,
        on_bound=fit.space.on_bound(fit.point),
        unidentified=tuple(name for name in known.unidentified if name in fit.space.bounds),
        converged=fit.converged,
        options_model=best.model,
        options_rmse=alone.rmse,
        frontier=None if joint is None else joint.frontier,
        agreement=None if joint is None else joint.agreement,
        level=level,
        notes=with_failures([*notes, *final.notes], all_checks),
        vix_rmse=None if final.vix_quotes is None else volatility_rmse(final.vix_quotes),
        vix_quotes=final.vix_quotes,
        vix_weight=None if problem.with_vix is None else problem.with_vix.weight,
        std_errors=known.std_errors,
        correlations=known.correlations,
        market=market_table(surface, fit.model, np.unique(final.quotes["maturity"])),
        evidence=None if joint is None else joint.evidence,
        shared=() if chosen is None else tuple(chosen.shared),
        paths_p_value=None if chosen is None else chosen.estimate.paths_p_value,
        history_method=None if chosen is None else chosen.method,
        _checks=tuple(all_checks),
    )


class _Measured(NamedTuple):
    """A fit's values beside the market's, its error, and its checks."""

    quotes: pd.DataFrame
    vix_quotes: pd.DataFrame | None
    rmse: float
    checks: list[Check]
    notes: list[str]


def _measured(problem: _Problem, fit: Fit) -> _Measured:
    quotes = problem.objective.fitted_rows(fit.model)
    is_simulated_surface = fit.space.plan.blocks and "model_vol" in quotes
    rmse = volatility_rmse(quotes) if is_simulated_surface else fit.rmse
    notes: list[str] = []
    vix_quotes = None if problem.with_vix is None else problem.with_vix.fitted_vix(fit.model, notes)
    found = fit_checks(fit.model, quotes, fit.converged, fit.space.on_bound(fit.point), vix_quotes)
    return _Measured(quotes, vix_quotes, rmse, found, notes)


def _options_alone_check(own_checks: list[Check]) -> Check:
    """Return whether the options' own estimates, with which the history's are compared, can be trusted."""
    problems = [fact_of(check.finding) for check in failures(own_checks)]
    if not problems:
        return passed("options alone", "The fit to the options alone passes its checks.")
    return failed("options alone", f"The options alone give no estimate to compare. {' '.join(problems)}")


class _Choices(NamedTuple):
    target: str
    curve: bool
    window: bool
    weights: str
    vix_weight: float | None
    rng: Seed
    workers: int | None


def _posed(
    surface: Any,
    vix: OptionSurface | None,
    family: type[Model],
    fixed: dict[str, Any],
    bounds: dict[str, Any],
    choices: _Choices,
    notes: list[str],
) -> _Problem:
    plan = plan_of(family)
    whole_surface = checks.one_of("target", choices.target, ("surface", "skew")) == "surface"
    if vix is None and choices.vix_weight is not None:
        raise InputError("vix_weight needs VIX options.", Remedy("Pass ", {"vix": ...}, ", or leave it out."))
    if vix is not None and not whole_surface:
        raise InputError(
            "A fit with VIX needs the whole surface.", Remedy("Leave out ", {"target": "skew"}, ".")
        )
    seed = seed_sequence(choices.rng if plan.blocks else 0)
    draws = Draws(seed, choices.workers, plan.blocks, plan.steps) if plan.blocks else None
    objective: Objective
    if whole_surface:
        chosen = chosen_quotes(surface, choices.window, notes)
        smiles, guess = SurfaceErrors.weighted(chosen.quotes, choices.weights), first_curve(chosen)
        objective = smiles if draws is None else SimulatedSurfaceErrors.of(smiles, draws)
    else:
        skews, guess = chosen_skews(surface, choices.window, fixed, choices.curve, plan.flat, notes)
        objective = skews if draws is None else SimulatedSkewErrors.of(skews, draws)
    if draws is not None:
        notes.append(
            routine(
                "Prices are simulated. The error is measured on fresh draws, not on those that were fitted."
            )
        )

    maturities = np.unique(objective.rows["maturity"])
    expiries = tuple(maturities[np.diff(maturities, append=np.inf) > _SAME_DAY].tolist())
    knots, with_vix = expiries, None
    if vix is not None:
        own = SurfaceErrors.weighted(chosen_vix(vix, chosen, choices.window, notes), choices.weights)
        weight = market_weight(choices.vix_weight, objective.rows, own.rows, notes)
        objective = with_vix = JointErrors.of(objective, own, weight, seed, choices.workers)
        knots += later_knots(expiries[-1], own.rows)
    needs_one_piece = has_curve(family) and not plan.flat and "forward_variance" not in fixed
    pieces = knots if choices.curve and whole_surface else expiries[-1:] if needs_one_piece else ()
    space = Space.checked(family, fixed, bounds, pieces)
    if choices.curve and plan.clock is not None:
        space = replace(space, clock=plan.clock(knots, fixed))
    _check_enough(space, len(objective.rows), len(expiries))
    return _Problem(objective, space, guess, with_vix)


def _check_enough(space: Space, quotes: int, expiries: int) -> None:
    if expiries < 2 and "hurst" in space.bounds:
        raise InputError(
            "One expiry cannot identify H, which shows in how the skew changes with maturity.",
            Remedy("Supply more expiries, or fix it: ", {"fixed": {"hurst": 0.1}}, "."),
        )
    free = len(space.bounds) + len(space.knots)  # a clock is held by its penalty
    if quotes <= free:
        raise InputError(
            f"Too few quotes: {quotes} for {free} free parameters.",
            Remedy(
                "Supply more, fix some parameters, or pass ", {"curve": False}, " or ", {"window": False}, "."
            ),
        )
