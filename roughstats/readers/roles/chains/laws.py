"""The laws that a chain's values obey, whatever their headers. Each is loose enough for stale quotes.

A call's price falls with the strike, convexly, and never faster than the strike rises; a put's mirrors it. A call
less a put is a straight line. At the money, a price grows as the root of the maturity.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import siegelslopes

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.market.parity import nearest_first, parity_line
from roughstats.pricing import black

FEWEST_STRIKES = 3
_RUNGS = 6
_PAIRS = 15  # of a call and a put, nearest the money
_MOST_EXPIRIES = 0.6  # the share that must obey a law
_GENTLEST, _STEEPEST = 0.1, 1.2  # a price's steepest slope
_CALMEST, _WILDEST = 0.03, 3.0  # at-the-money volatility
_NARROW_SPREAD, _WIDEST_SPREAD = 0.03, 0.3
_MOST_DECIMALS = 7


def _column_medians(values: FloatArray) -> FloatArray:
    """Return the median along all but the last axis, without NaN. numpy's would warn of a blank column."""
    columns = values.reshape(-1, values.shape[-1]).T
    known = [column[~np.isnan(column)] for column in columns]
    return np.array([np.median(each) if len(each) else np.nan for each in known])


class Ladders:
    """Each column's medians on a few rungs of strikes, within each group of rows."""

    def __init__(self, columns: pd.DataFrame, groups: pd.Series, strikes: pd.Series) -> None:
        groups = groups.rename("group").copy()  # pandas would leave out the column that it came from
        sizes = strikes.groupby(groups).transform("nunique")
        rungs = int(np.clip(sizes.median() if sizes.count() else 0, FEWEST_STRIKES, _RUNGS))
        rung = (strikes.groupby(groups).rank(method="dense") - 1) * rungs // sizes
        medians = columns.assign(strike=strikes)[sizes >= rungs].groupby([groups, rung]).median()
        values = medians.to_numpy(float).reshape(-1, rungs, medians.shape[1])
        self._names, self._values = columns.columns, values[..., :-1]
        self._slopes = np.diff(self._values, axis=1) / np.diff(values[..., -1:], axis=1)

    def calls(self, unit: float) -> list[int]:
        """The columns that are shaped as calls' prices, if one of theirs is worth `unit` of the strike's."""
        return self._falling(self._values, unit * self._slopes)

    def puts(self, unit: float) -> list[int]:
        return self._falling(self._values[:, ::-1], -unit * self._slopes[:, ::-1])

    def smiles(self) -> list[int]:
        """Those that bend, but stay of one size, which is a volatility's in decimals or percent."""
        if not self._values.size:
            return []
        with np.errstate(all="ignore"):
            ratios = np.fmax.reduce(self._values, axis=1) / np.fmin.reduce(self._values, axis=1)
            bends = np.ptp(self._slopes, axis=1) > 0.02 * np.abs(self._slopes).max(axis=1)
            turns = (np.diff(np.sign(self._slopes), axis=1) < 0).any(axis=1)
            sizes = _column_medians(self._values)
            obeys = np.mean((ratios > 1.005) & (ratios < 4) & bends & ~turns, axis=0) > _MOST_EXPIRIES
        return list(self._names[obeys & (sizes > _CALMEST) & (sizes < 100 * _WILDEST)])

    def _falling(self, values: FloatArray, slopes: FloatArray) -> list[int]:
        if not values.size:
            return []
        with np.errstate(all="ignore"):  # a column may be blank
            steepest = np.fmax.reduce(-slopes, axis=1, keepdims=True)
            is_monotone = ~(slopes > 0.02 * steepest).any(axis=1)
            is_convex = ~(np.diff(slopes, axis=1) < -0.15 * steepest).any(axis=1)
            # Intrinsic value does neither of these: it falls at one rate, to nothing.
            flattens = ((values[:, 1:] > 0) & (-slopes < 0.85 * steepest)).any(axis=1)
            obeys = np.mean(is_monotone & is_convex & flattens & ~(values < 0).any(axis=1), axis=0)
            typical = _column_medians(steepest)
            ratios = np.fmin.reduce(values, axis=1) / np.fmax.reduce(values, axis=1)
            fades = np.fmin.reduce(ratios, axis=0, initial=1) < 0.4
        return list(
            self._names[(obeys >= _MOST_EXPIRIES) & fades & (typical > _GENTLEST) & (typical < _STEEPEST)]
        )


