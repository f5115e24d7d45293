"""Moments of a series' increments, and standard errors for smooth functions of them.

The moment m(q, d) is the mean of |x[t + d] - x[t]|^q, for the power q and the lag d. Several estimators of the Hurst
exponent are, at least to first order, a weighted sum of log moments: sum_(q,d) w[q,d] log m(q,d).

By the delta method, the error of such an estimate is the sum of one "influence series", which has a term for each
period. Each pair of observations adds w[q,d] (|increment|^q / m(q,d) - 1) / (the number of pairs) to it. The variance
of that sum is estimated from the series' lowest cosine coefficients: this is the equal-weighted cosine estimator of
Lazarus, Lewis, Stock and Watson (2018). It allows for serial dependence, needs no resampling, and gives a Student
distribution with as many degrees of freedom as there are coefficients.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import fft

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled
from roughstats.errors import InputError

Lags: TypeAlias = int | Sequence[int] | IntArray
_HALF_POWERS = 6  # the compiled loop computes the powers 0.5, 1, ..., 3
_FEWEST_COSINES = 4
_BLOCKS_PER_COSINE = 32  # so many blocks leave even the fastest cosine nearly constant within each


def checked_lags(lags: Lags, observations: int) -> IntArray:
    """Return the user's lags as a sorted array without repeats. A single number stands for the lags from 1 to it.

    There must be two at least, and none may exceed half the number of `observations`.
    """
    longest = observations // 2
    name = f"Each lag (for {observations:,} observations)"
    if np.ndim(lags) == 0:
        return np.arange(
            1, checks.count(f"lags (for {observations:,} observations)", lags, low=2, high=longest) + 1
        )
    chosen = np.unique([checks.count(name, lag, low=1, high=longest) for lag in np.ravel(lags).tolist()])
    if len(chosen) < 2:
        raise InputError(
            "The regression needs at least two different lags. For example, pass lags=30 for lags 1 to 30."
        )
    return chosen


def slope_weights(x: FloatArray) -> FloatArray:
    """Return the weights w for which w @ y is the least-squares slope of y on x."""
    centred = x - x.mean()
    return centred / np.square(centred).sum()


def increment_moments(
    values: FloatArray, lags: IntArray, powers: FloatArray, weights: FloatArray, *, overlapping: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Return the moments m(q, d) of the series `values`, and the influence series of sum(weights * log m).

    The moments and `weights` have a row for each power and a column for each lag. The influence series is as long as
    `values`. The `powers` must be positive and distinct. Unless they are `overlapping`, the increments at lag d start
    at every d-th observation only. Moments that are zero or not finite have no logarithm, and are refused.
    """
    doubled_powers = 2 * powers
    are_half_powers = (
        np.all(doubled_powers == doubled_powers.round()) and doubled_powers.max() <= _HALF_POWERS
    )
    if overlapping and are_half_powers:
        # The fast loop computes all six half powers. Those that were not asked for get no weight, and are dropped.
        rows = doubled_powers.astype(np.int64) - 1  # row k is for the power (k + 1) / 2
        moments = np.zeros((_HALF_POWERS, len(lags)))
        influence = np.zeros(len(values))
        all_weights = np.zeros_like(moments)
        all_weights[rows] = weights
        _fill_half_power_moments(np.array(values), lags, all_weights, moments, influence)
        moments = moments[rows]
    else:
        moments, influence = _general_moments(values, lags, powers, weights, overlapping)

    if not (np.isfinite(moments).all() and moments.all()):
        is_usable = np.isfinite(moments).all(axis=0) & moments.all(axis=0)
        first_bad_lag = lags[np.argmin(is_usable)]
        raise InputError(
            f"The moments of the increments at lag {first_bad_lag} are zero or overflow. Check that the series is "
            "not a repeating pattern, and use smaller powers."
        )
    return moments, influence


def half_power_moments(values: FloatArray, lags: IntArray) -> FloatArray:
    """Return m(q, d) with a row for each q = 0.5, 1, ..., 3 and a column for each lag, without an influence series."""
    moments = np.empty((_HALF_POWERS, len(lags)))
    _fill_half_power_moments(np.array(values), lags, np.zeros_like(moments), moments, np.empty(0))
    return moments


