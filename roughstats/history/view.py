"""The interface through which a model is simulated as, and fitted to, a history of daily variances.

Such a fit also estimates "day shocks", which are random factors on each day's measured variance.

A `Parameter` declares one of a model's parameters. Its `search` has its bounds in a calibration to options, and
`in_history` its `Range` in a fit to a history; either is None if that fit leaves it alone. It is `historical` if it
differs between the pricing and the historical measure. A `Range` is (low, start, high, finite-difference step).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from roughstats._arguments.types import FloatArray
from roughstats.history.days import Days, Noise, stepped_days
from roughstats.history.moments import all_moments, identifying_moments
from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.parameters import Parameter, Range, declared
from roughstats.models.stepped import SteppedModel

# Parameters' values, by name.
Values = Mapping[str, float]
# The search range of "level", a typical variance above the model's floor. It is fitted in place of the mean variance,
# which depends on a few rare days, and which would tie every parameter to every other.
LEVEL = Range(low=0.02, start=0.8, high=20.0, step=0.1, logged=True, power=1)


class HistoryView:
    """How one model makes daily histories, and which of its parameters a fit to a history can move.

    This class serves any model that has a simulation scheme. A family overrides what it can do better.

    Attributes
    ----------
    model
        The model.
    transform
        "log" if statistics are taken of log variance. It is "level" for a variance that option prices push near
        zero, where logs are unusable.
    steps_per_day
        How many steps of the scheme `days` takes in a day.
    coarse
        Whether `days` is only good enough for a search. Tests of the model then need a finer simulation.
    refined
        Whether the last rounds of a search use that finer simulation too.
    most_intraday_variation
        A comparison simulates a few steps a day in place of every return if the model's variance varies at most this
        much within a day, as `few_steps.intraday_variation` measures it. None means that it never does so.
    block
        How many histories are simulated together. A search takes its derivatives from one such block.
    takes_jumps
        Whether `days` can put the day shocks' jumps into the noise that drives volatility.
    """

    model: Model
    transform = "log"
    steps_per_day = 4
    coarse = True
    refined = True
    most_intraday_variation: float | None = None
    block = 32
    takes_jumps = False

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def ranges(self) -> dict[str, Range]:
        """The search range of each parameter that a fit to a history can move, by name."""
        ranges = {name: each.in_history for name, each in self._declared.items() if each.in_history}
        return ranges | {"level": LEVEL}

    @property
    def own(self) -> tuple[str, ...]:
        """The names in `ranges` that options do not identify, since their historical values differ from priced ones."""
        return tuple(
            name for name in self.ranges if name not in self._declared or self._declared[name].historical
        )

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        """The declaration of each of the model's parameters, by name."""
        return declared(type(self.model), self.model._parameters())

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """Return each day's mean annualised variance and, if `with_returns`, its log return.

        `noise` holds the random numbers. `jumps` is as in `DayShocks`, and counts only if the view `takes_jumps`.
        """
        return stepped_days(self.steps_per_day, self.model, noise, with_returns)

    def with_values(self, values: Values, years: float) -> Model:
        """Return the model with these values of the parameters in `ranges`, for a history of so many years."""
        return replace(self.model, **values)

    def least_errors(self, years: float) -> Values:
        """Return lower bounds, by parameter, on the standard errors from so many years of this model's history."""
        return {}

    def own_moments(self, free: tuple[str, ...], variance: FloatArray) -> FloatArray:
        """Return the statistics that identify the `free` parameters, with a row for each history in `variance`.

        `free` holds names from `own`, and perhaps "shock_deviation", the day shocks' standard deviation.
        """
        return identifying_moments(self.transform, free, variance)


class _SteppedView(HistoryView):
    """The view of a user's `SteppedModel`, whose paths are stepped in Python.

    A step in Python costs as much for a few histories as for many, so they are all simulated as one block.
    """

    refined = False
    block = 256

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of each parameter that a calibration searches, except rho, which variance does not identify."""
        ranges = {}
        for name, parameter in self._declared.items():
            if parameter.search and name != "rho":
                ranges[name] = _history_range(parameter, parameter.search)
        return ranges

    def own_moments(self, free: tuple[str, ...], variance: FloatArray) -> FloatArray:
        """Return all the usual statistics if the user declared historical parameters, whose meaning is unknown here."""
        if self.own:
            return all_moments(variance)
        return super().own_moments(free, variance)


def view_of(model: Model) -> HistoryView:
    """Return the view through which this model makes daily histories, or raise InputError if it cannot make any.

    That is its family's own view if it has one, and otherwise the general view of a user's `SteppedModel`. A subclass
    that replaces a built-in family's characteristic function is refused, since the family's paths would ignore that.
    """
    refuse_replaced_transform("A history", model)
    view = model._history_view() if isinstance(model, Model) else None
    if view is not None:
        return view
    if not isinstance(model, SteppedModel):
        raise cannot("A history", model)
    return _SteppedView(model)


def without_level(values: Values) -> dict[str, Any]:
    """Return the values without "level", which is searched but is no field of a model."""
    return {name: value for name, value in values.items() if name != "level"}


def _history_range(parameter: Parameter, search_bounds: tuple[float, float]) -> Range:
    """Return the range in which a fit to a history searches a user's parameter, given its bounds in a calibration.

    A parameter that cannot be negative, and whose positive start has room to grow threefold, is taken as a scale. It
    is searched in logs, in steps of about 15%, so its lower bound is raised to at least a 200th of the start. Any
    other parameter moves in steps of a thirtieth of its range.
    """
    low, high = search_bounds
    is_scale = low >= 0 and 0 < parameter.start <= high / 3
    if is_scale:
        positive_low = max(low, parameter.start / 200)
        return Range(positive_low, parameter.start, high, step=0.15, logged=True)
    return Range(low, parameter.start, high, step=(high - low) / 30)
