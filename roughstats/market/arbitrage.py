"""Find static arbitrage among the quotes of an implied volatility surface.

A call spread, put spread, butterfly or calendar spread never has a negative payoff, so a negative price for one is an
arbitrage. Only spreads of neighbouring strikes or expiries are tried. All prices here are undiscounted call prices for
a forward of 1, so the strike at log-moneyness k is exp(k).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import counted
from roughstats.pricing import black

COLUMNS = ["maturity", "log_moneyness", "kind", "size", "beyond_spread"]
# A negative price that is smaller than this share of the forward counts as rounding error.
_ROUNDING = 1e-7
# The number of arbitrages for each quote above which a surface fails its check. Stale quotes leave a few in any chain.
# Many mean that the chain was misread, or that it mixes several chains.
_MOST_ARBITRAGE = 0.1


class _BidAskSmile(NamedTuple):
    """One expiry's quotes, at increasing `log_moneyness`.

    `bid`, `mid` and `ask` are total volatilities: implied volatility times the square root of the maturity. They are
    NaN where there is no quote.
    """

    maturity: float
    log_moneyness: FloatArray
    bid: FloatArray
    mid: FloatArray
    ask: FloatArray


class _OptionSpreads(NamedTuple):
    """All the spreads of one `kind` at one `maturity`, with an array entry for each spread.

    `log_moneyness` is that of the lower strike, or of a butterfly's middle strike. `mid_cost` is the spread's price at
    mid quotes, and `traded_cost` is its price when buying at the ask and selling at the bid.
    """

    kind: str
    maturity: float
    log_moneyness: FloatArray
    mid_cost: FloatArray
    traded_cost: FloatArray


def static_arbitrage(quotes: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each spread that has a negative price at mid quotes.

    `quotes` has a row for each option, with its `maturity`, `log_moneyness`, `bid_vol`, `mid_vol` and `ask_vol`. In the
    result, `size` is the profit as a share of the forward, and `beyond_spread` says whether a profit remains after
    trading at the bid and the ask. It is false where those are missing.
    """
    smiles = [_bid_ask_smile(maturity, rows) for maturity, rows in quotes.groupby("maturity")]
    candidates = []
    for smile in smiles:
        candidates += _strike_spreads(smile)
    for earlier, later in pairwise(smiles):
        candidates.append(_calendar_spreads(earlier, later))

    rows = []
    for spreads in candidates:
        for i in np.flatnonzero(spreads.mid_cost < -_ROUNDING):
            size = -spreads.mid_cost[i]
            beyond_spread = bool(spreads.traded_cost[i] < -_ROUNDING)
            rows.append((spreads.maturity, spreads.log_moneyness[i], spreads.kind, size, beyond_spread))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"size": float, "beyond_spread": bool})


def arbitrage_check(arbitrages: pd.DataFrame, quote_count: int) -> Check:
    """Check that tradable arbitrages are rare enough for the quotes to be those of one market at one time.

    `arbitrages` is the table from `static_arbitrage`, and `quote_count` is the number of quotes in the surface. The
    result records whether the check passed, with a sentence for the user. A failure raises nothing.
    """
    tradable = int(arbitrages["beyond_spread"].sum())
    fact = (
        f"{counted(tradable, 'spread')} among {counted(quote_count, 'quote')} would give a riskless profit at bid "
        "and ask prices"
    )
    if tradable <= _MOST_ARBITRAGE * quote_count:
        return passed("arbitrage", f"{fact}.")
    advice = (
        "Check that all quotes are for the same underlying and the same time, and that each column was read "
        "correctly."
    )
    return failed("arbitrage", f"{fact}.", advice)


def arbitrage_text(arbitrages: pd.DataFrame, has_bid_ask: bool) -> str:
    """Return a sentence that counts, by kind, the rows of a table from `static_arbitrage`.

    If the surface has bids and asks, the sentence also says how many of the arbitrages could be traded at them.
    """
    if arbitrages.empty:
        return "The mid quotes have no static arbitrage."
    counts = arbitrages["kind"].value_counts()
    kinds = ", ".join(counted(number, f"{kind} spread") for kind, number in counts.items())
    tradable = ""
    if has_bid_ask:
        tradable = f", of which {arbitrages['beyond_spread'].sum():,} could be traded at bid and ask prices"
    return f"The mid quotes have static arbitrage in {kinds}{tradable}."


