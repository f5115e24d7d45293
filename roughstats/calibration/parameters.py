"""The parameters of a search: which are free, their bounds, and the model at a point."""

import contextlib
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance
from roughstats.models.parameters import declared, search_bounds
from roughstats.models.registry import families, family_of
from roughstats.models.search_plan import SearchPlan
from roughstats.models.variance_model import CurveModel

_CURVE_BOUNDS = (1e-5, 9.0)
NUDGE = 1e-4  # for differences of prices that are smooth, but not to the last digit


def calibrated_family(given: object) -> type[Model]:
    """From a name or a class."""
    if isinstance(given, str):
        checks.one_of("model", given, [name for name, family in families().items() if family._search_plan()])
    family = family_of(given)
    plan_of(family)
    return family


def plan_of(family: type[Model]) -> SearchPlan:
    plan = family._search_plan()
    if plan is None:
        raise InputError(f"{family.__name__} has no prices, so it cannot be calibrated. Use compare.")
    return plan


def has_curve(family: type[Model]) -> bool:
    return issubclass(family, CurveModel)


@dataclass(frozen=True)
class Space:
    """A point holds the free parameters in the order of `bounds`, then the logs of the curve's pieces."""

    family: type[Model]
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, Any]
    knots: tuple[float, ...]

    @classmethod
    def checked(
        cls, family: type[Model], fixed: dict[str, Any], bounds: dict[str, Any], knots: tuple[float, ...]
    ) -> "Space":
        """With `knots`, a curve through them takes the place of v0 and theta."""
        plan = plan_of(family)
        free = search_bounds(family)
        for name in fixed:
            checks.one_of("parameter", name, [each.name for each in fields(family) if each.init])
        for name in fixed.keys() & free.keys():
            checks.number(name, fixed[name])
        for name, ends in bounds.items():
            checks.one_of("parameter", name, free)
            if np.shape(ends) != (2,) or not checks.numbers(f"The bounds of {name}", ends)[0] < ends[1]:
                raise InputError(
                    f"The bounds of {name} must be a pair (low, high); got {ends!r}. To fix it, use fixed."
                )
            # The model's own checks come later; an open end such as H = 0 moves just inside.
            is_open = declared(family)[name].ends[0] == "(" or name in plan.flat
            free[name] = (1e-5 if is_open and ends[0] == 0 else float(ends[0]), float(ends[1]))
        replaced = set(plan.flat) if knots or "forward_variance" in fixed else set()
        space = cls(
            family,
            {name: ends for name, ends in free.items() if name not in {*fixed, *replaced}},
            fixed,
            knots,
        )
        for corner in space.limits():
            with contextlib.suppress(NoSuchModel):
                space.model(corner)
        return space

    @property
    def plan(self) -> SearchPlan:
        return plan_of(self.family)

    @property
    def size(self) -> int:
        return len(self.bounds) + len(self.knots)

    def limits(self) -> FloatArray:
        floor = checks.number("floor", self.fixed.get("floor", 0), 0, 4) if self.knots else 0.0
        lowest = max(_CURVE_BOUNDS[0], 1.001 * floor)
        return (
            np.array([*self.bounds.values(), *[np.log([lowest, _CURVE_BOUNDS[1]])] * len(self.knots)])
            .reshape(-1, 2)
            .T
        )

    def model(self, point: FloatArray) -> Model:
        parameters: dict[str, Any] = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        if self.knots:
            parameters["forward_variance"] = ForwardVariance(
                self.knots, tuple(np.exp(point[len(self.bounds) :]))
            )
        if mend := self.plan.admissible:
            parameters = mend(parameters, self.fixed)
        return self.family(**parameters)

    def point(self, values: dict[str, float], curve: ForwardVariance) -> FloatArray:
        pieces = np.diff(curve.integral(self.knots), prepend=0) / np.diff(self.knots, prepend=0)
        low, high = self.limits()
        point = np.array(
            [*(values[name] for name in self.bounds), *np.log(np.maximum(pieces, _CURVE_BOUNDS[0]))]
        )
        return np.clip(point, low + 1e-6 * (high - low), high - 1e-6 * (high - low))

    def fixing(self, name: str, value: float, point: FloatArray) -> tuple["Space", FloatArray]:
        bounds = {other: ends for other, ends in self.bounds.items() if other != name}
        values = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        values = self.plan.carry(values, {name: value})
        moved = [np.clip(values[other], *ends) for other, ends in bounds.items()]
        return replace(self, bounds=bounds, fixed=self.fixed | {name: value}), np.append(
            moved, point[len(self.bounds) :]
        )

    def nudges(self, point: FloatArray, size: float = 1e-6) -> list[tuple[Model, float]]:
        """For each free parameter, the model after a small move away from the nearer bound, and that move."""
        moved = []
        for place, (low, high) in enumerate(self.bounds.values()):
            move = size * min(high - low, 1) * (1 if point[place] < (low + high) / 2 else -1)
            moved.append(self._moved(point, place, move))
        return moved

    def curve_nudges(self, point: FloatArray) -> list[tuple[Model, float]]:
        """The same for each piece of the curve."""
        return [self._moved(point, place, NUDGE) for place in range(len(self.bounds), self.size)]

    def _moved(self, point: FloatArray, place: int, move: float) -> tuple[Model, float]:
        step = move * (np.arange(len(point)) == place)
        try:
            return self.model(point + step), move
        except NoSuchModel:
            return self.model(point - step), -move

    def on_bound(self, point: FloatArray) -> tuple[str, ...]:
        near = dict.fromkeys(self.plan.flat, 1e-5)
        names = [
            name
            for value, (name, (low, high)) in zip(point, self.bounds.items(), strict=False)
            if min(value - low, high - value) < min(near.get(name, 1e-3), (high - low) / 500)
        ]
        floored = (point[len(self.bounds) :] < np.log(10 * _CURVE_BOUNDS[0])).any()
        return (*names, *["forward_variance"] * bool(floored))
