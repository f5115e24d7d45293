"""The kernel K in V = level + K * (kappa (target - V) dt + nu sqrt(V) dW), where * is convolution in time.

Heston, lifted and rough Heston differ in nothing else. Pricers and schemes ask a kernel for its integrals.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled

COMPRESSION_TOLERANCE = 1e-6  # the relative error of a sum of exponentials that stands in for a kernel

# To reach that tolerance on a range of times, the rates run from _SLOWEST_RATE / longest to _FASTEST_RATE / shortest,
# at most _LOG_RATE_STEP apart in logs.
_SLOWEST_RATE = 0.004
_FASTEST_RATE = 20
_LOG_RATE_STEP = 0.62


class Kernel(Protocol):
    """What pricers and simulation schemes may ask of a kernel K(t)."""

    @property
    def is_constant(self) -> bool:
        """Whether K = 1, which is classical Heston."""

    @property
    def order(self) -> float:
        """The exponent with which the integral of K grows near 0: it is proportional to t^order."""

    def integral(self, times: FloatArray) -> FloatArray:
        """Return the integral of K from 0 to each time."""

    def laplace(self, points: ComplexArray) -> ComplexArray:
        """Return the Laplace transform of K at complex points."""

    def product_weights(self, mesh: FloatArray, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the tables W and scales s that convolve K with a piecewise linear function f.

        `mesh` runs from 0 to 1. For each horizon T, (K * f)(T mesh[j]) = s sum_i W[j, i] f(T mesh[i]). There is a
        scale for each horizon, and either a table for each or one for all.
        """

    def exponentials(self, shortest: float, longest: float) -> "ExponentialKernel":
        """Return a sum of exponentials that equals K on this range of times, to a relative COMPRESSION_TOLERANCE."""


@dataclass(frozen=True)
class FractionalKernel:
    """The kernel of rough models, K(t) = t^(H - 1/2) / Gamma(H + 1/2). `Kernel` describes its methods."""

    hurst: float

    @property
    def is_constant(self) -> bool:
        return self.hurst == 0.5

    @property
    def order(self) -> float:
        return self.hurst + 0.5

    def integral(self, times: FloatArray) -> FloatArray:
        return times**self.order / math.gamma(self.order + 1)

    def laplace(self, points: ComplexArray) -> ComplexArray:
        return points**-self.order

    def product_weights(self, mesh: FloatArray, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
        table = np.zeros((1, len(mesh), len(mesh)))
        _fill_fractional_table(mesh, self.order, table[0])
        return table, self.integral(horizons)

    def exponentials(self, shortest: float, longest: float) -> "ExponentialKernel":
        """Return a sum of exponentials that equals K from the time `shortest` to `longest`, within the tolerance."""
        slowest = _SLOWEST_RATE / longest
        fastest = _FASTEST_RATE / shortest
        n_factors = 1 if self.is_constant else math.ceil(math.log(fastest / slowest) / _LOG_RATE_STEP) + 1
        return quadrature_kernel(self.hurst, slowest, fastest, n_factors)


@dataclass(frozen=True, eq=False)
class ExponentialKernel:
    """The kernel of lifted models, K(t) = sum of weights * exp(-rates t). `Kernel` describes its methods.

    Each term is one factor. If the sum stands in for a fractional kernel, `order` is that kernel's.
    """

    weights: FloatArray
    rates: FloatArray
    order: float = 1.0

    @cached_property
    def is_constant(self) -> bool:
        return not self.rates.any() and self.weights.sum() == 1

    def integral(self, times: FloatArray) -> FloatArray:
        if self.is_constant:
            return 1.0 * times
        return times * (exprel(-np.multiply.outer(times, self.rates)) @ self.weights)

    def laplace(self, points: ComplexArray) -> ComplexArray:
        return (self.weights / np.add.outer(points, self.rates)).sum(axis=-1)

    def product_weights(self, mesh: FloatArray, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
        tables = np.zeros((len(horizons), len(mesh), len(mesh)))
        _fill_exponential_tables(mesh, horizons, self.weights, self.rates, tables)
        return tables, horizons

    def exponentials(self, shortest: float, longest: float) -> "ExponentialKernel":
        return self

    def factor_weights(self, times: FloatArray) -> FloatArray:
        """Return a row w for each factor, with (exp(-rate t) * f)(times[-1]) = w @ f(times) for piecewise linear f."""
        rows = np.zeros((len(self.rates), len(times)))
        _fill_factor_weights(times, self.rates, rows)
        return rows


def quadrature_kernel(hurst: float, slowest: float, fastest: float, n_factors: int) -> ExponentialKernel:
    """Approximate the fractional kernel by `n_factors` exponentials, with rates from about `slowest` to `fastest`.

    That kernel is an integral of exp(-x t) over rates x (see `laplace_density`). This is the trapezoid rule for it in
    log x, which converges exponentially. The two end nodes also stand for all the nodes beyond them.
    """
    if hurst == 0.5:
        return constant_kernel(n_factors)
    order = hurst + 0.5
    log_step = math.log(fastest / slowest) / max(n_factors - 1, 1)
    rates = np.geomspace(slowest, fastest, n_factors)
    weights = laplace_density(order) * log_step * rates ** (1 - order)

    def tail(power: float) -> float:
        """Return the geometric series 1 + r + r^2 + ..., for r = exp(-power log_step)."""
        return -1 / math.expm1(-power * log_step)

    # From node to node the weights grow as rate^(1 - order), so sums over the nodes beyond an end are geometric series.
    # The slowest node takes its tail's total weight, and its weighted mean rate. The fastest takes its tail's integral
    # over time, the sum of weight / rate, and its first moment in time, the sum of weight / rate^2.
    weights[0] *= tail(1 - order)
    rates[0] *= tail(2 - order) / tail(1 - order)
    if n_factors > 1:
        weights[-1] *= tail(order) ** 2 / tail(1 + order)
        rates[-1] *= tail(order) / tail(1 + order)
    return ExponentialKernel(weights, rates, order)


def laplace_density(order: float) -> float:
    """Return the constant c for which the fractional kernel is c times the integral of exp(-x t) x^-order dx."""
    return math.sin(math.pi * (1 - order)) / math.pi


@cache
def constant_kernel(n_factors: int = 1) -> ExponentialKernel:
    """Return K = 1, as `n_factors` factors of which all but the first have no weight."""
    return ExponentialKernel(np.eye(1, n_factors)[0], np.zeros(n_factors))


@compiled
def _fill_fractional_table(mesh: FloatArray, order: float, table: FloatArray) -> None:
    """Fill in the weights that convolve the kernel k(t) = order * t^(order - 1) with a piecewise linear function.

    That kernel's integral over [0, 1] is 1. `mesh` has shape (points,), and runs from 0 to 1. `table`, of shape
    (points, points), starts at zero: entry [j, i] becomes the weight of the function's value at mesh[i] in the
    convolution at mesh[j].
    """
    for row in range(1, len(mesh)):
        far_power = mesh[row] ** order
        for column in range(row):
            # The kernel's lag runs from `near` to `near + width` over this step. `mass` is its integral there, and
            # `late` is the part of that mass which goes to the step's end: the integral of k times a ramp that rises
            # from 0 to 1 over the step. By parts, that is the mean of lag^order over the step, less near^order.
            width = mesh[column + 1] - mesh[column]
            near = mesh[row] - mesh[column + 1]
            near_power = near**order
            if width < 0.02 * near:
                # The exact differences would cancel, so sum the binomial series of (near + width)^order - near^order.
                # Eight terms leave a relative error of about 0.02^8, or 3e-14. A term's mean over the step is its
                # last value over degree + 1.
                term = near_power
                mass = 0.0
                late = 0.0
                for degree in range(1, 9):
                    term *= (order - degree + 1) / degree * (width / near)
                    mass += term
                    late += term / (degree + 1)
            else:
                mass = far_power - near_power
                late = ((near + width) * far_power - near * near_power) / ((order + 1) * width) - near_power
            table[row, column] += mass - late
            table[row, column + 1] += late
            far_power = near_power  # this step's shortest lag is the next one's longest


@compiled
def exponential_step(rate: float, width: float) -> tuple[float, float, float]:
    """Return (decay, early, late), which advance the convolution of exp(-rate t) with a linear input by one step.

    The new convolution is decay * the old one + early * the input's first value + late * its last value.
    """
    # Per unit of width, the kernel's integral over the step is mass = (1 - exp(-z)) / z. The input's last value gets
    # (1 - mass) / z of it, and the first value gets the rest.
    z = rate * width
    if z < 0.02:  # the exact formulas would cancel, so use their Taylor series
        late = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720 - z * (1 / 5040 - z / 40320)))))
        mass = 1 - z * late
        return 1 - z * mass, width * (mass - late), width * late
    decay = math.exp(-z) if z < 40 else 0.0  # exp(-40) is below the rounding error of 1
    mass = (1 - decay) / z
    return decay, width * (mass - decay) / z, width * (1 - mass) / z


