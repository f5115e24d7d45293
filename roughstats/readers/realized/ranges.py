"""Estimators of a period's variance from its bar: its open, high, low and close."""

import math
from collections.abc import Callable

import numpy as np

from roughstats._arguments.types import FloatArray


def parkinson(high: FloatArray, low: FloatArray) -> FloatArray:
    """Return Parkinson's estimate. It needs no opening price, which is stale in many files of daily index levels."""
    return np.log(high / low) ** 2 / (4 * math.log(2))


def garman_klass(open_: FloatArray, high: FloatArray, low: FloatArray, close: FloatArray) -> FloatArray:
    """Return Garman and Klass's estimate, which also uses the return from open to close."""
    return np.log(high / low) ** 2 / 2 - (2 * math.log(2) - 1) * np.log(close / open_) ** 2


# Each measure's function, and the prices that it takes.
RANGE_MEASURES: dict[str, tuple[Callable[..., FloatArray], tuple[str, ...]]] = {
    "parkinson": (parkinson, ("high", "low")),
    "garman_klass": (garman_klass, ("open", "high", "low", "close")),
}
