"""The division of a simulation into blocks of paths.

Each block has a seed of its own, so that no result depends on which worker ran which block. A scheme simulates a block
in *chunks* of consecutive time steps. A *cell* is one step of one path.

A `Chunk` has the index of its `first` step, the log `returns` and the `variance`, both (steps, paths), the number of
cells at which a negative variance was `floored` at zero, and any `factors`, (steps + 1, factors, paths). The *factors*
are the model's Markov state. A `TimeGrid` has `steps` in all: `burn_in` that are thrown away, and then those `kept`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats._math.vector import exponential
from roughstats._runtime.compiled import compiled
from roughstats._runtime.memory import check_fits
from roughstats.models.base import Model
from roughstats.simulator.choice import factor_rates, scheme_for, starting_factors
from roughstats.simulator.paths import Paths
from roughstats.simulator.random.seeds import child, seed_sequence
from roughstats.simulator.scheme import Chunk, Scheme, TimeGrid

# These three set the number of paths in a block, so changing them changes the numbers that a seed gives.
_BLOCK_CELLS = 2**18
_MOST_BLOCK_PATHS = 4096
_PATH_MULTIPLE = 32
_CHUNK_CELLS = 2**18  # about the most cells in a chunk
_BYTES_PER_STEP = 100  # curves and noise that a scheme holds for the whole grid


@dataclass(frozen=True)
class Blocks:
    """A simulation that is ready to run, one block at a time. Its length is the number of blocks.

    Attributes
    ----------
    model
        The model that is simulated.
    grid
        The time grid, including any burn-in.
    name, scheme
        The scheme's name, and the scheme as built for this model and grid.
    paths
        The number of paths in all blocks together.
    seed
        The parent of each block's seed.
    """

    model: Model
    grid: TimeGrid
    name: str
    scheme: Scheme
    paths: int
    seed: np.random.SeedSequence

    @classmethod
    def checked(
        cls,
        model: Model,
        grid: TimeGrid,
        paths: int,
        scheme: str,
        rng: Seed,
        factors: ArrayLike | None = None,
    ) -> "Blocks":
        """Return the simulation, after checking the user's `scheme` name, seed and `factors`, and the grid's memory.

        `factors` is the state from which every path starts, or None for the model's own start. A grid that starts after
        time 0 needs them.
        """
        # The default name, "ivi", stands for the first scheme of any family, so `name` may differ from `scheme`.
        name, build = scheme_for(model, scheme)
        check_fits(_BYTES_PER_STEP * grid.steps, f"A grid of {grid.steps:,} steps", "Use fewer steps.")
        start = starting_factors(model, factors, grid.start)
        return cls(model, grid, name, scheme=build(grid, start), paths=paths, seed=seed_sequence(rng))

    @property
    def paths_per_block(self) -> int:
        """The number of paths in each block but the last, which may have fewer."""
        fitting = _BLOCK_CELLS // self.grid.steps // _PATH_MULTIPLE * _PATH_MULTIPLE
        return min(max(fitting, self.scheme.fewest_paths), _MOST_BLOCK_PATHS)

    def __len__(self) -> int:
        return math.ceil(self.paths / self.paths_per_block)

    def columns(self, block: int) -> slice:
        """Return the indices of a block's paths among all the paths."""
        return slice(block * self.paths_per_block, min((block + 1) * self.paths_per_block, self.paths))

    def chunks(self, block: int, *, multiple: int = 1, keep_factors: bool = False) -> Iterator[Chunk]:
        """Simulate a block, and yield its chunks after the burn-in, with their steps renumbered from 0.

        The length of every chunk but the last is a whole `multiple` of steps, such as the steps of a day. With
        `keep_factors`, each chunk also holds the factors. A scheme may reuse a chunk's arrays for the next one.
        """
        columns = self.columns(block)
        paths = columns.stop - columns.start
        steps_per_chunk = max(_CHUNK_CELLS // paths // multiple, 1) * multiple
        for chunk in self.scheme.chunks(paths, child(self.seed, block), steps_per_chunk, keep_factors):
            if chunk.first >= self.grid.burn_in:
                yield chunk._replace(first=chunk.first - self.grid.burn_in)

    def whole(self, block: int, spot: float, keep_factors: bool) -> Paths:
        """Simulate a block, and return all of its steps after the burn-in as `Paths` that start at `spot`.

        Their times run from the grid's start, as if there had been no burn-in.

        The arrays are filled with a row for each time. `Paths` gets transposed views, with a row for each path.
        """
        columns = self.columns(block)
        paths = columns.stop - columns.start
        steps = self.grid.kept
        prices = np.empty((steps + 1, paths))
        prices[0] = spot
        log_spots = np.full(paths, math.log(spot))
        factors = None
        if keep_factors:
            n_factors = len(factor_rates(self.model))
            factors = np.empty((steps + 1, n_factors, paths))

        variances = []
        floored = 0
        for chunk in self.chunks(block, keep_factors=keep_factors):
            _compound(chunk.returns, log_spots, prices[chunk.first + 1 :])
            # Unless this chunk is the only one, copy its variances, in case the scheme reuses the array.
            is_only_chunk = len(chunk.variance) == steps
            variances.append(chunk.variance if is_only_chunk else chunk.variance.copy())
            floored += chunk.floored
            if factors is not None:
                factors[chunk.first : chunk.first + len(chunk.returns) + 1] = chunk.factors

        variance = variances[0] if len(variances) == 1 else np.concatenate(variances)
        return Paths(
            times=self.grid.times[: steps + 1],
            spot=prices.T,
            variance=variance.T,
            factors=None if factors is None else factors.transpose(2, 0, 1),
            floored=floored / variance.size,
            model=self.model,
            scheme=self.name,
        )


def checked_grid(horizon: float, steps: int, burn_in: float, time: float) -> TimeGrid:
    """Return the grid from `time` on that has `burn_in` years, rounded up to whole steps, and then the horizon.

    `steps` counts those of the `horizon` alone. The burn-in adds further steps of the same width.
    """
    steps = checks.count("steps", steps)
    width = checks.number("horizon (in years)", horizon, low=0, ends="()") / steps
    # The 1e-9 keeps rounding from adding a step to a burn-in that is already a whole number of them.
    burn_in_steps = math.ceil(checks.number("burn_in (in years)", burn_in, low=0) / width - 1e-9)
    return TimeGrid(
        start=checks.number("time", time, low=0),
        width=width,
        steps=steps + burn_in_steps,
        burn_in=burn_in_steps,
    )


@compiled
def _compound(returns: FloatArray, log_spots: FloatArray, prices: FloatArray) -> None:
    """Add log `returns`, (steps, paths), to `log_spots` in place, and write the spot after each step to `prices`."""
    for step in range(returns.shape[0]):
        for path in range(returns.shape[1]):
            log_spots[path] += returns[step, path]
            prices[step, path] = exponential(log_spots[path])
