"""Sources of realized variance: a set of files, or a data set that is already loaded. Each gives a series by symbol.

A `RoleAssignment` is a table together with the record of which role (date, close and so on) each column has. A
`Layout` holds the positions of the columns that identify a row, as its `keys`, and of each symbol's values, as its
`quantities`. A table is then read as a `MeasureTable` if it has a row for each period, or as `GridBars` if it has
intraday prices. A `GridBars` has the bars from each piece of the file in its `parts`, which is empty if no price was
usable.

An assignment's `given` holds the roles that the user chose, and its `with_columns` returns the option `columns` that
would choose further ones. A `Choice` is a piece of advice: a condition, and the keywords to pass.
"""

import contextlib
import copy
import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._math.realized_measures import QUARTICITY
from roughstats._results.notes import from_closes
from roughstats._results.remedies import Choice, Options, Remedy
from roughstats._results.words import moment_text
from roughstats.errors import InputError, question
from roughstats.readers import cleaning
from roughstats.readers.advice import representative, with_advice_for_all
from roughstats.readers.opening import KeptFile, TableOptions, expand_paths
from roughstats.readers.realized.assets import FileName, asset_names
from roughstats.readers.realized.columns import (
    check_dates_run_down,
    check_fields_once,
    split_by_date_column,
    undated_notes,
    unread_notes,
)
from roughstats.readers.realized.daily import MeasureTable
from roughstats.readers.realized.guard import checked_series, size_objection
from roughstats.readers.realized.intraday.grid_bars import GridBars, MinuteBarBudget, grid_prices
from roughstats.readers.realized.intraday.periods import period_closes, realized_series
from roughstats.readers.realized.intraday.price_table import (
    check_named_prices,
    holds_intraday_prices,
    read_bars,
)
from roughstats.readers.realized.intraday.settings import IntradaySettings
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.units import checked_units
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.chains.by_name import holds_options
from roughstats.readers.roles.layout import Layout
from roughstats.readers.roles.series import find_layout
from roughstats.readers.search import FileReader, Found, read_with_search
from roughstats.readers.symbols import pick_symbol
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.zones import checked_zone

_MOST_MINUTE_BARS = 3_000_000  # about 150 MB
# The roles that a series can do without. Leaving out the symbol could join two assets, so it is not among them.
_OPTIONAL_ROLES = ("time", "variant")
_MOST_SEARCHES = 3  # for the symbols of one file. In a wide table, further ones fail as these do
# What a file holds for one symbol, or the error with which that symbol's prices were refused.
_Content: TypeAlias = MeasureTable | GridBars | InputError


class RealizedSource(Protocol):
    """Anything that gives a series of variance for each of its `symbols`."""

    symbols: list[str]

    def series(self, symbol: str) -> pd.Series:
        """Return the symbol's variance for each period."""

    def intraday_prices(self, symbol: str) -> pd.Series | None:
        """Return the symbol's intraday prices, or None if the source has none."""

    def period_closes(self, symbol: str) -> pd.Series | None:
        """Return the last intraday price of each period, or None if the source has no intraday prices."""


class LoadedPanel:
    """A source whose variance is already in pandas, with a column for each symbol. It has no intraday prices."""

    def __init__(self, data: pd.Series | pd.DataFrame) -> None:
        self._panel = data.to_frame() if isinstance(data, pd.Series) else data
        self.symbols = [str(symbol) for symbol in self._panel.columns]

    def series(self, symbol: str) -> pd.Series:
        return self._panel[symbol].dropna()

    def intraday_prices(self, symbol: str) -> None:
        return None

    def period_closes(self, symbol: str) -> None:
        return None


class _TableRecord(NamedTuple):
    """What is kept of a table once it is read: its file's name, its notes, and the options that repeat its guesses."""

    file: str
    notes: list[str]
    settled: dict[str, Any]


class _FilePart(NamedTuple):
    """One symbol's data in one file.

    `key` is the symbol as the table names it, or "" if it names none; the file's `name` then names the symbol.
    `date_remedy` is the advice to offer if the dates turn out implausible. It is None if there are no dates, or if the
    user chose their column.
    """

    name: FileName
    table: _TableRecord
    key: str
    content: _Content
    date_remedy: Choice | None
    path: FilePath

    def logs(self) -> pd.Series:
        """Return the log prices or log variances by time, to compare with other files'. It is empty if they fail."""
        if isinstance(self.content, GridBars) and self.content.parts:
            return np.log(grid_prices([self.content])).sort_index()
        if isinstance(self.content, MeasureTable):
            with contextlib.suppress(InputError):  # raised again when the series is asked for
                return np.log(self.content.series(self.key, name=""))
        return pd.Series()


