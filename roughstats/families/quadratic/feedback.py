"""Quadratic rough Heston, with one normal a step and a cost that is linear in the steps.

Step i has the variance U_i = g_i (Y_i^2 + floor), and the martingale Z moves by sqrt(U_i) N. Y_i is y0 plus the
earlier moves of Z, each times the kernel's mean between the two steps, through a sum of exponentials. A step cannot see
its own move, so that weight goes to the next step, and the skew keeps its size. At small H much of the feedback acts
within a step; the factor g_i stands for it, and makes the mean variance exact however long the steps are. The spot is a
martingale. The measured weak order is about 2H + 1/2, up to 1.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.quadratic.gamma_kernel import GammaKernel
from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.scheme import Chunk, Grid
from roughstats.simulator.tiles import TILE, decay_factors, new_tile

_SPACING = 1.3  # of the log rates
_MOST_KEPT_STEPS = 256


class Recursion(NamedTuple):
    """A move of Z that is l steps old has the weight gains @ decays^l in Y, and `newest` more if l = 1."""

    starts: FloatArray
    scales: FloatArray
    floor: float
    newest: float
    gains: FloatArray
    decays: FloatArray

    @classmethod
    def of(cls, model: QuadraticRoughHeston, width: float, steps: int, memory: float) -> "Recursion":
        """The kernel is right for `memory` years."""
        response = _response(gamma_kernel_of(model), width, steps, memory)
        totals = model.forward_variance._integral(width * np.arange(steps + 1))
        means = totals[1:] - totals[:-1]
        caused, seen = _convolved(response.squares, means)
        squares = np.maximum(means / width - model.floor - caused, 1e-12 * means / width)
        scales = means / (squares + model.floor + seen)
        return cls(np.sqrt(squares), scales, model.floor, response.newest, response.gains, response.decays)


class _Response(NamedTuple):
    """`squares` has two rows by lag: the squared kernel's mean between steps, and the scheme's weights squared."""

    newest: float
    gains: FloatArray
    decays: FloatArray
    squares: FloatArray


def _response(kernel: GammaKernel, width: float, steps: int, memory: float) -> _Response:
    """Most of a calibration's nudges move only the curve, so short grids are kept."""
    return (_kept_response if steps <= _MOST_KEPT_STEPS else _new_response)(kernel, width, steps, memory)


def _new_response(kernel: GammaKernel, width: float, steps: int, memory: float) -> _Response:
    factors = kernel.exponentials(0.15 / memory, 2.5 / width, _SPACING)
    spans = np.minimum(factors.rates * width, 60)
    gains, decays = factors.weights * exprel(spans) * exprel(-spans), np.exp(-spans)
    newest = float(kernel.between_steps(width, 2).sum() - gains @ decays)
    weights = np.zeros(steps + 1)
    _fill_weights(gains, decays, weights)
    weights[1] += newest
    squares = np.stack([kernel.squared().between_steps(width, steps), np.square(weights[:-1])])
    return _Response(newest, gains, decays, squares)


_kept_response = lru_cache(128)(_new_response)


class Feedback:
    fewest_lanes = 32

    def __init__(self, model: QuadraticRoughHeston, grid: Grid) -> None:
        self._grid, self._recursion = (
            grid,
            Recursion.of(model, grid.width, grid.steps, grid.width * grid.steps),
        )

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        states = [new_tile(len(self._recursion.gains) + 2) for _ in range(0, paths, TILE)]
        for first, last in self._grid.spans(rows):
            returns, variance, _ = step_draws(seed, first, last - first, paths)
            for tile, state in enumerate(states):
                _advance(self._recursion, first, tile * TILE, self._grid.width, state, returns, variance)
            yield Chunk(first, returns, variance, 0)


def _convolved(weights: FloatArray, means: FloatArray) -> FloatArray:
    if np.ptp(means) < 1e-8 * means[0]:  # a flat curve, as long histories have
        return means[0] * np.cumsum(weights, axis=1)
    size = fft.next_fast_len(2 * len(means), real=True)
    return np.maximum(fft.irfft(fft.rfft(weights, size) * fft.rfft(means, size), size)[:, : len(means)], 0)


@compiled
def _fill_weights(gains: FloatArray, decays: FloatArray, weights: FloatArray) -> None:
    for factor, decay in enumerate(decays):
        weight = gains[factor]
        for lag in range(1, len(weights)):
            weight *= decay
            if weight < 1e-30:  # subnormal numbers are slow
                break
            weights[lag] += weight


@compiled
def _advance(
    recursion: Recursion, first: int, start: int, width: float, state: FloatArray, returns: FloatArray,
    variance: FloatArray,
) -> None:  # fmt: skip
    """`returns` comes in holding normals. `state` has the returns' part of Y, room for Z's moves, then the factors."""
    past = state[: min(TILE, returns.shape[1] - start)]
    moves, factors = state[TILE : 2 * TILE], state[2 * TILE :]
    floor, newest = recursion.floor, recursion.newest
    for step in range(len(returns)):
        y0, scale = recursion.starts[first + step], recursion.scales[first + step]
        draws, levels = returns[step, start:], variance[step, start:]
        for lane in range(len(past)):
            total = scale * ((y0 + past[lane]) ** 2 + floor)
            moves[lane] = math.sqrt(total) * draws[lane]
            draws[lane], levels[lane] = -moves[lane] - total / 2, total / width
        for lane in range(len(past)):
            past[lane] = newest * moves[lane]
        decay_factors(recursion.gains, recursion.decays, moves, factors, past)
