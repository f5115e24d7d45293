"""Paths of RFSV, whose variance is V = floor + (xi - floor) exp(2 X - 2 Var X), where xi is the mean variance.

X is fractional noise passed through the Ornstein-Uhlenbeck filter X <- exp(-kappa dt) X + nu dB^H, where dt is the
grid's `width`, the length of one step in years. The filter is exact when kappa = 0, and otherwise right to first order
in kappa dt.

If rho = 0, the noise is exact (`FractionalNoise`). Otherwise it is a close approximation that also gives the normals of
the Brownian motion behind it (`DrivenNoise`). Both have a variance of about 1 a step.

The variance is flat within a step, at its value at the step's end. Its mean is exact, since it is normalised by the
variance of the discrete X.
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
from roughstats.simulator.scheme import Chunk, TimeGrid, mean_excess


class Lognormal:
    """The simulation scheme for this RFSV `model` on this `grid`."""

    fewest_paths = 1  # the noise of a whole path is drawn at once

    def __init__(self, model: RFSV, grid: TimeGrid) -> None:
        """Choose the source of noise, and compute the variance of the discrete X at each step."""
        self._grid = grid
        self._rho = model.rho
        self._floor = model.floor
        # A correlated spot also needs the Brownian increments that drive the noise.
        noise_class = DrivenNoise if model.rho else FractionalNoise
        self._noise = noise_class(model.hurst, grid.steps)
        self._decay = math.exp(-model.kappa * grid.width)
        self._scale = model.nu * grid.width**model.hurst  # X is this times the filtered noise
        # The exact noise's autocovariance serves both sources. It comes at the lags 0 to `steps`, one too many.
        autocovariance = fractional_autocovariance(model.hurst, grid.steps)[: grid.steps]
        self._twice_x_variances = 2 * self._scale**2 * filtered_variances(autocovariance, self._decay)
        self._excess = mean_excess(model, grid)  # the mean of xi - floor over each step

    def chunks(
        self, paths: int, seed: np.random.SeedSequence, rows: int, keep_factors: bool
    ) -> Iterator[Chunk]:
        """Yield the log returns and variances of so many `paths`, in chunks of at most `rows` steps.

        A chunk has the index of its first step, and arrays of shape (steps, paths). The model has no factors, so
        `keep_factors` has no effect.
        """
        # Draw and filter the noise of whole paths, with shape (paths, steps).
        drawn = self._noise.draw(paths, generator(child(seed, 0)))
        if isinstance(drawn, tuple):  # from `DrivenNoise`
            noise, driving_normals = drawn
        else:
            noise = drawn
            driving_normals = None
        filtered = np.ascontiguousarray(noise)
        accumulate(filtered, self._decay)

        for first, last in self._grid.spans(rows):
            exponents = 2 * self._scale * filtered[:, first:last] - self._twice_x_variances[first:last]
            variance = self._floor + self._excess[first:last] * np.exp(exponents)
            step_stds = np.sqrt(variance.T * self._grid.width)
            # Draw the spot's own normals, with shape (steps, paths), and mix in those that drive the variance.
            normals = step_draws(seed, first, last - first, paths)[0]
            if driving_normals is not None:
                normals = self._rho * driving_normals[:, first:last].T + math.sqrt(1 - self._rho**2) * normals
            returns = step_stds * (normals - step_stds / 2)
            yield Chunk(first, returns, variance.T, floored=0)


def filtered_variances(autocovariance: FloatArray, decay: float) -> FloatArray:
    """Return Var X after each step of the filter X <- decay X + noise, from X = 0.

    The noise is stationary, with this `autocovariance` gamma at the lags 0, 1 and so on. The result is as long as that.
    """
    # Var X_n = decay^2 Var X_(n-1) + gamma(0) + 2 sum over 0 < j < n of decay^j gamma(j).
    # The first line below gives the terms after decay^2 Var X_(n-1), and `accumulate` runs the recursion in place.
    variances = 2 * np.cumsum(decay ** np.arange(len(autocovariance)) * autocovariance) - autocovariance[0]
    accumulate(variances[np.newaxis], decay**2)
    return np.asarray(variances)


@compiled
def accumulate(rows: FloatArray, decay: float) -> None:
    """Replace each of the `rows` by its running sum, in which each step multiplies the past by `decay`."""
    for row in rows:
        for step in range(1, len(row)):
            row[step] += decay * row[step - 1]
