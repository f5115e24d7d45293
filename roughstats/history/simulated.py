"""Histories simulated from a model, as long as an observed history and measured in the same way.

There are two ways to make them. `simulate_by_day` draws each day's true variance and multiplies it by a measurement
error, which is quick. `simulate_by_return` simulates every intraday return and sums the squares. Either can add day
shocks, which are further random factors on each day's measured variance. The shocks' `jumps` are different: they are
the share of the variance of volatility's driving noise that comes as jumps, so they change the path itself.

The result is `Days`: the variance per day, not annualised, and any log returns, both of shape (histories, days). A
model's view, from `view_of`, draws its true annualised variance a day at a time, `block` histories at once. It is
`coarse` if those days are good enough for a search but not for a test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import MEASUREMENT_STREAM, SHOCK_STREAM, Days, Noise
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
# A square-root variance can underflow to zero, and its logarithm is taken.
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True)
class HistoryBlock(Noise):
    """The random numbers of a block of histories, with those of their measurement errors and day shocks.

    The sum of `returns_per_day` squared returns measures a day's variance with a chi-squared error.
    """

    returns_per_day: int

    @cached_property
    def _measurement_factors(self) -> FloatArray:
        """The factors that turn each day's true annualised variance into a measured variance per day."""
        rng = self.generator(MEASUREMENT_STREAM)
        errors = rng.chisquare(self.returns_per_day, (self.count, self.grid.steps))
        return errors * self.grid.width / self.returns_per_day

    @cached_property
    def _shock_draws(self) -> ShockDraws:
        """The random numbers behind the day shocks."""
        return ShockDraws.of(self.generator(SHOCK_STREAM), self.count, self.grid.steps)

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
            grid, count=min(block_size, count - first), seed=seed, returns_per_day=history.returns_per_day
        )


def simulated(
    history: History, model: Model, shocks: DayShocks | None, count: int, *, workers: int | None = None
) -> Days:
    """Return `count` histories for testing the model, by the quickest way that is as accurate as `simulate_realized`.

    They have returns on the days on which the observed `history` has them.
    """
    if view_of(model).coarse:  # its quick days are not accurate enough for a test
        return simulate_by_return(history, model, count, shocks, workers=workers)
    return simulate_by_day(history, model, shocks, count)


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
