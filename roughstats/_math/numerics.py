"""Three small routines that SciPy also has. Importing its versions would take a fifth of a short command's time."""

from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import FloatArray


def bisect(function: Callable[[float], float], below: float, above: float, tolerance: float) -> float:
    """Return a root of `function`, found by bisection to within `tolerance`.

    The function must be below zero at the point `below`, and above zero at the point `above`. Either may be the larger.
    """
    while abs(above - below) > tolerance:
        middle = (below + above) / 2
        if function(middle) < 0:
            below = middle
        else:
            above = middle
    return (below + above) / 2


def moving_mean(values: FloatArray, window: int) -> FloatArray:
    """Return the centred mean of `window` values at each position, with the series mirrored at its ends."""
    level = values.mean()  # taken out, so that the running sum keeps its digits
    padded = np.pad(values - level, (window // 2 + 1, (window - 1) // 2), "symmetric")
    sums = np.cumsum(padded)
    return level + (sums[window:] - sums[:-window]) / window


def akima(knots: FloatArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """Interpolate the `values` at three or more increasing `knots` to the `points`, by Akima's (1970) piecewise cubic.

    Unlike a cubic spline, it barely overshoots. A point beyond the knots gets the cubic of the nearest piece.
    """
    # Find the slope of each chord between knots, and extrapolate two more at each end.
    widths = np.diff(knots)
    chord_slopes = np.diff(values) / widths
    extended = chord_slopes
    for _ in range(2):
        before = 2 * extended[0] - extended[1]
        after = 2 * extended[-1] - extended[-2]
        extended = np.concatenate([[before], extended, [after]])

    # The derivative at a knot is a weighted mean of the two chords that meet there. Each is weighted by how much the
    # slope changes on the other side. The tiny addition gives equal weights where both sides are straight.
    slope_changes = np.abs(np.diff(extended))
    slope_changes += 1e-12 * slope_changes.max() + 1e-300
    # Knot i lies between the chords i + 1 and i + 2 of `extended`.
    left_weights = slope_changes[2:]
    right_weights = slope_changes[:-2]
    derivatives = (left_weights * extended[1:-2] + right_weights * extended[2:-1]) / (
        left_weights + right_weights
    )

    # On each piece, evaluate the cubic with those derivatives at its ends, as the chord plus a correction.
    piece = np.clip(np.searchsorted(knots, points) - 1, 0, len(widths) - 1)
    fraction = (points - knots[piece]) / widths[piece]
    chord = chord_slopes[piece]
    correction = (derivatives[piece] - chord) * (1 - fraction) - (derivatives[piece + 1] - chord) * fraction
    return values[piece] + widths[piece] * fraction * (chord + (1 - fraction) * correction)
