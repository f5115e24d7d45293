"""The public readers of variance: `read_realized` for one symbol, and `read_panel` for all of a file's symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.notes import BySymbol
from roughstats.readers.realized.sources import RealizedFiles
from roughstats.readers.roles.assignment import Columns
from roughstats.readers.symbols import pick_symbol


class SeriesReadOptions(TypedDict, total=False):
    """The keyword options that `read_realized`, `read_panel` and `read_returns` share, and that each documents."""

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
    **options: Unpack[SeriesReadOptions],
) -> pd.Series:
    """Read a file of realized measures, daily bars or intraday prices as a series of variance.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : path or list of paths
        A table in any usual format, compressed or not; or several, as a list or a pattern with ``*``.
    symbol : str, optional
        The symbol to read, if the file has several.
    column : str, optional
        The column of a measure or a price. By default ``rv5``, or else the first that is recognised.
    units : str, optional
        What the column holds, as in "variance", "log-variance", "annual-volatility-percent" or "price". By
        default it is judged from the header and the magnitude.
    dayfirst : bool, optional
        Whether the day comes before the month, if the file's dates could be read either way.
    decimal : {".", ","}, optional
        The decimal mark, if the file's numbers could be read with either.
    columns : dict, optional
        The column to use for any role that was inferred wrongly, as in ``{"high": "ASKHI"}``.
        `inspect_file` shows the roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive. By default the largest
        one whose columns can be read.
    source_timezone : str, optional
        The zone in which the times are written, as in "America/Chicago" or "-05:00".
    period : str, default "1D"
        For intraday prices: the length of each period, from minutes to a day.
    sampling : str, default "5min"
        For intraday prices: the length of a return.
    measure : str, optional
        For intraday prices, as in `realized_variance`. Daily bars take "parkinson" (the default) or
        "garman_klass".
    hours : str or (str, str), optional
        The trading day on the local clock, as in "09:30-16:00", or "17:00-17:00" for currencies. By default
        all day.
    timezone : str, optional
        The zone of that clock, as in "America/New_York". By default the data's own.
    overnight : bool, default False
        Whether to add the squared return over each night or weekend to the period that follows.
    outliers : {"keep", "drop"}, default "keep"
        What to do with the values that the notes name as likely errors.

    Returns
    -------
    Series
        Each period's variance as a decimal, not annualised, by date. ``attrs["notes"]`` says what was read,
        assumed and dropped, and these notes are passed on to every result.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.read_realized("datasets/examples/simulated_realized_wide.csv", symbol="SIMB")
    >>> rv.name, len(rv)
    ('SIMB', 120)
    """
    source = RealizedFiles(path, column, units, symbol=symbol, **options)
    return source.series(pick_symbol(source.symbols, symbol))


def read_panel(
    path: FilePath | Sequence[FilePath],
    column: str | None = None,
    *,
    units: str | None = None,
    **options: Unpack[SeriesReadOptions],
) -> pd.DataFrame:
    """Read every symbol of a file, as `read_realized` would.

    Parameters
    ----------
    path : path or list of paths
        A table in any usual format, compressed or not; or several, as a list or a pattern with ``*``.
    column : str, optional
        The column of a measure or a price. By default ``rv5``, or else the first that is recognised.
    units : str, optional
        What the column holds, as in "variance", "log-variance", "annual-volatility-percent" or "price". By
        default it is judged from the header and the magnitude.
    dayfirst : bool, optional
        Whether the day comes before the month, if the file's dates could be read either way.
    decimal : {".", ","}, optional
        The decimal mark, if the file's numbers could be read with either.
    columns : dict, optional
        The column to use for any role that was inferred wrongly, as in ``{"high": "ASKHI"}``.
        `inspect_file` shows the roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive. By default the largest
        one whose columns can be read.
    source_timezone : str, optional
        The zone in which the times are written, as in "America/Chicago" or "-05:00".
    period : str, default "1D"
        For intraday prices: the length of each period, from minutes to a day.
    sampling : str, default "5min"
        For intraday prices: the length of a return.
    measure : str, optional
        For intraday prices, as in `realized_variance`. Daily bars take "parkinson" (the default) or
        "garman_klass".
    hours : str or (str, str), optional
        The trading day on the local clock, as in "09:30-16:00", or "17:00-17:00" for currencies. By default
        all day.
    timezone : str, optional
        The zone of that clock, as in "America/New_York". By default the data's own.
    overnight : bool, default False
        Whether to add the squared return over each night or weekend to the period that follows.
    outliers : {"keep", "drop"}, default "keep"
        What to do with the values that the notes name as likely errors.

    Returns
    -------
    DataFrame
        A column of variance for each symbol, by date, with NaN where it has no value.

    Examples
    --------
    >>> import roughstats as rs
    >>> list(rs.read_panel("datasets/examples/simulated_realized_wide.csv").columns)
    ['SIMA', 'SIMB']
    """
    source = RealizedFiles(path, column, units, **options)
    return as_panel([source.series(symbol) for symbol in source.symbols])


def as_panel(columns: list[pd.Series]) -> pd.DataFrame:
    """Return series of variance side by side, aligned by date, with each one's notes and origin kept under its name."""
    notes = {str(series.name): series.attrs["notes"] for series in columns}
    origins = {str(series.name): series.attrs["origin"] for series in columns}
    panel = pd.concat(columns, axis=1, sort=True)
    panel.attrs = {"notes": BySymbol(notes), "origins": BySymbol(origins)}
    return panel
