"""What one cell of text looks like, and a column of cells that knows where it came from."""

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
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.table import date_spelling

Kind: TypeAlias = Literal["missing", "number", "date", "time", "text", "part"]  # a part is joined to others

MISSING = frozenset({
    "", ".", "-", "--", "\u2013", "\u2014", "?", "null", "none", "na", "n/a", "n.a.", "nan", "nat", "<na>",
    "#n/a", "#na", "#n/a n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n",
})  # fmt: skip
ZONE_ERRORS = (ValueError, KeyError, OverflowError, OSError, pa.ArrowException)
BLANKS = " \t\r\n\xa0\u202f\u2009\u200b\ufeff\x1a"
GROUPING = " '\u2019\xa0\u202f\u2009"
_DIGITS = rf"(?:(?:\d+|\d{{1,3}}(?:[.,{GROUPING}]\d{{2,3}})*[.,{GROUPING}]\d{{3}})(?:[.,]\d*)?|[.,]\d+)"
_SYMBOL = f"[{GROUPING}]?[%$\u20ac\xa3\xa5]?[{GROUPING}]?"
_NUMBER = re.compile(
    rf"\(?[-+\u2212]?{_SYMBOL}-?(?:{_DIGITS}(?:e[-+]?\d+)?|inf|infinity){_SYMBOL}\)?",
    re.IGNORECASE | re.ASCII,
)


def tidy(cell: str) -> str:
    return cell.strip(BLANKS)


def kind_of(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return "missing"
    if len(cell) > 60:
        return "text"
    if _NUMBER.fullmatch(cell):
        return "number"
    if date_spelling.is_time(cell):
        return "time"
    return "date" if date_spelling.is_date(cell) else "text"


def as_index(cells: pa.Array) -> pd.DatetimeIndex:
    """Of dates or times. Zones are looked up by Python, since on Windows Arrow has no database of them."""
    if not (zone := getattr(cells.type, "tz", None)):
        return pd.DatetimeIndex(cells.to_pandas(date_as_object=False))
    instants = pd.DatetimeIndex(cells.view(pa.timestamp(cells.type.unit)).to_pandas(), tz="UTC")
    return instants.tz_convert(zone if zone[0] in "+-" else ZoneInfo(zone))


def as_text(cells: pa.Array) -> pa.Array:
    """Arrow's cast to text, which for zoned times, even UTC's, would need that database."""
    if not (zone := getattr(cells.type, "tz", None)):
        return cells.cast(pa.string())
    clock, suffixes = cells.view(pa.timestamp(cells.type.unit)), "Z"
    if zone != "UTC":
        with contextlib.suppress(
            *ZONE_ERRORS
        ):  # UTC's clock is still true, and reading the dates will refuse
            index = as_index(cells)
            local = index.tz_localize(None)
            minutes = np.nan_to_num((local - index.tz_convert(None)).total_seconds() / 60).astype(int)
            offsets, places = np.unique(minutes, return_inverse=True)
            texts = [f"{'-' if each < 0 else '+'}{abs(each) // 60:02}{abs(each) % 60:02}" for each in offsets]
            clock, suffixes = pa.array(local, clock.type), pa.array(texts, pa.string()).take(places)
    return pc.binary_join_element_wise(clock.cast(pa.string()), suffixes, "")


@dataclass(frozen=True)
class Column:
    """Cells, as text or in the type that the file gave them, with their line numbers for messages."""

    file: str
    name: str
    cells: pa.Array
    lines: IntArray

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    def text(self) -> pa.Array:
        """Trimmed text, with null for every spelling of a missing value."""
        trimmed = pc.utf8_trim(as_text(self.cells), BLANKS)
        missing = pc.is_in(pc.ascii_lower(trimmed), pa.array(sorted(MISSING)))
        return pc.if_else(missing, None, trimmed) if pc.any(missing).as_py() else trimmed

    def labels(self) -> np.ndarray:
        """Trimmed text as Python strings. Nothing counts as missing: NA is a ticker."""
        distinct = as_text(self.cells).fill_null("").dictionary_encode()
        labels = [unicodedata.normalize("NFKC", tidy(label)) for label in distinct.dictionary.to_pylist()]
        return np.array(labels, dtype=object)[distinct.indices.to_numpy()]

    def rows(self, places: IntArray) -> "Column":
        return replace(self, cells=self.cells.take(places), lines=self.lines[places])

    def error(self, row: int | np.integer, problem: str, *remedies: Remedy) -> InputError:
        cell = str(self.cells[int(row)].as_py())[:60]
        return InputError(
            f"{self.file}, line {self.lines[row]:,}, column {self.name!r}: {cell!r} {problem}", *remedies
        )
