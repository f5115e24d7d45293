"""Integrals of a forward variance curve against other functions, exact for its flat or straight pieces."""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_inner
from roughstats.models.curves import ForwardVariance
from roughstats.models.kernels import exponential_step


def time_of_total(curve: ForwardVariance, totals: FloatArray) -> FloatArray:
    """When a positive curve's integral reaches each of the `totals`."""
    starts, values, slopes = curve._pieces
    piece = curve._totals[1:].searchsorted(totals)
    rest = totals - curve._totals[piece]
    return starts[piece] + 2 * rest / (values[piece] + np.sqrt(values[piece] ** 2 + 2 * slopes[piece] * rest))


def reversed_weights(
    curve: ForwardVariance, mesh: FloatArray, horizons: FloatArray, start: float = 0.0
) -> FloatArray:
    """For each T, the w with integral of f(s) curve(start + T - s) ds = w @ f(T mesh), f piecewise linear."""
    weights = np.zeros((len(horizons), 1, len(mesh)))
    _fill_reversed_weights(*curve._pieces, mesh, horizons, start, weights)
    return weights[:, 0]


def reversed_weight_slopes(curve: ForwardVariance, mesh: FloatArray, horizons: FloatArray) -> FloatArray:
    """Of `reversed_weights` in each of the curve's values: (horizons, values, mesh). A linear curve must start at 0."""
    starts = curve._pieces[0]
    ones, zeros = np.ones(len(starts)), np.zeros(len(starts))
    weights = np.zeros((len(horizons), len(starts), len(mesh)))
    _fill_reversed_weights(starts, ones, zeros, mesh, horizons, 0.0, weights)
    if curve.interpolation == "linear":  # along a piece, the weight passes from its first value to the next
        rises = np.append(1 / (starts[1:] - starts[:-1]), 0.0)
        passed = np.zeros_like(weights)
        _fill_reversed_weights(starts, zeros, rises, mesh, horizons, 0.0, passed)
        weights -= passed
        weights[:, 1:] += passed[:, :-1]
    return weights


def integral_slopes(curve: ForwardVariance, times: FloatArray) -> FloatArray:
    """Of the integral up to each time, in each of the curve's values."""
    return reversed_weight_slopes(curve, np.array([0.0, 1.0]), times).sum(axis=2)


def decayed_integrals(curve: ForwardVariance, rates: FloatArray, time: float) -> FloatArray:
    """The integral of exp(-rate (time - s)) curve(s) ds from 0 to `time`, for each rate."""
    totals = np.zeros(len(rates))
    _fill_decayed_integrals(*curve._pieces, rates, time, totals)
    return totals


@compiled_inner
def _count_below(starts: FloatArray, time: float) -> int:
    count = 0
    while count < len(starts) and starts[count] < time:
        count += 1
    return count


@compiled
def _fill_reversed_weights(
    starts: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    mesh: FloatArray,
    horizons: FloatArray,
    start: float,
    weights: FloatArray,
) -> None:
    for place, horizon in enumerate(horizons):
        end = start + horizon
        piece = max(_count_below(starts, end) - 1, 0)
        for column in range(len(mesh) - 1):
            left, right = horizon * mesh[column], horizon * mesh[column + 1]
            low = left
            while True:  # over the parts of this step that lie in one piece
                last = piece == 0 or end - starts[piece] >= right
                high = right if last else max(end - starts[piece], low)
                width, middle = high - low, (low + high) / 2
                mass = width * (values[piece] + slopes[piece] * (end - middle - starts[piece]))
                late = (mass * (middle - left) - slopes[piece] * width**3 / 12) / (right - left)
                row = weights[place, min(piece, weights.shape[1] - 1)]
                row[column] += mass - late
                row[column + 1] += late
                if last:
                    break
                low, piece = high, piece - 1


@compiled
def _fill_decayed_integrals(
    starts: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    rates: FloatArray,
    time: float,
    totals: FloatArray,
) -> None:
    for piece in range(_count_below(starts, time)):
        width = (min(starts[piece + 1], time) if piece + 1 < len(starts) else time) - starts[piece]
        for factor, rate in enumerate(rates):
            decay, early, late = exponential_step(rate, width)
            totals[factor] = (
                decay * totals[factor] + (early + late) * values[piece] + late * slopes[piece] * width
            )