class _Reading(NamedTuple):
    """One way to read a file: the `parts` of all its symbols, and the `result` for one `symbol`."""

    parts: list[_FilePart]
    symbol: str
    result: pd.Series


class RealizedFiles:
    """A source that reads one or more files.

    A table that names no symbol takes its file's name, and files whose names differ only by a date are joined.
    `symbol` is the one that will be asked for, which may show how to read a table that is otherwise unclear.
    `by_the_minute` keeps intraday prices at steps of a minute or less, until `_MOST_MINUTE_BARS` is passed, so that
    `intraday_prices` can serve an intraday estimate of H. The variance is still formed at the user's `sampling`. The
    other arguments are those of `read_realized`.

    If a search took other columns than the headers suggest, `adopted` has the option that says so.
    """

    _checked_units = staticmethod(checked_units)
    _searches = True  # whether a refusal is worth a search, as it is not if nobody will see it

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        column: str | None = None,
        units: str | None = None,
        *,
        by_the_minute: bool = False,
        symbol: str | None = None,
        **options: Any,
    ) -> None:
        self._symbol = symbol
        self._by_the_minute = by_the_minute
        self._configure(options | {"column": column, "units": units})
        self.adopted: Options = {}
        self._file_notes: list[str] = []  # from searches that changed how a whole file is read
        self._symbol_notes: dict[str, list[str]] = {}  # from searches for one symbol
        self._searches_left = _MOST_SEARCHES if self._searches else 0

        # Only a lone file is kept for searching again, since many would fill the memory.
        self._paths = expand_paths(path)
        self._lone_file = KeptFile(self._paths[0]) if len(self._paths) == 1 else None
        parts = []
        for each in self._paths:
            try:
                parts += self._searched_parts(self._lone_file or KeptFile(each))
            except InputError as error:
                if self._lone_file is not None or not self._searches:
                    raise
                raise self._advised_for(representative(self._paths, each), error, self._symbol) from None
        self._parts = _parts_by_symbol(parts)
        self.symbols = list(self._parts)

    def _configure(self, options: Options) -> None:
        """Check the reader's keyword options, and keep them in the forms in which they are used."""
        self._options = options
        rest = dict(options)
        self._column = rest.pop("column")
        self._units = self._checked_units(rest.pop("units"))
        self._zone = checked_zone("source_timezone", rest.pop("source_timezone", None))
        outliers = rest.pop("outliers", None) or "keep"
        # `columns`, `sheet`, `dayfirst` and `decimal` are for opening a table. The rest are for intraday prices.
        self._opening = TableOptions(*(rest.pop(name, None) for name in TableOptions._fields))
        self._intraday_options = {name: value for name, value in rest.items() if value is not None}
        self._settings = IntradaySettings.checked(**self._intraday_options, outliers=outliers)
        # All the symbols share one limit on how many bars are kept at one-minute resolution.
        self._minute_budget = MinuteBarBudget(_MOST_MINUTE_BARS if self._by_the_minute else 0)

    def _searched_parts(self, file: KeptFile) -> list[_FilePart]:
        """Return a part for each symbol of a file. Before the file is refused, advice and other readings are tried."""
        try:
            return self._read_file(file)
        except InputError as error:
            if not self._searches:
                raise
            found = self._search(file, error, self._symbol, _OPTIONAL_ROLES)
            self._file_notes = _each_once([self._file_notes, found.notes])
            return found.result.parts

    def _result(self, symbol: str) -> pd.Series:
        """Return what `_converted` does. Before the symbol is refused, advice and other readings are tried."""
        try:
            result = self._converted(symbol)
        except InputError as error:
            if not self._searches_left:
                raise
            self._searches_left -= 1
            if self._lone_file is None:
                paths = [part.path for part in self._parts[symbol]]
                raise self._advised_for(paths, error, symbol) from None
            # A fault in one symbol of several is no reason to doubt the roles that serve the others.
            optional_roles = _OPTIONAL_ROLES if len(self.symbols) == 1 else ()
            found = self._search(self._lone_file, error, symbol, optional_roles)
            self._symbol_notes[symbol] = found.notes
            reading = found.result
            self._parts[symbol] = _parts_by_symbol(reading.parts)[reading.symbol]
            result = reading.result
        # These notes follow the first, which says what was read.
        result.attrs["notes"][1:1] = _each_once([self._file_notes, self._symbol_notes.get(symbol, [])])
        return result

    def _search(
        self, file: KeptFile, error: InputError, symbol: str | None, optional_roles: Sequence[str]
    ) -> Found[_Reading]:
        """Return the nearby reading that works, after the user's options ended in this `error`.

        Otherwise raise the error, with only the advice that works. A reading is judged by its result for `symbol`, or
        for its first symbol.
        """

        def read(trial_file: KeptFile, options: Options) -> _Reading:
            if options is self._options:
                raise error
            trial = copy.copy(self)
            trial._configure(options)
            parts = trial._read_file(trial_file)
            trial._parts = _parts_by_symbol(parts)
            symbols = list(trial._parts)
            judged = _symbol_to_judge(symbols, symbol)
            return _Reading(parts, judged, trial._converted(judged))

        reader = FileReader(
            read,
            objection=lambda reading: size_objection(self._as_variance(reading.result)),
            agree=lambda one, other: one.result.equals(other.result),
            optional_roles=optional_roles,
        )
        found = read_with_search(reader, file, self._options)
        self.adopted = {"columns": found.options["columns"]}
        return found

    def _advised_for(self, paths: list[FilePath], error: InputError, symbol: str | None) -> InputError:
        """Return an error from reading several files, with only the advice that gives a series from these files."""

        def read(more: Options) -> None:
            trial = copy.copy(self)
            trial._configure({**self._options, **more})
            parts = []
            for path in paths:
                parts += trial._searched_parts(KeptFile(path))
            trial._parts = _parts_by_symbol(parts)
            judged = symbol if symbol in trial._parts else next(iter(trial._parts))
            if objection := size_objection(self._as_variance(trial._converted(judged))):
                raise InputError(objection)

        return with_advice_for_all(error, read)

    def _as_variance(self, result: pd.Series) -> pd.Series:
        """Return a result of `_converted` on the scale of a variance."""
        return np.sqrt(result) if self._settings.measure == QUARTICITY else result

    def _read_file(self, path: FilePath) -> list[_FilePart]:
        """Read one file, and return a part for each of its symbols."""
        assignment, layout = self._open(path)
        contents: dict[str, _Content] = {}
        # A wide table may have several series side by side, each with its own column of dates.
        for layout_of_date in split_by_date_column(assignment, layout):
            contents |= self._read_contents(assignment, layout_of_date)

        date_remedy = None
        if layout.keys.date is not None and "date" not in assignment.given:
            date_remedy = (
                "if the dates are right",
                assignment.with_columns(date=assignment.columns[layout.keys.date]),
            )
        name = FileName.of(path)
        record = _TableRecord(assignment.table.file, assignment.all_notes(), assignment.table.settled)
        return [
            _FilePart(name, record, key, content, date_remedy, os.fspath(path))
            for key, content in contents.items()
        ]

    def _open(self, path: FilePath) -> tuple[RoleAssignment, Layout]:
        """Open a file, and return its columns' roles and the layout in which to read them.

        The user's symbol can pick a column, such as one of closes, but another sheet may hold a better measure of the
        same symbol. So the symbol is used only if the file is otherwise refused, or the column of that name is unread.
        """
        # `planned` opens the file and applies the plan to its largest sheet or, if that is refused, to other sheets.
        if self._symbol is not None:
            with contextlib.suppress(InputError):
                assignment, layout = self._opening.planned(path, "series", partial(self._plan, symbol=None))
                unread_names = [folded(column.field) for column in assignment.unassigned()]
                if folded(str(self._symbol)) not in unread_names:
                    return assignment, layout
        return self._opening.planned(path, "series", partial(self._plan, symbol=self._symbol))

    def _plan(self, assignment: RoleAssignment, symbol: str | None) -> Layout:
        """Return the layout of one table. Refuse a table of options, unless the user has chosen any of its columns.

        If the layout has no dates, an unused column that is named as a date earns a note in `assignment`, or is
        refused unless it holds rising numbers.
        """
        if self._column is None and not self._opening.columns and holds_options(assignment.table):
            raise InputError(
                f"{assignment.table.file} holds options. Read it with read_options, or `roughstats calibrate`."
            )
        if self._column is None and not self._opening.columns:
            check_dates_run_down(assignment.table)
        layout = self._layout(assignment, symbol)
        if layout.keys.date is None:
            assignment.notes += undated_notes(assignment)
        return layout

    def _layout(self, assignment: RoleAssignment, symbol: str | None) -> Layout:
        """Return the columns from which each symbol's variance comes. Subclasses look for other columns instead.

        Their roles are recorded in `assignment`. Unless the user chose the column, a header that repeats with
        different values is refused, and a note on any unread columns that could be symbols is added to the
        assignment.
        """
        try:
            layout = find_layout(assignment, self._column, self._units, symbol)
        except InputError:
            check_named_prices(assignment)  # if the prices mix several assets, that is the more useful error
            raise
        if self._column is None:
            check_fields_once(assignment, layout)
            assignment.notes += unread_notes(assignment, layout)
        return layout

    def _read_contents(self, assignment: RoleAssignment, layout: Layout) -> dict[str, _Content]:
        """Read the layout's columns, as intraday prices or as a row for each period. Return each symbol's content.

        A table with several times to a day holds prices, unless its columns are a realized measure or returns. Notes on
        reading prices are added to `assignment`. Otherwise all the symbols share one `MeasureTable`.
        """
        if holds_intraday_prices(layout):
            bars, notes = read_bars(assignment, layout, self._settings, self._minute_budget, self._zone)
            assignment.notes += notes
            return dict(bars)
        range_measure = self._checked_range_measure(assignment, layout)
        table = MeasureTable(
            assignment, layout, self._units, range_measure, self._zone, self._settings.drops_outliers
        )
        return dict.fromkeys(table.symbols, table)

    def _checked_range_measure(self, assignment: RoleAssignment, layout: Layout) -> str:
        """Return the range estimator's name for a table without intraday prices, and refuse any option that needs them.

        It is "parkinson" unless the user chose another. The option `measure` is accepted only if it names a range
        estimator, and every symbol has highs and lows.
        """
        measure = self._intraday_options.get("measure", "parkinson")
        # These options, with these values, ask for nothing that daily data lack.
        harmless = {"period": "1D", "overnight": False}
        has_bars = all("high" in quantity.places for quantity in layout.quantities.values())
        if has_bars and measure in RANGE_MEASURES:
            harmless["measure"] = measure
        for name, value in self._intraday_options.items():
            if harmless.get(name) != value:
                remedy = Remedy(
                    "Leave out ",
                    {name: value},
                    ". To choose among a file's measures, use ",
                    {"column": ...},
                    ".",
                )
                raise InputError(
                    f"The option {name} needs intraday prices, and {assignment.table.file} holds none.",
                    remedy,
                )
        return measure

    def series(self, symbol: str) -> pd.Series:
        """Return the symbol's variance for each period, joined over all of its files, with notes on how it was read."""
        return self._result(symbol)

    def _converted(self, symbol: str) -> pd.Series:
        """Return the symbol's variance, in the one way that the options and the headers suggest."""
        parts = self._parts[symbol]
        for part in parts:
            if isinstance(part.content, InputError):
                raise part.content

        # Name the data for messages.
        first = parts[0]
        files = first.table.file
        if len(parts) > 1:
            files = f"{len(parts)} files ({first.table.file} to {parts[-1].table.file})"
        where = f"{first.key} in {files}" if first.key else files

        # Intraday prices are joined before the variance is formed, since a period may span two files.
        bars = self._grid_bars(symbol)
        if 0 < len(bars) < len(parts):
            raise InputError(
                f"{files} mix intraday prices with other data. Read each kind of data separately."
            )
        if bars:
            notes = _each_once([part.table.notes for part in parts])
            series = realized_series(bars, name=symbol, where=where, notes=notes)
            if self._settings.measure == QUARTICITY:  # its root has the size of a variance
                checked_series(np.sqrt(series), where, first.date_remedy)
                return series
        else:
            pieces = []
            for part in parts:
                assert isinstance(part.content, MeasureTable)
                pieces.append(part.content.series(part.key, name=symbol))
            series = pieces[0] if len(pieces) == 1 else _joined_series(pieces, symbol, files)
        return checked_series(series, where, first.date_remedy)  # this refuses an impossible size or dates

    def settled(self, symbol: str) -> dict[str, Any]:
        """Return the options that would repeat what was inferred in reading this symbol's first file.

        They include the units only after `series` has converted a measure.
        """
        part = self._parts[symbol][0]
        options = dict(part.table.settled)
        if isinstance(part.content, MeasureTable):
            options |= part.content.settled
        return options

    def intraday_prices(self, symbol: str) -> pd.Series | None:
        """Return the symbol's intraday prices on the finest grid that was kept, or None if its files have none."""
        bars = self._grid_bars(symbol)
        return grid_prices(bars) if bars else None

    def period_closes(self, symbol: str) -> pd.Series | None:
        """Return the last intraday price of each period, or None if the symbol's files have no intraday prices."""
        bars = self._grid_bars(symbol)
        has_prices = any(each.parts for each in bars)
        return period_closes(bars) if has_prices else None

    def _grid_bars(self, symbol: str) -> list[GridBars]:
        return [part.content for part in self._parts[symbol] if isinstance(part.content, GridBars)]


