"""The inverse Gaussian simulation scheme, iVi (Abi Jaber and Attal, 2025), for any kernel. Its bias is of order 1.

The model is V = level + K * (kappa (target - V) dt + nu sqrt(V) dW), where the level and the target are v0 and theta,
or both the forward variance curve. The scheme draws each step's integrated variance U_i, and its integral Z_i of
sqrt(V) dW. With k_l the integral of K over step l, and with the level and target integrated over each step:

    a_i = level_i + kappa k_0 target_i + sum over j < i of k_(i-j) (nu Z_j - kappa (U_j - target_j)),
    U_i is inverse Gaussian, with mean a_i / (1 + kappa k_0) and shape (a_i / (nu k_0))^2,
    Z_i = ((1 + kappa k_0) U_i - a_i) / (nu k_0),
    the log price moves by -U_i / 2 + rho Z_i + sqrt((1 - rho^2) U_i) N, for a standard normal N.

k_0 is exact. The other k_l come from a sum of exponentials, which turns the sum over the past into a recursion, with a
*factor* for each exponential. At each step, a factor takes the shock nu Z - kappa U and then decays. The target's part
of the sum is the same on every path, and has a separate set of factors.

a_i stays non-negative, unless a forward variance curve falls faster than the model can follow.

`BusinessSteps` is the grid in business time: the model without its clock, the `times` at the steps' edges, and the
`widths` of the steps and of one more, or a single width if all are equal. Without a clock, business time is calendar
time.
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
from roughstats.simulator.scheme import Chunk, TimeGrid
from roughstats.simulator.tiles import TILE, decay_factors, new_tile

# A decay of exp(-this) or less is set to 0, since subnormal numbers are slow.
_LARGEST_EXPONENT = 60
# An a_i that is negative by less than this share of its deterministic part is rounding, and does not count as floored.
_ROUNDING_SHARE = 1e-9


class _StepWeights(NamedTuple):
    """The kernel's weights. Each array has a row for each step, or one row for all if the steps are equal.

    `own` is k_0, the step's weight on its own shock. `gains` are the factors' weights in a_i, and `decays` are what
    multiplies the factors over the step. Both have a column for each factor.
    """

    own: FloatArray
    gains: FloatArray
    decays: FloatArray


class InverseGaussian:
    """The iVi scheme for this `model` on this `grid`.

    The paths start from the given `factors`, or from zeros. A model on a business clock is stepped in business time.
    """

    fewest_paths = 32

    def __init__(self, model: HestonFamily, grid: TimeGrid, factors: FloatArray | None) -> None:
        """Approximate the kernel by exponentials, and integrate the level and the target over each step."""
        self._grid = grid
        self._steps = BusinessSteps.of(model, grid)
        self._model, times, widths = self._steps
        duration = grid.width * grid.steps if len(widths) == 1 else times[-1] - times[0]
        # The sum of exponentials must hold from one step to the whole grid. A lifted model's kernel is one already.
        self._exponentials = model._kernel.exponentials(shortest=widths.min(), longest=duration)
        self._level_integrals = np.diff(self._model._level.integral(times))
        self._target_integrals = np.diff(self._model._target.integral(times))
        self._factors = np.zeros(len(self._exponentials.rates)) if factors is None else factors
        # A grid that starts after time 0 inherits the target's past: its integral, decayed at each factor's rate. The
        # scheme decays a step's shock over the whole step, where the exact integral decays it by its mean over the
        # step, exprel(-rate width). So the past is multiplied by the ratio of the two.
        rates = self._exponentials.rates
        self._target_factors = model.kappa * decayed_integrals(self._model._target, rates, times[0])
        self._target_factors *= self._weights(widths[:1]).decays[0] / exprel(-rates * widths[0])

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many `paths`, in chunks of at most `rows` steps.

        A chunk has the index of its first step, arrays of shape (steps, paths), and the count of floored a_i. With
        `keep_factors`, it also has the factors before its first step and after every step.
        """
        model = self._model
        state = np.repeat(self._factors[:, np.newaxis], paths, axis=1)
        target_factors = self._target_factors.copy()
        for first, last in self._grid.spans(rows):
            # `step_draws` gives two arrays of normals, which `_advance` overwrites, and one of uniforms.
            returns, variance, uniforms = step_draws(seed, first, last - first, paths)
            kept_rows = last - first + 1 if keep_factors else 0
            history = np.empty((kept_rows, *state.shape))
            # This is the part of a_i that all paths share. `_add_target` adds the target's part to it in place.
            deterministic = self._level_integrals[first:last].copy()
            target_shocks = model.kappa * self._target_integrals[first:last]
            floored = 0
            # A run is a slice of this chunk's steps. There are several only if the steps are many and uneven.
            for run, widths in self._steps.runs(first, last):
                weights = self._weights(widths)
                _add_target(target_shocks[run], *weights, target_factors, deterministic[run])
                floored += _advance(
                    deterministic[run], *weights, model.kappa, model.nu, model.rho, self._grid.width, uniforms[run],
                    state, returns[run], variance[run], history[run.start :],
                )  # fmt: skip
            yield Chunk(first, returns, variance, floored=floored, factors=history if keep_factors else None)

    def _weights(self, widths: FloatArray) -> _StepWeights:
        """Return the kernel's weights for steps of these `widths`, in years of business time."""
        exponents = np.outer(widths, self._exponentials.rates)
        return _StepWeights(
            own=self._model._kernel.integral(widths),
            gains=self._exponentials.weights * widths[:, np.newaxis] * exprel(-exponents),
            decays=np.where(exponents < _LARGEST_EXPONENT, np.exp(-exponents), 0.0),
        )


