"""RFSV as a history."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import gammainc

from roughstats._arguments.types import FloatArray
from roughstats.families.rfsv.driven_noise import moving_average_size, step_weights
from roughstats.families.rfsv.lognormal import accumulate, filtered_variances
from roughstats.families.rfsv.models import RFSV
from roughstats.history.days import Noise
from roughstats.history.lognormal import LognormalView
from roughstats.history.view import Values, without_level
from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.simulator.fractional_noise import (
    amplitudes,
    embedded_lags,
    fractional_autocovariance,
    white_spectrum,
)

_NEAR_LAGS = 60  # beyond them, averaging changes the autocovariance by under 1e-4 of itself


class RfsvView(LognormalView):
    model: RFSV

    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        model = self.model
        days = noise.grid.steps
        autocovariance = _averaged_autocovariance(model.hurst, embedded_lags(days))
        transform = noise.white * (math.sqrt(1 - jumps) * amplitudes(autocovariance))
        if jumps:
            from_the_open = np.diff(step_weights(model.hurst, days), prepend=0)
            transform += noise.jump_transform * noise.transform(math.sqrt(jumps) * from_the_open)
        logs = fft.irfft(transform, overwrite_x=True)[:, :days].copy()
        # These changes start from the mean of the day before; X starts from a point, which differs by this much.
        start = 1 / ((2 * model.hurst + 1) * (2 * model.hurst + 2))
        logs[:, 0] += math.sqrt(start) * noise.starts
        decay = math.exp(-model.kappa * noise.grid.width)
        accumulate(logs, decay)
        variances = filtered_variances(autocovariance[:days], decay) + start * decay ** (2 * np.arange(days))
        scale = 2 * model.nu * noise.grid.width**model.hurst * math.sqrt(decay)
        logs *= scale
        logs -= scale**2 / 2 * variances
        return logs

    def driver(self, noise: Noise) -> FloatArray:
        """At each frequency: its regression on the days' changes, and an independent rest."""
        hurst, days = self.model.hurst, noise.grid.steps
        lags = embedded_lags(days)
        power = hurst + 1.5
        in_means = np.diff(np.diff(np.arange(lags + 1.0) ** power), prepend=0) / (power * (power - 1))
        response = noise.transform(moving_average_size(hurst) * np.diff(in_means, prepend=0))
        white = amplitudes(np.eye(1, lags + 1)[0])
        coherence = np.conj(response) * white / amplitudes(_averaged_autocovariance(hurst, lags))
        coherence /= np.maximum(
            np.abs(coherence), 1
        )  # only the slowest waves, which the grid cuts short, exceed 1
        rest = white_spectrum(noise.count, days, noise.generator(6)) * np.sqrt(
            np.maximum(1 - np.abs(coherence) ** 2, 0)
        )
        return fft.irfft((noise.white * coherence + rest) * white)[:, :days]

    def with_values(self, values: Values, years: float) -> RFSV:
        model = replace(
            self.model,
            **without_level(values),
            v0=LARGEST_VARIANCE,
            theta=LARGEST_VARIANCE,
            forward_variance=None,
        )
        hurst, kappa = model.hurst, model.kappa
        # Near to Var X in the history's middle: nu^2 t^(2H) without mean reversion, and the stationary one with much.
        spread = model.nu**2 * math.gamma(2 * hurst + 1) * gammainc(2 * hurst, (kappa + 1e-9) * years / 2)
        spread /= (kappa + 1e-9) ** (2 * hurst) * (2 - math.exp(-kappa * years / 2))
        mean = min(model.floor + values["level"] * math.exp(min(2 * spread, 50)), LARGEST_VARIANCE)
        return replace(model, v0=mean, theta=mean)


def _averaged_autocovariance(hurst: float, max_lag: int) -> FloatArray:
    """Of the changes in fractional Brownian motion's means over unit steps."""
    autocovariance, power = fractional_autocovariance(hurst, max_lag), 2 * hurst + 2
    near = np.diff(np.abs(np.arange(-2.0, _NEAR_LAGS + 2)) ** power, 4) / (2 * power * (power - 1))
    autocovariance[:_NEAR_LAGS] = near[: max_lag + 1]
    return autocovariance
