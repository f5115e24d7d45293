"""Find the columns of the series that accompany a realized variance: returns (or closes), and realized quarticity.

`assignment` is the record of which column has which role. `keys` are the columns of dates and symbols. A `Layout` holds
those keys and each symbol's columns, under the symbol "" if the headers name none. A column is a `ColumnEvidence`, a
summary of its first rows: `place` is its position, and `field` its header. In the groups by symbol, the columns are
copies whose `field` lacks the symbol.

A `SeriesColumns` holds one symbol's {role: position}. `keys.date` and `keys.symbol` are positions, or None if the
table has no such column. `assignment.candidates` gives the user's column for a role, or else those whose headers and
values fit it, the best first. `folded` gives a header in lower case and without punctuation. `refusal` builds an
InputError from a problem and any pairs of (when it applies, options to pass).
"""

import re

from roughstats._arguments import checks
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import refusal
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import EARLIER_ROW_WORDS, names_measure_or_price
from roughstats.readers.roles.keys import KeyColumns, find_keys
from roughstats.readers.roles.layout import ColumnsBySymbol, Layout, SeriesColumns, grouped_columns
from roughstats.readers.roles.plausibility import (
    could_be_returns,
    has_both_signs,
    is_named_as_something_else,
    passes_for_close,
    unnamed_closes,
    without_shifted_copies,
)
from roughstats.readers.roles.prices import adjusted_closes, find_prices, meaning_of_close
from roughstats.readers.roles.return_units import states_returns, units_by_closes
from roughstats.readers.table.cells import kind_of
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded

_QUARTICITY_HEADERS = ("rq", "rq5", "quarticity", "realizedquarticity", "realisedquarticity")
_FEWEST_RETURNS = 10  # fewer numbers of both signs may as well be a model's parameters
_RETURN_WORD = "(log)?ret(urn)?s?|r"
# The words of a header that say what kind of returns it has, and so are no part of a symbol.
_ABOUT_RETURNS = re.compile(rf"(?i){_RETURN_WORD}|log|ln|simple|arithmetic|daily|pct|percent|bps?|%|")


def returns_layout(
    assignment: RoleAssignment, column: str | None, units: str | None, symbol: str | None, by_value: bool
) -> Layout:
    """Return the columns from which each symbol's returns are read: returns, closes or intraday prices.

    `column`, `units` and `symbol` are the user's options, if any. With `by_value`, columns whose headers propose no
    role may serve too, as in a table with a column for each ticker. Raise an InputError if no column serves.
    """
    keys = find_keys(assignment)
    # These are the columns that may hold values, and the same by symbol.
    values, groups = grouped_columns(assignment, keys)
    only = None
    if units:
        only = "return" if states_returns(units) else "close"
    if column is not None:
        chosen = assignment.columns[assignment.required_position(column)]
        if only == "close" or (only is None and not has_both_signs(chosen)):
            return Layout(keys, {"": SeriesColumns({"close": chosen.place})})
        return Layout(keys, {"": _as_returns(chosen, assignment.candidates("close", values))})
    return Layout(keys, return_quantities(assignment, values, groups, keys, only, by_value, symbol))


def return_quantities(
    assignment: RoleAssignment,
    values: list[ColumnEvidence],
    groups: ColumnsBySymbol,
    keys: KeyColumns,
    only: str | None = None,
    by_value: bool = True,
    wanted: str | None = None,
) -> dict[str, SeriesColumns]:
    """Return each symbol's source of returns, by the headers and then by the values, or raise an InputError.

    `values` are the columns that may hold data, and `groups` the same by symbol. `only` is "return" or "close" if the
    user's units say which to read. `by_value` is as in `returns_layout`, and `wanted` is the user's symbol.
    """
    quantities = {}
    for symbol, columns in _with_returns_by_symbol(values, groups, keys.symbol is None).items():
        if quantity := _returns_by_headers(assignment, symbol, columns, keys, only):
            quantities[symbol] = quantity

    if by_value and not quantities:
        quantities = _returns_by_values(assignment, values, keys, only, wanted)
    elif by_value and "" not in quantities and list(groups) == [""] and only is None:
        # The headers of returns named the symbols. Further symbols may have only their closes.
        quantities |= {
            symbol: quantity
            for symbol, quantity in _closes_by_values(assignment, values, only).items()
            if symbol not in quantities
        }
    if not quantities:
        check_returns_are_numbers(assignment)
        raise refusal(
            f"{assignment.table.file} has no column that is clearly closes or returns. Its columns are "
            f"{checks.listing(assignment.table.names, most=30)}.",
            ("to name one", {"column": ...}),
        )
    return quantities


