"""Variance from the range of a bar."""

import math

import numpy as np

from roughstats._types import FloatArray


def parkinson(high: FloatArray, low: FloatArray) -> FloatArray:
    """Needs no opening price, which is stale in many daily index files."""
    return np.log(high / low) ** 2 / (4 * math.log(2))
