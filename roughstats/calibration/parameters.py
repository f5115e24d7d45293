"""The space that a calibration searches: which parameters are free, their bounds, and the model at each point.

A family is a class of models, such as RoughHeston, and its `SearchPlan` says how to calibrate it. Besides the family's
own parameters, a search may fit two more things:

- The forward variance curve. It is flat between its knots, which are usually the expiries. Each flat part is a "piece".
- A clock, in the Heston family. This is a deterministic change of time, which lets the model match a curve that it
  could not otherwise produce, such as one with a jump in variance at an event.

A plan's `flat` parameters, such as v0 and theta, set the level of variance when no curve is fitted. Its `settings` are
names that can be fixed though they are not parameters. Each parameter is declared once, as a `Parameter` with its
domain, its usual range of search and its start.
"""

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

# The range of a piece of the curve, or of an entry of the clock, as an annual variance.
_LEAST_VARIANCE = 1e-5
_MOST_VARIANCE = 9.0
_FLOOR_MARGIN = 1.001  # keeps the curve strictly above a family's floor on variance
_INSIDE_OPEN_END = 1e-5  # replaces a user's lower bound of 0, where 0 itself is not allowed
_START_MARGIN = 1e-6  # a start lies at least this share of each range inside the bounds
_MOST_CACHED = 128  # models

# Finite-difference steps. The larger one is for differences of prices, which are smooth, but not to the last digit.
PRICE_BUMP = 1e-4
_FINE_BUMP = 1e-6

# A parameter is on a bound if it is within this distance of it, and also within 1/500 of its range. A variance is a
# small number, so it must be nearer.
_NEAR_BOUND = 1e-3
_NEAR_BOUND_FOR_VARIANCE = 1e-5
_RANGE_OVER_NEAR_BOUND = 500


def calibrated_family(given: object) -> type[Model]:
    """Return the family with this name or class, or raise InputError if it cannot be calibrated."""
    if isinstance(given, str):
        names = [name for name, family in families().items() if family._search_plan()]
        checks.one_of("model", given, names)
    family = family_of(given)
    plan_of(family)  # raises if there is none
    return family


def plan_of(family: type[Model]) -> SearchPlan:
    """Return the family's plan for calibration, or raise InputError if it has none."""
    plan = family._search_plan()
    if plan is None:
        raise InputError(
            f"{family.__name__} cannot price options, so it cannot be calibrated. Use compare to fit it to a "
            "history."
        )
    return plan


def given_values(fixed: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, Any]:
    """Return a value for each parameter that the user named: its fixed value, or the upper end of its bounds.

    Some families declare optional parameters only when others are given, and decide that from these values.
    """
    upper_ends = {name: np.ravel(ends)[-1] for name, ends in bounds.items() if np.size(ends)}
    return dict(fixed) | upper_ends


