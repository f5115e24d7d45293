"""A lognormal model as a history. The day's mean of its Gaussian part has a known law, and is drawn directly."""

import math
from abc import ABC, abstractmethod

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import Days, Noise
from roughstats.history.view import HistoryView
from roughstats.models.variance_model import FlooredModel
from roughstats.simulator.scheme import mean_excess


class LognormalView(HistoryView, ABC):
    model: FlooredModel
    coarse = False
    refined = False
    takes_jumps = True

    @abstractmethod
    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        """Each day's mean of X - Var X / 2, where the share `jumps` of X's driving variance is `noise.jumps`."""

    @abstractmethod
    def driver(self, noise: Noise) -> FloatArray:
        """Each day's step of the Brownian motion behind those logs, with a deviation of 1."""

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        variance = self.centred_logs(noise, jumps)
        np.exp(variance, out=variance)
        variance *= mean_excess(self.model, noise.grid)
        variance += self.model.floor
        if not with_returns:
            return Days(variance)
        rho = getattr(self.model, "rho", 0.0)
        driver = math.sqrt(1 - jumps) * self.driver(noise) + math.sqrt(jumps) * noise.jumps
        moves = rho * driver + math.sqrt(1 - rho**2) * noise.generator(5).standard_normal(variance.shape)
        deviations = np.sqrt(variance * noise.grid.width)
        # A day's variance rises with its own driver, which a true integral over the day would not turn into a drift.
        drift = np.sum(deviations * rho * driver) / np.sum(deviations)
        return Days(variance, deviations * (moves - drift - deviations / 2))
