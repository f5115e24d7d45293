"""`read_options`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Call, Remedy
from roughstats._results.words import moment_text
from roughstats.market.surface import OptionSurface
from roughstats.readers.opening import Opening
from roughstats.readers.options.assembly import Questions, assemble
from roughstats.readers.options.source import OptionFile
from roughstats.readers.options.stated import Stated
from roughstats.readers.options.timing import checked_date
from roughstats.readers.roles.casting import Columns


def read_options(
    path: FilePath,
    *,
    date: Any = None,
    symbol: str | None = None,
    spot: float | None = None,
    forward: float | None = None,
    rate: float | None = None,
    dividend: float = 0.0,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    source_timezone: str | None = None,
    exercise: str | None = None,
    moneyness: str | None = None,
    option_type: str | None = None,
    expiry: Any = None,
    market: str | None = None,
) -> OptionSurface:
    """Read an option chain, or a grid of implied volatilities.

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    path : path
        A table in any usual format, compressed or not.
    date : str or date, optional
        The quote date, if the file has none or several. With a time, it picks one of a day's snapshots.
    symbol : str, optional
        The underlying, if the file has several.
    spot : float, optional
        The underlying's price. It gives forwards where neither the file nor put-call parity does.
    forward : float, optional
        For every expiry, in place of the file's or parity's.
    rate : float, optional
        The interest rate, continuous and as a decimal, in place of the file's or parity's.
    dividend : float, default 0
        The dividend yield that goes with `spot`, continuous and as a decimal.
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
    exercise : {"american", "european"}, optional
        By default it follows from the file, or from the options' root.
    moneyness : {"spot", "forward"}, optional
        What a moneyness is taken against, if the file does not say. By default the forward.
    option_type : {"call", "put"}, optional
        That of all rows, or which of the file's to take.
    expiry : str or date, optional
        That of all rows, or which of the file's to take.
    market : str, optional
        "us", "eurex", "india", "crypto" and so on, where the file does not say. It sets the clock and
        holidays.

    Returns
    -------
    OptionSurface
        The out-of-the-money quotes, as implied volatilities. Its `notes` say what was assumed and dropped.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.read_options("datasets/examples/simulated_options_datashop.csv")
    OptionSurface(36 quotes, 3 expiries, 41.7 d to 252 d)
    """
    stated = Stated(
        symbol, spot, forward, rate, dividend, exercise, moneyness, option_type, expiry, market
    ).checked()
    asked = checked_date(date)
    wanted = None if asked is None else asked.tz_localize(None).normalize()
    source = OptionFile(path, Opening(columns, sheet, dayfirst, decimal), source_timezone, stated, wanted)
    kept: dict[pd.Timestamp | None, list[pd.DataFrame]] = {}
    known: set[pd.Timestamp] = set()
    for rows in source.pieces():  # only the day asked for is kept or, failing that, the latest
        for day, each in by_day(rows):
            known |= {day} - {None}
            kept.setdefault(day, []).append(each)
        best = wanted if wanted in known else max(known, default=None)
        kept = {best: kept[best]} if best in kept else {}
    questions, days = Questions(source.name), sorted(known)
    if (wanted is None and len(days) > 1) or (days and wanted is not None and wanted not in days):
        questions.ask(
            f"holds quotes of {checks.listing(map(moment_text, days))}.",
            Remedy("Choose one with ", {"date": ...}, "."),
            Remedy("Or take them all with ", Call("read_surfaces"), "."),
            date=moment_text(days[-1]),
        )
    if not kept:
        is_chosen = stated.expiry is not None or stated.option_type
        questions.ask(
            "has no quotes of that expiry and type. Check them."
            if is_chosen
            else "is empty: it has no quotes. Check that the download or export finished."
        )
        questions.raise_any()
    heading = source.heading(dated=bool(days), asked=wanted)
    return assemble(pd.concat(kept.popitem()[1], ignore_index=True), heading, stated, asked, questions)


def by_day(rows: pd.DataFrame) -> list[tuple[pd.Timestamp | None, pd.DataFrame]]:
    """Rows that have no quote date go with the day of the row before."""
    if "quote_date" not in rows or rows["quote_date"].isna().all():
        return [(None, rows)] * bool(len(rows))
    return list(rows.groupby(rows["quote_date"].dt.normalize().ffill().bfill()))
