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
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.heston.business_steps import BusinessSteps
from roughstats.families.heston.curve_integrals import decayed_integrals
from roughstats.families.heston.family import HestonFamily
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.scheme import Chunk, Grid
from roughstats.simulator.tiles import TILE, decay_factors, new_tile


class _Weights(NamedTuple):
    """A row for each step, or one for all: k_0, and how the factors enter the step and decay over it."""

    own: FloatArray
    gains: FloatArray
    decays: FloatArray


class InverseGaussian:
    fewest_lanes = 32

    def __init__(self, model: HestonFamily, grid: Grid, factors: FloatArray | None) -> None:
        self._grid = grid
        self._steps = BusinessSteps.of(model, grid)
        self._model, times, widths = self._steps
        span = grid.width * grid.steps if len(widths) == 1 else times[-1] - times[0]
        self._kernel = model._kernel.exponentials(widths.min(), span)
        self._level = np.diff(self._model._level.integral(times))
        self._target = np.diff(self._model._target.integral(times))
        self._factors = np.zeros(len(self._kernel.rates)) if factors is None else factors
        # The part of g0 that decays as the factors do, as this scheme would have built it up.
        self._pushes = model.kappa * decayed_integrals(self._model._target, self._kernel.rates, times[0])
        self._pushes *= self._weights(widths[:1]).decays[0] / exprel(-self._kernel.rates * widths[0])

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        model = self._model
        state = np.repeat(self._factors[:, np.newaxis], paths, axis=1)
        pushes = self._pushes.copy()
        for first, last in self._grid.spans(rows):
            returns, variance, uniforms = step_draws(seed, first, last - first, paths)
            history = np.empty((last - first + 1 if keep_factors else 0, *state.shape))
            known = self._level[first:last].copy()
            pulls = model.kappa * self._target[first:last]
            floored = 0
            for part, widths in self._steps.runs(first, last):
                weights = self._weights(widths)
                _add_target(pulls[part], *weights, pushes, known[part])
                floored += _advance(
                    known[part], *weights, model.kappa, model.nu, model.rho, self._grid.width, uniforms[part], state,
                    returns[part], variance[part], history[part.start :],
                )  # fmt: skip
            yield Chunk(first, returns, variance, floored, history if keep_factors else None)

    def _weights(self, widths: FloatArray) -> _Weights:
        spans = np.outer(widths, self._kernel.rates)
        return _Weights(
            own=self._model._kernel.integral(widths),
            gains=self._kernel.weights * widths[:, np.newaxis] * exprel(-spans),
            decays=np.where(spans < 60, np.exp(-spans), 0.0),  # subnormal numbers are slow
        )


@compiled
def _add_target(
    pulls: FloatArray,
    own_weights: FloatArray,
    gains: FloatArray,
    decays: FloatArray,
    pushes: FloatArray,
    known: FloatArray,
) -> None:
    """Add the target's part of a_i, which is the same on every path."""
    for step, pull in enumerate(pulls):
        row = min(step, len(gains) - 1)
        total = own_weights[row] * pull
        for factor in range(len(pushes)):
            total += gains[row, factor] * pushes[factor]
            pushes[factor] = decays[row, factor] * (pushes[factor] + pull)
        known[step] += total


@compiled
def _advance(
    known: FloatArray,
    own_weights: FloatArray,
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
    floored, last_row = 0, len(gains) - 1
    tile, all_past, shocks = new_tile(len(state)), new_tile(1), new_tile(1)
    for start in range(0, state.shape[1], TILE):
        stop = min(start + TILE, state.shape[1])
        past = all_past[: stop - start]
        past[:] = 0.0
        for factor, gain in enumerate(gains[0]):
            for path in range(len(past)):
                tile[factor * TILE + path] = state[factor, start + path]
                past[path] += gain * state[factor, start + path]
        if len(history):
            _unpack(tile, history[0], start, stop)
        for step, common in enumerate(known):
            row = min(step, last_row)
            damping, spread = 1 / (1 + kappa * own_weights[row]), nu * own_weights[row]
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
            decay_factors(gains[min(step + 1, last_row)], decays[row], shocks, tile, past)
            if len(history):
                _unpack(tile, history[step + 1], start, stop)
        _unpack(tile, state, start, stop)
    return floored


@compiled
def _unpack(tile: FloatArray, state: FloatArray, start: int, stop: int) -> None:
    for factor in range(len(state)):
        for path in range(stop - start):
            state[factor, start + path] = tile[factor * TILE + path]
