"""The points of a volatility surface, grouped by maturity, and the prices that a pricer returns for them.

Log-moneyness is log(strike / forward). A *normalised price* is the undiscounted price of the out-of-the-money option,
divided by sqrt(forward * strike). A *standard deviation* is an implied volatility times sqrt(maturity).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats.pricing import black

# A calibration passes through models whose far wings are worth nothing. So that these still have a volatility, their
# normalised prices are raised to this.
SMALLEST_PRICE = 1e-10
# A normalised price above this is reported even if its error is larger than itself.
_LARGEST_NEGLIGIBLE_PRICE = 1e-12


@dataclass(frozen=True)
class Quotes:
    """Options sorted by maturity. The options that share a maturity form an expiry.

    Attributes
    ----------
    maturities
        The maturity of each expiry in years, in increasing order.
    starts
        Expiry i holds the options from `starts[i]` up to `starts[i + 1]`.
    expiries
        For each option, the index of its expiry.
    log_moneyness
        For each option, log(strike / forward).
    """

    maturities: FloatArray
    starts: IntArray
    expiries: IntArray
    log_moneyness: FloatArray

    @classmethod
    def grouped(cls, log_moneyness: FloatArray, maturities: FloatArray) -> tuple["Quotes", IntArray]:
        """Group options, given as flat arrays, by maturity. Also return the index that each had in those arrays."""
        order = maturities.argsort(kind="stable")
        ordered = maturities[order]
        # An edge is a position at which a new maturity starts, or the end of the arrays.
        is_edge = np.ones(len(ordered) + 1, dtype=bool)
        is_edge[1:-1] = ordered[1:] != ordered[:-1]
        (starts,) = is_edge.nonzero()
        expiries = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
        distinct_maturities = ordered[starts[:-1]]
        return cls(distinct_maturities, starts, expiries, log_moneyness[order]), order

    @property
    def size(self) -> int:
        """The number of options."""
        return len(self.log_moneyness)

    def of_expiries(self, chosen: IntArray) -> tuple["Quotes", IntArray]:
        """Return the options of the `chosen` expiries, and the indices that those options have here.

        `chosen` holds distinct indices of expiries. The result is sorted by maturity, whatever their order.
        """
        if len(chosen) == len(self.maturities):
            return self, np.arange(self.size)
        indices = np.flatnonzero(np.isin(self.expiries, chosen))
        subset, _ = Quotes.grouped(self.log_moneyness[indices], self.maturities[self.expiries[indices]])
        return subset, indices

    def widest(self) -> FloatArray:
        """Return the largest absolute log-moneyness of each expiry."""
        return np.maximum.reduceat(np.abs(self.log_moneyness), self.starts[:-1])


class Prices(NamedTuple):
    """A pricer's result, with an entry for each option.

    Attributes
    ----------
    values
        The normalised prices.
    std_devs
        The implied standard deviations, or NaN where no volatility gives the price.
    errors
        The estimated errors of `values`.
    converged
        Whether each error is within the tolerance.
    """

    values: FloatArray
    std_devs: FloatArray
    errors: FloatArray
    converged: BoolArray

    def time_values(self) -> FloatArray:
        """Return `values`, with 0 for any that is negative, or both negligible and no larger than its own error."""
        is_noise = self.values <= np.minimum(self.errors, _LARGEST_NEGLIGIBLE_PRICE)
        return np.where(is_noise, 0.0, self.values)


def rounding_floor(std_devs: FloatArray) -> FloatArray:
    """Return the error that double precision leaves in a normalised price, however fine the computation."""
    return 1e-14 + 1e-13 * np.minimum(std_devs, 1)


def clipped_std_devs(quotes: Quotes, prices: FloatArray) -> FloatArray:
    """Return implied standard deviations that are always finite.

    The normalised `prices` are first clipped between `SMALLEST_PRICE` and just under the most that each option can be
    worth, which is exp(-|log-moneyness| / 2). A price of NaN becomes `SMALLEST_PRICE`.
    """
    ceiling = (1 - 1e-9) * np.exp(-np.abs(quotes.log_moneyness) / 2)
    clipped = np.fmin(np.fmax(prices, SMALLEST_PRICE), ceiling)
    return black.implied_std_devs(quotes.log_moneyness, clipped)
