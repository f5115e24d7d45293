"""Each day's mean variance under a model, without simulating returns.

Sampling a rough path a few times a day would add noise as large as the day shocks. So the lognormal families draw
the day's mean of their Gaussian part, whose law is known, and the others run their scheme on a few steps a day.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.base import Model
from roughstats.models.variance_model import FlooredModel
from roughstats.simulator.blocks import Blocks
from roughstats.simulator.fractional_noise import (
    embedded_lags,
    white_spectrum,
)
from roughstats.simulator.random.seeds import child, generator
from roughstats.simulator.scheme import Grid, mean_excess


@dataclass(frozen=True)
class Noise:
    """The random numbers of `count` histories on a grid of days, kept so that many models can share them."""

    grid: Grid
    count: int
    seed: np.random.SeedSequence

    def generator(self, purpose: int) -> np.random.Generator:
        return generator(child(self.seed, purpose))

    @cached_property
    def white(self) -> ComplexArray:
        return white_spectrum(self.count, self.grid.steps, self.generator(0))

    @cached_property
    def starts(self) -> FloatArray:
        return self.generator(1).standard_normal(self.count)

    @cached_property
    def causal(self) -> ComplexArray:
        """The transforms of two normals a day: W's step, and its tilt within the day."""
        normals = self.generator(0).standard_normal((2, self.count, self.grid.steps))
        return np.asarray(fft.rfft(normals, 2 * embedded_lags(self.grid.steps)))


def stepped_days(steps_per_day: int, model: Model, noise: Noise) -> FloatArray:
    fine = Grid(0.0, noise.grid.width / steps_per_day, noise.grid.steps * steps_per_day)
    blocks = Blocks.checked(model, fine, noise.count, "ivi", child(noise.seed, 0))
    means = np.empty((noise.count, noise.grid.steps))
    for block in range(len(blocks)):
        for chunk in blocks.chunks(block, multiple=steps_per_day):
            days = chunk.variance.reshape(-1, steps_per_day, chunk.variance.shape[1]).mean(axis=1)
            first = chunk.first // steps_per_day
            means[blocks.columns(block), first : first + len(days)] = days.T
    return means


def lognormal_days(
    model: FlooredModel, grid: Grid, logs: FloatArray, variances: FloatArray, scale: float
) -> FloatArray:
    """From Gaussian `logs` with these `variances`, so that the mean is the model's."""
    variance = scale * logs
    variance -= scale**2 / 2 * variances
    np.exp(variance, out=variance)
    variance *= mean_excess(model, grid)
    variance += model.floor
    return variance
