"""Choosing one of a file's symbols."""

from roughstats._arguments import checks
from roughstats.errors import refusal
from roughstats.readers.table.name_spelling import folded


def pick_symbol(symbols: list[str], symbol: str | None) -> str:
    """Case and punctuation may differ, so that SPX finds .SPX."""
    if symbol is None:
        if len(symbols) == 1:
            return symbols[0]
        raise refusal(
            f"The data hold {len(symbols):,} symbols: {checks.listing(symbols, 40)}. Choose one.",
            *((f"for {each!r}", {"symbol": each}) for each in symbols[:3]),
        )
    matches = [symbol] if symbol in symbols else [s for s in symbols if folded(s) == folded(str(symbol))]
    if len(matches) != 1:
        raise checks.unknown("symbol", symbol, symbols)
    return matches[0]
