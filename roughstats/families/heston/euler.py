"""The Euler schemes of "Lifting the Heston model", kept so that its experiments can be rerun.

    V = g0(t) + sum of c_i U_i,    U_i <- d_i (U_i - kappa V dt + nu sqrt(max(V, 0)) dW),

with d_i = 1 / (1 + x_i dt) (explicit-implicit) or exp(-x_i dt) (exponential). V is often negative and must be
floored, so the bias falls slowly.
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
from roughstats.simulator.scheme import Chunk, Grid


class Euler:
    fewest_lanes = 32

    def __init__(
        self, model: HestonFamily, grid: Grid, factors: FloatArray | None, *, exponential: bool
    ) -> None:
        kernel = model._kernel
        if not isinstance(kernel, ExponentialKernel):
            raise InputError(
                "The Euler schemes need a model with factors. Use scheme='ivi', or model.lift()."
            )
        self._grid = grid
        self._kernel = kernel
        self._exponential = exponential
        self._steps = BusinessSteps.of(model, grid)
        self._factors = np.zeros(len(kernel.rates)) if factors is None else factors
        business, times, _ = self._steps
        self._input_curve = business._level(times) + model.kappa * convolved(business._target, kernel, times)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        model = self._steps.model
        state = np.repeat(self._factors[:, np.newaxis], paths, axis=1)
        for first, last in self._grid.spans(rows):
            returns, variance, _ = step_draws(seed, first, last - first, paths)
            history = np.empty((last - first + 1 if keep_factors else 0, *state.shape))
            floored = 0
            for part, widths in self._steps.runs(first, last):
                floored += _advance(
                    self._input_curve[first:last][part], self._kernel.weights, self._decays(widths), widths,
                    model.kappa, model.nu, model.rho, self._grid.width, state, returns[part], variance[part],
                    history[part.start :],
                )  # fmt: skip
            yield Chunk(first, returns, variance, floored, history if keep_factors else None)

    def _decays(self, widths: FloatArray) -> FloatArray:
        spans = np.outer(widths, self._kernel.rates)
        return np.where(spans < 60, np.exp(-spans), 0.0) if self._exponential else 1 / (1 + spans)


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
    """`returns` and `variance` come in holding normal numbers."""
    paths, floored = state.shape[1], 0
    spot, shocks = np.empty(paths), np.empty(paths)
    _keep_state(state, history, 0)
    for step in range(len(input_curve)):
        row = min(step, len(widths) - 1)
        width = widths[row]
        spot[:] = input_curve[step]
        for factor, weight in enumerate(weights):
            for path in range(paths):
                spot[path] += weight * state[factor, path]
        for path in range(paths):
            first, second = returns[step, path], variance[step, path]
            floored += spot[path] < 0
            variance[step, path] = max(spot[path], 0.0) * (width / calendar_width)
            deviation = math.sqrt(max(spot[path], 0.0) * width)
            shocks[path] = nu * deviation * first - kappa * spot[path] * width
            noise = rho * first + math.sqrt(1 - rho * rho) * second
            returns[step, path] = deviation * (noise - deviation / 2)
        for factor, decay in enumerate(decays[row]):
            for path in range(paths):
                state[factor, path] = decay * (state[factor, path] + shocks[path])
        _keep_state(state, history, step + 1)
    return floored


@compiled
def _keep_state(state: FloatArray, history: FloatArray, row: int) -> None:
    """Copy the factors into their history, if one is kept."""
    if len(history):
        for factor in range(state.shape[0]):
            for path in range(state.shape[1]):
                history[row, factor, path] = state[factor, path]
