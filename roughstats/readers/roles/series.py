"""Decide which columns of a time series each symbol's volatility is to come from.

A "measure" is a realized variance or a volatility. The sources are, in order of preference: a measure named by its
header, a volatility index, the high-low range, intraday prices, a measure found by its values, closes, and last a
smoothed measure. Where a weak source has a rival, an InputError asks the user to choose.

A long table has a column of symbols, and a wide table names the symbols in its headers. `assignment` is the record of
which column has which role, and its `given` holds the user's choices. `keys` are the columns of dates and symbols.
`units` is the user's option: "price", "return", the units of a measure, or None. A column is a `ColumnEvidence`, a
summary of its first rows: `place` is its position, `field` its header, `typical` its median, and
`move` the median absolute change of its logs. In the groups by symbol, a column may be a copy whose `field` lacks the
symbol.

A "quantity" is one symbol's source of volatility, as a `SeriesColumns`. `values` are the columns that may hold data,
as opposed to keys. To find a column "by its values" is to judge it by the numbers in it, whatever its header.

`assignment.candidates` gives the user's column for a role, or else those whose headers and values fit it, the best
first. `assignment.passes` runs a role's checks on a column, and `assignment.admits` takes a reason against it, or
None. Both return True if nothing stands against the column, and otherwise record the reason for the user. `folded`
gives a header in lower case and without punctuation, and `splits` cuts it into each possible (affix, rest).
`names_an_index` tests for the name of a volatility index, such as VIX.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._math.smoothing import is_noisy
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import (
    AVERAGE_WORDS,
    names_an_index,
    names_measure_or_price,
    names_volatility,
    roles_proposed_by,
)
from roughstats.readers.roles.keys import KeyColumns, find_keys
from roughstats.readers.roles.plausibility import (
    LARGEST_DAILY_MOVE,
    LARGEST_INTRADAY_MOVE,
    SMALLEST_MEASURE_MOVE,
    could_be_measure,
    could_be_price,
    could_be_returns,
    is_named_as_something_else,
    smoothing_objection,
    unclear_columns_error,
    unnamed_measures,
    variance_of_returns,
)
from roughstats.readers.roles.prices import (
    PRICES,
    Prices,
    bars_by_value,
    find_prices,
    is_volatility_index,
    variance_of_closes,
)
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.header import symbols_above
from roughstats.readers.table.name_spelling import folded, splits

ColumnsBySymbol = dict[str, list[ColumnEvidence]]  # the only key is "" unless the headers name symbols

# In any usual unit, a measure over the variance that prices imply lies between these.
_SMALLEST_SIZE_RATIO = 1 / 30
_LARGEST_SIZE_RATIO = 1e8
# This many consecutive numbers in headers are a count, and not sampling intervals.
_FEWEST_NUMBERED_COLUMNS = 5


class SeriesColumns(NamedTuple):
    """The columns from which one symbol's series is read.

    `places` has a column position for each role, as in {"measure": 3} or {"high": 2, "low": 3}. A measure's units are
    inferred first from `header`, and then from `variance`, a typical row's variance by the prices or returns beside it.
    """

    places: dict[str, int]
    header: str = ""
    variance: float | None = None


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


def find_layout(
    assignment: RoleAssignment, column: str | None, units: str | None, symbol: str | None = None
) -> Layout:
    """Return the columns from which a table's volatility is read, and record their roles in the assignment.

    `column`, `units` and `symbol` are the user's options, each None if it was not given. Raise an InputError if no
    column is clearly the source.
    """
    keys = find_keys(assignment)  # also narrows the columns' summaries to one symbol's rows
    values, groups = grouped_columns(assignment, keys)

    # If the user chose price columns, keep only the symbol that they belong to. Unless there is exactly one such
    # symbol, treat all the columns as one group.
    chosen_prices = {assignment.given.get(role) for role in PRICES} - {None}
    if chosen_prices:
        owners = [name for name, group in groups.items() if _any_is_at(group, chosen_prices)]
        groups = {owners[0]: groups[owners[0]]} if len(owners) == 1 else {"": values}

    # Follow the user's column, else the user's symbol, else the table itself.
    quantities = _chosen_by_user(assignment, groups, column, units, keys)
    if not quantities and list(groups) == [""] and keys.symbol is None:
        quantities = _column_headed_by_symbol(assignment, values, symbol, units)
    if not quantities:
        quantities = _inferred_quantities(assignment, values, groups, units, keys)
    quantities = _with_variance_of_returns(quantities, assignment, values)

    for quantity in quantities.values():
        for role, position in quantity.places.items():
            assignment.roles[position] = role
    return Layout(keys, quantities)


def _any_is_at(columns: list[ColumnEvidence], positions: set[int | None]) -> bool:
    return any(column.place in positions for column in columns)


def _inferred_quantities(
    assignment: RoleAssignment,
    values: list[ColumnEvidence],
    groups: ColumnsBySymbol,
    units: str | None,
    keys: KeyColumns,
) -> dict[str, SeriesColumns]:
    """Return each symbol's source of volatility, first by the columns' headers and then by the numbers in them.

    `values` are the columns that may hold data, and `groups` the same by symbol. Raise an InputError if no source is
    found.
    """
    quantities = {}
    for symbol, columns in groups.items():
        if quantity := _quantity_by_headers(assignment, symbol, columns, units, keys):
            quantities[symbol] = quantity

    # If headers gave nothing, or only the measures of some symbols, the other columns may hold further symbols.
    # Those must match a named measure in size, so they are not looked for if some symbol's source is its prices.
    if "" not in quantities and all("measure" in quantity.places for quantity in quantities.values()):
        used: set[int] = set()
        for symbol in quantities:
            used.update(column.place for column in groups[symbol])
        unused = [column for column in values if column.place not in used]
        quantities = _with_unnamed_quantities(assignment, quantities, unused, units, keys)
    if not quantities:
        raise unclear_columns_error(assignment, values)
    return quantities


def _column_headed_by_symbol(
    assignment: RoleAssignment, values: list[ColumnEvidence], symbol: str | None, units: str | None
) -> dict[str, SeriesColumns]:
    """Return the column of a wide table whose header is the user's `symbol`, if it is an index, returns or closes.

    An index is one of volatility, such as VIX. The result is empty in any other case, if the header also proposes a
    role, or if the user gave `units`. The general search then decides.
    """
    matching = [column for column in values if symbol and folded(column.field) == folded(str(symbol))]
    if len(matching) != 1 or units or assignment.proposed_roles(matching[0]):
        return {}
    (column,) = matching
    if names_an_index(column.field):
        return {column.field: SeriesColumns({"measure": column.place}, header=column.field)}
    # Returns have both signs in fair shares, but so can the log of a measure.
    if could_be_returns(column) and not column.is_log:
        return {column.field: SeriesColumns({"return": column.place})}
    # Closes move less than any measure, and their changes do not undo each other.
    if could_be_price(column, largest_move=SMALLEST_MEASURE_MOVE) and not is_noisy(column.steps):
        return {column.field: SeriesColumns({"close": column.place})}
    return {}


def _with_variance_of_returns(
    quantities: dict[str, SeriesColumns], assignment: RoleAssignment, values: list[ColumnEvidence]
) -> dict[str, SeriesColumns]:
    """Return the quantities, giving a lone measure the variance of any returns among the `values` beside it.

    Its units are then checked against those returns, as they would be against prices. A measure that already has a
    variance from prices keeps it. `quantities` must not be empty.
    """
    (symbol, quantity), *others = quantities.items()
    if others or quantity.variance or "measure" not in quantity.places:
        return quantities
    # This is None unless exactly one column holds returns whose size grows with the measure.
    variance = variance_of_returns(assignment.columns[quantity.places["measure"]], values)
    return {symbol: quantity._replace(variance=variance)}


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

    groups = _group_by_affix(columns)
    # If each "symbol" has one column and together they form a bar, the affixes were no symbols.
    are_single_columns = all(len(group) < 2 for group in groups.values())
    if not groups or (are_single_columns and bars_by_value(assignment, columns)):
        return {"": columns}
    return groups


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

    Only measures, prices and volumes are grouped. Averages are left out, and so is a symbol that has only a volume.
    """
    groups: ColumnsBySymbol = {}
    for column in columns:
        if column.says(AVERAGE_WORDS):
            continue
        for symbol, rest in splits(column.field):
            if names_measure_or_price(rest) or folded(rest).endswith("volume"):
                groups.setdefault(symbol, []).append(replace(column, field=rest))
                break
    return {symbol: group for symbol, group in groups.items() if _has_measure_or_price(group)}