@compiled
def _fill_exponential_tables(
    mesh: FloatArray, horizons: FloatArray, weights: FloatArray, rates: FloatArray, tables: FloatArray
) -> None:
    """Fill in the weights that convolve a sum of exponentials with a piecewise linear function.

    `mesh` has shape (points,) and runs from 0 to 1, as a share of each of the `horizons`. `weights` and `rates` have
    shape (factors,). `tables`, of shape (horizons, points, points), starts at zero: entry [h, j, i] becomes the
    weight of the function's value at mesh[i] in the convolution at mesh[j], divided by the horizon.
    """
    state = np.empty(len(mesh))  # one factor's weights in the current row
    for index, horizon in enumerate(horizons):
        for factor, weight in enumerate(weights):
            state[0] = 0.0
            remembered = 0  # the first point whose weight has not yet decayed to nothing
            for row in range(1, len(mesh)):
                decay, early, late = exponential_step(rates[factor] * horizon, mesh[row] - mesh[row - 1])
                while remembered < row - 1 and state[remembered] * decay < 1e-150:  # subnormals are slow
                    remembered += 1
                # Decay the earlier points' weights, and then add those of the newest step's two ends.
                past = state[remembered:row]
                entries = tables[index, row, remembered:row]
                for column in range(len(past)):
                    past[column] *= decay
                    entries[column] += past[column]
                state[row - 1] += weight * early
                state[row] = weight * late
                tables[index, row, row - 1] += weight * early
                tables[index, row, row] += weight * late


@compiled
def _fill_factor_weights(times: FloatArray, rates: FloatArray, rows: FloatArray) -> None:
    """Fill in each factor's weights for its convolution with a piecewise linear function, at the last time.

    `times` has shape (points,), and `rates` (factors,). `rows`, of shape (factors, points), starts at zero: entry
    [k, i] becomes the weight of the function's value at times[i] in its convolution with exp(-rates[k] t).
    """
    for factor, rate in enumerate(rates):
        remaining = 1.0  # the decay from this step's end to the last time
        for column in range(len(times) - 1, 0, -1):
            decay, early, late = exponential_step(rate, times[column] - times[column - 1])
            rows[factor, column] += remaining * late
            rows[factor, column - 1] += remaining * early
            remaining *= decay
