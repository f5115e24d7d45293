"""The common factor of a panel of log variances, and each series' loading on it.

The model is y_it = a_i + b_i f_t + u_it + noise, for the log variance y of series i in period t. The common factor is
f, the loading is b, and u is the series' own volatility, which is independent of f and of the others' own. The noise
may be shared between series, and correlated from one period to the next.

Loadings come from products of changes over k periods. For two different series and any k of 2 or more, such a product
has the mean b_i b_j D(k) + c_ij, where D is the factor's variogram and c is due to shared noise. The "growth" of a
product is its mean at long lags less its mean at lag 2, in which c cancels. Sums over all pairs of series follow from
sums over the series, so the cost is linear in their number.

`logs` is always an array with a row for each period and a column for each series, with NaN where one has no value.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from roughstats._arguments.types import FloatArray

FEWEST_SERIES = 3  # two series cannot tell a large loading of one from a small loading of the other
LAGS = (2, 5, 10, 20)  # in periods: the short lag, and then the long ones
# Standard errors come from leaving out blocks of time, which must be well longer than the longest lag.
_SHORTEST_BLOCK = 50
_MOST_BLOCKS = 40
FEWEST_SHARED_PERIODS = 4 * _SHORTEST_BLOCK


class Jackknifed(NamedTuple):
    """An `estimate` with its jackknife `std_error`, and the `degrees_of_freedom` of Student's t for their ratio."""

    estimate: float
    std_error: float
    degrees_of_freedom: int

    @classmethod
    def of(cls, values: FloatArray) -> "Jackknifed":
        """Return the summary of `values`, which hold the estimate from all the data and then without each block."""
        block_count = len(values) - 1
        std_error = np.sqrt((block_count - 1) * np.var(values[1:]))
        return cls(float(values[0]), float(std_error), block_count - 1)

    def interval(self) -> tuple[float, float]:
        """Return the 95% interval."""
        half_width = float(stdtrit(self.degrees_of_freedom, 0.975)) * self.std_error
        return self.estimate - half_width, self.estimate + half_width

    def p_value(self) -> float:
        """Return the one-sided p-value of the hypothesis that the true value is 0 or less."""
        return float(stdtr(self.degrees_of_freedom, -self.estimate / self.std_error))


class Exposure(NamedTuple):
    """A series' `loading` on the factor, and the `share` of its moves, beyond noise, that the factor accounts for."""

    loading: Jackknifed
    share: Jackknifed


class Commonality(NamedTuple):
    """How much the series share.

    `growth` is that of the product of two different series, on average over the pairs. `share_of_mean` is the part of
    the moves of the series' mean that is common. The rest is their own moves, which have not averaged out.
    """

    growth: Jackknifed
    share_of_mean: float


def chained_mean(logs: FloatArray) -> FloatArray:
    """Return the mean log variance of the series in each period, without jumps where a series is missing.

    A plain mean would jump whenever a volatile series has a holiday, starts or ends. Here each series keeps its last
    distance from the mean while it is away, and a new one first joins at whatever distance it has. With no missing
    values this is the plain mean. No period's value depends on a later period. Every period must have some value.
    """
    means = np.empty(len(logs))
    distances = np.full(logs.shape[1], np.nan)  # NaN until a series has started
    for period, values in enumerate(logs):
        implied_means = values - distances
        is_known = ~np.isnan(implied_means)
        is_present = ~np.isnan(values)
        if is_known.any():
            means[period] = implied_means[is_known].mean()
        elif period == 0:
            means[period] = values[is_present].mean()
        else:  # only new series are present, and they say nothing of the change
            means[period] = means[period - 1]
        distances[is_present] = values[is_present] - means[period]
    return means


