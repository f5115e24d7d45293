"""Find the columns of the series that accompany a realized variance: returns (or closes), and realized quarticity.

`assignment` is the record of which column has which role. `keys` are the columns of dates and symbols. A `Layout` holds
those keys and each symbol's columns, under the symbol "" if the headers name none. A column is a `ColumnEvidence`, a
summary of its first rows: `place` is its position, and `field` its header. In the groups by symbol, the columns are
copies whose `field` lacks the symbol.

A `SeriesColumns` holds one symbol's {role: position}. `keys.date` and `keys.symbol` are positions, or None if the
table has no such column. `assignment.candidates` gives the user's column for a role, or else those whose headers and
values fit it, the best first. `folded` gives a header in lower case and without punctuation, and `splits` cuts it into
each possible (affix, rest). `refusal` builds an InputError from a problem and any pairs of (when it applies, options
to pass).
"""

from roughstats._arguments import checks
from roughstats._math.smoothing import is_noisy
from roughstats.errors import refusal
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import OTHER_QUANTITY_WORDS, names_an_index
from roughstats.readers.roles.keys import KeyColumns, find_keys
from roughstats.readers.roles.plausibility import could_be_price, could_be_returns
from roughstats.readers.roles.prices import adjusted_closes, find_prices, is_volatility_index
from roughstats.readers.roles.series import Layout, SeriesColumns, grouped_columns
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded, splits

_QUARTICITY_HEADERS = ("rq", "rq5", "quarticity", "realizedquarticity", "realisedquarticity")


def returns_layout(assignment: RoleAssignment, column: str | None, by_value: bool) -> Layout:
    """Return the columns from which each symbol's returns are read: returns, closes or intraday prices.

    `column` is the user's choice, if any. With `by_value`, columns whose headers propose no role may serve too, as in a
    table with a column for each ticker, but only if headers gave nothing. Raise an InputError if no column serves.
    """
    keys = find_keys(assignment)
    # These are the columns that may hold values, and the same by symbol.
    values, groups = grouped_columns(assignment, keys)
    if column is not None:
        # The user's column holds returns if 20% to 80% of its non-zero values are negative, and otherwise closes.
        chosen = assignment.columns[assignment.required_position(column)]
        role = "return" if could_be_returns(chosen) else "close"
        return Layout(keys, {"": SeriesColumns({role: chosen.place})})

    # Groups made from headers such as SPX2.rv hold only measures, prices and volumes, so add returns such as SPX2.r.
    for value_column in values:
        for symbol, rest in splits(value_column.field):
            if symbol in groups and folded(rest) in ("r", "ret", "return", "returns"):
                groups[symbol].append(value_column)

    quantities = {}
    for symbol, columns in groups.items():
        if positions := _returns_by_headers(assignment, symbol, columns, keys):
            quantities[symbol] = SeriesColumns(positions)
    if not quantities and by_value:
        quantities = _returns_by_values(assignment, values, keys)
    if not quantities:
        raise refusal(
            f"{assignment.table.file} has no column that is clearly closes or returns. Its columns are "
            f"{checks.listing(assignment.table.names, most=30)}.",
            ("to name one", {"column": ...}),
        )
    return Layout(keys, quantities)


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


def _returns_by_headers(
    assignment: RoleAssignment, symbol: str, columns: list[ColumnEvidence], keys: KeyColumns
) -> dict[str, int]:
    """Return the position, by role, of the best source of returns among one symbol's `columns`.

    Intraday data give all their price columns, if they have any. Other data give one column of closes or returns. The
    result is empty if there is none, or if the close is a volatility index.
    """
    prices = find_prices(assignment, columns, keys.intraday)  # by role, such as "high" or "close"
    others = [column for column in columns if column not in prices.values()]
    # This raises an InputError that asks the user, if the values look like an index but no name confirms it.
    if "close" in prices and is_volatility_index(assignment, symbol, prices, others, keys):
        return {}
    if keys.intraday and prices:
        return {role: column.place for role, column in prices.items()}

    returns = assignment.candidates("return", columns)
    # Add the columns of both signs that have a word such as "ret" anywhere in their header.
    returns += [
        column for column in columns if column.says("(log)?ret(urn)?s?|r") and could_be_returns(column)
    ]

    # Adjusted closes and whole days' returns come first, since plain closes jump at a split. Returns from the open come
    # last.
    ranked = [("close", column) for column in adjusted_closes(assignment, columns)]
    ranked += [("return", column) for column in returns if "open" not in folded(column.field)]
    if "close" in prices:
        ranked.append(("close", prices["close"]))
    ranked += [("return", column) for column in returns]
    if not ranked:
        return {}
    # A role that the user gave in `columns=` overrules that order.
    chosen_by_user = [(role, column) for role, column in ranked if role in assignment.given]
    role, best = (chosen_by_user or ranked)[0]
    return {role: best.place}


def _returns_by_values(
    assignment: RoleAssignment, values: list[ColumnEvidence], keys: KeyColumns
) -> dict[str, SeriesColumns]:
    """Return the columns among `values` that look like returns or, failing that, like dated closes.

    Each column's header is its symbol, unless the table has only one series of values. In a table with a column of
    symbols, exactly one column must qualify, or the result is empty.
    """
    role = "return"
    chosen = [column for column in values if could_be_returns(column)]  # 20% to 80% negative
    if not chosen and keys.date is not None:
        role = "close"
        chosen = [column for column in values if _is_unnamed_price(assignment, column)]
    if len(chosen) == 1 and (keys.symbol is not None or len(values) == 1):
        return {"": SeriesColumns({role: chosen[0].place})}
    if keys.symbol is not None:
        return {}
    return {column.name: SeriesColumns({role: column.place}) for column in chosen}


def _is_unnamed_price(assignment: RoleAssignment, column: ColumnEvidence) -> bool:
    """Return whether the header could be a ticker, and the values wander like a random walk.

    That excludes a constant, a counter, and a noisy series whose changes undo each other.
    """
    # One letter, such as C, may be a ticker. `names_an_index` tests for a volatility index, such as VIX.
    proposes_a_role = len(column.field) > 1 and assignment.proposed_roles(column)
    if proposes_a_role or column.says(OTHER_QUANTITY_WORDS) or names_an_index(column.field):
        return False
    # `steps` are the changes of the logs from row to row, and `move` is their median absolute size.
    wanders = (
        column.kind == "number" and column.move > 0 and not (column.is_monotonic or is_noisy(column.steps))
    )
    # A price is positive, is no moving average, and typically moves by less than 8% from row to row.
    return wanders and could_be_price(column)
