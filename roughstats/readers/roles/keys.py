"""Find the key columns of a time series: those that say when a row was observed, and for which symbol.

`assignment` is the record of which column has which role. A column is a `ColumnEvidence`, a summary of its first rows:
`place` is its position, `field` its header, `kind` the type of its cells, `known` its finite, non-zero numbers, and
`typical` their median.

A column's `cells` are its text that is not blank, and `words` are those of its header. `assignment.candidates` gives
the user's column for a role (see `assignment.given`), or else those whose headers propose it and whose values fit, the
best first. `assignment.proposed_roles` has a rank for each role that a header proposes, of which 0 is best.
`assignment.assign` gives a role to the first candidate and returns its position, or None if there is none.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats.market.calendar import is_intraday
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.table.dates import numeric_date_form
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.table import Table

_TICKER = re.compile(r"[\^.]?[A-Z0-9][A-Z0-9._:/=-]{1,19}")
_TIME_WORDS = {"time", "date", "timestamp", "ts", "start"}
_LEADING_COLUMNS = 12  # a date with no telling header is looked for only among the first columns
# Headers that propose the role "date" at a rank below this, such as date and timestamp, mean nothing else.
_CLEAR_DATE_HEADERS = 4
_FEWEST_TIMES = 10  # fewer distinct times do not show whether the data are intraday
_LEAST_NUMERIC_DATE = 1e7  # dates such as 20240119, and Unix times, are larger
_LEAST_EPOCH_SECONDS = 6e8  # early 1989 as a Unix time
_LEAST_EPOCH_MILLISECONDS = 1e11  # larger numbers are too large for Unix times in seconds
_LEAST_ORDERED_SHARE = 0.95  # of the steps of a column of times, which must go in one direction
_REPEATED_TIMES_SHARE = 0.3  # if more of the times repeat, several series share them
_LONGEST_MONTH = 32  # rows. Blocks of one label that are shorter, on average, are no asset's history
_FEWEST_BLOCKS = 4
_LEAST_ROWS_PER_TICKER = 100  # on average, where each ticker's rows form one block


class KeyColumns(NamedTuple):
    """The positions of a table's key columns, each None if there is no such column.

    `date` holds dates or timestamps, `clock` a separate time of day, `symbol` the asset, and `variant` a label for
    several versions of one asset's series. `guessed` says that no header names a symbol column, so any such column was
    found by its values, and counts only if it has several. `intraday` says that the rows are less than a day apart.
    """

    date: int | None
    clock: int | None
    symbol: int | None
    variant: int | None
    guessed: bool
    intraday: bool

    @property
    def places(self) -> list[int]:
        """The positions of the key columns that exist."""
        positions = (self.date, self.clock, self.symbol, self.variant)
        return [position for position in positions if position is not None]


def find_keys(assignment: RoleAssignment) -> KeyColumns:
    """Assign the roles of date, time of day, variant and symbol, and return those columns.

    This also restricts the assignment's column summaries to the first rows of the commonest symbol and variant, in
    order of time, so that later checks on changes from row to row see a single series.
    """
    table = assignment.table

    # Find when each of the first rows was observed. Without a date column, the row numbers stand in for times.
    date = assignment.assign("date", _date_candidates(assignment))
    assignment.notes += _second_date_notes(assignment, date)
    clock = assignment.assign("time", _clock_candidates(assignment, date))
    times = np.arange(len(table.head)) if date is None else table.first_times(date, clock)

    # Find which series each row belongs to.
    variants = [column for column in assignment.candidates("variant") if column.kind == "text"]
    if "variant" not in assignment.given:
        variants = [column for column in variants if not _only_describes_dates(column, times)]
    variant = assignment.assign("variant", variants)
    named_symbols = assignment.candidates("symbol")
    if "symbol" not in assignment.given:
        for column in [column for column in named_symbols if _only_describes_dates(column, times)]:
            named_symbols.remove(column)
            fact = f"Treated all rows as one series, since each date has only one label in {column.name!r}."
            remedy = Remedy.passing(
                "if the labels name different assets", assignment.with_columns(symbol=column)
            )
            assignment.notes.append(guess(fact, remedy))
    guessed_symbols = []
    if "symbol" not in assignment.given:
        guessed_symbols = [column for column in assignment.unassigned() if _could_be_symbols(column, times)]
    symbol = assignment.assign("symbol", named_symbols or guessed_symbols)

    # Narrow the summaries to the series that has the most rows.
    label_positions = [position for position in (symbol, variant) if position is not None]
    labels = pd.DataFrame({position: table.first_cells(position) for position in label_positions})
    if labels.empty:
        rows = np.arange(len(times))
    else:
        rows_by_series = labels.groupby(list(labels)).indices  # the row numbers for each (symbol, variant)
        rows = max(rows_by_series.values(), key=len)
    assignment.use_rows(rows[np.argsort(times[rows], kind="stable")])

    intraday = date is not None and is_intraday(times)
    keys = KeyColumns(date, clock, symbol, variant, guessed=not named_symbols, intraday=intraday)
    if date is not None and symbol is not None and len(np.unique(times)) < _FEWEST_TIMES:
        # With very many symbols the first rows cover too few times, so judge by the file's first whole piece.
        _, more_times = next(table.dated_pieces(keys.places, date, clock))
        keys = keys._replace(intraday=is_intraday(more_times.local))
    return keys


def _second_date_notes(assignment: RoleAssignment, date: int | None) -> list[str]:
    """Return a list with a note if no header chose the dates, at position `date`, over others that change as often."""
    if (
        date is None
        or "date" in assignment.given
        or "date" in assignment.proposed_roles(assignment.columns[date])
    ):
        return []
    taken = assignment.columns[date]
    for other in assignment.unassigned():
        if (
            other.kind == "date"
            and other.cells != taken.cells
            and len(set(other.cells)) > len(set(taken.cells)) / 2
        ):
            remedy = Remedy.passing(f"for {other.name!r}", assignment.with_columns(date=other))
            return [guess(f"Used the dates in {taken.name!r}, and not those in {other.name!r}.", remedy)]
    return []


def _clock_candidates(assignment: RoleAssignment, date: int | None) -> list[ColumnEvidence]:
    """Return the columns that could hold the time of day: those so named, then columns of times next to the date.

    `date` is the position of the date column. Without one there are no candidates. Otherwise the user's choice, if
    any, is the only one.
    """
    if date is None:
        return []
    named = assignment.candidates("time")
    if "time" in assignment.given:
        return named
    named = [column for column in named if column.kind == "time" or _runs_within_days(column, date)]
    neighbours = [column for column in assignment.unassigned() if abs(column.place - date) == 1]
    return named + [column for column in neighbours if column.kind == "time"]


def _runs_within_days(column: ColumnEvidence, date: int) -> bool:
    """Return whether numbers move one way between the rows of one date, as times of day do and measurements do not."""
    dates = np.array(column.table.first_cells(date))
    steps = np.diff(column.numbers)[dates[1:] == dates[:-1]]
    return _is_ordered(steps[np.isfinite(steps)])


def _is_ordered(steps: np.ndarray) -> bool:
    """Return whether there are steps, and nearly all of them go in one direction or are zero."""
    return len(steps) > 0 and bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _LEAST_ORDERED_SHARE)


def _only_describes_dates(column: ColumnEvidence, times: np.ndarray) -> bool:
    """Return whether a column's labels change often along one run of dates, as the names of weekdays or months do.

    Several assets share their dates, or else each fills a long block of rows. `times` has each first row's time.
    """
    if times.dtype.kind != "M" or is_intraday(times):
        return False
    cells = pd.Series(column.table.first_cells(column.place))
    block_count = int((cells != cells.shift()).sum())
    if block_count < max(_FEWEST_BLOCKS, len(cells) / _LONGEST_MONTH):
        return False
    steps = np.diff(times[~np.isnat(times)].view(np.int64))
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _date_candidates(assignment: RoleAssignment) -> list[ColumnEvidence]:
    """Return the columns that could hold the date, the best first.

    The user's choice settles it. Otherwise the result is the first of these groups that is not empty: dates that
    advance from row to row, numbers that do or that are large enough for Unix times, columns whose header proposes a
    date, any columns of written dates, and text under a header that clearly means a date. If the table may have
    a column of symbols, written dates under a header that proposes a date need not advance to come first.
    """
    if "date" in assignment.given:
        return assignment.candidates("date")
    unassigned = assignment.unassigned()
    named = [column for column in assignment.candidates("date") if _supports_its_date_header(column)]
    written = [column for column in unassigned if column.kind == "date"]  # as opposed to numbers
    written.sort(key=lambda column: len(set(column.cells)) == 1)  # constant columns last

    # In a table with a row for each symbol and date, the first rows may all share one date.
    if named and _may_date_several_symbols(assignment, named[0]):
        return named

    # Otherwise a header such as Day, or Download date, loses to a column whose dates advance.
    advancing = [column for column in dict.fromkeys([*named, *written]) if _dates_advance(column)]
    if advancing:
        return _most_like_a_calendar(advancing)
    if numeric := _numeric_dates(assignment, named):
        return _most_like_a_calendar(numeric)
    return named or written or _unreadable_dates(assignment)


def _supports_its_date_header(column: ColumnEvidence) -> bool:
    """Return False if the header is a single letter, such as t, and the values do not look like dates."""
    return len(column.field) > 1 or column.kind == "date" or _runs_like_time(column)


def _may_date_several_symbols(assignment: RoleAssignment, dates: ColumnEvidence) -> bool:
    """Return whether the column holds written dates, and another column of labels could explain their repeats."""
    if dates.kind != "date":
        return False
    unassigned = assignment.unassigned()
    for column in unassigned:
        if column.kind == "text" or "symbol" in assignment.proposed_roles(column):
            return _could_date_symbols(dates, unassigned)
    return False


def _numeric_dates(assignment: RoleAssignment, named: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the `named` columns whose numbers are large enough for dates, and the best unnamed one that advances."""
    large = [column for column in named if column.typical > _LEAST_NUMERIC_DATE]
    for column in _unnamed_numbers(assignment, assignment.unassigned()):
        if _runs_like_time(column) and assignment.passes(column, "date"):
            return [*large, column]
    return large


