"""`read_returns`, and the returns and quarticity that stand in a file beside a measure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.findings import READ, Finding
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.market.returns import are_in_percent
from roughstats.readers import cleaning
from roughstats.readers.realized.daily import MeasureTable
from roughstats.readers.realized.files import Reading
from roughstats.readers.realized.screening import Screened, screened_returns
from roughstats.readers.realized.sources import RealizedFiles
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.companions import quarticity_layout, returns_layout
from roughstats.readers.roles.series import Layout
from roughstats.readers.symbols import pick_symbol


def read_returns(
    path: FilePath | Sequence[FilePath],
    symbol: str | None = None,
    column: str | None = None,
    **options: Unpack[Reading],
) -> pd.Series:
    """Read log returns from a file of closes, bars, returns or intraday prices.

    Parameters
    ----------
    path : path or list of paths
        A table in any usual format, compressed or not; or several, as a list or a pattern with ``*``.
    symbol : str, optional
        Which one, if the file has several.
    column : str, optional
        The column of closes or returns. By default adjusted closes, then returns, then closes.
    dayfirst : bool, optional
        The order of day and month, where the file leaves it open.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    columns : dict, optional
        A column for each role that was misjudged, as in ``{"high": "ASKHI"}``. `inspect_file` shows the
        roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive. By default the largest
        that serves.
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
        Each period's log return as a decimal, dated by its close. ``attrs["notes"]`` says what was read.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.read_returns("datasets/examples/simulated_bars_investing.csv"))
    119
    """
    files = ReturnFiles(path, column, **options)
    return files.returns(pick_symbol(files.symbols, symbol))


def log_returns(
    closes: pd.Series, name: str, read_as: str, dropped: Counter[str] | None = None, drop: bool = False
) -> pd.Series:
    dropped = Counter(dropped) + Counter({"with a price of zero or less": int((closes <= 0).sum())})
    return _finished(np.log(closes[closes > 0]).diff().iloc[1:], name, read_as, dropped, drop)


def _finished(returns: pd.Series, name: str, read_as: str, dropped: Counter[str], drop: bool) -> pd.Series:
    if returns.empty:
        raise InputError(f"Found no return in {read_as}. Check the column and the symbol.")
    span = "no dates, in the file's order"
    if isinstance(returns.index, pd.DatetimeIndex):
        span = f"{moment_text(returns.index[0])} to {moment_text(returns.index[-1])}"
    whole, mended, found = screened_returns(returns)
    named = (mended if drop else whole).rename(name)
    lost = cleaning.losses(dropped + Counter({"with a bad value": len(whole) - len(named)}), "row")
    account = Finding(
        READ, f"Took returns from {read_as}: {counted(len(named), 'row')}, {span}; dropped {lost}."
    )
    named.attrs = {"notes": [account, *Screened(whole**2, mended**2, found).notes(drop)]}
    return named


class _ColumnFiles(RealizedFiles):
    """Files that are read for one column of each symbol."""

    def _daily_measure(self, casting: Casting, layout: Layout) -> str:
        return "parkinson"  # none is formed

    def _joined_column(self, symbol: str, dropped: Counter[str]) -> tuple[str, pd.Series]:
        parts = self._parts[symbol]
        columns = [
            part.content.column(part.key, dropped) for part in parts if isinstance(part.content, MeasureTable)
        ]
        if len(columns) < len(parts) or len({role for role, _ in columns}) > 1:
            raise InputError(f"The files of {symbol} hold different kinds of data. Read each kind apart.")
        whole = pd.concat([values for _, values in columns]).sort_index(kind="stable")
        frame = whole.to_frame("value").assign(line=0)
        return columns[0][0], cleaning.in_order_once(frame, dropped, symbol)["value"].rename(
            columns[0][1].name
        )


class ReturnFiles(_ColumnFiles):
    by_value = True

    def _layout(self, casting: Casting, symbol: str | None) -> Layout:
        return returns_layout(casting, self._column, self.by_value)

    def returns(self, symbol: str) -> pd.Series:
        parts, drop = self._parts[symbol], self._recipe.drops_outliers
        where = parts[0].table.file if len(parts) == 1 else f"{len(parts)} files"
        for part in parts:
            if isinstance(part.content, InputError):
                raise part.content
        if (closes := self.period_closes(symbol)) is not None:
            return log_returns(closes, symbol, f"each period's last price in {where}")
        dropped: Counter[str] = Counter()
        role, values = self._joined_column(symbol, dropped)
        read_as = f"{where}, column {values.name!r} as"
        if role == "close":
            return log_returns(values, symbol, f"{read_as} closes", dropped, drop)
        if are_in_percent(values):
            return _finished(values / 100, symbol, f"{read_as} log returns in percent", dropped, drop)
        return _finished(values, symbol, f"{read_as} log returns", dropped, drop)


class ReturnsBeside(ReturnFiles):
    """Beside a measure, only a column's name says that it is that measure's own price."""

    by_value = False


class QuarticityFiles(_ColumnFiles):
    def _layout(self, casting: Casting, symbol: str | None) -> Layout:
        return quarticity_layout(casting)

    def quarticity(self, symbol: str) -> pd.Series:
        values = self._joined_column(symbol, Counter())[1]
        values.attrs = {"notes": [f"Took quarticity from the column {values.name!r}."]}
        return values