def _has_measure_or_price(columns: list[ColumnEvidence]) -> bool:
    return any(names_measure_or_price(column.field) for column in columns)


def _quantity_by_headers(
    assignment: RoleAssignment,
    symbol: str,
    columns: list[ColumnEvidence],
    units: str | None,
    keys: KeyColumns,
) -> SeriesColumns | None:
    """Return the source of volatility among one symbol's `columns`: a named measure, a volatility index, or prices.

    That is the order of preference, unless the user asked for prices, and the result is None if there is none of
    these. If there are only daily closes, and an unnamed column beside them could be a measure, raise an InputError
    that asks the user.
    """
    prices = find_prices(assignment, columns, keys.intraday)  # by role, such as "high" or "close"
    price_positions = {role: column.place for role, column in prices.items()}
    variance = variance_of_closes(prices)
    user_wants_prices = set(PRICES) & set(assignment.given) or units == "price"
    if prices and user_wants_prices:
        return SeriesColumns(price_positions)

    others = [column for column in columns if column.place not in price_positions.values()]
    for column in assignment.candidates("measure", others):
        if assignment.admits(column, "measure", _measure_objection(column, prices, variance, units)):
            return SeriesColumns({"measure": column.place}, header=column.field, variance=variance)

    # The close is itself the measure if the user gave it units, or if it is an index, which has the units of VIX. The
    # test for an index raises an InputError if the values suggest one but no name confirms it.
    if "close" in prices and units:
        return SeriesColumns({"measure": price_positions["close"]}, header=prices["close"].field)
    if "close" in prices and is_volatility_index(assignment, symbol, prices, others, keys):
        return SeriesColumns({"measure": price_positions["close"]}, header="VIX")

    if not prices:
        return None
    if "high" not in prices and not keys.intraday:
        rivals = [
            column
            for column in others
            if could_be_measure(column) and not is_named_as_something_else(assignment, column)
        ]
        if rivals:
            raise unclear_columns_error(assignment, [*rivals, prices["close"]])
    return SeriesColumns(price_positions)