class CrossMoments:
    """Sums over a panel's series of their changes at each of the `LAGS`, from which loadings and shares follow.

    Each array has a row for each lag and a column for each period, at which the change ends.
    """

    def __init__(self, logs: FloatArray, fewest_series: int = FEWEST_SERIES) -> None:
        shape = (len(LAGS), len(logs))
        self._counts = np.zeros(shape)
        self._sums = np.zeros(shape)
        self._sums_of_squares = np.zeros(shape)
        for series in logs.T:
            changes = _changes(series)
            self._counts += ~np.isnan(changes)
            self._sums += np.nan_to_num(changes)
            self._sums_of_squares += np.nan_to_num(changes) ** 2
        # Periods with too few series do not count in any mean.
        self._counts[self._counts < fewest_series] = np.nan

    def commonality(self) -> Commonality:
        """Return the growth of the mean product of two different series, and its share of the squared mean's."""
        common_growth = _growth(self._pair_products())
        growth_of_mean = _growth((self._sums / self._counts) ** 2)
        return Commonality(Jackknifed.of(common_growth), float(common_growth[0] / growth_of_mean[0]))

    def growths_beside(
        self, other: "CrossMoments", is_used: np.ndarray, fewest_periods: int
    ) -> list[FloatArray] | None:
        """Return the growth of the mean product of two series: both from here, both from `other`, and one from each.

        Each is given for all the used periods that both panels have, and then without each block. The result is None
        if there are fewer such periods than `fewest_periods`.
        """
        across = self._sums / self._counts * other._sums / other._counts
        is_shared = is_used & ~np.isnan(across)
        if is_shared.sum(axis=1).min() < fewest_periods:
            return None
        products = (self._pair_products(), other._pair_products(), across)
        return [_growth(np.where(is_shared, each, np.nan)) for each in products]

    def _pair_products(self) -> FloatArray:
        """Return the mean product of two different series' changes, at each lag and in each period."""
        return (self._sums**2 - self._sums_of_squares) / (self._counts * (self._counts - 1))

    def exposure(self, series: FloatArray) -> Exposure:
        """Return the loading and the share of one of the panel's series.

        Both compare it with the other series over its own periods. The loading is scaled so that the mean over those
        series, and itself, is 1.
        """
        changes = _changes(series)
        other_count = self._counts - 1
        other_sums = self._sums - changes
        other_squares = self._sums_of_squares - changes**2

        # With m for the others' mean loading and G for the factor's growth, these are b m G, m^2 G, and b^2 G plus the
        # growth of the series' own part.
        with_others = _growth(changes * other_sums / other_count)
        among_others = _growth((other_sums**2 - other_squares) / (other_count * (other_count - 1)))
        with_itself = _growth(np.where(np.isnan(other_count), np.nan, changes**2))

        relative_loading = with_others / among_others  # b / m
        count = np.nanmean(self._counts[~np.isnan(changes)])
        loading = count * relative_loading / (count - 1 + relative_loading)
        share = relative_loading * with_others / with_itself
        return Exposure(Jackknifed.of(loading), Jackknifed.of(share))


def delay(series: FloatArray, factor: FloatArray, loading: float) -> Jackknifed:
    """Return by how many periods a series follows the factor. A market that closes earlier has a positive delay.

    A series that is late by d is about b f(t - d) = b f(t) - d b f'(t). So the change in what the factor leaves of it
    is regressed on the change in the factor's slope. That slope is centred on t, so whatever moves the series and the
    factor in the same period does not count. Noise in the factor shrinks the result toward 0.
    """
    own_changes = np.diff(series - loading * factor)
    slope_changes = np.diff(np.gradient(factor))
    products = _means_without_blocks(own_changes * slope_changes)
    squares = _means_without_blocks(np.where(np.isnan(own_changes), np.nan, slope_changes**2))
    return Jackknifed.of(-products / squares)


def _changes(series: FloatArray) -> FloatArray:
    """Return a row for each of the `LAGS`, with the series' change over that lag up to each period, or NaN."""
    changes = np.full((len(LAGS), len(series)), np.nan)
    for row, lag in enumerate(LAGS):
        changes[row, lag:] = series[lag:] - series[:-lag]
    return changes


def _growth(products: FloatArray) -> FloatArray:
    """Return the mean of some products at the long lags less that at the short one, and then so without each block.

    `products` has a row for each of the `LAGS` and a column for each period, with NaN for those that do not count.
    """
    means = _means_without_blocks(products)
    return means[:, 1:].mean(axis=1) - means[:, 0]


def _means_without_blocks(terms: FloatArray) -> FloatArray:
    """Return the mean over time of some terms, and then their mean without each block of time, along the first axis.

    The last axis of `terms` is time, and NaN marks a term that does not count. The blocks divide the periods that have
    any term equally.
    """
    is_known = ~np.isnan(terms)
    periods = np.flatnonzero(np.atleast_2d(is_known).any(axis=0))
    block_count = int(np.clip(len(periods) // _SHORTEST_BLOCK, 2, _MOST_BLOCKS))
    starts = periods[np.arange(block_count) * len(periods) // block_count]
    sums = np.add.reduceat(np.nan_to_num(terms), starts, axis=-1).T
    counts = np.add.reduceat(is_known, starts, axis=-1, dtype=float).T

    total = sums.sum(axis=0)
    count = counts.sum(axis=0)
    return np.concatenate([[total / count], (total - sums) / (count - counts)])
