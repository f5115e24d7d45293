"""Jumps added to the paths of any of the family's schemes. Their law is exact, however long the steps are."""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from roughstats._arguments.types import FloatArray
from roughstats.families.heston.jumps import Jumps
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import Builder, Chunk, Grid

_OWN_STREAM = 1  # so that the rest of a path is that of the model without jumps


class WithJumps:
    """A scheme whose returns also jump. Its `variance` stays that of the diffusion."""

    def __init__(self, jumps: Jumps, build: Builder, grid: Grid, factors: FloatArray | None) -> None:
        self._jumps = jumps
        self._width = grid.width
        self._diffusion = build(grid, factors)
        self.fewest_lanes = self._diffusion.fewest_lanes

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        own_seed = child(seed, _OWN_STREAM)
        for chunk in self._diffusion.chunks(paths, seed, rows, keep_factors):
            sums = jump_sums(self._jumps, self._width, own_seed, chunk.first, chunk.returns.shape)
            yield chunk._replace(returns=chunk.returns + sums - drift(self._jumps, self._width))


def jump_sums(
    jumps: Jumps, width: float, seed: np.random.SeedSequence, first_step: int, shape: tuple[int, ...]
) -> FloatArray:
    """Return the sum of the log jumps in each step of `width` years, as an array of shape (steps, paths)."""
    normals, _, uniforms = step_draws(seed, first_step, *shape)
    expected = jumps.rate * width
    most = int(expected + 10 * np.sqrt(expected)) + 15  # no uniform number reaches further into Poisson's law
    counts = np.searchsorted(pdtr(np.arange(most), expected), uniforms)
    return counts * jumps.mean + np.sqrt(counts) * jumps.std * normals


def drift(jumps: Jumps, width: float) -> float:
    """Return what must be taken from each step's log return to keep the price a martingale."""
    return jumps.rate * jumps.mean_return * width