def _bid_ask_smile(maturity: float, rows: pd.DataFrame) -> _BidAskSmile:
    """Return one expiry's quotes as total volatilities, averaging any that share a strike."""
    by_strike = rows.groupby("log_moneyness")[["bid_vol", "mid_vol", "ask_vol"]].mean()
    bid, mid, ask = by_strike.to_numpy().T * np.sqrt(maturity)
    return _BidAskSmile(maturity, by_strike.index.to_numpy(), bid, mid, ask)


def _call_prices(log_moneyness: FloatArray, total_volatilities: FloatArray) -> FloatArray:
    """Return Black's call prices for a forward of 1, with NaN where the volatility is NaN."""
    # A normalised price is the time value over sqrt(F K) = exp(k / 2). The 1.0 only stands in for NaN, and is masked
    # below.
    normalised = black.normalised_prices(log_moneyness, np.nan_to_num(total_volatilities, nan=1.0))
    time_values = normalised * np.exp(log_moneyness / 2)
    intrinsic_values = np.maximum(-np.expm1(log_moneyness), 0)
    return np.where(np.isnan(total_volatilities), np.nan, time_values + intrinsic_values)


def _strike_spreads(smile: _BidAskSmile) -> list[_OptionSpreads]:
    """Return the costs of the call spreads, put spreads and butterflies of neighbouring strikes in one expiry."""
    k = smile.log_moneyness
    strike_gaps = np.diff(np.exp(k))
    bid = _call_prices(k, smile.bid)
    mid = _call_prices(k, smile.mid)
    ask = _call_prices(k, smile.ask)

    # A call spread buys the lower strike and sells the higher one.
    calls = _OptionSpreads(
        "call", smile.maturity, k[:-1], mid_cost=mid[:-1] - mid[1:], traded_cost=ask[:-1] - bid[1:]
    )

    # A put spread does the reverse. By put-call parity, it costs the same trade in calls plus the gap in strike.
    puts = _OptionSpreads(
        "put",
        smile.maturity,
        k[:-1],
        mid_cost=mid[1:] - mid[:-1] + strike_gaps,
        traded_cost=ask[1:] - bid[:-1] + strike_gaps,
    )

    # A butterfly sells one call and buys its two neighbours, in amounts whose weighted mean strike is the one sold.
    lower_weight = strike_gaps[1:] / (strike_gaps[1:] + strike_gaps[:-1])

    def butterfly_costs(bought_at: FloatArray, sold_at: FloatArray) -> FloatArray:
        return lower_weight * bought_at[:-2] + (1 - lower_weight) * bought_at[2:] - sold_at[1:-1]

    butterflies = _OptionSpreads(
        "butterfly",
        smile.maturity,
        k[1:-1],
        mid_cost=butterfly_costs(mid, mid),
        traded_cost=butterfly_costs(ask, bid),
    )
    return [calls, puts, butterflies]


def _calendar_spreads(earlier: _BidAskSmile, later: _BidAskSmile) -> _OptionSpreads:
    """Return the cost of selling each call of the earlier expiry and buying the later one at the same moneyness.

    The later smile's total volatilities are interpolated linearly in log-moneyness. Outside its range of strikes the
    cost is NaN.
    """
    k = earlier.log_moneyness
    later_mid = np.interp(k, later.log_moneyness, later.mid, left=np.nan, right=np.nan)
    later_ask = np.interp(k, later.log_moneyness, later.ask, left=np.nan, right=np.nan)
    mid_cost = _call_prices(k, later_mid) - _call_prices(k, earlier.mid)
    traded_cost = _call_prices(k, later_ask) - _call_prices(k, earlier.bid)
    return _OptionSpreads("calendar", earlier.maturity, k, mid_cost, traded_cost)
