"""The quadratic model's kernel, and its square, which has the same form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from roughstats._arguments.types import FloatArray
from roughstats.models.kernels import ExponentialKernel, quadrature_kernel

_EXACT_LAGS = 256  # beyond them a second difference cancels, and the kernel's own value will do


@dataclass(frozen=True)
class GammaKernel:
    """k(t) = scale t^(order - 1) exp(-rate t) / Gamma(order), for `order` in (0, 1]."""

    scale: float
    order: float
    rate: float

    @property
    def mass(self) -> float:
        return float(self.scale / self.rate**self.order)

    def squared(self) -> "GammaKernel":
        order = 2 * self.order - 1
        return GammaKernel(
            (self.scale / math.gamma(self.order)) ** 2 * math.gamma(order), order, 2 * self.rate
        )

    def __call__(self, times: FloatArray) -> FloatArray:
        return (
            self.scale / math.gamma(self.order) * np.exp((self.order - 1) * np.log(times) - self.rate * times)
        )

    def integral(self, times: FloatArray) -> FloatArray:
        return self.mass * gammainc(self.order, self.rate * times)

    def resolvent_integral(self, times: FloatArray) -> FloatArray:
        """The integral of k + k * k + ... from 0 to each time, for a mass under 1."""
        spans = self.rate * times
        total, power = np.zeros_like(spans), 1
        while True:
            term = self.mass**power * gammainc(self.order * power, spans)
            total, power = total + term, power + 1
            if term.max() <= 1e-12 * total.max():
                return total

    def between_steps(self, width: float, lags: int) -> FloatArray:
        """The mean of k(t - s) for t in one step and s in the step 0, 1, ... before it; k is 0 before time 0."""
        ends = width * np.arange(min(lags, _EXACT_LAGS) + 1, dtype=np.float64)
        twice = ends * self.integral(ends) - self.mass * self.order / self.rate * gammainc(
            self.order + 1, self.rate * ends
        )
        near = np.maximum(np.diff(np.diff(twice), prepend=0), 0) / width**2
        return np.append(near, self(width * np.arange(len(near), lags, dtype=np.float64)))

    def exponentials(self, slowest: float, fastest: float, spacing: float) -> ExponentialKernel:
        """Good between the times 1 / fastest and 1 / slowest, to about 5 exp(-pi^2 / spacing) relative."""
        count = 4 * math.ceil((math.log(fastest / slowest) / spacing + 1) / 4)  # loops take four at a time
        plain = quadrature_kernel(self.order - 0.5, slowest, fastest, count)
        return ExponentialKernel(self.scale * plain.weights, plain.rates + self.rate, self.order)
