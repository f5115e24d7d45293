"""Daily histories of variance under the Bergomi family, for fits to realized variance and comparisons with it.

The variance is V = floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve, and X is the
convolution of a kernel k with the Brownian increments dW. Each day's mean of X is Gaussian, and is drawn directly.

A `Noise` holds the random numbers of many histories, on a `grid` whose steps are days of `width` years. Its `normals`
have shape (2, histories, days), and `causal` is their Fourier transform. `jump_transform` is that of a series of daily
jumps with mean 0 and variance 1.
"""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.history.days import Noise
from roughstats.history.lognormal import LognormalView
from roughstats.history.view import Values, without_level
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance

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
        kernel = self.model._kernel
        day_length = noise.grid.width
        days = noise.grid.steps

        # Find the weight of dW in a day's mean of X, by the age of that dW at the day's end: shape (lags, nodes).
        # It comes from the kernel's integral over the day that ends at that age.
        ages = day_length * (np.arange(days)[:, np.newaxis] + (_NODES + 1) / 2)
        weights = np.diff(kernel.integral(ages), axis=0, prepend=0) / math.sqrt(day_length)
        # Project it, within each day, on a constant and on a straight line. That gives the two normals' weights by lag.
        # The factor sqrt(3) gives the line a mean square of 1 over the day.
        projections = np.stack([_WEIGHTS / 2, math.sqrt(3) * _NODES * _WEIGHTS / 2])
        lag_weights = projections @ weights.T

        # Convolve the weights with the noise. `causal` holds the padded FFTs of the two series of normals.
        on_increment, on_tilt = noise.transform(math.sqrt(1 - jumps) * lag_weights)
        spectrum = noise.causal[0] * on_increment + noise.causal[1] * on_tilt
        if jumps:
            day_edges = day_length * np.arange(days + 1, dtype=np.float64)
            jump_weights = np.diff(kernel.integral(day_edges)) / math.sqrt(day_length)
            spectrum += noise.jump_transform * noise.transform(math.sqrt(jumps) * jump_weights)
        daily_means = fft.irfft(spectrum, overwrite_x=True)[:, :days]
        # The variance is taken as that without jumps, since they only replace a share of W's.
        variances = np.cumsum(np.square(lag_weights).sum(axis=0))
        return daily_means - variances / 2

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
