"""The kernels k of the Bergomi family, whose models differ in nothing else.

The Gaussian part of the log variance is X = k * dW, the convolution of k with Brownian increments. Rough Bergomi has a
power law, which may be shifted, and lifted Bergomi has a sum of exponentials. Times are in years.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares, nnls
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats.models.kernels import FractionalKernel

# The spacing of the log rates in a sum of exponentials that matches a power law to 1e-6.
_LOG_SPACING = 0.62
# Where rate * time is below this, an exponential's double integral would cancel, and comes from its Taylor series.
_SERIES_LIMIT = 1e-3
# In `fitted_lift`: the weight of the errors in Var X, relative to those in the kernel's integral.
_VARIANCE_WEIGHT = 0.5
# In `fitted_lift`: how far the log of each weight and rate may move from its start.
_LOG_RANGE = 12


class LogVarianceKernel(Protocol):
    """What the schemes and pricers of the Bergomi family ask of a kernel."""

    @property
    def is_self_similar(self) -> bool:
        """Whether k is a plain power of time, so that one path of X, rescaled, serves every maturity."""

    def __call__(self, times: FloatArray) -> FloatArray:
        """Return k at each time."""

    def integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of k from 0 to each time."""

    def double_integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of `integral` from 0 to each time."""

    def variance(self, times: FloatArray) -> FloatArray:
        """Return Var X at each time, which is the integral of k^2."""

    def variance_integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of Var X from 0 to each time."""

    def exponentials(self, shortest: float, longest: float) -> "FactorKernel":
        """Return a sum of exponentials that matches k between these two times."""


@dataclass(frozen=True)
class PowerKernel:
    """The power law k(t) = size (t + shift)^(hurst - 1/2). Its methods are those of `LogVarianceKernel`."""

    size: float
    hurst: float
    shift: float

    @classmethod
    def with_std(cls, std: float, hurst: float, shift: float) -> "PowerKernel":
        """Return the kernel under which X has the standard deviation `std` after a year."""
        unit_variance = cls(size=1.0, hurst=hurst, shift=shift).variance(np.array(1.0))
        return cls(std / math.sqrt(unit_variance), hurst, shift)

    @property
    def is_self_similar(self) -> bool:
        return not self.shift

    def __call__(self, times: FloatArray) -> FloatArray:
        return self.size * (times + self.shift) ** (self.hurst - 0.5)

    def integral(self, times: FloatArray) -> FloatArray:
        return self.size * self._power_integral(self.hurst + 0.5, times)

    def double_integral(self, times: FloatArray) -> FloatArray:
        return self.size * self._power_double_integral(self.hurst + 0.5, times)

    def variance(self, times: FloatArray) -> FloatArray:
        return self.size**2 * self._power_integral(2 * self.hurst, times)

    def variance_integral(self, times: FloatArray) -> FloatArray:
        return self.size**2 * self._power_double_integral(2 * self.hurst, times)

    def exponentials(self, shortest: float, longest: float) -> "FactorKernel":
        """Return a sum of exponentials that matches this kernel between the times `shortest` and `longest`."""
        if not self.shift or self.hurst == 0.5:
            # The shift then plays no part. `FractionalKernel` is t^(H - 1/2) / Gamma(H + 1/2), so undo that divisor.
            fractional = FractionalKernel(self.hurst).exponentials(shortest, longest)
            return FactorKernel(
                self.size * math.gamma(self.hurst + 0.5) * fractional.weights, fractional.rates
            )

        # (t + shift)^-power is the integral of x^(power - 1) exp(-x (t + shift)) / Gamma(power) over all rates x.
        # Apply the trapezoid rule in log x, from a rate that decays by only 0.4% by the longest time, to one that has
        # decayed to exp(-30) by the shortest.
        power = 0.5 - self.hurst
        slowest = 0.004 / (longest + self.shift)
        fastest = 30 / (shortest + self.shift)
        rates = slowest * np.exp(np.arange(0, math.log(fastest / slowest) + _LOG_SPACING, _LOG_SPACING))
        weights = _LOG_SPACING * rates**power / math.gamma(power)

        # The first node takes up the mass and the mean rate of all slower ones, which are sums of geometric series.
        mass = -1 / math.expm1(-power * _LOG_SPACING)
        moment = -1 / math.expm1(-(power + 1) * _LOG_SPACING)
        weights[0] *= mass
        rates[0] *= moment / mass
        return FactorKernel(self.size * weights * np.exp(-rates * self.shift), rates)

    def _power_integral(self, power: float, times: FloatArray) -> FloatArray:
        """Return the integral of (t + shift)^(power - 1) from 0 to each time. With a shift, the power may be 0."""
        if not self.shift:
            return times**power / power
        # This is ((t + shift)^power - shift^power) / power, in a form that has a limit as the power tends to 0.
        logs = np.log1p(times / self.shift)
        return self.shift**power * logs * exprel(power * logs)

    def _power_double_integral(self, power: float, times: FloatArray) -> FloatArray:
        """Return the integral of `_power_integral` from 0 to each time."""
        if not self.shift:
            return times ** (power + 1) / (power * (power + 1))
        return (times + self.shift) * self._power_integral(power, times) - self._power_integral(
            power + 1, times
        )


