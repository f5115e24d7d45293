"""A cheap stand-in for an objective that is priced by simulation.

The stand-in computes the same errors from plain Monte Carlo prices on a few thousand paths. Its errors are noisy and
biased, but nearly all of that cancels between two similar models. A search therefore uses the stand-in for differences
only: for the Jacobian, and to predict how a step will change the objective's own errors.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. A point holds the free parameters, and then
the logs of the flat pieces of the forward variance curve, which end at the space's `knots`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.parameters import PRICE_BUMP, SearchSpace
from roughstats.models.base import Model
from roughstats.pricing.quotes import Quotes

# The finite-difference step in the log of a piece of the curve. One short piece moves a long option very little, so a
# smaller step would be lost in the rounding of single-precision paths. It is downwards, since a curve has an upper
# limit, whereas the family raises a piece that is too low.
_PIECE_STEP = -3e-3


class CalibrationBump(NamedTuple):
    """A `model` in which one entry of the point has moved by `step`, for a finite difference.

    The bump changes nothing up to the time `unchanged_until`, which is 0 except for a later piece of the curve.
    """

    model: Model
    step: float
    unchanged_until: float


def all_bumps(space: SearchSpace, point: FloatArray) -> list[CalibrationBump]:
    """Return a bump for each entry of the point."""
    bumps = [CalibrationBump(model, step, 0.0) for model, step in space.parameter_bumps(point, PRICE_BUMP)]
    piece_starts = (0.0, *space.knots)
    for index, piece_start in zip(range(space.first_piece, space.size), piece_starts, strict=False):
        bumped_point = point.copy()
        bumped_point[index] += _PIECE_STEP
        bumps.append(CalibrationBump(space.model(bumped_point), _PIECE_STEP, piece_start))
    return bumps


class PlainMarket(NamedTuple):
    """One market's part of a stand-in.

    Attributes
    ----------
    quotes
        The options that are priced.
    look_ahead
        How many years beyond its maturity an option still depends on the curve. This is VIX's window, or else 0.
    values
        Takes a model and some of the quotes. Returns an array whose last axis has the model's values for those quotes.
    errors
        Takes the values for all the quotes, and returns this market's part of the objective's errors.
    """

    quotes: Quotes
    look_ahead: float
    values: Callable[[Model, Quotes], FloatArray]
    errors: Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class StandIn:
    """The errors of some `markets`, one after the other. `workers` is the number of threads."""

    markets: tuple[PlainMarket, ...]
    workers: int | None

    def errors(self, model: Model) -> FloatArray:
        """Return the model's unweighted errors, in the same order as the objective's."""
        return self._errors_of(self._values_of(model))

    def jacobian(self, space: SearchSpace, point: FloatArray) -> FloatArray:
        """Return the errors' derivatives in each entry of the point, by one-sided finite differences."""
        base_values = self._values_of(space.model(point))
        base_errors = self._errors_of(base_values)

        bumps = all_bumps(space, point)
        derivative = partial(self._derivative, base_values, base_errors)
        columns = parallel_map(
            derivative, bumps, len(bumps), description="", workers=self.workers, progress=False
        )
        return np.array(list(columns)).T

    def _values_of(self, model: Model) -> list[FloatArray]:
        """Return the model's values for all the quotes of each market."""
        values = parallel_map(
            partial(_all_values, model),
            self.markets,
            len(self.markets),
            "",
            workers=self.workers,
            progress=False,
        )
        return list(values)

    def _derivative(
        self, base_values: list[FloatArray], base_errors: FloatArray, bump: CalibrationBump
    ) -> FloatArray:
        """Return one column of the Jacobian. Expiries that the bump cannot affect keep their `base_values`."""
        values = [base.copy() for base in base_values]
        for market, market_values in zip(self.markets, values, strict=True):
            affected = np.flatnonzero(market.quotes.maturities + market.look_ahead > bump.unchanged_until)
            if len(affected):
                quotes, indices = market.quotes.of_expiries(affected)
                market_values[..., indices] = market.values(bump.model, quotes)
        return (self._errors_of(values) - base_errors) / bump.step

    def _errors_of(self, values: list[FloatArray]) -> FloatArray:
        """Return the errors, given the values of each market's quotes."""
        parts = [market.errors(own) for market, own in zip(self.markets, values, strict=True)]
        return np.concatenate(parts)


def _all_values(model: Model, market: PlainMarket) -> FloatArray:
    return market.values(model, market.quotes)