def _symbol_to_judge(symbols: list[str], wanted: str | None) -> str:
    """Return the one of a trial's `symbols` that stands for the `wanted` one, or the first if none is wanted.

    If the trial has split that series into several, the user must choose among them.
    """
    if wanted is None or len(symbols) == 1:
        return symbols[0]
    try:
        return pick_symbol(symbols, wanted)
    except InputError:
        raise question(f"the data then contain the symbols {checks.listing(symbols)}.") from None


def _parts_by_symbol(parts: list[_FilePart]) -> dict[str, list[_FilePart]]:
    """Group the parts by symbol. A part whose table names no symbol is named after its file.

    A file's `stem` is its name without endings, and `undated` is that without any date, so SPY-2024.csv gives SPY.
    Files with the same `undated` name are one asset, unless `asset_names` finds different values in them at the same
    times.
    """
    # Parts may be one asset if their tables give the same symbol, or give none and their files differ only by a date.
    groups = defaultdict(list)
    for part in parts:
        file_name = "" if part.key else part.name.undated
        groups[part.key, file_name].append(part)

    by_symbol: dict[str, list[_FilePart]] = defaultdict(list)
    for (key, _), group in groups.items():
        if key:
            symbols = [key] * len(group)
        elif len(group) == 1:
            symbols = [group[0].name.stem]
        else:
            symbols = asset_names([part.name for part in group], [part.logs() for part in group])
        for symbol, part in zip(symbols, group, strict=True):
            by_symbol[symbol].append(part)
    return by_symbol


