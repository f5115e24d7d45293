"""Each day's mean variance under a model, without simulating intraday returns.

A history is a series of daily variances. Sampling a rough path a few times a day would add noise as large as the day
shocks, the random factors that a fit puts on each day's measured variance. So the lognormal families draw the day's
mean of their Gaussian part, whose distribution is known, and the others run their scheme on a few steps a day.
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
from roughstats.simulator.scheme import TimeGrid

# The probability that volatility jumps upward on any one day.
_JUMP_CHANCE = 0.1

# The independent random streams of a `Noise`. A model uses either `white` or `normals`, so the two share a stream.
_DRIVER_STREAM = 0
_START_STREAM = 1
MEASUREMENT_STREAM = 2
SHOCK_STREAM = 3
_JUMP_STREAM = 4
PRICE_STREAM = 5


class Days(NamedTuple):
    """Several daily histories, as arrays of shape (histories, days).

    `variance` is each day's variance. `returns` is each day's log return, or None if returns were not asked for.
    """

    variance: FloatArray
    returns: FloatArray | None = None


@dataclass(frozen=True)
class Noise:
    """The random numbers behind `count` histories, on a `grid` of `grid.steps` days, each `grid.width` years long.

    Each array is drawn from `seed` on first use and then kept, so that all the models that a search tries share the
    same random numbers.
    """

    grid: TimeGrid
    count: int
    seed: np.random.SeedSequence

    def generator(self, purpose: int) -> np.random.Generator:
        """Return a generator at the start of the independent random stream with the number `purpose`."""
        return generator(child(self.seed, purpose))

    @cached_property
    def white(self) -> ComplexArray:
        """Complex white noise in the frequency domain, with a row for each history, for circulant embedding."""
        return white_spectrum(self.count, self.grid.steps, self.generator(_DRIVER_STREAM))

    @cached_property
    def starts(self) -> FloatArray:
        """One standard normal for each history, for its starting value."""
        return self.generator(_START_STREAM).standard_normal(self.count)

    @cached_property
    def normals(self) -> FloatArray:
        """Two standard normals a day, of shape (2, histories, days).

        The first is the day's increment of the Brownian motion that drives volatility. The second says how that
        increment is tilted between the start and the end of the day.
        """
        return self.generator(_DRIVER_STREAM).standard_normal((2, self.count, self.grid.steps))

    @cached_property
    def causal(self) -> ComplexArray:
        """The Fourier transform of `normals`, ready to be convolved with a kernel over past days."""
        return self.transform(self.normals)

    @cached_property
    def jumps(self) -> FloatArray:
        """Exponential jumps on one day in ten, scaled to mean 0 and variance 1, of shape (histories, days)."""
        rng = self.generator(_JUMP_STREAM)
        shape = (self.count, self.grid.steps)
        has_jump = rng.random(shape) < _JUMP_CHANCE
        sizes = np.where(has_jump, rng.standard_exponential(shape), 0.0)
        # With the chance p of a jump, a size has the mean p and the variance p (2 - p).
        return (sizes - _JUMP_CHANCE) / np.sqrt(_JUMP_CHANCE * (2 - _JUMP_CHANCE))

    @cached_property
    def jump_transform(self) -> ComplexArray:
        """The Fourier transform of `jumps`."""
        return self.transform(self.jumps)

    def transform(self, days: FloatArray) -> ComplexArray:
        """Return the real Fourier transform of daily values, along their last axis.

        The values are padded with zeros, so that the product of two transforms is a convolution over the past alone.
        """
        return np.asarray(fft.rfft(days, 2 * embedded_lags(self.grid.steps)))


def stepped_days(steps_per_day: int, model: Model, noise: Noise, with_returns: bool = False) -> Days:
    """Return each day's mean annualised variance, from running the model's scheme on `steps_per_day` steps a day.

    `noise` gives only the number of histories, the days and the seed, since the simulator draws its own random
    numbers. `with_returns` adds each day's log return.
    """
    fine_grid = TimeGrid(
        start=0.0, width=noise.grid.width / steps_per_day, steps=noise.grid.steps * steps_per_day
    )
    # The name "ivi" selects the default scheme of any family.
    blocks = Blocks.checked(
        model, fine_grid, paths=noise.count, scheme="ivi", rng=child(noise.seed, _DRIVER_STREAM)
    )
    mean_variances = np.empty((noise.count, noise.grid.steps))
    returns = np.empty_like(mean_variances) if with_returns else None

    # The simulator gives a block of paths at a time, in chunks of whole days. A chunk starts at the step
    # `first`, and holds each step's mean annualised variance and log return in arrays of shape (steps, paths).
    for block in range(len(blocks)):
        paths = blocks.columns(block)  # the slice of the histories that this block holds
        for chunk in blocks.chunks(block, multiple=steps_per_day):
            by_day_shape = (-1, steps_per_day, chunk.variance.shape[1])
            first_day = chunk.first // steps_per_day
            days = slice(first_day, first_day + len(chunk.variance) // steps_per_day)
            mean_variances[paths, days] = chunk.variance.reshape(by_day_shape).mean(axis=1).T
            if returns is not None:
                returns[paths, days] = chunk.returns.reshape(by_day_shape).sum(axis=1).T
    return Days(mean_variances, returns)
