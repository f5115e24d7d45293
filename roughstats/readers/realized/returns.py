"""`read_returns`, and readers for the returns and the quarticity that a file holds beside a realized measure.

The classes extend `RealizedFiles`, which reads the files when it is made, and calls `_layout` to choose their columns.
Its `_parts` holds a part for each symbol and file. A part's `key` is the symbol as that table names it, and its
`content` is a `MeasureTable` (a row for each period), intraday bars, or the InputError with which it was refused.

A `RawColumn` is a column's `role` (such as "close" or "return"), its `values` by date, and the rows that were
`dropped`. Dropped rows are counted in a `Counter` whose keys are reasons, such as "without a date".
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.findings import GUESS, READ, Finding, as_finding, fact_of, restated
from roughstats._results.words import counted, dropped_rows_text
from roughstats.errors import InputError
from roughstats.readers import cleaning
from roughstats.readers.realized.daily import MeasureTable, RawColumn
from roughstats.readers.realized.files import SeriesReadOptions
from roughstats.readers.realized.intraday.periods import session_notes
from roughstats.readers.realized.screening import ScreenedSeries, screened_return_column, screened_returns
from roughstats.readers.realized.sources import RealizedFiles
from roughstats.readers.realized.units import checked_return_units
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.companions import quarticity_layout, returns_layout
from roughstats.readers.roles.layout import Layout
from roughstats.readers.symbols import pick_symbol


def read_returns(
    path: FilePath | Sequence[FilePath],
    symbol: str | None = None,
    column: str | None = None,
    *,
    units: str | None = None,
    **options: Unpack[SeriesReadOptions],
) -> pd.Series:
    """Read log returns from a file of closes, bars, returns or intraday prices.

    Parameters
    ----------
    path : path or list of paths
        The file to read, which may be compressed. Give several files as a list, or as a pattern with ``*``.
    symbol : str, optional
        The symbol to read, if the file has several.
    column : str, optional
        The column of closes or returns. By default, the reader prefers adjusted closes, then returns, and then
        unadjusted closes.
    units : str, optional
        What the column holds. Pass "price" for closes. For returns, pass a description such as "percent", "bp"
        (basis points), "simple-return" or "log-return-decimal". By default, the units are inferred from any closes
        in the file, from the header, and from the size of the values.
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
        The log return of each period as a decimal, dated by the period's close.
        ``attrs["notes"]`` says what was read.

    Examples
    --------
    >>> import roughstats as rs
    >>> len(rs.read_returns("datasets/examples/simulated_bars_investing.csv"))
    119
    """
    files = ReturnFiles(path, column, units, symbol=symbol, **options)
    return files.returns(pick_symbol(files.symbols, symbol, files.returns))


def log_returns(
    closes: pd.Series, name: str, read_as: str, dropped: Counter[str] | None = None, drop: bool = False
) -> pd.Series:
    """Return the log returns between the positive `closes`, as a series called `name`, with notes on what was read.

    `read_as` is a phrase for the notes that says where the closes came from. `dropped` counts the rows that were left
    out before this. `drop` says whether to leave out returns that look like errors.
    """
    dropped = Counter(dropped) + Counter({"with a price of zero or less": int((closes <= 0).sum())})
    returns = np.log(closes[closes > 0]).diff().iloc[1:]
    return _finished_returns(screened_returns(returns), name, read_as, dropped, drop)


def _finished_returns(
    screened: ScreenedSeries, name: str, read_as: str, dropped: Counter[str], drop: bool
) -> pd.Series:
    """Name log returns that were screened for errors, and attach their notes. The rest is as in `log_returns`."""
    returns = screened.whole
    if returns.empty:
        raise InputError(f"Found no return in {fact_of(read_as)}. Check the column and the symbol.")
    # The result has all the returns (`whole`), those that do not look like errors (`mended`), and the errors' dates
    # (`found`). `chosen` gives the mended returns if `drop` is true, and otherwise all of them.
    kept = screened.chosen(drop).rename(name)
    lost = dropped_rows_text(dropped + Counter({"with a bad value": len(returns) - len(kept)}), noun="row")
    span = cleaning.span_text(returns.index)
    # The first note is the account of what was read, whose kind is `READ`.
    fact = f"Took returns from {fact_of(read_as)}: {counted(len(kept), 'row')}, {span}; dropped {lost}."
    account = Finding(READ, fact, *as_finding(read_as).remedies)
    # The note on bad values gives their effect on volatility, so it needs the squared returns.
    kept.attrs = {"notes": [account, *screened.squared().notes(drop)]}
    return kept


class _ColumnFiles(RealizedFiles):
    """Files from which one column is read for each symbol, as it stands, without being converted to a variance."""

    def _checked_range_measure(self, assignment: RoleAssignment, layout: Layout) -> str:
        return "parkinson"  # any will do, since no variance is formed

    def _joined_column(self, symbol: str) -> RawColumn:
        """Return the symbol's column from all of its files, in order of time, with the name that it has in the first.

        An InputError is raised unless every file has a row for each period, and the column holds the same in each.
        """
        parts = self._parts[symbol]
        columns = [part.content.column(part.key) for part in parts if isinstance(part.content, MeasureTable)]
        kinds = {
            (column.role, column.units is not None and column.units.kind == "simple") for column in columns
        }
        if len(columns) < len(parts) or len(kinds) > 1:
            raise InputError(
                f"The files of {symbol} hold different kinds of data. Read each kind of data separately."
            )
        dropped: Counter[str] = Counter()
        for column in columns:
            dropped.update(column.dropped)

        # The files may overlap in time. `sorted_and_unique` drops exact repeats, and refuses a date with two values. It
        # needs a column of line numbers, which mean nothing across files.
        values = pd.concat([column.values for column in columns]).sort_index(kind="stable")
        rows, dropped_in_overlap = cleaning.sorted_and_unique(
            values.to_frame("value").assign(line=0), where=symbol
        )
        dropped.update(dropped_in_overlap)
        return columns[0]._replace(values=rows["value"].rename(columns[0].values.name), dropped=dropped)


class ReturnFiles(_ColumnFiles):
    """Files that are read for each symbol's returns, from a column of closes or returns, or from intraday prices."""

    # Whether a column may be taken for closes or returns on its values alone, when no name says what it is.
    _judges_by_value = True
    _checked_units = staticmethod(checked_return_units)

    def _open(self, path: FilePath) -> tuple[RoleAssignment, Layout]:
        # The symbol only breaks a tie between returns and closes, so it can be used from the start.
        return self._opening.planned(path, "series", partial(self._plan, symbol=self._symbol))

    def _layout(self, assignment: RoleAssignment, symbol: str | None) -> Layout:
        return returns_layout(assignment, self._column, self._units, symbol, self._judges_by_value)

    def returns(self, symbol: str) -> pd.Series:
        """Return the symbol's log returns as decimals, with notes on what was read."""
        return self._result(symbol)

    def _as_variance(self, result: pd.Series) -> pd.Series:
        return result**2

    def _converted(self, symbol: str) -> pd.Series:
        """Return the symbol's log returns, in the one way that the options and the headers suggest."""
        parts = self._parts[symbol]
        for part in parts:
            if isinstance(part.content, InputError):
                raise part.content
        where = parts[0].table.file if len(parts) == 1 else f"{len(parts)} files"
        returns = self._returns_of_bars(symbol, where)
        if returns is None:
            returns = self._returns_of_column(symbol, where)

        # Say which columns and sheets were passed over. Beside a measure, its own notes have said so.
        if self._judges_by_value:
            notes = map(as_finding, parts[0].table.notes)
            returns.attrs["notes"] += [note for note in notes if note.kind in ("columns", "sheet", GUESS)]
        return returns

    def _returns_of_bars(self, symbol: str, where: str) -> pd.Series | None:
        """Return the return of each period from intraday prices, or None if the files `where` have none.

        If the user asked to drop outliers, these prices have been mended already.
        """
        closes = self.period_closes(symbol)
        if closes is None:
            return None
        bars = self._grid_bars(symbol)
        if len(bars) < len(self._parts[symbol]):
            raise InputError(
                f"{where} mix intraday prices with other data. Read each kind of data separately."
            )
        returns = log_returns(closes, name=symbol, read_as=f"each period's last price in {where}")
        returns.attrs["notes"] += session_notes(bars)
        return returns

    def _returns_of_column(self, symbol: str, where: str) -> pd.Series:
        """Return the log returns from the symbol's column of closes or of returns, in the files `where`."""
        _, values, dropped, units = self._joined_column(symbol)
        drop = self._settings.drops_outliers
        if units is None:
            return log_returns(values, symbol, f"{where}, column {values.name!r} as closes", dropped, drop)
        described = units.described(str(values.name))
        read_as = restated(described, f"{where}, {described.fact}")
        return _finished_returns(screened_return_column(values, units.kind), symbol, read_as, dropped, drop)


class ReturnsBeside(ReturnFiles):
    """Files of a realized measure that are read for the returns of the same asset.

    Only a column's name can show that it holds that asset's prices or returns, so none is judged on its values.
    """

    _judges_by_value = False
    _searches = False


class QuarticityFiles(_ColumnFiles):
    """Files that are read for each symbol's column of realized quarticity."""

    _searches = False

    def _layout(self, assignment: RoleAssignment, symbol: str | None) -> Layout:
        return quarticity_layout(assignment)

    def quarticity(self, symbol: str) -> pd.Series:
        """Return the symbol's quarticity in the file's own units, with a note on which column it came from."""
        values = self._joined_column(symbol).values
        values.attrs = {"notes": [f"Read the quarticity from the column {values.name!r}."]}
        return values
