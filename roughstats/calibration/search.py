"""Minimise a calibration's objective by bounded least squares, from several starting points.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point holds the free parameters first, and
then log variances: those of any clock (a change of time), and those of the pieces of the forward variance curve. Each
parameter declares a "material change", which is the smallest change in it that matters, such as 0.1 in H.

The space's `bounds` list the free parameters, its `limits` are the lowest and highest points, and `first_piece` is the
index of the curve's first piece. Its `penalties` are extra residuals that keep the curve and the clock smooth. It
raises NoSuchModel at a point whose values are each in range, but together define no model.

An `Objective` gives the model's values less the market's. Its `thinned()` version is cheaper and has nearly the same
minimum. Its `resolution` is the relative gain in cost below which a search would only fit simulation noise.

SciPy's least squares does the minimising, unless the objective has a cheap stand-in. `guided_search` then uses the
stand-in to find each step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.calibration.guided_search import Approximation, SearchEnd, guided_search
from roughstats.calibration.objectives import Objective
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.raised_pieces import raising_jacobian, raising_penalties
from roughstats.calibration.stand_in import StandIn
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

# If a family projects its curve, the cost has a local minimum for each piece that could hold a spike in variance. Two
# preliminary searches therefore multiply the penalty on the curve's roughness by these factors, so that spikes grow
# gradually where they help most. Each only prepares the next search, so its tolerance is wide.
_FIRST_SMOOTHING = 8.0
_SECOND_SMOOTHING = 2.0
_FIRST_TOLERANCE = 5e-2
_SECOND_TOLERANCE = 5e-3


class _KnownValley(Exception):
    """Raised to abandon a search that is heading for the minimum at which an earlier one ended."""


class _NothingToGain(Exception):
    """Raised to end a search at a point from which even the linearised problem gains next to nothing."""

    def __init__(self, end: SearchEnd) -> None:
        self.end = end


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
    """The ways to minimise one `objective`. With `robust`, Cauchy's loss replaces the squares.

    `smoothing` multiplies the space's penalties.
    """

    objective: Objective
    robust: bool
    smoothing: float = 1.0

    def from_scratch(
        self, space: SearchSpace, curve: ForwardVariance, start: dict[str, float] | None
    ) -> SearchResult:
        """Search from the user's `start`. If that is None, search from the best of the family's usual starts.

        `curve` is a first guess at the forward variance. The first usual start supplies what `start` leaves out.
        """
        if start is not None:
            return self.from_first_guess(space, usual_starts(space, curve, start)[0])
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
        cheap_search = self._cheap_search(space)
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
            raise NoSuchModel(
                "None of the default starting points gives a valid model with the fixed values. Pass start, or change "
                f"the fixed values. {refusals[0]}"
            )
        best = min(candidates, key=lambda candidate: candidate.cost)
        return self._refined(space, best.point, tolerance)

    def from_first_guess(self, space: SearchSpace, point: FloatArray) -> SearchResult:
        """Search from one point whose curve is only a first guess."""
        if _needs_smoothing(space):
            point = self._cheap_search(space)._try_start(space, point, earlier=[]).point
        return self._refined(space, point, _FINAL_TOLERANCE)

    def _cheap_search(self, space: SearchSpace) -> "Search":
        """Return the search that is run from each starting point."""
        smoothing = _FIRST_SMOOTHING if _needs_smoothing(space) else 1.0
        return Search(self.objective.thinned(), self.robust, smoothing)

    def _refined(self, space: SearchSpace, point: FloatArray, tolerance: float) -> SearchResult:
        """Search the full objective from where the cheap search ended, by way of any second preliminary search."""
        if _needs_smoothing(space):
            objective = self.objective.with_fewer_paths() or self.objective
            second_search = Search(objective, self.robust, _SECOND_SMOOTHING)
            point = second_search._minimise(space, point, _SECOND_TOLERANCE).point
        return self.from_point(space, point, tolerance)

    def _try_start(self, space: SearchSpace, point: FloatArray, earlier: list[SearchResult]) -> SearchResult:
        """Search loosely from one starting point, given the results from the `earlier` ones.

        The quotes set the log variances almost whatever the parameters are, so a later start takes them from the
        first result. Raises _KnownValley if the search heads for the minimum of an earlier one.
        """
        if earlier:
            parameter_count = len(space.bounds)
            point = np.append(point[:parameter_count], earlier[0].point[parameter_count:])
        tolerance = _FIRST_TOLERANCE if _needs_smoothing(space) else LOOSE_TOLERANCE
        return self._minimise(space, point, tolerance, earlier)

    def from_point(
        self, space: SearchSpace, point: FloatArray, tolerance: float = _FINAL_TOLERANCE
    ) -> SearchResult:
        """Search from one point until the relative gain in cost is below `tolerance`, and a restart gains nothing.

        A loose search serves only for a comparison, and is not restarted. Nor is one that has converged on simulated
        prices without a clock, where a restart would only fit noise. One whose tolerance is above the gain that a
        restart looks for is restarted only at a kink.
        """
        result = self._minimise(space, point, tolerance)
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
        cost = self.cost(_SearchResiduals(self, space, point).of(errors, point))
        return SearchResult(space, point, cost, False, self.objective, {"errors": errors})

    def misfit(self, result: SearchResult) -> float:
        """Return the quotes' part of a result's cost, which leaves out the penalties."""
        return self.cost(self.objective.weights * result.errors)

    def loss_weights(self, residuals: FloatArray) -> FloatArray:
        """Return the further weight that the loss gives each residual in a linearised problem. Squares give 1."""
        if self.robust:
            return 1 / np.sqrt(1 + (residuals / ROBUST_SCALE) ** 2)
        return np.ones(len(residuals))

    def cost(self, residuals: FloatArray) -> float:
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
        restarts = [self._minimise(space, point, tolerance) for point in points]
        return min(restarts, key=lambda restart: restart.cost)

    def _minimise(
        self, space: SearchSpace, start: FloatArray, tolerance: float, earlier: Sequence[SearchResult] = ()
    ) -> SearchResult:
        """Search once from `start`, until the relative gain in cost is below `tolerance`.

        Raises _KnownValley on coming near one of the `earlier` results with a cost that is higher than that result's.
        """
        tolerance = max(tolerance, self.objective.resolution)
        residuals = _SearchResiduals(self, space, start, earlier)
        if not space.size:  # everything is fixed
            end = SearchEnd(start, self.cost(residuals.at(start)), converged=True)
        elif self.objective.stand_in(space.model(start)) is not None:
            end = guided_search(residuals.at, residuals.approximation, self, space, start, tolerance)
        else:
            end = self._least_squares(residuals, tolerance)
        return SearchResult(
            space, end.point, end.cost, end.converged, self.objective, residuals.evaluated_at(end.point)
        )

    def _least_squares(self, residuals: "_SearchResiduals", tolerance: float) -> SearchEnd:
        """Run SciPy's least squares on the residuals, from their start."""
        space = residuals.space
        start = residuals.start

        def jacobian_at(point: FloatArray) -> FloatArray:
            jacobian = residuals.jacobian(point)
            # SciPy ends only after a step that has gained little. With simulated prices, that last step is costly,
            # and mostly follows noise.
            if space.plan.blocks and not np.array_equal(point, start):
                self._stop_if_no_gain(point, residuals.at(point), jacobian, tolerance)
            return jacobian

        try:
            solution = least_squares(
                residuals.at,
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
        except _NothingToGain as stop:
            return stop.end
        return SearchEnd(solution.x, float(solution.cost), bool(solution.success))

    def _stop_if_no_gain(
        self, point: FloatArray, residuals: FloatArray, jacobian: FloatArray, tolerance: float
    ) -> None:
        """Raise _NothingToGain if a full Gauss-Newton step, even beyond the bounds, would gain under `tolerance`."""
        weights = self.loss_weights(residuals)
        weighted_jacobian = weights[:, np.newaxis] * jacobian
        step = np.linalg.lstsq(weighted_jacobian, weights * residuals)[0]
        gain = np.sum((weighted_jacobian @ step) ** 2) / 2
        cost = self.cost(residuals)
        if gain < tolerance * cost:
            raise _NothingToGain(SearchEnd(point.copy(), cost, converged=True))


class _SearchResiduals:
    """The residuals of one run of a `search` from `start`: the weighted errors, followed by the space's penalties.

    The latest errors and Jacobian are kept, each with its point, so that nothing needs to compute them again.
    `earlier` has the results of the searches from other starts.
    """

    def __init__(
        self, search: Search, space: SearchSpace, start: FloatArray, earlier: Sequence[SearchResult] = ()
    ) -> None:
        self.space = space
        self.start = start
        self._search = search
        self._objective = search.objective
        self._earlier = earlier
        self._weights = search.objective.weights
        self._latest: dict[str, tuple[FloatArray, FloatArray]] = {}

    def of(self, errors: FloatArray, point: FloatArray) -> FloatArray:
        """Return the residuals at a point that has these unweighted errors."""
        return np.append(self._weights * errors, self._penalties(point))

    def at(self, point: FloatArray) -> FloatArray:
        """Return the residuals at a point, or infinities if it has no model. The optimiser then takes a shorter step.

        Raises _KnownValley if the point is near an earlier result, and has a higher cost.
        """
        errors = self.evaluated_at(point).get("errors")
        if errors is None:
            try:
                errors = self._objective.errors(self.space.model(point))
            except NoSuchModel:
                if np.array_equal(point, self.start):  # the user must be told why a start has no model
                    raise
                return self._infinities()
        self._latest["errors"] = (point.copy(), errors)
        residuals = self.of(errors, point)
        for result in self._earlier:
            if _is_in_valley_of(result, point) and self._search.cost(residuals) > result.cost:
                raise _KnownValley
        return residuals

    def jacobian(self, point: FloatArray) -> FloatArray:
        """Return the residuals' derivatives, with a column for each entry of the point."""
        return self._jacobian_from(self._objective.jacobian(self.space, point), point)

    def approximation(self, centre: FloatArray) -> Approximation:
        """Return the residuals of the objective's stand-in, shifted so that they are exact at the point `centre`.

        That must be the latest point at which the residuals were computed.
        """
        model = self.space.model(centre)
        stand_in = cast(StandIn, self._objective.stand_in(model))
        shift = self.evaluated_at(centre)["errors"] - stand_in.errors(model)

        def approximate_at(point: FloatArray) -> FloatArray:
            try:
                return self.of(stand_in.errors(self.space.model(point)) + shift, point)
            except NoSuchModel:
                return self._infinities()

        jacobian = self._jacobian_from(stand_in.jacobian(self.space, centre), centre)
        return Approximation(approximate_at, jacobian)

    def evaluated_at(self, point: FloatArray) -> dict[str, FloatArray]:
        """Return the unweighted "errors" and their "jacobian", each only if it was last computed at this point."""
        return {name: values for name, (at, values) in self._latest.items() if np.array_equal(at, point)}

    def _infinities(self) -> FloatArray:
        """Return the residuals of a point that has no model."""
        return np.full(len(self._weights) + len(self._penalties(self.start)), np.inf)

    def _jacobian_from(self, error_jacobian: FloatArray, point: FloatArray) -> FloatArray:
        """Keep the Jacobian of the unweighted errors at a point, and return that of the residuals."""
        self._latest["jacobian"] = (point.copy(), error_jacobian)
        return np.vstack([self._weights[:, np.newaxis] * error_jacobian, self._penalty_jacobian(point)])

    @property
    def _penalty_weight(self) -> float:
        """The factor that weighs the penalties against the errors' mean square, whatever the number of quotes."""
        return float(self._search.smoothing * np.sqrt(len(self._weights)))

    def _penalties(self, point: FloatArray) -> FloatArray:
        """Return the weighted penalties: the space's own, and in a preliminary search those on raised pieces."""
        penalties = self.space.penalties(point, self.space.model(point))
        if self._search.smoothing > 1:
            penalties = np.append(penalties, raising_penalties(self.space, point))
        return self._penalty_weight * penalties

    def _penalty_jacobian(self, point: FloatArray) -> FloatArray:
        """Return the derivatives of `_penalties`."""
        jacobian = self.space.penalty_jacobian(point)
        if self._search.smoothing > 1:
            jacobian = np.vstack([jacobian, raising_jacobian(self.space, point)])
        return self._penalty_weight * jacobian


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


def _needs_smoothing(space: SearchSpace) -> bool:
    """Return whether the first searches should keep the curve smoother than the final one does."""
    return space.plan.projects_curve and len(space.knots) > 1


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
