"""The inverse Gaussian scheme, iVi (Abi Jaber and Attal, 2025), for any kernel. Its bias is of order 1.

With k_l the integral of K over step l, and the level and target integrated over each step:

    a_i = level_i + kappa k_0 target_i + sum over j < i of k_(i-j) (nu Z_j - kappa (U_j - target_j)),
    U_i, the step's integrated variance, is inverse Gaussian: mean a_i / (1 + kappa k_0), shape (a_i / (nu k_0))^2,
    Z_i = ((1 + kappa k_0) U_i - a_i) / (nu k_0),
    the log price moves by -U_i / 2 + rho Z_i + sqrt((1 - rho^2) U_i) N.

k_0 is exact, and the other k_l come from a sum of exponentials, which makes the sum a recursion. a_i stays
non-negative, unless a forward variance curve falls faster than the model can follow.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.models.affine import AffineModel
from roughstats.models.curves import decayed_integrals
from roughstats.models.variance_model import kernel_of, level_of, target_of
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.scheme import Chunk, Grid, decay_factors, keep_state

_TILE = 128  # paths whose factors stay in the first-level cache


class InverseGaussian:
    fewest_lanes = 32

    def __init__(self, model: AffineModel, grid: Grid, factors: FloatArray | None) -> None:
        self._model, self._grid = model, grid
        kernel = kernel_of(model).exponentials(grid.width, grid.width * grid.steps)
        spans = kernel.rates * grid.width
        self._own_weight = float(kernel_of(model).integral(np.array([grid.width]))[0])
        self._gains = kernel.weights * grid.width * exprel(-spans)
        self._decays = np.where(spans < 60, np.exp(-spans), 0.0)  # subnormal numbers are slow
        self._level, self._target = (
            np.diff(curve.integral(grid.times)) for curve in (level_of(model), target_of(model))
        )
        self._factors = np.zeros(len(spans)) if factors is None else factors
        # The part of g0 that decays as the factors do, as this scheme would have built it up.
        self._pushes = model.kappa * decayed_integrals(target_of(model), kernel.rates, grid.start)
        self._pushes *= self._decays / exprel(-spans)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        model = self._model
        state, pushes = np.repeat(self._factors[:, np.newaxis], paths, axis=1), self._pushes.copy()
        for first, last in self._grid.spans(rows):
            returns, variance, uniforms = step_draws(seed, first, last - first, paths)
            history = np.empty((last - first + 1 if keep_factors else 0, *state.shape))
            known = self._level[first:last].copy()
            _add_target(
                model.kappa * self._target[first:last],
                self._own_weight,
                self._gains,
                self._decays,
                pushes,
                known,
            )
            floored = _advance(
                known, self._own_weight, self._gains, self._decays, model.kappa, model.nu, model.rho,
                self._grid.width, uniforms, state, returns, variance, history,
            )  # fmt: skip
            yield Chunk(first, returns, variance, floored, history if keep_factors else None)


@compiled
def _add_target(
    pulls: FloatArray,
    own_weight: float,
    gains: FloatArray,
    decays: FloatArray,
    pushes: FloatArray,
    known: FloatArray,
) -> None:
    """Add the target's part of a_i, which is the same on every path."""
    for step, pull in enumerate(pulls):
        total = own_weight * pull
        for factor in range(len(gains)):
            total += gains[factor] * pushes[factor]
            pushes[factor] = decays[factor] * (pushes[factor] + pull)
        known[step] += total


@compiled
def _advance(
    known: FloatArray,
    own_weight: float,
    gains: FloatArray,
    decays: FloatArray,
    kappa: float,
    nu: float,
    rho: float,
    width: float,
    uniforms: FloatArray,
    state: FloatArray,
    returns: FloatArray,
    variance: FloatArray,
    history: FloatArray,
) -> int:
    """`returns` and `variance` come in holding normal numbers."""
    floored, damping, spread = 0, 1 / (1 + kappa * own_weight), nu * own_weight
    for start in range(0, state.shape[1], _TILE):
        stop = min(start + _TILE, state.shape[1])
        tile, past, shocks = state[:, start:stop].copy(), np.zeros(stop - start), np.empty(stop - start)
        for factor, gain in enumerate(gains):
            for path in range(len(past)):
                past[path] += gain * tile[factor, path]
        keep_state(tile, history, 0, start)
        for step, common in enumerate(known):
            moves, levels, chances = (
                returns[step, start:stop],
                variance[step, start:stop],
                uniforms[step, start:stop],
            )
            for path in range(len(past)):
                floored += common + past[path] < -1e-9 * common  # less is rounding
                a = max(common + past[path], 0.0)
                # Michael, Schucany and Haas's two roots, arranged to divide by neither a nor nu.
                square = levels[path] * levels[path]
                half = spread * square * damping / 2
                rise = half + math.sqrt(half * half + a * square * damping)
                high = a + spread * rise + 1e-200
                low_root, shrink = chances[path] * (a + high) < high, a / high
                integrated = damping * (a * shrink if low_root else high)
                martingale = -rise * shrink if low_root else rise
                shocks[path], past[path] = nu * martingale - kappa * integrated, 0.0
                moves[path] = (
                    rho * martingale + math.sqrt((1 - rho * rho) * integrated) * moves[path] - integrated / 2
                )
                levels[path] = integrated / width
            decay_factors(gains, decays, shocks, tile, past)
            keep_state(tile, history, step + 1, start)
        for factor in range(len(gains)):
            for path in range(len(past)):
                state[factor, start + path] = tile[factor, path]
    return floored
