"""Each day's mean variance under a model, without simulating returns.

Sampling a rough path a few times a day would add noise as large as the day shocks. So the lognormal families draw
the day's mean of their Gaussian part, whose law is known, and the others run their scheme on a few steps a day.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.base import Model
from roughstats.simulator.blocks import Blocks
from roughstats.simulator.fractional_noise import (
    embedded_lags,
    white_spectrum,
)
from roughstats.simulator.random.seeds import child, generator
from roughstats.simulator.scheme import Grid

_JUMP_CHANCE = 0.1


class Days(NamedTuple):
    """A row for each history: each day's variance, and its log return if that was asked for."""

    variance: FloatArray
    returns: FloatArray | None = None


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
    def normals(self) -> FloatArray:
        """Two a day: W's step, and its tilt within the day."""
        return self.generator(0).standard_normal((2, self.count, self.grid.steps))

    @cached_property
    def causal(self) -> ComplexArray:
        return self.transform(self.normals)

    @cached_property
    def jumps(self) -> FloatArray:
        """With mean 0 and variance 1."""
        rng, shape = self.generator(4), (self.count, self.grid.steps)
        sizes = (rng.random(shape) < _JUMP_CHANCE) * rng.standard_exponential(shape)
        return (sizes - _JUMP_CHANCE) / np.sqrt(_JUMP_CHANCE * (2 - _JUMP_CHANCE))

    @cached_property
    def jump_transform(self) -> ComplexArray:
        return self.transform(self.jumps)

    def transform(self, days: FloatArray) -> ComplexArray:
        """Padded, so that a product of two is a convolution over the past."""
        return np.asarray(fft.rfft(days, 2 * embedded_lags(self.grid.steps)))


def stepped_days(steps_per_day: int, model: Model, noise: Noise, with_returns: bool = False) -> Days:
    fine = Grid(0.0, noise.grid.width / steps_per_day, noise.grid.steps * steps_per_day)
    blocks = Blocks.checked(model, fine, noise.count, "ivi", child(noise.seed, 0))
    means = np.empty((noise.count, noise.grid.steps))
    returns = np.empty_like(means) if with_returns else None
    for block in range(len(blocks)):
        for chunk in blocks.chunks(block, multiple=steps_per_day):
            shape = (-1, steps_per_day, chunk.variance.shape[1])
            first = chunk.first // steps_per_day
            places = blocks.columns(block), slice(first, first + len(chunk.variance) // steps_per_day)
            means[places] = chunk.variance.reshape(shape).mean(axis=1).T
            if returns is not None:
                returns[places] = chunk.returns.reshape(shape).sum(axis=1).T
    return Days(means, returns)
