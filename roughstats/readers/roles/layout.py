"""The layout of a time series: which columns may hold values, and which symbol each of them belongs to.

A long table has a column of symbols, and a wide table names the symbols in its headers. `assignment` is the record of
which column has which role. `keys` are the columns of dates and symbols. A column is a `ColumnEvidence`, a summary of
its first rows: `place` is its position, and `field` its header. In the groups by symbol, a column may be a copy whose
`field` lacks the symbol. `folded` gives a header in lower case and without punctuation, and `splits` cuts it into each
possible (affix, rest).
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import (
    AVERAGE_WORDS,
    EARLIER_ROW_WORDS,
    names_measure_or_price,
    roles_proposed_by,
)
from roughstats.readers.roles.keys import KeyColumns
from roughstats.readers.roles.plausibility import without_shifted_copies
from roughstats.readers.roles.prices import bars_by_value
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.header import symbols_above
from roughstats.readers.table.name_spelling import folded, splits

ColumnsBySymbol = dict[str, list[ColumnEvidence]]  # the only key is "" unless the headers name symbols

# This many consecutive numbers in headers are a count, and not sampling intervals.
_FEWEST_NUMBERED_COLUMNS = 5


class SeriesColumns(NamedTuple):
    """The columns from which one symbol's series is read.

    `places` has a column position for each role, as in {"measure": 3} or {"high": 2, "low": 3}. A measure's units are
    inferred first from `header`, and then from `variance`, a typical row's variance by the prices or returns beside it.
    For returns, `units` are those that the closes beside them show. `is_unclear` says that the close could as well be
    a volatility, so that the user must be asked if this symbol is read.
    """

    places: dict[str, int]
    header: str = ""
    variance: float | None = None
    units: str = ""
    is_unclear: bool = False


class Layout(NamedTuple):
    """How a time series is to be read: its columns of dates and symbols (`keys`), and each symbol's value columns.

    `quantities` has the one key "" unless the headers name symbols.
    """

    keys: KeyColumns
    quantities: dict[str, SeriesColumns]


def grouped_columns(
    assignment: RoleAssignment, keys: KeyColumns
) -> tuple[list[ColumnEvidence], ColumnsBySymbol]:
    """Return the columns that may hold values, and the same columns grouped by the symbol that their headers name.

    The keys must already have their roles. A column is kept if it holds numbers, is blank under a header, or is named
    as a measure or a price. If a header names a column of symbols, all the columns form the one group "". Otherwise
    the groups may leave some out, such as averages.
    """
    values = []
    for column in assignment.columns:
        # A "part" is one of several columns, such as year, month and day, that were joined into a key.
        if column.place in assignment.roles or column.kind == "part":
            continue
        if column.kind == "missing" and not column.field:  # blank in the first rows, and without a header
            continue
        if column.kind in ("number", "missing") or names_measure_or_price(column.field):
            values.append(column)
    # `keys.guessed` says that no header names the column of symbols, so that it was found by its values alone.
    is_long = keys.symbol is not None and not keys.guessed
    groups = {"": values} if is_long else _group_by_symbol(assignment, values)
    return values, groups


def _group_by_symbol(assignment: RoleAssignment, columns: list[ColumnEvidence]) -> ColumnsBySymbol:
    """Group the columns by the symbol that their headers name, or all under "" if they name none.

    Symbols come from numbered headers, from a second header row, or from headers such as SPX2.rv and PX_HIGH_SPX.
    """
    if numbered := _numbered_series(columns):
        return numbered

    # Headers such as Close have no symbol in them, but a row above them may. `tickers` has a symbol for each position,
    # which is "" if no row gives one. The lambda recognises a first cell, such as "Ticker", that labels a row of
    # symbols.
    if any(names_measure_or_price(column.field) for column in columns):
        table = assignment.table
        positions = [column.place for column in columns]
        tickers = symbols_above(
            table.headers, table.above, positions, lambda text: "symbol" in roles_proposed_by("series", text)
        )
        groups: ColumnsBySymbol = {}
        for column in columns:
            groups.setdefault(tickers[column.place], []).append(column)
        return groups

    groups = _without_copies(assignment, _group_by_affix(columns), columns)
    # If each "symbol" has one column and together they form a bar, the affixes were no symbols.
    are_single_columns = all(len(group) < 2 for group in groups.values())
    if not groups or (are_single_columns and bars_by_value(assignment, columns)):
        return {"": columns}
    return groups


def _without_copies(
    assignment: RoleAssignment, groups: ColumnsBySymbol, columns: list[ColumnEvidence]
) -> ColumnsBySymbol:
    """Return the groups without any whose one column only repeats another a row later, as PreClose does.

    The original may be in another group. That of a price may also be any other of the table's `columns`.
    """
    if all(len(group) > 1 for group in groups.values()):
        return groups

    compared: list[ColumnEvidence] = []
    for group in groups.values():
        compared += group
    if any("close" in assignment.proposed_roles(column) for column in compared):
        places = {column.place for column in compared}
        compared += [column for column in columns if column.place not in places]
    # An open may rightly equal the previous close, so it is never taken for a copy.
    compared = [column for column in compared if "open" not in column.words]
    copies = set(compared) - set(without_shifted_copies(assignment, compared))

    kept = {}
    for symbol, group in groups.items():
        if len(group) > 1 or group[0] not in copies:
            kept[symbol] = group
    return kept


def _numbered_series(columns: list[ColumnEvidence]) -> ColumnsBySymbol:
    """Return a series for each column if the headers count up, as in rv_1 to rv_8; otherwise nothing.

    That takes five or more consecutive numbers, after one stem that names a measure or a price. The 5 of rv_5 is then
    a count, and not a sampling interval. Each series is named by its whole header, and its column gets the common
    stem as its `field`. Columns without a number are left out.
    """
    numbered = []
    stems = set()
    numbers = []
    for column in columns:
        if match := re.fullmatch(r"(.*?)[._ ]?(\d+)", column.field):
            numbered.append(column)
            stems.add(match[1])
            numbers.append(int(match[2][:9]))  # nine digits at most, so that it is a small integer
    if len(stems) != 1 or len(numbers) < _FEWEST_NUMBERED_COLUMNS or not np.all(np.diff(numbers) == 1):
        return {}
    (stem,) = stems
    if not names_measure_or_price(stem):
        return {}
    return {column.field: [replace(column, field=stem)] for column in numbered}


def _group_by_affix(columns: list[ColumnEvidence]) -> ColumnsBySymbol:
    """Group columns such as SPX2.rv and PX_HIGH_SPX by the symbol in their headers, which is removed from `field`.

    Only measures, prices and volumes are grouped. Averages and earlier rows' values are left out, and so is a symbol
    that has only a volume.
    """
    groups: ColumnsBySymbol = {}
    for column in columns:
        if column.says(f"{AVERAGE_WORDS}|{EARLIER_ROW_WORDS}"):
            continue
        for symbol, rest in splits(column.field):
            if names_measure_or_price(rest) or folded(rest).endswith("volume"):
                groups.setdefault(symbol, []).append(replace(column, field=rest))
                break
    return {symbol: group for symbol, group in groups.items() if _has_measure_or_price(group)}


def _has_measure_or_price(columns: list[ColumnEvidence]) -> bool:
    return any(names_measure_or_price(column.field) for column in columns)
