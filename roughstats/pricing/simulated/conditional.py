"""Black's formula on each path, given the noise that drives the variance (McCrickerd and Pakkanen, 2018)."""

import math

import numpy as np
from scipy.special import erfcx

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import both_exponentials, polynomial
from roughstats._runtime.compiled import compiled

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
def fill_payoffs(
    logs: FloatArray, variances: FloatArray, totals: FloatArray, weights: FloatArray, mean_total: float,
    log_strikes: FloatArray, controls: FloatArray, payoffs: FloatArray,
) -> None:  # fmt: skip
    """The out-of-the-money option's value, by strike and pair, and two controls of mean zero."""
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
    for row in range(len(rows)):
        for column in range(columns):
            total = 0.0
            for pair in range(rows.shape[1]):
                total += rows[row, pair] * rows[column, pair]
            means[row, column] = total / rows.shape[1]
    return means
