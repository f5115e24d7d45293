"""Minimise a calibration's objective by bounded least squares, from several starting points.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point holds the free parameters first, and
then log variances: those of any clock (a change of time), and those of the pieces of the forward variance curve. Each
parameter declares a "material change", which is the smallest change in it that matters, such as 0.1 in H.

The space's `bounds` list the free parameters, its `limits` are the lowest and highest points, and `first_piece` is the
index of the curve's first piece. Its `penalties` are extra residuals that keep the curve and the clock smooth. It
raises NoSuchModel at a point whose values are each in range, but together define no model.

An `Objective` gives the model's values less the market's. Its `thinned()` version is cheaper and has nearly the same
minimum. Its `resolution` is the relative gain in cost below which a search would only fit simulation noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.calibration.objectives import Objective
from roughstats.calibration.parameters import SearchSpace
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance

ROBUST_SCALE = 0.005  # Cauchy's loss discounts errors beyond this size, which is half a volatility point

# Tolerances on the relative gain in cost.
_FINAL_TOLERANCE = 1e-6
_REFIT_TOLERANCE = 1e-5  # for a refit with more parameters held
LOOSE_TOLERANCE = 1e-2  # enough to compare fits with each other
_MOST_EVALUATIONS = 150

# A search has converged once a restart lowers its cost by less than this share, which is 0.01% of the RMSE.
_NO_GAIN = 2e-4
_MOST_RESTARTS = 8
_PRICING_ERROR = 2e-6  # in volatility

_LEAST_GRADIENT = 1e-14  # so small that the tolerances on the cost and on the step decide when a search ends

_SAME_VALLEY = 1.0  # two searches that come within so many material changes of each other end alike
_LOG_VARIANCE_SCALE = 0.3  # the optimiser's natural step in a log variance

# A correction for using fewer paths still holds after the point has moved by this share of a natural step.
_CORRECTION_RANGE = 0.3
_MOST_CORRECTIONS = 3


class _KnownValley(Exception):
    """Raised to abandon a search that is heading for the minimum at which an earlier one ended."""


@dataclass(frozen=True)
class SearchResult:
    """Where a search of `objective` ended: a `point` in a `space`.

    `cost` is half the sum of the squared residuals, penalties included, or of their Cauchy losses in a robust search.
    `converged` says whether the search ended at a minimum, from which a restart gains nothing.
    `evaluated` holds the "errors" and the "jacobian" at the point, if the search has already computed them.
    """

    space: SearchSpace
    point: FloatArray
    cost: float
    converged: bool
    objective: Objective
    evaluated: dict[str, FloatArray] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """The model at the point."""
        return self.space.model(self.point)

    @property
    def errors(self) -> FloatArray:
        """The unweighted errors at the point: the model's values less the market's."""
        if "errors" in self.evaluated:
            return self.evaluated["errors"]
        return self.objective.errors(self.model)

    @property
    def jacobian(self) -> FloatArray:
        """The derivatives of the unweighted errors, with a column for each entry of the point."""
        if "jacobian" in self.evaluated:
            return self.evaluated["jacobian"]
        return self.objective.jacobian(self.space, self.point)

    @cached_property
    def rmse(self) -> float:
        """The unweighted root mean square error. It is computed only on request, since it may take a simulation."""
        return float(np.sqrt(np.mean(self.objective.reported_errors(self.model) ** 2)))


@dataclass(frozen=True)
class Search:
    """The ways to minimise one `objective`. With `robust`, Cauchy's loss replaces the squares."""

    objective: Objective
    robust: bool

    def from_scratch(
        self, space: SearchSpace, curve: ForwardVariance, start: dict[str, float] | None
    ) -> SearchResult:
        """Search from the user's `start`. If that is None, search from the best of the family's usual starts.

        `curve` is a first guess at the forward variance. The first usual start supplies what `start` leaves out.
        """
        if start is not None:
            return self.from_point(space, usual_starts(space, curve, start)[0])
        return self.from_best_of(space, usual_starts(space, curve, {}))

    def from_neighbour(self, space: SearchSpace, curve: ForwardVariance, point: FloatArray) -> SearchResult:
        """Search from the best of the usual starts and a `point` from a fit in which other values were held.

        Such a point is often the best start, but it may also lead to a poor local minimum.
        """
        points = [*usual_starts(space, curve, {}), point]
        return self.from_best_of(space, points, tolerance=_REFIT_TOLERANCE)

    def from_best_of(
        self, space: SearchSpace, points: list[FloatArray], tolerance: float = _FINAL_TOLERANCE
    ) -> SearchResult:
        """Run a cheap, loose search from each starting point, and refine the best result on the full objective.

        A start is skipped if it has no model, or if it heads for a minimum that an earlier one found. Raises
        NoSuchModel if no start has a model. `tolerance` applies to the refinement.
        """
        cheap_search = Search(self.objective.thinned(), self.robust)
        candidates: list[SearchResult] = []
        refusals = []
        for point in points:
            try:
                candidates.append(cheap_search._try_start(space, point, candidates))
            except NoSuchModel as error:
                refusals.append(error)
            except _KnownValley:
                continue
        if not candidates:
            raise NoSuchModel(f"No usual start suits what is fixed, so pass start. {refusals[0]}")
        best = min(candidates, key=lambda candidate: candidate.cost)
        return self.from_point(space, best.point, tolerance)

    def _try_start(self, space: SearchSpace, point: FloatArray, earlier: list[SearchResult]) -> SearchResult:
        """Search loosely from one starting point, given the results from the `earlier` ones.

        The quotes set the log variances almost whatever the parameters are, so a later start takes them from the
        first result. Raises _KnownValley if the search heads for the minimum of an earlier one.
        """
        if earlier:
            parameter_count = len(space.bounds)
            point = np.append(point[:parameter_count], earlier[0].point[parameter_count:])
        return self._minimise(
            self.objective,
            correction=0.0,
            space=space,
            start=point,
            tolerance=LOOSE_TOLERANCE,
            earlier=earlier,
        )

    def from_point(
        self, space: SearchSpace, point: FloatArray, tolerance: float = _FINAL_TOLERANCE
    ) -> SearchResult:
        """Search from one point until the relative gain in cost is below `tolerance`, and a restart gains nothing.

        A loose search serves only for a comparison, and is not restarted. Nor is one that has converged on simulated
        prices without a clock, where a restart would only fit noise. One whose tolerance is above the gain that a
        restart looks for is restarted only at a kink.
        """
        result = self._descend(space, point, tolerance)
        is_only_noise_left = result.converged and self.objective.resolution > 0 and not space.clock
        if tolerance >= LOOSE_TOLERANCE or is_only_noise_left or not space.size:
            return result
        has_kink = len(space.restart_points(result.point)) > 1
        if tolerance > _NO_GAIN and result.converged and not has_kink:
            return result

        least_gain = max(_NO_GAIN, tolerance, self.objective.resolution)
        for _ in range(_MOST_RESTARTS):
            restart = self._best_restart(result, tolerance)
            if restart.cost >= (1 - least_gain) * result.cost - _negligible_cost(self.objective):
                return replace(result, converged=result.converged or restart.converged)
            result = restart
        return replace(result, converged=False)

    def at(self, space: SearchSpace, point: FloatArray) -> SearchResult:
        """Return the result at a point, with no search. Raises NoSuchModel if the point has no model."""
        model = space.model(point)
        errors = self.objective.errors(model)
        weights = self.objective.weights
        penalties = np.sqrt(len(weights)) * space.penalties(point, model)
        cost = self._loss(np.append(weights * errors, penalties))
        return SearchResult(space, point, cost, False, self.objective, {"errors": errors})

    def misfit(self, result: SearchResult) -> float:
        """Return the quotes' part of a result's cost, which leaves out the penalties."""
        return self._loss(self.objective.weights * result.errors)

    def loss_weights(self, residuals: FloatArray) -> FloatArray:
        """Return the further weight that the loss gives each residual in a linearised problem. Squares give 1."""
        if self.robust:
            return 1 / np.sqrt(1 + (residuals / ROBUST_SCALE) ** 2)
        return np.ones(len(residuals))

    def _loss(self, residuals: FloatArray) -> float:
        """Return the cost of these residuals, as scipy's least squares measures it."""
        if self.robust:
            return float(ROBUST_SCALE**2 * np.log1p((residuals / ROBUST_SCALE) ** 2).sum() / 2)
        return float(residuals @ residuals / 2)

    def _best_restart(self, result: SearchResult, tolerance: float) -> SearchResult:
        """Search afresh from the model at which a search ended, and return the best that this finds.

        The optimiser shortens its steps where the cost has a kink, until it takes them for convergence. A restart has
        steps of full length again. A clock has kinks of its own, and gives a point on each side of them.
        """
        space = result.space
        points = space.restart_points(result.point)
        restarts = [self._descend(space, point, tolerance) for point in points]
        return min(restarts, key=lambda restart: restart.cost)

    def _descend(self, space: SearchSpace, point: FloatArray, tolerance: float) -> SearchResult:
        """Search once from one point, until the relative gain in cost is below `tolerance`.

        To save time, an objective with many simulated paths is searched on a few of them. Their errors are corrected
        by the difference that all the paths make at the starting point. If the search moves far, it is repeated from
        there with a new correction, for at most `_MOST_CORRECTIONS` searches in all.
        """
        few_paths = self.objective.with_fewer_paths()
        if few_paths is None:
            return self._minimise(
                self.objective, correction=0.0, space=space, start=point, tolerance=tolerance
            )
        for _ in range(_MOST_CORRECTIONS):
            model = space.model(point)
            correction = self.objective.errors(model) - few_paths.errors(model)
            result = self._minimise(few_paths, correction, space, start=point, tolerance=tolerance)
            scaled_moves = (result.point - point) / _natural_steps(space, point)
            point = result.point
            # Only moves of the parameters and the clock count, and there may be none of those.
            if np.abs(scaled_moves[: space.first_piece]).max(initial=0) < _CORRECTION_RANGE:
                break
        return result

    def _minimise(
        self,
        objective: Objective,
        correction: FloatArray | float,
        space: SearchSpace,
        start: FloatArray,
        tolerance: float,
        earlier: Sequence[SearchResult] = (),
    ) -> SearchResult:
        """Run scipy's least squares once from `start`, on the weighted errors followed by the space's penalties.

        `objective` is the search's own or a cheaper stand-in, and `correction` is added to its errors. Raises
        _KnownValley on coming near one of the `earlier` results with a cost that is higher than that result's.
        """
        weights = objective.weights
        tolerance = max(tolerance, objective.resolution)
        # This factor weighs the penalties against the errors' mean square, whatever the number of quotes.
        penalty_weight = np.sqrt(len(weights))
        residual_count = len(weights) + len(space.penalties(start, space.model(start)))
        # The latest errors and Jacobian, each with its point, so that the result need not compute them again.
        latest: dict[str, tuple[FloatArray, FloatArray]] = {}

        def residuals_at(point: FloatArray) -> FloatArray:
            """Return the weighted errors and the penalties, or infinities if the point has no model."""
            try:
                model = space.model(point)
                errors = objective.errors(model) + correction
            except NoSuchModel:
                if np.array_equal(point, start):  # the user must be told why a start has no model
                    raise
                return np.full(residual_count, np.inf)  # the optimiser then takes a shorter step
            latest["errors"] = (point.copy(), errors)
            residuals = np.append(weights * errors, penalty_weight * space.penalties(point, model))
            for result in earlier:
                if _is_in_valley_of(result, point) and self._loss(residuals) > result.cost:
                    raise _KnownValley
            return residuals

        def jacobian_at(point: FloatArray) -> FloatArray:
            jacobian = objective.jacobian(space, point)
            latest["jacobian"] = (point.copy(), jacobian)
            penalty_rows = penalty_weight * space.penalty_jacobian(point)
            return np.vstack([weights[:, np.newaxis] * jacobian, penalty_rows])

        if space.size:
            solution = least_squares(
                residuals_at,
                start,
                jac=jacobian_at,
                bounds=space.limits,
                x_scale=_natural_steps(space, start),
                ftol=tolerance,
                xtol=tolerance / 10,  # the search also ends at a relative step of a tenth of the tolerance
                gtol=_LEAST_GRADIENT,
                loss="cauchy" if self.robust else "linear",
                f_scale=ROBUST_SCALE,
                max_nfev=_MOST_EVALUATIONS,
            )
            end = solution.x
            cost = float(solution.cost)
            converged = bool(solution.success)
        else:  # everything is fixed
            end = start
            cost = self._loss(residuals_at(start))
            converged = True
        evaluated = {name: values for name, (point, values) in latest.items() if np.array_equal(point, end)}
        return SearchResult(space, end, cost, converged, self.objective, evaluated)


