"""Shapes for the skew's term structure, fitted to its logarithm.

With J(x) = (x - 1 + exp(-x)) / x^2, a smooth factor that reverts at the rate k gives the skew c J(k T).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from roughstats._arguments.types import FloatArray
from roughstats.estimators.periods import two_digits

_LONGEST_HALF_LIFE = 10_000  # days; no expiry can tell a slower factor from a constant
POWER_LAW = "power law"


class Shape(NamedTuple):
    """`logs` gives the log size of the skew from a point and the maturities, and `words` describes the point."""

    logs: Callable[[FloatArray, FloatArray], FloatArray]
    starts: list[list[float]]
    words: Callable[[FloatArray], str]

    def fitted(self, maturities: FloatArray, logs: FloatArray) -> FloatArray:
        def misses(point: FloatArray) -> FloatArray:
            return self.logs(point, maturities) - logs

        fits = [least_squares(misses, start, bounds=(-20, 20)) for start in self.starts]
        return min(fits, key=lambda fit: fit.cost).x


def _factors(point: FloatArray, maturities: FloatArray) -> FloatArray:
    """The point has each factor's log size and log rate."""
    sizes, rates = np.exp(point).reshape(-1, 2).T
    spans = np.maximum(np.outer(maturities, rates), 1e-6)
    return np.log((spans + np.expm1(-spans)) / spans**2 @ sizes)


def _half_lives(point: FloatArray) -> str:
    days = sorted(365 * np.log(2) / np.exp(point[1::2]))
    lives = [
        two_digits(life) if life < _LONGEST_HALF_LIFE else f"over {_LONGEST_HALF_LIFE:,}" for life in days
    ]
    return f"half-life {' and '.join(lives)} days"


SHAPES = {
    POWER_LAW: Shape(
        lambda point, times: point[0] + point[1] * np.log(times),
        [[-1, -0.3]],
        lambda point: f"exponent {point[1]:z.2f}",
    ),
    "shifted power law": Shape(
        lambda point, times: point[0] + point[1] * np.log(times + np.exp(point[2])),
        [[-1, -0.3, -6], [-1, -0.5, -2]],
        lambda point: f"exponent {point[1]:z.2f}, shift {365 * np.exp(point[2]):,.0f} days",
    ),
    "one factor": Shape(_factors, [[0, 0], [1, 3]], _half_lives),
    "two factors": Shape(_factors, [[1, 4, 0, 0], [1, 6, 0, 1.5], [0, 2, -1, -1]], _half_lives),
}