def sum_std_error(influence: FloatArray, memory: int) -> tuple[float, int]:
    """Return the standard error of sum(influence), and the degrees of freedom of its Student distribution.

    `memory` is the number of periods over which the terms depend on each other.
    """
    cosines = lowest_cosine_coefficients(influence, memory)
    return float(np.sqrt(np.mean(np.square(cosines)))), len(cosines)


def lowest_cosine_coefficients(terms: FloatArray, memory: int) -> FloatArray:
    """Return the lowest cosine coefficients of `terms` along its first axis, which is time, without the constant one.

    They are nearly independent of each other, and each has the variance of the terms' sum. `memory` is the number of
    periods over which the terms depend on each other.
    """
    # Lazarus and others take 0.4 n^(2/3) cosines. Take fewer if half a cycle of the fastest would be shorter than twice
    # the memory, but never fewer than `_FEWEST_COSINES`.
    size = len(terms)
    count = int(max(_FEWEST_COSINES, min(size / (2 * memory), 0.4 * size ** (2 / 3))))

    # Summing in blocks hardly changes the lowest cosines, and gives the transform a fast length.
    blocks = min(size, fft.next_fast_len(_BLOCKS_PER_COSINE * count, real=True))
    block_sums = np.add.reduceat(terms, np.arange(blocks) * size // blocks)
    # An orthonormal coefficient has the long-run variance of one block. The root scales that to the sum of all blocks.
    return np.sqrt(blocks) * fft.dct(block_sums, norm="ortho", axis=0)[1 : count + 1]


def _general_moments(
    values: FloatArray, lags: IntArray, powers: FloatArray, weights: FloatArray, overlapping: bool
) -> tuple[FloatArray, FloatArray]:
    """Return what `increment_moments` does, in plain numpy, for any powers and with or without overlap."""
    moments = np.empty((len(powers), len(lags)))
    influence = np.zeros(len(values))
    for column, lag in enumerate(lags):
        stride = 1 if overlapping else lag
        starts = np.arange(0, len(values) - lag, stride)
        with np.errstate(all="ignore"):  # the caller reports zeros and overflows
            raised = np.abs(values[starts + lag] - values[starts]) ** powers[:, np.newaxis]
            moments[:, column] = raised.mean(axis=1)
            contributions = weights[:, column] @ (raised / moments[:, [column]] - 1) / len(starts)
            # A pair counts at its midpoint, which halves the reach of the dependence between terms.
            influence[starts + lag // 2] += contributions
    return moments, influence


@compiled
def _fill_half_power_moments(
    values: FloatArray, lags: IntArray, weights: FloatArray, moments: FloatArray, influence: FloatArray
) -> None:
    """Compute the moments of overlapping increments for q = 0.5, 1, ..., 3, and their influence series.

    These powers are all products of one square root, so the loops vectorise.

    values : (periods,), the series.
    lags : (lags,).
    weights : (6, lags), the weight of each log moment in the estimate.
    moments : (6, lags), written.
    influence : (periods,), added to. Pass an empty array to skip it.
    """
    roots = np.empty(len(values))
    for column, lag in enumerate(lags):
        pairs = len(values) - lag
        later = values[lag:]
        at_midpoints = influence[lag // 2 :]

        # sum_k is the sum of the absolute increments to the power k / 2.
        sum_1 = sum_2 = sum_3 = sum_4 = sum_5 = sum_6 = 0.0
        for t in range(pairs):
            size = abs(later[t] - values[t])
            root = np.sqrt(size)
            roots[t] = root
            sum_1 += root
            sum_2 += size
            sum_3 += size * root
            sum_4 += size * size
            sum_5 += size * size * root
            sum_6 += size * size * size
        sums = (sum_1, sum_2, sum_3, sum_4, sum_5, sum_6)
        lag_weights = weights[:, column]
        mean_term = 0.0
        for row in range(_HALF_POWERS):
            moments[row, column] = sums[row] / pairs
            mean_term += lag_weights[row] / pairs

        # A pair's influence is a polynomial in its root, with the coefficients c1 to c6, less that polynomial's mean.
        c1 = lag_weights[0] / sum_1
        c2 = lag_weights[1] / sum_2
        c3 = lag_weights[2] / sum_3
        c4 = lag_weights[3] / sum_4
        c5 = lag_weights[4] / sum_5
        c6 = lag_weights[5] / sum_6
        for t in range(pairs if len(influence) else 0):
            r = roots[t]
            at_midpoints[t] += r * (c1 + r * (c2 + r * (c3 + r * (c4 + r * (c5 + r * c6))))) - mean_term
