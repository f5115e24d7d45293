"""Symbols, each of which gives a realized series when asked: from files, or from a loaded data set."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats._results import moment_text
from roughstats._types import FilePath
from roughstats.data import cleaning, names
from roughstats.data.calendar import is_intraday
from roughstats.data.daily import MeasureTable
from roughstats.data.intraday.grid_bars import Allowance, GridBars, grid_prices
from roughstats.data.intraday.periods import realized_series
from roughstats.data.intraday.price_table import read_prices
from roughstats.data.intraday.recipe import Recipe
from roughstats.data.layout import Layout, find_layout
from roughstats.data.ranges import RANGE_MEASURES
from roughstats.data.table.table import Table
from roughstats.data.units import parse_units
from roughstats.errors import InputError

_ENDINGS = r"(?i)(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|zip|bz2|xz))+$"
_DATE_OR_COUNTER = r"[-_ .]*((19|20)\d\d([-_.]?\d\d){0,2}(?!\d)|part[-_]?\d+)"
_MOST_MINUTE_BARS = 3_000_000  # about 150 MB


class RealizedSource(Protocol):
    symbols: list[str]

    def series(self, symbol: str) -> pd.Series: ...

    def intraday_prices(self, symbol: str) -> pd.Series | None: ...


class LoadedPanel:
    def __init__(self, data: pd.Series | pd.DataFrame) -> None:
        self._panel = data.to_frame() if isinstance(data, pd.Series) else data
        self.symbols = [str(symbol) for symbol in self._panel.columns]

    def series(self, symbol: str) -> pd.Series:
        return self._panel[symbol].dropna()

    def intraday_prices(self, symbol: str) -> None:
        return None


class RealizedFiles:
    """A table that names no symbol takes its file's name. Files that differ only by a date are joined."""

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        column: str | None = None,
        units: str | None = None,
        *,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        by_the_minute: bool = False,
        **intraday: Any,
    ) -> None:
        parse_units(units)
        given = {name: value for name, value in intraday.items() if value is not None}
        recipe, paths = Recipe.checked(**given), expanded(path)
        allowance = Allowance(_MOST_MINUTE_BARS * by_the_minute)
        self._parts: dict[str, list[tuple[str, list[str], str, Any]]] = defaultdict(list)
        stems = [re.sub(_ENDINGS, "", Path(each).name) for each in paths]
        undated = [re.sub(_DATE_OR_COUNTER, "", stem) or "series" for stem in stems]
        for each, stem, shared in zip(paths, stems, undated, strict=True):
            table = Table(each, dayfirst=dayfirst, decimal=decimal)
            layout = find_layout(table, column, units)
            if units is None and _holds_intraday_prices(table, layout):
                contents: dict[str, Any] = dict(read_prices(table, layout, recipe, allowance))
            else:
                measures = MeasureTable(table, layout, units, _daily_measure(table, layout, given))
                contents = dict.fromkeys(measures.symbols, measures)
            for symbol, content in contents.items():
                name = symbol or (shared if undated.count(shared) > 1 else stem)
                self._parts[name].append((table.file, table.notes, symbol, content))
        self.symbols = list(self._parts)

    def series(self, symbol: str) -> pd.Series:
        files, notes, keys, contents = zip(*self._parts[symbol], strict=True)
        where = files[0] if len(files) == 1 else f"{len(files)} files ({files[0]} to {files[-1]})"
        for content in contents:
            if isinstance(content, InputError):
                raise content
        if all(isinstance(content, GridBars) for content in contents):
            remarks = list(dict.fromkeys(note for each in notes for note in each))
            return realized_series(
                list(contents), symbol, f"{keys[0]} in {where}" if keys[0] else where, remarks
            )
        if any(isinstance(content, GridBars) for content in contents):
            raise InputError(f"{where} mix intraday prices with other data. Read each kind apart.")
        parts = [content.series(key, symbol) for key, content in zip(keys, contents, strict=True)]
        return parts[0] if len(parts) == 1 else _joined(parts, symbol, where)

    def intraday_prices(self, symbol: str) -> pd.Series | None:
        contents = [content for *_, content in self._parts[symbol]]
        return grid_prices(contents) if isinstance(contents[0], GridBars) else None


def expanded(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    """Patterns are expanded here, since Python and Windows' shells do not."""
    paths: list[FilePath] = []
    for each in path if isinstance(path, list | tuple) else [path]:
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(each).__name__}.")
        full = Path(each).expanduser()
        paths += [each] if full.exists() else sorted(glob.glob(str(full))) or [each]  # noqa: PTH207
    if not paths:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return paths


def pick_symbol(symbols: list[str], symbol: str | None) -> str:
    """Case and punctuation may differ, so that SPX finds .SPX."""
    if symbol is None:
        if len(symbols) == 1:
            return symbols[0]
        raise InputError(
            f"The data hold {len(symbols):,} symbols: {_checks.listing(symbols, 40)}. "
            "Choose one with symbol= (--symbol)."
        )
    matches = (
        [symbol]
        if symbol in symbols
        else [s for s in symbols if names.folded(s) == names.folded(str(symbol))]
    )
    if len(matches) != 1:
        raise _checks.unknown("symbol", symbol, symbols)
    return matches[0]


def _holds_intraday_prices(table: Table, layout: Layout) -> bool:
    headers = [each.header for each in layout.quantities.values()]
    if layout.date is None or any(
        names.measure_of(name) or names.is_volatility_index(name) for name in headers
    ):
        return False
    with closing(table.dated_pieces(layout.keys, layout.date, layout.clock)) as pieces:
        if not is_intraday(next(pieces)[1].local):
            return False
    # Under a name that says nothing, prices are what moves by under 2% a row.
    unnamed = [
        table.first_numbers(each.measure) for each in layout.quantities.values() if each.measure is not None
    ]
    moves = [np.abs(np.diff(np.log(values[values > 0]))) for values in unnamed[:10] if layout.symbol is None]
    return all(len(each) == 0 or np.median(each) < 0.02 for each in moves)


def _daily_measure(table: Table, layout: Layout, given: dict[str, Any]) -> str:
    measure = given.get("measure", "parkinson")
    has_bars = all({"high", "low"} <= set(each.prices) for each in layout.quantities.values())
    allowed = {
        "period": "1D",
        "overnight": False,
        "measure": has_bars and measure in RANGE_MEASURES and measure,
    }
    for name, value in given.items():
        if allowed.get(name) != value:
            raise InputError(
                f"{name}={value!r} needs intraday prices, and {table.file} holds none. Leave it out; to choose "
                "among a file's measures, use column= (--column)."
            )
    return measure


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
    return cleaning.finished(whole[~repeated], symbol, where, Counter(repeated=int(repeated.sum())), notes)