def _unreadable_dates(assignment: RoleAssignment) -> list[ColumnEvidence]:
    """Return the columns of text whose headers clearly mean a date.

    Reading such a column fails, with a useful error that quotes its first cell that is not a date.
    """
    columns = []
    for column in assignment.unassigned():
        rank = assignment.proposed_roles(column).get("date")
        if column.kind == "text" and rank is not None and rank < _CLEAR_DATE_HEADERS:
            columns.append(column)
    return columns


def _could_date_symbols(dates: ColumnEvidence, columns: list[ColumnEvidence]) -> bool:
    """Return whether dates repeat no more than the labels in some other column could account for."""
    label_counts = [len(set(column.cells)) for column in columns if column.kind == "text" or column.is_whole]
    return len(set(dates.cells)) * max(label_counts, default=1) >= len(dates.cells) / 2


def _unnamed_numbers(assignment: RoleAssignment, unassigned: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the numeric columns whose headers propose no role, those likeliest to be timestamps first.

    Only those with a word of time in their header, and the first few of the `unassigned` columns, are considered. A
    column that is both is listed twice.
    """
    hinted = [column for column in unassigned if column.words & _TIME_WORDS]
    considered = [*hinted, *unassigned[:_LEADING_COLUMNS]]
    unnamed = [
        column for column in considered if column.kind == "number" and not assignment.proposed_roles(column)
    ]
    # An id can pass for seconds since 1970, but seldom for milliseconds.
    unnamed.sort(
        key=lambda column: (column not in hinted, not abs(column.typical) > _LEAST_EPOCH_MILLISECONDS)
    )
    return unnamed


def _dates_advance(column: ColumnEvidence) -> bool:
    """Return whether a possible date column dates the rows, as opposed to stating one date for the whole file.

    A constant date still counts if the table has times of day, since the first rows may then all be of one day. Numbers
    count if they advance like times, or if nearly all are valid dates such as 20240119, in any order.
    """
    if column.kind == "date":
        return len(set(column.cells)) > 1 or _has_times_of_day(column.table)
    is_spelled_out = numeric_date_form(column.known) == "digits" and not np.isnat(column.start)
    return is_spelled_out or _runs_like_time(column)


def _has_times_of_day(table: Table) -> bool:
    """Return whether a column holds times of day, or holds numbers under a header that speaks of time."""
    return "time" in table.kinds or any(
        kind == "number" and "time" in header.lower()
        for kind, header in zip(table.kinds, table.headers, strict=True)
    )


def _most_like_a_calendar(columns: list[ColumnEvidence]) -> list[ColumnEvidence]:
    """Return the columns in the same order, except that any come last whose times are out of order or seldom change.

    A second date, such as that of the last dividend, changes far less often than the date of the row does.
    """
    if len(columns) < 2:
        return columns
    most_distinct = max(len(set(column.cells)) for column in columns)

    def faults(column: ColumnEvidence) -> tuple[bool, bool]:
        times = column.table.first_times(column.place)
        steps = np.diff(times[~np.isnat(times)].view(np.int64))
        is_slow = len(set(column.cells)) < most_distinct / 2 and not _has_times_of_day(column.table)
        return is_slow, not _is_ordered(steps)

    return sorted(columns, key=faults)


def _runs_like_time(column: ColumnEvidence) -> bool:
    """Return whether a column of numbers has the size of dates, and advances as dates do.

    The numbers may be digits such as 20240119, Excel's day numbers or Unix times. They must nearly always move in one
    direction. Unless they are digits, steps that are all exactly 1 show a row counter and not a date.
    """
    form = numeric_date_form(column.known)  # "digits", "excel", the unit of a Unix time, or None
    steps = np.diff(column.known)
    if form is None or len(steps) < 2 or not steps.any():
        return False
    if not _is_ordered(steps):
        return False
    if form == "digits":
        return True
    step_sizes = np.abs(steps[steps != 0])
    if np.all(step_sizes == 1):
        return False
    if form == "excel":
        # Whole days lie at most a month apart, and intraday times less than half a day.
        typical_step = np.median(step_sizes)
        return bool(typical_step <= 31 if column.is_whole else typical_step < 0.5)
    # A Unix time is recent, or else advances by whole minutes.
    return bool(column.typical > _LEAST_EPOCH_SECONDS or np.median(step_sizes % 60) == 0)


def _could_be_symbols(column: ColumnEvidence, times: np.ndarray) -> bool:
    """Return whether a column's values look like the labels of several series. `times` has each first row's time.

    Labels qualify if they distinguish the rows of one date, if they are an instrument id that alternates or shares
    times, or if they are tickers that each fill one long block of rows.
    """
    is_label = column.kind == "text" or (column.kind == "number" and column.is_whole)
    if not is_label:
        return False
    cells = pd.Series(column.table.first_cells(column.place))

    # Where dates repeat, a label must occur at least twice on average, but never twice on one date.
    if pd.Series(times).dropna().duplicated().mean() > _REPEATED_TIMES_SHARE and not is_intraday(times):
        dated_labels = pd.DataFrame({"time": times, "label": cells}).dropna()
        return cells.nunique() <= len(cells) / 2 and not dated_labels.duplicated().any()

    block_count = int((cells != cells.shift()).sum())  # a block is a run of rows with the same label
    if re.fullmatch("(instrument|security|sec|contract|product)_?id", column.field.lower()):
        alternates = block_count > cells.nunique()
        return alternates or bool(pd.Series(times).duplicated().mean() > _REPEATED_TIMES_SHARE)
    are_tickers = column.kind == "text" and all(map(_TICKER.fullmatch, column.cells))
    most_blocks = max(1, len(cells) // _LEAST_ROWS_PER_TICKER)
    return are_tickers and block_count == cells.nunique() <= most_blocks
