"""`read_prices`, which gives a file's intraday prices themselves, and not a variance that is made from them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.findings import READ, Finding, as_finding
from roughstats._results.notes import notes_of, origin_of
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.readers import cleaning
from roughstats.readers.realized.intraday.price_table import holds_intraday_prices
from roughstats.readers.realized.sources import RealizedFiles, RealizedSource
from roughstats.readers.roles.assignment import Columns, RoleAssignment
from roughstats.readers.roles.layout import Layout
from roughstats.readers.symbols import pick_symbol


class _PriceFiles(RealizedFiles):
    """Files that must hold intraday prices."""

    def _read_contents(self, assignment: RoleAssignment, layout: Layout) -> dict[str, Any]:
        if not holds_intraday_prices(layout):
            raise InputError(
                f"{assignment.table.file} holds no intraday prices. Read a realized measure or daily bars with "
                "read_realized, and closes or returns with read_returns."
            )
        return super()._read_contents(assignment, layout)


def read_prices(
    path: FilePath | Sequence[FilePath],
    symbol: str | None = None,
    column: str | None = None,
    *,
    sampling: Any = "1min",
    hours: str | tuple[str, str] | None = None,
    timezone: str | None = None,
    source_timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    outliers: str = "keep",
) -> pd.Series:
    """Read a file of trades, quotes or intraday bars as a series of prices.

    The file is read in pieces, and only the last price of each minute is kept, so it may be larger than memory.

    Parameters
    ----------
    path : path or list of paths
        A table in any usual format, compressed or not; or several, as a list or a pattern with ``*``.
    symbol : str, optional
        The symbol to read, if the file has several.
    column : str, optional
        The column of prices. By default the close, the price of a trade, or the middle of bid and ask.
    sampling : str, default "1min"
        The length of the intervals whose last price is kept, such as "1s" or "5min".
    hours : str or (str, str), optional
        The trading day on the local clock, as in "09:30-16:00". Other prices are left out.
    timezone : str, optional
        The zone of that clock, as in "America/New_York". By default the data's own.
    source_timezone : str, optional
        The zone in which the times are written, as in "America/Chicago" or "-05:00".
    dayfirst : bool, optional
        Whether the day comes before the month, if the file's dates could be read either way.
    decimal : {".", ","}, optional
        The decimal mark, if the file's numbers could be read with either.
    columns : dict, optional
        The column to use for any role that was inferred wrongly. `inspect_file` shows the roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, list in JSON or member of an archive.
    outliers : {"keep", "drop"}, default "keep"
        What to do with the prices that the notes name as likely errors.

    Returns
    -------
    Series
        The prices in order of time, on the local clock and without a zone. A bar's close is dated by the bar's
        end, and a bar that follows a pause gives its open too. Rows that only repeat the last price are dropped.
        The hour that is repeated when summer time ends is all dated by the last time before it.
        ``attrs["notes"]`` says what was read, assumed and dropped.

    Examples
    --------
    >>> import roughstats as rs
    >>> prices = rs.read_prices("datasets/examples/simulated_prices_dukascopy.csv")
    >>> prices.index.name, prices.index.is_monotonic_increasing
    ('time', True)
    """
    source = _PriceFiles(
        path,
        column,
        symbol=symbol,
        sampling=sampling,
        hours=hours,
        timezone=timezone,
        source_timezone=source_timezone,
        dayfirst=dayfirst,
        decimal=decimal,
        columns=columns,
        sheet=sheet,
        outliers=outliers,
    )
    symbol = pick_symbol(source.symbols, symbol)
    prices = described_prices(source, symbol, source.series(symbol))
    assert prices is not None  # any other kind of file was refused
    return prices


def described_prices(source: RealizedSource, symbol: str, variance: pd.Series) -> pd.Series | None:
    """Return the symbol's intraday prices with notes on how they were read, or None if the source has none.

    `variance` is the symbol's series from the same source. Making it has checked the prices, and its notes on them are
    taken over.
    """
    prices = source.intraday_prices(symbol)
    origin = origin_of(variance)
    if prices is None or origin is None:
        return None
    prices = prices.rename(symbol).rename_axis("time")
    # A lone trade after a pause is both the open and the close of its bar, and must count once.
    is_repeat = prices.index.duplicated() & (prices.diff() == 0).to_numpy()
    prices = prices[~is_repeat]
    size = counted(len(prices), "price")
    account = Finding(READ, f"Read {origin['source']}: {size}, {cleaning.span_text(prices.index)}.")
    about_periods = (READ, "clock", "periods", "midnight")  # these kinds of note concern only the variance
    on_prices = [note for note in notes_of(variance) if as_finding(note).kind not in about_periods]
    prices.attrs = {"notes": [account, *on_prices], "origin": origin | {"measure": "prices"}}
    return prices
