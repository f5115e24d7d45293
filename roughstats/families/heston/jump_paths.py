"""Price jumps, added to the paths of any simulation scheme of the Heston family.

Their distribution is exact, however long the steps are.

`Jumps` arrive at the Poisson `rate` a year, and their log sizes are normal with this `mean` and `std`. `mean_return` is
the mean relative change of the price in one jump.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from roughstats._arguments.types import FloatArray
from roughstats.families.heston.jumps import Jumps
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import Builder, Chunk, TimeGrid

# Jumps have a random stream of their own, so that the rest of a path is that of the model without jumps.
_JUMP_STREAM = 1


class WithJumps:
    """A simulation scheme that adds `jumps` to the returns of another scheme. Its variance stays that of the diffusion.

    `build` makes the diffusion's scheme from the `grid` and from the `factors` at which the paths start, if any.
    """

    def __init__(self, jumps: Jumps, build: Builder, grid: TimeGrid, factors: FloatArray | None) -> None:
        self._jumps = jumps
        self._width = grid.width
        self._diffusion = build(grid, factors)
        self.fewest_paths = self._diffusion.fewest_paths

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the diffusion's chunks of at most `rows` steps, with compensated jumps added to the log returns."""
        jump_seed = child(seed, _JUMP_STREAM)
        for chunk in self._diffusion.chunks(paths, seed, rows, keep_factors):
            sums = jump_sums(self._jumps, self._width, jump_seed, chunk.first, chunk.returns.shape)
            yield chunk._replace(returns=chunk.returns + sums - compensator(self._jumps, self._width))


def jump_sums(
    jumps: Jumps, width: float, seed: np.random.SeedSequence, first_step: int, shape: tuple[int, ...]
) -> FloatArray:
    """Return random sums of the log jumps in each step of `width` years, with this `shape`: (steps, paths).

    `first_step` is the index of the first of these steps in the whole path, and selects their random numbers.
    """
    normals, _, uniforms = step_draws(seed, first_step, *shape)
    # Draw the number of jumps by inverting Poisson's distribution function, `pdtr`. `max_count` lies more than ten
    # standard deviations above the mean, so no uniform number reaches past it.
    mean_count = jumps.rate * width
    max_count = int(mean_count + 10 * np.sqrt(mean_count)) + 15
    counts = np.searchsorted(pdtr(np.arange(max_count), mean_count), uniforms)
    return counts * jumps.mean + np.sqrt(counts) * jumps.std * normals


def compensator(jumps: Jumps, width: float) -> float:
    """Return what must be taken from each step's log return to keep the price a martingale."""
    return jumps.rate * jumps.mean_return * width
