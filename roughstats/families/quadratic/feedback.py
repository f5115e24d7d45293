"""Paths of quadratic rough Heston, with one normal a step and a cost that is linear in the number of steps.

The model is d log S = -dZ - V dt / 2, with dZ = sqrt(V) dW, V = Y^2 + floor and Y = y0 + k * dZ. Here ``*`` is a
convolution over the past, k is the kernel, and the function y0 is fixed by the forward variance curve.

In the scheme, step i has the integrated variance U_i = g_i (Y_i^2 + floor), and Z moves by sqrt(U_i) times a standard
normal. Y_i is y0 plus the earlier moves of Z, each times the kernel's mean between the two steps. That sum goes through
a sum of exponentials, with a *factor* for each. A step cannot depend on its own move, so that move's weight is added to
the next step's, which keeps the size of the skew.

At a small H, much of the feedback acts within a step. The scale g_i stands for that, and makes the mean variance exact
however long the steps are. The spot is a martingale. The measured weak order is about 2H + 1/2, up to 1.

A step is `width` years long. The model's forward variance curve is the mean of V.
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
from roughstats.simulator.scheme import Chunk, TimeGrid
from roughstats.simulator.tiles import TILE, decay_factors, new_tile

# The spacing of the log rates in the kernel's sum of exponentials.
_LOG_SPACING = 1.3
# The kernel's weights are cached for grids of up to this many steps.
_MOST_CACHED_STEPS = 256
# Up to this many steps, a direct convolution is faster than an FFT.
_MOST_DIRECT_STEPS = 128
# A factor decays by at most exp(-this) in a step, which keeps its gain from overflowing.
_LARGEST_EXPONENT = 60


class FeedbackRecursion(NamedTuple):
    """The coefficients of the scheme on one grid.

    `y0` and `scales`, the g_i, have an entry for each step. `floor` is the model's. `gains` and `decays` have an entry
    for each factor: a move of Z that is l steps old has the weight gains @ decays^l in Y, and `newest` more if l = 1.
    """

    y0: FloatArray
    scales: FloatArray
    floor: float
    newest: float
    gains: FloatArray
    decays: FloatArray

    @classmethod
    def of(cls, model: QuadraticRoughHeston, width: float, steps: int, memory: float) -> "FeedbackRecursion":
        """Return the coefficients for so many `steps` of `width` years. The kernel is accurate for `memory` years."""
        kernel = _discrete_kernel(gamma_kernel_of(model), width, steps, memory)
        totals = model.forward_variance._integral(width * np.arange(steps + 1))  # from 0 to each edge
        step_means = totals[1:] - totals[:-1]  # the mean of each U_i

        # Past moves add a variance to Y. Var Y in the exact model sets y0, through E V = y0^2 + Var Y + floor.
        # At the edge of the valid models y0^2 can come out negative, so it is kept just above 0.
        model_y_variance, scheme_y_variance = _convolved(kernel.squared_weights, step_means)
        y0_squared = np.maximum(
            step_means / width - model.floor - model_y_variance, 1e-12 * step_means / width
        )
        # Var Y in the scheme differs from that, so each step is scaled to restore the mean of its U_i.
        scales = step_means / (y0_squared + model.floor + scheme_y_variance)
        return cls(np.sqrt(y0_squared), scales, model.floor, kernel.newest, kernel.gains, kernel.decays)


class _DiscreteKernel(NamedTuple):
    """The kernel on one grid. `newest`, `gains` and `decays` are as in `FeedbackRecursion`.

    `squared_weights` has two rows, by lag: the mean of k^2 between two steps, and the square of the scheme's weight.
    """

    newest: float
    gains: FloatArray
    decays: FloatArray
    squared_weights: FloatArray


def _discrete_kernel(kernel: GammaKernel, width: float, steps: int, memory: float) -> _DiscreteKernel:
    """Return the kernel's weights on so many `steps` of `width` years, accurately for lags up to `memory` years.

    Short grids are cached, since most of a calibration's finite differences move only the curve.
    """
    if steps <= _MOST_CACHED_STEPS:
        return _cached_discrete_kernel(kernel, width, steps, memory)
    return _new_discrete_kernel(kernel, width, steps, memory)


def _new_discrete_kernel(kernel: GammaKernel, width: float, steps: int, memory: float) -> _DiscreteKernel:
    """Compute the kernel's weights on so many `steps` of `width` years, accurately for lags up to `memory` years."""
    # The exponentials' timescales run from several times the memory down to a fraction of a step.
    factors = kernel.exponentials(slowest=0.15 / memory, fastest=2.5 / width, spacing=_LOG_SPACING)
    # Between two steps at lag l, an exponential's mean is its gain times decay^l.
    exponents = np.minimum(factors.rates * width, _LARGEST_EXPONENT)
    gains = factors.weights * exprel(exponents) * exprel(-exponents)
    decays = np.exp(-exponents)
    # The weight at lag 1 is made equal to the exact weights at lags 0 and 1 together. `between_steps` gives those: the
    # kernel's mean between two steps, at each lag from 0.
    newest = float(kernel.between_steps(width, lags=2).sum() - gains @ decays)

    # The scheme's weights by lag, with none at lag 0. The spare entry lets a grid of one step have a lag 1.
    weights = np.zeros(steps + 1)
    _fill_lag_weights(gains, decays, weights)
    weights[1] += newest
    squared_weights = np.stack([kernel.squared().between_steps(width, steps), np.square(weights[:-1])])
    return _DiscreteKernel(newest, gains, decays, squared_weights)


