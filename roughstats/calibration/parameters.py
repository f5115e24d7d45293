"""The parameters of a search: which are free, their bounds, and the model at a point."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.curves import ForwardVariance, unchecked_curve
from roughstats.models.parameters import Parameter, declared, own_fields, search_bounds
from roughstats.models.registry import families, family_of
from roughstats.models.search_plan import Clock, LinearisedClock, SearchPlan
from roughstats.models.variance_model import CurveModel

_CURVE_BOUNDS = (1e-5, 9.0)
_MOST_KEPT = 128  # models
NUDGE = 1e-4  # for differences of prices that are smooth, but not to the last digit
_FINE_NUDGE = 1e-6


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


def settled(fixed: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, Any]:
    """What the user's choices give a family's declarations to go by. Bounds count as their upper end."""
    return dict(fixed) | {name: np.ravel(ends)[-1] for name, ends in bounds.items() if np.size(ends)}


def optional_bounds(model: Model, fixed: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Return the bounds of this model's parameters that a fit frees only on request, so that one from it keeps them."""
    family = type(model)
    usual = search_bounds(family, fixed)
    own = search_bounds(family, model._parameters() | dict(fixed))
    return {name: own[name] for name in own_fields(family) if name in own and name not in {*usual, *fixed}}


def has_curve(family: type[Model]) -> bool:
    return issubclass(family, CurveModel)


