"""Fit one date's options with the common parameters held, and differentiate the date's error in those parameters.

The derivatives allow for the date's own parameters adjusting. To first order, that removes from each common parameter's
effect on the quotes the part that the own parameters can offset. The method is known as variable projection.

A search moves a `point` in a `SearchSpace`. The *free* space has every parameter that the user did not fix, and the
*held* space lacks the common ones. Everything that a date returns is in JSON's types, so a checkpoint can store it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.calibration.best_fit import best_fit
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.calibration.problem import CalibrationProblem, CalibrationSettings, calibration_problem
from roughstats.calibration.search import Search, SearchResult
from roughstats.models.base import Model, NoSuchModel
from roughstats.simulator.random.seeds import child, seed_sequence

Values = dict[str, float]

# A date's search may stop early, since the derivatives allow for what it has still to gain.
_SEARCH_TOLERANCE = 1e-4
# A change in the date's own parameters with less than this share of the strongest one's effect offsets nothing.
_WEAKEST_EFFECT = 1e-6


@dataclass(frozen=True)
class DateRecipe:
    """How each date is fitted: the `family`, what the user `fixed` or gave `bounds`, and the other `settings`.

    With `robust`, Cauchy's loss replaces the squares. `seed` is that of any simulation, in place of the settings' own.
    """

    family: type[Model]
    fixed: dict[str, Any]
    bounds: dict[str, Any]
    settings: CalibrationSettings
    robust: bool
    seed: int

    def problem(self, surface: Any, date: pd.Timestamp) -> CalibrationProblem:
        """Return the problem of fitting one date alone, with the common parameters free."""
        # Each date has draws of its own, so that the errors of simulation average out over the dates.
        seed = child(seed_sequence(self.seed), date.toordinal())
        settings = self.settings._replace(rng=seed, workers=1)
        return calibration_problem(surface, None, self.family, self.fixed, self.bounds, settings)


class DateState(NamedTuple):
    """Where a date's search ended, from which its model can be rebuilt or its search resumed.

    `common` has the values at which the common parameters were held, and `point` is in the held space. `variant` says
    how the search changed the usual space. `response` has the derivatives of the point's entries (the rows) in the
    common parameters (the columns). `cost` and `converged` are the search's.
    """

    common: Values
    point: list[float]
    variant: dict[str, Any]
    response: list[list[float]]
    cost: float
    converged: bool


class DateError(NamedTuple):
    """A date's `cost`, which is half of its mean squared error with penalties, and its derivatives.

    The derivatives are in the common parameters, and `curvature` is the Gauss-Newton approximation of the second ones.
    `noise` is the mean squared error that would be left, to first order, if the date could choose those parameters too.
    """

    cost: float
    noise: float
    gradient: list[float]
    curvature: list[list[float]]


def variant_space(usual: SearchSpace, variant: Mapping[str, Any]) -> SearchSpace:
    """Return the `usual` space with the changes that `_variant_of` recorded."""
    space = replace(usual, fixed=usual.fixed | variant["settings"], rising=variant["rising"])
    if variant["rising"]:
        return replace(space, clock=None)
    if variant["loose_clock"] and usual.clock is not None:
        return replace(space, clock=usual.clock.loosened())
    return space


def _variant_of(found: SearchSpace, usual: SearchSpace) -> dict[str, Any]:
    """Return how the space in which `best_fit` ended differs from the `usual` one in which it began."""
    settings = {name: value for name, value in found.fixed.items() if name not in usual.fixed}
    has_loose_clock = found.clock is not None and found.clock != usual.clock
    return {"settings": settings, "rising": found.rising, "loose_clock": has_loose_clock}


def fit_with_common(
    search: Search, problem: CalibrationProblem, common: Values, earlier: DateState | None
) -> tuple[SearchResult, dict[str, Any]]:
    """Fit a date's own parameters with the `common` ones held, and return the fit with the variant of its space.

    The search resumes from the date's `earlier` state if there is one, and otherwise begins at the usual starts.
    """
    usual = problem.space.holding(common)
    if earlier is not None:
        space = variant_space(usual, earlier.variant)
        try:
            start = _predicted_point(space, earlier, common)
            return search.from_point(space, start, _SEARCH_TOLERANCE), earlier.variant
        except NoSuchModel:
            pass  # the prediction has no model, but a usual start may have one
    fit, _ = best_fit(search, usual, problem.first_curve, None)
    return fit, _variant_of(fit.space, usual)


def rebuilt_fit(search: Search, problem: CalibrationProblem, state: DateState) -> SearchResult:
    """Return the fit at which a date's search ended, without searching again."""
    space = variant_space(problem.space.holding(state.common), state.variant)
    return SearchResult(space, np.array(state.point), state.cost, state.converged, search.objective)


