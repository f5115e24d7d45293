"""Paths come in blocks, each with a seed of its own, so that no result depends on who ran which block."""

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
from roughstats.simulator.scheme import Chunk, Grid, Scheme

# Changing these three changes the numbers that a seed gives.
_BLOCK_CELLS, _MOST_LANES, _LANE_MULTIPLE = 2**18, 4096, 32
_CHUNK_CELLS = 2**18
_BYTES_PER_STEP = 100  # curves and noise that a scheme holds for the whole grid


@dataclass(frozen=True)
class Blocks:
    model: Model
    grid: Grid
    name: str
    scheme: Scheme
    paths: int
    seed: np.random.SeedSequence

    @classmethod
    def checked(
        cls, model: Model, grid: Grid, paths: int, scheme: str, rng: Seed, factors: ArrayLike | None = None
    ) -> "Blocks":
        name, build = scheme_for(model, scheme)
        check_fits(_BYTES_PER_STEP * grid.steps, f"A grid of {grid.steps:,} steps", "Use fewer steps.")
        start = starting_factors(model, factors, grid.start)
        return cls(model, grid, name, build(grid, start), paths, seed_sequence(rng))

    @property
    def lanes(self) -> int:
        fitting = _BLOCK_CELLS // self.grid.steps // _LANE_MULTIPLE * _LANE_MULTIPLE
        return min(max(fitting, self.scheme.fewest_lanes), _MOST_LANES)

    def __len__(self) -> int:
        return math.ceil(self.paths / self.lanes)

    def columns(self, block: int) -> slice:
        return slice(block * self.lanes, min((block + 1) * self.lanes, self.paths))

    def chunks(self, block: int, *, multiple: int = 1, keep_factors: bool = False) -> Iterator[Chunk]:
        """The kept steps, numbered from 0, in chunks of a whole `multiple` of steps."""
        columns = self.columns(block)
        paths = columns.stop - columns.start
        rows = max(_CHUNK_CELLS // paths // multiple, 1) * multiple
        for chunk in self.scheme.chunks(paths, child(self.seed, block), rows, keep_factors):
            if chunk.first >= self.grid.burn_in:
                yield chunk._replace(first=chunk.first - self.grid.burn_in)

    def whole(self, block: int, spot: float, keep_factors: bool) -> Paths:
        """Arrays are laid out by time, and shown transposed."""
        columns, steps = self.columns(block), self.grid.kept
        paths, floored = columns.stop - columns.start, 0
        prices, variances = np.empty((steps + 1, paths)), []
        factors = np.empty((steps + 1, len(factor_rates(self.model)), paths)) if keep_factors else None
        prices[0], logs = spot, np.full(paths, math.log(spot))
        for chunk in self.chunks(block, keep_factors=keep_factors):
            last = chunk.first + len(chunk.returns)
            _compound(chunk.returns, logs, prices[chunk.first + 1 :])
            variances.append(chunk.variance if len(chunk.variance) == steps else chunk.variance.copy())
            floored += chunk.floored
            if factors is not None:
                factors[chunk.first : last + 1] = chunk.factors
        variance = variances[0] if len(variances) == 1 else np.concatenate(variances)
        kept = None if factors is None else factors.transpose(2, 0, 1)
        times = self.grid.times[: self.grid.kept + 1]
        return Paths(times, prices.T, variance.T, kept, floored / variance.size, self.model, self.name)


def checked_grid(horizon: float, steps: int, burn_in: float, time: float) -> Grid:
    steps = checks.count("steps", steps)
    width = checks.number("horizon (in years)", horizon, 0, ends="()") / steps
    extra = math.ceil(checks.number("burn_in (in years)", burn_in, 0) / width - 1e-9)
    return Grid(checks.number("time", time, 0), width, steps + extra, extra)


@compiled
def _compound(returns: FloatArray, logs: FloatArray, prices: FloatArray) -> None:
    for step in range(returns.shape[0]):
        for path in range(returns.shape[1]):
            logs[path] += returns[step, path]
            prices[step, path] = exponential(logs[path])
