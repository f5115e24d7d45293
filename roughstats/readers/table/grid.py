"""What each file format offers the reader: its first rows as text, and its columns in pieces."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from roughstats._arguments.types import IntArray

Row: TypeAlias = list[str]
Block: TypeAlias = tuple[list[pa.Array], IntArray]  # the chosen columns, and each row's line number
HEADER_SEARCH_ROWS, HEAD_ROWS = 200, 1000


class Grid(ABC):
    """`header_rows` is how many rows of `head` are names, where the format says.

    `outside` holds the plain values around a table in a document, by their keys.
    """

    head: list[Row]
    notes: list[str]
    header_rows: int | None = None
    outside: Mapping[str, str] = {}

    @abstractmethod
    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """The rows from `head[start]` on."""


class CellGrid(Grid):
    """Columns of text with the header somewhere in them, as in a sheet."""

    def __init__(self, cells: pa.Table) -> None:
        self._cells, self.notes = cells, []
        first = cells.slice(0, head_rows(cells.num_columns))
        self.head = [list(row) for row in zip(*(column.to_pylist() for column in first.columns), strict=True)]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        cells = [self._cells.column(column).slice(start).combine_chunks() for column in columns]
        yield cells, np.arange(start, self._cells.num_rows) + 1


def head_rows(width: int) -> int:
    return max(HEADER_SEARCH_ROWS, min(HEAD_ROWS, 100_000 // max(width, 1)))


def block_of_rows(rows: Sequence[Row], lines: Sequence[int], columns: Sequence[int]) -> Block:
    cells = [[row[column] if column < len(row) else "" for row in rows] for column in columns]
    return [pa.array(each, pa.string()) for each in cells], np.array(lines, dtype=np.int64)


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e20:
            return str(int(cell))
        # A fourth decimal keeps 1.234 from being taken for a thousand in a sheet of decimal commas.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    if cell is None or isinstance(cell, list | dict):
        return ""
    text = cell.isoformat(sep=" ") if isinstance(cell, datetime) else str(cell).strip()
    return text if text.isascii() else text.encode(errors="replace").decode()