@compiled
def _add_target(
    target_shocks: FloatArray, own_weights: FloatArray, gains: FloatArray, decays: FloatArray,
    target_factors: FloatArray, deterministic: FloatArray,
) -> None:  # fmt: skip
    """Add the target's part of each a_i, which is the same on every path, to `deterministic`.

    target_shocks : (steps,). kappa times the target's integral over each step.
    own_weights, gains, decays : the fields of `_StepWeights`.
    target_factors : (factors,). The decayed sums of earlier target shocks, updated in place.
    deterministic : (steps,). Written.
    """
    for step, shock in enumerate(target_shocks):
        row = min(step, len(gains) - 1)
        total = own_weights[row] * shock
        for factor in range(len(target_factors)):
            total += gains[row, factor] * target_factors[factor]
            target_factors[factor] = decays[row, factor] * (target_factors[factor] + shock)
        deterministic[step] += total


@compiled
def _advance(
    deterministic: FloatArray, own_weights: FloatArray, gains: FloatArray, decays: FloatArray, kappa: float,
    nu: float, rho: float, calendar_width: float, uniforms: FloatArray, state: FloatArray, returns: FloatArray,
    variance: FloatArray, history: FloatArray,
) -> int:  # fmt: skip
    """Take a run of iVi steps on every path, and return how many times a negative a_i was floored at zero.

    deterministic : (steps,). The part of a_i that all paths share.
    own_weights, gains, decays : the fields of `_StepWeights`.
    uniforms : (steps, paths). They choose between the two roots in the inverse Gaussian draw.
    state : (factors, paths). The factors, updated in place.
    returns : (steps, paths). It holds the spot's own normals, and is overwritten with the log returns.
    variance : (steps, paths). It holds the normals for the inverse Gaussian draw, and is overwritten with the annual
        variance, U_i / calendar_width.
    history : (steps + 1 or more, factors, paths), or empty. Written with the factors at the edges of the steps.

    The paths are taken TILE at a time. Their factors are copied into a *tile*, a flat array with a row of TILE places
    for each factor, which stays in the processor's cache.
    """
    floored = 0
    last_row = len(gains) - 1
    tile = new_tile(len(state))
    past_buffer = new_tile(1)
    shocks = new_tile(1)
    for start in range(0, state.shape[1], TILE):
        # Load the tile. `past` is the factors' part of a_i on each path.
        stop = min(start + TILE, state.shape[1])
        past = past_buffer[: stop - start]
        past[:] = 0.0
        for factor, gain in enumerate(gains[0]):
            for path in range(len(past)):
                tile[factor * TILE + path] = state[factor, start + path]
                past[path] += gain * state[factor, start + path]
        if len(history):
            _unpack(tile, history[0], start, stop)

        for step, shared in enumerate(deterministic):
            row = min(step, last_row)
            damping = 1 / (1 + kappa * own_weights[row])
            noise_weight = nu * own_weights[row]
            step_returns = returns[step, start:stop]
            step_variance = variance[step, start:stop]
            step_uniforms = uniforms[step, start:stop]
            for path in range(len(past)):
                floored += shared + past[path] < -_ROUNDING_SHARE * shared
                a = max(shared + past[path], 0.0)

                # Michael, Schucany and Haas's method draws U as one of the two roots of a quadratic. Before damping
                # they are `high_root` and a^2 / high_root, in a form that divides by neither a nor nu. The low root has
                # the probability high_root / (a + high_root). The 1e-200 avoids 0 / 0 where a is 0.
                chi_square = step_variance[path] * step_variance[path]
                half_term = noise_weight * chi_square * damping / 2
                high_z = half_term + math.sqrt(half_term * half_term + a * chi_square * damping)
                high_root = a + noise_weight * high_z + 1e-200
                takes_low_root = step_uniforms[path] * (a + high_root) < high_root
                shrinkage = a / high_root
                integrated = damping * (a * shrinkage if takes_low_root else high_root)  # U
                martingale = -high_z * shrinkage if takes_low_root else high_z  # Z

                shocks[path] = nu * martingale - kappa * integrated
                past[path] = 0.0
                own_std = math.sqrt((1 - rho * rho) * integrated)
                step_returns[path] = rho * martingale + own_std * step_returns[path] - integrated / 2
                step_variance[path] = integrated / calendar_width
            # Add the shocks to the factors, decay them, and sum them into `past` for the next step.
            decay_factors(gains[min(step + 1, last_row)], decays[row], shocks, tile, past)
            if len(history):
                _unpack(tile, history[step + 1], start, stop)
        _unpack(tile, state, start, stop)
    return floored


@compiled
def _unpack(tile: FloatArray, state: FloatArray, start: int, stop: int) -> None:
    """Copy a tile's factors into the columns from `start` up to `stop` of `state`, which has shape (factors, paths)."""
    for factor in range(len(state)):
        for path in range(stop - start):
            state[factor, start + path] = tile[factor * TILE + path]
