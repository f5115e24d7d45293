"""The kernel of quadratic rough Heston: a power law with an exponential decay. Its square has the same form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from roughstats._arguments.types import FloatArray
from roughstats.models.kernels import ExponentialKernel, quadrature_kernel

# Beyond this lag, the second difference in `between_steps` cancels, and the kernel's own value is close enough.
_EXACT_LAGS = 256


@dataclass(frozen=True)
class GammaKernel:
    """The kernel k(t) = scale t^(order - 1) exp(-rate t) / Gamma(order), for an `order` in (0, 1] and t in years."""

    scale: float
    order: float
    rate: float

    @property
    def mass(self) -> float:
        """The integral of k over all times."""
        return float(self.scale / self.rate**self.order)

    def squared(self) -> "GammaKernel":
        """Return k^2. The order must be above 1/2."""
        order = 2 * self.order - 1
        scale = (self.scale / math.gamma(self.order)) ** 2 * math.gamma(order)
        return GammaKernel(scale=scale, order=order, rate=2 * self.rate)

    def __call__(self, times: FloatArray) -> FloatArray:
        """Return k at these positive times."""
        exponents = (self.order - 1) * np.log(times) - self.rate * times
        return self.scale / math.gamma(self.order) * np.exp(exponents)

    def integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of k from 0 to each time."""
        return self.mass * gammainc(self.order, self.rate * times)

    def resolvent_integral(self, times: FloatArray) -> FloatArray:
        """Return the integral from 0 to each time of the resolvent k + k * k + ..., where ``*`` is a convolution.

        The n-fold convolution is a gamma kernel of n times the order. The mass must be under 1, for the series to
        converge. It is summed until a term is negligible.
        """
        scaled_times = self.rate * times
        total = np.zeros_like(scaled_times)
        n = 1
        while True:
            term = self.mass**n * gammainc(self.order * n, scaled_times)
            total = total + term
            if term.max() <= 1e-12 * total.max():
                return total
            n += 1

    def between_steps(self, width: float, lags: int) -> FloatArray:
        """Return the kernel's mean between two steps of this `width`, at each lag from 0 to `lags` - 1.

        That is the mean of k(t - s), for t in one step and s in the step so many before it. k is 0 at negative times.
        """
        # At short lags, it is a second difference of the kernel's double integral, which rounding can make negative.
        # By parts, the double integral to t is t times the integral of k, less the integral of s k(s).
        edges = width * np.arange(min(lags, _EXACT_LAGS) + 1, dtype=np.float64)
        first_moments = self.mass * self.order / self.rate * gammainc(self.order + 1, self.rate * edges)
        double_integrals = edges * self.integral(edges) - first_moments
        near = np.maximum(np.diff(np.diff(double_integrals), prepend=0), 0) / width**2
        far = self(width * np.arange(len(near), lags, dtype=np.float64))
        return np.append(near, far)

    def exponentials(self, slowest: float, fastest: float, spacing: float) -> ExponentialKernel:
        """Return a sum of exponentials that approximates k between the times 1 / `fastest` and 1 / `slowest`.

        The power law's log rates lie at most `spacing` apart, for a relative error of about 5 exp(-pi^2 / spacing).
        """
        # The count is a multiple of 4, since the compiled loops take four factors at a time.
        count = 4 * math.ceil((math.log(fastest / slowest) / spacing + 1) / 4)
        # This approximates t^(H - 1/2) / Gamma(H + 1/2), for H = order - 1/2. The decay then adds to every rate.
        power_law = quadrature_kernel(self.order - 0.5, slowest=slowest, fastest=fastest, n_factors=count)
        return ExponentialKernel(self.scale * power_law.weights, power_law.rates + self.rate, self.order)
