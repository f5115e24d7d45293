"""Tables whose columns have names and types: Parquet files, and whatever a decoder returns."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from roughstats.errors import InputError
from roughstats.readers.table import limits
from roughstats.readers.table.cells import as_text, tidy
from roughstats.readers.table.grid import Block, Grid, head_rows
from roughstats.readers.table.source import Source

_BLOCK_ROWS = 500_000
Batches = Callable[[int, Sequence[int]], Iterator[list[pa.Array]]]  # so many rows at a time, of these columns


class ArrowGrid(Grid):
    def __init__(self, source: Source, schema: pa.Schema, batches: Batches) -> None:
        limits.check_columns(source.name, len(schema))
        self._source, self._schema, self._batches = source, schema, batches
        self.notes: list[str] = []
        first = next(self._simplified(head_rows(len(schema)), range(len(schema))), [])
        header = _header_rows(schema.names)
        self.header_rows = len(header)
        cells = ([tidy(cell or "") for cell in as_text(column).to_pylist()] for column in first)
        self.head = [*header, *map(list, zip(*cells, strict=True))]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        line = 1
        for cells in self._simplified(_BLOCK_ROWS, columns):
            yield cells, np.arange(len(cells[0])) + line
            line += len(cells[0])

    def _simplified(self, rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        try:
            for batch in self._batches(rows, columns):
                yield [
                    _simplified(cells, self._schema.field(place), self._source)
                    for cells, place in zip(batch, columns, strict=True)
                ]
        except (pa.ArrowException, OverflowError) as error:
            raise InputError(f"Cannot read {self._source.name}: {error}. Save it again.") from None


def table_grid(source: Source, table: pa.Table) -> ArrowGrid:
    def batches(rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        return (batch.columns for batch in table.select(list(columns)).to_batches(rows))

    return ArrowGrid(source, table.schema, batches)


def parquet_grid(source: Source) -> ArrowGrid:
    @contextmanager
    def opened(as_dictionaries: list[str]) -> Iterator[pyarrow.parquet.ParquetFile]:
        try:
            with source.seekable(limits.GIB) as stream:
                yield pyarrow.parquet.ParquetFile(stream, read_dictionary=as_dictionaries)
        except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
            raise InputError(f"Cannot read {source.name} as Parquet: {error}. Save it again.") from None

    with opened([]) as file:
        schema, groups = file.schema_arrow, map(file.metadata.row_group, range(file.num_row_groups))
        # Runs of equal values take no room in Parquet, so count a byte for every cell too.
        size = sum(group.total_byte_size for group in groups) + file.metadata.num_rows * len(schema)
        limits.check_unpacked(source.name, source.size, size)
        flat = [field.name for field in schema if not field.type.num_fields]

    def batches(rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [schema.names[column] for column in columns]
        with opened(flat) as file:  # a dictionary's text is not copied into each row until it is measured
            for batch in file.iter_batches(rows, columns=[name for name in names if name in flat]):
                yield [batch.column(name) if name in flat else pa.nulls(len(batch)) for name in names]

    return ArrowGrid(source, schema, batches)


def _header_rows(names: list[str]) -> list[list[str]]:
    """pandas stores two levels of names as "('Close', 'SPY')", and an unnamed index under a made-up name."""
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", name) for name in names]
    top = [
        pair[1] if pair else re.sub(r"^__index_level_\d+__$", "", tidy(name))
        for name, pair in zip(names, pairs, strict=True)
    ]
    return [top, [pair[2] if pair else "" for pair in pairs]] if any(pairs) else [top]


def _simplified(cells: pa.Array, field: pa.Field, source: Source) -> pa.Array:
    """Numbers, times or text. Lists and the like, which no reader asks for, count as missing."""
    metadata = field.metadata or {}
    if isinstance(cells, pa.ExtensionArray):
        cells, frequency = cells.storage, getattr(cells.type, "freq", None)
    else:
        is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"] if is_period else None
    if frequency:
        import pandas as pd

        return pa.array(
            pd.PeriodIndex.from_ordinals(cells.fill_null(-(2**63)), freq=frequency).to_timestamp()
        )
    if pa.types.is_dictionary(cells.type):
        if pa.types.is_string_view(cells.type.value_type):
            cells = pa.DictionaryArray.from_arrays(cells.indices, cells.dictionary.cast(pa.large_string()))
        if not pa.types.is_primitive(cells.type.value_type):
            size = pc.sum(pc.binary_length(cells.dictionary).take(cells.indices), min_count=0).as_py()
            limits.check_unpacked(source.name, source.size, size, limits.GIB)
        cells = cells.dictionary_decode()
    if pa.types.is_duration(cells.type):
        days = pc.divide(cells.cast(pa.duration("s"), safe=False).cast(pa.int64()), 86_400.0)
        return pc.binary_join_element_wise(days.cast(pa.string()), "days", " ")
    typed = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
    if any(test(cells.type) for test in typed):
        return cells
    try:
        text = cells.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        return pa.nulls(len(cells), pa.string())
    return text
