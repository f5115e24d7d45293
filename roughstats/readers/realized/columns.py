"""Judgements on a time series' columns taken together: which names are tickers, and which dates go with which values.

A `ColumnEvidence` is one column with statistics of its first rows. `field` is its header without any symbol, `cells`
its text, and `known` its numbers without missing values and zeros. `typical` is their median, `move` their median
absolute change in logs, and `is_whole` says that they are all integers. `says` matches the words of the header.

A `RoleAssignment` is a table with the record of which role (date, close and so on) each column has. Its `given` holds
the roles that the user chose, and `with_columns` returns the option `columns` that would choose further ones.
`roles_proposed_by` gives the roles that a header suggests.

A `Layout` holds the positions of the columns that identify a row, as its `keys` (`date`, `clock` for a separate time of
day, and so on), and of each symbol's values, as its `quantities`, whose `places` are by role. In a wide table the
headers name the symbols; otherwise the one quantity is named "".

`refusal` returns an InputError from a message and pairs of a condition and the keywords to pass.
"""

import re

import numpy as np

from roughstats._arguments import checks
from roughstats._results.findings import Finding, guess
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import (
    AVERAGE_WORDS,
    OTHER_QUANTITY_WORDS,
    names_an_index,
    roles_proposed_by,
)
from roughstats.readers.roles.layout import Layout, SeriesColumns
from roughstats.readers.table.cells import spells_a_date
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.table import Table

_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=-]{0,11}")
_LONGEST_MISTAKEN = 4  # letters; CLOSE and PRICE are never tickers
# Roles that come in pairs. A table that names both of a pair really holds such prices.
_PAIRS = ({"high", "low"}, {"bid", "ask"}, {"open", "close"})
_USELESS_ALONE = {"high", "low", "bid", "ask", "open"}
_PRICE_MOVE = 0.04  # a column that moves less than this from row to row, in logs, is taken for a price
_MOST_TICKERS_COMPARED = 50
_FEWEST_DATES_ACROSS = 10  # a table with no column of dates, and this many in its top row, is transposed
_KEY_ROLES = {"date", "time", "symbol", "variant"}


def mistaken_tickers(table: Table) -> set[int]:
    """Return the positions of columns whose names, such as LOW or VAR, look like fields but are really tickers.

    Such a column stands in a wide table among other tickers, and has values like theirs.
    """
    # Split the numeric columns with names in capitals into plain tickers, and suspects, whose name suggests a role,
    # another quantity or an average.
    rows = np.arange(len(table.head))
    suspects = []
    tickers = []
    for place, name in enumerate(table.headers):
        if table.kinds[place] != "number" or not _TICKER.fullmatch(name):
            continue
        column = ColumnEvidence(table, place, rows, field=name)
        if roles_proposed_by("series", name) or column.says(f"{OTHER_QUANTITY_WORDS}|{AVERAGE_WORDS}"):
            suspects.append(column)
        elif not names_an_index(name):  # an index of implied volatility, such as VIX, is neither
            tickers.append(column)

    # The table must look like a wide one: at least one plain ticker for every two suspects, and no column of text.
    if not suspects or len(tickers) < len(suspects) / 2 or "text" in table.kinds:
        return set()

    # Compare the suspects with tickers whose values move, and are not integers.
    tickers = [
        column for column in tickers[:_MOST_TICKERS_COMPARED] if column.move > 0 and not column.is_whole
    ]
    if not tickers or _names_a_pair(table.headers):
        return set()
    short = [column for column in suspects if len(column.field) <= _LONGEST_MISTAKEN]
    return {column.place for column in short if _behaves_like(column, tickers)}


def _names_a_pair(headers: list[str]) -> bool:
    """Return whether the headers name both a high and a low, a bid and an ask, or an open and a close."""
    roles: set[str] = set()
    for name in headers:
        if len(name) > 1:
            roles.update(roles_proposed_by("series", name))
    return any(pair <= roles for pair in _PAIRS)


