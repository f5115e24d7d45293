"""Histories from a model, of the observed one's length and making."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import Days, Noise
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

    def days(self, model: Model, jumps: float = 0.0, with_returns: bool = False) -> Days:
        variance, returns = view_of(model).days(self, jumps, with_returns)
        return Days(np.maximum(variance * self._measured, _LEAST_VARIANCE), returns)

    def shocked(self, days: FloatArray, shocks: DayShocks | None) -> FloatArray:
        return days if shocks is None or not shocks.deviation else days * factors(shocks, self._shock_draws)


def peers(history: History, count: int, purpose: int, block: int) -> Iterator[Peers]:
    grid = Grid(0.0, 1 / history.days_per_year, len(history.series))
    for first in range(0, count, block):
        seed = child(child(history.seed, purpose), first)
        yield Peers(grid, min(block, count - first), seed, history.returns_per_day)


def simulated(
    history: History, model: Model, shocks: DayShocks | None, count: int, *, workers: int | None = None
) -> Days:
    """As `simulate_realized` would give them, by the quickest way. They have returns where the history has."""
    if view_of(model).coarse:
        return by_the_return(history, model, count, shocks, workers=workers)
    return by_the_day(history, model, shocks, count)


def by_the_day(
    history: History, model: Model, shocks: DayShocks | None, count: int, purpose: int = TESTING
) -> Days:
    variance, returns = [], []
    for block in peers(history, count, purpose, view_of(model).block):
        days = block.days(model, shocks.jumps if shocks else 0.0, history.returns is not None)
        variance.append(block.shocked(days.variance, shocks))
        returns += [] if days.returns is None else [days.returns]
    return Days(np.vstack(variance), _like(history, np.vstack(returns)) if returns else None)


def by_the_return(
    history: History,
    model: Model,
    count: int,
    shocks: DayShocks | None = None,
    *,
    purpose: int = TESTING,
    workers: int | None = None,
) -> Days:
    full = history.returns is not None
    frame = simulate_realized(
        model, len(history.series), count, returns_per_day=history.returns_per_day, day_shocks=shocks, full=full,
        days_per_year=history.days_per_year, rng=child(history.seed, purpose), workers=workers, progress=False,
    )  # fmt: skip
    variance = np.maximum((frame["realized"] if full else frame).to_numpy().T, _LEAST_VARIANCE)
    return Days(variance, _like(history, frame["returns"].to_numpy().T) if full else None)


def _like(history: History, returns: FloatArray) -> FloatArray:
    """Missing where the history's are."""
    assert history.returns is not None
    return np.where(np.isnan(history.returns), np.nan, returns)
