"""Tests of whether a trial reading of an option table gives a sensible market at the money.

By put-call parity, a call less a put is a straight line in the strike, which gives the forward and the discount factor.
At the money, an option is worth about forward * volatility * sqrt(T / (2 pi)), so its price grows as the square root of
the maturity T. Each test is loose enough for stale quotes.

`quotes` has a row for each option, with its `strike`, whether it `is_call`, and its `mid` price.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.market.parity import nearest_first, parity_line
from roughstats.pricing import black
from roughstats.readers.roles.chains.shapes import FEWEST_STRIKES, HIGHEST_VOLATILITY, LOWEST_VOLATILITY

_PARITY_PAIRS = 15  # of a call and a put, nearest the money
_LOWEST_DISCOUNT = 0.5
_HIGHEST_DISCOUNT = 1.08  # above 1, since rates can be negative and quotes stale
_LARGEST_PARITY_MISFIT = 0.15  # as a share of the price at the money
_LEAST_GROWTH = 1.05  # of price / forward, from the first expiry to the last
_LARGEST_FORWARD_RATIO = 2  # between any two expiries
_LARGEST_RELATIVE_PRICE = 0.6  # of price / forward
_LOWEST_EXPONENT = 0.25  # of the price against maturity, which is 1/2 if volatility is constant
_HIGHEST_EXPONENT = 0.8


class ForwardAndPrice(NamedTuple):
    """One expiry's forward and discount factor, and the `price` of an option struck at that forward.

    `by_parity` says that they come from put-call parity. Otherwise they are rough, and the discount factor is 1.
    """

    forward: float
    discount: float
    price: float
    by_parity: bool


def find_at_the_money(quotes: pd.DataFrame, user_level: float | None) -> ForwardAndPrice | None:
    """Return one expiry's forward and the price there, or None if its calls and puts break put-call parity.

    If too few strikes have both a call and a put, a rough result comes from one type alone. Only then is `user_level`,
    the user's spot or forward, used.
    """
    mids = quotes.groupby(["strike", "is_call"])["mid"].median().unstack().reindex(columns=[True, False])
    calls = mids.iloc[:, 0].dropna()
    puts = mids.iloc[:, 1].dropna()
    calls_less_puts = (calls - puts).dropna()
    if len(calls_less_puts) < FEWEST_STRIKES:
        return _from_one_side(calls, puts, user_level)

    # Fit C - P = discount * (forward - K) by medians, near the money. The line's `misfit` is its median absolute
    # residual.
    line = parity_line(nearest_first(calls_less_puts).iloc[:_PARITY_PAIRS])
    if not _LOWEST_DISCOUNT < line.discount < _HIGHEST_DISCOUNT:
        return None
    out_of_the_money = np.minimum(calls, puts)[calls_less_puts.index]  # the cheaper of each pair
    price = float(np.interp(line.forward, calls_less_puts.index, out_of_the_money))
    if line.forward > 0 and line.misfit < _LARGEST_PARITY_MISFIT * price:
        return ForwardAndPrice(line.forward, line.discount, price, by_parity=True)
    return None


def _from_one_side(calls: pd.Series, puts: pd.Series, user_level: float | None) -> ForwardAndPrice:
    """Return a rough forward and the price there, from the longer of `calls` and `puts` (prices by strike).

    The forward is the user's spot or forward if that lies among the strikes.
    """
    uses_calls = len(calls) >= len(puts)
    prices = calls if uses_calls else puts
    if user_level is not None and prices.index[0] < user_level < prices.index[-1]:
        return ForwardAndPrice(
            user_level, 1.0, float(np.interp(user_level, prices.index, prices)), by_parity=False
        )
    # At the money a call's slope in the strike is about -1/2, so C + K/2 is least there. So is P - K/2 for a put.
    sign = 1 if uses_calls else -1
    tilted = prices + sign * prices.index / 2
    strike = tilted.rolling(5, center=True, min_periods=1).median().idxmin()  # the median ignores a bad quote
    return ForwardAndPrice(strike, 1.0, prices[strike], by_parity=False)


def is_one_market(expiries: list[ForwardAndPrice]) -> bool:
    """Return whether these expiries, in order of maturity, could be those of one underlying.

    The forward must stay about the same, and the price at the money must be a moderate and growing share of it.
    """
    forwards = np.array([expiry.forward for expiry in expiries])
    relative_prices = np.array([expiry.price / expiry.forward for expiry in expiries])
    grows = len(expiries) == 1 or relative_prices[-1] > _LEAST_GROWTH * relative_prices[0]
    forwards_agree = forwards.max() < _LARGEST_FORWARD_RATIO * forwards.min()
    return bool(grows and forwards_agree and 0 < np.median(relative_prices) < _LARGEST_RELATIVE_PRICE)


def fits_maturities(years: FloatArray, expiries: list[ForwardAndPrice]) -> bool:
    """Return whether `years` could be the maturities of these expiries.

    There must be two or more, all distinct. Prices at the money must grow about as their square root, at a volatility
    that markets have.
    """
    relative_prices = np.array([expiry.price / expiry.forward for expiry in expiries])
    from scipy.stats import siegelslopes  # a slow import, which most commands do not need

    if len(set(years)) < max(len(years), 2) or not (np.all(years > 0) and np.all(relative_prices > 0)):
        return False
    volatility = np.median(relative_prices * np.sqrt(2 * np.pi / years))
    exponent, _ = siegelslopes(np.log(relative_prices), np.log(years))  # a robust regression's slope
    return bool(
        _LOWEST_EXPONENT < exponent < _HIGHEST_EXPONENT
        and LOWEST_VOLATILITY < volatility < HIGHEST_VOLATILITY
    )


def out_of_the_money_volatilities(
    quotes: pd.DataFrame, years: FloatArray, forwards: FloatArray, discounts: FloatArray
) -> FloatArray:
    """Return each quote's Black implied volatility, or NaN if it is in the money. The arrays have an entry a quote."""
    strikes = quotes["strike"].to_numpy()
    is_out_of_the_money: BoolArray = quotes["is_call"].to_numpy() == (strikes >= forwards)
    normalised_prices = quotes["mid"].to_numpy() / (discounts * np.sqrt(forwards * strikes))
    total_volatilities = black.implied_std_devs(np.log(strikes / forwards), normalised_prices)
    return np.where(is_out_of_the_money, total_volatilities / np.sqrt(years), np.nan)
