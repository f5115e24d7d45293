"""Search for the common parameters that minimise the pooled cost: the weighted mean of the dates' costs.

Each step is a quasi-Newton one, and costs a pass over the dates. A pass gives the gradient, and the Gauss-Newton
approximation of the second derivatives, called the curvature here. When the model misses the quotes, that approximation
can be far off. So the search learns the *relative curvature*, which is the matrix of true second
derivatives in the coordinates that make the approximation the identity.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import BFGS, lsq_linear

from roughstats._arguments.types import FloatArray
from roughstats._math.persistent_mean import persistent_std_error
from roughstats._results.findings import about
from roughstats._results.words import moment_text
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.pooled import tasks
from roughstats.calibration.pooled.all_dates import DatedOptions
from roughstats.calibration.pooled.one_date import Values
from roughstats.errors import InputError

_STARTING_DATES = 8  # the search starts at the median of so many dates' separate fits
_MOST_PASSES = 25
# A date's noise counts as at least this share of the median date's, and at least the square of 0.01 volatility points.
# Otherwise a date that happens to be fitted exactly would get all of the weight.
_LEAST_NOISE_SHARE = 1 / 16
_LEAST_NOISE = 1e-4**2
# A step is negligible below this share of the parameter's standard error. That limit is kept between two shares of a
# material change, so that exact quotes do not search for ever and a few dates do not stop at once.
_NEGLIGIBLE_IN_ERRORS = 0.1
_NEGLIGIBLE_IN_MATERIAL = (0.001, 0.03)
_SHRINKING = 0.25  # the share of a rejected step that the next one may take
# This is added to the curvature, for each squared material change, so that a parameter with no effect stays put.
_RIDGE = 1e-8


class CommonRanges(NamedTuple):
    """The `names` of the parameters that a search moves, within the `space` that a date would have if fitted alone."""

    names: list[str]
    space: SearchSpace

    @property
    def limits(self) -> FloatArray:
        """The lowest and the highest values, as an array of shape (2, parameters)."""
        return np.reshape([self.space.bounds[name] for name in self.names], (-1, 2)).T

    def positions_in(self, common: Values) -> list[int]:
        """Return the position of each of these parameters among all of the `common` ones."""
        return [list(common).index(name) for name in self.names]

    def on_bound(self, values: FloatArray) -> tuple[str, ...]:
        """Return the names of the parameters that sit on a bound at these values."""
        bounds = {name: self.space.bounds[name] for name in self.names}
        return replace(self.space, bounds=bounds, knots=(), clock=None).on_bound(values)

    def material_changes(self, values: FloatArray) -> FloatArray:
        """Return the smallest change in each parameter that matters in practice, from these values."""
        declarations = [self.space.declared[name] for name in self.names]
        return np.array(
            [each.material_change(value) for each, value in zip(declarations, values, strict=True)]
        )


class PassOutcome(NamedTuple):
    """All dates' fits at one set of `common` values.

    `states` has each date's state, and `weights` its weight, which stays as the first pass set it. `cost` and
    `curvature` are means over the weighted dates, and `gradients` has a weighted row for each date. The derivatives
    cover the parameters that the search moves.
    """

    common: Values
    states: list[dict[str, Any]]
    weights: FloatArray
    cost: float
    gradients: FloatArray
    curvature: FloatArray


class CommonFit(NamedTuple):
    """Where the search ended.

    `options` has the dates that were fitted, and `outcome` their fits. `left_out` has the reason for each other date.
    """

    options: DatedOptions
    outcome: PassOutcome
    converged: bool
    left_out: dict[pd.Timestamp, str]


def starting_values(options: DatedOptions, names: list[str]) -> Values:
    """Return the median of these parameters over a few dates, each fitted alone."""
    sample = options.spread_evenly(_STARTING_DATES)
    rows = sample.run(tasks.fit_alone, [{}] * len(sample.dates), "Finding starting values")
    if all("error" in row for row in rows):  # the other dates may do better
        sample = options
        rows = sample.run(tasks.fit_alone, [{}] * len(sample.dates), "Finding starting values from all dates")
    _raise_if_none_fitted(sample, rows)
    values = pd.DataFrame([row["values"] for row in rows if "error" not in row])
    return {name: float(values[name].median()) for name in names}


def fit_common(options: DatedOptions, ranges: CommonRanges, start: Values) -> CommonFit:
    """Fit every date at the `start`, leave out those that cannot be fitted, and search from there.

    `start` has every common parameter. Any that `ranges` does not name stays at its starting value.
    """
    arguments = [{"common": start, "state": None}] * len(options.dates)
    rows = options.run(tasks.fit_held, arguments, "Fitting each date")
    _raise_if_none_fitted(options, rows)
    rows_by_date = dict(zip(options.dates, rows, strict=True))
    left_out = {date: row["error"] for date, row in rows_by_date.items() if "error" in row}
    fitted = options.only([date for date in rows_by_date if date not in left_out])
    fitted_rows = [rows_by_date[date] for date in fitted.dates]
    first = _outcome(start, fitted_rows, _weights(fitted_rows), ranges)
    outcome, converged = _minimise(fitted, ranges, first)
    return CommonFit(fitted, outcome, converged, left_out)


def _raise_if_none_fitted(options: DatedOptions, rows: list[DateRow]) -> None:
    """Raise InputError with the first date's reason, if every row is an error."""
    if all("error" in row for row in rows):
        raise InputError(about(f"No date could be fitted. {moment_text(options.dates[0])}", rows[0]["error"]))


