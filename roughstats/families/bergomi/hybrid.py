"""Paths of the Bergomi family by the hybrid scheme (Bennedsen, Lunde and Pakkanen, 2017).

The variance is V = floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve, and X is the
convolution of a kernel with the Brownian increments dW.

The newest step's part of X is exact: it is a multiple of that step's increment of W, plus an independent *residual*.
Older steps enter with the kernel's mean over them. That goes through a sum of exponentials, with a *factor* for each,
so the cost is linear in the number of steps.

The variance is flat within a step, at its value at the step's start. Its mean is exact, and the spot is a martingale.
The weak order is 1, or 3H + 1/2 for a rough kernel.

Paths are advanced TILE at a time. Their state is a *tile*: a flat array in rows of TILE places, one for each path.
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
from roughstats.simulator.scheme import Chunk, TimeGrid, mean_excess
from roughstats.simulator.tiles import TILE, decay_factors, new_tile

_HALF_TILE = TILE // 2


class Hybrid:
    """The hybrid scheme for this `model` on this `grid`.

    The grid has `steps` steps, each `width` years long.
    """

    fewest_paths = 32

    def __init__(self, model: BergomiFamily, grid: TimeGrid) -> None:
        """Compute the weights with which each step's standard normals enter X, and the variance of that X."""
        self._model = model
        self._grid = grid
        kernel = model._kernel
        width = grid.width

        # Older steps enter through a sum of exponentials, which matches the kernel from one step to the whole grid.
        factors = kernel.exponentials(shortest=width, longest=grid.steps * width)
        self._decays = np.exp(-factors.rates * width)
        # A gain is an exponential's mean over one step, times sqrt(width) to turn a standard normal into dW.
        self._gains = math.sqrt(width) * factors.weights * exprel(-factors.rates * width)

        # lag_weights[j] is the weight in X of the normal that is j steps older than the newest. At least one is needed.
        # The newest step's residual has the variance that its increment of W leaves unexplained.
        edges = width * np.arange(max(grid.steps, 2), dtype=np.float64)
        lag_weights = np.diff(kernel.integral(edges)) / math.sqrt(width)
        residual_variance = max(float(kernel.variance(np.array(width))) - lag_weights[0] ** 2, 0.0)
        self._newest_weight = float(lag_weights[0])
        self._residual_std = math.sqrt(residual_variance)

        # For each step: Var X / 2 at its start, which is 0 for the first, and the mean of xi - floor over it.
        self._half_variances = np.append(0, residual_variance + np.cumsum(np.square(lag_weights))) / 2
        self._excess = mean_excess(model, grid)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many `paths`, in chunks of at most `rows` steps.

        A chunk has the index of its first step, and arrays of shape (steps, paths). This scheme does not report its
        factors, so `keep_factors` has no effect.
        """
        model = self._model
        tile_starts = range(0, paths, TILE)
        # Each tile has a row for each factor, and the three other rows that `_advance` describes.
        states = [new_tile(len(self._decays) + 3) for _ in tile_starts]
        for first, last in self._grid.spans(rows):
            # `step_draws` gives two arrays of normals, which `_advance` overwrites, and one of uniforms.
            returns, variance, _ = step_draws(child(seed, 0), first, last - first, paths)
            # A draw gives two arrays of normals, so half as many paths supply all the residuals.
            residual_draws = step_draws(child(seed, 1), first, last - first, len(tile_starts) * _HALF_TILE)
            for start, state in zip(tile_starts, states, strict=True):
                _advance(
                    self._excess[first:last], self._half_variances[first:last], self._gains, self._decays,
                    self._newest_weight, self._residual_std, model.floor, model.rho, self._grid.width, residual_draws,
                    start, state, returns, variance,
                )  # fmt: skip
            yield Chunk(first, returns, variance, floored=0)


@compiled
def _advance(
    excess: FloatArray, half_variances: FloatArray, gains: FloatArray, decays: FloatArray, newest_weight: float,
    residual_std: float, floor: float, rho: float, width: float, residual_draws: FloatArray, start: int,
    state: FloatArray, returns: FloatArray, variance: FloatArray,
) -> None:  # fmt: skip
    """Take a chunk's steps, each of `width` years, on the tile of paths that begins at the path `start`.

    excess : (steps,). The mean variance above the floor.
    half_variances : (steps,). Var X / 2 at each step's start.
    gains, decays : (factors,). Each factor's weight in X, and its decay over a step.
    newest_weight, residual_std : the weights in X of the newest step's normal for W, and of its residual normal.
    residual_draws : (3, steps, half the paths). [0] has the residual normals for the first half of each tile, and [1]
        has those for the second half.
    state : a tile, updated in place. Its rows are X, W's previous normal, a scratch row, and then the factors.
    returns : (steps, paths). It holds W's normals, and is overwritten with the log returns.
    variance : (steps, paths). It holds the spot's own normals, and is overwritten with the annual variance.

    The exponent X - Var X / 2 is cut off at -100, below which the variance above the floor is negligible.
    """
    own_weight = math.sqrt(1 - rho * rho)
    x = state[: min(TILE, returns.shape[1] - start)]
    previous_normals = state[TILE : 2 * TILE]
    scratch = state[2 * TILE : 3 * TILE]
    factors = state[3 * TILE :]
    for step in range(len(excess)):
        step_returns = returns[step, start:]
        step_variance = variance[step, start:]
        step_excess = excess[step]
        half_variance = half_variances[step]

        # Gather this tile's residual normals in the scratch row.
        first_half = residual_draws[0, step, start // 2 :]
        second_half = residual_draws[1, step, start // 2 :]
        for path in range(_HALF_TILE):
            scratch[path] = first_half[path]
            scratch[_HALF_TILE + path] = second_half[path]

        # Take the step. Then restart X from this step's own part, and keep W's normal in the scratch row.
        for path in range(len(x)):
            normal = step_returns[path]
            annual_variance = floor + step_excess * exponential(max(x[path] - half_variance, -100.0))
            step_std = math.sqrt(annual_variance * width)
            step_returns[path] = step_std * (rho * normal + own_weight * step_variance[path] - step_std / 2)
            newest_part = newest_weight * normal + residual_std * scratch[path]
            step_variance[path] = annual_variance
            x[path] = newest_part
            scratch[path] = normal

        # Each factor becomes decay * (factor + the previous step's normal). Then gains @ factors, which is the older
        # steps' part, is added to X.
        decay_factors(gains, decays, previous_normals, factors, x)
        for path in range(len(x)):
            previous_normals[path] = scratch[path]
