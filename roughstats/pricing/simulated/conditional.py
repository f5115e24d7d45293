"""Black's formula on each path, given the noise that drives the variance (McCrickerd and Pakkanen, 2018)."""

import math

import numpy as np
from scipy.special import erfcx

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.vector import both_exponentials, polynomial
from roughstats._runtime.compiled import compiled, compiled_in_place

_KNEE = 4.0


def _mills_coefficients() -> FloatArray:
    """Phi(-z) exp(z^2 / 2) / t as a polynomial in t = 1 / (1 + z / 4), highest power first; right to 1e-10."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda t: erfcx(_KNEE * (1 / t - 1) / 2**0.5) / (2 * t), 11, [0.25, 1]
    )
    return np.array(series.convert(kind=np.polynomial.Polynomial, domain=[-1, 1]).coef[::-1])


_MILLS = _mills_coefficients()


@compiled
def signed_tail(d: float) -> float:
    """(1 - Phi(|d|)) exp(d^2 / 2), with the sign of d."""
    t = 1 / (1 + min(abs(d), 12.0) / _KNEE)
    return math.copysign(polynomial(_MILLS, t) * t, d)


@compiled
def fill_records(
    sums: FloatArray, expiries: IntArray, mean_totals: FloatArray, heavy_tailed: BoolArray, log_strikes: FloatArray,
    starts: IntArray, records: FloatArray,
) -> None:  # fmt: skip
    """One expiry's after another: the mean products of (1, controls, payoffs) with (1, controls).

    `sums` and `mean_totals` have a row for each grid. The controls are the weight, and two for each grid.
    """
    grids, size, pairs = len(sums), records.shape[1], sums.shape[-1]
    filled = 0
    for place, expiry in enumerate(expiries):
        strikes = log_strikes[starts[expiry] : starts[expiry + 1]]
        rows = np.empty((size + grids * len(strikes), pairs))
        for grid in range(grids):
            first = size + grid * len(strikes)
            controls, payoffs = rows[2 + 2 * grid : 4 + 2 * grid], rows[first : first + len(strikes)]
            _fill_payoffs(sums[grid, place], mean_totals[grid, expiry], strikes, controls, payoffs)
            if heavy_tailed[expiry]:
                controls[1] = 0
        weights = sums[grids - 1, place, 3]
        for pair in range(pairs):
            rows[0, pair] = 1
            rows[1, pair] = (weights[0, pair] + weights[1, pair]) / 2 - 1
        _fill_mean_products(rows, records[filled : filled + len(rows)])
        filled += len(rows)


@compiled_in_place
def _fill_payoffs(
    sums: FloatArray, mean_total: float, log_strikes: FloatArray, controls: FloatArray, payoffs: FloatArray
) -> None:
    """The out-of-the-money option's value, by strike and pair, and two controls of mean zero."""
    logs, variances, totals, weights = sums[0], sums[1], sums[2], sums[3]
    pairs = logs.shape[1]
    forwards, deviations, inverses = np.empty(pairs), np.empty(pairs), np.empty(pairs)
    payoffs[:], controls[:] = 0, -1
    for side in range(2):
        own, shares = logs[side], weights[side] / 2
        for pair in range(pairs):
            forwards[pair] = both_exponentials(max(own[pair], -100.0))[0]
            deviations[pair] = math.sqrt(max(variances[side, pair], 1e-24))
            inverses[pair] = 1 / deviations[pair]
        for pair in range(pairs):
            controls[0, pair] += shares[pair] * forwards[pair]
            controls[1, pair] += shares[pair] * totals[side, pair] / mean_total
        for place, log_strike in enumerate(log_strikes):
            sign, strike, row = 1.0 if log_strike >= 0 else -1.0, math.exp(log_strike), payoffs[place]
            for pair in range(pairs):
                low = (own[pair] - log_strike) * inverses[pair] - deviations[pair] / 2
                high = low + deviations[pair]
                # F phi(high) = K phi(low), so one exponential serves both terms.
                density = strike * both_exponentials(min(low * low / 2, 100.0))[1]
                sure = (forwards[pair] if sign * high > 0 else 0.0) - (strike if sign * low > 0 else 0.0)
                row[pair] += shares[pair] * (sign * sure + density * (signed_tail(low) - signed_tail(high)))


@compiled
def mean_products(rows: FloatArray, columns: int) -> FloatArray:
    """Of each row with each of the first rows. BLAS would round by its number of threads."""
    means = np.empty((len(rows), columns))
    _fill_mean_products(rows, means)
    return means


@compiled_in_place
def _fill_mean_products(rows: FloatArray, means: FloatArray) -> None:
    for row in range(len(rows)):
        for column in range(means.shape[1]):
            total = 0.0
            for pair in range(rows.shape[1]):
                total += rows[row, pair] * rows[column, pair]
            means[row, column] = total / rows.shape[1]