def _weights(rows: list[DateRow]) -> FloatArray:
    """Return each date's weight, which is the inverse of its noise."""
    noises = np.array([row["terms"]["noise"] for row in rows])
    least = max(_LEAST_NOISE_SHARE * np.median(noises), _LEAST_NOISE)
    return 1 / np.maximum(noises, least)


def _outcome(common: Values, rows: list[DateRow], weights: FloatArray, ranges: CommonRanges) -> PassOutcome:
    """Collect the rows of a pass at these `common` values, giving the dates these `weights`."""
    states = [row["state"] for row in rows]
    costs = np.array([row["terms"]["cost"] for row in rows])
    cost = float(np.mean(weights * costs))

    # A date's derivatives cover every common parameter. Keep those that the search moves.
    moved = ranges.positions_in(common)
    all_gradients = np.array([row["terms"]["gradient"] for row in rows])
    gradients = weights[:, np.newaxis] * all_gradients[:, moved]
    all_curvatures = np.array([row["terms"]["curvature"] for row in rows])
    mean_curvature = np.tensordot(weights / len(rows), all_curvatures, axes=1)

    material = ranges.material_changes(values_of(common, ranges))
    curvature = mean_curvature[np.ix_(moved, moved)] + np.diag(_RIDGE / material**2)
    return PassOutcome(common, states, weights, cost, gradients, curvature)


def values_of(common: Values, ranges: CommonRanges) -> FloatArray:
    """Return the values of the parameters that the search moves."""
    return np.array([common[name] for name in ranges.names])


def with_values(common: Values, ranges: CommonRanges, values: FloatArray) -> Values:
    """Return `common` with these values for the parameters that the search moves, kept within their limits."""
    inside = np.clip(values, *ranges.limits)
    return common | dict(zip(ranges.names, inside.tolist(), strict=True))


def _minimise(options: DatedOptions, ranges: CommonRanges, best: PassOutcome) -> tuple[PassOutcome, bool]:
    """Take steps from the outcome `best` until the next one is negligible, and return the best outcome of all.

    The second value says whether that happened within `_MOST_PASSES`.
    """
    if not ranges.names:
        return best, True
    relative_curvature = BFGS(exception_strategy="damp_update", init_scale=1.0)
    relative_curvature.initialize(len(ranges.names), "hess")
    reach = 1.0  # the longest step allowed, in material changes

    for _ in range(_MOST_PASSES):
        values = values_of(best.common, ranges)
        material = ranges.material_changes(values)
        root = np.linalg.cholesky(best.curvature)
        hessian = root @ relative_curvature.get_matrix() @ root.T
        step = _newton_step(best, hessian, ranges, longest=reach * material)
        if (np.abs(step) <= _negligible_steps(best, hessian, material)).all():
            return best, True

        trial = _pass_at(options, ranges, with_values(best.common, ranges, values + step), best)
        if trial is not None:
            gradient_change = np.mean(trial.gradients - best.gradients, axis=0)
            if gradient_change.any():
                relative_curvature.update(root.T @ step, np.linalg.solve(root, gradient_change))
        if trial is not None and trial.cost < best.cost:
            best = trial
            reach = min(2 * reach, 1.0)
        else:
            reach = _SHRINKING * np.abs(step / material).max()
    return best, False


def _newton_step(
    best: PassOutcome, hessian: FloatArray, ranges: CommonRanges, longest: FloatArray
) -> FloatArray:
    """Return the step that minimises the quadratic approximation within the limits, and is no longer than `longest`."""
    values = values_of(best.common, ranges)
    low, high = ranges.limits
    bounds = (np.maximum(low - values, -longest), np.minimum(high - values, longest))
    # With hessian = root @ root.T, the quadratic is a sum of squares.
    root = np.linalg.cholesky(hessian)
    target = -np.linalg.solve(root, best.gradients.mean(axis=0))
    return lsq_linear(root.T, target, bounds, method="bvls").x


def _negligible_steps(best: PassOutcome, hessian: FloatArray, material: FloatArray) -> FloatArray:
    """Return the size of step in each parameter that is too small to be worth another pass."""
    influences = np.linalg.solve(hessian, best.gradients.T)
    std_errors = np.nan_to_num([persistent_std_error(each) for each in influences], nan=np.inf)
    least, most = _NEGLIGIBLE_IN_MATERIAL
    return np.clip(_NEGLIGIBLE_IN_ERRORS * std_errors, least * material, most * material)


def _pass_at(
    options: DatedOptions, ranges: CommonRanges, common: Values, earlier: PassOutcome
) -> PassOutcome | None:
    """Refit every date at these `common` values, from its `earlier` state. Return None if a date has no fit."""
    arguments = [{"common": common, "state": state} for state in earlier.states]
    rows = options.run(tasks.fit_held, arguments, "Optimizing the common parameters")
    if any("error" in row for row in rows):
        return None
    return _outcome(common, rows, earlier.weights, ranges)