def lies_just_under(bid: pd.Series, ask: pd.Series, groups: pd.Series) -> bool:
    """Both are rounded alike. A wide gap that closes deep in the money is a model's, at another volatility."""
    known = (ask > 0) & (bid >= 0)
    bid, ask = bid[known], ask[known]
    is_ordered = (bid <= ask).mean() > 0.97 and (bid < ask).mean() > 0.5
    gaps, ranks = ask - bid, ask.rank(pct=True)
    width = (gaps / ask)[ranks.between(0.3, 0.7)].median()
    in_its_expiry = gaps / gaps.groupby(groups).transform("max")
    closes = in_its_expiry[ask.groupby(groups).rank(pct=True) > 0.9].dropna().median() < 0.6
    is_spread = (gaps / ask)[ranks > 0.5].median() < _WIDEST_SPREAD and not (
        closes and width > _NARROW_SPREAD
    )
    return bool(is_ordered and is_spread and abs(decimals(bid) - decimals(ask)) <= 1)


def is_rounded(values: pd.Series) -> bool:
    return decimals(values.dropna()) < _MOST_DECIMALS


def is_listed(strikes: pd.Series, groups: pd.Series) -> bool:
    """Exchanges list strikes at multiples of one step."""
    steps = strikes.sort_values().groupby(groups).diff()
    multiples = steps[steps > 0] / steps[steps > 0].min()
    is_regular = (multiples - multiples.round()).abs() < 1e-6
    return bool(is_regular.mean() > 0.9 and multiples.median() < 50)


def decimals(values: pd.Series) -> int:
    values = values.clip(upper=1e9)
    return next(
        (
            each
            for each in range(_MOST_DECIMALS)
            if np.allclose(values.round(each), values, rtol=1e-7, atol=0)
        ),
        _MOST_DECIMALS + 1,
    )


class Money(NamedTuple):
    """An expiry at the money: its forward and discount, which are rough unless `by_parity`, and the price there."""

    forward: float
    discount: float
    price: float
    by_parity: bool


def money(quotes: pd.DataFrame, level: float | None) -> Money | None:
    """From one expiry's `strike`, `is_call` and `mid`, and the user's spot. None if calls and puts break parity."""
    sides = quotes.groupby(["strike", "is_call"])["mid"].median().unstack().reindex(columns=[True, False])
    calls, puts = (sides.iloc[:, place].dropna() for place in (0, 1))
    gaps = (calls - puts).dropna()
    if len(gaps) < FEWEST_STRIKES:
        prices, sign = (calls, 1) if len(calls) >= len(puts) else (puts, -1)
        if level is not None and prices.index[0] < level < prices.index[-1]:
            return Money(level, 1.0, float(np.interp(level, prices.index, prices)), False)
        # The money is where a price has half its steepest slope.
        strike = (prices + sign * prices.index / 2).rolling(5, center=True, min_periods=1).median().idxmin()
        return Money(strike, 1.0, prices[strike], False)
    discount, forward, misfit = parity_line(nearest_first(gaps).iloc[:_PAIRS])
    if not 0.5 < discount < 1.08:
        return None
    price = float(np.interp(forward, gaps.index, np.minimum(calls, puts)[gaps.index]))
    return Money(forward, discount, price, True) if forward > 0 and misfit < 0.15 * price else None


def is_one_market(moneys: list[Money]) -> bool:
    """Over the expiries in order: the forward stays about the same, and the price there is a growing part of it."""
    forwards, shares = np.array([(each.forward, each.price / each.forward) for each in moneys]).T
    grows = len(moneys) == 1 or shares[-1] > 1.05 * shares[0]
    return bool(grows and forwards.max() < 2 * forwards.min() and 0 < np.median(shares) < 0.6)


def fits_maturities(years: FloatArray, moneys: list[Money]) -> bool:
    """Whether prices at the money grow as the root of these, at a volatility that markets have."""
    shares = np.array([each.price / each.forward for each in moneys])
    if len(set(years)) < max(len(years), 2) or not (np.all(years > 0) and np.all(shares > 0)):
        return False
    volatility = np.median(shares * np.sqrt(2 * np.pi / years))
    return bool(
        0.25 < siegelslopes(np.log(shares), np.log(years))[0] < 0.8 and _CALMEST < volatility < _WILDEST
    )


def volatilities(
    quotes: pd.DataFrame, years: FloatArray, forwards: FloatArray, discounts: FloatArray
) -> FloatArray:
    """Of the quotes that are out of the money; NaN for the others."""
    strikes = quotes["strike"].to_numpy()
    is_out: BoolArray = quotes["is_call"].to_numpy() == (strikes >= forwards)
    prices = quotes["mid"].to_numpy() / (discounts * np.sqrt(forwards * strikes))
    deviations = black.implied_deviations(np.log(strikes / forwards), prices)
    return np.where(is_out, deviations / np.sqrt(years), np.nan)
