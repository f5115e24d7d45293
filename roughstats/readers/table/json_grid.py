"""Read a table from a JSON document, or from JSON lines (one record on each line).

A record is one row, as a flat dictionary from column names to values. A row that is a list in the file has its
positions for keys. A grid (`RawGrid`) is a file's raw cells: its `head` is the first rows as text, of which the first
`header_rows` are column names, and `header_rows` is None if that is not known. A `Block` is a run of rows: the cells of
each chosen column, and the rows' line numbers. The checks in `limits` raise an InputError if a table is too large, or
is large and nearly empty.
"""

import itertools
import json
from collections.abc import Iterator, Sequence

from roughstats._runtime import bounded_json
from roughstats.readers.table import limits
from roughstats.readers.table.grid import HEAD_ROWS, Block, RawGrid, block_of_rows, cell_text
from roughstats.readers.table.json_tables import Record, as_record, find_tables, option_records, values_around
from roughstats.readers.table.sheets import pick_sheet
from roughstats.readers.table.source import TableFile

# A block ends at whichever of these it reaches first.
_BLOCK_ROWS = 50_000
_BLOCK_CELLS = 1_000_000


class JsonGrid(RawGrid):
    """The raw cells of a JSON table, with a row for each record and a column for each key.

    A document is held in memory. JSON lines are read as needed, and their keys are those of the first records.
    """

    def __init__(self, source: TableFile) -> None:
        self._source = source
        self.notes = []
        # `_records` is None for JSON lines, which are not held in memory.
        self._records = None if _is_json_lines(source) else self._read_document()
        first_records = list(itertools.islice(self._each_record(), HEAD_ROWS))
        known_records = self._records or first_records
        self._keys = list(dict.fromkeys(itertools.chain.from_iterable(known_records)))
        limits.check_columns(source.name, len(self._keys))
        limits.check_cells(source.name, len(self._keys) * len(known_records))
        limits.check_filled(
            source.name, cells=len(self._keys) * len(first_records), filled=sum(map(len, first_records))
        )

        # Rows that are lists have no names, so their header, if any, is found among the rows as in a text file.
        self.head = [_cells_of(record, self._keys) for record in first_records]
        if any(isinstance(key, str) for key in self._keys):
            self.head.insert(0, [cell_text(key) for key in self._keys])
            self.header_rows = 1

    def blocks(self, start: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Yield the columns at these positions, from the row `head[start]` on. `width` is not needed here.

        A record's number, from 1, serves as its line number.
        """
        records_read = start - (self.header_rows or 0)
        records = itertools.islice(self._each_record(), records_read, None)
        keys = [self._keys[column] for column in columns]
        block_rows = min(_BLOCK_ROWS, _BLOCK_CELLS // len(keys) + 1)
        cells = 0
        filled_cells = 0
        while block := list(itertools.islice(records, block_rows)):
            cells += len(block) * len(keys)
            filled_cells += sum(map(len, block))
            limits.check_filled(self._source.name, cells, filled_cells)
            rows = [_cells_of(record, keys) for record in block]
            numbers = range(records_read + 1, records_read + 1 + len(rows))
            yield block_of_rows(rows, lines=numbers, columns=range(len(keys)))
            records_read += len(rows)

    def _read_document(self) -> list[Record]:
        """Return the records of the document's table, and set `notes` and `outside` (the plain values around it).

        Unless the user chose a table, lists of calls and puts are joined into one; without those, the largest is read.
        If others were passed over for it, its name is recorded in the source's `chosen`.
        """
        with self._source.open() as stream:
            document = bounded_json.load(stream, self._source.name)
        if self._source.sheet is None and (options := list(option_records(document, terms={}))):
            self.outside = values_around(document, path="")
            return options
        tables = dict(find_tables(document, path=""))  # each is named by its path in the document
        sizes = {name: sum(map(len, records)) for name, records in tables.items()}
        name, self.notes = pick_sheet(self._source.name, sizes, self._source.sheet)
        self._source.chosen = name if self.notes else None  # there is a note only if others were passed over
        self.outside = values_around(document, name)
        return tables[name]

    def _each_record(self) -> Iterator[Record]:
        """Yield the table's records from the start: a document's from memory, and JSON lines from the file."""
        if self._records is not None:
            yield from self._records
            return
        with self._source.open() as stream:
            # One byte beyond the limit is enough for `check_line` to refuse a line.
            lines = iter(lambda: stream.readline(limits.LINE_CHARACTERS + 1), b"")
            for number, line in enumerate(lines, 1):
                limits.check_line(self._source.name, len(line))
                if line.strip():
                    yield as_record(bounded_json.parse(line, f"{self._source.name}, line {number:,},"))


def _cells_of(record: Record, keys: list[str | int]) -> list[str]:
    return [cell_text(record.get(key)) for key in keys]


def _is_json_lines(source: TableFile) -> bool:
    """Return whether the file's first line is a whole JSON value other than null, and more follows it."""
    with source.open() as stream:
        first_line = stream.readline(limits.LINE_CHARACTERS)
        following = stream.read(1000)
    if not following.strip() or not first_line.endswith(b"\n"):
        return False
    try:
        return json.loads(first_line) is not None
    except (ValueError, RecursionError):
        return False
