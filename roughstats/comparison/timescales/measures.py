"""The ways in which one simulated path becomes a series at each period.

Each class has a method `series`, which takes one path's value at each step of the simulation, and returns a variance
series by period. The values are log returns, or for `SpotVariance` the true variance. Periods go by their labels.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.realized_measures import RETURN_MEASURES, IntradayReturns
from roughstats.estimators.intraday.periods import PeriodGrid
from roughstats.estimators.steps import Coarsening

TRUE = "true"
RANGE = "parkinson"
_ROUNDING = 1e-8  # a simulated variance that moves by a smaller share of itself is constant


@dataclass(frozen=True)
class LikePrices:
    """Measure a path as the data's intraday prices were: between the same times, and on the same `grids` of periods.

    The data's return i runs from the time `starts[i]` to `ends[i]`, in steps. `pattern` is the data's volatility in
    each step of the day, relative to the whole day's.
    """

    measure: str
    grids: dict[str, PeriodGrid]
    starts: IntArray
    ends: IntArray
    pattern: FloatArray

    def series(self, returns: FloatArray) -> dict[str, pd.Series]:
        by_day = returns.reshape(-1, len(self.pattern)) * self.pattern
        log_prices = np.append(0.0, np.cumsum(by_day))
        return self.of_sampled(log_prices[self.ends] - log_prices[self.starts])

    def of_sampled(self, values: FloatArray) -> dict[str, pd.Series]:
        """Return the variance by period from returns at the data's own times, such as the data's."""
        return {period: grid.variance(values, self.measure) for period, grid in self.grids.items()}


@dataclass(frozen=True)
class LikeSeries:
    """Measure a path as a realized series was: with as many returns in each row, and on the same dates, `index`.

    `pattern` is the data's volatility at each row's time of day, relative to the whole day's.
    """

    measure: str
    coarsenings: dict[str, Coarsening]
    index: pd.Index
    pattern: FloatArray

    def series(self, returns: FloatArray) -> dict[str, pd.Series]:
        by_row = returns.reshape(len(self.index), -1) * self.pattern[:, np.newaxis]
        return self.of_rows(pd.Series(self._variance_by_row(by_row), self.index))

    def of_rows(self, variance: pd.Series) -> dict[str, pd.Series]:
        """Return the variance by period from a series with the data's own rows, such as the data's."""
        return {period: coarsening.sums(variance) for period, coarsening in self.coarsenings.items()}

    def _variance_by_row(self, by_row: FloatArray) -> FloatArray:
        """Return the measure of each row of log returns."""
        if self.measure == RANGE:
            log_prices = np.cumsum(by_row, axis=1)  # each row opens at 0
            ranges = np.maximum(log_prices.max(axis=1), 0) - np.minimum(log_prices.min(axis=1), 0)
            return ranges**2 / (4 * math.log(2))
        rows, returns_per_row = by_row.shape
        row_of_return = np.repeat(np.arange(rows), returns_per_row)
        returns = IntradayReturns(by_row.ravel(), row_of_return, np.arange(by_row.size), period_count=rows)
        return RETURN_MEASURES[self.measure](returns)


@dataclass(frozen=True)
class SpotVariance:
    """Take the true variance once in each period. `strides` has each period's length in steps."""

    strides: dict[str, int]
    measure = TRUE

    def series(self, variance: FloatArray) -> dict[str, pd.Series]:
        if (
            np.ptp(variance) <= _ROUNDING * variance.max()
        ):  # or the estimators would measure the rounding errors
            variance = np.full(len(variance), variance[0])
        return {period: pd.Series(variance[::stride]) for period, stride in self.strides.items()}


PathMeasure: TypeAlias = LikePrices | LikeSeries | SpotVariance


def time_of_day_pattern(squares: FloatArray, days: IntArray, slots: IntArray, slot_count: int) -> FloatArray:
    """Return the volatility in each slot of the day, relative to the whole day's.

    `squares` are squared returns or variances, and `days` and `slots` number the day and the time of day of each, from
    0. A pattern makes a realized variance noisier, since a few busy returns then carry its sum. The estimate is shrunk
    toward a flat pattern by the share of its variation that is sampling error, so that chance adds no such noise.
    """
    day_means = np.bincount(days, squares) / np.maximum(np.bincount(days), 1)
    shares = np.divide(squares, day_means[days], out=np.ones(len(squares)), where=day_means[days] > 0)
    counts = np.maximum(np.bincount(slots, minlength=slot_count), 1)
    departures = np.bincount(slots, shares - 1, slot_count) / counts
    if not departures.any():
        return np.ones(slot_count)
    sampling_variance = np.var(shares - departures[slots]) * np.mean(1 / counts)
    weight = max(1 - sampling_variance / np.mean(departures**2), 0.0)
    return np.sqrt(1 + weight * departures)
