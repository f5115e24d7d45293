"""The greatest Whittle likelihood of a sum of spectra plus noise, by damped Fisher scoring.

    f = sum_i exp(a_i) g(H, k_i) + exp(n) (1 + 2 r cos w)

log g is read from a table by H and k, so one loop fits the fractional model and any number of smooth factors, with
any averaging and nights. A point is (n, r, H, a_1, k_1, a_2, k_2, ...), with H and k as places in the table. The end
jump is treated as in `periodogram`.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled_strictly
from roughstats.estimators.spectral.likelihood import log_likelihood, whittle_sums

NOISE, CORRELATION, HURST, FIRST_FACTOR = 0, 1, 2, 3
_MOST_STEPS = 80
_SMALL_GAIN = 2e-3  # in log likelihood


class Problem(NamedTuple):
    """`table` is log g by H, k and bin. r has a normal prior with the given `precision`."""

    table: FloatArray
    counts: FloatArray
    cosines: FloatArray
    low: FloatArray
    high: FloatArray
    precision: float


class _Terrain(NamedTuple):
    """At each of some points: the log likelihood, its gradient, and Fisher's information."""

    heights: FloatArray
    scores: FloatArray
    informations: FloatArray


def maximise(problem: Problem, products: FloatArray, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The best point for each periodogram in `products`, over its row of `starts`, and its log likelihood.

    All searches climb together, and each drops out when it expects no more gain.
    """
    periodograms, tries, size = starts.shape
    owners = np.repeat(np.arange(periodograms), tries)
    points = np.clip(starts.reshape(-1, size), problem.low, problem.high)
    here = _terrain(problem, products, owners, points)
    dampings = np.full(len(points), 0.025)
    climbing = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        scores = here.scores[climbing]
        steps = _steps(problem, points[climbing], scores, here.informations[climbing], dampings[climbing])
        worthwhile = np.sum(scores * steps, axis=1) / 2 >= _SMALL_GAIN
        climbing = climbing[worthwhile]
        if not len(climbing):
            break
        trials = np.clip(points[climbing] + steps[worthwhile], problem.low, problem.high)
        there = _terrain(problem, products, owners[climbing], trials)
        better = there.heights > here.heights[climbing]
        dampings[climbing] = np.where(better, dampings[climbing] / 4, 8 * dampings[climbing] + 0.01)
        for old, new in zip((points, *here), (trials, *there), strict=True):
            old[climbing[better]] = new[better]
    best = tries * np.arange(periodograms) + here.heights.reshape(periodograms, tries).argmax(axis=1)
    return points[best], here.heights[best]


def _steps(
    problem: Problem, points: FloatArray, scores: FloatArray, informations: FloatArray, dampings: FloatArray
) -> FloatArray:
    diagonal = np.arange(points.shape[1])
    is_place = (diagonal >= HURST) & (
        diagonal % 2 == 0
    )  # places in the table are far finer than the other units
    ridges = np.outer(dampings, np.where(is_place, 0.04, 1.0)) + 1e-7
    pressed = np.where(scores <= 0, points <= problem.low, points >= problem.high)
    informations[:, diagonal, diagonal] += np.where(
        pressed, 1e30, ridges
    )  # a vast ridge holds it on its bound
    return np.asarray(np.linalg.solve(informations, scores[:, :, np.newaxis])[:, :, 0], np.float64)


def _terrain(problem: Problem, products: FloatArray, owners: IntArray, points: FloatArray) -> _Terrain:
    count, size = points.shape
    heights = np.empty(count)
    # Allocating in compiled code would double the time that it takes to compile.
    rows = np.zeros((count, size + 1, len(problem.counts)))
    _fill_slopes(problem.table, problem.counts, problem.cosines, products, owners, points, heights, rows)
    products_of_rows = rows[:, :size] @ rows.transpose(0, 2, 1)
    scores, informations = products_of_rows[:, :, size], products_of_rows[:, :, :size]
    heights -= problem.precision * points[:, CORRELATION] ** 2 / 2
    scores[:, CORRELATION] -= problem.precision * points[:, CORRELATION]
    informations[:, CORRELATION, CORRELATION] += problem.precision
    return _Terrain(heights, scores, informations)


@compiled_strictly
def _fill_slopes(
    table: FloatArray,
    counts: FloatArray,
    cosines: FloatArray,
    products: FloatArray,
    owners: IntArray,
    points: FloatArray,
    heights: FloatArray,
    rows: FloatArray,
) -> None:
    """For each point, a row for log f's slope in each parameter, and a last for the likelihood's slope in log f.

    They are scaled by the roots of the counts, so that their products are the score and the information.
    """
    last = points.shape[1]
    for each in range(len(points)):
        owner = owners[each]
        noise = math.exp(points[each, NOISE])
        below = max(min(int(points[each, HURST]), table.shape[0] - 2), 0)
        above = min(below + 1, table.shape[0] - 1)
        up = points[each, HURST] - below
        for column in range(len(counts)):
            spectrum = noise * (1 + points[each, CORRELATION] * cosines[column])
            rows[each, NOISE, column] = spectrum
            rows[each, CORRELATION, column] = noise * cosines[column]
            for place in range(FIRST_FACTOR, last, 2):
                rate = min(int(points[each, place + 1]), table.shape[1] - 2)
                along = points[each, place + 1] - rate
                slow_rise = table[above, rate, column] - table[below, rate, column]
                fast_rise = table[above, rate + 1, column] - table[below, rate + 1, column]
                slow = table[below, rate, column] + up * slow_rise
                fast = table[below, rate + 1, column] + up * fast_rise
                part = math.exp(points[each, place] + slow + along * (fast - slow))
                spectrum += part
                rows[each, place, column] = part
                rows[each, place + 1, column] = part * (fast - slow)
                rows[each, HURST, column] += part * (slow_rise + along * (fast_rise - slow_rise))
            rows[each, last, column] = spectrum
        sums = whittle_sums(counts, products[owner], rows[each, last])
        heights[each] = log_likelihood(sums, 1.0, 0.0)
        size = sums.jump_size
        for column in range(len(counts)):
            inverse = 1 / rows[each, last, column]
            root = math.sqrt(counts[column])
            left = products[owner, 0, column] - 2 * size * products[owner, 1, column]
            left += (size * size + 0.5 / sums.jump_precision) * products[owner, 2, column]
            rows[each, last, column] = left * inverse / root - root
            for place in range(last):
                rows[each, place, column] *= inverse * root
