"""Realized measures. Each takes intraday log returns r, and gives an estimate of the variance of each period."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray

SUBSAMPLES = 5  # the number of staggered grids in the subsampled measure
_NOISE_TO_SIGNAL = 0.001  # the ratio that the realized kernel's bandwidth assumes


class IntradayReturns(NamedTuple):
    """Log returns in order of time, over many periods.

    `values` holds the returns. `periods` holds the index of each one's period, from 0 to `period_count` - 1. `cells`
    holds the index of each one's interval on the sampling grid, which skips numbers where there were no prices.
    """

    values: FloatArray
    periods: IntArray
    cells: IntArray
    period_count: int

    def sum_by_period(self, terms: FloatArray, lag: int = 0) -> np.ndarray:
        """Return each period's sum of `terms`, where term i is made from the returns i to i + `lag`.

        A term whose returns lie in different periods is left out.
        """
        last_periods = self.periods[lag:]
        first_periods = self.periods[: len(last_periods)]
        within_periods = np.where(last_periods == first_periods, terms, 0.0)
        return np.bincount(last_periods, within_periods, self.period_count)

    def corrected_for_lost_terms(self, sums: FloatArray, lost: int) -> FloatArray:
        """Scale up each period's sum, which has n - `lost` terms for n returns, by n / (n - `lost`).

        A period with too few returns for even one term gets NaN.
        """
        counts = np.bincount(self.periods, minlength=self.period_count)
        return np.where(counts > lost, sums * counts / np.maximum(counts - lost, 1), np.nan)


def sum_of_squares(returns: IntradayReturns) -> FloatArray:
    """Return the plain realized variance: the sum of r_i^2."""
    return returns.sum_by_period(returns.values**2)


def subsampled(returns: IntradayReturns) -> FloatArray:
    """Return the mean of the realized variances on five staggered grids, each five times as coarse as `returns`.

    The shorter returns at each end of a period count too, so that every grid covers all of it and is unbiased.
    """
    total = np.zeros(returns.period_count)
    for shift in range(SUBSAMPLES):
        # A coarse return starts wherever the coarse interval or the period changes.
        coarse_cells = (returns.cells + shift) // SUBSAMPLES
        changes = (np.diff(coarse_cells) != 0) | (np.diff(returns.periods) != 0)
        starts = np.flatnonzero(np.append(True, changes))
        coarse_returns = np.add.reduceat(returns.values, starts)
        total += np.bincount(returns.periods[starts], coarse_returns**2, returns.period_count)
    return total / SUBSAMPLES


def bipower(returns: IntradayReturns) -> FloatArray:
    """Return Barndorff-Nielsen and Shephard's bipower variation, which is robust to jumps.

    For n returns it is pi / 2 * n / (n - 1) times the sum of |r_i r_(i-1)|.
    """
    products = np.abs(returns.values[1:] * returns.values[:-1])
    sums = returns.sum_by_period(products, lag=1)
    return math.pi / 2 * returns.corrected_for_lost_terms(sums, lost=1)


def medrv(returns: IntradayReturns) -> FloatArray:
    """Return Andersen, Dobrev and Schaumburg's median realized variance, which is robust to jumps and zero returns.

    For n returns it is pi / (6 - 4 sqrt(3) + pi) * n / (n - 2) times the sum of the medians of three adjacent r^2.
    """
    squares = returns.values**2
    medians = np.median([squares[2:], squares[1:-1], squares[:-2]], axis=0)
    sums = returns.sum_by_period(medians, lag=2)
    return math.pi / (6 - 4 * math.sqrt(3) + math.pi) * returns.corrected_for_lost_terms(sums, lost=2)


def kernel(returns: IntradayReturns) -> FloatArray:
    """Return Barndorff-Nielsen, Hansen, Lunde and Shephard's realized kernel, which is robust to microstructure noise.

    It adds the returns' autocovariances to the sum of squares, with Parzen weights, which cannot give a negative
    total. The bandwidth is their 3.5134 xi^(4/5) n^(3/5), where xi^2 is the noise-to-signal ratio and n is the median
    number of returns in a period.
    """
    counts = np.bincount(returns.periods)
    usual_count = float(np.median(counts[counts > 0]))
    bandwidth = math.ceil(3.5134 * _NOISE_TO_SIGNAL**0.4 * usual_count**0.6)
    total = sum_of_squares(returns)
    for lag in range(1, bandwidth + 1):
        autocovariances = returns.sum_by_period(returns.values[lag:] * returns.values[:-lag], lag)
        total += 2 * _parzen_weight(lag / (bandwidth + 1)) * autocovariances
    return total


def _parzen_weight(x: float) -> float:
    if x <= 0.5:
        return 1 - 6 * x**2 + 6 * x**3
    return 2 * (1 - x) ** 3


RETURN_MEASURES: dict[str, Callable[[IntradayReturns], FloatArray]] = {
    "rv": sum_of_squares,
    "subsampled": subsampled,
    "bipower": bipower,
    "medrv": medrv,
    "kernel": kernel,
}
