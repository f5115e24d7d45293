"""What a family brings to a calibration, beyond its parameters' ranges."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray

if TYPE_CHECKING:
    from roughstats.models.base import Model
    from roughstats.models.curves import ForwardVariance
    from roughstats.pricing.pricer import Nudges, Trial

Values = dict[str, float]


class LinearisedClock(Protocol):
    """A model on a clock, near one point of a search."""

    def error_slopes(self, trial: Trial) -> FloatArray | None:
        """Return the volatilities' derivatives in the parameters, the clock's entries and the curve's pieces."""


class Clock(Protocol):
    """Entries that a family adds to the point of a search, beside the curve's pieces. They are logs of variances."""

    @property
    def size(self) -> int:
        """How many entries it adds."""

    def start(self, curve: ForwardVariance) -> FloatArray:
        """Return the variances from which a search starts, given a first curve."""

    def put_on(self, model: Model, logs: FloatArray) -> Model:
        """Return the model with the clock of these entries."""

    def penalties(self, model: Model, logs: FloatArray) -> FloatArray:
        """Return what holds the entries where the quotes do not, in the units of an error in volatility."""

    def linearised(self, model: Model, logs: FloatArray, bare_nudges: Nudges) -> LinearisedClock:
        """`bare_nudges` move each free parameter of the model, and have no clock."""

    def penalty_slopes(self, linearised: Any) -> FloatArray:
        """Return the penalties' derivatives in every entry of the point."""

    def loosened(self) -> Clock:
        """Return the same clock with far weaker penalties."""


def _hurst_alone(names: Collection[str]) -> list[str]:
    return [name for name in names if name == "hurst"]


def _floor(fixed: Mapping[str, Any]) -> float:
    return checks.number("floor", fixed.get("floor", 0), 0, 4)


class SearchPlan(NamedTuple):
    """`starts` takes the variance at the shortest and over the longest maturity.

    `flat` are the parameters that stand in for a curve; with none, the curve has one piece. A family that is priced by
    simulation is searched on so many `blocks` of paths, of so many `steps`. Where not all points within the bounds
    have a model, `admissible` takes the parameters and the fixed names, and mends the rest. `carry` gives a start some
    other values. `retry` takes a fitted model and what was fixed, and may ask for a second fit with other settings,
    with the reason. The usual `smoothing` settles a piece of the curve that the quotes leave open, and bends no fit.
    `clock` takes the curve's knots and what is fixed. `least_variance` takes what is fixed, and bounds the curve.
    """

    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()  # that can be fixed, though they are no parameters of the model
    smoothing: float = 1e-4
    blocks: int = 0
    steps: int = 128
    admissible: Callable[[dict[str, Any], Collection[str]], dict[str, Any]] | None = None
    projects_curve: bool = False  # so that one piece can push up the next
    carry: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = operator.or_
    retry: Callable[[Any, Collection[str]], tuple[dict[str, Any], str] | None] | None = None
    clock: Callable[[tuple[float, ...], Mapping[str, Any]], Clock | None] | None = None
    least_variance: Callable[[Mapping[str, Any]], float] = _floor
    shared: Callable[[Collection[str]], list[str]] = _hurst_alone  # what a joint fit shares by default
