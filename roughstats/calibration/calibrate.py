"""`calibrate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.base import counted
from roughstats._results.remedies import Remedy
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration.frontier import Evidence, SimulatedEvidence, StatedEvidence, joint_fit
from roughstats.calibration.objectives import Objective, SkewErrors, SurfaceErrors
from roughstats.calibration.parameters import Space, calibrated_family, has_curve, plan_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.search import Search
from roughstats.calibration.simulated import Draws, SimulatedSkewErrors, SimulatedSurfaceErrors
from roughstats.calibration.vix import JointErrors, chosen_vix, later_knots, market_weight
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError
from roughstats.estimators.result import HurstEstimate
from roughstats.history.observed import History
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance, flat_curve
from roughstats.pricing.arguments import maturities_of
from roughstats.simulator.random.seeds import seed_sequence

_SAME_DAY = 0.5 / 365
_WILD = 4.0  # no smile in the standard window is this many times its own median


def calibrate(
    surface: OptionSurface | pd.Series,
    model: str | type[Model] = "rough",
    realized: Any = None,
    target: str = "surface",
    fixed: Mapping[str, Any] | None = None,
    *,
    vix: OptionSurface | None = None,
    vix_weight: float | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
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
) -> Calibration:
    """Fit a family of models to options, and jointly to a history or to VIX.

    Parameters
    ----------
    surface : an OptionSurface; for ``target="skew"`` also a Series of at-the-money skews by maturity.
    model : a family's registered name, or its class.
    realized : daily realized variance; or a pair (H, standard error), or a HurstEstimate. The result is then the
        best option fit among the models that it does not reject at `level`.
    target : "surface" or "skew".
    vix : options on the same day's VIX. Their smiles and futures are fitted too.
    vix_weight : what an error in a VIX volatility counts, where one in the index's counts 1. By default each
        market's mean squared error is divided by its mean spread.
    fixed, bounds, start : by parameter name: a value, a pair (low, high), or where to start instead of the usual
        starts.
    curve : fit a forward variance for each expiry. If False, or if v0 or theta is named, fit those instead;
        in a family without them, one flat variance.
    window : use only the standard window, 7 days to 2 years and -3 to 1.5 deviations; for VIX, log-moneyness
        from -0.15 to 1.
    weights : "equal", "spread" (inverse to bid-ask) or "vega".
    robust : use Cauchy's loss, which discounts errors beyond half a volatility point.
    returns_per_day, rng : how the history's realized variance was formed, and the seed of all simulations.
    day_shocks : whether simulated histories get day shocks, fitted to the history.
    """
    family = calibrated_family(model)
    plan = plan_of(family)
    level = checks.number("level", level, 0, 1, "()")
    fixed, bounds, notes = dict(fixed or {}), dict(bounds or {}), list(getattr(surface, "notes", ()))
    curve = (
        curve
        and has_curve(family)
        and not {"v0", "theta", "forward_variance"} & {*fixed, *bounds, *(start or ())}
    )
    if vix is None and vix_weight is not None:
        raise InputError("vix_weight needs VIX options.", Remedy("Pass ", {"vix": ...}, ", or leave it out."))
    seed = seed_sequence(rng if plan.blocks else 0)
    draws = Draws(seed, workers, plan.blocks, plan.steps) if plan.blocks else None
    objective: Objective
    if checks.one_of("target", target, ("surface", "skew")) == "surface":
        chosen = _chosen(surface, window, notes)
        smiles, guess = SurfaceErrors.weighted(chosen.quotes, weights), _first_curve(chosen)
        objective = smiles if draws is None else SimulatedSurfaceErrors.of(smiles, draws)
    elif vix is not None:
        raise InputError(
            "A fit with VIX needs the whole surface.", Remedy("Leave out ", {"target": "skew"}, ".")
        )
    else:
        skews, guess = _skews(surface, window, fixed, curve, plan.flat, notes)
        objective = skews if draws is None else SimulatedSkewErrors.of(skews, draws)
    if draws is not None:
        notes.append(
            "Prices are simulated. The error is measured on fresh draws, not on those that were fitted."
        )
    maturities = np.unique(objective.rows["maturity"])
    distinct = tuple(maturities[np.diff(maturities, append=np.inf) > _SAME_DAY].tolist())
    flat = () if plan.flat or "forward_variance" in fixed or not has_curve(family) else distinct[-1:]
    knots, joint = distinct, None
    if vix is not None:
        own = SurfaceErrors.weighted(chosen_vix(vix, chosen, window, notes), weights)
        weight = market_weight(vix_weight, objective.rows, own.rows, notes)
        objective = joint = JointErrors.of(objective, own, weight, seed, workers)
        knots += later_knots(distinct[-1], own.rows)
    space = Space.checked(family, fixed, bounds, knots if curve and target == "surface" else flat)
    _check_enough(space, len(objective.rows), len(distinct))
    for name, value in (start or {}).items():
        checks.number(f"The start of {checks.one_of('free parameter', name, space.bounds)}", value)
    evidence = _evidence(realized, surface, guess, returns_per_day, day_shocks, rng, notes)

    search = Search(objective, robust)
    frontier, agreement = None, None
    with one_blas_thread():  # its matrices are small, and threads make them slower
        best = fit = search.from_scratch(space, guess, None if start is None else dict(start))
        if evidence is not None:
            fit, frontier, agreement = joint_fit(search, best, evidence, level, workers, progress)
    rows = objective.fitted_rows(fit.model)
    rmse = fit.rmse if draws is None or target == "skew" else _rmse(rows)
    vix_rows = None if joint is None else joint.fitted_vix(fit.model, notes)
    return Calibration(
        model=fit.model,
        rmse=rmse,
        target=target,
        quotes=rows,
        on_bound=fit.space.on_bound(fit.point),
        unidentified=search.unidentified(fit),
        converged=fit.converged,
        options_model=best.model,
        options_rmse=rmse if fit is best else best.rmse,
        frontier=frontier,
        agreement=agreement,
        level=level,
        notes=tuple(notes),
        vix_rmse=None if vix_rows is None else _rmse(vix_rows),
        vix_quotes=vix_rows,
        vix_weight=None if joint is None else joint.weight,
    )


def _rmse(rows: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((rows["model_vol"] - rows["mid_vol"]) ** 2)))


def _chosen(surface: Any, window: bool, notes: list[str]) -> OptionSurface:
    if not isinstance(surface, OptionSurface):
        raise InputError("Expected an OptionSurface. Make one with read_options or OptionSurface.from_frame.")
    if surface.on_vix:
        raise InputError(
            "These are options on a volatility index such as VIX, and the model would price them as a stock's.",
            Remedy(
                "Calibrate to options on the index's own underlying, such as SPX, and pass these as ",
                {"vix": ...},
                ".",
            ),
        )
    try:
        quotes = (surface.standard_window() if window else surface).quotes
    except InputError:
        raise InputError(
            f"No quote of {surface!r} lies in the standard window, 7 days to 2 years and -3 to 1.5 deviations.",
            Remedy("Pass ", {"window": False}, " to use them all."),
        ) from None
    if len(quotes) < len(surface.quotes):
        notes.append(f"The standard window holds {len(quotes):,} of the {len(surface.quotes):,} quotes.")
    # Against its neighbours in strike, and its expiry against the others.
    by_maturity = quotes.groupby("maturity")["mid_vol"]
    local = by_maturity.transform(lambda smile: smile.rolling(5, center=True, min_periods=1).median())
    levels = by_maturity.transform("median") / by_maturity.median().median()
    sane = (quotes["mid_vol"] / local).between(1 / 2, 2) & levels.between(1 / _WILD, _WILD)
    if not sane.all():
        notes.append(
            f"Left out {counted(int((~sane).sum()), 'quote')} far out of line with their neighbours."
        )
    return OptionSurface(quotes[sane].reset_index(drop=True), surface.date)


def _first_curve(surface: OptionSurface) -> ForwardVariance:
    """Swap rates themselves, which are smooth, and not their differences."""
    maturities = np.unique(surface.quotes["maturity"])
    return ForwardVariance(
        tuple(maturities), tuple(surface.forward_variance().integral(maturities) / maturities)
    )


def _skews(
    surface: Any, window: bool, fixed: dict[str, Any], curve: bool, flat: tuple[str, ...], notes: list[str]
) -> tuple[SkewErrors, ForwardVariance]:
    """A skew says little about the variance's level, so that is fixed: by the user, or from the surface."""
    if isinstance(surface, pd.Series):
        if curve:
            example = dict.fromkeys(flat or ["forward_variance"], 0.02)
            raise InputError(
                "Skews alone do not give the variance.", Remedy("Fix it, as in ", {"fixed": example}, ".")
            )
        skews, guess = surface.sort_index(), flat_curve(fixed.get("v0", 0.04))
        maturities_of(skews.index)
        checks.numbers("The skews", skews)
    else:
        chosen = _chosen(surface, window, notes)
        skews, guess = chosen.atm_skew(), _first_curve(chosen)
        if curve:
            fixed["forward_variance"] = chosen.forward_variance()
            notes.append("The forward variance curve is that of the surface's variance swaps.")
    return SkewErrors(
        pd.DataFrame({"maturity": skews.index.to_numpy(float), "skew": skews.to_numpy(float)})
    ), guess


