"""Realized measures. Each takes log returns in order of time, and gives a variance for each period."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray

SUBSAMPLES = 5


class Returns(NamedTuple):
    """`periods` numbers each return's period, of which there are `size`; `cells` its place on the grid."""

    values: FloatArray
    periods: IntArray
    cells: IntArray
    size: int

    def total(self, terms: FloatArray, lag: int = 0) -> np.ndarray:
        """Sum by period the terms that reach `lag` returns back, without crossing into another period."""
        later = self.periods[lag:]
        return np.bincount(later, terms * (later == self.periods[: len(later)]), self.size)

    def scaled_for_ends(self, totals: FloatArray, lost: int) -> FloatArray:
        """NaN where there are too few returns."""
        counts = np.bincount(self.periods, minlength=self.size)
        return np.where(counts > lost, totals * counts / np.maximum(counts - lost, 1), np.nan)


def plain(returns: Returns) -> FloatArray:
    return returns.total(returns.values**2)


def subsampled(returns: Returns) -> FloatArray:
    """The mean over five staggered grids. The short returns at each end count, so it is unbiased."""
    total = np.zeros(returns.size)
    for shift in range(SUBSAMPLES):
        coarse = (returns.cells + shift) // SUBSAMPLES
        starts = np.flatnonzero(np.append(True, (np.diff(coarse) != 0) | (np.diff(returns.periods) != 0)))
        total += np.bincount(
            returns.periods[starts], np.add.reduceat(returns.values, starts) ** 2, returns.size
        )
    return total / SUBSAMPLES


def bipower(returns: Returns) -> FloatArray:
    """Barndorff-Nielsen and Shephard's; robust to jumps."""
    products = np.abs(returns.values[1:] * returns.values[:-1])
    return math.pi / 2 * returns.scaled_for_ends(returns.total(products, 1), 1)


def medrv(returns: Returns) -> FloatArray:
    """Andersen, Dobrev and Schaumburg's; robust to jumps and to zero returns."""
    squares = returns.values**2
    medians = np.median([squares[2:], squares[1:-1], squares[:-2]], axis=0)
    return math.pi / (6 - 4 * math.sqrt(3) + math.pi) * returns.scaled_for_ends(returns.total(medians, 2), 2)


def kernel(returns: Returns) -> FloatArray:
    """Barndorff-Nielsen, Hansen, Lunde and Shephard's, with Parzen weights, which cannot give a negative sum.

    The bandwidth is their 3.5134 xi^(4/5) n^(3/5), at a noise-to-signal ratio xi^2 of 0.001.
    """
    counts = np.bincount(returns.periods)
    bandwidth = math.ceil(3.5134 * 0.001**0.4 * float(np.median(counts[counts > 0])) ** 0.6)
    total = plain(returns)
    for lag in range(1, bandwidth + 1):
        x = lag / (bandwidth + 1)
        weight = 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * (1 - x) ** 3
        total += 2 * weight * returns.total(returns.values[lag:] * returns.values[:-lag], lag)
    return total


RETURN_MEASURES: dict[str, Callable[[Returns], FloatArray]] = {
    "rv": plain,
    "subsampled": subsampled,
    "bipower": bipower,
    "medrv": medrv,
    "kernel": kernel,
}
