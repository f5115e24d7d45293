"""The Bergomi family as a history."""

import math

import numpy as np
from scipy import fft

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.history.days import Noise
from roughstats.history.lognormal import LognormalView
from roughstats.history.view import Values, without_level
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class BergomiView(LognormalView):
    model: BergomiFamily

    def centred_logs(self, noise: Noise, jumps: float) -> FloatArray:
        kernel, width, days = self.model._kernel, noise.grid.width, noise.grid.steps
        # The weight of dW in a day's mean of X, by its age at that day's end, as a line on each day.
        ages = width * (np.arange(days)[:, np.newaxis] + (_NODES + 1) / 2)
        weights = np.diff(kernel.integral(ages), axis=0, prepend=0) / math.sqrt(width)
        kernels = np.stack([_WEIGHTS / 2, math.sqrt(3) * _NODES * _WEIGHTS / 2]) @ weights.T
        level, tilt = noise.transform(math.sqrt(1 - jumps) * kernels)
        transform = noise.causal[0] * level + noise.causal[1] * tilt
        if jumps:
            from_the_open = np.diff(
                kernel.integral(width * np.arange(days + 1, dtype=np.float64))
            ) / math.sqrt(width)
            transform += noise.jump_transform * noise.transform(math.sqrt(jumps) * from_the_open)
        return (
            fft.irfft(transform, overwrite_x=True)[:, :days] - np.cumsum(np.square(kernels).sum(axis=0)) / 2
        )

    def driver(self, noise: Noise) -> FloatArray:
        return noise.normals[0]

    def with_values(self, values: Values, years: float) -> BergomiFamily:
        """Under a flat curve the median would sink as Var X grows. This curve holds it level."""
        model = self.model._changed(without_level(values) | {"forward_variance": LARGEST_VARIANCE})
        times = np.append(0, np.geomspace(1 / 512, 2 * years, 24))  # a fit to one half is tested on the next
        growths = np.exp(np.minimum(model._kernel.variance(times) / 2, 50))
        means = np.minimum(model.floor + values["level"] * growths, LARGEST_VARIANCE)
        return model._changed({"forward_variance": ForwardVariance(tuple(times), tuple(means), "linear")})

    def least_errors(self, years: float) -> Values:
        """Cramer and Rao's bound for a factor's rate, even if the factor itself were seen."""
        numbers = self.model._numbers()
        return {
            name: math.sqrt(2 * rate / years) for name, rate in numbers.items() if name.startswith("rate_")
        }
