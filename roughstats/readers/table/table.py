"""`Table`: a file of any format as named columns, which are read whole or in pieces.

A grid (`RawGrid`) is a file's raw cells. Its `head` is the first rows as text, titles and header included, and its
`blocks` yields runs of rows, each as the chosen columns' cells and the rows' line numbers. A `Header` has the position
in that head at which the data `start`, the columns' `names` and `kinds`, and the other rows `above` the data.

A `Column` holds one column's `cells` as an Arrow array, with their `lines` in the file. `Times` holds timestamps on the
file's own clock (`local`), and their UTC `offsets` or None. A `SplitKey` is a date, time or symbol that is written over
the columns at its `places`, such as Year, Month and Day; its `join` makes one column of them.
"""

import contextlib
import copy
import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FilePath, FloatArray
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.readers.table.arrow_grid import parquet_grid, table_grid
from roughstats.readers.table.cells import Column, kind_of, tidy
from roughstats.readers.table.dates import AmbiguousDates, DateReader, Times
from roughstats.readers.table.grid import HEADER_SEARCH_ROWS, Block, CellGrid, FirstRows, RawGrid
from roughstats.readers.table.header import VALUES, Header, RolesOf, find_header, stated_header
from roughstats.readers.table.isolation import decode_in_subprocess
from roughstats.readers.table.json_grid import JsonGrid
from roughstats.readers.table.numbers import decimal_mark, read_numbers
from roughstats.readers.table.sheets import other_sheets
from roughstats.readers.table.source import TableFile
from roughstats.readers.table.split_keys import SplitKey, split_keys
from roughstats.readers.table.text_grid import TextGrid

# A run of consecutive rows of some columns, by each column's position in the table.
Piece: TypeAlias = dict[int, Column]
# The formats that are read in this process. The others go to a decoder in a subprocess.
_GRIDS: dict[str, Callable[[TableFile], RawGrid]] = {
    "text": TextGrid,
    "json": JsonGrid,
    "parquet": parquet_grid,
}
_FOOTER_ROWS = 30  # a footer is looked for in this many rows at the end


