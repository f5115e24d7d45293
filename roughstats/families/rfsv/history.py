"""Daily histories of variance under RFSV, for fits to realized variance and comparisons with it.

The variance is V = floor + (xi - floor) exp(2 X - 2 Var X), where xi is the mean variance, dX = -kappa X dt + nu dB,
and B is a fractional Brownian motion. Each day's mean of X is Gaussian, and is drawn directly by circulant embedding.

A `Noise` holds the random numbers of many histories. Its `white` is the spectrum of white noise, and its `transform` is
a padded FFT, so that a product of two transforms is a convolution. `jump_transform` is the transform of daily jumps
with mean 0 and variance 1, and `starts` has a standard normal for each history. Its `grid` has `steps` days, each of
`width` years, and `count` is the number of histories.

`amplitudes(autocovariance)` gives the factors that turn a white spectrum into that of a noise with this autocovariance,
which must reach the lag `embedded_lags(days)`.
"""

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

# Beyond this lag, averaging over each day changes the autocovariance by at most about 1e-4 of itself.
_NEAR_LAGS = 60
# The random stream of a `Noise` that gives the part of the driver that is independent of the variance.
_DRIVER_STREAM = 6


class RfsvView(LognormalView):
    """An RFSV model, seen as a source of daily histories."""

    model: RFSV

    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        """Return each day's mean of 2 X, less half its variance, with shape (histories, days).

        The share `jumps` of the driving variance comes from jumps at each day's open, in place of Gaussian noise.
        """
        model = self.model
        days = noise.grid.steps

        # Draw the changes in B's daily mean, with a day as the unit of time.
        autocovariance = _averaged_autocovariance(model.hurst, embedded_lags(days))
        spectrum = noise.white * (math.sqrt(1 - jumps) * amplitudes(autocovariance))
        if jumps:
            # A jump enters B with the weights of an increment of W, and so enters B's changes with their differences.
            jump_weights = np.diff(step_weights(model.hurst, days), prepend=0)
            spectrum += noise.jump_transform * noise.transform(math.sqrt(jumps) * jump_weights)
        logs = fft.irfft(spectrum, overwrite_x=True)[:, :days].copy()

        # The first change is from the mean of the day before. But X starts from a point, and measured from a point,
        # the means of distant days have this much more variance. An independent normal supplies it.
        start_variance = 1 / ((2 * model.hurst + 1) * (2 * model.hurst + 2))
        logs[:, 0] += math.sqrt(start_variance) * noise.starts

        # Sum the changes in place by X <- decay X + change. `filtered_variances` gives the variance of each day's sum.
        decay = math.exp(-model.kappa * noise.grid.width)
        accumulate(logs, decay)
        from_start = start_variance * decay ** (2 * np.arange(days))
        variances = filtered_variances(autocovariance[:days], decay) + from_start

        # Scale to the log variance, and centre it so that its exponential has a mean of 1.
        # width^H converts B from days to years, and sqrt(decay) is half a day's mean reversion.
        scale = 2 * model.nu * noise.grid.width**model.hurst * math.sqrt(decay)
        logs *= scale
        logs -= scale**2 / 2 * variances
        return logs

    def driver(self, noise: Noise) -> FloatArray:
        """Return each day's increment of the Brownian motion W behind B, standardised, with shape (histories, days).

        `centred_logs` draws B without W, so W is drawn given B. At each frequency, it is its regression on the changes
        in B's daily mean, plus an independent rest.
        """
        hurst = self.model.hurst
        days = noise.grid.steps
        lags = embedded_lags(days)

        # Find the weight of a day's increment of W in B's daily mean, by lag, and its frequency response in the
        # changes. B is a moving average of dW with the kernel c t^(H - 1/2), where c is `moving_average_size`. The
        # weight is a second difference of that kernel's double integral.
        power = hurst + 1.5
        mean_weights = np.diff(np.diff(np.arange(lags + 1.0) ** power), prepend=0) / (power * (power - 1))
        response = noise.transform(moving_average_size(hurst) * np.diff(mean_weights, prepend=0))

        # The coherence is the correlation of W with those changes at each frequency. Its modulus exceeds 1 only at the
        # lowest frequencies, whose waves the grid cuts short.
        white_amplitudes = amplitudes(np.eye(1, lags + 1)[0])  # for the autocovariance 1, 0, 0, ...
        coherence = np.conj(response) * white_amplitudes / amplitudes(_averaged_autocovariance(hurst, lags))
        coherence /= np.maximum(np.abs(coherence), 1)

        unexplained = np.sqrt(np.maximum(1 - np.abs(coherence) ** 2, 0))
        independent = white_spectrum(noise.count, days, noise.generator(_DRIVER_STREAM)) * unexplained
        return fft.irfft((noise.white * coherence + independent) * white_amplitudes)[:, :days]

    def with_values(self, values: Values, years: float) -> RFSV:
        """Return the model with a fit's parameter `values`, for a history of so many `years`.

        values["level"] is the median variance above the floor. v0 and theta are set to the mean variance that gives
        about that median in the middle of the history.
        """
        # Apply every value but "level". The largest variance is a placeholder that lies above any floor.
        model = replace(
            self.model,
            **without_level(values),
            v0=LARGEST_VARIANCE,
            theta=LARGEST_VARIANCE,
            forward_variance=None,
        )
        # Approximate Var X at t = years / 2. The formula joins two limits: nu^2 t^(2H) without mean reversion, and the
        # stationary variance nu^2 Gamma(2H + 1) / (2 kappa^(2H)) with much of it.
        hurst = model.hurst
        positive_kappa = model.kappa + 1e-9  # avoids 0 / 0
        x_variance = model.nu**2 * math.gamma(2 * hurst + 1) * gammainc(2 * hurst, positive_kappa * years / 2)
        x_variance /= positive_kappa ** (2 * hurst) * (2 - math.exp(-model.kappa * years / 2))

        # The log variance 2 X has the variance 4 Var X. The cap of 50 keeps the exponential from overflowing.
        mean_over_median = math.exp(min(2 * x_variance, 50))
        mean = min(model.floor + values["level"] * mean_over_median, LARGEST_VARIANCE)
        return replace(model, v0=mean, theta=mean)


def _averaged_autocovariance(hurst: float, max_lag: int) -> FloatArray:
    """Return the autocovariance of the changes in fractional Brownian motion's daily mean, at lags 0 to `max_lag`."""
    # At long lags it is that of plain fractional noise. At short ones it is a fourth difference of |lag|^(2H + 2).
    autocovariance = fractional_autocovariance(hurst, max_lag)
    power = 2 * hurst + 2
    lags = np.arange(-2.0, _NEAR_LAGS + 2)  # a fourth difference needs two more on each side
    near = np.diff(np.abs(lags) ** power, 4) / (2 * power * (power - 1))
    autocovariance[:_NEAR_LAGS] = near[: max_lag + 1]
    return autocovariance