def _check_enough(space: Space, quotes: int, expiries: int) -> None:
    if expiries < 2 and "hurst" in space.bounds:
        raise InputError(
            "One expiry cannot identify H, which shows in how the skew changes with maturity.",
            Remedy("Supply more expiries, or fix it: ", {"fixed": {"hurst": 0.1}}, "."),
        )
    if quotes <= space.size:
        raise InputError(
            f"Too few quotes: {quotes} for {space.size} free parameters.",
            Remedy(
                "Supply more, fix some parameters, or pass ", {"curve": False}, " or ", {"window": False}, "."
            ),
        )


def _evidence(
    realized: Any,
    surface: Any,
    guess: ForwardVariance,
    returns_per_day: int,
    day_shocks: bool,
    rng: Seed,
    notes: list[str],
) -> Evidence | None:
    if realized is None:
        return None
    if isinstance(realized, HurstEstimate):
        realized = realized.hurst, realized.std_error
    if isinstance(realized, tuple | list) and len(realized) == 2:
        notes.append("The estimate is taken as the model's own H, though estimators read such paths low.")
        return StatedEvidence(
            checks.number("The estimate of H", realized[0], 0, 1),
            checks.number("Its standard error", realized[1], 0, 1, "(]"),
        )
    history = History.checked(realized, returns_per_day, rng, getattr(surface, "date", None))
    implied = float(np.sqrt(np.median(guess.values)))
    history.check_scale(implied / 6, implied * 6)
    notes += history.notes
    return SimulatedEvidence.of(history, bool(day_shocks))
