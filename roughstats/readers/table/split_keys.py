"""Find a date, a time or a symbol that is split over several columns, such as Year, Month and Day, and join it.

`folded` gives a header in lower case, without accents, spaces or punctuation. `Column.text()` gives the trimmed cells
with null for a missing value, and `Column.labels()` gives them with nothing counted as missing.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from roughstats.readers.table.cells import Column, Kind, kind_of
from roughstats.readers.table.grid import Row
from roughstats.readers.table.name_spelling import folded


class _DatePart(NamedTuple):
    """A part of a date or time: a pattern for the names of its column, and the range of its values."""

    names: str
    lowest: int
    highest: int


_PARTS = {
    "year": _DatePart("year|yr|yyyy|yy|y|jahr|annee|anno|ano|年", 0, 2200),
    "month": _DatePart("month|mon|mo|mm|m|monat|mois|mese|mes|月", 1, 12),
    "day": _DatePart("day(ofmonth)?|dd|d|dom|date|tag|jour|giorno|dia|日", 1, 31),
    "hour": _DatePart("hours?|hr|hh|h|stunde|heure|hora", 0, 24),
    "minute": _DatePart("minutes?|min|mi|mm|minuto", 0, 59),
    "second": _DatePart("seconds?|sec|ss|sekunde", 0, 60),
}
_WHOLE_DATE = "date|timestamp|datetime"
# A table with this many rows to a month is daily, so a year and a month alone do not date its rows.
_DAYS_IN_A_SHORT_MONTH = 15


class SplitKey(NamedTuple):
    """A column to be made from several others.

    `header` and `kind` are the new column's. `places` are the positions of its parts, and `join` turns those
    columns into its cells.
    """

    header: str
    kind: Kind
    places: list[int]
    join: Callable[[list[Column]], pa.Array]


def split_keys(headers: list[str], kinds: list[Kind], head: list[Row]) -> list[SplitKey]:
    """Return the date, time and symbol columns that can be made by joining a table's columns.

    `headers` and `kinds` give each column's name and what its cells look like. `head` is the first rows of data,
    of which there must be at least one.
    """

    def header_of(role: str, places: list[int]) -> str:
        return f"{role} ({' + '.join(headers[place] for place in places)})"

    names = [folded(header) for header in headers]
    parts = _find_parts(names, head)
    keys = []

    # A date from a year, a month and perhaps a day, unless another column holds whole dates.
    other_names = [name for place, name in enumerate(names) if place not in parts.values()]
    has_date = "date" in kinds or any(re.search(_WHOLE_DATE, name) for name in other_names)
    if "year" in parts and "month" in parts and not has_date:
        places = [parts[part] for part in ("year", "month", "day") if part in parts]
        months = {(row[parts["year"]], row[parts["month"]]) for row in head}
        is_monthly = len(head) < _DAYS_IN_A_SHORT_MONTH * len(months)
        if "day" in parts or is_monthly:
            keys.append(SplitKey(header_of("date", places), "date", places, _join_date))

    # A time from an hour, a minute and perhaps a second, unless another column holds times of day.
    if "hour" in parts and "minute" in parts and "time" not in kinds:
        places = [parts[part] for part in ("hour", "minute", "second") if part in parts]
        if not any(":" in cell for cell in head[0]):  # a timestamp may hold the time already
            keys.append(SplitKey(header_of("time", places), "time", places, _join_time))

    # A symbol from a root and a suffix, as in the columns SYM_ROOT and SYM_SUFFIX.
    for place, name in enumerate(names):
        if re.fullmatch("(sym|symbol|ticker)suffix", name):
            stem = name.removesuffix("suffix")
            roots = [names.index(root) for root in (f"{stem}root", stem) if root in names]
            if roots:
                places = [roots[0], place]
                keys.append(SplitKey(header_of("symbol", places), "text", places, _join_symbol))
    return keys


def _find_parts(names: list[str], head: list[Row]) -> dict[str, int]:
    """Return the position of the first column whose name and values suit each part of a date or time.

    `names` are the folded headers, and `head` is the first rows of data. A part that has no column is left out.
    """
    parts: dict[str, int] = {}
    for part, expected in _PARTS.items():
        for place, name in enumerate(names):
            is_taken = place in parts.values()  # "mm" names both the month and the minute
            if not is_taken and re.fullmatch(expected.names, name) and _column_holds(part, place, head):
                parts[part] = place
                break
    return parts


def _column_holds(part: str, place: int, head: list[Row]) -> bool:
    """Return whether over 90% of a column's filled cells can be this part. The others are reported on reading."""
    cells = [row[place].removesuffix(".0") for row in head if row[place]]
    return sum(_cell_holds(part, cell) for cell in cells) > 0.9 * len(cells)


def _cell_holds(part: str, cell: str) -> bool:
    """Return whether the cell is an integer in the part's range, a month's name, or seconds with a fraction."""
    is_integer = cell.isascii() and cell.isdigit() and len(cell) < 5  # a year has the most digits, four
    if is_integer and _PARTS[part].lowest <= int(cell) <= _PARTS[part].highest:
        return True
    if part == "month":
        return cell.isalpha() and kind_of(f"1 {cell} 2000") == "date"
    if part == "second":
        return bool(re.fullmatch(r"[0-5]?\d[.,]\d+", cell))
    return False


def _zero_padded(column: Column) -> pa.Array:
    """Return the column's text with at least two digits and no trailing ".0", so that 7.0 becomes 07."""
    whole = pc.replace_substring_regex(column.text(), r"\.0$", "")
    return pc.replace_substring_regex(whole, r"^(\d)([.,]|$)", r"0\1\2")


def _join_date(columns: list[Column]) -> pa.Array:
    """Join a year, a month and perhaps a day as 2020-01-30. A year of two digits lies in 1970 to 2069."""
    parts = [_zero_padded(column) for column in columns]
    year = pc.replace_substring_regex(parts[0], r"^([7-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1")
    month = parts[1]
    day = parts[2] if len(parts) > 2 else "01"
    return pc.binary_join_element_wise(year, month, day, "-")


def _join_time(columns: list[Column]) -> pa.Array:
    return pc.binary_join_element_wise(*map(_zero_padded, columns), ":")


def _join_symbol(columns: list[Column]) -> pa.Array:
    """Join a root and a suffix as BRK.B. A row without a suffix keeps the root alone."""
    root = pa.array(columns[0].labels(), pa.string())
    suffix = columns[1].text()
    return pc.binary_join_element_wise(root, suffix, ".", null_handling="skip")
