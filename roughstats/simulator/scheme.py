"""The interface of a simulation scheme: the time grid that it is given, and the chunks of paths that it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.variance_model import FlooredModel


@dataclass(frozen=True)
class TimeGrid:
    """A regular time grid of `steps` steps, each `width` years long, from the time `start`.

    The first `burn_in` of those steps are simulated and then thrown away.
    """

    start: float
    width: float
    steps: int
    burn_in: int = 0

    @property
    def times(self) -> FloatArray:
        """The `steps + 1` times in years, including those of the burn-in."""
        return self.start + self.width * np.arange(self.steps + 1)

    @property
    def end(self) -> float:
        """The last time, in years."""
        return self.start + self.width * self.steps

    @property
    def kept(self) -> int:
        """The number of steps after the burn-in."""
        return self.steps - self.burn_in

    def spans(self, most: int) -> Iterator[tuple[int, int]]:
        """Yield (first, end) for consecutive runs of at most `most` steps. No run crosses the end of the burn-in."""
        for first, end in ((0, self.burn_in), (self.burn_in, self.steps)):
            for start in range(first, end, most):
                yield start, min(start + most, end)


def mean_excess(model: FlooredModel, grid: TimeGrid) -> FloatArray:
    """Return, for each step, the mean forward variance less the model's variance floor, or 0 if that is negative."""
    return np.maximum(np.diff(model.forward_variance.integral(grid.times)) / grid.width - model.floor, 0)


class Chunk(NamedTuple):
    """Some consecutive steps of a block of paths.

    Attributes
    ----------
    first
        The index of the first step.
    returns
        The spot's log returns, of shape (steps, paths).
    variance
        The mean annual variance over each step, in the same shape.
    floored
        How many times, over these steps and paths, a negative variance was raised to zero.
    factors
        If they are kept, the factors, of shape (steps + 1, factors, paths). The first row is the state before the
        steps.
    """

    first: int
    returns: FloatArray
    variance: FloatArray
    floored: int
    factors: FloatArray | None = None


class Scheme(Protocol):
    """One way to simulate one model on one time grid."""

    @property
    def fewest_paths(self) -> int:
        """The fewest paths that it should be given at once, however many steps they have."""

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield so many paths in order of time, in chunks of at most `rows` steps. No number depends on `rows`."""


# Makes a scheme from the time grid and the factors to start from, which are None for the model's own start.
Builder = Callable[[TimeGrid, FloatArray | None], Scheme]
