"""What the families share to roll a model forward: the times at which they build tomorrow's forward variance curve.

To *roll* a model is to let a short period pass, usually a day, in which the price makes a known return. The period is
`elapsed` years long. Times on the new curve count from its end.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance, later_curve

_HORIZON = 100.0  # in years. The new curve is constant after this
_DAY = 1 / 365
_SHORTEST_PERIOD = 1e-7  # in years. A shorter one gets no finer pieces
# Each piece ends about this many times as late as it starts. A power law is then followed to about 0.2%.
_PIECE_RATIO = 1.2


def piece_edges(curve: Any, elapsed: float, *, keep_knots: bool = True) -> FloatArray:
    """Return the edges of the new curve's pieces, from 0.

    With `keep_knots` they include the knots of today's `curve`, if it has any. A piece is divided only where it is too
    long, so rolling a model again and again does not pile up knots.
    """
    knots = np.array([0.0, _HORIZON])
    if keep_knots and isinstance(curve, ForwardVariance):
        knots = np.union1d(knots, later_curve(curve, elapsed).times)

    # A rough kernel's response is steepest just after the period. So the pieces grow geometrically from a time that
    # lies a little before its end.
    offset = min(max(elapsed, _SHORTEST_PERIOD), _DAY) / 4
    edges = [np.zeros(1)]
    for start, end in pairwise(knots.tolist()):
        log_ratio = math.log((end + offset) / (start + offset))
        parts = max(round(log_ratio / math.log(_PIECE_RATIO)), 1)
        inner = (start + offset) * np.exp(log_ratio * np.arange(1, parts) / parts) - offset
        edges.append(np.append(inner, end))
    return np.concatenate(edges)


def middles(edges: FloatArray) -> FloatArray:
    """Return the middle of each piece."""
    return (edges[:-1] + edges[1:]) / 2


def expected_pieces(curve: Any, edges: FloatArray, elapsed: float) -> FloatArray:
    """Return the mean of today's `curve` over each piece of the new one, which is what it expects before the return."""
    return np.diff(curve.integral(edges + elapsed)) / np.diff(edges)


def rolled_curve(times: FloatArray, variances: FloatArray, interpolation: str = "flat") -> ForwardVariance:
    """Return the new curve, or raise InputError if the return has taken it past the largest variance allowed."""
    if not variances.max() <= LARGEST_VARIANCE:
        raise InputError(
            f"After this return the model expects a volatility of over {math.sqrt(LARGEST_VARIANCE):.0%}, which "
            "is too high to price. Check that log_return is a decimal, such as -0.02 for a fall of 2%."
        )
    return ForwardVariance(tuple(times), tuple(variances), interpolation)