def check_returns_are_numbers(assignment: RoleAssignment) -> None:
    """Raise an InputError that quotes a cell, if a column that is named as returns holds text."""
    for column in assignment.unassigned():
        if column.kind == "text" and len(column.field) > 1 and column.says(_RETURN_WORD):
            cell = next((cell for cell in column.cells if kind_of(cell) == "text"), "")
            raise refusal(
                f"{assignment.table.file}, column {column.name!r}: cells such as {cell[:60]!r} are not numbers. "
                "Write returns as -0.012 or -1.2%."
            )


def named_returns(
    assignment: RoleAssignment, values: list[ColumnEvidence], groups: ColumnsBySymbol
) -> dict[str, SeriesColumns]:
    """Return each symbol's column that is named as returns and behaves like them. The result may be empty."""
    quantities = {}
    is_wide = "symbol" not in assignment.roles.values()
    for symbol, columns in _with_returns_by_symbol(values, groups, is_wide).items():
        returns = [column for column in _return_candidates(assignment, columns) if could_be_returns(column)]
        if returns:
            assignment.notes += _other_returns_notes(assignment, returns[0], returns)
            quantities[symbol] = SeriesColumns({"return": returns[0].place})
    return quantities


def quarticity_layout(assignment: RoleAssignment) -> Layout:
    """Return each symbol's first column whose header names realized quarticity; raise an InputError if none does."""
    keys = find_keys(assignment)
    _, groups = grouped_columns(assignment, keys)
    quantities = {}
    for symbol, columns in groups.items():
        matching = [column for column in columns if folded(column.field) in _QUARTICITY_HEADERS]
        if matching:
            quantities[symbol] = SeriesColumns({"measure": matching[0].place})
    if not quantities:
        raise refusal(f"{assignment.table.file} has no column of quarticity.")
    return Layout(keys, quantities)


def _with_returns_by_symbol(
    values: list[ColumnEvidence], groups: ColumnsBySymbol, is_wide: bool
) -> ColumnsBySymbol:
    """Return the groups, with columns such as SPX2.r or EA_log.return under the symbols that their headers name.

    If no header names a measure or a price, returns of several symbols make the groups themselves. Each then also has
    the column that is headed by its bare symbol.
    """
    by_symbol: ColumnsBySymbol = {}
    for column in values:
        if is_wide and _is_loosely_named_returns(column):
            by_symbol.setdefault(_symbol_of_returns(column.field), []).append(column)

    if list(groups) != [""]:
        return {symbol: group + by_symbol.get(symbol, []) for symbol, group in groups.items()}
    if (
        len(by_symbol) < 2
        or "" in by_symbol
        or any(names_measure_or_price(column.field) for column in values)
    ):
        return groups
    for column in values:
        if column.field in by_symbol:
            by_symbol[column.field].append(column)
    return by_symbol


def _is_loosely_named_returns(column: ColumnEvidence) -> bool:
    """Return whether a word such as "ret" stands anywhere in the header, and the values could be the row's returns."""
    return column.says(_RETURN_WORD) and not column.says(EARLIER_ROW_WORDS) and could_be_returns(column)


def _symbol_of_returns(header: str) -> str:
    """Return what is left of a header without the words at either end that describe returns: EA for EA_log.return."""
    # The parts alternate with the separators between them, which a symbol such as BRK.B keeps.
    parts = re.split(r"([._ :()\[\]-]+|(?<=[A-Za-z])(?=[A-Z][a-z]{2}))", header)
    while parts and _ABOUT_RETURNS.fullmatch(parts[-1]):
        del parts[-2:]
    while parts and _ABOUT_RETURNS.fullmatch(parts[0]):
        del parts[:2]
    return "".join(parts)


