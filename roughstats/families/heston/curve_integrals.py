"""Integrals of a forward variance curve against other functions. They are exact for its flat or linear pieces.

A curve's `_pieces` are three arrays with an entry for each piece: its start time, its value there, and its slope. The
last piece continues for ever. A *mesh* is an increasing array from 0 to 1, whose points are fractions of a horizon T.
"""

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_inner
from roughstats.models.curves import ForwardVariance
from roughstats.models.kernels import exponential_step


def time_of_total(curve: ForwardVariance, totals: FloatArray) -> FloatArray:
    """Return the time at which a positive curve's integral from 0 reaches each of the `totals`."""
    starts, values, slopes = curve._pieces
    # `_totals` holds the curve's integral up to each piece's start.
    piece = curve._totals[1:].searchsorted(totals)
    remainder = totals - curve._totals[piece]
    # Solve value t + slope t^2 / 2 = remainder, in a form that also holds for a slope of 0.
    root = np.sqrt(values[piece] ** 2 + 2 * slopes[piece] * remainder)
    return starts[piece] + 2 * remainder / (values[piece] + root)


def reversed_weights(
    curve: ForwardVariance, mesh: FloatArray, horizons: FloatArray, start: float = 0.0
) -> FloatArray:
    """Return quadrature weights for the convolution of a function f with the curve, with a row for each horizon T.

    A row w gives the integral of f(s) curve(start + T - s) ds from 0 to T as w @ f(T mesh). That is exact if f is
    linear between the points of the mesh.
    """
    weights = np.zeros((len(horizons), 1, len(mesh)))
    _fill_reversed_weights(*curve._pieces, mesh, horizons, start, weights)
    return weights[:, 0]


def reversed_weight_jacobian(curve: ForwardVariance, mesh: FloatArray, horizons: FloatArray) -> FloatArray:
    """Return the derivatives of `reversed_weights` in each of the curve's values: shape (horizons, values, mesh).

    A linear curve must have its first knot at time 0.
    """
    starts = curve._pieces[0]
    ones = np.ones(len(starts))
    zeros = np.zeros(len(starts))
    # For a flat curve, a value's derivative is the weights of a curve that is 1 on its piece and 0 elsewhere.
    weights = np.zeros((len(horizons), len(starts), len(mesh)))
    _fill_reversed_weights(starts, ones, zeros, mesh, horizons, 0.0, weights)
    if curve.interpolation == "linear":
        # Along a linear piece, the share that belongs to the next value rises from 0 to 1.
        ramp_slopes = np.append(1 / (starts[1:] - starts[:-1]), 0.0)
        of_next_value = np.zeros_like(weights)
        _fill_reversed_weights(starts, zeros, ramp_slopes, mesh, horizons, 0.0, of_next_value)
        weights -= of_next_value
        weights[:, 1:] += of_next_value[:, :-1]
    return weights


def integral_jacobian(curve: ForwardVariance, times: FloatArray) -> FloatArray:
    """Return the derivatives of the curve's integral up to each time, in each of its values: shape (times, values)."""
    return reversed_weight_jacobian(curve, np.array([0.0, 1.0]), times).sum(axis=2)


def decayed_integrals(curve: ForwardVariance, rates: FloatArray, time: float) -> FloatArray:
    """Return the integral of exp(-rate (time - s)) curve(s) ds from 0 to `time`, for each of the `rates`."""
    totals = np.zeros(len(rates))
    _fill_decayed_integrals(*curve._pieces, rates, time, totals)
    return totals


@compiled_inner
def _count_below(starts: FloatArray, time: float) -> int:
    """Return how many of the increasing `starts` lie before `time`."""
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
    """Add the weights of `reversed_weights` to `weights`.

    starts, values, slopes : (pieces,). The curve.
    mesh : (points,). Fractions of each horizon.
    horizons : (horizons,). The integral for a horizon T covers the curve from `start` to `start` + T.
    weights : (horizons, 1 or pieces, points). Written. It gets the sum over all pieces, or each piece's own part.
    """
    for index, horizon in enumerate(horizons):
        # As s rises, the curve is read backwards from `end`, and so its pieces are met in reverse.
        end = start + horizon
        piece = max(_count_below(starts, end) - 1, 0)
        for column in range(len(mesh) - 1):
            left = horizon * mesh[column]
            right = horizon * mesh[column + 1]
            low = left
            while True:  # over the parts [low, high] of this step that each lie in one piece
                is_last_part = piece == 0 or end - starts[piece] >= right
                high = right if is_last_part else max(end - starts[piece], low)
                width = high - low
                middle = (low + high) / 2
                # Share the curve's integral over this part between the step's two ends, as f's interpolation does.
                mass = width * (values[piece] + slopes[piece] * (end - middle - starts[piece]))
                # This is the integral of the curve times (s - left) / (right - left). The cubic term is from its slope.
                on_right = (mass * (middle - left) - slopes[piece] * width**3 / 12) / (right - left)
                row = weights[index, min(piece, weights.shape[1] - 1)]
                row[column] += mass - on_right
                row[column + 1] += on_right
                if is_last_part:
                    break
                low = high
                piece -= 1


@compiled
def _fill_decayed_integrals(
    starts: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    rates: FloatArray,
    time: float,
    totals: FloatArray,
) -> None:
    """Write the result of `decayed_integrals` into `totals`, going forward through the curve's pieces.

    `starts`, `values` and `slopes` have an entry for each piece. `totals` has one for each rate, and holds zeros.
    """
    for piece in range(_count_below(starts, time)):
        end = min(starts[piece + 1], time) if piece + 1 < len(starts) else time
        width = end - starts[piece]
        for factor, rate in enumerate(rates):
            # The total becomes decay * total + on_start * (the piece's first value) + on_end * (its last value).
            decay, on_start, on_end = exponential_step(rate, width)
            totals[factor] = (
                decay * totals[factor] + (on_start + on_end) * values[piece] + on_end * slopes[piece] * width
            )
