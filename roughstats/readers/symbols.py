"""Choose one of the symbols in a file."""

from collections.abc import Callable

from roughstats._arguments import checks
from roughstats.errors import InputError, refusal
from roughstats.readers.advice import values_in
from roughstats.readers.table.name_spelling import folded

_MOST_SUGGESTED = 3
_MOST_TRIED = 6


def pick_symbol(symbols: list[str], symbol: str | None, read: Callable[[str], object] | None = None) -> str:
    """Return the one of `symbols` that the user means by `symbol`, which may be None if there is only one.

    Case and punctuation may differ, so that SPX finds .SPX. Unless exactly one symbol matches, an InputError lists
    them. If none was given, it suggests the first three. `read` reads one symbol, and only symbols that it can read
    are then suggested.
    """
    if symbol is None:
        if len(symbols) == 1:
            return symbols[0]
        raise _choice_of_symbol(symbols, read)
    if symbol in symbols:
        return symbol
    matches = [each for each in symbols if folded(each) == folded(str(symbol))]
    if len(matches) != 1:
        raise checks.unknown("symbol", symbol, symbols)
    return matches[0]


def _choice_of_symbol(symbols: list[str], read: Callable[[str], object] | None) -> InputError:
    """Return the error that asks for a symbol. It suggests those that can be read, at once or with one more option."""
    problem = f"The data contain {len(symbols):,} symbols: {checks.listing(symbols, most=40)}. Choose one."
    suggested = []
    obstacle = ""
    for symbol in symbols[:_MOST_TRIED]:
        try:
            if read is not None:
                read(symbol)
        except InputError as error:
            if not any(map(values_in, error.remedies)):
                obstacle = obstacle or f" Note that {symbol!r} cannot be read: {error.fact}"
                continue
        suggested.append(symbol)
        if len(suggested) == _MOST_SUGGESTED:
            break
    if not suggested:
        problem += obstacle
    return refusal(problem, *((f"for {symbol!r}", {"symbol": symbol}) for symbol in suggested))
