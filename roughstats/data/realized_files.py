"""`read_realized` and `read_panel`."""

from typing import Protocol

import pandas as pd

from roughstats import _checks
from roughstats._notes import NotesBySymbol
from roughstats._types import FilePath
from roughstats.data import names
from roughstats.data.daily import MeasureTable
from roughstats.data.layout import find_layout
from roughstats.data.table.table import Table
from roughstats.data.units import parse_units
from roughstats.errors import InputError


class RealizedSource(Protocol):
    symbols: list[str]

    def series(self, symbol: str) -> pd.Series: ...


def read_realized(
    path: FilePath,
    symbol: str | None = None,
    column: str | None = None,
    units: str | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read realized measures or daily bars as a Series of variance per period, indexed by date.

    What was read, assumed and dropped is in the Series' ``attrs["notes"]``, and goes on into the notes
    of every estimate made from it.

    Parameters
    ----------
    path : CSV, text, Excel or Parquet, compressed or not.
    symbol : which one, if the file holds several.
    column : which measure, if not the default (``rv5``, then the first that is recognised).
    units : what the column holds, as in "variance", "log-variance" or "annual-volatility-percent".
    dayfirst, decimal : the order of dates and the decimal mark, where the file leaves them open.
    """
    source = open_realized(path, column, units, dayfirst=dayfirst, decimal=decimal)
    return source.series(pick_symbol(source.symbols, symbol))


def read_panel(
    path: FilePath,
    column: str | None = None,
    *,
    units: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read every symbol, as `read_realized` would, into a DataFrame with NaN where one has no value."""
    source = open_realized(path, column, units, dayfirst=dayfirst, decimal=decimal)
    return as_panel([source.series(symbol) for symbol in source.symbols])


def open_realized(
    path: FilePath,
    column: str | None = None,
    units: str | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> RealizedSource:
    parse_units(units)
    table = Table(path, dayfirst=dayfirst, decimal=decimal)
    return MeasureTable(table, find_layout(table, column, units), units)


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


def as_panel(columns: list[pd.Series]) -> pd.DataFrame:
    notes = {str(series.name): series.attrs["notes"] for series in columns}
    panel = pd.concat(columns, axis=1, sort=True)
    panel.attrs = {"notes": NotesBySymbol(notes)}
    return panel


class LoadedPanel:
    """A data set, behind the same face as a file."""

    def __init__(self, data: pd.Series | pd.DataFrame) -> None:
        self._panel = data.to_frame() if isinstance(data, pd.Series) else data
        self.symbols = [str(symbol) for symbol in self._panel.columns]

    def series(self, symbol: str) -> pd.Series:
        return self._panel[symbol].dropna()
