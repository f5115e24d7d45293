"""Sums of exponentials, sum(weights * exp(-rates t)), that approximate the kernel t^(H - 1/2) / Gamma(H + 1/2).

That fractional kernel is a mixture of exponentials: the integral of exp(-x t) over all rates x, with a density that is
proportional to x^-order, where order = H + 1/2. A finite sum makes the model Markovian, with a factor for each term.

That density is `laplace_density(order)` x^-order. `quadrature_kernel` gives the sum that the trapezoid rule in log x
makes of the integral, between a slowest and a fastest rate. Rates are per year.
"""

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

# With more factors than this, the plain quadrature rule is already good to 1e-5, and no fit is made.
_MOST_FITTED = 24
# The largest n_factors * log(ratio). The rates span exp(+-half of it), which must not overflow.
_LARGEST_LOG_SPAN = 1200
# How far a fit may move the log of each weight and rate from its start.
_LOG_RANGE = 12


def geometric_kernel(hurst: float, n_factors: int, ratio: float) -> ExponentialKernel:
    """Return the kernel of Abi Jaber's "Lifting the Heston model", whose rates form a geometric sequence.

    The rates from ratio^(-n/2) to ratio^(n/2) are cut into n cells, each `ratio` times as wide as the one before. A
    factor's weight is the mixing density's mass in its cell, and its rate is the mean rate there.
    """
    if hurst == 0.5:  # K = 1, so only the first factor has any weight
        return constant_kernel(n_factors)
    order = hurst + 0.5
    log_ratio = math.log(ratio)
    if n_factors * log_ratio > _LARGEST_LOG_SPAN:
        largest_ratio = math.exp(_LARGEST_LOG_SPAN / n_factors)
        raise InputError(
            f"ratio^n_factors is too large to compute. With {n_factors} factors, keep ratio in (1, "
            f"{largest_ratio:.3g}]."
        )
    cell_starts = ratio ** (np.arange(n_factors) - n_factors / 2)
    # The integrals of x^-order and of x^(1 - order) over the cell from 1 to `ratio`. Other cells are scaled copies.
    mass = math.expm1((1 - order) * log_ratio) / (1 - order)
    moment = math.expm1((2 - order) * log_ratio) / (2 - order)
    weights = laplace_density(order) * mass * cell_starts ** (1 - order)
    rates = moment / mass * cell_starts
    return ExponentialKernel(weights, rates, order)


def optimal_ratio(hurst: float, n_factors: int, horizon: float) -> float:
    """Return the ratio whose geometric kernel is nearest to the fractional one, in mean square up to `horizon`."""
    order = hurst + 0.5

    def squared_distance(log_ratio: float) -> float:
        """Return the squared L2 distance, less the fractional kernel's squared norm, which is a constant."""
        kernel = geometric_kernel(hurst, n_factors, math.exp(log_ratio))
        weights = kernel.weights
        rates = kernel.rates
        squared_norm = weights @ (horizon * exprel(-horizon * np.add.outer(rates, rates))) @ weights
        # These are the integrals of each exponential times the fractional kernel, up to the horizon.
        products_with_fractional = gammainc(order, rates * horizon) / rates**order
        return float(squared_norm - 2 * weights @ products_with_fractional)

    # Bracket the minimum on a coarse grid of log ratios, and then refine it. The grid shrinks as factors are added, so
    # that n_factors * log(ratio) is at most 400, and the rates do not overflow.
    grid = np.geomspace(0.5, 400, 25) / max(n_factors, 10)
    best = int(np.argmin([squared_distance(point) for point in grid]))
    lower = grid[max(best - 1, 0)]
    upper = grid[min(best + 1, len(grid) - 1)]
    return math.exp(minimize_scalar(squared_distance, bounds=(lower, upper), options={"xatol": 1e-8}).x)


def fitted_kernel(hurst: float, n_factors: int, shortest: float, longest: float) -> ExponentialKernel:
    """Return the sum of exponentials that best fits the fractional kernel from `shortest` to `longest` years.

    The fit is by least squares on the relative error of the kernel's integral. It moves the logs of the weights and
    rates, which keeps them positive. The slowest factor comes first. At H = 1/2, or with more than _MOST_FITTED
    factors, the quadrature rule is returned without a fit.
    """
    if n_factors > _MOST_FITTED or hurst == 0.5:
        margin = min(n_factors / 7, 12.0)  # how far the log rates reach beyond those of the two times
        return quadrature_kernel(
            hurst,
            slowest=math.exp(-margin) / longest,
            fastest=math.exp(margin / 2) / shortest,
            n_factors=n_factors,
        )
    start = quadrature_kernel(hurst, slowest=0.5 / longest, fastest=1 / shortest, n_factors=n_factors)
    times = np.geomspace(shortest, longest, 120)
    inverse_means = (times / FractionalKernel(hurst).integral(times))[:, np.newaxis]

    def terms(logs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each exponential's mean up to each time, and its value there, over the fractional kernel's mean."""
        weights = np.exp(logs[:n_factors])
        exponents = np.outer(times, np.exp(logs[n_factors:]))
        return inverse_means * weights * exprel(-exponents), inverse_means * weights * np.exp(-exponents)

    def relative_errors(logs: FloatArray) -> FloatArray:
        means, _ = terms(logs)
        return means.sum(axis=1) - 1

    def jacobian(logs: FloatArray) -> FloatArray:
        means, values = terms(logs)
        # The columns are the derivatives in the log weights, and then in the log rates.
        return np.hstack([means, values - means])

    start_logs = np.log(np.concatenate([start.weights, start.rates]))
    bounds = (start_logs - _LOG_RANGE, start_logs + _LOG_RANGE)
    fit = least_squares(relative_errors, start_logs, jacobian, bounds, gtol=1e-14, max_nfev=200)
    weights, rates = np.exp(fit.x).reshape(2, n_factors)
    by_speed = np.argsort(rates)
    return ExponentialKernel(weights[by_speed], rates[by_speed], start.order)