def usual_starts(space: SearchSpace, curve: ForwardVariance, given: dict[str, float]) -> list[FloatArray]:
    """Return the family's usual starting points, with the fixed values and the `given` ones put in.

    The family chooses them from the first guess at the `curve`: its variance today, and its mean to its last time.
    """
    last_time = curve.times[-1]
    short_variance = float(curve(0.0))
    long_variance = float(curve.integral(last_time) / last_time)
    points = []
    for usual_values in space.plan.starts(short_variance, long_variance):
        # `carry` overrides the usual values with these, and may adjust the others so that they are still a good start.
        values = space.plan.carry(usual_values, space.fixed | given)
        points.append(space.starting_point(values, curve))
    return points


def _negligible_cost(objective: Objective) -> float:
    """Return the cost of errors that are as small as the pricer's own. On exact quotes, a smaller gain is noise."""
    return len(objective.weights) * _PRICING_ERROR**2 / 2


def _is_in_valley_of(result: SearchResult, point: FloatArray) -> bool:
    """Return whether every free parameter of the point is within a material change of its value in `result`."""
    space = result.space
    return all(
        abs(value - best) < _SAME_VALLEY * space.declared[name].material_change(best)
        for name, best, value in zip(space.bounds, result.point, point, strict=False)
    )


def _natural_steps(space: SearchSpace, point: FloatArray) -> list[float]:
    """Return the size of a natural step in each entry of the point, by which the optimiser scales it."""
    steps = []
    for name, value in zip(space.bounds, point, strict=False):
        steps.append(space.declared[name].search_scale(value))
    return steps + [_LOG_VARIANCE_SCALE] * (space.size - len(space.bounds))
