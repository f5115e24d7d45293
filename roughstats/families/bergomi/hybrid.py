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
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child
from roughstats.simulator.scheme import Chunk, Grid, mean_excess

_LANES = 64  # the factors of so many paths stay in the fastest cache


class Hybrid:
    fewest_lanes = 32

    def __init__(self, model: BergomiFamily, grid: Grid) -> None:
        self._model, self._grid = model, grid
        kernel, width = model._kernel, grid.width
        factors = kernel.exponentials(width, grid.steps * width)
        self._decays = np.exp(-factors.rates * width)
        self._gains = math.sqrt(width) * factors.weights * exprel(-factors.rates * width) * self._decays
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
        model, half = self._model, -(-paths // (2 * _LANES)) * _LANES
        state, logs = np.zeros((-(-paths // _LANES), len(self._decays), _LANES)), np.zeros(paths)
        for first, last in self._grid.spans(rows):
            returns, variance, _ = step_draws(child(seed, 0), first, last - first, paths)
            others = step_draws(child(seed, 1), first, last - first, half)
            _advance(
                self._excess[first:last], self._offsets[first:last], self._gains, self._decays, *self._newest,
                model.floor, model.rho, self._grid.width, others, state, logs, returns, variance,
            )  # fmt: skip
            yield Chunk(first, returns, variance, 0)


@compiled
def _advance(
    excess: FloatArray, offsets: FloatArray, gains: FloatArray, decays: FloatArray, own: float, rest: float,
    floor: float, rho: float, width: float, others: FloatArray, state: FloatArray, logs: FloatArray,
    returns: FloatArray, variance: FloatArray,
) -> None:  # fmt: skip
    """`returns`, `variance` and `others` come in holding normals: W's, the spot's own, and the newest step's."""
    apart, drives, ahead = math.sqrt(1 - rho * rho), np.zeros(_LANES), np.zeros(_LANES)
    for group in range(len(state)):
        start = group * _LANES
        lanes = min(_LANES, len(logs) - start)
        now = logs[start : start + lanes]
        for step in range(len(excess)):
            moves, levels = returns[step, start:], variance[step, start:]
            extra = others[group % 2, step, group // 2 * _LANES :]
            size, offset = excess[step], offsets[step]
            for lane in range(lanes):
                drives[lane] = moves[lane]
                ahead[lane] = own * moves[lane] + rest * extra[lane]
            for lane in range(lanes):
                level = floor + size * both_exponentials(max(now[lane] - offset, -100.0))[0]
                deviation = math.sqrt(level * width)
                moves[lane] = deviation * (rho * drives[lane] + apart * levels[lane] - deviation / 2)
                levels[lane] = level
            for factor in range(len(decays)):
                gain, decay, past = gains[factor], decays[factor], state[group, factor]
                for lane in range(lanes):
                    ahead[lane] += gain * past[lane]
                    past[lane] = decay * past[lane] + drives[lane]
            for lane in range(lanes):
                now[lane] = ahead[lane]
