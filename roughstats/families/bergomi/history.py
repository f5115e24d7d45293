"""Rough Bergomi as a history. The day's mean of its Gaussian part has a known law, and is drawn directly."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import RoughBergomi
from roughstats.history.days import Noise, lognormal_days
from roughstats.history.view import HistoryView, Values, without_level
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance
from roughstats.simulator.fractional_noise import embedded_lags

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class BergomiView(HistoryView):
    model: RoughBergomi
    coarse = False
    refined = False

    def days(self, noise: Noise) -> FloatArray:
        model = self.model
        days, order = noise.grid.steps, model.hurst + 0.5
        # The weight of dW in a day's mean of Y, by its age at that day's end, as a line on each day.
        weights = (
            np.diff((np.arange(days)[:, np.newaxis] + (_NODES + 1) / 2) ** order, axis=0, prepend=0) / order
        )
        kernels = np.stack([_WEIGHTS / 2, math.sqrt(3) * _NODES * _WEIGHTS / 2]) @ weights.T
        level, tilt = fft.rfft(kernels, 2 * embedded_lags(days))
        logs = fft.irfft(noise.causal[0] * level + noise.causal[1] * tilt, overwrite_x=True)[:, :days]
        scale = model.eta * math.sqrt(2 * model.hurst) * noise.grid.width**model.hurst
        return lognormal_days(model, noise.grid, logs, np.cumsum(np.square(kernels).sum(axis=0)), scale)

    def with_values(self, values: Values, years: float) -> RoughBergomi:
        """Under a flat curve the median would sink for ever. This curve holds it level."""
        model = replace(self.model, **without_level(values), forward_variance=LARGEST_VARIANCE)
        times = np.append(0, np.geomspace(1 / 512, 2 * years, 24))  # a fit to one half is tested on the next
        growths = np.exp(np.minimum(model.eta**2 * times ** (2 * model.hurst) / 2, 50))
        means = np.minimum(model.floor + values["level"] * growths, LARGEST_VARIANCE)
        return replace(model, forward_variance=ForwardVariance(tuple(times), tuple(means), "linear"))