def _behaves_like(column: ColumnEvidence, tickers: list[ColumnEvidence]) -> bool:
    """Return whether the column holds the same kind of values (prices, returns or a measure) as the `tickers` do.

    Usually two tickers must be like it. Integers, and values that only rise or only fall, are never a ticker's.
    """
    if column.is_whole or column.is_monotonic:
        return False
    # A lone LOW or BID has no use as a price, so one ticker like it is enough.
    fewest = 1 if _USELESS_ALONE & set(roles_proposed_by("series", column.field)) else 2
    # Only the tickers with about the same share of negative values are compared with it.
    same_signs = [each for each in tickers if abs(each.negative_share - column.negative_share) < 0.2]

    # Prices. One that is within 1% of another column and moves with it is a second price of that asset, and not a
    # ticker. Otherwise count the tickers that move by under 6% a row, and within a factor of 10 of this column.
    if column.move < _PRICE_MOVE:
        for each in same_signs:
            if abs(column.typical / each.typical - 1) < 0.01 and column.moves_with(each):
                return False
        prices = [each for each in same_signs if 0.1 < column.move / each.move < 10 and each.move < 0.06]
        return len(prices) >= fewest

    # Returns, about half of which are negative. All the tickers must be returns too.
    if 0.2 < column.negative_share < 0.8:
        return len(same_signs) == len(tickers) >= fewest

    # Realized measures. RV stands beside other measures of one asset far more often than beside tickers.
    measures = [each for each in same_signs if _are_alike(column, each)]
    return len(measures) >= max(fewest, len(tickers) / 2) and not column.field.startswith("RV")


def _are_alike(one: ColumnEvidence, other: ColumnEvidence) -> bool:
    """Return whether two columns are within a factor of 2 in how much they move, and of 20 in their size."""
    return other.move / 2 < one.move < 2 * other.move and 0.05 < one.typical / other.typical < 20


def unread_notes(assignment: RoleAssignment, layout: Layout) -> list[str]:
    """Return a list with one note on the unread columns that could be further symbols, or an empty list.

    In a wide table those are all the unread columns of numbers that have a header.
    """
    read = []
    for quantity in layout.quantities.values():
        read += [assignment.columns[place] for place in quantity.places.values()]
    unread = [column for column in assignment.unassigned() if column.kind == "number" and column.field]
    unread = [column for column in unread if not column.is_monotonic]  # a row number is no symbol

    # If the table was not read as a wide one, mention only several tickers that resemble the one column that was read.
    # It was read as a wide one if a column that was read is headed by a symbol.
    is_wide = any(column.field in layout.quantities for column in read if column.field)
    if not is_wide:
        if len(read) != 1:
            return []
        tickers = [
            column
            for column in unread
            if _TICKER.fullmatch(column.field) and not assignment.proposed_roles(column)
        ]
        unread = [column for column in tickers if _are_alike(column, read[0])]
        if len(unread) < 2:
            return []
    if not unread:
        return []
    names = checks.listing(column.name for column in unread)
    remedy = Remedy("To read one, name it with ", {"column": ...}, ".")
    return [Finding("columns", f"Left out the columns {names}.", remedy)]


def split_by_date_column(assignment: RoleAssignment, layout: Layout) -> list[Layout]:
    """Return a layout for each date column, with the symbols that it dates. Most tables give just the one layout.

    Some wide tables put series side by side, each with dates of its own: Date, SPX, Date, NDX.
    """
    keys = layout.keys
    if keys.date is None or len(layout.quantities) < 2:
        return [layout]
    names = [folded(name) for name in assignment.table.headers]
    date_places = _date_columns(assignment.table, names, keys.date)
    if date_places[:1] != [keys.date]:  # the layout's own date column must be the leftmost of them
        return [layout]

    # Each symbol takes the nearest date column on its left, or on its right if the dates follow the values.
    first_places = {symbol: min(quantity.places.values()) for symbol, quantity in layout.quantities.items()}
    dates_come_first = keys.date < min(first_places.values())
    quantities_by_date: dict[int, dict[str, SeriesColumns]] = {}
    for symbol, first in first_places.items():
        if dates_come_first:
            own_date = max((place for place in date_places if place < first), default=keys.date)
        else:
            own_date = min((place for place in date_places if place >= first), default=keys.date)
        quantities_by_date.setdefault(own_date, {})[symbol] = layout.quantities[symbol]

    layouts = []
    for date, quantities in quantities_by_date.items():
        clock = _own_clock(names, keys.clock, shift=date - keys.date)
        layouts.append(Layout(keys._replace(date=date, clock=clock), quantities))
    return layouts