def optional_bounds(model: Model, fixed: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Return the bounds of the optional parameters that this model uses, other than those that are `fixed`.

    A calibration frees optional parameters only on request. Passing these bounds makes that request, so that a fit
    which starts from this model keeps them.

    They are the family's own fields that it searches when given the model's values, but not when given `fixed` alone.
    """
    family = type(model)
    usually_free = search_bounds(family, fixed)
    free_in_model = search_bounds(family, model._parameters() | dict(fixed))
    bounds = {}
    for name in own_fields(family):
        if name in free_in_model and name not in usually_free and name not in fixed:
            bounds[name] = free_in_model[name]
    return bounds


def has_curve(family: type[Model]) -> bool:
    """Return whether the family's models take a forward variance curve."""
    return issubclass(family, CurveModel)


@dataclass(frozen=True)
class SearchSpace:
    """The mapping from an optimiser's vector, called a point, to a model.

    A point holds the free parameters in the order of `bounds`, then the entries of any clock, and then the logs of the
    curve's pieces.

    Attributes
    ----------
    family
        The class of the models.
    bounds
        (low, high) for each free parameter.
    fixed
        The values of the parameters that are held.
    knots
        The time at which each piece of the curve ends, in years. It is empty if no curve is fitted.
    clock
        What adds a clock to each model, or None. Its entries are logs of variances.
    rising
        Whether each piece is held at least as high as those before it.
    """

    family: type[Model]
    bounds: dict[str, tuple[float, float]]
    fixed: dict[str, Any]
    knots: tuple[float, ...]
    clock: Clock | None = None
    rising: bool = False

    @classmethod
    def checked(
        cls, family: type[Model], fixed: dict[str, Any], bounds: dict[str, Any], knots: tuple[float, ...]
    ) -> "SearchSpace":
        """Check the user's `fixed` values and `bounds`, and return the space of the parameters that remain free.

        A curve, whether fitted through the `knots` or fixed, replaces the parameters that otherwise set the level of
        variance, such as v0 and theta. The plan lists those as `flat`.
        """
        plan = plan_of(family)
        ranges = _checked_ranges(family, fixed, bounds)

        not_free = set(fixed)
        if knots or "forward_variance" in fixed:
            not_free.update(plan.flat)
        for name in ranges:
            list_name = f"{name.rpartition('_')[0]}s"  # rate_1 is an entry of the list `rates`
            if list_name in fixed:
                not_free.add(name)
        free = {name: ends for name, ends in ranges.items() if name not in not_free}
        space = cls(family, free, fixed, knots)

        # Build the models at the lowest and highest corners, so that the family refuses any value outside its domain.
        # NoSuchModel only means that this combination of valid values has no model, which a search can avoid.
        for corner in space.limits:
            with contextlib.suppress(NoSuchModel):
                space.model(corner)
        return space

    @cached_property
    def plan(self) -> SearchPlan:
        """The family's plan for calibration."""
        return plan_of(self.family)

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """The declaration of each parameter, free or not."""
        return declared(self.family, given_values(self.fixed, self.bounds))

    @property
    def size(self) -> int:
        """The number of entries in a point."""
        return self.first_piece + len(self.knots)

    @property
    def first_piece(self) -> int:
        """The index in a point at which the curve's pieces start."""
        clock_size = self.clock.size if self.clock else 0
        return len(self.bounds) + clock_size

    @cached_property
    def limits(self) -> FloatArray:
        """The lowest and the highest point, as an array of shape (2, size)."""
        # The clock's entries and the curve's pieces all share one range of log variance. If a curve is fitted, that
        # range lies above any floor that the family puts on variance.
        floor = self.plan.least_variance(self.fixed) if self.knots else 0.0
        least_variance = max(_LEAST_VARIANCE, _FLOOR_MARGIN * floor)
        log_variance_range = np.log([least_variance, _MOST_VARIANCE])
        log_variance_ranges = [log_variance_range] * (self.size - len(self.bounds))
        ranges = np.array([*self.bounds.values(), *log_variance_ranges])
        return ranges.reshape(-1, 2).T

    def model(self, point: FloatArray) -> Model:
        """Return the model at a point. Models are cached, since a search asks for each one several times."""
        key = point.tobytes()
        model = self._cache.get(key)
        if model is not None:
            return model
        if len(self._cache) > _MOST_CACHED:
            self._cache.clear()
        model = self._model_without_clock(point)
        if self.clock:
            model = self.clock.put_on(model, self._clock_entries(point))
        self._cache[key] = model
        return model

    def linearised(self, point: FloatArray) -> LinearisedClock:
        """Return the clock's first-order response to each entry of the point. The space must have a clock.

        The clock differentiates in its own entries and the curve's, so it needs bumps only of the free parameters.

        The result is cached, since the Jacobians of both the errors and the penalties need it.
        """
        key = ("linearised", point.tobytes())
        linearised = self._cache.get(key)
        if linearised is None:
            steps = self._bump_steps(point, _FINE_BUMP)[: len(self.bounds)]
            bumps = [self._bumped(point, i, step, self._model_without_clock) for i, step in enumerate(steps)]
            clock = cast(Clock, self.clock)
            linearised = clock.linearised(self.model(point), self._clock_entries(point), bumps)
            self._cache[key] = linearised
        return linearised

    @cached_property
    def _cache(self) -> dict[object, Any]:
        return {}

    def _model_without_clock(self, point: FloatArray) -> Model:
        """Build the model from a point's free parameters and curve, and from the fixed values."""
        parameters: dict[str, Any] = self._free_values(point) | self.fixed
        if self.knots:
            pieces = np.exp(point[self.first_piece :])
            if self.rising:
                pieces = np.maximum.accumulate(pieces)
            parameters["forward_variance"] = unchecked_curve(self.knots, tuple(pieces.tolist()), "flat")
        # In some families not every point within the bounds has a model, and the plan moves it to one that does.
        if self.plan.admissible:
            parameters = self.plan.admissible(parameters, self.fixed)
        return self.family(**parameters)

    def penalties(self, point: FloatArray, model: Model) -> FloatArray:
        """Return the residuals that regularise a fit: one for each step in the log curve, and then the clock's.

        `model` is the model at the point. The residuals are in the units of an error in volatility, and a search
        weighs their sum of squares against the mean squared error of the quotes.
        """
        curve_steps = np.diff(point[self.first_piece :])
        # Dividing by the root of their number makes the sum of squares a mean, however many pieces there are.
        curve_steps *= self.plan.smoothing / np.sqrt(max(len(curve_steps), 1))
        if not self.clock:
            return curve_steps
        return np.append(curve_steps, self.clock.penalties(model, self._clock_entries(point)))

    def penalty_jacobian(self, point: FloatArray) -> FloatArray:
        """Return the derivatives of `penalties`, with a row for each penalty and a column for each entry."""
        # A step is a difference of neighbouring entries, so its derivative is that of two rows of the identity.
        curve_rows = np.diff(np.eye(self.size)[self.first_piece :], axis=0)
        curve_rows *= self.plan.smoothing / np.sqrt(max(len(curve_rows), 1))
        if not (self.clock and self.clock.size):
            return curve_rows
        return np.vstack([curve_rows, self.clock.penalty_jacobian(self.linearised(point))])

    def _free_values(self, point: FloatArray) -> dict[str, float]:
        return dict(zip(self.bounds, point.tolist(), strict=False))

    def _clock_entries(self, point: FloatArray) -> FloatArray:
        return point[len(self.bounds) : self.first_piece]

    def starting_point(self, values: dict[str, float], curve: ForwardVariance) -> FloatArray:
        """Return the point with these parameter values and this curve, moved strictly inside the bounds.

        A parameter that is missing from `values` takes its declared start. Each piece is the mean of `curve` between
        the space's knots, and any clock takes its first entries from `curve` too.
        """
        parameters = [values.get(name, self.declared[name].start) for name in self.bounds]
        pieces = np.diff(curve.integral(self.knots), prepend=0) / np.diff(self.knots, prepend=0)
        clock_variances = self.clock.start(curve) if self.clock else np.empty(0)
        variances = np.append(clock_variances, pieces)
        point = np.append(parameters, np.log(np.maximum(variances, _LEAST_VARIANCE)))

        low, high = self.limits
        margin = _START_MARGIN * (high - low)
        return np.clip(point, low + margin, high - margin)

    def restart_points(self, point: FloatArray) -> list[FloatArray]:
        """Return the points from which to restart a search that ended at this one. They all have its model."""
        if not (self.clock and self.clock.size):
            return [point]
        points = []
        for entries in self.clock.restart_entries(self.model(point), self._clock_entries(point)):
            restart = point.copy()
            restart[len(self.bounds) : self.first_piece] = entries
            points.append(np.clip(restart, *self.limits))
        return points

    def holding(self, values: Mapping[str, float]) -> "SearchSpace":
        """Return the space in which these parameters are no longer free, but held at these values."""
        bounds = {name: ends for name, ends in self.bounds.items() if name not in values}
        return replace(self, bounds=bounds, fixed=self.fixed | dict(values))

    def fixing(self, name: str, value: float, point: FloatArray) -> tuple["SearchSpace", FloatArray]:
        """Return the space in which one more parameter is held at `value`, and the counterpart of `point` in it.

        The plan's `carry` puts the value in, and may adjust the other parameters so that the new point is still a good
        start. The entries of the clock and the curve are kept.
        """
        space = self.holding({name: value})
        values = self.plan.carry(self._free_values(point) | self.fixed, {name: value})
        parameters = [np.clip(values[other], *ends) for other, ends in space.bounds.items()]
        return space, np.append(parameters, point[len(self.bounds) :])

    def parameter_bumps(self, point: FloatArray, size: float = _FINE_BUMP) -> list[tuple[Model, float]]:
        """Return (bumped model, signed step) for each free parameter and clock entry, for finite differences."""
        steps = self._bump_steps(point, size)[: self.first_piece]
        return [self._bumped(point, i, step, self.model) for i, step in enumerate(steps)]

    def curve_bumps(self, point: FloatArray, count: int) -> list[tuple[Model, float]]:
        """Return (bumped model, signed step) for the log of each of the curve's first `count` pieces."""
        indices = range(self.first_piece, self.size)[:count]
        return [self._bumped(point, i, PRICE_BUMP, self.model) for i in indices]

    def _bump_steps(self, point: FloatArray, size: float) -> list[float]:
        """Return a step for each entry, away from its nearer bound. It is `size`, scaled down for a range below 1."""
        low, high = self.limits
        directions = np.where(point < (low + high) / 2, 1, -1)
        return (size * np.minimum(high - low, 1) * directions).tolist()

    def _bumped(
        self, point: FloatArray, index: int, step: float, build: Callable[[FloatArray], Model]
    ) -> tuple[Model, float]:
        """Return the model that `build` makes after a step in one entry of the point, and the step that was taken.

        If there is no model in that direction, the step is taken the other way.
        """
        shift = np.zeros(len(point))
        shift[index] = step
        try:
            return build(point + shift), step
        except NoSuchModel:
            return build(point - shift), -step

    def on_bound(self, point: FloatArray) -> tuple[str, ...]:
        """Return the names of the parameters that sit on a bound at this point.

        Very near a bound counts as on it. "forward_variance" is among them if a piece of the curve is below 10 times
        `_LEAST_VARIANCE`.
        """
        names = []
        for value, (name, (low, high)) in zip(point, self.bounds.items(), strict=False):
            near = _NEAR_BOUND_FOR_VARIANCE if name in self.plan.flat else _NEAR_BOUND
            if min(value - low, high - value) < min(near, (high - low) / _RANGE_OVER_NEAR_BOUND):
                names.append(name)
        if (point[self.first_piece :] < np.log(10 * _LEAST_VARIANCE)).any():
            names.append("forward_variance")
        return tuple(names)


def _checked_ranges(
    family: type[Model], fixed: dict[str, Any], bounds: dict[str, Any]
) -> dict[str, tuple[float, float]]:
    """Return the range of every parameter that could be fitted, with the user's `bounds` in place of the usual ones.

    Raises InputError if `fixed` or `bounds` has an unknown name or a malformed value. Whether the values lie in the
    family's domain is left to the model's own checks.
    """
    plan = plan_of(family)
    given = given_values(fixed, bounds)
    ranges = search_bounds(family, given)

    constructor_arguments = [field.name for field in fields(family) if field.init]
    fixable = dict.fromkeys([*constructor_arguments, *ranges, *plan.settings])  # an ordered set
    for name in fixed:
        checks.one_of("parameter", name, fixable)
    for name in fixed.keys() & ranges.keys():
        checks.number(name, fixed[name])

    for name, ends in bounds.items():
        checks.one_of("parameter", name, ranges)
        if np.shape(ends) != (2,) or not checks.numbers(f"The bounds of {name}", ends)[0] < ends[1]:
            raise InputError(
                f"The bounds of {name} must be a pair (low, high) with low below high; got {ends!r}. To set "
                "a single value, use fixed."
            )
        # A lower bound of 0 moves just inside if 0 is not allowed, as for H, or if it is a level of variance. A
        # declaration's `ends` are in interval notation, such as "(]".
        is_open = declared(family, given)[name].ends[0] == "(" or name in plan.flat
        low = _INSIDE_OPEN_END if is_open and ends[0] == 0 else float(ends[0])
        ranges[name] = (low, float(ends[1]))
    return ranges
