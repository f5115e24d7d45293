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

    The file is read in pieces, and only the last price of each minute is kept, so the file may be larger than memory.

    Parameters
    ----------
    path : path or list of paths
        The file to read, which may be compressed. Give several files as a list, or as a pattern with ``*``.
    symbol : str, optional
        The symbol to read, if the file has several.
    column : str, optional
        The column of prices. The default is the close of a bar, the price of a trade, or the midpoint of the bid
        and the ask.
    sampling : str, default "1min"
        The sampling interval, such as "1s" or "5min". The last price in each interval is kept.
    hours : str or (str, str), optional
        The trading hours in local time, such as "09:30-16:00". Prices outside these hours are left out.
    timezone : str, optional
        The time zone in which `hours` apply and days are split, such as "America/New_York". The default is the
        time zone of the data.
    source_timezone : str, optional
        The time zone in which the file's times are written, such as "America/Chicago" or "-05:00".
    dayfirst : bool, optional
        Whether the day comes before the month. It is needed only if the dates could be read in both ways.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if a number such as 1,234 could be read in two ways.
    columns : dict, optional
        The column to use for each role that the reader gets wrong, such as ``{"close": "PX"}``. `inspect_file`
        shows the role of each column.
    sheet : str or int, optional
        The table to read if the file has several: a sheet, an R object, a Matlab variable, a list in JSON or a
        member of an archive.
    outliers : {"keep", "drop"}, default "keep"
        Whether to keep or drop the prices that the notes list as likely data errors.

    Returns
    -------
    Series
        The prices in order of time, indexed by local time without a time zone. The close of a bar is dated by the
        end of the bar. The open is included too if the bar follows a pause in trading. Rows that only repeat the
        last price are dropped. When daylight saving time ends, all prices in the repeated hour get the last time
        before that hour.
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
    symbol = pick_symbol(source.symbols, symbol, source.series)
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
    closes = prices.attrs["bars"]
    prices = prices.rename(symbol).rename_axis("time")
    # A lone trade after a pause is both the open and the close of its bar, and must count once.
    is_repeat = prices.index.duplicated() & (prices.diff() == 0).to_numpy()
    prices = prices[~is_repeat]
    size = counted(len(prices), "price")
    fact = f"Read {origin['source']}: {size}, {cleaning.span_text(prices.index)}."
    if len(prices) > closes:  # explain why there can be more prices than the file has rows
        fact += (
            f" They are the closes of {counted(closes, 'bar')}, and the opens of "
            f"{counted(len(prices) - closes, 'bar')} after a pause in trading, such as a night."
        )
    account = Finding(READ, fact)
    about_periods = (READ, "clock", "periods", "midnight")  # these kinds of note concern only the variance
    on_prices = [note for note in notes_of(variance) if as_finding(note).kind not in about_periods]
    prices.attrs = {"notes": [account, *on_prices], "origin": origin | {"measure": "prices"}}
    return prices
