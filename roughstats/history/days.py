"""Each day's mean variance under a model, without simulating returns.

Sampling a rough path a few times a day would add noise as large as the day shocks. So the lognormal families draw
the day's mean of their Gaussian part, whose law is known, and the others run their scheme on a few steps a day.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.rfsv import RFSV
from roughstats.simulator.blocks import Blocks
from roughstats.simulator.fractional_noise import (
    amplitudes,
    embedded_lags,
    fractional_autocovariance,
    white_spectrum,
)
from roughstats.simulator.lognormal import accumulate, filtered_variances
from roughstats.simulator.random.seeds import child, generator
from roughstats.simulator.scheme import Grid, mean_excess

_NEAR_LAGS = 60  # beyond them, averaging changes the autocovariance by under 1e-4 of itself
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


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


def rfsv_days(model: RFSV, noise: Noise) -> FloatArray:
    days = noise.grid.steps
    autocovariance = _averaged_autocovariance(model.hurst, embedded_lags(days))
    logs = fft.irfft(noise.white * amplitudes(autocovariance), overwrite_x=True)[:, :days].copy()
    # These changes start from the mean of the day before; X starts from a point, which differs by this much.
    start = 1 / ((2 * model.hurst + 1) * (2 * model.hurst + 2))
    logs[:, 0] += math.sqrt(start) * noise.starts
    decay = math.exp(-model.kappa * noise.grid.width)
    accumulate(logs, decay)
    variances = filtered_variances(autocovariance[:days], decay) + start * decay ** (2 * np.arange(days))
    scale = 2 * model.nu * noise.grid.width**model.hurst * math.sqrt(decay)
    return _lognormal(model, noise.grid, logs, variances, scale)


def bergomi_days(model: RoughBergomi, noise: Noise) -> FloatArray:
    days, order = noise.grid.steps, model.hurst + 0.5
    # The weight of dW in a day's mean of Y, by its age at that day's end, as a line on each day.
    weights = np.diff((np.arange(days)[:, np.newaxis] + (_NODES + 1) / 2) ** order, axis=0, prepend=0) / order
    kernels = np.stack([_WEIGHTS / 2, math.sqrt(3) * _NODES * _WEIGHTS / 2]) @ weights.T
    level, tilt = fft.rfft(kernels, 2 * embedded_lags(days))
    logs = fft.irfft(noise.causal[0] * level + noise.causal[1] * tilt, overwrite_x=True)[:, :days]
    scale = model.eta * math.sqrt(2 * model.hurst) * noise.grid.width**model.hurst
    return _lognormal(model, noise.grid, logs, np.cumsum(np.square(kernels).sum(axis=0)), scale)


def stepped_days(steps_per_day: int, model: Any, noise: Noise) -> FloatArray:
    fine = Grid(0.0, noise.grid.width / steps_per_day, noise.grid.steps * steps_per_day)
    blocks = Blocks.checked(model, fine, noise.count, "ivi", child(noise.seed, 0))
    means = np.empty((noise.count, noise.grid.steps))
    for block in range(len(blocks)):
        for chunk in blocks.chunks(block, multiple=steps_per_day):
            days = chunk.variance.reshape(-1, steps_per_day, chunk.variance.shape[1]).mean(axis=1)
            first = chunk.first // steps_per_day
            means[blocks.columns(block), first : first + len(days)] = days.T
    return means


def _averaged_autocovariance(hurst: float, max_lag: int) -> FloatArray:
    """Of the changes in fractional Brownian motion's means over unit steps."""
    autocovariance, power = fractional_autocovariance(hurst, max_lag), 2 * hurst + 2
    near = np.diff(np.abs(np.arange(-2.0, _NEAR_LAGS + 2)) ** power, 4) / (2 * power * (power - 1))
    autocovariance[:_NEAR_LAGS] = near[: max_lag + 1]
    return autocovariance


def _lognormal(model: Any, grid: Grid, logs: FloatArray, variances: FloatArray, scale: float) -> FloatArray:
    variance = scale * logs
    variance -= scale**2 / 2 * variances
    np.exp(variance, out=variance)
    variance *= mean_excess(model, grid)
    variance += model.floor
    return variance
