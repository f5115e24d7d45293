"""What every scheme is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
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


@compiled
def keep_state(state: FloatArray, history: FloatArray, row: int, first_path: int) -> None:
    """Copy the factors into their history, if one is kept."""
    if len(history):
        for factor in range(state.shape[0]):
            for path in range(state.shape[1]):
                history[row, factor, first_path + path] = state[factor, path]


@compiled
def decay_factors(
    gains: FloatArray, decays: FloatArray, shocks: FloatArray, tile: FloatArray, past: FloatArray
) -> None:
    """Add each path's shock to its factors, let them decay, and add their weighted sum to `past`."""
    if len(past) < 8:  # too few paths to vectorise over
        for path, shock in enumerate(shocks):
            total = 0.0
            for factor in range(len(gains)):
                tile[factor, path] = decays[factor] * (tile[factor, path] + shock)
                total += gains[factor] * tile[factor, path]
            past[path] = total
        return
    fours = len(gains) - len(gains) % 4
    for i in range(0, fours, 4):  # four at a time, to load and store `past` less often
        g0, g1, g2, g3 = gains[i], gains[i + 1], gains[i + 2], gains[i + 3]
        d0, d1, d2, d3 = decays[i], decays[i + 1], decays[i + 2], decays[i + 3]
        for path in range(len(past)):
            shock = shocks[path]
            u0, u1 = d0 * (tile[i, path] + shock), d1 * (tile[i + 1, path] + shock)
            u2, u3 = d2 * (tile[i + 2, path] + shock), d3 * (tile[i + 3, path] + shock)
            tile[i, path], tile[i + 1, path], tile[i + 2, path], tile[i + 3, path] = u0, u1, u2, u3
            past[path] += g0 * u0 + g1 * u1 + g2 * u2 + g3 * u3
    for i in range(fours, len(gains)):
        gain, decay = gains[i], decays[i]
        for path in range(len(past)):
            tile[i, path] = value = decay * (tile[i, path] + shocks[path])
            past[path] += gain * value
