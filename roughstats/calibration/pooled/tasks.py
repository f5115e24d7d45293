"""What a pass of a pooled fit can do with one date. Each task returns that date's row, in JSON's types.

A row's "state" holds the fields of a `DateState`, from which the date's model can be rebuilt. Its "terms" hold those of
a `DateError`: the date's cost, with its derivatives in the common parameters.
"""

from typing import Any

import pandas as pd

from roughstats.calibration.best_fit import best_fit
from roughstats.calibration.calibrate import held_calibration
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.dates import row_of_fit
from roughstats.calibration.pooled.one_date import (
    DateRecipe,
    DateState,
    Values,
    differentiated,
    fit_with_common,
    rebuilt_fit,
)
from roughstats.calibration.problem import CalibrationProblem
from roughstats.calibration.result import Calibration
from roughstats.calibration.search import Search
from roughstats.models.base import NoSuchModel


def fit_alone(recipe: DateRecipe, date: pd.Timestamp, surface: Any) -> DateRow:
    """Fit the date with nothing held, and return its parameters as the row's "values"."""
    problem = recipe.problem(surface, date)
    fit, _ = best_fit(Search(problem.objective, recipe.robust), problem.space, problem.first_curve, None)
    return {"values": dict(zip(fit.space.bounds, fit.point, strict=False))}


def fit_held(
    recipe: DateRecipe, date: pd.Timestamp, surface: Any, common: Values, state: dict[str, Any] | None
) -> DateRow:
    """Fit the date with the `common` parameters held, from any earlier `state`, and return its state and terms."""
    earlier = None if state is None else DateState(**state)
    return held_row(recipe, recipe.problem(surface, date), common, earlier)


def describe(
    recipe: DateRecipe, date: pd.Timestamp, surface: Any, state: dict[str, Any], probes: list[Values]
) -> DateRow:
    """Return the date's row of the table of fits, for the fit in its final `state`.

    The row also has "probe_gradients": the gradient of the date's cost at each of the `probes`, which are nearby
    values of the common parameters. It is None for a probe at which the date has no model.
    """
    problem = recipe.problem(surface, date)
    final = DateState(**state)
    gradients = []
    for probe in probes:
        try:
            gradients.append(held_row(recipe, problem, probe, final)["terms"]["gradient"])
        except NoSuchModel:
            gradients.append(None)
    fit = calibration_of(recipe, problem, surface, final)
    return row_of_fit(surface, fit) | {"probe_gradients": gradients}


def calibration_of(
    recipe: DateRecipe, problem: CalibrationProblem, surface: Any, state: DateState
) -> Calibration:
    """Return the date's fit in this state, with its errors and checks, as `calibrate` would return it."""
    search = Search(problem.objective, recipe.robust)
    return held_calibration(surface, problem, search, rebuilt_fit(search, problem, state))


def held_row(
    recipe: DateRecipe, problem: CalibrationProblem, common: Values, earlier: DateState | None
) -> DateRow:
    """Solve a date's problem with the `common` parameters held, and return a row with its state and terms."""
    search = Search(problem.objective, recipe.robust)
    fit, variant = fit_with_common(search, problem, common, earlier)
    terms, response = differentiated(search, fit, problem.space, list(common))
    state = DateState(common, fit.point.tolist(), variant, response.tolist(), fit.cost, fit.converged)
    return {"state": state._asdict(), "terms": terms._asdict()}
