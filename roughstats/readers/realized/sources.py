"""Symbols, each of which gives a realized series when asked: from files, or from a loaded data set."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.notes import from_closes
from roughstats._results.remedies import Choice, Remedy
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.readers import cleaning
from roughstats.readers.opening import Opening, expanded
from roughstats.readers.realized.assets import FileName, asset_names
from roughstats.readers.realized.columns import by_own_dates, check_fields_once, undated_notes, unread_notes
from roughstats.readers.realized.daily import MeasureTable
from roughstats.readers.realized.guard import guarded
from roughstats.readers.realized.intraday.grid_bars import Allowance, GridBars, grid_prices
from roughstats.readers.realized.intraday.periods import period_closes, realized_series
from roughstats.readers.realized.intraday.price_table import check_named_prices, read_prices
from roughstats.readers.realized.intraday.recipe import Recipe
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.units import checked_units
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.chains.by_name import holds_options
from roughstats.readers.roles.series import Layout, find_layout
from roughstats.readers.table.name_spelling import folded
from roughstats.readers.zones import checked_zone

_MOST_MINUTE_BARS = 3_000_000  # about 150 MB


class RealizedSource(Protocol):
    symbols: list[str]

    def series(self, symbol: str) -> pd.Series: ...

    def intraday_prices(self, symbol: str) -> pd.Series | None: ...

    def period_closes(self, symbol: str) -> pd.Series | None: ...


class LoadedPanel:
    def __init__(self, data: pd.Series | pd.DataFrame) -> None:
        self._panel = data.to_frame() if isinstance(data, pd.Series) else data
        self.symbols = [str(symbol) for symbol in self._panel.columns]

    def series(self, symbol: str) -> pd.Series:
        return self._panel[symbol].dropna()

    def intraday_prices(self, symbol: str) -> None:
        return None

    def period_closes(self, symbol: str) -> None:
        return None


class Told(NamedTuple):
    """What is kept of a table once it has been read."""

    file: str
    notes: list[str]
    settled: dict[str, Any]


class _Part(NamedTuple):
    """One symbol in one file. `key` is "" where the table names none."""

    name: FileName
    table: Told
    key: str
    content: MeasureTable | GridBars | InputError
    date_remedy: Choice | None

    def logs(self) -> pd.Series:
        if isinstance(self.content, GridBars) and self.content.parts:
            return np.log(grid_prices([self.content])).sort_index()
        if isinstance(self.content, MeasureTable):
            with contextlib.suppress(InputError):  # raised again when the series is asked for
                return np.log(self.content.series(self.key, ""))
        return pd.Series()


class RealizedFiles:
    """A table that names no symbol takes its file's name. Files that differ only by a date are joined.

    `symbol` is the one that will be asked for, which may settle a table that is otherwise unclear.
    """

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        column: str | None = None,
        units: str | None = None,
        *,
        source_timezone: str | None = None,
        by_the_minute: bool = False,
        symbol: str | None = None,
        outliers: str | None = None,
        **options: Any,
    ) -> None:
        self._column, self._units, self._symbol = column, checked_units(units), symbol
        self._zone = checked_zone("source_timezone", source_timezone)
        self._opening = Opening(*(options.pop(name, None) for name in Opening._fields))
        self._given = {name: value for name, value in options.items() if value is not None}
        self._recipe = Recipe.checked(**self._given, outliers=outliers or "keep")
        self._allowance = Allowance(_MOST_MINUTE_BARS * by_the_minute)
        parts, alike = [part for each in expanded(path) for part in self._read(each)], defaultdict(list)
        for part in parts:
            alike[part.key, "" if part.key else part.name.undated].append(part)
        self._parts: dict[str, list[_Part]] = defaultdict(list)
        for (key, _), group in alike.items():
            names = [key or group[0].name.stem] * len(group)
            if not key and len(group) > 1:
                names = asset_names([part.name for part in group], [part.logs() for part in group])
            for name, part in zip(names, group, strict=True):
                self._parts[name].append(part)
        self.symbols = list(self._parts)

    def _read(self, path: FilePath) -> list[_Part]:
        casting, layout = self._open(path)
        table = casting.table
        contents: dict[str, Any] = {}
        for block in by_own_dates(casting, layout):
            contents |= self._contents(casting, block)
        remedy = None
        if layout.keys.date is not None and "date" not in casting.given:
            remedy = "if the dates are right", casting.with_columns(date=casting.columns[layout.keys.date])
        return [
            _Part(FileName.of(path), Told(table.file, casting.all_notes(), table.settled), *each, remedy)
            for each in contents.items()
        ]

    def _open(self, path: FilePath) -> tuple[Casting, Layout]:
        """The symbol settles a table only as a last resort, since another sheet may hold a better measure of it."""
        if self._symbol is not None:
            with contextlib.suppress(InputError):
                casting, layout = self._opening.planned(path, "series", partial(self._planned, symbol=None))
                unread = [each for each in casting.free() if folded(each.field) == folded(str(self._symbol))]
                if not unread:
                    return casting, layout
        return self._opening.planned(path, "series", partial(self._planned, symbol=self._symbol))

    def _planned(self, casting: Casting, symbol: str | None) -> Layout:
        if self._column is None and not self._opening.columns and holds_options(casting.table):
            raise InputError(
                f"{casting.table.file} holds options. Read it with read_options, or `roughstats calibrate`."
            )
        layout = self._layout(casting, symbol)
        if layout.keys.date is None:
            casting.notes += undated_notes(casting)
        return layout

    def _layout(self, casting: Casting, symbol: str | None) -> Layout:
        try:
            layout = find_layout(casting, self._column, self._units, symbol)
        except InputError:
            check_named_prices(casting)
            raise
        if self._column is None:
            check_fields_once(casting, layout)
            casting.notes += unread_notes(casting, layout)
        return layout

    def _contents(self, casting: Casting, layout: Layout) -> dict[str, Any]:
        roles = {role for each in layout.quantities.values() for role in each.places}
        if layout.keys.intraday and not roles & {"measure", "return"}:
            return read_prices(casting, layout, self._recipe, self._allowance, self._zone)
        measures = MeasureTable(
            casting,
            layout,
            self._units,
            self._daily_measure(casting, layout),
            self._zone,
            self._recipe.drops_outliers,
        )
        return dict.fromkeys(measures.symbols, measures)

    def _daily_measure(self, casting: Casting, layout: Layout) -> str:
        measure = self._given.get("measure", "parkinson")
        has_bars = all("high" in each.places for each in layout.quantities.values())
        allowed = {
            "period": "1D",
            "overnight": False,
            "measure": has_bars and measure in RANGE_MEASURES and measure,
        }
        for name, value in self._given.items():
            if allowed.get(name) != value:
                raise InputError(
                    f"The option {name} needs intraday prices, and {casting.table.file} holds none.",
                    Remedy(
                        "Leave out ",
                        {name: value},
                        "; to choose among a file's measures, use ",
                        {"column": ...},
                        ".",
                    ),
                )
        return measure

    def series(self, symbol: str) -> pd.Series:
        parts = self._parts[symbol]
        first, contents, files = (
            parts[0],
            [part.content for part in parts],
            [part.table.file for part in parts],
        )
        where = files[0] if len(parts) == 1 else f"{len(parts)} files ({files[0]} to {files[-1]})"
        for content in contents:
            if isinstance(content, InputError):
                raise content
        bars = [content for content in contents if isinstance(content, GridBars)]
        if 0 < len(bars) < len(parts):
            raise InputError(f"{where} mix intraday prices with other data. Read each kind apart.")
        whole = f"{first.key} in {where}" if first.key else where
        if bars:
            series = realized_series(
                bars, symbol, whole, list(dict.fromkeys(n for part in parts for n in part.table.notes))
            )
        else:
            pieces = [
                part.content.series(part.key, symbol)
                for part in parts
                if isinstance(part.content, MeasureTable)
            ]
            series = pieces[0] if len(pieces) == 1 else _joined(pieces, symbol, where)
        return guarded(series, whole, first.date_remedy)

    def settled(self, symbol: str) -> dict[str, Any]:
        """The options that say what was found in reading this symbol."""
        part = self._parts[symbol][0]
        return part.table.settled | (part.content.settled if isinstance(part.content, MeasureTable) else {})

    def intraday_prices(self, symbol: str) -> pd.Series | None:
        bars = [part.content for part in self._parts[symbol] if isinstance(part.content, GridBars)]
        return grid_prices(bars) if bars else None

    def period_closes(self, symbol: str) -> pd.Series | None:
        """Of intraday prices."""
        bars = [part.content for part in self._parts[symbol] if isinstance(part.content, GridBars)]
        return period_closes(bars) if any(each.parts for each in bars) else None


def _joined(parts: list[pd.Series], symbol: str, where: str) -> pd.Series:
    whole = pd.concat(parts).sort_index(kind="stable")
    repeated = whole.index.duplicated()
    clash = repeated & ~np.isclose(whole, whole.shift(), rtol=1e-9, atol=0)
    if clash.any():
        raise InputError(
            f"{where} have different values for {moment_text(whole.index[clash][0])}. If they are different "
            "assets, give the files names that differ by more than a date."
        )
    notes = list(dict.fromkeys(note for part in parts for note in part.attrs["notes"]))
    # Closes anywhere make the whole as noisy as closes.
    origin = next((part for part in parts if from_closes(part)), parts[0]).attrs["origin"] | {"source": where}
    return cleaning.finished(
        whole[~repeated], symbol, where, Counter(repeated=int(repeated.sum())), notes, origin
    )
