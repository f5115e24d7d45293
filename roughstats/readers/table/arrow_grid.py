"""Read tables whose columns already have names and types: Parquet files, and decoded R, Stata, Matlab or Feather.

A grid (`RawGrid`) is a file's raw cells. Its `head` is the first rows as text, of which the first `header_rows` are
column names. A `Block` is a run of rows: a list with each chosen column's cells, and an array of line numbers. The
checks in `limits` raise an InputError if a file is implausibly large.
"""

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
from roughstats.readers.table.grid import Block, RawGrid, head_rows
from roughstats.readers.table.source import TableFile

_BLOCK_ROWS = 500_000
_NAT = -(2**63)  # the integer by which pandas marks a missing period
# A function that takes the number of rows in a batch and the positions of columns, and yields those columns batch by
# batch.
Batches = Callable[[int, Sequence[int]], Iterator[list[pa.Array]]]


class ArrowGrid(RawGrid):
    """The raw cells of a typed table. `schema` gives its columns' names and types, and `batches` reads its rows."""

    def __init__(self, source: TableFile, schema: pa.Schema, batches: Batches) -> None:
        limits.check_columns(source.name, len(schema))
        self._source = source
        self._schema = schema
        self._batches = batches
        self.notes: list[str] = []

        # The head is the names, and then the first rows as text.
        first_batch = next(self._simplified_batches(head_rows(len(schema)), range(len(schema))), [])
        header = _header_rows(schema.names)
        columns = [_trimmed_text(column) for column in first_batch]
        self.header_rows = len(header)
        self.head = header + [list(row) for row in zip(*columns, strict=True)]

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Yield the columns at these positions, with the rows of data numbered from 1.

        `start` and `width` are ignored, since the names are stored apart from the rows, and every row is data.
        """
        line = 1
        for cells in self._simplified_batches(_BLOCK_ROWS, columns):
            yield cells, np.arange(len(cells[0])) + line
            line += len(cells[0])

    def _simplified_batches(self, rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        """Yield the columns at these positions, `rows` rows at a time, each as plain numbers, times or text."""
        try:
            for batch in self._batches(rows, columns):
                yield [
                    _simplified(cells, self._schema.field(place), self._source)
                    for cells, place in zip(batch, columns, strict=True)
                ]
        except (pa.ArrowException, OverflowError) as error:
            raise InputError(f"Cannot read {self._source.name}: {error}. Save it again.") from None


def table_grid(source: TableFile, table: pa.Table) -> ArrowGrid:
    """Return the grid of a table that was decoded from `source`, and is already in memory."""

    def batches(rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        return (batch.columns for batch in table.select(list(columns)).to_batches(rows))

    return ArrowGrid(source, table.schema, batches)


def parquet_grid(source: TableFile) -> ArrowGrid:
    """Return the grid of a Parquet file, which is read in batches. Nested columns are read as missing values."""
    with _opened_parquet(source, as_dictionaries=[]) as file:
        schema = file.schema_arrow
        row_groups = map(file.metadata.row_group, range(file.num_row_groups))
        stated_bytes = sum(group.total_byte_size for group in row_groups)
        # Runs of equal values take no room in Parquet, so count a byte for every cell too.
        cells = file.metadata.num_rows * len(schema)
        limits.check_unpacked(source.name, packed=source.size, unpacked=stated_bytes + cells)
        flat_names = [field.name for field in schema if not field.type.num_fields]  # no lists or structs

    def batches(rows: int, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [schema.names[column] for column in columns]
        # Text is read as a dictionary, so that its size can be checked before it is copied into each row.
        with _opened_parquet(source, as_dictionaries=flat_names) as file:
            for batch in file.iter_batches(rows, columns=[name for name in names if name in flat_names]):
                yield [batch.column(name) if name in flat_names else pa.nulls(len(batch)) for name in names]

    return ArrowGrid(source, schema, batches)


@contextmanager
def _opened_parquet(source: TableFile, as_dictionaries: list[str]) -> Iterator[pyarrow.parquet.ParquetFile]:
    """Open a Parquet file, with the named columns dictionary-encoded. A failure to read becomes an InputError."""
    try:
        # A file inside gzip, zip or the like is unpacked into memory, and refused if that takes over `most` bytes.
        with source.seekable(most=limits.GIB) as stream:
            yield pyarrow.parquet.ParquetFile(stream, read_dictionary=as_dictionaries)
    except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read {source.name} as Parquet: {error}. Save it again.") from None


def _trimmed_text(cells: pa.Array) -> list[str]:
    return [tidy(cell or "") for cell in as_text(cells).to_pylist()]


def _header_rows(names: list[str]) -> list[list[str]]:
    """Return the column names as one row of text, or as two rows if pandas stored two levels of names.

    pandas stores two levels as "('Close', 'SPY')". It stores an unnamed index under a made-up name, which is blanked.
    """
    upper = []
    lower = []
    has_two_levels = False
    for name in names:
        if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
            has_two_levels = True
            upper.append(pair[1])
            lower.append(pair[2])
        else:
            upper.append(re.sub(r"^__index_level_\d+__$", "", tidy(name)))
            lower.append("")
    return [upper, lower] if has_two_levels else [upper]


def _simplified(cells: pa.Array, field: pa.Field, source: TableFile) -> pa.Array:
    """Return a column as plain numbers, times or text. Lists, invalid UTF-8 and the like make the whole column missing.

    `field` is the column's entry in the schema. `source` is the file, whose size limits how far text may expand.
    """
    # pandas' periods are integers with a frequency. Each becomes the time at which it starts.
    frequency = _period_frequency(cells, field)
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if frequency:
        import pandas as pd

        periods = pd.PeriodIndex.from_ordinals(cells.fill_null(_NAT), freq=frequency)
        return pa.array(periods.to_timestamp())

    if pa.types.is_dictionary(cells.type):
        cells = _expanded_dictionary(cells, source)
    if pa.types.is_duration(cells.type):  # becomes text such as "30 days"
        seconds = cells.cast(pa.duration("s"), safe=False).cast(pa.int64())
        days = pc.divide(seconds, 86_400.0)
        return pc.binary_join_element_wise(days.cast(pa.string()), "days", " ")
    kept_types = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
    if any(is_type(cells.type) for is_type in kept_types):
        return cells

    try:
        text = cells.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        return pa.nulls(len(cells), pa.string())
    return text


def _period_frequency(cells: pa.Array, field: pa.Field) -> str | None:
    """Return the frequency of a column of pandas' periods, or None for any other column."""
    if isinstance(cells, pa.ExtensionArray):
        return getattr(cells.type, "freq", None)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    return None


def _expanded_dictionary(cells: pa.Array, source: TableFile) -> pa.Array:
    """Return a dictionary-encoded column with a value in each row, and refuse it if that would be too large."""
    # String views are first made ordinary strings.
    if pa.types.is_string_view(cells.type.value_type):
        cells = pa.DictionaryArray.from_arrays(cells.indices, cells.dictionary.cast(pa.large_string()))
    # Text has no fixed width, so add up the bytes that the rows will take before they are copied.
    if not pa.types.is_primitive(cells.type.value_type):
        row_bytes = pc.binary_length(cells.dictionary).take(cells.indices)
        total_bytes = pc.sum(row_bytes, min_count=0).as_py()
        limits.check_unpacked(source.name, packed=source.size, unpacked=total_bytes, most=limits.GIB)
    return cells.dictionary_decode()
