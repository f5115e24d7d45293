"""Plain Monte Carlo prices of many similar models on one set of paths, for a calibration's finite differences.

The usual pricers spend most of a small simulation on what makes a single price accurate: Black's formula on each path,
control variates and standard errors. Little of that helps the difference between two similar models on the same paths.
A plain price is only a weighted mean of payoffs, which is several times cheaper.
"""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, SingleArray
from roughstats._runtime.compiled import compiled
from roughstats.pricing.quotes import Quotes

Family_contra = TypeVar("Family_contra", contravariant=True)


class PlainPrices(NamedTuple):
    """The simulated `forwards` at each expiry, and the `time_values` of each option as a share of its forward.

    A time value is the undiscounted price of the out-of-the-money option. Its log-moneyness is measured from the
    simulated forward.
    """

    forwards: FloatArray
    time_values: FloatArray

    @classmethod
    def empty(cls, quotes: Quotes) -> "PlainPrices":
        """Return arrays for the prices of these quotes, which are still to be filled."""
        return cls(np.empty(len(quotes.maturities)), np.empty(quotes.size))


class PlainPricer(Protocol[Family_contra]):
    """Prices any model of one family on paths whose random numbers were drawn once."""

    def spot_prices(self, model: Family_contra, quotes: Quotes) -> PlainPrices:
        """Return the prices of options on the spot, whose true forward is 1."""

    def vix_prices(self, model: Family_contra, quotes: Quotes, window: float) -> PlainPrices:
        """Return the prices of VIX futures, as decimals, and of options on VIX. `window` is in years."""


@compiled
def fill_mean_payoffs(
    values: FloatArray, weights: SingleArray, rows: IntArray, expiries: IntArray, starts: IntArray,
    log_moneyness: FloatArray, prices: PlainPrices,
) -> None:  # fmt: skip
    """Write the forwards and time values of some `expiries` into `prices`.

    values : (len(expiries), paths). The underlying on each path.
    weights : (any number of rows, paths). The paths' weights. `rows` says which row each of the `expiries` uses.
    starts, log_moneyness : expiry i has the options from `starts[i]` up to `starts[i + 1]`.
    """
    for index, expiry in enumerate(expiries):
        underlying = values[index]
        path_weights = weights[rows[index]]
        total_weight = 0.0
        total_value = 0.0
        for path in range(len(underlying)):
            total_weight += path_weights[path]
            total_value += path_weights[path] * underlying[path]
        forward = total_value / total_weight
        prices.forwards[expiry] = forward

        for option in range(starts[expiry], starts[expiry + 1]):
            strike = forward * np.exp(log_moneyness[option])
            sign = 1.0 if log_moneyness[option] >= 0 else -1.0
            total_payoff = 0.0
            for path in range(len(underlying)):
                total_payoff += path_weights[path] * max(sign * (underlying[path] - strike), 0.0)
            prices.time_values[option] = total_payoff / total_value