_cached_discrete_kernel = lru_cache(256)(_new_discrete_kernel)


class Feedback:
    """The simulation scheme for this `model` on this `grid`."""

    fewest_paths = 32

    def __init__(self, model: QuadraticRoughHeston, grid: TimeGrid) -> None:
        self._grid = grid
        self._recursion = FeedbackRecursion.of(model, grid.width, grid.steps, memory=grid.width * grid.steps)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many `paths`, in chunks of at most `rows` steps.

        A chunk has the index of its first step, and arrays of shape (steps, paths). This scheme does not report its
        factors, so `keep_factors` has no effect.
        """
        # Paths are advanced TILE at a time, and each such group has its own state: a row for each factor, and the two
        # other rows that `_advance` describes.
        states = [new_tile(len(self._recursion.gains) + 2) for _ in range(0, paths, TILE)]
        for first, last in self._grid.spans(rows):
            # `step_draws` gives two arrays of normals, which `_advance` overwrites. It reads only the first.
            returns, variance, _ = step_draws(seed, first, last - first, paths)
            for tile, state in enumerate(states):
                _advance(self._recursion, first, tile * TILE, self._grid.width, state, returns, variance)
            yield Chunk(first, returns, variance, floored=0)


def _convolved(weights: FloatArray, means: FloatArray) -> FloatArray:
    """Return each row of `weights`, which are by lag, convolved over the past with the steps' positive `means`."""
    if np.ptp(means) < 1e-8 * means[0]:  # a constant curve, as long histories have, needs no FFT
        return means[0] * np.cumsum(weights, axis=1)
    if len(means) <= _MOST_DIRECT_STEPS:
        return np.array([np.convolve(row, means)[: len(means)] for row in weights])
    size = fft.next_fast_len(2 * len(means), real=True)
    spectrum = fft.rfft(weights, size) * fft.rfft(means, size)
    convolution = fft.irfft(spectrum, size)[:, : len(means)]
    return np.maximum(convolution, 0)  # rounding can make it negative


@compiled
def _fill_lag_weights(gains: FloatArray, decays: FloatArray, weights: FloatArray) -> None:
    """Add gains @ decays^lag to weights[lag] for each lag from 1. `gains` and `decays` have an entry per factor."""
    for factor, decay in enumerate(decays):
        weight = gains[factor]
        for lag in range(1, len(weights)):
            weight *= decay
            if weight < 1e-30:  # subnormal numbers are slow
                break
            weights[lag] += weight


@compiled
def _advance(
    recursion: FeedbackRecursion, first_step: int, first_path: int, width: float, state: FloatArray,
    returns: FloatArray, variance: FloatArray,
) -> None:  # fmt: skip
    """Take a chunk's steps, each of `width` years, on up to TILE paths from `first_path`.

    `first_step` is the index of the chunk's first step in the whole grid.

    state : a flat array in rows of TILE places, updated in place. Its rows are Y - y0, the latest move of Z, and then
        the factors.
    returns : (steps, paths). It holds standard normals, and is overwritten with the log returns.
    variance : (steps, paths). Written with the annual variance.
    """
    past = state[: min(TILE, returns.shape[1] - first_path)]
    moves = state[TILE : 2 * TILE]
    factors = state[2 * TILE :]
    floor = recursion.floor
    newest = recursion.newest
    for step in range(len(returns)):
        y0 = recursion.y0[first_step + step]
        scale = recursion.scales[first_step + step]
        step_returns = returns[step, first_path:]
        step_variance = variance[step, first_path:]
        for path in range(len(past)):
            integrated = scale * ((y0 + past[path]) ** 2 + floor)
            moves[path] = math.sqrt(integrated) * step_returns[path]
            step_returns[path] = -moves[path] - integrated / 2
            step_variance[path] = integrated / width

        # Rebuild Y - y0 for the next step: the newest move's extra weight, plus the factors once they have taken it.
        for path in range(len(past)):
            past[path] = newest * moves[path]
        # Each factor becomes decay * (factor + move), and gains @ factors is added to `past`.
        decay_factors(recursion.gains, recursion.decays, moves, factors, past)
