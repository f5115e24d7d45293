"""Points of a surface, grouped by maturity, and what an inversion returns for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats.pricing import black

# A search passes through models whose wings are worth nothing. Their volatility is held at that of this price.
SMALLEST_PRICE = 1e-10


@dataclass(frozen=True)
class Quotes:
    """`log_moneyness[starts[i] : starts[i + 1]]` have `maturities[i]`; `expiries` gives each one's i."""

    maturities: FloatArray
    starts: IntArray
    expiries: IntArray
    log_moneyness: FloatArray

    @classmethod
    def grouped(cls, log_moneyness: FloatArray, maturities: FloatArray) -> tuple["Quotes", IntArray]:
        """From flat arrays. Also returns the place that each quote had in them."""
        order = maturities.argsort(kind="stable")
        ordered = maturities[order]
        is_edge = np.ones(len(ordered) + 1, dtype=bool)
        is_edge[1:-1] = ordered[1:] != ordered[:-1]
        (starts,) = is_edge.nonzero()
        expiries = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
        return cls(ordered[starts[:-1]], starts, expiries, log_moneyness[order]), order

    @property
    def size(self) -> int:
        return len(self.log_moneyness)

    def of_expiries(self, chosen: IntArray) -> tuple["Quotes", IntArray]:
        if len(chosen) == len(self.maturities):
            return self, np.arange(self.size)
        places = np.flatnonzero(np.isin(self.expiries, chosen))
        return Quotes.grouped(self.log_moneyness[places], self.maturities[self.expiries[places]])[0], places

    def widest(self) -> FloatArray:
        return np.maximum.reduceat(np.abs(self.log_moneyness), self.starts[:-1])


class Prices(NamedTuple):
    """Normalised out-of-the-money prices, volatility sqrt(T), the prices' errors, and where those will do."""

    values: FloatArray
    deviations: FloatArray
    errors: FloatArray
    converged: BoolArray

    def time_values(self) -> FloatArray:
        """`values`, with 0 for those that are lost in their own error."""
        return np.where(self.values <= np.minimum(self.errors, 1e-12), 0.0, self.values)


def rounding_floor(deviations: FloatArray) -> FloatArray:
    """The error in a normalised price that double precision leaves, whatever is refined."""
    return 1e-14 + 1e-13 * np.minimum(deviations, 1)


def held_deviations(quotes: Quotes, prices: FloatArray) -> FloatArray:
    """Of normalised prices, held between `SMALLEST_PRICE` and the most that an option can be worth."""
    ceiling = (1 - 1e-9) * np.exp(-np.abs(quotes.log_moneyness) / 2)
    return black.implied_deviations(quotes.log_moneyness, np.fmin(np.fmax(prices, SMALLEST_PRICE), ceiling))
