"""Histories from a model, of the observed one's length and making."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import Noise
from roughstats.history.observed import History
from roughstats.history.realized import simulate_realized
from roughstats.history.shocks import DayShocks, ShockDraws, factors
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import Grid

BLOCK = 32
TESTING, FITTING = 0, 1  # a fit is never tested on its own random numbers
_LEAST_VARIANCE = 1e-30  # a square-root variance can underflow, and logs are taken


@dataclass(frozen=True)
class Peers(Noise):
    """A block of histories. Squared returns measure a day's variance with a chi-squared error."""

    returns_per_day: int

    @cached_property
    def _measured(self) -> FloatArray:
        errors = self.generator(2).chisquare(self.returns_per_day, (self.count, self.grid.steps))
        return errors * self.grid.width / self.returns_per_day

    @cached_property
    def _shock_draws(self) -> ShockDraws:
        return ShockDraws.of(self.generator(3), self.count, self.grid.steps)

    def days(self, model: Model) -> FloatArray:
        return np.maximum(view_of(model).days(self) * self._measured, _LEAST_VARIANCE)

    def shocked(self, days: FloatArray, shocks: DayShocks | None) -> FloatArray:
        return days if shocks is None or not shocks.deviation else days * factors(shocks, self._shock_draws)


def peers(history: History, count: int, purpose: int, block: int) -> Iterator[Peers]:
    grid = Grid(0.0, 1 / history.days_per_year, len(history.series))
    for first in range(0, count, block):
        seed = child(child(history.seed, purpose), first)
        yield Peers(grid, min(block, count - first), seed, history.returns_per_day)


def simulated(
    history: History, model: Model, shocks: DayShocks | None, count: int, *, workers: int | None = None
) -> FloatArray:
    """A row for each history, as `simulate_realized` would give it, by the quickest way."""
    if view_of(model).coarse:
        return by_the_return(history, model, count, shocks, workers=workers)
    return by_the_day(history, model, shocks, count)


def by_the_day(history: History, model: Model, shocks: DayShocks | None, count: int) -> FloatArray:
    blocks = peers(history, count, TESTING, view_of(model).block)
    return np.vstack([block.shocked(block.days(model), shocks) for block in blocks])


def by_the_return(
    history: History,
    model: Model,
    count: int,
    shocks: DayShocks | None = None,
    *,
    purpose: int = TESTING,
    workers: int | None = None,
) -> FloatArray:
    frame = simulate_realized(
        model, len(history.series), count, returns_per_day=history.returns_per_day, day_shocks=shocks,
        days_per_year=history.days_per_year, rng=child(history.seed, purpose), workers=workers, progress=False,
    )  # fmt: skip
    return np.maximum(frame.to_numpy().T, _LEAST_VARIANCE)
