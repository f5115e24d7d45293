"""The bias of a simulation's steps, measured on one option that the model can also price."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray
from roughstats._math.means import Means
from roughstats.models.base import Model
from roughstats.simulator.scheme import Grid

_TOLERANCE = 2.5e-3  # enough to see a large bias, at a small share of the simulation's cost
_SHOWS = 3  # standard errors
_LARGE = 0.01  # in volatility
_WORTH_CHECKING = 10_000  # paths


class Probe(NamedTuple):
    """The paths' own value of a put at the money, for a spot of 1."""

    model: Model
    grid: Grid
    put: Means

    @staticmethod
    def payoffs(spots: FloatArray) -> FloatArray:
        return np.maximum(1 - spots[:, -1] / spots[:, 0], 0)

    def bias(self) -> tuple[float, float] | None:
        """In volatility, with its standard error. None if the paths do not start today, or there is no pricer."""
        pricer = self.model._pricer()
        if pricer is None or self.grid.start or self.grid.burn_in:
            return None
        maturity = self.grid.width * self.grid.steps
        score = float(ndtri((1 + min(float(self.put.mean), 1 - 1e-12)) / 2))
        error = float(self.put.std_error) * math.sqrt(2 * math.pi / maturity) * math.exp(score**2 / 2)
        exact = pricer.at_the_money(maturity, _TOLERANCE if pricer.simulated else pricer.tolerance)
        return 2 * score / math.sqrt(maturity) - exact, math.hypot(error, _TOLERANCE * pricer.simulated)

    def words(self, found: tuple[float, float] | None) -> str:
        general = "The standard error leaves out the bias of the time steps"
        if found is None or not abs(found[0]) > _SHOWS * found[1]:
            return f"{general}; more steps would show it."
        side = "high" if found[0] > 0 else "low"
        return (
            f"{general}: at the money, these {self.grid.steps:,} steps are {100 * abs(found[0]):.1f} volatility points "
            f"too {side}. Use more steps, or price for a European option."
        )

    def warning(self) -> str | None:
        """Only models without a transform are checked unasked: their schemes converge slowest."""
        pricer = self.model._pricer()
        found = (
            self.bias()
            if pricer is not None and pricer.simulated and self.put.draws >= _WORTH_CHECKING
            else None
        )
        return self.words(found) if found and abs(found[0]) > max(_LARGE, _SHOWS * found[1]) else None
