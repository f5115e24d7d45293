"""`read_realized` and `read_panel`."""

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.notes import BySymbol
from roughstats.data.realized.sources import RealizedFiles
from roughstats.data.roles.casting import Columns
from roughstats.data.symbols import pick_symbol


class Reading(TypedDict, total=False):
    dayfirst: bool | None
    decimal: str | None
    period: Any
    sampling: Any
    measure: str | None
    hours: str | tuple[str, str] | None
    timezone: str | None
    overnight: bool | None
    columns: Columns | None
    sheet: str | int | None
    source_timezone: str | None
    outliers: str | None


def read_realized(
    path: FilePath | Sequence[FilePath],
    symbol: str | None = None,
    column: str | None = None,
    units: str | None = None,
    **options: Unpack[Reading],
) -> pd.Series:
    """Read realized measures, daily bars or intraday prices as a Series of variance per period.

    What was read, assumed and dropped is in the Series' ``attrs["notes"]``, and goes on into the notes
    of every estimate made from it.

    Parameters
    ----------
    path : a table in any usual format, compressed or not; or several, as a list or a pattern with ``*``.
    symbol : which one, if there are several.
    column : which measure or price, if not the default (``rv5``, then the first that is recognised).
    units : what the column holds, as in "variance", "log-variance", "annual-volatility-percent" or "price".
    columns : a column for each role that was misjudged, as in {"high": "ASKHI"}. See `inspect_file`.
    sheet : the sheet, R object, Matlab variable, list in JSON or member of an archive.
    source_timezone : the zone in which the times are written, as in "America/Chicago" or "-05:00".
    outliers : "drop" leaves out the values that the notes name as errors. By default they are kept.
    dayfirst, decimal : the order of dates and the decimal mark, where the file leaves them open.
    period, sampling, measure, hours, timezone, overnight : as in `realized_variance`, for intraday prices.
        Daily bars take the measure "parkinson" (the default) or "garman_klass".
    """
    source = RealizedFiles(path, column, units, symbol=symbol, **options)
    return source.series(pick_symbol(source.symbols, symbol))


def read_panel(
    path: FilePath | Sequence[FilePath],
    column: str | None = None,
    *,
    units: str | None = None,
    **options: Unpack[Reading],
) -> pd.DataFrame:
    """Read every symbol, as `read_realized` would, into a DataFrame with NaN where one has no value."""
    source = RealizedFiles(path, column, units, **options)
    return as_panel([source.series(symbol) for symbol in source.symbols])


def as_panel(columns: list[pd.Series]) -> pd.DataFrame:
    notes = {str(series.name): series.attrs["notes"] for series in columns}
    origins = {str(series.name): series.attrs["origin"] for series in columns}
    panel = pd.concat(columns, axis=1, sort=True)
    panel.attrs = {"notes": BySymbol(notes), "origins": BySymbol(origins)}
    return panel
