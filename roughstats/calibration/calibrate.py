"""`calibrate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.findings import routine
from roughstats._results.remedies import Remedy
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration import evidence
from roughstats.calibration.best_fit import best_fit
from roughstats.calibration.clock import Clock
from roughstats.calibration.frontier import joint_fit
from roughstats.calibration.market import chosen_quotes, chosen_skews, first_curve, market_table
from roughstats.calibration.objectives import Objective, SurfaceErrors, volatility_rmse
from roughstats.calibration.parameters import Space, calibrated_family, has_curve, plan_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.search import Search
from roughstats.calibration.simulated import Draws, SimulatedSkewErrors, SimulatedSurfaceErrors
from roughstats.calibration.uncertainty import FEWEST_EXPIRIES, uncertainty
from roughstats.calibration.vix import JointErrors, chosen_vix, later_knots, market_weight
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.estimators.result import HurstEstimate
from roughstats.history.observed import History
from roughstats.models.affine import AffineModel
from roughstats.models.base import Model, as_model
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
        then estimates the parameters that they share, the two are tested at `level`, and the fit weighs both.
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
    earlier = as_model(start) if isinstance(start, Calibration | Model) else None
    family = calibrated_family(type(earlier) if earlier and model is _USUAL_FAMILY else model)
    level = checks.number("level", level, 0, 1, "()")
    fixed, bounds, notes = dict(fixed or {}), dict(bounds or {}), list(getattr(surface, "notes", ()))
    if not (earlier or isinstance(start, Mapping | None)):
        raise InputError(f"start must be a dict of parameters, a fit or a model; got {type(start).__name__}.")
    first = dict(start) if isinstance(start, Mapping) else None
    curve = (
        curve
        and has_curve(family)
        and not {"v0", "theta", "forward_variance"} & {*fixed, *bounds, *(first or ())}
    )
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
    source = _checked_history(realized, returns, surface, problem.guess, returns_per_day, rng, notes)
    _check_sharing(share, source)

    objective, search = problem.objective, Search(problem.objective, robust)
    joint = testimony = None
    shared: list[str] = []
    with one_blas_thread():  # its matrices are small, and threads make them slower
        best = best_fit(search, problem.space, problem.guess, first, notes)
        known = uncertainty(search, best)
        if source is not None:
            shared = _shared(share, source, best.model)
            testimony = _testimony(source, best.model, bool(day_shocks), workers, notes)
            joint = joint_fit(search, problem.guess, best, known, testimony, shared, level, workers, progress)
            known = known._replace(covariance=joint.covariance)
    fit = best if joint is None else joint.fit
    if fit is not best and (stuck := best.space.on_bound(best.point)):
        notes.append(
            f"The fit to the options alone is on a bound in {', '.join(stuck)}, so the errors of what the options give "
            "are only a rough guide."
        )
    rows = objective.fitted_rows(fit.model)
    rmse = volatility_rmse(rows) if fit.space.plan.blocks and target == "surface" else fit.rmse
    maturities = np.unique(rows["maturity"])
    if len(maturities) < FEWEST_EXPIRIES:
        notes.append(
            "With so few expiries, the standard errors come from parts of each smile, and may be too small."
        )
    notes += fit.model._doubts(float(maturities[-1]))
    vix_rows = None if problem.with_vix is None else problem.with_vix.fitted_vix(fit.model, notes)
    return Calibration(
        model=fit.model,
        rmse=rmse,
        target=target,
        quotes=rows,
        on_bound=fit.space.on_bound(fit.point),
        unidentified=tuple(name for name in known.unidentified if name in fit.space.bounds),
        converged=fit.converged,
        options_model=best.model,
        options_rmse=rmse if fit is best else best.rmse,
        frontier=None if joint is None else joint.frontier,
        agreement=None if joint is None else joint.agreement,
        level=level,
        notes=tuple(notes),
        vix_rmse=None if vix_rows is None else volatility_rmse(vix_rows),
        vix_quotes=vix_rows,
        vix_weight=None if problem.with_vix is None else problem.with_vix.weight,
        std_errors=known.std_errors,
        correlations=known.correlations,
        market=market_table(surface, fit.model, maturities),
        evidence=None if joint is None else joint.evidence,
        shared=tuple(shared),
        paths_p_value=None if testimony is None else testimony.paths_p_value,
    )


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
    if choices.curve and issubclass(family, AffineModel) and "business_variance" not in fixed:
        space = replace(
            space, clock=Clock.through(knots, None if whole_surface else fixed["forward_variance"])
        )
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


def _checked_history(
    realized: Any,
    returns: Any,
    surface: Any,
    guess: ForwardVariance,
    returns_per_day: int,
    rng: Seed,
    notes: list[str],
) -> History | evidence.Testimony | None:
    is_estimate = isinstance(realized, HurstEstimate) or (
        isinstance(realized, tuple | list) and len(realized) == 2
    )
    if returns is not None and (realized is None or is_estimate):
        raise InputError(
            "Returns need their variance.", Remedy("Pass the series as ", {"realized": ...}, ".")
        )
    if realized is None:
        return None
    if isinstance(realized, HurstEstimate):
        realized = realized.hurst, realized.std_error
    if is_estimate:
        notes.append("The estimate is taken as the model's own H, though estimators read such paths low.")
        return evidence.stated(
            checks.number("The estimate of H", realized[0], 0, 1),
            checks.number("Its standard error", realized[1], 0, 1, "(]"),
        )
    history = History.checked(realized, returns_per_day, rng, getattr(surface, "date", None), returns)
    implied = float(np.sqrt(np.median(guess.values)))
    history.check_scale(implied / 6, implied * 6)
    notes += history.notes
    return history


def _check_sharing(share: Sequence[str] | None, source: History | evidence.Testimony | None) -> None:
    """What can be known before the search."""
    if share and source is None:
        raise InputError("Sharing parameters needs a history.", Remedy("Pass ", {"realized": ...}, "."))
    if share and "rho" in np.ravel(share) and getattr(source, "returns", None) is None:
        raise InputError(
            "Variance alone does not tell rho.", Remedy("To share it, pass ", {"returns": ...}, ".")
        )


def _shared(share: Sequence[str] | None, source: History | evidence.Testimony, model: Model) -> list[str]:
    possible = evidence.shareable(model, source) if isinstance(source, History) else ["hurst"]
    if share is None:
        return plan_of(type(model)).shared(possible) if isinstance(source, History) else possible
    names = [share] if isinstance(share, str) else share
    return [checks.one_of("parameter to share", name, possible) for name in dict.fromkeys(names)]


def _testimony(
    source: History | evidence.Testimony,
    model: Model,
    day_shocks: bool,
    workers: int | None,
    notes: list[str],
) -> evidence.Testimony:
    if not isinstance(source, History):
        return source
    testimony, fit = evidence.estimated(source, model, day_shocks)
    if not fit.converged:
        notes.append(
            "The fit to the history did not converge, so its estimates may be off by more than their errors."
        )
    return testimony._replace(paths_p_value=evidence.paths_p_value(source, fit, workers))
