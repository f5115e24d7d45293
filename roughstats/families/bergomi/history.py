"""Daily histories of variance under the Bergomi family, for fits to realized variance and comparisons with it.

The variance is V = floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve, and X is the
convolution of a kernel k with the Brownian increments dW. Each day's mean of X is Gaussian, and is drawn directly.

A `Noise` holds the random numbers of many histories, on a `grid` whose steps are days of `width` years. Its `normals`
have shape (2, histories, days), and `causal` is their Fourier transform. `jump_transform` is that of a series of daily
jumps with mean 0 and variance 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.history.days import Noise
from roughstats.history.lognormal import LognormalView
from roughstats.history.view import Values, without_level
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance
from roughstats.simulator.fractional_noise import embedded_lags
from roughstats.simulator.scheme import TimeGrid

# The Gauss-Legendre rule on [-1, 1], for integrals over one day.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class BergomiView(LognormalView):
    """A model of the Bergomi family, seen as a source of daily histories."""

    model: BergomiFamily

    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        """Return each day's mean of X, less half its variance, with shape (histories, days).

        `noise` holds the random numbers, and its `transform` is a padded FFT, so that a product of two is a
        convolution. Two normals stand for W within a day: its increment, and its linear tilt. The share `jumps` of the
        driving variance comes from jumps at each day's open, in place of W.
        """
        weights = _noise_weights(self.model, noise.grid, jumps)
        # Convolve the weights with the noise. `causal` holds the padded FFTs of the two series of normals.
        spectrum = noise.causal[0] * weights.on_increment
        spectrum += noise.causal[1] * weights.on_tilt
        if weights.on_jump is not None:
            spectrum += noise.jump_transform * weights.on_jump
        daily_means = fft.irfft(spectrum, overwrite_x=True)[:, : noise.grid.steps]
        return daily_means - weights.variances / 2

    def driver(self, noise: Noise) -> FloatArray:
        """Return each day's increment of W, scaled to a standard deviation of 1."""
        return noise.normals[0]

    def with_values(self, values: Values, years: float) -> BergomiFamily:
        """Return the model with a fit's parameter `values`, for a history of so many `years`.

        values["level"] is the median variance above the floor. Under a flat forward variance curve that median would
        sink as Var X grows, so the model gets a rising curve that holds it constant.
        """
        # Apply every value but "level", to get the new kernel. The largest curve is a placeholder above any floor.
        model = self.model._changed(without_level(values) | {"forward_variance": LARGEST_VARIANCE})
        # The curve's knots are geometric, from about half a trading day. It is twice as long as the history, since a
        # fit to one half of a series is tested on the next.
        times = np.append(0, np.geomspace(1 / 512, 2 * years, 24))
        # A lognormal's mean is exp(Var X / 2) times its median. The cap of 50 keeps that from overflowing.
        mean_over_median = np.exp(np.minimum(model._kernel.variance(times) / 2, 50))
        means = np.minimum(model.floor + values["level"] * mean_over_median, LARGEST_VARIANCE)
        return model._changed({"forward_variance": ForwardVariance(tuple(times), tuple(means), "linear")})

    def least_errors(self, years: float) -> Values:
        """Return the least standard error that a history of so many `years` can give for each factor's rate.

        It is the Cramer-Rao bound for an Ornstein-Uhlenbeck process, which holds even if the factor itself were seen.

        The result is by parameter name, such as "rate_1". It is empty for rough Bergomi, which has no rates.
        """
        numbers = self.model._numbers()  # the parameters that are single numbers, with each rate among them
        return {
            name: math.sqrt(2 * rate / years) for name, rate in numbers.items() if name.startswith("rate_")
        }


class _NoiseWeights(NamedTuple):
    """How a day's mean of X depends on the noise of earlier days.

    The first three fields are the padded FFTs of its weights, by lag, on W's daily increment, on W's tilt within the
    day, and on the jumps, if there are any. `variances` has the variance of each day's mean.
    """

    on_increment: ComplexArray
    on_tilt: ComplexArray
    on_jump: ComplexArray | None
    variances: FloatArray


@lru_cache(8)
def _noise_weights(model: BergomiFamily, grid: TimeGrid, jumps: float) -> _NoiseWeights:
    """Return the model's weights on this grid of days. They are cached, since each block of histories needs them."""
    kernel = model._kernel
    day_length = grid.width
    padded_length = 2 * embedded_lags(grid.steps)

    # Find the weight of dW in a day's mean of X, by the age of that dW at the day's end: shape (lags, nodes).
    # It comes from the kernel's integral over the day that ends at that age.
    ages = day_length * (np.arange(grid.steps)[:, np.newaxis] + (_NODES + 1) / 2)
    weights = np.diff(kernel.integral(ages), axis=0, prepend=0) / math.sqrt(day_length)
    # Project it, within each day, on a constant and on a straight line. That gives the two normals' weights by lag.
    # The factor sqrt(3) gives the line a mean square of 1 over the day.
    projections = np.stack([_WEIGHTS / 2, math.sqrt(3) * _NODES * _WEIGHTS / 2])
    lag_weights = projections @ weights.T
    on_increment, on_tilt = fft.rfft(math.sqrt(1 - jumps) * lag_weights, padded_length)

    on_jump = None
    if jumps:
        day_edges = day_length * np.arange(grid.steps + 1, dtype=np.float64)
        jump_weights = np.diff(kernel.integral(day_edges)) / math.sqrt(day_length)
        on_jump = fft.rfft(math.sqrt(jumps) * jump_weights, padded_length)
    # The variance is taken as that without jumps, since they only replace a share of W's.
    variances = np.cumsum(np.square(lag_weights).sum(axis=0))
    return _NoiseWeights(on_increment, on_tilt, on_jump, variances)
