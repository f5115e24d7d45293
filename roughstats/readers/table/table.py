"""A clean table: named columns, read whole or in pieces."""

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
from roughstats.readers.table.grid import HEADER_SEARCH_ROWS, Block, CellGrid, Grid
from roughstats.readers.table.header import VALUES, find_header, stated_header
from roughstats.readers.table.isolation import decoded
from roughstats.readers.table.json_grid import JsonGrid
from roughstats.readers.table.numbers import decimal_mark, read_numbers
from roughstats.readers.table.sheets import other_sheets
from roughstats.readers.table.source import Source
from roughstats.readers.table.split_keys import SplitKey, split_keys
from roughstats.readers.table.text_grid import TextGrid

Piece: TypeAlias = dict[int, Column]
_GRIDS: dict[str, Callable[[Source], Grid]] = {"text": TextGrid, "json": JsonGrid, "parquet": parquet_grid}
_FOOTER_ROWS = 30


class Table:
    """Columns are known by their place. `head` holds the first rows of data as text, for a first look."""

    def __init__(
        self,
        path: FilePath,
        roles_of: Callable[[str], set[str]],
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> None:
        source = Source(path, sheet)
        self.file, self.format = source.name, source.format
        self._grid = _GRIDS.get(source.format, _decoded_grid)(source)
        first, stated = self._grid.head[:HEADER_SEARCH_ROWS], self._grid.header_rows
        header = find_header(first, roles_of) if stated is None else stated_header(first, stated, roles_of)
        if header is None:
            filled = sum(map(any, first))
            problem = (
                "has no rows of numbers"
                if filled > 5
                else "is empty" + ": it has no rows of numbers" * bool(filled)
            )
            raise InputError(
                f"{self.file} {problem}. Check that the download or export finished, and is a table."
            )
        self._start, self.kinds, self.above = header.start, header.kinds, header.above
        self.headers = header.names or [""] * len(self.kinds)
        self.names = [name or f"column {place + 1}" for place, name in enumerate(self.headers)]
        self.head = [
            row + [""] * (len(self.kinds) - len(row)) for row in self._grid.head[self._start :] if any(row)
        ]
        self.notes = [*source.notes, *self._grid.notes]
        self.outside = self._grid.outside
        self.is_history = False
        self.sheet = source.chosen or (sheet if isinstance(sheet, str) else None)
        self.settled: dict[str, Any] = {} if self.sheet is None else {"sheet": self.sheet}  # as options
        self._dayfirst = dayfirst
        self._decimal = None if decimal is None else checks.one_of("decimal mark", decimal, (".", ","))
        self._usual_decimal = decimal_mark(cell for row in self.head[:50] for cell in row[:50])
        self._width, self._joined = len(self.kinds), dict[int, SplitKey]()

    def as_history(self) -> "Table":
        """A copy in which dates may be split over columns, and a year of two digits is not far in the future."""
        history = copy.copy(self)
        history.is_history = True
        history.notes, history.settled, history._joined = list(self.notes), dict(self.settled), {}
        history._join_split_keys()
        return history

    def _join_split_keys(self) -> None:
        """Add a column for each date, time or symbol that is written over several."""
        for key in split_keys(self.headers, self.kinds, self.head):
            cells = key.join([self._first(place, None) for place in key.places]).fill_null("").to_pylist()
            width = len(self.kinds)
            self._joined[width] = key
            self.head = [[*row[:width], cell] for row, cell in zip(self.head, cells, strict=True)]
            self.headers, self.names = [*self.headers, key.header], [*self.names, key.header]
            self.kinds = [*self.kinds, key.kind]
            for place in key.places:
                self.kinds[place] = "part"

    def first_cells(self, place: int) -> list[str]:
        return [row[place] for row in self.head]

    def first_numbers(self, place: int) -> FloatArray:
        """The column's numbers in `head`, with NaN for whatever is not one."""
        for only in (None, "number"):
            with contextlib.suppress(InputError):  # reported, with its line, when the column is read
                return read_numbers(self._first(place, only), self._decimal_of(place))
        return np.full(len(self.head), np.nan)

    def first_times(self, place: int, clock: int | None = None) -> np.ndarray:
        """The column's times in `head`, with NaT for whatever is not one. Where the order is open, day first."""
        for only, dayfirst in itertools.product((None, self.kinds[place]), (self._dayfirst, True)):
            with contextlib.suppress(InputError):
                reader = DateReader(dayfirst, self._decimal_of(place), self.is_history)
                return reader.read(
                    self._first(place, only),
                    None if clock is None else self._first(clock, only and self.kinds[clock], "0:00"),
                ).local
        return np.full(len(self.head), "NaT", "datetime64[ns]")

    def _first(self, place: int, only: str | None, other: str = "") -> Column:
        cells = [cell if only is None or kind_of(cell) == only else other for cell in self.first_cells(place)]
        return Column(self.file, self.names[place], pa.array(cells, pa.string()), np.arange(len(cells)))

    def numbers(self, column: Column, place: int) -> FloatArray:
        return read_numbers(column, self._decimal_of(place))

    def header_numbers(self, labels: Column) -> FloatArray:
        """A grid's header can be spelled otherwise than its body."""
        return read_numbers(
            labels, self._decimal or decimal_mark(labels.cells.to_pylist()) or self._usual_decimal
        )

    def date_reader(self, place: int, *, undecided: bool = False) -> DateReader:
        """If `undecided`, an open order of day and month does not matter yet."""
        dayfirst = self._dayfirst
        if undecided and dayfirst is None:
            try:
                self.date_reader(place).read(self._first(place, self.kinds[place]))
            except AmbiguousDates:
                dayfirst = True
        return DateReader(dayfirst, self._decimal_of(place), self.is_history)

    def read(self, places: Sequence[int]) -> Piece:
        return joined(list(self.pieces(places)))

    def pieces(self, places: Sequence[int]) -> Generator[Piece, None, None]:
        """Blank rows are left out; so are comments, repeated headers and a footer, with a note."""
        made = {place: self._joined[place] for place in places if place in self._joined}
        stored = [part for place in places for part in (made[place].places if place in made else [place])]
        for piece in self._stored_pieces(stored):
            for place, key in made.items():
                parts = [piece[part] for part in key.places]
                piece[place] = Column(self.file, key.header, key.join(parts), parts[0].lines)
            yield piece

    def _stored_pieces(self, places: Sequence[int]) -> Iterator[Piece]:
        of_dates = [part for each in self._joined.values() if each.kind == "date" for part in each.places[:1]]
        of_values = [place for place, kind in enumerate(self.kinds[: self._width]) if kind in VALUES]
        key = min([*of_dates, *of_values], default=0)
        first = 0 if self.kinds[0] in VALUES or 0 in places else key
        places = sorted({key, first, *places})
        held: Piece | None = None
        skipped = 0
        for cells, lines in _read_ahead(self._grid.blocks(self._start, self._width, places)):
            if held is not None:
                yield held
            held = {
                place: Column(self.file, self.names[place], each, lines)
                for place, each in zip(places, cells, strict=True)
            }
            not_data = np.any(
                [self._repeats_or_comments(held[place], place) for place in {key, first}], axis=0
            )
            skipped += int(not_data.sum())
            held = _without(held, not_data | _blank(held, key))
        if held is not None:
            footer = _footer(held, key)
            skipped += int(footer.sum())
            yield _without(held, footer)
        if skipped:
            self._note(f"Skipped {counted(skipped, 'line')} of {self.file} with text in place of data.")

    def dated_pieces(
        self, places: Sequence[int], date: int, clock: int | None = None
    ) -> Generator[tuple[Piece, Times], None, None]:
        """Pieces with their times. Pieces are joined until they settle the order of day and month."""
        reader, waiting, doubt = self.date_reader(date), [], None
        for piece in self.pieces(places):
            waiting.append(piece)
            whole = joined(waiting)
            try:
                times = reader.read(whole[date], None if clock is None else whole[clock])
            except AmbiguousDates as error:
                doubt = error
            else:
                waiting, doubt = [], None
                yield whole, times
        if doubt:
            raise doubt
        if reader.note:
            self._note(reader.note)
        if reader.order and reader.order_mattered:
            self._note(f"Dates were read with the {reader.order.replace('_', ' ')}.")
            self.settled |= {} if reader.order == "year_first" else {"dayfirst": reader.order == "day_first"}

    def read_dated(self, places: Sequence[int], date: int, clock: int | None = None) -> tuple[Piece, Times]:
        """The whole columns, and their times."""
        pieces, times = zip(*self.dated_pieces(places, date, clock), strict=True)
        offsets = [each.offsets for each in times if each.offsets is not None]
        local = np.concatenate([each.local for each in times])
        return joined(list(pieces)), Times(
            local, np.concatenate(offsets) if len(offsets) == len(times) else None
        )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _repeats_or_comments(self, column: Column, place: int) -> BoolArray:
        if not column.is_text:
            return np.zeros(len(column.lines), dtype=bool)
        found = pc.starts_with(column.cells, "# ")
        if self.headers[place]:
            found = pc.or_(found, pc.equal(column.cells, self.headers[place]))
        return found.fill_null(False).to_numpy(zero_copy_only=False)

    def _decimal_of(self, place: int) -> str | None:
        return self._decimal or decimal_mark(self.first_cells(place)[:30]) or self._usual_decimal


def _decoded_grid(source: Source) -> Grid:
    table, name, notes = decoded(source.whole(), source.format, source.name, source.sheet)
    grid = CellGrid(table) if source.format == "workbook" else table_grid(source, table)
    grid.notes += notes
    source.chosen = name if other_sheets(notes) else source.chosen
    return grid


def joined(pieces: list[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    lines = np.concatenate([next(iter(piece.values())).lines for piece in pieces])
    return {
        place: Column(
            first.file, first.name, pa.concat_arrays([piece[place].cells for piece in pieces]), lines
        )
        for place, first in pieces[0].items()
    }


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """Parse the next block while this one is converted; Arrow releases the interpreter for both."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


def _without(piece: Piece, rows: BoolArray) -> Piece:
    return (
        {place: column.rows(np.flatnonzero(~rows)) for place, column in piece.items()}
        if rows.any()
        else piece
    )


def _blank(piece: Piece, key: int) -> BoolArray:
    blank = np.ones(len(piece[key].lines), dtype=bool)
    for column in (piece[key], *piece.values()):
        cells, empty = column.cells, column.cells.is_null()
        if column.is_text:
            empty = pc.or_(pc.less(pc.binary_length(cells), 1), pc.ascii_is_space(cells)).fill_null(True)
        blank &= empty.to_numpy(False)
        if not blank.any():
            break
    return blank


def _footer(piece: Piece, key: int) -> BoolArray:
    """The last rows, if they have text where the first column of values should be."""
    cells = piece[key].cells
    footer = np.zeros(len(cells), dtype=bool)
    if piece[key].is_text:
        for row in range(len(cells) - 1, max(len(cells) - _FOOTER_ROWS, 0), -1):
            cell = tidy(cells[row].as_py() or "")
            if not cell and 0 in piece and piece[0].is_text:  # the text may stand in a column of labels
                others = [column.cells[row].as_py() for place, column in piece.items() if place]
                cell = "" if any(others) else tidy(piece[0].cells[row].as_py() or "")
            if kind_of(cell) != "text" or (cell[0].isdigit() and len(cell) < 12):
                break
            footer[row] = True
    return footer
