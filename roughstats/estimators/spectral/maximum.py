"""The greatest Whittle likelihood of a sum of spectra plus noise, by damped Fisher scoring.

    f = sum_i exp(a_i) g(H, k_i) + exp(n) (1 + 2 r cos w)

log g is read from a table by H and k, so one loop fits the fractional model and any number of smooth factors, with
any averaging and nights. A point is (n, r, H, a_1, k_1, a_2, k_2, ...), with H and k as places in the table. The end
jump is treated as in `periodogram`.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._compiled import compiled_inner, compiled_strictly
from roughstats._types import FloatArray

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


def maximise(problem: Problem, products: FloatArray, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The best point for each periodogram in `products`, over its row of `starts`, and its log likelihood."""
    points = np.ascontiguousarray(np.clip(starts, problem.low, problem.high))
    size = points.shape[2]
    heights = np.empty(points.shape[:2])
    # Allocating in compiled code would double the time that it takes to compile.
    by_bin = np.empty((size + 1, len(problem.counts)))
    by_parameter = np.empty((2 * size + 3, size))
    _climb_all(*problem, products, points, heights, by_bin, by_parameter)
    rows, best = np.arange(len(points)), heights.argmax(axis=1)
    return points[rows, best], heights[rows, best]


@compiled_strictly
def _climb_all(
    table: FloatArray,
    counts: FloatArray,
    cosines: FloatArray,
    low: FloatArray,
    high: FloatArray,
    precision: float,
    products: FloatArray,
    points: FloatArray,
    heights: FloatArray,
    by_bin: FloatArray,
    by_parameter: FloatArray,
) -> None:
    size = len(low)
    score = by_parameter[2 * size]
    trial = by_parameter[2 * size + 1]
    step = by_parameter[2 * size + 2]
    for draw in range(points.shape[0]):
        for start in range(points.shape[1]):
            point = points[draw, start]
            height = -math.inf
            damping = 0.1
            for place in range(size):
                step[place] = 0.0
            for _ in range(_MOST_STEPS):
                for place in range(size):
                    trial[place] = min(max(point[place] + step[place], low[place]), high[place])
                _fill_spectrum(table, cosines, trial, by_bin)
                found = (
                    _log_likelihood(counts, products[draw], by_bin) - precision * trial[CORRELATION] ** 2 / 2
                )
                if found > height:
                    height = found
                    damping /= 4
                    for place in range(size):
                        point[place] = trial[place]
                    _fill_score(counts, by_bin, score, by_parameter)
                    score[CORRELATION] -= precision * point[CORRELATION]
                    by_parameter[CORRELATION, CORRELATION] += precision
                else:
                    damping = 8 * damping + 0.01
                if _fill_step(point, low, high, score, damping, by_parameter, step) < _SMALL_GAIN:
                    break
            heights[draw, start] = height


@compiled_inner
def _fill_spectrum(table: FloatArray, cosines: FloatArray, point: FloatArray, by_bin: FloatArray) -> None:
    """A row of `by_bin` for the slope of f in each parameter, and the last for f."""
    last = len(point)
    noise = math.exp(point[NOISE])
    for column in range(len(cosines)):
        by_bin[last, column] = by_bin[NOISE, column] = noise * (1 + point[CORRELATION] * cosines[column])
        by_bin[CORRELATION, column] = noise * cosines[column]
        by_bin[HURST, column] = 0.0
    row = max(min(int(point[HURST]), table.shape[0] - 2), 0)
    above = min(row + 1, table.shape[0] - 1)
    up = point[HURST] - row
    for place in range(FIRST_FACTOR, last, 2):
        rate = min(int(point[place + 1]), table.shape[1] - 2)
        along = point[place + 1] - rate
        for column in range(len(cosines)):
            slow_rise = table[above, rate, column] - table[row, rate, column]
            fast_rise = table[above, rate + 1, column] - table[row, rate + 1, column]
            slow = table[row, rate, column] + up * slow_rise
            fast = table[row, rate + 1, column] + up * fast_rise
            part = math.exp(point[place] + slow + along * (fast - slow))
            by_bin[last, column] += part
            by_bin[place, column] = part
            by_bin[place + 1, column] = part * (fast - slow)
            by_bin[HURST, column] += part * (slow_rise + along * (fast_rise - slow_rise))


@compiled_inner
def _log_likelihood(counts: FloatArray, products: FloatArray, by_bin: FloatArray) -> float:
    """It turns the slopes of f into those of log f, and f into the likelihood's slope in log f."""
    last = len(by_bin) - 1
    series = cross = jump = logs = 0.0
    for column in range(len(counts)):
        series += products[0, column] / by_bin[last, column]
        cross += products[1, column] / by_bin[last, column]
        jump += products[2, column] / by_bin[last, column]
        logs += counts[column] * math.log(by_bin[last, column])
    size = cross / jump
    for column in range(len(counts)):
        inverse = 1 / by_bin[last, column]
        left = (
            products[0, column]
            - 2 * size * products[1, column]
            + (size * size + 0.5 / jump) * products[2, column]
        )
        by_bin[last, column] = left * inverse - counts[column]
        for place in range(last):
            by_bin[place, column] *= inverse
    return size * cross - series - logs - math.log(jump) / 2


@compiled_inner
def _fill_score(counts: FloatArray, by_bin: FloatArray, score: FloatArray, information: FloatArray) -> None:
    """Only the lower triangle of the information is filled."""
    last = len(score)
    for place in range(last):
        total = 0.0
        for column in range(len(counts)):
            total += by_bin[place, column] * by_bin[last, column]
        score[place] = total
        for other in range(place + 1):
            total = 0.0
            for column in range(len(counts)):
                total += counts[column] * by_bin[place, column] * by_bin[other, column]
            information[place, other] = total


@compiled_inner
def _fill_step(
    point: FloatArray,
    low: FloatArray,
    high: FloatArray,
    score: FloatArray,
    damping: float,
    matrices: FloatArray,
    step: FloatArray,
) -> float:
    """Solves by Cholesky's method, and returns the gain expected. `matrices` has the information, then room."""
    size = len(point)
    gain = 0.0
    for place in range(size):
        pressed = point[place] <= low[place] if score[place] <= 0 else point[place] >= high[place]
        # A vast diagonal holds a parameter on its bound. Places in the table are far finer than the other units.
        ridge = 1e30 if pressed else damping * (0.04 if place >= HURST and place % 2 == 0 else 1.0) + 1e-9
        rest = score[place]
        for other in range(place + 1):
            entry = matrices[place, other]
            for inner in range(other):
                entry -= matrices[size + place, inner] * matrices[size + other, inner]
            if other < place:
                matrices[size + place, other] = entry / matrices[size + other, other]
                rest -= matrices[size + place, other] * step[other]
            else:
                matrices[size + place, place] = math.sqrt(max(entry, 0.0) + ridge)
        step[place] = rest / matrices[size + place, place]
        gain += step[place] ** 2 / 2
    for place in range(size - 1, -1, -1):
        for other in range(place + 1, size):
            step[place] -= matrices[size + other, place] * step[other]
        step[place] /= matrices[size + place, place]
    return gain