def _predicted_point(space: SearchSpace, earlier: DateState, common: Values) -> FloatArray:
    """Return the point that the `earlier` state predicts, to first order, for these values of the common parameters."""
    changes = np.array([common[name] - earlier.common[name] for name in common])
    response = np.reshape(earlier.response, (len(earlier.point), len(common)))
    low, high = space.limits
    return np.clip(earlier.point + response @ changes, low, high)


def differentiated(
    search: Search, fit: SearchResult, free: SearchSpace, names: list[str]
) -> tuple[DateError, FloatArray]:
    """Return a date's cost with its derivatives in the common parameters, and the response of its own ones.

    `fit` held the common parameters, whose `names` are among those of the `free` space. The response has a row for each
    entry of the fit's point, and a column for each name.
    """
    residuals = _residuals(search, fit.space, fit.point, fit.errors)
    common_columns, own_columns = _jacobian_columns(search, fit, free, names)
    weights = search.loss_weights(residuals)
    residuals = weights * residuals
    common_columns = weights[:, np.newaxis] * common_columns
    own_columns = weights[:, np.newaxis] * own_columns

    # Regress the common parameters' effects on those of the own ones. One that sits on a bound cannot adjust.
    on_bound = fit.space.on_bound(fit.point)
    can_adjust = np.ones(len(fit.point), dtype=bool)
    can_adjust[: len(fit.space.bounds)] = [name not in on_bound for name in fit.space.bounds]
    response = np.zeros((len(fit.point), len(names)))
    response[can_adjust] = -np.linalg.lstsq(own_columns[:, can_adjust], common_columns, _WEAKEST_EFFECT)[0]
    net_effects = common_columns + own_columns @ response

    quote_count = len(search.objective.weights)
    unexplained = residuals - net_effects @ np.linalg.lstsq(net_effects, residuals)[0]
    degrees_of_freedom = quote_count - len(free.bounds) - len(free.knots)
    error = DateError(
        cost=fit.cost / quote_count,
        noise=float(unexplained @ unexplained / degrees_of_freedom),
        gradient=(net_effects.T @ residuals / quote_count).tolist(),
        curvature=(net_effects.T @ net_effects / quote_count).tolist(),
    )
    return error, response


def _residuals(search: Search, space: SearchSpace, point: FloatArray, errors: FloatArray) -> FloatArray:
    """Return what the search squares and sums: the weighted `errors` at the point, and then the space's penalties."""
    penalties = space.penalties(point, space.model(point))
    return np.append(search.objective.weights * errors, np.sqrt(len(errors)) * penalties)


def _jacobian(search: Search, space: SearchSpace, point: FloatArray, of_errors: FloatArray) -> FloatArray:
    """Return the derivatives of `_residuals` in each entry of the point, given those of the unweighted errors."""
    quote_rows = search.objective.weights[:, np.newaxis] * of_errors
    return np.vstack([quote_rows, np.sqrt(len(of_errors)) * space.penalty_jacobian(point)])


def _jacobian_columns(
    search: Search, fit: SearchResult, free: SearchSpace, names: list[str]
) -> tuple[FloatArray, FloatArray]:
    """Return the residuals' derivatives in the common parameters, and those in the entries of the fit's point."""
    held = fit.space
    others = {name: value for name, value in held.fixed.items() if name not in names}
    space = replace(held, bounds=free.bounds, fixed=others)
    values = dict(zip(held.bounds, fit.point, strict=False)) | held.fixed
    point = np.append([values[name] for name in space.bounds], fit.point[len(held.bounds) :])

    # To keep its model valid, a family may adjust a free parameter that it would leave alone if it were held.
    if space.model(point) != fit.model:
        own_columns = _jacobian(search, held, fit.point, fit.jacobian)
        return _finite_differences(search, fit, free, names), own_columns

    jacobian = _jacobian(search, space, point, search.objective.jacobian(space, point))
    positions = [list(space.bounds).index(name) for name in names]
    return jacobian[:, positions], np.delete(jacobian, positions, axis=1)


def _finite_differences(search: Search, fit: SearchResult, free: SearchSpace, names: list[str]) -> FloatArray:
    """Return the residuals' derivatives in the common parameters, from a small step down in each, or up at a bound."""
    base = _residuals(search, fit.space, fit.point, search.objective.errors(fit.model))
    columns = []
    for name in names:
        value = fit.space.fixed[name]
        lowest, _ = free.bounds[name]
        step = -PRICE_BUMP if value - PRICE_BUMP > lowest else PRICE_BUMP
        space = replace(fit.space, fixed=fit.space.fixed | {name: value + step})
        errors = search.objective.errors(space.model(fit.point))
        columns.append((_residuals(search, space, fit.point, errors) - base) / step)
    return np.column_stack(columns)
