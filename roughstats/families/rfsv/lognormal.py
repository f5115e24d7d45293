"""RFSV: exact fractional noise through the Ornstein-Uhlenbeck filter X <- exp(-kappa dt) X + nu dB^H.

X is exact when kappa = 0, and otherwise to first order in kappa dt. Variance is flat within a step, at its
value at the step's end. Its mean is exact, since it is normalised by the variance of the discrete X.
"""

import math
from collections.abc import Iterator

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.rfsv.driven_noise import DrivenNoise
from roughstats.families.rfsv.models import RFSV
from roughstats.simulator.fractional_noise import FractionalNoise, fractional_autocovariance
from roughstats.simulator.random.draws import step_draws
from roughstats.simulator.random.seeds import child, generator
from roughstats.simulator.scheme import Chunk, Grid, mean_excess


class Lognormal:
    fewest_lanes = 1  # the noise of a whole path is drawn at once

    def __init__(self, model: RFSV, grid: Grid) -> None:
        self._grid, self._rho = grid, model.rho
        self._noise = (DrivenNoise if model.rho else FractionalNoise)(model.hurst, grid.steps)
        self._decay, self._scale = math.exp(-model.kappa * grid.width), model.nu * grid.width**model.hurst
        variances = filtered_variances(
            fractional_autocovariance(model.hurst, grid.steps)[: grid.steps], self._decay
        )
        self._floor, self._offsets = model.floor, 2 * self._scale**2 * variances
        self._excess = mean_excess(model, grid)

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        drawn = self._noise.draw(paths, generator(child(seed, 0)))
        noise, driver = drawn if isinstance(drawn, tuple) else (drawn, None)
        logs = np.ascontiguousarray(noise)
        accumulate(logs, self._decay)
        for first, last in self._grid.spans(rows):
            variance = self._floor + self._excess[first:last] * np.exp(
                2 * self._scale * logs[:, first:last] - self._offsets[first:last]
            )
            deviations = np.sqrt(variance.T * self._grid.width)
            moves = step_draws(seed, first, last - first, paths)[0]
            if driver is not None:
                moves = self._rho * driver[:, first:last].T + math.sqrt(1 - self._rho**2) * moves
            returns = deviations * (moves - deviations / 2)
            yield Chunk(first, returns, variance.T, 0)


def filtered_variances(autocovariance: FloatArray, decay: float) -> FloatArray:
    """Var X_n, for X <- decay X + a stationary noise, from X = 0."""
    # Var X_n = d^2 Var X_(n-1) + gamma(0) + 2 sum over 0 < j < n of d^j gamma(j).
    variances = 2 * np.cumsum(decay ** np.arange(len(autocovariance)) * autocovariance) - autocovariance[0]
    accumulate(variances[np.newaxis], decay**2)
    return np.asarray(variances)


@compiled
def accumulate(rows: FloatArray, decay: float) -> None:
    for row in rows:
        for step in range(1, len(row)):
            row[step] += decay * row[step - 1]
