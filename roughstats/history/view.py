"""How a model is seen as a history."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from roughstats._arguments.types import FloatArray
from roughstats.history.days import Days, Noise, stepped_days
from roughstats.history.moments import all_moments, own_moments
from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import refuse_replaced_transform
from roughstats.models.parameters import Parameter, Range, declared
from roughstats.models.stepped import SteppedModel

Values = Mapping[str, float]
# A typical variance above the floor. It is fitted in place of the mean, which rare days carry, and which would tie
# every parameter to every other.
LEVEL = Range(0.02, 0.8, 20.0, 0.1, logged=True, power=1)


class HistoryView:
    """One model's. A family overrides what it can do better than this, which serves any model that has a scheme.

    Logs are unusable for a variance that options push near zero, so `transform` is then "level". Where `days` is
    `coarse`, it serves a search, but tests simulate every return, and so do the search's last rounds if it is
    `refined`. A search takes its slopes from one `block` of histories.
    """

    model: Model
    transform = "log"
    steps_per_day = 4
    coarse = True
    refined = True
    block = 32
    takes_jumps = False

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def ranges(self) -> dict[str, Range]:
        """What a fit can move."""
        found = {name: each.in_history for name, each in self._declared.items() if each.in_history}
        return found | {"level": LEVEL}

    @property
    def own(self) -> tuple[str, ...]:
        """Those of `ranges` that options do not tell."""
        return tuple(
            name for name in self.ranges if name not in self._declared or self._declared[name].historical
        )

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        return declared(type(self.model), self.model._parameters())

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """Each day's mean annual variance. `jumps` is as in `DayShocks`, and counts only if the view `takes_jumps`."""
        return stepped_days(self.steps_per_day, self.model, noise, with_returns)

    def with_values(self, values: Values, years: float) -> Model:
        """The model with these values, for a history of so many years."""
        return replace(self.model, **values)

    def least_errors(self, years: float) -> Values:
        """Errors that no history of this length can beat, if this model is true."""
        return {}

    def own_moments(self, free: tuple[str, ...], variance: FloatArray) -> FloatArray:
        """The statistics that tell these of `own`, and the shocks' deviation."""
        return own_moments(self.transform, free, variance)


class _SteppedView(HistoryView):
    """A step in Python costs as much for few histories as for many, so they are all one block."""

    refined = False
    block = 256

    @property
    def ranges(self) -> dict[str, Range]:
        parameters = self._declared.items()
        return {name: _range(each, each.search) for name, each in parameters if each.search and name != "rho"}

    def own_moments(self, free: tuple[str, ...], variance: FloatArray) -> FloatArray:
        return all_moments(variance) if self.own else super().own_moments(free, variance)


def view_of(model: Model) -> HistoryView:
    refuse_replaced_transform("A history", model)
    view = model._history_view() if isinstance(model, Model) else None
    if view is not None:
        return view
    if not isinstance(model, SteppedModel):
        raise cannot("A history", model)
    return _SteppedView(model)


def without_level(values: Values) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name != "level"}


def _range(parameter: Parameter, ends: tuple[float, float]) -> Range:
    """A positive parameter with room to grow is taken as a scale, and moves by ratios."""
    low, high = ends
    if low >= 0 and 0 < parameter.start <= high / 3:
        return Range(max(low, parameter.start / 200), parameter.start, high, 0.15, logged=True)
    return Range(low, parameter.start, high, (high - low) / 30)
