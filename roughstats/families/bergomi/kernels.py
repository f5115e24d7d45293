"""The kernel k of a log variance X = k * dW. The three Bergomi models differ in nothing else."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats.models.kernels import FractionalKernel

_LOG_SPACING = 0.62  # between the rates of a quadrature that is right to 1e-6
_SMALL = 1e-3
_VARIANCE_WEIGHT = 0.5


class Kernel(Protocol):
    @property
    def is_self_similar(self) -> bool:
        """Whether it is a plain power of time, so that one path of X serves every maturity."""

    def __call__(self, times: FloatArray) -> FloatArray: ...

    def integral(self, times: FloatArray) -> FloatArray: ...

    def double_integral(self, times: FloatArray) -> FloatArray: ...

    def variance(self, times: FloatArray) -> FloatArray:
        """Var X, the integral of k^2."""

    def variance_integral(self, times: FloatArray) -> FloatArray: ...

    def exponentials(self, shortest: float, longest: float) -> "Exponentials":
        """A sum of exponentials that equals it on these times."""


@dataclass(frozen=True)
class Power:
    """k(t) = size (t + shift)^(hurst - 1/2)."""

    size: float
    hurst: float
    shift: float

    @classmethod
    def of_deviation(cls, deviation: float, hurst: float, shift: float) -> "Power":
        """With this deviation of X after a year."""
        return cls(deviation / math.sqrt(cls(1.0, hurst, shift).variance(np.array(1.0))), hurst, shift)

    @property
    def is_self_similar(self) -> bool:
        return not self.shift

    def __call__(self, times: FloatArray) -> FloatArray:
        return self.size * (times + self.shift) ** (self.hurst - 0.5)

    def integral(self, times: FloatArray) -> FloatArray:
        return self.size * self._once(self.hurst + 0.5, times)

    def double_integral(self, times: FloatArray) -> FloatArray:
        return self.size * self._twice(self.hurst + 0.5, times)

    def variance(self, times: FloatArray) -> FloatArray:
        return self.size**2 * self._once(2 * self.hurst, times)

    def variance_integral(self, times: FloatArray) -> FloatArray:
        return self.size**2 * self._twice(2 * self.hurst, times)

    def exponentials(self, shortest: float, longest: float) -> "Exponentials":
        if not self.shift or self.hurst == 0.5:
            found = FractionalKernel(self.hurst).exponentials(shortest, longest)
            return Exponentials(self.size * math.gamma(self.hurst + 0.5) * found.weights, found.rates)
        # The trapezoid rule in log x, for the integral of x^(power - 1) exp(-x (t + shift)) / Gamma(power).
        power = 0.5 - self.hurst
        slowest, fastest = 0.004 / (longest + self.shift), 30 / (shortest + self.shift)
        rates = slowest * np.exp(np.arange(0, math.log(fastest / slowest) + _LOG_SPACING, _LOG_SPACING))
        weights = _LOG_SPACING * rates**power / math.gamma(power)
        # The first node takes up the mass and the mean rate of all slower ones.
        mass, moment = (-1 / math.expm1(-each * _LOG_SPACING) for each in (power, power + 1))
        weights[0] *= mass
        rates[0] *= moment / mass
        return Exponentials(self.size * weights * np.exp(-rates * self.shift), rates)

    def _once(self, power: float, times: FloatArray) -> FloatArray:
        """The integral of (t + shift)^(power - 1), in a form that also holds at a power of 0."""
        if not self.shift:
            return times**power / power
        logs = np.log1p(times / self.shift)
        return self.shift**power * logs * exprel(power * logs)

    def _twice(self, power: float, times: FloatArray) -> FloatArray:
        if not self.shift:
            return times ** (power + 1) / (power * (power + 1))
        return (times + self.shift) * self._once(power, times) - self._once(power + 1, times)


@dataclass(frozen=True, eq=False)
class Exponentials:
    """k(t) = the sum of weights exp(-rates t)."""

    weights: FloatArray
    rates: FloatArray
    is_self_similar = False

    def __call__(self, times: FloatArray) -> FloatArray:
        return np.exp(-np.multiply.outer(times, self.rates)) @ self.weights

    def integral(self, times: FloatArray) -> FloatArray:
        return times * (exprel(-np.multiply.outer(times, self.rates)) @ self.weights)

    def double_integral(self, times: FloatArray) -> FloatArray:
        spans = np.multiply.outer(times, self.rates)
        series = 1 / 2 - spans * (1 / 6 - spans * (1 / 24 - spans / 120))
        safe = np.maximum(spans, _SMALL)
        return times**2 * (
            np.where(spans < _SMALL, series, (safe + np.expm1(-safe)) / safe**2) @ self.weights
        )

    def variance(self, times: FloatArray) -> FloatArray:
        return self._squared().integral(times)

    def variance_integral(self, times: FloatArray) -> FloatArray:
        return self._squared().double_integral(times)

    def exponentials(self, shortest: float, longest: float) -> "Exponentials":
        return self

    def _squared(self) -> "Exponentials":
        first, second = np.triu_indices(len(self.rates))
        copies = np.where(first == second, 1, 2)
        return Exponentials(
            copies * self.weights[first] * self.weights[second], self.rates[first] + self.rates[second]
        )


def fitted_lift(kernel: Power, n_factors: int, horizon: float) -> Exponentials:
    """The fastest factor first. The kernel's integral makes the skew, and its square's the smile, so both are
    fitted."""
    if kernel.hurst == 0.5 or not kernel.size:
        return Exponentials(kernel.size * np.eye(1, n_factors, n_factors - 1)[0], np.zeros(n_factors))
    times = np.geomspace(horizon / 2000, horizon, 60)
    integrals, variances = kernel.integral(times), kernel.variance(times)

    def misses(logs: FloatArray) -> FloatArray:
        lift = Exponentials(*np.exp(logs).reshape(2, n_factors))
        return np.append(
            lift.integral(times) / integrals - 1, _VARIANCE_WEIGHT * (lift.variance(times) / variances - 1)
        )

    rates = np.geomspace(min(10**n_factors, 1e5) / horizon, 0.3 / horizon, n_factors)
    shapes = exprel(-np.outer(times, rates)) * (times / integrals)[:, np.newaxis]
    weights = nnls(shapes, np.ones(len(times)))[0]
    start = np.log(np.append(np.maximum(weights, 1e-3 * kernel.size), rates))
    weights, rates = np.exp(
        least_squares(misses, start, bounds=(start - 12, start + 12), max_nfev=150).x
    ).reshape(2, -1)
    by_speed = np.argsort(-rates)
    return Exponentials(weights[by_speed], rates[by_speed])
