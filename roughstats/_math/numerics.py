"""Three small routines that SciPy also has. Importing its versions would take a fifth of a short command's time."""

from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import FloatArray


def bisect(function: Callable[[float], float], below: float, above: float, tolerance: float) -> float:
    """A root, between a point where the function is below zero and one where it is above."""
    while abs(above - below) > tolerance:
        middle = (below + above) / 2
        below, above = (middle, above) if function(middle) < 0 else (below, middle)
    return (below + above) / 2


def moving_mean(values: FloatArray, window: int) -> FloatArray:
    """Centred, with the series mirrored at its ends."""
    level = values.mean()  # taken out, so that the running sum keeps its digits
    sums = np.cumsum(np.pad(values - level, (window // 2 + 1, (window - 1) // 2), "symmetric"))
    return level + (sums[window:] - sums[:-window]) / window


def akima(knots: FloatArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """Akima's (1970) cubic through three or more increasing knots. Unlike a spline, it barely overshoots."""
    widths = np.diff(knots)
    chords = np.diff(values) / widths
    extended = chords
    for _ in range(2):
        extended = np.pad(extended, 1, "reflect", reflect_type="odd")
    bends = np.abs(np.diff(extended))
    bends += 1e-12 * bends.max() + 1e-300  # where the line is straight on both sides, they weigh the same
    slopes = (bends[2:] * extended[1:-2] + bends[:-2] * extended[2:-1]) / (bends[2:] + bends[:-2])
    piece = np.clip(np.searchsorted(knots, points) - 1, 0, len(widths) - 1)
    share = (points - knots[piece]) / widths[piece]
    bulge = (slopes[piece] - chords[piece]) * (1 - share) - (slopes[piece + 1] - chords[piece]) * share
    return values[piece] + widths[piece] * share * (chords[piece] + (1 - share) * bulge)
