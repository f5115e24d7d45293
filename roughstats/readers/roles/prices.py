"""Which columns are the prices of a bar or a tick."""

import itertools

import numpy as np

from roughstats.errors import refusal
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import SERIES, names_an_index
from roughstats.readers.roles.keys import Keys
from roughstats.readers.table.evidence import Evidence

PRICES = ("open", "high", "low", "close", "bid", "ask")
Prices = dict[str, Evidence]
_MOST_COLUMNS = 30


def find_prices(casting: Casting, columns: list[Evidence], intraday: bool) -> Prices:
    """A bar, a close, or a tick's bid and ask: by name where the values agree, and else by value alone."""
    named = {role: found[0] for role in PRICES if (found := casting.candidates(role, columns))}
    told = set(casting.given) & set(named)
    if len(named) < 3 and not told and not any(len(each.field) > 1 for each in named.values()):
        named = {}  # a lone C or O is a ticker
    quotes: Prices = {role: named.pop(role) for role in ("bid", "ask") if role in named}
    if (
        {"high", "low", "close"} <= set(named)
        and not (told or intraday)
        and _has_no_range(named["high"], named["low"])
    ):
        for role in ("high", "low"):
            casting.holds(
                named.pop(role), role, "the high equals the low, as for a fund that is priced once a day"
            )
    if {"high", "low"} <= set(named) and (told & {"high", "low"} or not told):
        high, low = named["high"], named["low"]
        is_range = _share_within(high, low, low) > 0.9 and not high.typical > 1.6 * low.typical
        within = [_share_within(high, low, named[role]) for role in ("open", "close") if role in named]
        # An adjusted close lies outside a range that is not adjusted.
        if told or (is_range and (max(within, default=1) > 0.8 or not bars_by_value(casting, columns))):
            return named
        for each, role in ((high, "high"), (low, "low")):
            casting.holds(each, role, "its rows' other prices do not lie between the high and the low")
    if not told and not {"high", "low"} & set(casting.given) and (bars := bars_by_value(casting, columns)):
        return bars
    if intraday and quotes and ("close" not in named or not named["close"].cells or told & set(quotes)):
        return quotes if len(quotes) == 2 else {"close": quotes.popitem()[1]}
    adjusted = [each for each in casting.candidates("close", columns) if each.words & {"adj", "adjusted"}]
    return {"close": (adjusted or [named["close"]])[0]} if "close" in named else {}


def bars_by_value(casting: Casting, columns: list[Evidence]) -> Prices:
    """The narrowest pair of columns between which another jumps about, as a close does."""
    like = [each for each in columns if len(each.known) >= 5 and not SERIES["close"].check(each)]
    bars = [
        (high, low, inner)
        for high, low in itertools.permutations(like if len(like) <= _MOST_COLUMNS else [], 2)
        if 0 <= high.typical / low.typical - 1 < 0.25 and _share_within(high, low, low) > 0.98
        if (inner := [each for each in like if each not in (high, low) and _jumps_within(high, low, each)])
    ]
    if not bars:
        return {}
    high, low, inner = min(bars, key=lambda bar: np.nanmean(bar[0].numbers - bar[1].numbers) / bar[0].typical)
    others = [
        bar
        for bar in bars
        if not {high, low, *inner} & {*bar[:2], *bar[2]} and not inner[0].moves_with(bar[2][0])
    ]
    if others:
        remedies = [
            (f"for {bar[0].name!r}", casting.with_columns(high=bar[0], low=bar[1]))
            for bar in [(high, low, inner), *others]
        ]
        raise refusal(
            f"{casting.table.file} has the bars of several assets, and no names that say which.", *remedies
        )
    if len(inner) == 1:
        return {"high": high, "low": low, "close": inner[0]}
    # A bar opens near where the one before it closed.
    ends = min(
        itertools.permutations(inner, 2),
        key=lambda two: np.nansum(abs(two[0].numbers[1:] - two[1].numbers[:-1])),
    )
    return {"open": ends[0], "high": high, "low": low, "close": ends[1]}


def implied_variance(prices: Prices) -> float | None:
    """The typical variance of a row, from the close's moves."""
    if "close" not in prices or len(prices["close"].steps) <= 50:
        return None
    return (prices["close"].move / 0.675) ** 2 or None


def is_index(casting: Casting, symbol: str, prices: Prices, others: list[Evidence], keys: Keys) -> bool:
    """Whether the close is itself a volatility: it moves by several percent a day, reverts, and nothing trades."""
    close, table = prices["close"], casting.table
    listed = set() if keys.symbol is None else set(table.first_cells(keys.symbol))
    labels = [symbol or table.file, *(listed if len(listed) == 1 else ())]
    if any(map(names_an_index, labels)) and (keys.intraday or not close.move < 0.012):
        return True
    trades = any(
        len(each.known) and (each.words & {"volume", "vol"} or each.typical > 1000) for each in others
    )
    if keys.intraday or trades or not (close.move > 0.018 and 4 < close.typical < 200):
        return False
    if any(names_an_index(label, loosely=True) for label in labels):
        return True
    if close.reversion > 0.5 and np.mean(close.steps**3) > 0:
        raise refusal(
            f"{table.file} could hold a price or an index of volatility: it moves much, and reverts to its mean.",
            ("if it is a volatility, such as VIX", {"units": "annual-volatility-percent"}),
            ("if it is a price", {"units": "price"}),
        )
    return False


def _has_no_range(high: Evidence, low: Evidence) -> bool:
    """In the whole table, since an index's early years often have closes alone."""
    if not np.mean(high.numbers == low.numbers) > 0.95:
        return False
    whole = high.table.read([high.place, low.place])
    return bool(np.mean(whole[high.place].labels() == whole[low.place].labels()) > 0.95)


def _share_within(high: Evidence, low: Evidence, inner: Evidence) -> float:
    known = (high.numbers > 0) & (low.numbers > 0) & (inner.numbers > 0)
    within = (low.numbers <= inner.numbers) & (inner.numbers <= high.numbers)
    return float(np.mean(within[known])) if known.any() else 1.0


def _jumps_within(high: Evidence, low: Evidence, inner: Evidence) -> bool:
    """Within a band, or the extremes of a window, a price only creeps."""
    wide = (high.numbers > low.numbers) & np.isfinite(inner.numbers)
    places = (inner.numbers - low.numbers)[wide] / (high.numbers - low.numbers)[wide]
    is_within = len(places) >= 5 and _share_within(high, low, inner) > 0.98
    return is_within and float(np.mean(np.abs(np.diff(places)))) > 0.25
