"""Least squares from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.calibration.objectives import Objective
from roughstats.calibration.parameters import Space
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance

ROBUST_SCALE = 0.005
LOOSE = 1e-2  # a tolerance that is enough to compare fits
_VALLEY = 1.0  # of a material change: two searches this near end alike
_MOST_CORRECTIONS = 3
_NEAR = 0.3  # of a material change: a correction holds this far


class _KnownValley(Exception):
    """A search is on its way to where an earlier one ended."""


@dataclass(frozen=True)
class Fit:
    space: Space
    point: FloatArray
    cost: float
    converged: bool
    objective: Objective
    known: dict[str, FloatArray] = field(default_factory=dict)  # what the search found at the point

    @property
    def model(self) -> Model:
        return self.space.model(self.point)

    @property
    def errors(self) -> FloatArray:
        return self.known["errors"] if "errors" in self.known else self.objective.errors(self.model)

    @property
    def slopes(self) -> FloatArray:
        return (
            self.known["slopes"]
            if "slopes" in self.known
            else self.objective.jacobian(self.space, self.point)
        )

    @cached_property
    def rmse(self) -> float:
        """Found only when it is asked for, since it may take a simulation."""
        return float(np.sqrt(np.mean(self.objective.reported_errors(self.model) ** 2)))


@dataclass(frozen=True)
class Search:
    objective: Objective
    robust: bool

    def from_scratch(self, space: Space, curve: ForwardVariance, start: dict[str, float] | None) -> Fit:
        if start is not None:
            return self.from_point(space, _usual_points(space, curve, start)[0])
        return self.from_best_of(space, _usual_points(space, curve, {}))

    def from_neighbour(self, space: Space, curve: ForwardVariance, point: FloatArray) -> Fit:
        """A fit with other values fixed is often the best start, but may lead into a poor valley."""
        return self.from_best_of(space, [*_usual_points(space, curve, {}), point], tolerance=1e-5)

    def from_best_of(self, space: Space, points: list[FloatArray], tolerance: float = 1e-6) -> Fit:
        cheap = Search(self.objective.thinned(), self.robust)
        trials: list[Fit] = []
        refusals = []
        for point in points:
            try:
                trials.append(cheap._from_guess(space, point, trials))
            except NoSuchModel as error:
                refusals.append(error)
            except _KnownValley:
                continue
        if not trials:
            raise NoSuchModel(f"No usual start suits what is fixed, so pass start. {refusals[0]}")
        return self.from_point(space, min(trials, key=lambda trial: trial.cost).point, tolerance)

    def _from_guess(self, space: Space, point: FloatArray, earlier: list[Fit]) -> Fit:
        """The quotes set the curves nearly alone, so a later guess takes those of the first."""
        free = len(space.bounds)
        if earlier:
            point = np.append(point[:free], earlier[0].point[free:])
        return self._descend(self.objective, 0.0, space, point, LOOSE, earlier)

    def from_point(self, space: Space, point: FloatArray, tolerance: float = 1e-6) -> Fit:
        """A simulation's search runs on a few draws, whose errors are corrected to those of all the draws."""
        light = self.objective.lighter()
        if light is None:
            return self._descend(self.objective, 0.0, space, point, tolerance)
        for _ in range(_MOST_CORRECTIONS):
            model = space.model(point)
            correction = self.objective.errors(model) - light.errors(model)
            found = self._descend(light, correction, space, point, tolerance)
            moves, point = (found.point - point) / _scales(space, point), found.point
            if np.abs(moves[: space.first_piece]).max(initial=0) < _NEAR:
                break
        return found

    def _descend(
        self,
        objective: Objective,
        correction: FloatArray | float,
        space: Space,
        point: FloatArray,
        tolerance: float,
        earlier: Sequence[Fit] = (),
    ) -> Fit:
        """It gives up on coming near one of the `earlier` fits with a higher cost."""
        weights = objective.weights
        tolerance = max(tolerance, objective.resolution)
        root = np.sqrt(len(weights))
        size = len(weights) + len(space.penalties(point, space.model(point)))
        latest: dict[str, tuple[FloatArray, FloatArray]] = {}

        def residuals(trial: FloatArray) -> FloatArray:
            try:
                model = space.model(trial)
                errors = objective.errors(model) + correction
            except NoSuchModel:  # the search then takes a shorter step
                if np.array_equal(trial, point):  # but a start with no model must say why
                    raise
                return np.full(size, np.inf)
            latest["errors"] = trial.copy(), errors
            found = np.append(weights * errors, root * space.penalties(trial, model))
            if any(_is_near(each, trial) and found @ found / 2 > each.cost for each in earlier):
                raise _KnownValley
            return found

        def jacobian(trial: FloatArray) -> FloatArray:
            slopes = objective.jacobian(space, trial)
            latest["slopes"] = trial.copy(), slopes
            return np.vstack([weights[:, np.newaxis] * slopes, root * space.penalty_slopes(trial)])

        if space.size:
            scales = _scales(space, point)
            found = least_squares(
                residuals, point, jacobian, space.limits, x_scale=scales, ftol=tolerance, xtol=tolerance / 10,
                gtol=1e-14, loss="cauchy" if self.robust else "linear", f_scale=ROBUST_SCALE, max_nfev=150,
            )  # fmt: skip
            point, cost, converged = found.x, float(found.cost), bool(found.success)
        else:
            cost, converged = float(np.sum(residuals(point) ** 2) / 2), True
        known = {name: values for name, (where, values) in latest.items() if np.array_equal(where, point)}
        return Fit(space, point, cost, converged, self.objective, known)


def _usual_points(space: Space, curve: ForwardVariance, given: dict[str, float]) -> list[FloatArray]:
    short, long = float(curve(0.0)), float(curve.integral(curve.times[-1]) / curve.times[-1])
    guesses = [space.plan.carry(each, space.fixed | given) for each in space.plan.starts(short, long)]
    return [space.point(guess, curve) for guess in guesses]


def _is_near(fit: Fit, point: FloatArray) -> bool:
    pairs = zip(fit.space.bounds, fit.point, point, strict=False)
    return all(
        abs(value - best) < _VALLEY * fit.space.declared[name].material_change(best)
        for name, best, value in pairs
    )


def _scales(space: Space, point: FloatArray) -> list[float]:
    scales = [
        space.declared[name].search_scale(value) for name, value in zip(space.bounds, point, strict=False)
    ]
    return scales + [0.3] * (space.size - len(space.bounds))