class Table:
    """A file's table. Opening it reads only the first rows; whole columns are read on request.

    A column is identified by its `place`, which is its position from 0. `roles_of` returns the roles that a column
    name may have, and helps to find the header. `dayfirst`, `decimal` and `sheet` are the user's options.

    Attributes
    ----------
    file, format : str
        The file's name for messages, and its format, such as "text" or "workbook".
    headers, names : list of str
        Each column's header, which may be "", and its name for messages, which is then "column 3" or the like.
    kinds : list of str
        What most of each column's cells look like: "number", "date", "time", "text", "missing" or "part".
    head, above : list of rows
        The first rows of data as text, and the titles and other rows over the data.
    outside : mapping
        The plain values around the table in a JSON document.
    sheet : str or None
        The name of the sheet that was read, if there was a choice.
    notes : list of str
        Remarks for the user on how the file was read. Reading columns may add to them.
    settled : dict
        The readers' options that would repeat what was inferred, such as the sheet and the order of day and month.
    is_history : bool
        Whether the table is read as a time series: see `as_history`.
    """

    def __init__(
        self,
        path: FilePath,
        roles_of: RolesOf,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        source = TableFile(path, sheet)
        self.file = source.name
        self.format = source.format
        self._grid = _GRIDS.get(source.format, _decoded_grid)(source)
        self.notes = [*source.notes, *self._grid.notes]
        self.outside = self._grid.outside
        self.is_history = False

        # The columns, and their first rows.
        header = _header_of(self._grid, self.file, roles_of)
        self._start = header.start
        self.kinds = header.kinds
        self.above = header.above
        self._width = len(self.kinds)  # the columns in the file, without those that are made by joining
        self._joined: dict[int, SplitKey] = {}  # the columns that are made by joining, by their place
        self.headers = header.names or [""] * len(self.kinds)
        self.names = [name or f"column {place + 1}" for place, name in enumerate(self.headers)]
        data_rows = [row for row in self._grid.head[self._start :] if any(row)]
        self.head = [row + [""] * (self._width - len(row)) for row in data_rows]

        # The options, as they were given or inferred.
        self.sheet = source.chosen or (sheet if isinstance(sheet, str) else None)
        self.settled: dict[str, Any] = {} if self.sheet is None else {"sheet": self.sheet}
        self._dayfirst = dayfirst
        self._decimal = None if decimal is None else checks.one_of("decimal mark", decimal, (".", ","))
        # A column whose own cells do not show its decimal mark takes the one that a sample of the table shows, if any.
        top_left_cells = itertools.chain.from_iterable(row[:50] for row in self.head[:50])
        self._usual_decimal = decimal_mark(top_left_cells)

    def fresh_copy(self) -> "Table":
        """Return a copy with its own notes, so that one reading of the table leaves no trace in another."""
        fresh = copy.copy(self)
        fresh.notes = list(self.notes)
        fresh.settled = dict(self.settled)
        return fresh

    def cut_off(self, most_rows: int, on_cut: Callable[[], None]) -> None:
        """End the table after so many rows. `on_cut` is called whenever reading stops there."""
        self._grid = FirstRows(self._grid, most_rows, on_cut)

    def as_history(self) -> "Table":
        """Return a copy of the table that is read as a time series of past observations.

        In the copy, a date that is split over columns is joined, and a year of two digits is not far in the future.
        """
        history = self.fresh_copy()
        history.is_history = True
        history._joined = {}
        history._join_split_keys()
        return history

    def _join_split_keys(self) -> None:
        """Add a column for each date, time or symbol that is written over several, and mark those as its parts."""
        for key in split_keys(self.headers, self.kinds, self.head):
            parts = [self._head_column(place) for place in key.places]
            cells = key.join(parts).fill_null("").to_pylist()
            new_place = len(self.kinds)
            self._joined[new_place] = key
            # The lists are replaced and not extended, since the table that this was copied from shares them.
            self.head = [[*row[:new_place], cell] for row, cell in zip(self.head, cells, strict=True)]
            self.headers = [*self.headers, key.header]
            self.names = [*self.names, key.header]
            self.kinds = [*self.kinds, key.kind]
            for place in key.places:
                self.kinds[place] = "part"

    def first_cells(self, place: int) -> list[str]:
        """Return the column's text in the first rows."""
        return [row[place] for row in self.head]

    def first_numbers(self, place: int) -> FloatArray:
        """Return the column's numbers in the first rows, with NaN for whatever is not one.

        If even the cells that look like numbers cannot be parsed together, all are NaN.
        """
        # Try all the cells, and then only those that look like numbers.
        for only_kind in (None, "number"):
            # A bad cell is reported, with its line, when the whole column is read.
            with contextlib.suppress(InputError):
                return read_numbers(self._head_column(place, only_kind), self._decimal_of(place))
        return np.full(len(self.head), np.nan)

    def first_times(self, place: int, clock: int | None = None) -> np.ndarray:
        """Return the column's timestamps in the first rows, with NaT for whatever is not one.

        `clock` is the place of a separate column of times of day, if any. If the order of day and month is unclear,
        the day is taken to be first. If the cells cannot be read in any way, all are NaT. The times are on the file's
        own clock.
        """
        # Try all the cells, and then only those of their column's usual kind. Each time, try the user's order of day
        # and month (None infers it), and then the day first.
        for skips_odd_cells, dayfirst in itertools.product((False, True), (self._dayfirst, True)):
            with contextlib.suppress(InputError):
                dates = self._head_column(place, self.kinds[place] if skips_odd_cells else None)
                clocks = None
                if clock is not None:
                    clocks = self._head_column(
                        clock, self.kinds[clock] if skips_odd_cells else None, replacement="0:00"
                    )
                reader = DateReader(dayfirst, self._decimal_of(place), self.is_history)
                return reader.read(dates, clocks).local
        return np.full(len(self.head), "NaT", "datetime64[ns]")

    def _head_column(self, place: int, only_kind: str | None = None, replacement: str = "") -> Column:
        """Return the first rows of a column. If `only_kind` is given, cells of other kinds become `replacement`."""
        cells = self.first_cells(place)
        if only_kind is not None:
            cells = [cell if kind_of(cell) == only_kind else replacement for cell in cells]
        return Column(self.file, self.names[place], pa.array(cells, pa.string()), np.arange(len(cells)))

    def numbers(self, column: Column, place: int) -> FloatArray:
        """Parse cells that were read from the column at `place` as numbers, with that column's decimal mark."""
        return read_numbers(column, self._decimal_of(place))

    def header_numbers(self, labels: Column) -> FloatArray:
        """Parse the numbers in a volatility grid's header, which may have another decimal mark than its body."""
        decimal = self._decimal or decimal_mark(labels.cells.to_pylist()) or self._usual_decimal
        return read_numbers(labels, decimal)

    def date_reader(self, place: int, *, undecided: bool = False) -> DateReader:
        """Return a parser for the dates in a column.

        `undecided` is for a first look, in which the order of day and month does not matter yet. If the first rows
        leave that order unclear, the parser then takes the day to be first, where it would otherwise refuse.
        """
        dayfirst = self._dayfirst
        if undecided and dayfirst is None:
            try:
                self.date_reader(place).read(self._head_column(place, only_kind=self.kinds[place]))
            except AmbiguousDates:
                dayfirst = True
        return DateReader(dayfirst, self._decimal_of(place), self.is_history)

    def read(self, places: Sequence[int]) -> Piece:
        """Return all the rows of the columns at these places."""
        return joined(list(self.pieces(places)))

    def pieces(self, places: Sequence[int]) -> Generator[Piece, None, None]:
        """Yield the columns at these places, a run of rows at a time. A piece may hold other columns too.

        Rows that are blank in all the columns read are left out. So are comments, repeated headers and a footer, with
        a note.
        """
        # A column that is made by joining is read as its parts.
        to_join = {place: self._joined[place] for place in places if place in self._joined}
        stored = []
        for place in places:
            stored += to_join[place].places if place in to_join else [place]
        for piece in self._stored_pieces(stored):
            for place, key in to_join.items():
                parts = [piece[part] for part in key.places]
                piece[place] = Column(self.file, key.header, key.join(parts), parts[0].lines)
            yield piece

    def _stored_pieces(self, places: Sequence[int]) -> Iterator[Piece]:
        """Yield pieces of columns that are stored in the file, without the rows that are not data.

        Those are blank rows, comments, repeated headers and a footer. Once the last piece has been taken, a note
        counts all but the blank ones. Beside the columns at `places`, a piece holds those in which such rows are
        recognised.
        """
        # Rows that are not data show in the first column of values, and in the leftmost column if that is read.
        # The leftmost is read if it holds values or was asked for. Otherwise `value_place` stands in for it.
        value_place = self._first_value_column()
        leftmost = 0 if self.kinds[0] in VALUES or 0 in places else value_place
        places = sorted({value_place, leftmost, *places})

        # Each piece is held back until the next arrives, since only the last can have a footer.
        held: Piece | None = None
        skipped = 0
        for cells, lines in _read_ahead(self._grid.blocks(self._start, self._width, places)):
            if held is not None:
                yield held
            piece = {}
            for place, column_cells in zip(places, cells, strict=True):
                piece[place] = Column(self.file, self.names[place], column_cells, lines)
            is_header_or_comment = np.any(
                [self._repeats_or_comments(piece[place], place) for place in {value_place, leftmost}], axis=0
            )
            skipped += int(is_header_or_comment.sum())
            held = _without_rows(piece, is_header_or_comment | _blank_rows(piece, value_place))
        if held is not None:
            footer = _footer_rows(held, value_place)
            skipped += int(footer.sum())
            yield _without_rows(held, footer)
        if skipped:
            self._note(f"Skipped {counted(skipped, 'line')} of {self.file} with text instead of data.")

    def _first_value_column(self) -> int:
        """Return the place of the first stored column of numbers, dates or times. A split date counts as its year."""
        years = [key.places[0] for key in self._joined.values() if key.kind == "date"]
        values = [place for place, kind in enumerate(self.kinds[: self._width]) if kind in VALUES]
        return min([*years, *values], default=0)

    def dated_pieces(
        self, places: Sequence[int], date: int, clock: int | None = None
    ) -> Generator[tuple[Piece, Times], None, None]:
        """Yield pieces of the columns at `places`, each with its rows' timestamps.

        `date` and `clock` are the places of the dates and of any separate times of day, and must be among `places`.
        While the order of day and month is unclear, pieces are held back and joined, until a later date settles it. If
        none does, AmbiguousDates is raised. After the last piece, `notes` and `settled` record how the dates were read.
        """
        reader = self.date_reader(date)
        waiting = []
        ambiguity = None
        for piece in self.pieces(places):
            waiting.append(piece)
            whole = joined(waiting)
            try:
                times = reader.read(whole[date], None if clock is None else whole[clock])
            except AmbiguousDates as error:
                ambiguity = error
            else:
                waiting = []
                ambiguity = None
                yield whole, times
        if ambiguity:
            raise ambiguity

        # Record how the dates were read.
        if reader.note:
            self._note(reader.note)
        if reader.order and reader.order_mattered:
            self._note(f"Dates were read with the {reader.order.replace('_', ' ')}.")
            if reader.order != "year_first":
                self.settled["dayfirst"] = reader.order == "day_first"

    def read_dated(self, places: Sequence[int], date: int, clock: int | None = None) -> tuple[Piece, Times]:
        """Return all the rows of the columns at `places`, and their timestamps. See `dated_pieces`."""
        pieces, times = zip(*self.dated_pieces(places, date, clock), strict=True)
        local = np.concatenate([each.local for each in times])
        offsets = None
        if all(each.offsets is not None for each in times):
            offsets = np.concatenate([each.offsets for each in times])
        return joined(list(pieces)), Times(local, offsets)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _repeats_or_comments(self, column: Column, place: int) -> BoolArray:
        """Return which cells of the column at `place` repeat its header, or start a comment."""
        if not column.is_text:
            return np.zeros(len(column.lines), dtype=bool)
        found = pc.starts_with(column.cells, "# ")
        if self.headers[place]:
            found = pc.or_(found, pc.equal(column.cells, self.headers[place]))
        return found.fill_null(False).to_numpy(zero_copy_only=False)

    def _decimal_of(self, place: int) -> str | None:
        """Return a column's decimal mark: the user's, or the one that its first cells prove, or the table's usual."""
        return self._decimal or decimal_mark(self.first_cells(place)[:30]) or self._usual_decimal


def _decoded_grid(source: TableFile) -> RawGrid:
    """Return the grid of a binary file, such as a workbook. If it has several sheets, record which was chosen."""
    sheet = decode_in_subprocess(source.whole(), source.format, source.name, source.sheet)
    grid = CellGrid(sheet.table) if source.format == "workbook" else table_grid(source, sheet.table)
    grid.notes += sheet.notes
    if other_sheets(sheet.notes):
        source.chosen = sheet.name
    return grid


def _header_of(grid: RawGrid, file: str, roles_of: RolesOf) -> Header:
    """Return the header that the grid's format states, or else infer it. Refuse a file that has no rows of data."""
    rows = grid.head[:HEADER_SEARCH_ROWS]
    if grid.header_rows is None:
        header = find_header(rows, roles_of)
    else:
        header = stated_header(rows, grid.header_rows, roles_of)
    if header is not None:
        return header

    # A few rows may be only titles and a header, so the table is then called empty.
    filled_rows = sum(map(any, rows))
    if filled_rows > 5:
        problem = "has no rows of numbers"
    elif filled_rows:
        problem = "is empty: it has no rows of numbers"
    else:
        problem = "is empty"
    raise InputError(
        f"{file} {problem}. Check that the download or export finished, and that the file is a table."
    )


def joined(pieces: list[Piece]) -> Piece:
    """Return consecutive pieces of the same columns as one piece."""
    if len(pieces) == 1:
        return pieces[0]
    lines = np.concatenate([next(iter(piece.values())).lines for piece in pieces])
    whole = {}
    for place, first in pieces[0].items():
        cells = pa.concat_arrays([piece[place].cells for piece in pieces])
        whole[place] = Column(first.file, first.name, cells, lines)
    return whole


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """Yield the blocks, parsing the next in a thread while the caller converts this one. Arrow frees the GIL."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


def _without_rows(piece: Piece, unwanted: BoolArray) -> Piece:
    if not unwanted.any():
        return piece
    kept = np.flatnonzero(~unwanted)
    return {place: column.rows(kept) for place, column in piece.items()}


def _blank_rows(piece: Piece, key: int) -> BoolArray:
    """Return which rows are blank in every column. The column at `key` is tested first, which usually settles it."""
    blank = np.ones(len(piece[key].lines), dtype=bool)
    for column in (piece[key], *piece.values()):
        cells = column.cells
        if column.is_text:
            empty = pc.or_(pc.less(pc.binary_length(cells), 1), pc.ascii_is_space(cells)).fill_null(True)
        else:
            empty = cells.is_null()
        blank &= empty.to_numpy(zero_copy_only=False)
        if not blank.any():
            break
    return blank


def _footer_rows(piece: Piece, key: int) -> BoolArray:
    """Return which rows are a footer: the last rows, if they have text in the first column of values, at `key`.

    If that cell is empty, text that stands alone in the leftmost column counts too. Short text that starts with a
    digit is taken for a damaged value, and not a footer. The piece's first row is never a footer.
    """
    size = len(piece[key].cells)
    footer = np.zeros(size, dtype=bool)
    if not piece[key].is_text:
        return footer
    for row in range(size - 1, max(size - _FOOTER_ROWS, 0), -1):
        cell = tidy(piece[key].cells[row].as_py() or "") or _lone_label(piece, row)
        if kind_of(cell) != "text":
            break
        is_damaged_value = cell[0].isdigit() and len(cell) < 12  # such as a date that is cut short
        if is_damaged_value:
            break
        footer[row] = True
    return footer


def _lone_label(piece: Piece, row: int) -> str:
    """Return the row's text in the leftmost column if its other cells are empty, and otherwise ""."""
    if 0 not in piece or not piece[0].is_text:
        return ""
    others = [column.cells[row].as_py() for place, column in piece.items() if place != 0]
    if any(others):
        return ""
    return tidy(piece[0].cells[row].as_py() or "")
