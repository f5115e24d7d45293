"""Moments of increments, and standard errors for smooth functions of them.

To first order, an estimate sum_(q,d) w[q,d] log m(q,d) errs by the sum of one influence series, to which
each pair of observations adds its share of its moment. The variance of that sum is estimated from the
lowest cosine coefficients of the series (Lazarus, Lewis, Stock and Watson, 2018). That respects serial
dependence, needs no resampling, and gives a Student distribution with as many degrees of freedom.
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
_MOST_HALVES = 6


def checked_lags(lags: Lags, observations: int) -> IntArray:
    """Lags as a sorted array. A single number stands for 1 to that number."""
    longest = observations // 2
    name = f"Each lag (for {observations:,} observations)"
    if np.ndim(lags) == 0:
        return np.arange(1, checks.count(f"lags (for {observations:,} observations)", lags, 2, longest) + 1)
    chosen = np.unique([checks.count(name, lag, 1, longest) for lag in np.ravel(lags).tolist()])
    if len(chosen) < 2:
        raise InputError("A slope needs at least two different lags. Pass lags=30 for lags 1 to 30.")
    return chosen


def slope_weights(x: FloatArray) -> FloatArray:
    """The w for which w @ y is the least-squares slope of y on x."""
    centred = x - x.mean()
    return centred / np.square(centred).sum()


def increment_moments(
    values: FloatArray, lags: IntArray, powers: FloatArray, weights: FloatArray, *, overlapping: bool = True
) -> tuple[FloatArray, FloatArray]:
    """m[q, d] = mean |x[t+d] - x[t]|^q, and the influence series of sum(weights * log m)."""
    halves = 2 * powers
    if overlapping and np.all(halves == halves.round()) and halves.max() <= _MOST_HALVES:
        rows = halves.astype(np.int64) - 1
        moments, influence = np.zeros((_MOST_HALVES, len(lags))), np.zeros(len(values))
        all_weights = np.zeros_like(moments)
        all_weights[rows] = weights
        _fill_half_power_moments(np.array(values), lags, all_weights, moments, influence)
        moments = moments[rows]
    else:
        moments, influence = _any_moments(values, lags, powers, weights, overlapping)
    if not (np.isfinite(moments).all() and moments.all()):
        lag = lags[np.argmin(np.isfinite(moments).all(axis=0) & moments.all(axis=0))]
        raise InputError(
            f"The moments of the increments at lag {lag} are zero or overflow. Check that the series is not "
            "a repeating pattern, and use moderate powers."
        )
    return moments, influence


def half_power_moments(values: FloatArray, lags: IntArray) -> FloatArray:
    """m[q, d] for q = 0.5, 1, ..., 3, without the influence series that a standard error needs."""
    moments = np.empty((_MOST_HALVES, len(lags)))
    _fill_half_power_moments(np.array(values), lags, np.zeros_like(moments), moments, np.empty(0))
    return moments


def sum_std_error(influence: FloatArray, memory: int) -> tuple[float, int]:
    """The standard error of sum(influence), whose terms depend on each other over `memory` periods.

    Also returns the degrees of freedom.
    """
    cosines = slow_cosines(influence, memory)
    return float(np.sqrt(np.mean(np.square(cosines)))), len(cosines)


def slow_cosines(terms: FloatArray, memory: int) -> FloatArray:
    """Return the lowest cosine coefficients of `terms` along its first axis.

    They are nearly independent of each other, and each has the variance of the terms' sum.
    """
    size = len(terms)
    degrees = int(max(4, min(size / (2 * memory), 0.4 * size ** (2 / 3))))
    # Summing in blocks leaves the lowest cosines as they are, and gives the transform a fast length.
    blocks = min(size, fft.next_fast_len(32 * degrees, real=True))
    sums = np.add.reduceat(terms, np.arange(blocks) * size // blocks)
    return np.sqrt(blocks) * fft.dct(sums, norm="ortho", axis=0)[1 : degrees + 1]


def _any_moments(
    values: FloatArray, lags: IntArray, powers: FloatArray, weights: FloatArray, overlapping: bool
) -> tuple[FloatArray, FloatArray]:
    moments, influence = np.empty((len(powers), len(lags))), np.zeros(len(values))
    for column, lag in enumerate(lags):
        starts = np.arange(0, len(values) - lag, 1 if overlapping else lag)
        with np.errstate(all="ignore"):  # the caller reports zeros and overflows
            raised = np.abs(values[starts + lag] - values[starts]) ** powers[:, np.newaxis]
            moments[:, column] = raised.mean(axis=1)
            shares = weights[:, column] @ (raised / moments[:, [column]] - 1) / len(starts)
            # A pair counts at its midpoint, which halves the reach of the dependence.
            influence[starts + lag // 2] += shares
    return moments, influence


@compiled
def _fill_half_power_moments(
    values: FloatArray, lags: IntArray, weights: FloatArray, moments: FloatArray, influence: FloatArray
) -> None:
    """`_any_moments` for q = 0.5, 1, ..., 3, which are products of one square root and so vectorise."""
    roots = np.empty(len(values))
    for column, lag in enumerate(lags):
        pairs, later, centred = len(values) - lag, values[lag:], influence[lag // 2 :]
        s1 = s2 = s3 = s4 = s5 = s6 = 0.0
        for t in range(pairs):
            size = abs(later[t] - values[t])
            root = roots[t] = np.sqrt(size)
            s1 += root
            s2 += size
            s3 += size * root
            s4 += size * size
            s5 += size * size * root
            s6 += size * size * size
        totals, w, mean = (s1, s2, s3, s4, s5, s6), weights[:, column], 0.0
        for row in range(_MOST_HALVES):
            moments[row, column] = totals[row] / pairs
            mean += w[row] / pairs
        w1, w2, w3, w4, w5, w6 = w[0] / s1, w[1] / s2, w[2] / s3, w[3] / s4, w[4] / s5, w[5] / s6
        for t in range(pairs if len(influence) else 0):
            r = roots[t]
            centred[t] += r * (w1 + r * (w2 + r * (w3 + r * (w4 + r * (w5 + r * w6))))) - mean