@dataclass(frozen=True)
class Space:
    """A point holds the free parameters in the order of `bounds`, then the entries of any `clock`, and then the logs
    of the curve's pieces.
    """

    family: type[Model]
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, Any]
    knots: tuple[float, ...]
    clock: Clock | None = None
    rising: bool = False  # whether each piece is held at least as high as those before it

    @classmethod
    def checked(
        cls, family: type[Model], fixed: dict[str, Any], bounds: dict[str, Any], knots: tuple[float, ...]
    ) -> "Space":
        """With `knots`, a curve through them takes the place of the plan's `flat` parameters."""
        plan = plan_of(family)
        asked = settled(fixed, bounds)
        free = search_bounds(family, asked)
        known = [*(each.name for each in fields(family) if each.init), *free, *plan.settings]
        for name in fixed:
            checks.one_of("parameter", name, dict.fromkeys(known))
        for name in fixed.keys() & free.keys():
            checks.number(name, fixed[name])
        for name, ends in bounds.items():
            checks.one_of("parameter", name, free)
            if np.shape(ends) != (2,) or not checks.numbers(f"The bounds of {name}", ends)[0] < ends[1]:
                raise InputError(
                    f"The bounds of {name} must be a pair (low, high); got {ends!r}. To fix it, use fixed."
                )
            # The model's own checks come later; an open end such as H = 0 moves just inside.
            is_open = declared(family, asked)[name].ends[0] == "(" or name in plan.flat
            free[name] = (1e-5 if is_open and ends[0] == 0 else float(ends[0]), float(ends[1]))
        replaced = set(plan.flat) if knots or "forward_variance" in fixed else set()
        replaced |= {
            name for name in free if f"{name.rpartition('_')[0]}s" in fixed
        }  # entries of a fixed list
        space = cls(
            family,
            {name: ends for name, ends in free.items() if name not in {*fixed, *replaced}},
            fixed,
            knots,
        )
        for corner in space.limits:
            with contextlib.suppress(NoSuchModel):
                space.model(corner)
        return space

    @cached_property
    def plan(self) -> SearchPlan:
        return plan_of(self.family)

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """The declaration of each parameter, free or not."""
        return declared(self.family, settled(self.fixed, self.bounds))

    @property
    def size(self) -> int:
        return self.first_piece + len(self.knots)

    @property
    def first_piece(self) -> int:
        """Where the curve's pieces start in a point."""
        return len(self.bounds) + (self.clock.size if self.clock else 0)

    @cached_property
    def limits(self) -> FloatArray:
        floor = self.plan.least_variance(self.fixed) if self.knots else 0.0
        lowest = max(_CURVE_BOUNDS[0], 1.001 * floor)
        return (
            np.array(
                [
                    *self.bounds.values(),
                    *[np.log([lowest, _CURVE_BOUNDS[1]])] * (self.size - len(self.bounds)),
                ]
            )
            .reshape(-1, 2)
            .T
        )

    def model(self, point: FloatArray) -> Model:
        """A search asks for each one several times."""
        key = point.tobytes()
        if (model := self._built.get(key)) is not None:
            return model
        if len(self._built) > _MOST_KEPT:
            self._built.clear()
        model = self._without_clock(point)
        if self.clock:
            model = self.clock.put_on(model, self._clock_entries(point))
        self._built[key] = model
        return model

    def linearised(self, point: FloatArray) -> LinearisedClock:
        """For a space whose clock is free."""
        key = "slopes", point.tobytes()
        if (found := self._built.get(key)) is None:
            moves = self._small_moves(point, _FINE_NUDGE)[: len(self.bounds)]
            nudges = [self._moved(point, *each, self._without_clock) for each in enumerate(moves)]
            found = cast(Clock, self.clock).linearised(self.model(point), self._clock_entries(point), nudges)
            self._built[key] = found
        return found

    @cached_property
    def _built(self) -> dict[object, Any]:
        return {}

    def _without_clock(self, point: FloatArray) -> Model:
        parameters: dict[str, Any] = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        if self.knots:
            pieces = np.exp(point[self.first_piece :])
            pieces = np.maximum.accumulate(pieces) if self.rising else pieces
            parameters["forward_variance"] = unchecked_curve(self.knots, tuple(pieces.tolist()), "flat")
        if mend := self.plan.admissible:
            parameters = mend(parameters, self.fixed)
        return self.family(**parameters)

    def penalties(self, point: FloatArray, model: Model) -> FloatArray:
        """In the units of an error in volatility. Their squares' sum is weighed against the errors' mean square."""
        kinks = np.diff(point[self.first_piece :])
        kinks *= self.plan.smoothing / np.sqrt(max(len(kinks), 1))
        return (
            np.append(kinks, self.clock.penalties(model, self._clock_entries(point))) if self.clock else kinks
        )

    def penalty_slopes(self, point: FloatArray) -> FloatArray:
        kinks = np.diff(np.eye(self.size)[self.first_piece :], axis=0)
        kinks *= self.plan.smoothing / np.sqrt(max(len(kinks), 1))
        if not (self.clock and self.clock.size):
            return kinks
        return np.vstack([kinks, self.clock.penalty_slopes(self.linearised(point))])

    def _clock_entries(self, point: FloatArray) -> FloatArray:
        return point[len(self.bounds) : self.first_piece]

    def point(self, values: dict[str, float], curve: ForwardVariance) -> FloatArray:
        pieces = np.diff(curve.integral(self.knots), prepend=0) / np.diff(self.knots, prepend=0)
        low, high = self.limits
        curves = np.append(self.clock.start(curve) if self.clock else [], pieces)
        starts = [values.get(name, self.declared[name].start) for name in self.bounds]
        point = np.append(starts, np.log(np.maximum(curves, _CURVE_BOUNDS[0])))
        return np.clip(point, low + 1e-6 * (high - low), high - 1e-6 * (high - low))

    def fixing(self, name: str, value: float, point: FloatArray) -> tuple["Space", FloatArray]:
        bounds = {other: ends for other, ends in self.bounds.items() if other != name}
        values = dict(zip(self.bounds, point.tolist(), strict=False)) | self.fixed
        values = self.plan.carry(values, {name: value})
        moved = [np.clip(values[other], *ends) for other, ends in bounds.items()]
        return replace(self, bounds=bounds, fixed=self.fixed | {name: value}), np.append(
            moved, point[len(self.bounds) :]
        )

    def nudges(self, point: FloatArray, size: float = _FINE_NUDGE) -> list[tuple[Model, float]]:
        """For each entry before the curve's pieces, the model after a small move, and that move."""
        moves = self._small_moves(point, size)[: self.first_piece]
        return [self._moved(point, *each, self.model) for each in enumerate(moves)]

    def curve_nudges(self, point: FloatArray, count: int) -> list[tuple[Model, float]]:
        """The same for the first `count` pieces of the curve."""
        places = range(self.first_piece, self.size)[:count]
        return [self._moved(point, place, NUDGE, self.model) for place in places]

    def _small_moves(self, point: FloatArray, size: float) -> list[float]:
        """Each is away from the nearer bound."""
        low, high = self.limits
        return (size * np.minimum(high - low, 1) * np.where(point < (low + high) / 2, 1, -1)).tolist()

    def _moved(
        self, point: FloatArray, place: int, move: float, build: Callable[[FloatArray], Model]
    ) -> tuple[Model, float]:
        step = np.zeros(len(point))
        step[place] = move
        try:
            return build(point + step), move
        except NoSuchModel:
            return build(point - step), -move

    def on_bound(self, point: FloatArray) -> tuple[str, ...]:
        near = dict.fromkeys(self.plan.flat, 1e-5)
        names = [
            name
            for value, (name, (low, high)) in zip(point, self.bounds.items(), strict=False)
            if min(value - low, high - value) < min(near.get(name, 1e-3), (high - low) / 500)
        ]
        floored = (point[self.first_piece :] < np.log(10 * _CURVE_BOUNDS[0])).any()
        return (*names, *["forward_variance"] * bool(floored))