def _measure_objection(
    column: ColumnEvidence, prices: Prices, variance: float | None, units: str | None
) -> str | None:
    """Return the reason why a column that is named as a measure cannot be one, or None if it can.

    `prices` are the same symbol's price columns, and `variance` is a typical row's variance by their closes, if known.
    """
    # A volatility is squared to compare it with a variance. Without a variance the ratio is NaN, and passes.
    power = 2 if names_volatility(column.field) else 1
    size_ratio = column.typical**power / (variance or np.nan)
    if not column.is_log and (size_ratio < _SMALLEST_SIZE_RATIO or size_ratio > _LARGEST_SIZE_RATIO):
        return "in no usual unit has it the size that the prices imply"
    # "Vol" may also stand for volume. It is trusted only beside prices without a high, and if its values are below 1.
    if prices and folded(column.field) == "vol" and ("high" in prices or not column.typical < 1):
        return "beside prices, it may be a volume"
    return smoothing_objection(column, units)  # rejects moving averages, and columns as calm as a price


def _with_unnamed_quantities(
    assignment: RoleAssignment,
    named: dict[str, SeriesColumns],
    columns: list[ColumnEvidence],
    units: str | None,
    keys: KeyColumns,
) -> dict[str, SeriesColumns]:
    """Return the measures that headers `named`, with any series that the remaining `columns` hold by their values.

    Those columns are either one series, or a wide table in which each header is a symbol. If they can be neither,
    `named` is returned as it is. It may be empty.
    """
    role, chosen = _unnamed_columns(assignment, named, columns, units, keys)
    headers = [column.field for column in chosen]

    # Two intraday columns without headers are a bid and an ask, unless they are measures.
    if role != "measure" and len(chosen) == 2 and keys.intraday and not headers[0]:
        return {"": SeriesColumns({"bid": chosen[0].place, "ask": chosen[1].place})}

    # A single column is the table's one series, unless its header could be a symbol.
    if (
        len(chosen) == 1
        and not named
        and (keys.symbol is not None or not headers[0] or names_measure_or_price(headers[0]))
    ):
        return {"": SeriesColumns({role: chosen[0].place}, header=chosen[0].name)}

    # In a wide table, the headers must be there and be distinct, and no column may hold symbols.
    if keys.symbol is not None or not all(headers) or len(set(headers)) < len(headers):
        return named
    quantities = dict(named)
    if chosen:
        # Beside headers that are bare symbols, the named measures also take their units from their symbols.
        quantities = {symbol: quantity._replace(header=symbol) for symbol, quantity in named.items()}
    for column in chosen:
        quantities[column.field] = SeriesColumns({role: column.place}, header=column.field)
    in_table_order = sorted(quantities, key=lambda symbol: min(quantities[symbol].places.values()))
    return {symbol: quantities[symbol] for symbol in in_table_order}


