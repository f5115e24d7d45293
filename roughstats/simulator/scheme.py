"""What every scheme is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.variance_model import FlooredModel


@dataclass(frozen=True)
class Grid:
    """`steps` steps of `width` years from `start`, of which the first `burn_in` are thrown away."""

    start: float
    width: float
    steps: int
    burn_in: int = 0

    @property
    def times(self) -> FloatArray:
        return self.start + self.width * np.arange(self.steps + 1)

    @property
    def kept(self) -> int:
        return self.steps - self.burn_in

    def spans(self, most: int) -> Iterator[tuple[int, int]]:
        """Runs of steps, none of which crosses the end of the burn-in."""
        for first, last in ((0, self.burn_in), (self.burn_in, self.steps)):
            yield from ((start, min(start + most, last)) for start in range(first, last, most))


def mean_excess(model: FlooredModel, grid: Grid) -> FloatArray:
    """The mean variance above the model's floor, over each step."""
    return np.maximum(np.diff(model.forward_variance.integral(grid.times)) / grid.width - model.floor, 0)


class Chunk(NamedTuple):
    """Some steps of some paths, with a row for each step. `factors` has a row more: the state before them."""

    first: int
    returns: FloatArray
    variance: FloatArray
    floored: int
    factors: FloatArray | None = None


class Scheme(Protocol):
    @property
    def fewest_lanes(self) -> int:
        """How many paths it should take at once, however long they are."""

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """The numbers do not depend on `rows`, the most steps in a chunk."""


Builder = Callable[[Grid, FloatArray | None], Scheme]  # from the grid, and any factors to start from
