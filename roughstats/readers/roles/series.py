"""Decide which columns of a time series each symbol's volatility is to come from.

A "measure" is a realized variance or a volatility. The sources are, in order of preference: a measure named by its
header, a volatility index, the high-low range, intraday prices, a measure found by its values, closes, a smoothed
measure, and last returns. Where a weak source has a rival, an InputError asks the user to choose.

A long table has a column of symbols, and a wide table names the symbols in its headers. `assignment` is the record of
which column has which role, and its `given` holds the user's choices. `keys` are the columns of dates and symbols.
`units` is the user's option: "price", the units of returns or of a measure, or None. A column is a `ColumnEvidence`, a
summary of its first rows: `place` is its position, `field` its header, `typical` its median, and
`move` the median absolute change of its logs. In the groups by symbol, a column may be a copy whose `field` lacks the
symbol.

A "quantity" is one symbol's source of volatility, as a `SeriesColumns`. `values` are the columns that may hold data,
as opposed to keys. To find a column "by its values" is to judge it by the numbers in it, whatever its header.

`assignment.candidates` gives the user's column for a role, or else those whose headers and values fit it, the best
first. `assignment.passes` runs a role's checks on a column, and `assignment.admits` takes a reason against it, or
None. Both return True if nothing stands against the column, and otherwise record the reason for the user. `folded`
gives a header in lower case and without punctuation.
`names_an_index` tests for the name of a volatility index, such as VIX.
"""

from dataclasses import replace

import numpy as np

from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.behaviour import volatility_objection
from roughstats.readers.roles.catalogue import (
    SERIES,
    hints_at_volatility,
    names_an_index,
    names_measure_or_price,
    names_volatility,
)
from roughstats.readers.roles.companions import check_returns_are_numbers, named_returns, return_quantities
from roughstats.readers.roles.keys import KeyColumns, find_keys
from roughstats.readers.roles.layout import ColumnsBySymbol, Layout, SeriesColumns, grouped_columns
from roughstats.readers.roles.plausibility import (
    LARGEST_DAILY_MOVE,
    LARGEST_INTRADAY_MOVE,
    could_be_measure,
    could_be_price,
    could_be_returns,
    could_be_signed_logs,
    is_named_as_something_else,
    other_readings,
    passes_for_close,
    smoothing_objection,
    unclear_columns_error,
    unnamed_closes,
    unnamed_measures,
    variance_of_returns,
    without_shifted_copies,
)
from roughstats.readers.roles.prices import (
    PRICES,
    Prices,
    find_prices,
    meaning_of_close,
    possible_volatility_notes,
    variance_of_closes,
)
from roughstats.readers.roles.return_units import states_returns
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import LOG_WORDS, folded, words
from roughstats.readers.table.sheets import other_sheets

# In any usual unit, a measure over the variance that prices imply lies between these.
_SMALLEST_SIZE_RATIO = 1 / 30
_LARGEST_SIZE_RATIO = 1e8


def find_layout(
    assignment: RoleAssignment, column: str | None, units: str | None, symbol: str | None = None
) -> Layout:
    """Return the columns from which a table's volatility is read, and record their roles in the assignment.

    `column`, `units` and `symbol` are the user's options, each None if it was not given. Raise an InputError if no
    column is clearly the source.
    """
    keys = find_keys(assignment)  # also narrows the columns' summaries to one symbol's rows
    _mark_logs(assignment, units)
    values, groups = grouped_columns(assignment, keys)

    # If the user chose price columns, keep only the symbol that they belong to. Unless there is exactly one such
    # symbol, treat all the columns as one group.
    chosen_prices = {assignment.given.get(role) for role in PRICES} - {None}
    if chosen_prices:
        owners = [name for name, group in groups.items() if _any_is_at(group, chosen_prices)]
        groups = {owners[0]: groups[owners[0]]} if len(owners) == 1 else {"": values}

    # Follow the user's column, else the user's symbol, else the table itself.
    quantities = _chosen_by_user(assignment, groups, column, units, keys)
    if not quantities and states_returns(units):
        quantities = return_quantities(assignment, values, groups, keys, only="return")
    if not quantities and list(groups) == [""] and keys.symbol is None:
        quantities = _column_headed_by_symbol(assignment, values, symbol, units)
    if not quantities:
        quantities = _inferred_quantities(assignment, values, groups, units, keys)
    quantities = _with_variance_of_returns(quantities, assignment, values)

    for quantity in quantities.values():
        for role, position in quantity.places.items():
            assignment.roles[position] = role
    return Layout(keys, quantities)


