"""What a family of models brings to a calibration, beyond its parameters' ranges.

A search moves a point: a vector of the free parameters, the entries of any clock, and the pieces of the forward
variance curve. A clock is a deterministic change of time, by which a model's variance runs faster in some periods.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray

if TYPE_CHECKING:
    from roughstats.models.base import Model
    from roughstats.models.curves import ForwardVariance
    from roughstats.pricing.pricer import BumpedModels, CandidatePrices

Values = dict[str, float]


class LinearisedClock(Protocol):
    """A model on a clock, near one point of a search."""

    def error_jacobian(self, trial: CandidatePrices) -> FloatArray | None:
        """Return the volatilities' derivatives in the parameters, the clock's entries and the curve's pieces."""


class Clock(Protocol):
    """Entries that a family adds to the point of a search, beside the curve's pieces. They are logs of variances."""

    @property
    def size(self) -> int:
        """How many entries it adds."""

    def start(self, curve: ForwardVariance) -> FloatArray:
        """Return the variances from which a search starts, given a first curve."""

    def entries_of(self, model: Model) -> FloatArray | None:
        """Return the entries that give this model's own clock, or None if it has none."""

    def restart_entries(self, model: Model, logs: FloatArray) -> list[FloatArray]:
        """Return entries that give the same model as these, one set for each side of any kink in the cost."""

    def put_on(self, model: Model, logs: FloatArray) -> Model:
        """Return the model with the clock of these entries."""

    def penalties(self, model: Model, logs: FloatArray) -> FloatArray:
        """Return residuals that keep the entries smooth where quotes leave them open, in units of volatility."""

    def linearised(self, model: Model, logs: FloatArray, bare_bumps: BumpedModels) -> LinearisedClock:
        """Return the model's linearisation at this point.

        The bumped models move each free parameter, and have no clock.
        """

    def penalty_jacobian(self, linearised: Any) -> FloatArray:
        """Return the penalties' derivatives in every entry of the point."""

    def loosened(self) -> Clock:
        """Return the same clock with far weaker penalties."""


def _hurst_alone(names: Collection[str]) -> list[str]:
    """Return ["hurst"] if the family has that parameter, and otherwise nothing."""
    return [name for name in names if name == "hurst"]


def _no_settings(model: Model, fixed: Collection[str]) -> dict[str, Any]:
    """Return no settings, for a family whose models all lie in its usual search."""
    return {}


def _floor(fixed: Mapping[str, Any]) -> float:
    """Return the variance's floor among the fixed values, or 0."""
    return checks.number("floor", fixed.get("floor", 0), 0, 4)


class SearchPlan(NamedTuple):
    """How a calibration searches one family.

    Attributes
    ----------
    starts
        Returns the starting parameters, given the market's variance at the shortest maturity and over the longest.
    flat
        The parameters that take the place of a curve in a fit without one. If there are none, the curve has one piece.
    settings
        Names that can be fixed, though they are not parameters of the model.
    settings_of
        Takes a model and the fixed names, and returns what else a search must hold so that it can start at that model.
    smoothing
        The default weight of the penalty on the curve's roughness. It settles a piece that the quotes leave open, and
        is too small to affect the fit.
    blocks, steps
        For a family that is priced by simulation, the blocks of paths and the time steps that the search uses.
    final_blocks
        For such a family, the blocks of new paths on which the final error is measured.
    admissible
        For a family in which not every point within the bounds is a valid model. It takes the parameters and the fixed
        names, and adjusts the others so that the model is valid.
    projects_curve
        Whether `admissible` also changes the curve, so that one piece can push up the next.
    carry
        Returns a start's values with some other values put in.
    retry
        Takes a fitted model and the fixed names. It may ask for a second fit, by returning other settings and a reason.
    clock
        Takes the curve's knots and the fixed values, and returns the clock to fit, if any.
    least_variance
        Takes the fixed values, and returns the lower bound of the curve.
    shared
        Takes the parameters' names, and returns those that a joint fit shares with a history by default.
    """

    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    smoothing: float = 1e-4
    blocks: int = 0
    steps: int = 128
    admissible: Callable[[dict[str, Any], Collection[str]], dict[str, Any]] | None = None
    projects_curve: bool = False
    carry: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = operator.or_
    retry: Callable[[Any, Collection[str]], tuple[dict[str, Any], str] | None] | None = None
    clock: Callable[[tuple[float, ...], Mapping[str, Any]], Clock | None] | None = None
    least_variance: Callable[[Mapping[str, Any]], float] = _floor
    shared: Callable[[Collection[str]], list[str]] = _hurst_alone
    settings_of: Callable[[Any, Collection[str]], dict[str, Any]] = _no_settings
    final_blocks: int = 160
