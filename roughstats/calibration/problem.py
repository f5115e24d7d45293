"""Turn the arguments of `calibrate` into a least-squares problem: an objective, and a space of parameters to search.

A family is a class of models, and its `SearchPlan` says how to calibrate it. Its forward variance curve is fitted as
flat pieces that end at "knots". In the Heston family a clock (a change of time) is fitted along with the curve.

The objective's `rows` are the market's quotes or skews. The space's `bounds` list the free parameters. A plan's `flat`
parameters, such as v0 and theta, set the level of variance when no curve is fitted. A `Remedy` is an error's advice,
in which a dict stands for arguments that the user should pass.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.findings import routine
from roughstats._results.remedies import Remedy
from roughstats.calibration.market import chosen_quotes, chosen_skews, first_curve_of
from roughstats.calibration.objectives import Objective, SurfaceErrors
from roughstats.calibration.parameters import SearchSpace, has_curve, plan_of
from roughstats.calibration.short_end import short_atm_totals
from roughstats.calibration.simulated import PricingDraws, SimulatedSkewErrors, SimulatedSurfaceErrors
from roughstats.calibration.vix import IndexAndVixErrors, chosen_vix, later_knots, vix_error_weight
from roughstats.calibration.window import Window
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.simulator.random.seeds import seed_sequence

_SAME_DAY = 0.5 / 365  # maturities that are no further apart than this, in years, count as one expiry


class CalibrationSettings(NamedTuple):
    """The arguments of `calibrate` with these names. `curve` is True only if the fit is really to have a curve."""

    target: str
    curve: bool
    window: Window
    weights: str
    vix_weight: float | None
    rng: Seed
    workers: int | None


class CalibrationProblem(NamedTuple):
    """An `objective` to minimise over a `space`.

    `first_curve` is a first guess at the forward variance. `vix_objective` is the same object as `objective` if VIX
    options are fitted too, and otherwise None. `notes` say what was left out or assumed. `short_end` has the market's
    at-the-money total variances up to the first fitted expiry, if the fitted curve is to follow them.
    """

    objective: Objective
    space: SearchSpace
    first_curve: ForwardVariance
    vix_objective: IndexAndVixErrors | None
    notes: list[str]
    short_end: pd.Series | None = None


def calibration_problem(
    surface: Any,
    vix: OptionSurface | None,
    family: type[Model],
    fixed: dict[str, Any],
    bounds: dict[str, Any],
    settings: CalibrationSettings,
) -> CalibrationProblem:
    """Check the inputs, and return the problem of fitting `family` to the surface and to any `vix` options.

    `surface` is an OptionSurface or, for a fit to skews, may be a Series of them. `fixed` and `bounds` are the user's,
    by parameter.
    """
    plan = plan_of(family)
    _check_target(settings, has_vix=vix is not None)

    # A family whose plan asks for blocks of paths is priced by simulation. Any other ignores the user's `rng`.
    seed = seed_sequence(settings.rng if plan.blocks else 0)
    draws = (
        PricingDraws(seed, settings.workers, plan.blocks, plan.final_blocks, plan.steps)
        if plan.blocks
        else None
    )

    # Build the objective of the underlying's own options.
    objective: Objective
    if settings.target == "surface":
        chosen, notes = chosen_quotes(surface, settings.window)
        objective = SurfaceErrors.weighted(chosen.quotes, settings.weights)
        first_curve = first_curve_of(chosen)
        if draws is not None:
            objective = SimulatedSurfaceErrors(objective.rows, objective.weights, draws)
    else:
        # No curve is fitted to skews. If one is needed, the market's is added to `fixed`.
        objective, first_curve, fixed, notes = chosen_skews(
            surface, settings.window, fixed, needs_curve=settings.curve, level_names=plan.flat
        )
        if draws is not None:
            objective = SimulatedSkewErrors(objective.rows, draws)
    if draws is not None:
        fact = "The model is priced by simulation. Its error is measured on new paths that the search did not use."
        notes.append(routine(fact))

    # The curve has a knot at each expiry. Of several maturities on one day, the last is taken.
    maturities = np.unique(objective.rows["maturity"])
    is_last_of_day = np.diff(maturities, append=np.inf) > _SAME_DAY
    expiries = tuple(maturities[is_last_of_day].tolist())
    knots = expiries

    # Add the VIX options, which may need the curve beyond the last expiry. `_check_target` allows them only with the
    # target "surface", so `chosen` is set.
    vix_objective = None
    if vix is not None:
        vix_rows, vix_notes = chosen_vix(vix, index=chosen, window=bool(settings.window))
        vix_errors = SurfaceErrors.weighted(vix_rows, settings.weights)
        weight, weight_notes = vix_error_weight(settings.vix_weight, objective.rows, vix_rows)
        notes += vix_notes + weight_notes
        vix_objective = IndexAndVixErrors.of(objective, vix_errors, weight, seed, settings.workers)
        objective = vix_objective
        knots += later_knots(expiries[-1], vix_rows)

    # Build the space. Any clock uses all the knots, even in a fit to skews, where the curve is held and not fitted.
    fitted_knots = _fitted_knots(family, fixed, settings, knots, expiries)
    space = SearchSpace.checked(family, fixed, bounds, fitted_knots)
    if settings.curve and plan.clock is not None:
        space = replace(space, clock=plan.clock(knots, fixed))
    _check_enough_quotes(space, quote_count=len(objective.rows), expiry_count=len(expiries))

    short_end = None
    if settings.curve and settings.target == "surface":
        short_end = short_atm_totals(surface.quotes, first_fitted=maturities[0])
    return CalibrationProblem(objective, space, first_curve, vix_objective, notes, short_end)


def _check_target(settings: CalibrationSettings, has_vix: bool) -> None:
    """Raise InputError if the target is unknown, or if the settings do not suit the presence or absence of VIX."""
    checks.one_of("target", settings.target, ("surface", "skew"))
    if not has_vix and settings.vix_weight is not None:
        raise InputError(
            "vix_weight needs VIX options, but none were given.",
            Remedy("Pass ", {"vix": ...}, ", or leave out the weight."),
        )
    if has_vix and settings.target != "surface":
        raise InputError(
            "A fit with VIX options must use the whole surface, and not only its skews.",
            Remedy("Leave out ", {"target": "skew"}, "."),
        )


def _fitted_knots(
    family: type[Model],
    fixed: dict[str, Any],
    settings: CalibrationSettings,
    knots: tuple[float, ...],
    expiries: tuple[float, ...],
) -> tuple[float, ...]:
    """Return the knots of the curve that the search fits: all the `knots`, only the last of the `expiries`, or none.

    `knots` are the `expiries`, followed by any later times that VIX options need. A single knot gives a flat variance.
    """
    if settings.curve and settings.target == "surface":
        return knots
    # A family with no parameters for the level of variance, such as v0 and theta, still needs one flat piece.
    has_level_parameters = bool(plan_of(family).flat)
    if has_curve(family) and not has_level_parameters and "forward_variance" not in fixed:
        return expiries[-1:]
    return ()


def _check_enough_quotes(space: SearchSpace, quote_count: int, expiry_count: int) -> None:
    """Raise InputError if H is free with only one expiry, or if the quotes do not outnumber the free parameters."""
    if expiry_count < 2 and "hurst" in space.bounds:
        raise InputError(
            "One expiry cannot identify H, because H is measured by how the skew changes with maturity.",
            Remedy("Supply more expiries, or fix H, for example with ", {"fixed": {"hurst": 0.1}}, "."),
        )
    # Each piece of the curve counts as a parameter. A clock's entries do not, as a penalty holds them.
    free_count = len(space.bounds) + len(space.knots)
    if quote_count <= free_count:
        raise InputError(
            f"Too few quotes: the fit needs more quotes than its {free_count} free parameters, but has {quote_count}.",
            Remedy(
                "Supply more quotes, fix some parameters, or pass ",
                {"curve": False},
                " or ",
                {"window": False},
                ".",
            ),
        )
