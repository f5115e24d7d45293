"""Sums of exponentials that stand in for the fractional kernel."""

import math

import numpy as np
from scipy.optimize import least_squares, minimize_scalar
from scipy.special import exprel, gammainc

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.kernels import (
    ExponentialKernel,
    FractionalKernel,
    constant_kernel,
    laplace_density,
    quadrature_kernel,
)

_MOST_FITTED = 24


def geometric_kernel(hurst: float, n_factors: int, ratio: float) -> ExponentialKernel:
    """Abi Jaber's: the mass and mean rate of each cell between ratio^(-n/2), ..., ratio^(n/2)."""
    if hurst == 0.5:
        return constant_kernel(n_factors)
    order, log_ratio = hurst + 0.5, math.log(ratio)
    if n_factors * log_ratio > 1200:
        raise InputError(
            f"ratio^n_factors overflows. With {n_factors} factors, keep ratio in (1, {math.exp(1200 / n_factors):.3g}]."
        )
    starts = ratio ** (np.arange(n_factors) - n_factors / 2)
    mass, moment = (math.expm1(power * log_ratio) / power for power in (1 - order, 2 - order))
    return ExponentialKernel(
        laplace_density(order) * mass * starts ** (1 - order), moment / mass * starts, order
    )


def optimal_ratio(hurst: float, n_factors: int, horizon: float) -> float:
    """The ratio whose geometric kernel is nearest to the fractional one in L2(0, horizon)."""
    order = hurst + 0.5

    def squared_distance(log_ratio: float) -> float:  # but for the fractional kernel's own norm
        kernel = geometric_kernel(hurst, n_factors, math.exp(log_ratio))
        weights, rates = kernel.weights, kernel.rates
        own = weights @ (horizon * exprel(-horizon * np.add.outer(rates, rates))) @ weights
        return float(own - 2 * weights @ (gammainc(order, rates * horizon) / rates**order))

    grid = np.geomspace(0.5, 400, 25) / max(n_factors, 10)
    best = int(np.argmin([squared_distance(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return math.exp(minimize_scalar(squared_distance, bounds=bounds, options={"xatol": 1e-8}).x)


def fitted_kernel(hurst: float, n_factors: int, shortest: float, longest: float) -> ExponentialKernel:
    """Least squares on the relative error of the integrated kernel, with positive weights."""
    if n_factors > _MOST_FITTED or hurst == 0.5:  # the plain rule is then already good to 1e-5
        margin = min(n_factors / 7, 12.0)
        return quadrature_kernel(
            hurst, math.exp(-margin) / longest, math.exp(margin / 2) / shortest, n_factors
        )
    start = quadrature_kernel(hurst, 0.5 / longest, 1 / shortest, n_factors)
    times = np.geomspace(shortest, longest, 120)
    unit = (times / FractionalKernel(hurst).integral(times))[:, np.newaxis]

    def terms(logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        weights, spans = np.exp(logs[:n_factors]), np.outer(times, np.exp(logs[n_factors:]))
        return unit * weights * exprel(-spans), unit * weights * np.exp(-spans)

    def jacobian(logs: FloatArray) -> FloatArray:
        averages, ends = terms(logs)
        return np.hstack([averages, ends - averages])

    first = np.log(np.concatenate([start.weights, start.rates]))
    fit = least_squares(
        lambda logs: terms(logs)[0].sum(axis=1) - 1,
        first,
        jacobian,
        (first - 12, first + 12),
        gtol=1e-14,
        max_nfev=200,
    )
    weights, rates = np.exp(fit.x).reshape(2, n_factors)
    by_speed = np.argsort(rates)
    return ExponentialKernel(weights[by_speed], rates[by_speed], start.order)
