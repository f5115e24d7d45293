"""Black's formula on each path, given the noise that drives the variance (McCrickerd and Pakkanen, 2018).

Given that noise, the log spot is normal. So each path is summarised by four *sums*: the log of its conditional forward,
the variance that is left to Black's formula, its integrated variance, and its weight. Paths come in antithetic pairs,
whose two *sides* are averaged. The *controls* are quantities of mean zero, on which the payoffs are later regressed.
Today's forward is 1. A path's weight is its likelihood ratio under any importance sampling, and has mean 1.

`both_exponentials(x)` is a fast (exp(x), exp(-x)) that is accurate only for moderate x. So an exponent below -100,
whose exponential is negligible anyway, is raised to that.
"""

import math

import numpy as np
from scipy.special import erfcx

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.vector import both_exponentials, polynomial
from roughstats._runtime.compiled import compiled, compiled_in_place

_TAIL_SCALE = 4.0  # the normal tail is approximated by a polynomial in t = 1 / (1 + z / _TAIL_SCALE)


def _tail_coefficients() -> FloatArray:
    """Return Phi(-z) exp(z^2 / 2) / t as a polynomial in t, highest power first. It is accurate to 1e-10."""

    def tail_over_t(t: FloatArray) -> FloatArray:
        z = _TAIL_SCALE * (1 / t - 1)
        return erfcx(z / 2**0.5) / (2 * t)

    # The range of t from 1 down to 0.25 covers z from 0 to 12. The series has degree 11.
    series = np.polynomial.Chebyshev.interpolate(tail_over_t, 11, [0.25, 1])
    return np.array(series.convert(kind=np.polynomial.Polynomial, domain=[-1, 1]).coef[::-1])


_TAIL = _tail_coefficients()


@compiled
def signed_tail(d: float) -> float:
    """Return (1 - Phi(|d|)) exp(d^2 / 2), with the sign of d. Phi is the normal distribution function.

    Beyond |d| = 12, where the polynomial's range ends, it keeps the value that it has there.
    """
    t = 1 / (1 + min(abs(d), 12.0) / _TAIL_SCALE)
    return math.copysign(polynomial(_TAIL, t) * t, d)


@compiled
def fill_records(
    sums: FloatArray, expiries: IntArray, mean_totals: FloatArray, heavy_tailed: BoolArray, log_strikes: FloatArray,
    starts: IntArray, records: FloatArray,
) -> None:  # fmt: skip
    """Write, for each expiry, the mean products of (1, controls, payoffs) with (1, controls) over a block of paths.

    The paths have been simulated on several time grids, so that prices can be extrapolated in the number of steps. The
    first control is the weight less 1. Each grid adds two more: the weighted forward, and the weighted integrated
    variance over its mean, each less 1. The payoffs run over the grids, and within each over the strikes.

    Parameters
    ----------
    sums : (grids, at least len(expiries), 4, 2, pairs)
        The paths' sums at each of `expiries`.
    expiries
        The indices of the expiries to record.
    mean_totals : (grids, all expiries)
        The exact mean of the integrated variance.
    heavy_tailed : (all expiries,)
        Where true, the integrated variance is not used as a control.
    log_strikes, starts
        Expiry i has the log strikes from `starts[i]` up to `starts[i + 1]`.
    records : (rows, 2 + 2 * grids), written
        The matrices of the expiries, one below the other.
    """
    grids = len(sums)
    n_columns = records.shape[1]
    pairs = sums.shape[-1]
    filled = 0
    for index, expiry in enumerate(expiries):
        # `rows` gets (1, controls, payoffs) for each pair of paths.
        strikes = log_strikes[starts[expiry] : starts[expiry + 1]]
        rows = np.empty((n_columns + grids * len(strikes), pairs))
        for grid in range(grids):
            first_payoff = n_columns + grid * len(strikes)
            controls = rows[2 + 2 * grid : 4 + 2 * grid]
            payoffs = rows[first_payoff : first_payoff + len(strikes)]
            _fill_payoffs(sums[grid, index], mean_totals[grid, expiry], strikes, controls, payoffs)
            if heavy_tailed[expiry]:
                controls[1] = 0
        # The first two rows are the constant and the weight's control, which is taken from the last grid.
        weights = sums[grids - 1, index, 3]
        for pair in range(pairs):
            rows[0, pair] = 1
            rows[1, pair] = (weights[0, pair] + weights[1, pair]) / 2 - 1

        _fill_mean_products(rows, records[filled : filled + len(rows)])
        filled += len(rows)


