"""What each file format offers the reader: its first rows as text, and its columns in pieces."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from roughstats._types import IntArray

Row: TypeAlias = list[str]
Block: TypeAlias = tuple[list[pa.Array], IntArray]  # the chosen columns, and each row's line number
HEAD_ROWS = 200


class Grid(Protocol):
    head: list[Row]
    notes: list[str]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """The rows from `head[start]` on."""


def block_of_rows(rows: Sequence[Row], lines: Sequence[int], columns: Sequence[int]) -> Block:
    cells = [[row[column] if column < len(row) else "" for row in rows] for column in columns]
    return [pa.array(each, pa.string()) for each in cells], np.array(lines, dtype=np.int64)
