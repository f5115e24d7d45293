"""The kernel K in V = level + K * (kappa (target - V) dt + nu sqrt(V) dW).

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

COMPRESSION_TOLERANCE = 1e-6


class Kernel(Protocol):
    @property
    def is_constant(self) -> bool:
        """Whether K = 1, which is classical Heston."""

    @property
    def order(self) -> float:
        """The integral of K grows like t^order."""

    def integral(self, times: FloatArray) -> FloatArray:
        """The integral of K from 0 to each time."""

    def laplace(self, points: ComplexArray) -> ComplexArray: ...

    def product_weights(self, mesh: FloatArray, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Tables W and scales s with (K * f)(T mesh[j]) = s sum_i W[j, i] f(T mesh[i]), f piecewise linear.

        There is a scale for each horizon T, and either a table for each or one for all.
        """

    def exponentials(self, shortest: float, longest: float) -> "ExponentialKernel":
        """A sum of exponentials equal to K on these times, within COMPRESSION_TOLERANCE relative."""


@dataclass(frozen=True)
class FractionalKernel:
    """K(t) = t^(H - 1/2) / Gamma(H + 1/2)."""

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
        slowest, fastest = 0.004 / longest, 20 / shortest
        n_factors = 1 if self.is_constant else math.ceil(math.log(fastest / slowest) / 0.62) + 1
        return quadrature_kernel(self.hurst, slowest, fastest, n_factors)


@dataclass(frozen=True, eq=False)
class ExponentialKernel:
    """K(t) = sum of weights * exp(-rates t)."""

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
        """For each factor, the w with (exp(-rate .) * f)(times[-1]) = w @ f(times), f piecewise linear."""
        rows = np.zeros((len(self.rates), len(times)))
        _fill_factor_weights(times, self.rates, rows)
        return rows


def quadrature_kernel(hurst: float, slowest: float, fastest: float, n_factors: int) -> ExponentialKernel:
    """The trapezoid rule in log x, which converges exponentially. Its end nodes take up the two tails."""
    if hurst == 0.5:
        return constant_kernel(n_factors)
    order, step = hurst + 0.5, math.log(fastest / slowest) / max(n_factors - 1, 1)
    rates = np.geomspace(slowest, fastest, n_factors)
    weights = laplace_density(order) * step * rates ** (1 - order)

    def tail(power: float) -> float:
        return -1 / math.expm1(-power * step)

    # The slow tail keeps its mass and mean rate; the fast one its integral and mean delay.
    weights[0] *= tail(1 - order)
    rates[0] *= tail(2 - order) / tail(1 - order)
    if n_factors > 1:
        weights[-1] *= tail(order) ** 2 / tail(1 + order)
        rates[-1] *= tail(order) / tail(1 + order)
    return ExponentialKernel(weights, rates, order)


def laplace_density(order: float) -> float:
    """The fractional kernel is this times the integral of exp(-x t) x^-order dx."""
    return math.sin(math.pi * (1 - order)) / math.pi


@cache
def constant_kernel(n_factors: int = 1) -> ExponentialKernel:
    return ExponentialKernel(np.eye(1, n_factors)[0], np.zeros(n_factors))


@compiled
def _fill_fractional_table(mesh: FloatArray, order: float, table: FloatArray) -> None:
    """For the kernel order t^(order - 1), whose integral over [0, 1] is 1."""
    for row in range(1, len(mesh)):
        far_power = mesh[row] ** order
        for column in range(row):
            width, near = mesh[column + 1] - mesh[column], mesh[row] - mesh[column + 1]
            near_power = near**order
            if width < 0.02 * near:  # the differences below would cancel
                term, mass, late = near_power, 0.0, 0.0
                for degree in range(1, 9):
                    term *= (order - degree + 1) / degree * (width / near)
                    mass += term
                    late += term / (degree + 1)
            else:
                mass = far_power - near_power
                late = ((near + width) * far_power - near * near_power) / ((order + 1) * width) - near_power
            table[row, column] += mass - late
            table[row, column + 1] += late
            far_power = near_power


@compiled
def exponential_step(rate: float, width: float) -> tuple[float, float, float]:
    """Over one step: the decay, and the weights of a linear input's first and last value."""
    z = rate * width
    if z < 0.02:
        late = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720 - z * (1 / 5040 - z / 40320)))))
        mass = 1 - z * late
        return 1 - z * mass, width * (mass - late), width * late
    decay = math.exp(-z) if z < 40 else 0.0
    mass = (1 - decay) / z
    return decay, width * (mass - decay) / z, width * (1 - mass) / z


@compiled
def _fill_exponential_tables(
    mesh: FloatArray, horizons: FloatArray, weights: FloatArray, rates: FloatArray, tables: FloatArray
) -> None:
    state = np.empty(len(mesh))
    for place, horizon in enumerate(horizons):
        for factor, weight in enumerate(weights):
            state[0], remembered = 0.0, 0
            for row in range(1, len(mesh)):
                decay, early, late = exponential_step(rates[factor] * horizon, mesh[row] - mesh[row - 1])
                while remembered < row - 1 and state[remembered] * decay < 1e-150:  # subnormals are slow
                    remembered += 1
                past, entries = state[remembered:row], tables[place, row, remembered:row]
                for column in range(len(past)):
                    past[column] *= decay
                    entries[column] += past[column]
                state[row - 1] += weight * early
                state[row] = weight * late
                tables[place, row, row - 1] += weight * early
                tables[place, row, row] += weight * late


@compiled
def _fill_factor_weights(times: FloatArray, rates: FloatArray, rows: FloatArray) -> None:
    for factor, rate in enumerate(rates):
        remaining = 1.0
        for column in range(len(times) - 1, 0, -1):
            decay, early, late = exponential_step(rate, times[column] - times[column - 1])
            rows[factor, column] += remaining * late
            rows[factor, column - 1] += remaining * early
            remaining *= decay