@compiled_in_place
def _fill_payoffs(
    sums: FloatArray, mean_total: float, log_strikes: FloatArray, controls: FloatArray, payoffs: FloatArray
) -> None:
    """Write each pair's weighted Black prices to `payoffs`, and two controls to `controls`.

    `sums` has the shape (4, 2, pairs). `payoffs`, (strikes, pairs), gets the price of the out-of-the-money option.
    `controls`, (2, pairs), gets the weighted forward less 1, and the weighted integrated variance over its mean,
    `mean_total`, less 1.
    """
    log_forwards = sums[0]
    variances = sums[1]
    integrated = sums[2]
    weights = sums[3]
    pairs = log_forwards.shape[1]
    forwards = np.empty(pairs)
    std_devs = np.empty(pairs)
    inverse_std_devs = np.empty(pairs)
    payoffs[:] = 0
    controls[:] = -1
    for side in range(2):
        # Compute the controls, and what all strikes share. The variance is kept above zero so that its root can divide.
        side_log_forwards = log_forwards[side]
        half_weights = weights[side] / 2
        for pair in range(pairs):
            forwards[pair] = both_exponentials(max(side_log_forwards[pair], -100.0))[0]
            std_devs[pair] = math.sqrt(max(variances[side, pair], 1e-24))
            inverse_std_devs[pair] = 1 / std_devs[pair]
        for pair in range(pairs):
            controls[0, pair] += half_weights[pair] * forwards[pair]
            controls[1, pair] += half_weights[pair] * integrated[side, pair] / mean_total

        # In Black's formula, each normal probability is 0 or 1, less a tail. As F phi(d1) = K phi(d2), one exponential
        # serves both tails.
        for option, log_strike in enumerate(log_strikes):
            sign = 1.0 if log_strike >= 0 else -1.0
            strike = math.exp(log_strike)
            row = payoffs[option]
            for pair in range(pairs):
                d2 = (side_log_forwards[pair] - log_strike) * inverse_std_devs[pair] - std_devs[pair] / 2
                d1 = d2 + std_devs[pair]
                density = strike * both_exponentials(min(d2 * d2 / 2, 100.0))[1]
                whole_forward = forwards[pair] if sign * d1 > 0 else 0.0
                whole_strike = strike if sign * d2 > 0 else 0.0
                row[pair] += half_weights[pair] * (
                    sign * (whole_forward - whole_strike) + density * (signed_tail(d2) - signed_tail(d1))
                )


@compiled
def mean_products(rows: FloatArray, columns: int) -> FloatArray:
    """Return the mean product of each row with each of the first `columns` rows.

    It avoids BLAS, whose rounding would depend on its number of threads.
    """
    means = np.empty((len(rows), columns))
    _fill_mean_products(rows, means)
    return means


@compiled_in_place
def _fill_mean_products(rows: FloatArray, means: FloatArray) -> None:
    """Write to `means[i, j]` the mean of `rows[i] * rows[j]`, for as many j as `means` has columns."""
    for row in range(len(rows)):
        for column in range(means.shape[1]):
            total = 0.0
            for pair in range(rows.shape[1]):
                total += rows[row, pair] * rows[column, pair]
            means[row, column] = total / rows.shape[1]