def _return_candidates(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns that are named as returns, the best first. Among loose names, log returns are the best."""
    named = assignment.candidates("return", columns)
    if "return" in assignment.given:
        return named
    loosely_named = [
        column for column in columns if column not in named and _is_loosely_named_returns(column)
    ]
    return named + sorted(loosely_named, key=lambda column: not column.is_log)


def _returns_by_headers(
    assignment: RoleAssignment, symbol: str, columns: list[ColumnEvidence], keys: KeyColumns, only: str | None
) -> SeriesColumns | None:
    """Return the best source of returns among one symbol's `columns`, of the role `only` if that is given.

    Intraday data give all their price columns, if they have any. Other data give one column of closes or returns. The
    result is None if there is none, or if the close is a volatility index.
    """
    prices = find_prices(assignment, columns, keys.intraday)  # by role, such as "high" or "close"
    others = [column for column in columns if column not in prices.values()]
    meaning = "price"
    if "close" in prices and only is None and "close" not in assignment.given:
        meaning = meaning_of_close(assignment, symbol, prices["close"], others, keys)
    if meaning == "volatility":
        return None
    if keys.intraday and prices and only != "return":
        return SeriesColumns({role: column.place for role, column in prices.items()})

    # Adjusted closes and whole days' returns come first, since plain closes jump at a split. Returns from the open come
    # last.
    returns = _return_candidates(assignment, columns)
    ranked = [("close", column) for column in adjusted_closes(assignment, columns)]
    ranked += [("return", column) for column in returns if "open" not in folded(column.field)]
    if "close" in prices:
        ranked.append(("close", prices["close"]))
    ranked += [("return", column) for column in returns]
    ranked = [(role, column) for role, column in ranked if only in (None, role)]
    if not ranked:
        return None

    # A role that the user gave in `columns=` overrules that order.
    chosen_by_user = [(role, column) for role, column in ranked if role in assignment.given]
    role, best = (chosen_by_user or ranked)[0]
    if role == "close":
        return SeriesColumns({"close": best.place}, is_unclear=meaning == "unclear")
    assignment.notes += _other_returns_notes(assignment, best, returns)
    closes = [column for column in columns if column is prices.get("close") or column.field == symbol]
    return _as_returns(best, closes)


def _as_returns(returns: ColumnEvidence, closes: list[ColumnEvidence]) -> SeriesColumns:
    """Return a column as the source of returns, with the units that the first of `closes`, if any, shows."""
    units = units_by_closes(returns.numbers, closes[0].numbers) if closes else ""
    return SeriesColumns({"return": returns.place}, units=units)


def _other_returns_notes(
    assignment: RoleAssignment, read: ColumnEvidence, returns: list[ColumnEvidence]
) -> list[str]:
    """Return a list with a note on the `returns` that may be another asset's than those `read`, or an empty list."""
    others = [
        column for column in returns if _symbol_of_returns(column.name) != _symbol_of_returns(read.name)
    ]
    if not others:
        return []
    remedy = Remedy.passing(f"for {others[0].name!r}", {"column": assignment.label(others[0].place)})
    return [
        Finding("columns", f"Left out the returns in {checks.listing(each.name for each in others)}.", remedy)
    ]


def _returns_by_values(
    assignment: RoleAssignment,
    values: list[ColumnEvidence],
    keys: KeyColumns,
    only: str | None,
    wanted: str | None,
) -> dict[str, SeriesColumns]:
    """Return the columns among `values` that look like returns or like closes, of the role `only` if given.

    Each column's header is its symbol, unless the table has only one series of values. In a table with a column of
    symbols, exactly one column must qualify, or the result is empty. Returns are preferred to closes, unless the
    `wanted` symbol is the header of a column of closes.
    """
    returns = []
    if only != "close":
        long_enough = [column for column in values if len(column.known) >= _FEWEST_RETURNS]
        returns = without_shifted_copies(assignment, list(filter(could_be_returns, long_enough)))
    quantities = {column.name: SeriesColumns({"return": column.place}) for column in returns}
    if only == "return" and not quantities:  # the user's word is enough
        unnamed = [column for column in values if not is_named_as_something_else(assignment, column)]
        quantities = {column.name: SeriesColumns({"return": column.place}) for column in unnamed}
    if only != "return":
        closes = _closes_by_values(assignment, values, only)
        if wanted is not None and folded(str(wanted)) in map(folded, closes):
            quantities = closes
        elif quantities and closes:
            # The symbol that was asked for is a column of returns, so the closes need another symbol too.
            other_symbol = {} if wanted is None else {"symbol": next(iter(closes))}
            remedy = Remedy.passing("to read closes", {**other_symbol, "units": "price"})
            assignment.notes.append(
                Finding("columns", f"Left out the closes in {checks.listing(closes)}.", remedy)
            )
        quantities = quantities or closes

    if len(quantities) == 1 and (keys.symbol is not None or len(values) == 1):
        (quantity,) = quantities.values()
        return {"": quantity}
    return quantities if keys.symbol is None else {}


def _closes_by_values(
    assignment: RoleAssignment, values: list[ColumnEvidence], only: str | None
) -> dict[str, SeriesColumns]:
    """Return the unnamed columns that wander as prices do, by their names.

    If the user's units say "price", so that `only` is "close", they need only pass the checks of one.
    """
    if only == "close":
        unnamed = [column for column in values if not is_named_as_something_else(assignment, column)]
        closes = {column: False for column in unnamed if passes_for_close(assignment, column)}
    else:
        closes = unnamed_closes(assignment, values)
    return {
        column.name: SeriesColumns({"close": column.place}, is_unclear=is_unclear)
        for column, is_unclear in closes.items()
    }