def _unnamed_columns(
    assignment: RoleAssignment,
    named: dict[str, SeriesColumns],
    columns: list[ColumnEvidence],
    units: str | None,
    keys: KeyColumns,
) -> tuple[str, list[ColumnEvidence]]:
    """Return the role that unnamed `columns` have ("return", "close" or "measure"), and those that can have it.

    The user's `units` settle the role. Without them the columns are measures, except that intraday columns that move as
    little as prices are closes, unless headers have already `named` some measures.
    """
    # Leave out columns that are named as something else, such as a volume, and counters, which move one way only.
    unidentified = [
        column
        for column in columns
        if not is_named_as_something_else(assignment, column) and not column.is_monotonic
    ]
    largest_move = LARGEST_INTRADAY_MOVE if keys.intraday else LARGEST_DAILY_MOVE
    prices = [column for column in unidentified if could_be_price(column, largest_move)]
    if units == "return":
        return "return", unidentified
    if units == "price" and not keys.intraday:
        return "close", [column for column in unidentified if assignment.passes(column, "close")]
    if units == "price" or (keys.intraday and prices and not units and not named):
        return "close", prices
    named_measures = [assignment.columns[quantity.places["measure"]] for quantity in named.values()]
    # This raises an InputError that asks the user, if another column could as well be the measure.
    measures = unnamed_measures(
        assignment,
        columns,
        unidentified=unidentified,
        prices=prices,
        named_measures=named_measures,
        has_units=bool(units),
    )
    return "measure", measures


def _chosen_by_user(
    assignment: RoleAssignment,
    groups: ColumnsBySymbol,
    column_name: str | None,
    units: str | None,
    keys: KeyColumns,
) -> dict[str, SeriesColumns]:
    """Return the series that the user chose, or nothing if the user chose none.

    The choice is a measure or returns in `columns=`, or else the option `column=`, which is passed as `column_name`. In
    a wide table, a name such as "rv5" picks that column of every symbol.
    """
    # `asked` has the user's keys as written, in the same order as `given`. A key such as "volatility" joins the header
    # because it says something about the units.
    for key, (role, position) in zip(assignment.asked, assignment.given.items(), strict=True):
        if role in ("measure", "return") and position is not None:
            return {
                "": SeriesColumns({role: position}, header=f"{assignment.table.headers[position]} ({key})")
            }
    if column_name is None:
        return {}

    # The position is None if no whole header or column number matches.
    position = assignment.position_of(column_name, strictly=False)
    may_match_field = position is None or len(groups) > 1
    quantities = {}
    for symbol, group in groups.items():
        for column in group:
            if column.place == position or (may_match_field and folded(column_name) == folded(column.field)):
                role = _role_of_chosen_column(assignment, column, units, keys)
                quantities[symbol] = SeriesColumns({role: column.place}, header=column.field or column.name)
    if quantities:
        return quantities
    # The column is not among those that seem to hold values. If it does not exist at all, this raises.
    return {"": SeriesColumns({"measure": assignment.required_position(column_name)}, header=column_name)}


def _role_of_chosen_column(
    assignment: RoleAssignment, column: ColumnEvidence, units: str | None, keys: KeyColumns
) -> str:
    """Return "close", "return" or "measure" for the user's column: by `units`, or else by whether it seems a price."""
    if units:
        return {"price": "close", "return": "return"}.get(units, "measure")
    is_named_as_price = set(assignment.proposed_roles(column)) & set(PRICES)
    if is_named_as_price or (keys.intraday and column.move < LARGEST_INTRADAY_MOVE):
        return "close"
    return "measure"
