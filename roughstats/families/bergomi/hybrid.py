"""The Bergomi family by the hybrid scheme (Bennedsen, Lunde and Pakkanen, 2017).

The newest step's part of X is exact; older steps enter with the kernel's mean over them, through a sum of
exponentials, so the cost is linear in the steps. Variance is flat within a step, at its value at the step's start. Its
mean is exact, and the spot is a martingale. The weak order is 1, or 3H + 1/2 for a rough kernel.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import exponential
from roughstats._runtime.compiled import compiled
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import Chunk, Grid, mean_excess
from roughstats.simulator.tiles import TILE, decay_factors, new_tile

_HALF = TILE // 2


class Hybrid:
    fewest_lanes = 32

    def __init__(self, model: BergomiFamily, grid: Grid) -> None:
        self._model, self._grid = model, grid
        kernel, width = model._kernel, grid.width
        factors = kernel.exponentials(width, grid.steps * width)
        self._decays = np.exp(-factors.rates * width)
        self._gains = math.sqrt(width) * factors.weights * exprel(-factors.rates * width)
        means = np.diff(kernel.integral(width * np.arange(max(grid.steps, 2), dtype=np.float64))) / math.sqrt(
            width
        )
        rest = max(float(kernel.variance(np.array(width))) - means[0] ** 2, 0.0)
        self._newest = float(means[0]), math.sqrt(rest)
        self._offsets = np.append(0, rest + np.cumsum(np.square(means))) / 2
        self._excess = mean_excess(model, grid)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        model, starts = self._model, range(0, paths, TILE)
        states = [new_tile(len(self._decays) + 3) for _ in starts]
        for first, last in self._grid.spans(rows):
            returns, variance, _ = step_draws(child(seed, 0), first, last - first, paths)
            others = step_draws(child(seed, 1), first, last - first, len(starts) * _HALF)
            for start, state in zip(starts, states, strict=True):
                _advance(
                    self._excess[first:last], self._offsets[first:last], self._gains, self._decays, *self._newest,
                    model.floor, model.rho, self._grid.width, others, start, state, returns, variance,
                )  # fmt: skip
            yield Chunk(first, returns, variance, 0)


@compiled
def _advance(
    excess: FloatArray, offsets: FloatArray, gains: FloatArray, decays: FloatArray, own: float, rest: float,
    floor: float, rho: float, width: float, others: FloatArray, start: int, state: FloatArray,
    returns: FloatArray, variance: FloatArray,
) -> None:  # fmt: skip
    """`returns`, `variance` and `others` come in holding normals: W's, the spot's own, and the newest step's.

    `state` has X, W's last normal, room for the newest step's, then the factors.
    """
    apart, logs = math.sqrt(1 - rho * rho), state[: min(TILE, returns.shape[1] - start)]
    drives, extra, factors = state[TILE : 2 * TILE], state[2 * TILE : 3 * TILE], state[3 * TILE :]
    for step in range(len(excess)):
        moves, levels = returns[step, start:], variance[step, start:]
        size, offset = excess[step], offsets[step]
        lower, upper = others[0, step, start // 2 :], others[1, step, start // 2 :]
        for lane in range(_HALF):
            extra[lane], extra[_HALF + lane] = lower[lane], upper[lane]
        for lane in range(len(logs)):
            drive, level = moves[lane], floor + size * exponential(max(logs[lane] - offset, -100.0))
            deviation = math.sqrt(level * width)
            moves[lane] = deviation * (rho * drive + apart * levels[lane] - deviation / 2)
            levels[lane], logs[lane], extra[lane] = level, own * drive + rest * extra[lane], drive
        decay_factors(gains, decays, drives, factors, logs)
        for lane in range(len(logs)):
            drives[lane] = extra[lane]