def _mark_logs(assignment: RoleAssignment, units: str | None) -> None:
    """Mark the columns that hold the log of a measure, though their headers do not say so.

    If the user's `units` say "log", those are all that are not named as something else. Otherwise they are the columns
    that are named as a measure, and are persistent but often negative. The user is asked about those later.
    """
    are_logs = bool(LOG_WORDS & set(words(units or ""))) and not states_returns(units)
    for column in list(assignment.columns):
        if are_logs:
            holds_logs = not is_named_as_something_else(assignment, column)
        else:
            holds_logs = "measure" in assignment.proposed_roles(column) and could_be_signed_logs(column)
        if holds_logs:
            assignment.columns[column.place] = replace(column, holds_logs=True)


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

    # Returns are the weakest data, so they are taken only if no other column, and no other sheet, could serve.
    if not quantities and not other_readings(assignment, values) and not other_sheets(assignment.table.notes):
        quantities = named_returns(assignment, values, groups)
    if not quantities:
        check_returns_are_numbers(assignment)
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
    if could_be_returns(column):
        return {column.field: SeriesColumns({"return": column.place})}
    if _is_clearly_price(assignment, column):
        return {column.field: SeriesColumns({"close": column.place})}
    return {}


def _is_clearly_price(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether an unnamed column wanders as a price does, and could be no volatility."""
    return unnamed_closes(assignment, [column]) == {column: False}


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

    # The close is itself the measure if the user gave it units, or if it is an index, which has the units of VIX.
    if "close" in prices and units:
        return SeriesColumns({"measure": price_positions["close"]}, header=prices["close"].field)
    meaning = (
        meaning_of_close(assignment, symbol, prices["close"], others, keys) if "close" in prices else None
    )
    if meaning == "volatility":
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
        assignment.notes += _unread_volatility_notes(assignment, others)
        if meaning == "price":
            assignment.notes += possible_volatility_notes(assignment, symbol, prices["close"], others, keys)
    return SeriesColumns(price_positions, is_unclear=meaning == "unclear")


def _unread_volatility_notes(assignment: RoleAssignment, beside_closes: list[ColumnEvidence]) -> list[str]:
    """Return a note for each of these columns that is named as an index or an implied volatility, and is not read."""
    notes: list[str] = []
    for column in beside_closes:
        is_hinted = hints_at_volatility(column.field) and not is_named_as_something_else(assignment, column)
        if is_hinted and column.place not in assignment.ruled_out and not SERIES["measure"].check(column):
            remedy = Remedy.passing("to read it", {"column": assignment.label(column.place)})
            notes.append(Finding("columns", f"Left out {column.name!r}, which may be a volatility.", remedy))
    return notes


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
        return "its size does not match the volatility of the prices in any usual unit"
    # "Vol" may also stand for volume. It is trusted only beside prices without a high, and if its values are below 1.
    if prices and folded(column.field) == "vol" and ("high" in prices or not column.typical < 1):
        return "it stands next to prices, and may be a trading volume"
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
    found = _unnamed_columns(assignment, named, columns, units, keys)
    chosen = list(found)
    headers = [column.field for column in chosen]

    # Two intraday columns without headers are a bid and an ask, unless they are measures.
    are_prices = all("close" in quantity.places for quantity in found.values())
    if are_prices and len(chosen) == 2 and keys.intraday and not headers[0]:
        return {"": SeriesColumns({"bid": chosen[0].place, "ask": chosen[1].place})}

    # A single column is the table's one series, unless its header could be a symbol.
    if (
        len(chosen) == 1
        and not named
        and (keys.symbol is not None or not headers[0] or names_measure_or_price(headers[0]))
    ):
        return {"": found[chosen[0]]._replace(header=chosen[0].name)}

    # In a wide table, the headers must be there and be distinct, and no column may hold symbols.
    if keys.symbol is not None or not all(headers) or len(set(headers)) < len(headers):
        return named
    quantities = dict(named)
    if chosen:
        # Beside headers that are bare symbols, the named measures also take their units from their symbols.
        quantities = {symbol: quantity._replace(header=symbol) for symbol, quantity in named.items()}
    for column in chosen:
        quantities[column.field] = found[column]._replace(header=column.field)
    in_table_order = sorted(quantities, key=lambda symbol: min(quantities[symbol].places.values()))
    return {symbol: quantities[symbol] for symbol in in_table_order}


def _unnamed_columns(
    assignment: RoleAssignment,
    named: dict[str, SeriesColumns],
    columns: list[ColumnEvidence],
    units: str | None,
    keys: KeyColumns,
) -> dict[ColumnEvidence, SeriesColumns]:
    """Return those of the unnamed `columns` that each hold a series, as a close or as a measure.

    The user's `units` settle the role. Without them, and unless headers have already `named` some measures, the columns
    that move as prices do are closes if they are intraday, or if no column beside them is a realized measure.
    """
    unidentified = [column for column in columns if _is_unidentified(assignment, column)]
    originals = without_shifted_copies(assignment, unidentified)
    copies = set(unidentified) - set(originals)
    largest_move = LARGEST_INTRADAY_MOVE if keys.intraday else LARGEST_DAILY_MOVE
    prices = [column for column in originals if could_be_price(column, largest_move)]

    if units == "price":
        if keys.intraday:
            return _in_role("close", prices)
        return _in_role("close", [column for column in originals if passes_for_close(assignment, column)])

    if prices and not units and not named:
        if keys.intraday:
            return _in_role("close", prices)
        if closes := _table_of_closes(assignment, originals):
            return closes

    # This raises an InputError that asks the user, if another column could as well be the measure.
    measures = unnamed_measures(
        assignment,
        [column for column in columns if column not in copies],
        unidentified=originals,
        prices=prices,
        named_measures=[assignment.columns[quantity.places["measure"]] for quantity in named.values()],
        has_units=bool(units),
    )
    return _in_role("measure", measures)


def _is_unidentified(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return False for a column that is named as something else, such as a volume, and for a counter."""
    return not is_named_as_something_else(assignment, column) and not column.is_monotonic


def _in_role(role: str, columns: list[ColumnEvidence]) -> dict[ColumnEvidence, SeriesColumns]:
    """Return a separate series for each of the columns, in which the column has this role."""
    return {column: SeriesColumns({role: column.place}) for column in columns}


def _table_of_closes(
    assignment: RoleAssignment, columns: list[ColumnEvidence]
) -> dict[ColumnEvidence, SeriesColumns]:
    """Return the unnamed `columns` that are daily closes, together with any volatility indices among them.

    The result is empty if no column is a close, or if some column is a realized measure, which is better data.
    """
    indices = [column for column in columns if names_an_index(column.field)]
    others = [column for column in columns if column not in indices]
    if any(_is_realized_measure(assignment, column) for column in others):
        return {}

    closes = {}
    for column, is_unclear in unnamed_closes(assignment, others).items():
        closes[column] = SeriesColumns({"close": column.place}, is_unclear=is_unclear)
    if not closes:
        return {}
    usable_indices = [column for column in indices if assignment.passes(column, "measure")]
    return closes | _in_role("measure", usable_indices)


def _is_realized_measure(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the column passes for a measure, and is either named as one or behaves like an unsmoothed one."""
    if SERIES["measure"].check(column):
        return False
    return "measure" in assignment.proposed_roles(column) or not (
        smoothing_objection(column) or volatility_objection(column)
    )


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
                others = [each for each in group if each is not column]
                quantities[symbol] = _chosen_column(assignment, symbol, column, others, units, keys)
    if quantities:
        return quantities
    # The column is not among those that seem to hold values. If it does not exist at all, this raises.
    return {"": SeriesColumns({"measure": assignment.required_position(column_name)}, header=column_name)}


def _chosen_column(
    assignment: RoleAssignment,
    symbol: str,
    column: ColumnEvidence,
    others: list[ColumnEvidence],
    units: str | None,
    keys: KeyColumns,
) -> SeriesColumns:
    """Return the user's column as closes, returns or a measure: by `units`, or else by its header and its values.

    `others` are the remaining columns of the same `symbol`.
    """
    named_roles = set(assignment.proposed_roles(column))
    if states_returns(units):
        role = "return"
    elif units:
        role = "close" if units == "price" else "measure"
    elif named_roles & set(PRICES):
        not_prices = [each for each in others if not set(assignment.proposed_roles(each)) & set(PRICES)]
        meaning = meaning_of_close(assignment, symbol, column, not_prices, keys)
        if meaning == "volatility":
            return SeriesColumns({"measure": column.place}, header="VIX")
        return SeriesColumns({"close": column.place}, is_unclear=meaning == "unclear")
    elif "measure" not in named_roles and could_be_returns(column):
        role = "return"
    elif (keys.intraday and column.move < LARGEST_INTRADAY_MOVE) or _is_clearly_price(assignment, column):
        role = "close"
    else:
        role = "measure"
    return SeriesColumns({role: column.place}, header=column.field or column.name)
