"""Histories simulated from a model, as long as an observed history and measured in the same way.

There are three ways to make them. `simulate_by_day` draws each day's true variance and multiplies it by a measurement
error, which is quickest. `simulate_by_return` simulates every intraday return and sums the squares.
`simulate_by_few_steps` lies between the two. Each can add day shocks, which are further random factors on each day's
measured variance. The shocks' `jumps` are different: they are the share of the variance of volatility's driving noise
that comes as jumps, so they change the path itself.

The result is `Days`: the variance per day, not annualised, and any log returns, both of shape (histories, days). A
model's view, from `view_of`, draws its true annualised variance a day at a time, `block` histories at once. It is
`coarse` if those days are good enough for a search but not for a test.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import MEASUREMENT_STREAM, SHOCK_STREAM, Days, Noise
from roughstats.history.few_steps import few_step_days, few_steps_suffice
from roughstats.history.observed import History
from roughstats.history.realized import simulate_realized
from roughstats.history.shocks import DayShocks, ShockDraws, shock_factors
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import TimeGrid

# The usual number of histories that are simulated together.
BLOCK_SIZE = 32
# The two purposes of a simulation. Each has its own random stream, so a fit is never tested on its own random numbers.
TESTING = 0
FITTING = 1
# The child of the history's seed from which paths on a few steps a day are drawn, for either purpose.
_FEW_STEPS_STREAM = 2
# A square-root variance can underflow to zero, and its logarithm is taken.
_LEAST_VARIANCE = 1e-30

Drawn = TypeVar("Drawn")


@dataclass(frozen=True)
class HistoryBlock(Noise):
    """The random numbers of a block of histories, with those of their measurement errors and day shocks.

    The sum of `returns_per_day` squared returns measures a day's variance with a chi-squared error. Those errors and
    the shocks' random numbers are the same for every model, so they are kept in `shared_draws`, unless that is None.
    """

    returns_per_day: int
    shared_draws: dict[Hashable, Any] | None = None

    @cached_property
    def _measurement_factors(self) -> FloatArray:
        """The factors that turn each day's true annualised variance into a measured variance per day."""

        def draw(rng: np.random.Generator) -> FloatArray:
            errors = rng.chisquare(self.returns_per_day, (self.count, self.grid.steps))
            return errors * self.grid.width / self.returns_per_day

        return self._drawn_once(MEASUREMENT_STREAM, draw)

    @cached_property
    def _shock_draws(self) -> ShockDraws:
        """The random numbers behind the day shocks."""
        return self._drawn_once(SHOCK_STREAM, lambda rng: ShockDraws.of(rng, self.count, self.grid.steps))

    def _drawn_once(self, stream: int, draw: Callable[[np.random.Generator], Drawn]) -> Drawn:
        """Return what `draw` makes of this random stream, from the shared store if another model has drawn it."""
        if self.shared_draws is None:
            return draw(self.generator(stream))
        # Two threads may both find the key missing. They then draw the same numbers, so no lock is needed.
        key = (self.seed.spawn_key, stream, self.count, self.grid)
        if key not in self.shared_draws:
            self.shared_draws[key] = draw(self.generator(stream))
        return cast(Drawn, self.shared_draws[key])

    def days(self, model: Model, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """Return the model's measured variance per day, before day shocks. `jumps` is as in `DayShocks`."""
        variance, returns = view_of(model).days(self, jumps, with_returns)
        return Days(np.maximum(variance * self._measurement_factors, _LEAST_VARIANCE), returns)

    def shocked(self, variance: FloatArray, shocks: DayShocks | None) -> FloatArray:
        """Return this block's daily variances times the day shocks' factors, if there are any."""
        if shocks is None or not shocks.deviation:
            return variance
        return variance * shock_factors(shocks, self._shock_draws)


def history_blocks(history: History, count: int, purpose: int, block_size: int) -> Iterator[HistoryBlock]:
    """Yield the random numbers of `count` histories as long as this one, in blocks. `purpose` selects their stream."""
    grid = TimeGrid(start=0.0, width=1 / history.days_per_year, steps=len(history.series))
    for first in range(0, count, block_size):
        seed = child(child(history.seed, purpose), first)
        yield HistoryBlock(
            grid,
            count=min(block_size, count - first),
            seed=seed,
            returns_per_day=history.returns_per_day,
            shared_draws=history.shared_draws,
        )


def simulated(
    history: History, model: Model, shocks: DayShocks | None, count: int, *, workers: int | None = None
) -> Days:
    """Return `count` histories for testing the model, by the quickest way that is as accurate as `simulate_realized`.

    They have returns on the days on which the observed `history` has them.
    """
    if not view_of(model).coarse:
        return simulate_by_day(history, model, shocks, count)
    if few_steps_suffice(history, model):
        return simulate_by_few_steps(history, model, count, shocks, workers=workers)
    return simulate_by_return(history, model, count, shocks, workers=workers)


def simulate_by_day(
    history: History, model: Model, shocks: DayShocks | None, count: int, purpose: int = TESTING
) -> Days:
    """Return `count` histories like the observed one, drawn a day at a time without intraday returns.

    They have daily returns on the days on which `history` has them. `purpose`, which is TESTING or FITTING, selects
    the random numbers.
    """
    jumps = shocks.jumps if shocks else 0.0
    variances = []
    returns = []
    for block in history_blocks(history, count, purpose, block_size=view_of(model).block):
        days = block.days(model, jumps, with_returns=history.returns is not None)
        variances.append(block.shocked(days.variance, shocks))
        if days.returns is not None:
            returns.append(days.returns)
    if not returns:
        return Days(np.vstack(variances))
    return Days(np.vstack(variances), _with_same_gaps(history, np.vstack(returns)))


def simulate_by_few_steps(
    history: History,
    model: Model,
    count: int,
    shocks: DayShocks | None = None,
    *,
    purpose: int = TESTING,
    workers: int | None = None,
) -> Days:
    """Return `count` histories like the observed one, from a few steps a day that each stand for several returns.

    The arguments are those of `simulate_by_return`. The module `few_steps` describes the method.
    """
    seed = child(child(history.seed, _FEW_STEPS_STREAM), purpose)
    variance, returns = few_step_days(history, model, count, seed, workers)
    np.maximum(variance, _LEAST_VARIANCE, out=variance)
    for index, block in enumerate(history_blocks(history, count, purpose, BLOCK_SIZE)):
        rows = slice(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE)
        variance[rows] = block.shocked(variance[rows], shocks)
    if history.returns is None or returns is None:
        return Days(variance)
    return Days(variance, _with_same_gaps(history, returns))


def simulate_by_return(
    history: History,
    model: Model,
    count: int,
    shocks: DayShocks | None = None,
    *,
    purpose: int = TESTING,
    workers: int | None = None,
) -> Days:
    """Return `count` histories like the observed one, by simulating every intraday return.

    The exception is a lognormal model whose `shocks` have jumps, which `simulate_realized` draws a day at a time.
    They have daily returns on the days on which `history` has them. `purpose`, which is TESTING or FITTING, selects
    the random numbers.
    """
    with_returns = history.returns is not None
    frame = simulate_realized(
        model,
        days=len(history.series),
        paths=count,
        returns_per_day=history.returns_per_day,
        day_shocks=shocks,
        full=with_returns,
        days_per_year=history.days_per_year,
        rng=child(history.seed, purpose),
        workers=workers,
        progress=False,
    )
    # The frame has a row for each day and a column for each path. With `full`, it has such a table for each quantity.
    realized = frame["realized"] if with_returns else frame
    variance = np.maximum(realized.to_numpy().T, _LEAST_VARIANCE)
    if not with_returns:
        return Days(variance)
    return Days(variance, _with_same_gaps(history, frame["returns"].to_numpy().T))


def _with_same_gaps(history: History, returns: FloatArray) -> FloatArray:
    """Return the simulated returns with NaN on the days on which the observed history has no return."""
    assert history.returns is not None
    return np.where(np.isnan(history.returns), np.nan, returns)
