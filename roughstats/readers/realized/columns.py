"""What a history's columns say when taken together: which are tickers, and which dates belong to which."""

import re

import numpy as np

from roughstats._arguments import checks
from roughstats._results.findings import Finding, guess
from roughstats._results.remedies import Remedy
from roughstats.errors import refusal
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import AVERAGE, OTHER, names_an_index, proposed
from roughstats.readers.roles.series import Layout, Quantity
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.table import Table

_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=-]{0,11}")
_LONGEST_MISTAKEN = 4  # letters; CLOSE and PRICE are no tickers
_PAIRS = ({"high", "low"}, {"bid", "ask"}, {"open", "close"})
_PAIRED = set[str]().union(*_PAIRS)


def mistaken_tickers(table: Table) -> set[int]:
    """Columns such as LOW or VAR that stand among tickers, with values like theirs."""
    rows = np.arange(len(table.head))
    columns = [
        Evidence(table, place, rows, name)
        for place, name in enumerate(table.headers)
        if table.kinds[place] == "number" and _TICKER.fullmatch(name)
    ]
    named = [each for each in columns if proposed("series", each.field) or each.says(f"{OTHER}|{AVERAGE}")]
    peers = [each for each in columns if each not in named and not names_an_index(each.field)]
    if not named or len(peers) < len(named) / 2 or "text" in table.kinds:
        return set()
    peers = [each for each in peers[:50] if each.move > 0 and not each.is_whole]
    roles = {role for name in table.headers if len(name) > 1 for role in proposed("series", name)}
    if not peers or any(pair <= roles for pair in _PAIRS):
        return set()
    return {each.place for each in named if len(each.field) <= _LONGEST_MISTAKEN and _is_like(each, peers)}


def _is_like(column: Evidence, peers: list[Evidence]) -> bool:
    if column.is_whole or column.only_rises:
        return False
    # A lone LOW or BID has no use as a price, so one ticker beside it is enough.
    fewest = 1 if _PAIRED & set(proposed("series", column.field)) - {"close"} else 2
    like = [each for each in peers if abs(each.negative_share - column.negative_share) < 0.2]
    if column.move < 0.04:  # a price, unless it is another price of the same asset
        if any(abs(column.typical / each.typical - 1) < 0.01 and column.moves_with(each) for each in like):
            return False
        return sum(0.1 < column.move / each.move < 10 and each.move < 0.06 for each in like) >= fewest
    if 0.2 < column.negative_share < 0.8:
        return len(like) == len(peers) >= fewest
    like = [each for each in like if _are_alike(column, each)]
    # RV stands beside other measures of one asset far more often than beside tickers.
    return len(like) >= max(fewest, len(peers) / 2) and not column.field.startswith("RV")


def _are_alike(one: Evidence, other: Evidence) -> bool:
    return other.move / 2 < one.move < 2 * other.move and 0.05 < one.typical / other.typical < 20


def unread_notes(casting: Casting, layout: Layout) -> list[str]:
    """Name the columns that could be symbols of a wide table, and were not read as such."""
    read = [casting.columns[place] for each in layout.quantities.values() for place in each.places.values()]
    left = [each for each in casting.free() if each.kind == "number" and each.field]
    if not any(each.field in layout.quantities for each in read if each.field):
        left = [each for each in left if _TICKER.fullmatch(each.field) and not casting.names(each)]
        left = [each for each in left if len(read) == 1 and _are_alike(each, read[0])]
        left *= len(left) > 1
    if not left:
        return []
    names = checks.listing(each.name for each in left)
    return [
        Finding(
            "columns",
            f"Left out the columns {names}.",
            Remedy("To read one, name it with ", {"column": ...}, "."),
        )
    ]


def by_own_dates(casting: Casting, layout: Layout) -> list[Layout]:
    """Where each symbol's columns follow a date column of their own, a layout for each of those."""
    keys, names = layout.keys, [folded(name) for name in casting.table.headers]
    if keys.date is None:
        return [layout]
    kinds = casting.table.kinds
    dates = [
        place
        for place, name in enumerate(names)
        if re.sub(r"\d+$", "", name) == re.sub(r"\d+$", "", names[keys.date])
        and kinds[place] == kinds[keys.date]
        and (name or kinds[place] == "date")
    ]
    firsts = {name: min(each.places.values()) for name, each in layout.quantities.items()}
    if dates[:1] != [keys.date] or len(firsts) < 2:
        return [layout]
    groups: dict[int, dict[str, Quantity]] = {}
    dates_lead = keys.date < min(firsts.values())
    for name, first in firsts.items():
        own = [place for place in dates if (place < first) == dates_lead] or [keys.date]
        groups.setdefault(own[-1 if dates_lead else 0], {})[name] = layout.quantities[name]
    return [
        Layout(keys._replace(date=date, clock=_own_clock(names, keys.clock, date - keys.date)), quantities)
        for date, quantities in groups.items()
    ]


def _own_clock(names: list[str], clock: int | None, shift: int) -> int | None:
    has_own = clock is not None and names[clock + shift :][:1] == [names[clock]]
    return clock + shift if clock is not None and has_own else clock


def undated_notes(casting: Casting) -> list[str]:
    """For a table read without dates. A column that is named as one must at least show the rows to be in order."""
    notes: list[str] = []
    for each in casting.free() if "date" not in casting.given else []:
        is_named = len(each.field) > 1 and ("date" in casting.names(each) or each.words & {"date", "dates"})
        if not is_named or not each.cells or each.kind == "part":
            continue
        if each.kind != "number" or not np.all(np.diff(each.known) > 0):
            raise refusal(
                f"{casting.table.file}, column {each.name!r}: cells such as {each.cells[0][:60]!r} cannot be read "
                "as dates. Write dates as 2020-01-30.",
                ("if the rows are consecutive periods, oldest first", casting.with_columns(date=None)),
            )
        notes.append(
            guess(
                f"Column {each.name!r} holds rising numbers that are no dates, so each row counts as one trading day."
            )
        )
    return notes


def check_fields_once(casting: Casting, layout: Layout) -> None:
    """A field that comes twice with different values, and no names to tell them apart, may be two assets."""
    table = casting.table
    for role, place in layout.quantities[""].places.items() if "" in layout.quantities else []:
        twins = [
            each
            for each in casting.columns
            if each.field and each.field == table.headers[place] and each.kind == "number"
        ]
        if role in casting.given or (set(casting.given) - {"date", "time", "symbol", "variant"}):
            return
        if any(each.cells != twins[0].cells for each in twins):
            raise refusal(
                f"{table.file} has {len(twins)} columns called {table.headers[place]!r}. Name the asset of each in "
                "a row above the header.",
                *(
                    (f"for column {each.place + 1}", casting.with_columns(**{role: each}))
                    for each in twins
                    if len(layout.quantities[""].places) == 1
                ),
            )
