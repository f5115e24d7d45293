"""Classify a cell of text as a number, a date and so on; and hold a column of cells with its place in the file."""

import contextlib
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments.types import IntArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import BAD_CELL, InputError
from roughstats.readers.table import date_spelling

# What a cell, or most of a column, looks like. A "part" is a column such as the year, that is joined with others.
Kind: TypeAlias = Literal["missing", "number", "date", "time", "text", "part"]

# The spellings of a missing value, in lower case.
MISSING = frozenset({
    "", ".", "-", "--", "\u2013", "\u2014", "?", "null", "none", "na", "n/a", "n.a.", "nan", "nat", "<na>",
    "#n/a", "#na", "#n/a n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n",
})  # fmt: skip
# What an unknown time zone or a date out of range may raise.
ZONE_ERRORS = (ValueError, KeyError, OverflowError, OSError, pa.ArrowException)
BLANKS = " \t\r\n\xa0\u202f\u2009\u200b\ufeff\x1a"
GROUPING = " '\u2019\xa0\u202f\u2009"  # thousands separators, besides the point and the comma
_DIGITS = rf"(?:(?:\d+|\d{{1,3}}(?:[.,{GROUPING}]\d{{2,3}})*[.,{GROUPING}]\d{{3}})(?:[.,]\d*)?|[.,]\d+)"
_SYMBOL = f"[{GROUPING}]?[%$\u20ac\xa3\xa5]?[{GROUPING}]?"
# A number as people write it, with any sign, brackets, separators, exponent, and percent or currency sign.
_NUMBER = re.compile(
    rf"\(?[-+\u2212]?{_SYMBOL}-?(?:{_DIGITS}(?:e[-+]?\d+)?|inf|infinity){_SYMBOL}\)?",
    re.IGNORECASE | re.ASCII,
)

_LONGEST_VALUE = 60  # characters; a longer cell is text


def tidy(cell: str) -> str:
    """Return the cell without white space or invisible characters at its ends."""
    return cell.strip(BLANKS)


def kind_of(cell: str) -> Kind:
    """Return what a trimmed cell looks like: "missing", "number", "time" (of day), "date" or "text"."""
    if cell.lower() in MISSING:
        return "missing"
    if len(cell) > _LONGEST_VALUE:
        return "text"
    if _NUMBER.fullmatch(cell):
        return "number"
    if date_spelling.is_time(cell):
        return "time"
    return "date" if date_spelling.is_date(cell) else "text"


def as_index(cells: pa.Array) -> pd.DatetimeIndex:
    """Return Arrow dates or timestamps as a pandas index, in their own time zone if they have one.

    Python looks up the zone, since on Windows Arrow has no database of zones.
    """
    zone = getattr(cells.type, "tz", None)
    if not zone:
        return pd.DatetimeIndex(cells.to_pandas(date_as_object=False))
    instants = pd.DatetimeIndex(cells.view(pa.timestamp(cells.type.unit)).to_pandas(), tz="UTC")
    is_fixed_offset = zone[0] in "+-"
    return instants.tz_convert(zone if is_fixed_offset else ZoneInfo(zone))


def as_text(cells: pa.Array) -> pa.Array:
    """Return Arrow cells of any type as strings.

    This is Arrow's own cast, except for timestamps with a zone. For those, even in UTC, the cast would need the
    database of zones that Arrow lacks on Windows, so the local time and its offset are written here.
    """
    zone = getattr(cells.type, "tz", None)
    if not zone:
        return cells.cast(pa.string())
    clock = cells.view(pa.timestamp(cells.type.unit))  # without its zone, a timestamp shows the time in UTC
    suffixes = "Z"
    if zone != "UTC":
        # If the zone is unknown, the times in UTC are still true. Reading the column as dates will refuse it.
        with contextlib.suppress(*ZONE_ERRORS):
            clock, suffixes = _local_times_and_offsets(cells)
    return pc.binary_join_element_wise(clock.cast(pa.string()), suffixes, "")


def _local_times_and_offsets(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return zoned timestamps as times on the local clock, and each one's UTC offset as text such as "-0500"."""
    index = as_index(cells)
    local = index.tz_localize(None)
    # The offset is the local time minus UTC. A missing time gets 0.
    minutes_east = np.nan_to_num((local - index.tz_convert(None)).total_seconds() / 60).astype(int)
    offsets, offset_of_row = np.unique(minutes_east, return_inverse=True)
    texts = []
    for offset in offsets:
        sign = "-" if offset < 0 else "+"
        hours, minutes = divmod(abs(offset), 60)
        texts.append(f"{sign}{hours:02}{minutes:02}")
    return pa.array(local, pa.timestamp(cells.type.unit)), pa.array(texts, pa.string()).take(offset_of_row)


@dataclass(frozen=True)
class Column:
    """The cells of one column, as text or in the type that the file gave them.

    `file`, `name` and `lines` (each cell's line number in the file) let an error say where a bad cell is.
    """

    file: str
    name: str
    cells: pa.Array
    lines: IntArray

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    def text(self) -> pa.Array:
        """Return the cells as trimmed text, with null for every spelling of a missing value."""
        trimmed = pc.utf8_trim(as_text(self.cells), BLANKS)
        missing = pc.is_in(pc.ascii_lower(trimmed), pa.array(sorted(MISSING)))
        return pc.if_else(missing, None, trimmed) if pc.any(missing).as_py() else trimmed

    def labels(self) -> np.ndarray:
        """Return the cells as trimmed, NFKC-normalised strings.

        A null becomes "", but NA stays, since it is a ticker.
        """
        distinct = as_text(self.cells).fill_null("").dictionary_encode()
        labels = [unicodedata.normalize("NFKC", tidy(label)) for label in distinct.dictionary.to_pylist()]
        return np.array(labels, dtype=object)[distinct.indices.to_numpy()]

    def rows(self, places: IntArray) -> "Column":
        """Return a column of only the rows at these positions."""
        return replace(self, cells=self.cells.take(places), lines=self.lines[places])

    def error(self, row: int | np.integer, problem: str, *remedies: Remedy) -> InputError:
        """Return an error that locates and quotes the cell at position `row`, followed by `problem`."""
        cell = str(self.cells[int(row)].as_py())[:60]
        fact = f"{self.file}, line {self.lines[row]:,}, column {self.name!r}: {cell!r} {problem}"
        # With remedies, the cell is only unclear, and they can be tried.
        return InputError(fact if remedies else Finding(BAD_CELL, fact), *remedies)


def spells_a_date(text: str) -> bool:
    """Return whether a key or a header is a written date, or a number as long as 20240119 or a Unix time."""
    return kind_of(text) == "date" or bool(re.fullmatch(r"-?\d{8,}(\.\d+)?", text))
