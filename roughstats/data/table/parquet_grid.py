"""Parquet files. Their columns keep their types."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from roughstats.data.table import limits
from roughstats.data.table.cells import tidy
from roughstats.data.table.grid import HEAD_ROWS, Block
from roughstats.data.table.source import Source
from roughstats.errors import InputError

_BLOCK_ROWS = 500_000


class ParquetGrid:
    def __init__(self, source: Source) -> None:
        self._source = source
        self.notes: list[str] = []
        with self._open() as file:
            self._names = file.schema_arrow.names
            limits.check_columns(source.name, len(self._names))
            # Runs of equal values take no room in Parquet, so count a byte for every cell.
            limits.check_unpacked(source.name, source.size, file.metadata.num_rows * len(self._names))
            first = next(file.iter_batches(HEAD_ROWS), None)
        columns = [] if first is None else [_as_text(column) for column in first.columns]
        self._header = _header_rows(self._names)
        self.head = [*self._header, *map(list, zip(*columns, strict=True))]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        names, line = [self._names[column] for column in columns], 1
        with self._open() as file:
            for batch in file.iter_batches(_BLOCK_ROWS, columns=names):
                yield [_simplified(batch.column(name)) for name in names], np.arange(len(batch)) + line
                line += len(batch)

    @contextmanager
    def _open(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        try:
            with self._source.seekable(limits.GIB) as stream:
                yield pyarrow.parquet.ParquetFile(stream)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"Cannot read {self._source.name} as Parquet: {error}. Save it again.") from None


def _header_rows(names: list[str]) -> list[list[str]]:
    """pandas stores two levels of names as "('Close', 'SPY')", and an unnamed index under a made-up name."""
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", name) for name in names]
    top = [
        pair[1] if pair else re.sub(r"^__index_level_\d+__$", "", name)
        for name, pair in zip(names, pairs, strict=True)
    ]
    return [top, [pair[2] if pair else "" for pair in pairs]] if any(pairs) else [top]


def _simplified(cells: pa.Array) -> pa.Array:
    kind = cells.type
    typed = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
    return cells if any(test(kind) for test in typed) else cells.cast(pa.string())


def _as_text(cells: pa.Array) -> list[str]:
    try:
        return [tidy(cell or "") for cell in cells.cast(pa.string()).to_pylist()]
    except pa.ArrowException:  # lists and the like, which no reader asks for
        return ["(nested)"] * len(cells)
