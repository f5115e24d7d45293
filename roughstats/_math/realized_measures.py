"""Realized measures. Each takes intraday log returns r, and gives an estimate of the variance of each period."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray

QUARTICITY = "quarticity"  # the one measure that is no variance
SUBSAMPLES = 5  # the number of staggered grids in the subsampled measure
# The realized kernel's authors estimate the noise from returns of about 2 minutes, and the variance from returns of 20.
# These are the numbers of such returns in their trading day.
_DENSE_RETURNS = 195
_SPARSE_RETURNS = 20
_PARZEN_CONSTANT = 3.5134  # in the bandwidth with the least mean squared error
_LEAST_SIGNAL_SHARE = 0.25  # of the sparse variance, which is left when its noise is taken out
_RETURNS_PER_AVERAGED_PRICE = 1000  # averaging the end prices then loses about a thousandth of the variance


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
        if not lag:
            return np.bincount(self.periods, terms, self.period_count)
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
    total. Each period's bandwidth is estimated from its own returns, so no value depends on later prices.
    """
    totals = np.zeros(returns.period_count)
    # Sort by period, since the hour that comes twice when summer time ends may return to an earlier one.
    order = np.argsort(returns.periods, kind="stable")
    periods, starts = np.unique(returns.periods[order], return_index=True)
    for period, values in zip(periods, np.split(returns.values[order], starts[1:]), strict=True):
        totals[period] = _kernel_of_period(values)
    return totals


def _kernel_of_period(values: FloatArray) -> float:
    """Return the realized kernel of one period's log returns.

    The noise in the first and the last price is cancelled by no neighbour. So where prices are plentiful, each of those
    two is replaced by the mean of a few.
    """
    log_prices = np.append(0.0, np.cumsum(values))
    bandwidth = _kernel_bandwidth(log_prices)
    averaged = len(values) // _RETURNS_PER_AVERAGED_PRICE
    if averaged > 1:
        first = log_prices[:averaged].mean()
        last = log_prices[-averaged:].mean()
        values = np.diff(log_prices[averaged:-averaged], prepend=first, append=last)

    lags = np.arange(1, min(bandwidth, len(values) - 1) + 1)
    autocovariances = np.array([values[lag:] @ values[:-lag] for lag in lags])
    return float(values @ values + 2 * _parzen_weights(lags / (bandwidth + 1)) @ autocovariances)


def _kernel_bandwidth(log_prices: FloatArray) -> int:
    """Return the authors' bandwidth for n returns, 3.5134 xi^(4/5) n^(3/5), with xi^2 estimated from these prices.

    xi^2 is the variance of the noise in a price, divided by the period's variance. The noise's variance is taken as
    half the mean square of dense returns. That errs on the high side, as the authors intend, since a bandwidth that is
    too long costs less than one that is too short. The period's variance is that of sparse returns, less their noise.
    """
    count = len(log_prices) - 1
    dense_step = max(count // _DENSE_RETURNS, 1)
    sparse_step = max(count // _SPARSE_RETURNS, 1)
    dense_square = _mean_square_change(log_prices, dense_step)
    sparse_square = _mean_square_change(log_prices, sparse_step)
    if not dense_square or not sparse_square:
        return 1

    # A change over k returns has the mean square k s + 2 w, for a variance s of one return and w of the noise.
    signal = sparse_square / sparse_step
    if sparse_step > dense_step:
        without_noise = (sparse_square - dense_square) / (sparse_step - dense_step)
        signal = max(without_noise, _LEAST_SIGNAL_SHARE * signal)
    noise_ratio = dense_square / 2 / (count * signal)
    return math.ceil(_PARZEN_CONSTANT * noise_ratio**0.4 * count**0.6)


def _mean_square_change(log_prices: FloatArray, step: int) -> float:
    return float(np.mean(np.square(log_prices[step:] - log_prices[:-step])))


def _parzen_weights(x: FloatArray) -> FloatArray:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def quarticity(returns: IntradayReturns) -> FloatArray:
    """Return Barndorff-Nielsen and Shephard's realized quarticity: n / 3 times the sum of r_i^4, for n returns.

    It is no variance. The error of the plain realized variance has a variance of about 2 / n times this.
    """
    counts = np.bincount(returns.periods, minlength=returns.period_count)
    return counts / 3 * returns.sum_by_period(returns.values**4)


RETURN_MEASURES: dict[str, Callable[[IntradayReturns], FloatArray]] = {
    "rv": sum_of_squares,
    "subsampled": subsampled,
    "bipower": bipower,
    "medrv": medrv,
    "kernel": kernel,
    QUARTICITY: quarticity,
}