@dataclass(frozen=True, eq=False)
class FactorKernel:
    """The kernel k(t) = sum(weights * exp(-rates t)). Its methods are those of `LogVarianceKernel`.

    `weights` and `rates` have an entry for each exponential, which is a factor of the model.
    """

    weights: FloatArray
    rates: FloatArray
    is_self_similar = False

    def __call__(self, times: FloatArray) -> FloatArray:
        return np.exp(-np.multiply.outer(times, self.rates)) @ self.weights

    def integral(self, times: FloatArray) -> FloatArray:
        return times * (exprel(-np.multiply.outer(times, self.rates)) @ self.weights)

    def double_integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of `integral` from 0 to each time."""
        # With x = rate t, each exponential gives t^2 (x - 1 + exp(-x)) / x^2.
        x = np.multiply.outer(times, self.rates)
        series = 1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))
        safe_x = np.maximum(x, _SERIES_LIMIT)
        closed_form = (safe_x + np.expm1(-safe_x)) / safe_x**2
        return times**2 * (np.where(x < _SERIES_LIMIT, series, closed_form) @ self.weights)

    def variance(self, times: FloatArray) -> FloatArray:
        return self._squared().integral(times)

    def variance_integral(self, times: FloatArray) -> FloatArray:
        return self._squared().double_integral(times)

    def exponentials(self, shortest: float, longest: float) -> "FactorKernel":
        return self

    def _squared(self) -> "FactorKernel":
        """Return k^2, which is again a sum of exponentials, with a term for each unordered pair of factors."""
        first, second = np.triu_indices(len(self.rates))
        copies = np.where(first == second, 1, 2)
        return FactorKernel(
            copies * self.weights[first] * self.weights[second], self.rates[first] + self.rates[second]
        )


def fitted_lift(kernel: PowerKernel, n_factors: int, horizon: float) -> FactorKernel:
    """Return the sum of `n_factors` exponentials that best fits a power law, from horizon / 2000 up to `horizon` years.

    The kernel's integral sets the skew, and the integral of its square sets the smile's curvature. So the fit is by
    least squares on the relative errors of both. The fastest factor comes first.
    """
    if kernel.hurst == 0.5 or not kernel.size:  # a constant, which needs only the last factor, at a rate of 0
        return FactorKernel(kernel.size * np.eye(1, n_factors, n_factors - 1)[0], np.zeros(n_factors))
    times = np.geomspace(horizon / 2000, horizon, 60)
    integrals = kernel.integral(times)
    variances = kernel.variance(times)

    def residuals(logs: FloatArray) -> FloatArray:
        """Return the weighted relative errors, given the logs of the weights followed by those of the rates."""
        lift = FactorKernel(*np.exp(logs).reshape(2, n_factors))
        integral_errors = lift.integral(times) / integrals - 1
        variance_errors = lift.variance(times) / variances - 1
        return np.append(integral_errors, _VARIANCE_WEIGHT * variance_errors)

    # Start from geometric rates, whose range widens tenfold with each factor up to five. The weights start as the
    # non-negative ones that best fit the integral alone. exprel(-x) is (1 - exp(-x)) / x.
    start_rates = np.geomspace(min(10**n_factors, 1e5) / horizon, 0.3 / horizon, n_factors)
    relative_integrals = exprel(-np.outer(times, start_rates)) * (times / integrals)[:, np.newaxis]
    start_weights = nnls(relative_integrals, np.ones(len(times)))[0]
    # A weight of 0 has no log, so each starts at a thousandth of the kernel's size or more.
    start = np.log(np.append(np.maximum(start_weights, 1e-3 * kernel.size), start_rates))

    fit = least_squares(residuals, start, bounds=(start - _LOG_RANGE, start + _LOG_RANGE), max_nfev=150)
    weights, rates = np.exp(fit.x).reshape(2, -1)
    by_speed = np.argsort(-rates)
    return FactorKernel(weights[by_speed], rates[by_speed])
