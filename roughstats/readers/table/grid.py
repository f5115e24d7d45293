"""The interface that each file format gives to `Table`: its first rows as text, and its columns in blocks.

A grid is a file's raw cells, before it is known which row is the header and where the data start.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from roughstats._arguments.types import IntArray

Row: TypeAlias = list[str]
# A run of consecutive rows: the cells of each chosen column, and each row's line number.
Block: TypeAlias = tuple[list[pa.Array], IntArray]
HEADER_SEARCH_ROWS = 200  # the header is looked for in this many rows
HEAD_ROWS = 1000  # at most this many rows are kept as text, to judge what the columns hold
_HEAD_CELLS = 100_000  # a wide table keeps fewer rows, to stay near this many cells


class RawGrid(ABC):
    """The raw cells of a file in one format.

    `head` holds the first rows as text, titles and header included. `header_rows` is how many of them are column
    names, or None if the format does not say. `notes` holds remarks for the user on how the file was read. `outside`
    holds the plain values around the table in a JSON document, by their keys.
    """

    head: list[Row]
    notes: list[str]
    header_rows: int | None = None
    outside: Mapping[str, str] = {}

    @abstractmethod
    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Yield the columns at these positions, from the row `head[start]` on. The table has `width` columns."""


class CellGrid(RawGrid):
    """A spreadsheet's cells as columns of text, with the header somewhere among the rows."""

    def __init__(self, cells: pa.Table) -> None:
        self._cells = cells
        self.notes = []
        first_rows = cells.slice(0, head_rows(cells.num_columns))
        columns = [column.to_pylist() for column in first_rows.columns]
        self.head = [list(row) for row in zip(*columns, strict=True)]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Yield one block with the columns at these positions, from the row `start` on. Lines are numbered from 1."""
        cells = [self._cells.column(column).slice(start).combine_chunks() for column in columns]
        yield cells, np.arange(start, self._cells.num_rows) + 1


class FirstRows(RawGrid):
    """Another grid, cut off after `most_rows` rows of data. `on_cut` is called if that leaves any rows out."""

    def __init__(self, whole: RawGrid, most_rows: int, on_cut: Callable[[], None]) -> None:
        self._whole = whole
        self._most_rows = most_rows
        self._on_cut = on_cut
        self.head = whole.head
        self.notes = whole.notes

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        left = self._most_rows
        for cells, lines in self._whole.blocks(start, width, columns):
            if len(lines) >= left:
                self._on_cut()
                yield [column.slice(0, left) for column in cells], lines[:left]
                return
            left -= len(lines)
            yield cells, lines


def head_rows(width: int) -> int:
    """Return how many rows to keep as text, for a table of `width` columns."""
    return max(HEADER_SEARCH_ROWS, min(HEAD_ROWS, _HEAD_CELLS // max(width, 1)))


def block_of_rows(rows: Sequence[Row], lines: Sequence[int], columns: Sequence[int]) -> Block:
    """Return the chosen columns of these rows as a block. A row that is too short gives empty cells."""
    arrays = []
    for column in columns:
        cells = [row[column] if column < len(row) else "" for row in rows]
        arrays.append(pa.array(cells, pa.string()))
    return arrays, np.array(lines, dtype=np.int64)


def cell_text(cell: object) -> str:
    """Return a value from a spreadsheet or from JSON as text. None, lists and dictionaries give an empty cell."""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e20:  # 3.0 is written as 3; a larger number keeps its exponent
            return str(int(cell))
        # Write 1.234 as 1.2340, or in a sheet with decimal commas its point would be read as a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    if cell is None or isinstance(cell, list | dict):
        return ""
    text = cell.isoformat(sep=" ") if isinstance(cell, datetime) else str(cell).strip()
    if text.isascii():
        return text
    return text.encode(errors="replace").decode()  # Arrow accepts only valid Unicode
