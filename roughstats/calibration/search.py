"""Least squares from several starts."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.calibration.objectives import Objective
from roughstats.calibration.parameters import Space
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance

_ROBUST_SCALE = 0.005
_UNSEEN = 2e-4  # a change in the fitted values, root mean square, that no market could confirm
_MATERIAL = {"hurst": 0.1, "rho": 0.2, "kappa": 1.0}  # and half their value for the others


@dataclass(frozen=True)
class Fit:
    space: Space
    point: FloatArray
    cost: float
    rmse: float
    converged: bool

    @property
    def model(self) -> Model:
        return self.space.model(self.point)


@dataclass(frozen=True)
class Search:
    objective: Objective
    robust: bool

    def from_scratch(self, space: Space, curve: ForwardVariance, start: dict[str, float] | None) -> Fit:
        short, long = float(curve(0.0)), float(curve.integral(curve.times[-1]) / curve.times[-1])
        plan = space.plan
        guesses = [plan.carry(each, space.fixed | (start or {})) for each in plan.starts(short, long)]
        if start is not None:
            return self.from_point(space, space.point(guesses[0], curve))
        cheap = Search(self.objective.thinned(), self.robust)
        trials, refusals = [], []
        for guess in guesses:
            try:
                trials.append(cheap.from_point(space, space.point(guess, curve), tolerance=1e-2))
            except NoSuchModel as error:
                refusals.append(error)
        if not trials:
            raise NoSuchModel(f"No usual start suits what is fixed, so pass start. {refusals[0]}")
        return self.from_point(space, min(trials, key=lambda trial: trial.cost).point)

    def from_point(self, space: Space, point: FloatArray, tolerance: float = 1e-6) -> Fit:
        weights, tolerance = self.objective.weights, max(tolerance, self.objective.resolution)
        kinks = np.diff(np.eye(space.size)[len(space.bounds) :], axis=0)
        kinks *= space.plan.smoothing * np.sqrt(len(weights) / max(len(kinks), 1))

        def residuals(trial: FloatArray) -> FloatArray:
            try:
                errors = self.objective.errors(space.model(trial))
            except NoSuchModel:  # the search then takes a shorter step
                if np.array_equal(trial, point):  # but a start with no model must say why
                    raise
                return np.full(len(weights) + len(kinks), np.inf)
            return np.append(weights * errors, kinks @ trial)

        def jacobian(trial: FloatArray) -> FloatArray:
            return np.vstack([weights[:, np.newaxis] * self.objective.jacobian(space, trial), kinks])

        space.model(point)
        if space.size:
            scales = [_scale(name, value) for name, value in zip(space.bounds, point, strict=False)]
            scales += [0.3] * len(space.knots)
            found = least_squares(
                residuals, point, jacobian, space.limits(), x_scale=scales, ftol=tolerance, xtol=tolerance / 10,
                gtol=1e-14, loss="cauchy" if self.robust else "linear", f_scale=_ROBUST_SCALE, max_nfev=150,
            )  # fmt: skip
            point, cost, converged = found.x, float(found.cost), bool(found.success)
        else:
            cost, converged = float(np.sum(residuals(point) ** 2) / 2), True
        rmse = float(np.sqrt(np.mean(self.objective.reported_errors(space.model(point)) ** 2)))
        return Fit(space, point, cost, rmse, converged)

    def unidentified(self, fit: Fit) -> tuple[str, ...]:
        """Parameters that can move materially, the others making up for it, with no visible effect."""
        if not fit.space.bounds:
            return ()
        jacobian = self.objective.jacobian(fit.space, fit.point)
        names = []
        for place, name in enumerate(fit.space.bounds):
            others = np.delete(jacobian, place, axis=1)
            unexplained = jacobian[:, place] - others @ np.linalg.lstsq(others, jacobian[:, place])[0]
            if _scale(name, fit.point[place]) * np.sqrt(np.mean(unexplained**2)) < max(
                _UNSEEN, fit.rmse / 10
            ):
                names.append(name)
        return tuple(names)


def _scale(name: str, value: float) -> float:
    return _MATERIAL.get(name, max(abs(value) / 2, 0.005))
