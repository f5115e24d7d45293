"""`read_options`, which reads one day's option chain from a file.

A `ChainFile` yields its quotes in pieces, each a DataFrame with one quote a row. `OpenQuestions` collects the file's
problems with `ask`, whose keywords are suggested values of options. `raise_any`, which `assemble` also calls, raises
them as one InputError. A `Remedy` is a sentence of advice in a note or an error. A dict in it names an option to pass,
and `...` leaves the value to the user.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Call, Options, Remedy
from roughstats._results.words import moment_text
from roughstats.market.surface import OptionSurface
from roughstats.readers.advice import usable_advice
from roughstats.readers.opening import KeptFile, TableOptions
from roughstats.readers.options.assembly import assemble
from roughstats.readers.options.markets import market_of
from roughstats.readers.options.plausibility import chain_reader
from roughstats.readers.options.questions import OpenQuestions
from roughstats.readers.options.quote_time import checked_date, last_quoted
from roughstats.readers.options.source import ChainFile
from roughstats.readers.options.stated import ChainSettings
from roughstats.readers.roles.assignment import Columns
from roughstats.readers.search import read_with_search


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
    price_unit: str | None = None,
) -> OptionSurface:
    """Read one day's option quotes, or a grid of implied volatilities, from a file.

    Most files need no other argument. If a file is ambiguous or lacks something, the error says which argument to
    pass. To read many quote dates at once, use `read_surfaces`.

    Parameters
    ----------
    path : path
        The file. It may be CSV, Excel, Parquet, JSON or another common format, and may be compressed.
    date : str or date, optional
        The quote date. It is needed if the file has no date, or several. Include a time to choose among a day's
        snapshots, or to override the market's trading hours.
    symbol : str, optional
        The underlying to read, if the file has several.
    spot : float, optional
        The underlying's price. It is used to compute the forwards if neither the file nor put-call parity gives
        them.
    forward : float, optional
        One forward for every expiry. It replaces the forwards from the file or from put-call parity.
    rate : float, optional
        The interest rate, continuously compounded and as a decimal. It replaces the rate from the file or from
        put-call parity.
    dividend : float, default 0
        The dividend yield, continuously compounded and as a decimal. It is used only for forwards that are
        computed from the spot.
    dayfirst : bool, optional
        Whether the day comes before the month, if the file's dates could be read either way.
    decimal : {".", ","}, optional
        The decimal mark, if the file's numbers could be read with either mark.
    columns : dict, optional
        The column to use for any role that was inferred wrongly, as in ``{"strike": "K1"}``. None means that no
        column has the role. `inspect_file` shows the roles.
    sheet : str or int, optional
        The sheet, R object, Matlab variable, JSON list or archive member to read. The default is the largest
        one that holds options.
    source_timezone : str, optional
        The time zone in which the file's times are written, such as "America/Chicago" or "-05:00".
    exercise : {"american", "european"}, optional
        The exercise style. By default it is inferred from the file, the ticker and the prices.
    moneyness : {"spot", "forward"}, optional
        The price to which moneyness is relative. The default is the forward, unless a header says otherwise.
    option_type : {"call", "put"}, optional
        If the file gives option types, only options of this type are read. Otherwise all the rows get this
        type.
    expiry : str or date, optional
        If the file gives expiries, only this expiry is read. Otherwise all the rows get this expiry.
    market : str, optional
        The market on which the options trade, such as "us", "eurex", "india" or "crypto". It sets the time
        zone, the trading hours and the holidays. By default it is inferred from the file.
    price_unit : {"currency", "cents", "coins"}, optional
        The unit of the prices: "currency" is the unit of the strikes, "cents" is a hundredth of that unit, and
        "coins" is the underlying itself. By default it is inferred from put-call parity, or from the
        volatilities that each unit would give.

    Returns
    -------
    OptionSurface
        The out-of-the-money quotes, as implied volatilities. If the file has only calls or only puts, the quotes
        in the money are kept too. The surface's `notes` say what was assumed and what was dropped.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.read_options("datasets/examples/simulated_options_datashop.csv")
    OptionSurface(36 quotes, 3 expiries, 41.7 d to 252 d)
    """
    settings = ChainSettings(
        symbol, spot, forward, rate, dividend, exercise, moneyness, option_type, expiry, market, price_unit
    )
    opening = TableOptions(columns, sheet, dayfirst, decimal)
    options = {"date": date, "source_timezone": source_timezone, **settings._asdict(), **opening._asdict()}
    reader = chain_reader(_read_one_day, options, surface_of=lambda surface: surface)
    found = read_with_search(reader, path, options)
    summary, *others = (usable_advice(note, found.options["columns"]) for note in found.result.notes)
    return replace(found.result, notes=(summary, *found.notes, *others))


def _read_one_day(file: KeptFile, options: Options) -> OptionSurface:
    """Return one day's surface, read in the one way that the `options` of `read_options` and the headers suggest."""
    settings = ChainSettings.of(options)
    user_date = checked_date(options["date"])  # may have a time, which picks a snapshot
    user_day = None if user_date is None else user_date.tz_localize(None).normalize()
    opening = TableOptions(*map(options.get, TableOptions._fields))
    source = ChainFile(file, opening, options["source_timezone"], settings, user_day)
    pieces, days = _pieces_of_one_day(source, user_day)

    # If the day is unclear, go on with the latest, so that one error can name its other problems too.
    questions = OpenQuestions(source.name)
    is_day_clear = len(days) == 1 if user_day is None else user_day in days
    if len(days) == 1 and not is_day_clear:  # the user may name the last close before the file's stamp
        quoted_at, _ = last_quoted(pieces[0]["quote_date"].max(), market_of(pieces[0]), pieces[0])
        is_day_clear = quoted_at.normalize() == user_day
    if days and not is_day_clear:
        questions.ask(
            f"holds quotes from these dates: {checks.listing(map(moment_text, days))}.",
            Remedy("Choose one with ", {"date": ...}, "."),
            Remedy("Or read all the dates with ", Call("read_surfaces"), "."),
            date=moment_text(days[-1]),
        )
        questions.fallbacks["date"] = [moment_text(day) for day in days[-2:-4:-1]]
        # Only a date that comes with a single expiry can be something else, such as its last trading day.
        if "expiry" not in pieces[0] or pieces[0]["expiry"].nunique() > 1:
            questions.certain_roles.append("quote_date")
    if not pieces:
        if settings.expiry is not None or settings.option_type:
            questions.ask(
                "has no quotes with the expiry and option type that you chose. Check those two values."
            )
        else:
            questions.ask("is empty: it has no quotes. Check that the download or export finished.")
        questions.raise_any()
    # The metadata is what holds for all the rows, such as a quote time in the title, and notes on the reading.
    metadata = source.metadata(rows_are_dated=bool(days), user_day=user_day)
    return assemble(pd.concat(pieces, ignore_index=True), metadata, settings, user_date, questions)


