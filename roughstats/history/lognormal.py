"""Daily histories of a lognormal model, drawn a day at a time.

In such a model the variance is floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve and X is
a Gaussian process. The mean of X over each day has a known distribution, so it is drawn directly, with no intraday
steps. A `Noise` holds the random numbers of a set of histories, on a grid whose `width` is one day in years.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.history.days import PRICE_STREAM, Days, Noise
from roughstats.history.view import HistoryView
from roughstats.models.variance_model import FlooredModel
from roughstats.simulator.scheme import mean_excess


class LognormalView(HistoryView, ABC):
    """How a lognormal model makes daily histories. A family supplies `centred_logs` and `driver`.

    Its days are accurate enough for tests as well as searches. So neither a test (`coarse`) nor the end of a fit
    (`refined`) needs to simulate every intraday return.
    """

    model: FlooredModel
    coarse = False
    refined = False
    takes_jumps = True

    @abstractmethod
    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        """Return each day's mean of X - Var X / 2, in a new array of shape (histories, days).

        `jumps` is the share of the variance of X's driving noise that comes from `noise.jumps`.
        """

    @abstractmethod
    def driver(self, noise: Noise) -> FloatArray:
        """Return each day's increment of the Brownian motion that drives X, with a standard deviation of 1."""

    def days(self, noise: Noise, jumps: float = 0.0, with_returns: bool = False) -> Days:
        """Return each day's mean annualised variance and, if `with_returns`, its log return.

        Both have the shape (histories, days). `jumps` is the share of the variance of X's driving noise that comes as
        upward jumps, which `noise.jumps` holds with mean 0 and variance 1. Returns have the correlation rho with that
        driving noise, or none if the model has no rho.
        """
        variance = self.centred_logs(noise, jumps)
        np.exp(variance, out=variance)
        # `mean_excess` is each day's mean of xi less the floor, and is at least 0.
        variance *= mean_excess(self.model, noise.grid)
        variance += self.model.floor
        if not with_returns:
            return Days(variance)

        # The price's standardised shock mixes the volatility's driver with an independent normal.
        rho = getattr(self.model, "rho", 0.0)
        driver = math.sqrt(1 - jumps) * self.driver(noise) + math.sqrt(jumps) * noise.jumps
        independent = noise.generator(PRICE_STREAM).standard_normal(variance.shape)
        price_shocks = rho * driver + math.sqrt(1 - rho**2) * independent
        daily_volatility = np.sqrt(variance * noise.grid.width)

        # A day's variance rises with that same day's driver, so their product has a mean that is not zero. A true
        # stochastic integral over the day has no such drift, so it is subtracted, as one constant for all the
        # histories and days. The last term of the returns is Ito's correction, half of the day's variance.
        spurious_drift = np.sum(daily_volatility * rho * driver) / np.sum(daily_volatility)
        returns = daily_volatility * (price_shocks - spurious_drift - daily_volatility / 2)
        return Days(variance, returns)
