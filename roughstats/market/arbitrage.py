"""Static arbitrage among a surface's quotes. Prices are those of calls, for a forward of 1."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import counted
from roughstats.pricing import black

COLUMNS = ["maturity", "log_moneyness", "kind", "size", "beyond_spread"]
_ROUNDING = 1e-7  # of the forward
# Stale quotes leave a few such spreads in any chain. Many mean that it was misread, or that it mixes several.
_MOST_ARBITRAGE = 0.1  # spreads for each quote


class _Smile(NamedTuple):
    """Deviations are volatilities times the root of the maturity."""

    maturity: float
    k: FloatArray
    bid: FloatArray
    mid: FloatArray
    ask: FloatArray


class _Trade(NamedTuple):
    """Portfolios that cannot lose: their cost at mid prices, and when buying at the ask and selling at the bid."""

    k: FloatArray
    at_mid: FloatArray
    across_spread: FloatArray


def static_arbitrage(quotes: pd.DataFrame) -> pd.DataFrame:
    smiles = [_smile(maturity, rows) for maturity, rows in quotes.groupby("maturity")]
    trades = [(each.maturity, *trade) for each in smiles for trade in _within(each)]
    trades += [
        (earlier.maturity, "calendar", _calendar(earlier, later)) for earlier, later in pairwise(smiles)
    ]
    rows = [
        (maturity, k, kind, -cost, bool(paid < -_ROUNDING))
        for maturity, kind, trade in trades
        for k, cost, paid in zip(*(each[trade.at_mid < -_ROUNDING] for each in trade), strict=True)
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"size": float, "beyond_spread": bool})


def arbitrage_check(found: pd.DataFrame, quotes: int) -> Check:
    """Return whether the quotes could be those of one market at one time."""
    count = int(found["beyond_spread"].sum())
    fact = f"{counted(count, 'spread')} among {counted(quotes, 'quote')} would pay for certain at bid and ask"
    if count <= _MOST_ARBITRAGE * quotes:
        return passed("arbitrage", f"{fact}.")
    advice = (
        "Check that the quotes are of one underlying and one moment, and that each column was read rightly."
    )
    return failed("arbitrage", f"{fact}.", advice)


def arbitrage_text(found: pd.DataFrame, has_spreads: bool) -> str:
    if found.empty:
        return "Its mid quotes have no static arbitrage."
    kinds = ", ".join(
        counted(number, f"{kind} spread") for kind, number in found["kind"].value_counts().items()
    )
    beyond = f"; {found['beyond_spread'].sum():,} would still pay at bid and ask" if has_spreads else ""
    return f"At mid quotes it has static arbitrage in {kinds}{beyond}."


def _smile(maturity: float, rows: pd.DataFrame) -> _Smile:
    distinct = rows.groupby("log_moneyness")[["bid_vol", "mid_vol", "ask_vol"]].mean()
    return _Smile(maturity, distinct.index.to_numpy(), *(distinct.to_numpy().T * np.sqrt(maturity)))


def _calls(k: FloatArray, deviations: FloatArray) -> FloatArray:
    """NaN where there is no quote."""
    time_values = black.normalised_prices(k, np.nan_to_num(deviations, nan=1.0)) * np.exp(k / 2)
    return np.where(np.isnan(deviations), np.nan, time_values + np.maximum(-np.expm1(k), 0))


def _within(smile: _Smile) -> list[tuple[str, _Trade]]:
    k, widths = smile.k, np.diff(np.exp(smile.k))
    bid, mid, ask = (_calls(k, each) for each in (smile.bid, smile.mid, smile.ask))
    lower = widths[1:] / (widths[1:] + widths[:-1])

    def butterflies(wings: FloatArray, body: FloatArray) -> FloatArray:
        return lower * wings[:-2] + (1 - lower) * wings[2:] - body[1:-1]

    return [
        ("call", _Trade(k[:-1], mid[:-1] - mid[1:], ask[:-1] - bid[1:])),
        ("put", _Trade(k[:-1], mid[1:] - mid[:-1] + widths, ask[1:] - bid[:-1] + widths)),
        ("butterfly", _Trade(k[1:-1], butterflies(mid, mid), butterflies(ask, bid))),
    ]


def _calendar(earlier: _Smile, later: _Smile) -> _Trade:
    """At equal moneyness, where the later expiry has strikes on both sides."""
    k = earlier.k
    mid, ask = (np.interp(k, later.k, each, np.nan, np.nan) for each in (later.mid, later.ask))
    return _Trade(k, _calls(k, mid) - _calls(k, earlier.mid), _calls(k, ask) - _calls(k, earlier.bid))
