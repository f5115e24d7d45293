"""The coordinates in which a fit to a history of daily variances searches.

A point of the search has a coordinate for each free parameter, in units of that parameter's finite-difference step.
The parameters are those of a model, and those of its day shocks: random factors on each day's measured variance.

A `Range` has a parameter's `low`, `start` and `high`, in units of the history's median annualised variance raised to
its `power`. Its `step` is in the same units or, if the range is `logged`, is a step in the parameter's log.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.matching import StepBounds
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.view import HistoryView
from roughstats.models.base import Model, NoSuchModel
from roughstats.models.parameters import Range

# The lower bound, start, upper bound and step of each field of `DayShocks`, in the order of those fields.
SHOCK_RANGES = {
    "shock_deviation": Range(0.0, 0.25, 1.0, 0.03),
    "shock_skewness": Range(-2.0, 0.5, 2.0, 0.3),
    "shock_tails": Range(0.0, 3.0, 24.0, 1.5),
    "shock_correlation": Range(-0.4, 0.0, 0.4, 0.04),
    "shock_jumps": Range(0.0, 0.2, 0.9, 0.06),
}


def shocks_from(values: Mapping[str, float]) -> DayShocks:
    """Return the day shocks that these parameter values describe. A missing one is zero."""
    return DayShocks(*(values.get(name, 0.0) for name in SHOCK_RANGES))


class BumpedFit(NamedTuple):
    """A `model` and its `shocks` after a finite-difference step in one parameter, which changed by `size`."""

    model: Model
    shocks: DayShocks
    size: float


@dataclass(frozen=True)
class StepAxis:
    """The map between one parameter's value and its coordinate in the search.

    The value is `unit` times a number within `range`. That number, or its log if the range is logged, is the
    coordinate times the range's step. `unit` adapts a parameter such as a variance to the scale of the history.
    """

    range: Range
    unit: float

    @classmethod
    def of(cls, search_range: Range, history: History, start: float | None) -> "StepAxis":
        """Return the axis of a parameter for this history. A `start` value replaces the range's own, within bounds."""
        median_variance = float(history.series.median() * history.days_per_year)
        unit = median_variance**search_range.power
        if start is not None:
            clipped_start = min(max(start / unit, search_range.low), search_range.high)
            search_range = search_range._replace(start=clipped_start)
        return cls(search_range, unit)

    @property
    def low_start_high(self) -> list[float]:
        """The coordinates of the lower bound, the start and the upper bound."""
        numbers = [self.range.low, self.range.start, self.range.high]
        if self.range.logged:
            numbers = [math.log(number) for number in numbers]
        return [number / self.range.step for number in numbers]

    def value(self, coordinate: float) -> float:
        """Return the parameter's value at this coordinate."""
        number = round(float(coordinate), 9) * self.range.step
        if self.range.logged:
            number = math.exp(number)
        # Only rounding can take the number out of its range.
        return self.unit * min(max(number, self.range.low), self.range.high)

    def error(self, value: float, steps: float) -> float:
        """Convert an error of so many steps to the parameter's own units, to first order around this value."""
        scale = value if self.range.logged else self.unit
        return steps * self.range.step * scale


@dataclass(frozen=True)
class HistorySearchSpace:
    """The map from points of a search to models and their day shocks.

    `axes` has the free parameters, in the order of a point's coordinates, and `held` has the values of the others.
    `view` builds the models, for a history of so many `years`.
    """

    view: HistoryView
    axes: dict[str, StepAxis]
    held: dict[str, float]
    years: float

    @property
    def bounds(self) -> StepBounds:
        """The bounds and the start of the search."""
        low, start, high = np.array([axis.low_start_high for axis in self.axes.values()]).T
        return StepBounds(low, start, high)

    def values_at(self, point: FloatArray) -> dict[str, float]:
        """Return every parameter's value at this point, the held ones included."""
        values = {}
        for (name, axis), coordinate in zip(self.axes.items(), point, strict=True):
            values[name] = axis.value(coordinate)
        return values | self.held

    def model_at(self, point: FloatArray) -> tuple[Model, DayShocks]:
        """Return the model and the day shocks at this point. Raise NoSuchModel if the values admit no model."""
        values = self.values_at(point)
        model_values = {name: value for name, value in values.items() if name not in SHOCK_RANGES}
        return self.view.with_values(model_values, self.years), shocks_from(values)

    def bumps_at(self, point: FloatArray) -> dict[str, BumpedFit]:
        """Return, for each free parameter, the model one step from this point, for finite differences.

        The step is upward, or downward if that would cross the upper bound. A parameter whose step leads to no model
        is left out.
        """
        values = self.values_at(point)
        upper_bounds = self.bounds.high
        bumps = {}
        for index, name in enumerate(self.axes):
            moved = point.copy()
            moved[index] += 1.0 if point[index] + 1 <= upper_bounds[index] else -1.0
            with suppress(NoSuchModel):
                model, shocks = self.model_at(moved)
                bumps[name] = BumpedFit(model, shocks, self.values_at(moved)[name] - values[name])
        return bumps
