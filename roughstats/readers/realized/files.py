"""The public readers of variance: `read_realized` for one symbol, and `read_panel` for all of a file's symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.notes import BySymbol
from roughstats.errors import InputError
from roughstats.readers.advice import with_advice_for_all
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

    Most files need no options. If a file is ambiguous, the error message says which option to pass.

    Parameters
    ----------
    path : path or list of paths
        The file to read, which may be compressed. Give several files as a list, or as a pattern with ``*``.
    symbol : str, optional
        The symbol to read, if the file has several.
    column : str, optional
        The column that holds the realized measure or the price. The default is ``rv5`` if the file has it, and
        otherwise the best column that the reader recognises.
    units : str, optional
        What the column holds, such as "variance", "log-variance", "annual-volatility-percent" or "price". By
        default, the units are inferred from the header and from the size of the values.
    dayfirst : bool, optional
        Whether the day comes before the month. It is needed only if the dates could be read in both ways.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if a number such as 1,234 could be read in two ways.
    columns : dict, optional
        The column to use for each role that the reader gets wrong, such as ``{"high": "ASKHI"}``. A role is what
        a column holds, such as the date or the close. `inspect_file` shows the role of each column.
    sheet : str or int, optional
        The table to read if the file has several: a sheet, an R object, a Matlab variable, a list in JSON or a
        member of an archive. The default is the largest table that has usable columns.
    source_timezone : str, optional
        The time zone in which the file's times are written, such as "America/Chicago" or "-05:00".
    period : str, default "1D"
        For intraday prices, the length of the period that each value covers, from a few minutes to a day.
    sampling : str, default "5min"
        For intraday prices, the time interval over which each return is measured.
    measure : str, optional
        The estimator of the variance. For intraday prices, `realized_variance` lists the choices. For daily bars,
        it is "parkinson" (the default) or "garman_klass".
    hours : str or (str, str), optional
        The trading hours in local time, such as "09:30-16:00", or "17:00-17:00" for currencies. By default, the
        whole day is used.
    timezone : str, optional
        The time zone in which `hours` apply and days are split, such as "America/New_York". The default is the
        time zone of the data.
    overnight : bool, default False
        Whether to add the squared return over each night or weekend to the period that follows.
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the values that the notes list as likely data errors.

    Returns
    -------
    Series
        The variance of each period, indexed by date. It is a decimal, and is not annualised. ``attrs["notes"]``
        says what was read, assumed and dropped. Every result that is computed from the series repeats these notes.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.read_realized("datasets/examples/simulated_realized_wide.csv", symbol="SIMB")
    >>> rv.name, len(rv)
    ('SIMB', 120)
    """
    source = RealizedFiles(path, column, units, symbol=symbol, **options)
    return source.series(pick_symbol(source.symbols, symbol, source.series))


def read_panel(
    path: FilePath | Sequence[FilePath],
    column: str | None = None,
    *,
    units: str | None = None,
    **options: Unpack[SeriesReadOptions],
) -> pd.DataFrame:
    """Read the variance of every symbol in a file, in the same way as `read_realized` reads one symbol.

    Parameters
    ----------
    path : path or list of paths
        The file to read, which may be compressed. Give several files as a list, or as a pattern with ``*``.
    column : str, optional
        The column that holds the realized measure or the price. The default is ``rv5`` if the file has it, and
        otherwise the best column that the reader recognises.
    units : str, optional
        What the column holds, such as "variance", "log-variance", "annual-volatility-percent" or "price". By
        default, the units are inferred from the header and from the size of the values.
    dayfirst : bool, optional
        Whether the day comes before the month. It is needed only if the dates could be read in both ways.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if a number such as 1,234 could be read in two ways.
    columns : dict, optional
        The column to use for each role that the reader gets wrong, such as ``{"high": "ASKHI"}``. A role is what
        a column holds, such as the date or the close. `inspect_file` shows the role of each column.
    sheet : str or int, optional
        The table to read if the file has several: a sheet, an R object, a Matlab variable, a list in JSON or a
        member of an archive. The default is the largest table that has usable columns.
    source_timezone : str, optional
        The time zone in which the file's times are written, such as "America/Chicago" or "-05:00".
    period : str, default "1D"
        For intraday prices, the length of the period that each value covers, from a few minutes to a day.
    sampling : str, default "5min"
        For intraday prices, the time interval over which each return is measured.
    measure : str, optional
        The estimator of the variance. For intraday prices, `realized_variance` lists the choices. For daily bars,
        it is "parkinson" (the default) or "garman_klass".
    hours : str or (str, str), optional
        The trading hours in local time, such as "09:30-16:00", or "17:00-17:00" for currencies. By default, the
        whole day is used.
    timezone : str, optional
        The time zone in which `hours` apply and days are split, such as "America/New_York". The default is the
        time zone of the data.
    overnight : bool, default False
        Whether to add the squared return over each night or weekend to the period that follows.
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the values that the notes list as likely data errors.

    Returns
    -------
    DataFrame
        A column of variance for each symbol, indexed by date. A symbol has NaN on the dates that it lacks.

    Examples
    --------
    >>> import roughstats as rs
    >>> list(rs.read_panel("datasets/examples/simulated_realized_wide.csv").columns)
    ['SIMA', 'SIMB']
    """
    given: dict[str, Any] = {"column": column, "units": units, **options}
    source = RealizedFiles(path, **given)
    try:
        return _panel_of(source)
    except InputError as error:
        if len(source.symbols) == 1:
            raise
        # The advice has been tried on one symbol, but the user's options apply to all of them.
        raise with_advice_for_all(
            error, lambda more: _panel_of(RealizedFiles(path, **given | dict(more)))
        ) from None


def _panel_of(source: RealizedFiles) -> pd.DataFrame:
    return as_panel([source.series(symbol) for symbol in source.symbols])


def as_panel(columns: list[pd.Series]) -> pd.DataFrame:
    """Return series of variance side by side, aligned by date, with each one's notes and origin kept under its name."""
    notes = {str(series.name): series.attrs["notes"] for series in columns}
    origins = {str(series.name): series.attrs["origin"] for series in columns}
    panel = pd.concat(columns, axis=1, sort=True)
    panel.attrs = {"notes": BySymbol(notes), "origins": BySymbol(origins)}
    return panel