def _date_columns(table: Table, names: list[str], date: int) -> list[int]:
    """Return the positions of the columns with the same kind and name as the one at `date`, such as Date and Date.1.

    `names` are the headers without case or punctuation. Columns with no name count only if their cells are dates.
    """
    stems = [re.sub(r"\d+$", "", name) for name in names]
    places = []
    for place, name in enumerate(names):
        is_alike = stems[place] == stems[date] and table.kinds[place] == table.kinds[date]
        if is_alike and (name or table.kinds[place] == "date"):
            places.append(place)
    return places


def _own_clock(names: list[str], clock: int | None, shift: int) -> int | None:
    """Return the position of the times of day for a date column that is `shift` columns after the first.

    That is the same shift from the first column of times, at `clock`, if the name there is the same. Otherwise the
    first column of times serves all.
    """
    if clock is None:
        return None
    shifted = clock + shift
    has_own = shifted < len(names) and names[shifted] == names[clock]
    return shifted if has_own else clock


def undated_notes(assignment: RoleAssignment) -> list[str]:
    """Return notes for a table that is read without dates, on any column that is nevertheless named as a date.

    Unless it is empty, such a column must hold rising numbers in its first rows, which at least show that the rows are
    in order. If it holds anything else, an InputError is raised. Nothing is checked if the user has said which column
    is the date, or that none is.
    """
    if "date" in assignment.given:
        return []
    notes: list[str] = []
    for column in assignment.unassigned():
        is_named_date = len(column.field) > 1 and (
            "date" in assignment.proposed_roles(column) or column.words & {"date", "dates"}
        )
        # A "part" is a column such as Day, that has been joined with others into a date.
        if not is_named_date or not column.cells or column.kind == "part":
            continue
        if column.kind != "number" or not np.all(np.diff(column.known) > 0):
            raise refusal(
                f"{assignment.table.file}, column {column.name!r}: "
                f"cells such as {column.cells[0][:60]!r} cannot be read "
                "as dates. Write dates as 2020-01-30.",
                ("if the rows are consecutive periods, oldest first", assignment.with_columns(date=None)),
            )
        fact = f"Column {column.name!r} holds rising numbers that are not dates, so each row counts as one trading day."
        notes.append(guess(fact))
    return notes


def check_dates_run_down(table: Table) -> None:
    """Raise an InputError if the table has no column of dates, and its header or first row ends in a run of dates."""
    if "date" in table.kinds or len(table.headers) <= _FEWEST_DATES_ACROSS:
        return
    for row in (table.headers, table.head[0]):
        cells = row[-_FEWEST_DATES_ACROSS:]
        # Large numbers, such as volumes, can spell dates too, but are not in order.
        is_ordered = sorted(set(cells)) in (cells, cells[::-1]) or not cells[0].isdigit()
        if is_ordered and all(map(spells_a_date, cells)):
            raise InputError(
                f"{table.file} has a column for each date. Transpose it, so that each date has a row."
            )


def check_fields_once(assignment: RoleAssignment, layout: Layout) -> None:
    """Raise an InputError if a column that is to be read has a namesake with different values in its first rows.

    With no symbols to tell them apart, they may be two assets. Nothing is checked if the headers name symbols, or if
    the user has chosen any column of values.
    """
    if "" not in layout.quantities or set(assignment.given) - _KEY_ROLES:
        return
    table = assignment.table
    places = layout.quantities[""].places
    for role, place in places.items():
        header = table.headers[place]
        namesakes = [
            each for each in assignment.columns if header and each.field == header and each.kind == "number"
        ]
        if all(each.cells == namesakes[0].cells for each in namesakes):
            continue
        remedies = []
        if len(places) == 1:  # choosing one column settles it only if no others must be chosen to match
            for each in namesakes:
                remedies.append((f"for column {each.place + 1}", assignment.with_columns(**{role: each})))
        raise refusal(
            f"{table.file} has {len(namesakes)} columns called {header!r}. Name the asset of each in "
            "a row above the header.",
            *remedies,
        )
