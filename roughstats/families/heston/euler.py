"""The Euler simulation schemes of "Lifting the Heston model", kept so that its experiments can be rerun.

For a kernel K that is the sum of c_i exp(-x_i t), the variance has a factor U_i for each term:

    V = g0(t) + sum of c_i U_i,    U_i <- d_i (U_i - kappa V dt + nu sqrt(max(V, 0)) dW).

The *input curve* g0 = level + kappa K * target is deterministic, where the level and the target are v0 and theta, or
both the forward variance curve. The decay d_i is 1 / (1 + x_i dt) in the explicit-implicit scheme, and exp(-x_i dt) in
the exponential one. V is often negative and must be floored at zero, so the bias falls slowly with the step.

`BusinessSteps` is the grid in business time: the model without its clock, the `times` at the steps' edges, and the
steps' `widths`, or a single width if all are equal. Without a clock, business time is calendar time.
"""

import math
from collections.abc import Iterator

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.errors import InputError
from roughstats.families.heston.business_steps import BusinessSteps
from roughstats.families.heston.family import HestonFamily
from roughstats.models.curves import convolved
from roughstats.models.kernels import ExponentialKernel
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.scheme import Chunk, TimeGrid

# A decay of exp(-this) or less is set to 0, since subnormal numbers are slow.
_LARGEST_EXPONENT = 60


class Euler:
    """An Euler scheme for this `model` on this `grid`: the exponential one, or else the explicit-implicit one.

    The paths start from the given `factors`, or from zeros. A model on a business clock is stepped in business time.
    """

    fewest_paths = 32

    def __init__(
        self, model: HestonFamily, grid: TimeGrid, factors: FloatArray | None, *, exponential: bool
    ) -> None:
        """Compute the input curve on the grid. Refuse a model whose kernel is not a sum of exponentials."""
        kernel = model._kernel
        if not isinstance(kernel, ExponentialKernel):
            raise InputError(
                "The Euler schemes need a model with factors, and rough Heston has none. Use scheme='ivi', or "
                "approximate the model with model.lift()."
            )
        self._grid = grid
        self._kernel = kernel
        self._exponential = exponential
        self._steps = BusinessSteps.of(model, grid)
        self._factors = np.zeros(len(kernel.rates)) if factors is None else factors
        unclocked, times, _ = self._steps
        convolved_target = convolved(unclocked._target, kernel, times)  # K * target
        self._input_curve = unclocked._level(times) + model.kappa * convolved_target

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many `paths`, in chunks of at most `rows` steps.

        A chunk has the index of its first step, arrays of shape (steps, paths), and the count of floored variances.
        With `keep_factors`, it also has the factors before its first step and after every step.
        """
        model = self._steps.model
        state = np.repeat(self._factors[:, np.newaxis], paths, axis=1)
        for first, last in self._grid.spans(rows):
            # `step_draws` gives two arrays of normals, which `_advance` overwrites, and one of uniforms.
            returns, variance, _ = step_draws(seed, first, last - first, paths)
            kept_rows = last - first + 1 if keep_factors else 0
            history = np.empty((kept_rows, *state.shape))
            floored = 0
            # A run is a slice of this chunk's steps. There are several only if the steps are many and uneven.
            for run, widths in self._steps.runs(first, last):
                floored += _advance(
                    self._input_curve[first:last][run], self._kernel.weights, self._decays(widths), widths,
                    model.kappa, model.nu, model.rho, self._grid.width, state, returns[run], variance[run],
                    history[run.start :],
                )  # fmt: skip
            yield Chunk(first, returns, variance, floored=floored, factors=history if keep_factors else None)

    def _decays(self, widths: FloatArray) -> FloatArray:
        """Return each factor's decay d_i over steps of these `widths`, with shape (widths, factors)."""
        exponents = np.outer(widths, self._kernel.rates)
        if self._exponential:
            return np.where(exponents < _LARGEST_EXPONENT, np.exp(-exponents), 0.0)
        return 1 / (1 + exponents)


@compiled
def _advance(
    input_curve: FloatArray,
    weights: FloatArray,
    decays: FloatArray,
    widths: FloatArray,
    kappa: float,
    nu: float,
    rho: float,
    calendar_width: float,
    state: FloatArray,
    returns: FloatArray,
    variance: FloatArray,
    history: FloatArray,
) -> int:
    """Take a run of Euler steps on every path, and return how many times a negative variance was floored at zero.

    input_curve : (steps,). g0 at each step's start.
    weights : (factors,). The kernel's c_i.
    decays : (widths, factors). The d_i for each of the `widths`.
    widths : each step's length in business time, or one length for all. `calendar_width` is that in calendar time.
    state : (factors, paths). The U_i, updated in place.
    returns : (steps, paths). It holds the normals that drive the variance, and is overwritten with the log returns.
    variance : (steps, paths). It holds the spot's own normals, and is overwritten with the variance per calendar year.
    history : (steps + 1 or more, factors, paths), or empty. Written with the factors at the edges of the steps.
    """
    paths = state.shape[1]
    floored = 0
    raw_variance = np.empty(paths)
    shocks = np.empty(paths)
    _keep_state(state, history, 0)
    for step in range(len(input_curve)):
        row = min(step, len(widths) - 1)
        width = widths[row]

        # Sum the factors into V, which may be negative.
        raw_variance[:] = input_curve[step]
        for factor, weight in enumerate(weights):
            for path in range(paths):
                raw_variance[path] += weight * state[factor, path]

        # Find the step's log return, and the shock that all factors share.
        for path in range(paths):
            variance_normal = returns[step, path]
            own_normal = variance[step, path]
            floored += raw_variance[path] < 0
            variance[step, path] = max(raw_variance[path], 0.0) * (width / calendar_width)
            step_std = math.sqrt(max(raw_variance[path], 0.0) * width)
            shocks[path] = nu * step_std * variance_normal - kappa * raw_variance[path] * width
            spot_normal = rho * variance_normal + math.sqrt(1 - rho * rho) * own_normal
            returns[step, path] = step_std * (spot_normal - step_std / 2)

        for factor, decay in enumerate(decays[row]):
            for path in range(paths):
                state[factor, path] = decay * (state[factor, path] + shocks[path])
        _keep_state(state, history, step + 1)
    return floored


@compiled
def _keep_state(state: FloatArray, history: FloatArray, row: int) -> None:
    """Copy `state`, of shape (factors, paths), into history[row]. An empty `history` means that none is kept."""
    if len(history):
        for factor in range(state.shape[0]):
            for path in range(state.shape[1]):
                history[row, factor, path] = state[factor, path]
