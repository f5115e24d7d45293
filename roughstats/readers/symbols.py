"""Choose one of the symbols in a file."""

from roughstats._arguments import checks
from roughstats.errors import refusal
from roughstats.readers.table.name_spelling import folded


def pick_symbol(symbols: list[str], symbol: str | None) -> str:
    """Return the one of `symbols` that the user means by `symbol`, which may be None if there is only one.

    Case and punctuation may differ, so that SPX finds .SPX. Unless exactly one symbol matches, an InputError lists
    them. If none was given, it suggests the first three, each as a condition and the keyword to pass.
    """
    if symbol is None:
        if len(symbols) == 1:
            return symbols[0]
        raise refusal(
            f"The data contain {len(symbols):,} symbols: {checks.listing(symbols, most=40)}. Choose one.",
            *((f"for {each!r}", {"symbol": each}) for each in symbols[:3]),
        )
    if symbol in symbols:
        return symbol
    matches = [each for each in symbols if folded(each) == folded(str(symbol))]
    if len(matches) != 1:
        raise checks.unknown("symbol", symbol, symbols)
    return matches[0]