def _joined_series(pieces: list[pd.Series], symbol: str, where: str) -> pd.Series:
    """Return one symbol's variance from several files as one series. `where` names the files in messages.

    `pieces` holds each file's series, with its notes and origin in `attrs`. The files may overlap, but an InputError
    is raised if they have different values for one date.
    """
    whole = pd.concat(pieces).sort_index(kind="stable")
    repeated = whole.index.duplicated()
    conflicts = repeated & ~np.isclose(whole, whole.shift(), rtol=1e-9, atol=0)
    if conflicts.any():
        raise InputError(
            f"{where} have different values for {moment_text(whole.index[conflicts][0])}. If they are different "
            "assets, give the files names that differ by more than a date."
        )
    notes = _each_once([piece.attrs["notes"] for piece in pieces])
    # If any piece is squared returns from closes, the whole is as noisy as that, and takes its origin.
    noisiest = next(filter(from_closes, pieces), pieces[0])
    origin = noisiest.attrs["origin"] | {"source": where}
    dropped = Counter(repeated=int(repeated.sum()))
    return cleaning.finished_series(
        whole[~repeated], name=symbol, read_as=where, dropped=dropped, notes=notes, origin=origin
    )


def _each_once(note_lists: list[list[str]]) -> list[str]:
    """Return the notes of all the lists in order, without repeats."""
    return list(dict.fromkeys(itertools.chain.from_iterable(note_lists)))