def _pieces_of_one_day(
    source: ChainFile, user_day: pd.Timestamp | None
) -> tuple[list[pd.DataFrame], list[pd.Timestamp]]:
    """Read a file, and return the pieces of one day's rows together with all the file's quote dates, in order.

    The day is `user_day` if the file has it, and otherwise the latest. If the file has no dates, all its rows are
    returned. Other days' rows are discarded as the file is read, so that a long history need not fit in memory.
    """
    pieces_by_day: dict[pd.Timestamp | None, list[pd.DataFrame]] = {}
    days: set[pd.Timestamp] = set()
    kept: list[pd.DataFrame] = []
    for rows in source.pieces():
        for day, rows_of_day in split_by_day(rows):
            pieces_by_day.setdefault(day, []).append(rows_of_day)
            if day is not None:
                days.add(day)
        # Keep only the best day so far. The key None holds the rows without a date, until some row has one.
        kept_day = user_day if user_day in days else max(days, default=None)
        kept = pieces_by_day.get(kept_day, [])
        pieces_by_day = {kept_day: kept}
    return kept, sorted(days)


def split_by_day(rows: pd.DataFrame) -> list[tuple[pd.Timestamp | None, pd.DataFrame]]:
    """Return each quote date with its rows. The date is None if no row has one.

    A row whose `quote_date` is blank goes with the row before it, or with the first dated row if it comes before that.
    """
    if len(rows) == 0:
        return []
    if "quote_date" not in rows or rows["quote_date"].isna().all():
        return [(None, rows)]
    days = rows["quote_date"].dt.normalize().ffill().bfill()
    return list(rows.groupby(days))
