"""Find when a chain was quoted, if its rows have no column for that.

The time may stand in a title above the header (`table.above`), elsewhere in a JSON document (`table.outside`), or in
the file's name. Or the rows' expiries and maturities may imply it. Results are naive times on the market's own clock,
and a time at midnight is a bare date.

A parsed `Times` has arrays with an entry for each cell: `local`, the times as written, and `offsets`, their seconds
east of UTC (None if the text gives none). `in_zone` converts those that have offsets, and takes the others to be in
the zone already. A `Market` that is not `is_known` is only a guess or a default.

Notes are strings for the user. `Finding(kind, text, ...)` and its shorthands, such as `guess` and `doubt`, make a
string that also has a kind, by which notes are ranked. A `Remedy` is a sentence of advice in a note or an error. A
dict in it names an option to pass, and `...` leaves the value to the user.
"""

import re
from contextlib import suppress
from datetime import tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats._results.findings import Finding, guess
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.options.markets import US, Market, market_by_clock, market_of
from roughstats.readers.roles.catalogue import roles_proposed_by
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.dates import Times
from roughstats.readers.table.table import Table
from roughstats.readers.zones import in_zone

_DAY = pd.Timedelta(days=1)
_SHORTEST_SPAN = 20  # in days; expiries that lie closer together do not show the unit of their maturities
_LONGEST_DAYS = 36_500  # keeps the result within the range of timestamps
_WHOLE_DAY_TOLERANCE = 0.02  # in days, since a file's maturities are rounded
_FEWEST_DATE_DIGITS = 8  # as in 20240119; a shorter number is no date


class ImpliedDate(NamedTuple):
    """The quote date that expiries and maturities imply, if any. It `is_sure` if the maturities are in years."""

    date: pd.Timestamp | None
    is_sure: bool


def date_from_maturities(rows: pd.DataFrame) -> ImpliedDate:
    """Return the quote date found by counting the first expiry's `maturity` back from its `expiry` date.

    The maturities may count trading days or calendar time. If the expiries show that their unit is not a year, that
    unit is used, and the date is not sure. If they lie too close together to show the unit, the maturities are taken
    to be years and the date counts as sure. There is no date unless the rows have both columns.
    """
    if not {"expiry", "maturity"} <= set(rows):
        return ImpliedDate(None, is_sure=False)
    years = rows.groupby(rows["expiry"].dt.normalize())["maturity"].median().dropna()
    if years.empty:
        return ImpliedDate(None, is_sure=False)
    by_trading_days = _date_by_trading_days(years, market_of(rows))
    if by_trading_days is not None:
        return ImpliedDate(by_trading_days, is_sure=True)

    # Measure the maturities' unit in calendar days, from the first expiry to the last. If that is not possible, it is
    # taken to be a year.
    span_in_days = (years.index[-1] - years.index[0]) / _DAY
    days_per_unit = 365
    if span_in_days > _SHORTEST_SPAN and years.iloc[-1] > years.iloc[0]:
        days_per_unit = span_in_days / (years.iloc[-1] - years.iloc[0])
    are_years = 335 < days_per_unit < 395  # within a month of 365
    if are_years:
        days_per_unit = 365

    days_to_first = min(days_per_unit * max(years.iloc[0], 0), _LONGEST_DAYS)
    return ImpliedDate((years.index[0] - _DAY * days_to_first).round("D"), is_sure=are_years)


def _date_by_trading_days(years: pd.Series, market: Market) -> pd.Timestamp | None:
    """Return the quote date if the maturities are whole numbers of trading days over 250 or 252, and else None.

    `years` has the maturity for each expiry date, in order. The date is found by stepping back from the first expiry on
    the market's calendar, or on New York's if the market is unknown.
    """
    calendar = market if market.is_known else US
    weekdays = np.busday_count(years.index[0].date(), years.index[-1].date())
    for days_in_a_year in (250, 252):
        # Count the trading days to each expiry. Absurd maturities are clipped.
        counts = years.to_numpy().clip(-1, 100) * days_in_a_year
        are_whole = np.abs(counts - counts.round()).max() < _WHOLE_DAY_TOLERANCE
        # From the first expiry to the last, the count must grow by the weekdays between them, less a few holidays.
        match_calendar = 0.9 * weekdays < np.ptp(counts) <= weekdays + _WHOLE_DAY_TOLERANCE
        # Require three expiries, of which the first has not passed and is less than about four years away.
        if len(counts) > 2 and are_whole and match_calendar and 0 <= counts[0] < 1000:
            day = years.index[0]
            for _ in range(round(counts[0])):
                day = calendar.last_trading_day(day - _DAY)
            return day
    return None


def market_of_title(table: Table) -> str | None:
    """Return the name of the first market that has the UTC offset of the time in the table's title.

    The result is None if the title has no readable time with an offset, if the offset is zero, or if no market has it.
    """
    text = _time_text_in_title(table)
    if not text:
        return None
    with suppress(InputError):
        times = _parse_time(table, "the title", text)
        if times.offsets is not None:
            return market_by_clock(pd.Timestamp(times.local[0]), pd.Timedelta(seconds=times.offsets[0]))
    return None


def _time_text_in_title(table: Table) -> str | None:
    """Return the text of a date or time in the rows above the header, or None.

    One with a time of day is preferred. A bare date counts only if some cell in those rows starts with "Date", "As
    of" or "Quote", which suggests that the date is the quotes'.
    """
    # A date with commas in it is split over a row's first two or three cells.
    pieces = []
    for row in table.above:
        pieces += [*row, ", ".join(row[:3]), ", ".join(row[:2])]
    dates = []
    for piece in pieces:
        text = re.sub(r"(?i)^(date|as of|quote date)\W*", "", piece).replace(" @ ", " ")
        if kind_of(text) == "date":
            dates.append(text)
    if not dates:
        return None
    # Take the shortest text, among those with a time of day if there are any.
    best = min(dates, key=lambda text: (":" not in text, len(text)))
    is_labelled = any(re.match(r"(?i)(date|as of|quote)", piece) for piece in pieces)
    return best if ":" in best or is_labelled else None


def time_in_title(table: Table, market: Market) -> tuple[pd.Timestamp | None, list[str]]:
    """Return when the quotes were made according to the table's title (None if it does not say), and any notes.

    A title gives the time of the download. Outside trading hours, the quotes are those of the last close. A bare date
    stays a bare date, and moves back to the last trading day if it is at a weekend, except for crypto.
    """
    text = _time_text_in_title(table)
    if text is None:
        return None, []
    times = _parse_time(table, "the title", text)
    saved = pd.Timestamp(times.local[0])
    if ":" not in text:
        if saved.day_of_week > 4 and market.name != "crypto":  # a weekend
            return market.last_trading_day(saved), []
        return saved, []
    # An unknown market is given New York's clock, so a time from east of UTC is then left as it is.
    if times.offsets is not None and (market.is_known or times.offsets[0] <= 0):
        saved = _on_market_clock(times, market)
    return _last_quoted(saved, market)


def time_in_document(
    table: Table, market: Market, zone: tzinfo | None
) -> tuple[pd.Timestamp | None, list[str]]:
    """Return when the quotes were made according to a JSON field outside the table (None if none says), and notes.

    `table.outside` has each field's text by its dotted path, and the first that holds a quote's date or time is used.
    `zone` is the user's `source_timezone`. Without it, a time that has no UTC offset is taken to be the market's.
    Outside trading hours, the quotes are those of the last close.
    """
    for key, text in table.outside.items():
        # Skip fields that are not named as a quote's date or time, or that hold none.
        last_name = key.rpartition(".")[2]
        if not {"quote_date", "quote_time"} & set(roles_proposed_by("options", last_name)):
            continue
        try:
            times = _parse_time(table, key, text)
        except InputError:
            continue
        saved = pd.Timestamp(times.local[0])
        if pd.isna(saved) or (kind_of(text) == "number" and len(text) < _FEWEST_DATE_DIGITS):
            continue

        notes = [f"The time of the quotes is the document's {key!r}, {text}."]
        if times.offsets is None and saved == saved.normalize():
            return saved, notes  # a bare date needs no time zone
        if zone is not None:
            saved = _on_market_clock(in_zone(times, zone), market)
        elif times.offsets is not None:
            saved = _on_market_clock(times, market)
        else:
            remedy = Remedy.passing("if not", {"source_timezone": ...})
            notes.append(Finding("zone", f"It is taken to be in {market.zone}.", remedy, zone=market.zone))
        quoted_at, closed_notes = _last_quoted(saved, market)
        return quoted_at, notes + closed_notes
    return None, []


def _parse_time(table: Table, name: str, text: str) -> Times:
    """Parse one date or time by the table's conventions. `name` says where it stood, for an error message."""
    cell = Column(table.file, name, pa.array([text]), lines=np.ones(1, dtype=np.int64))
    # The text is in no column, so the first column's reader serves. Its position only selects a decimal mark.
    return table.date_reader(0).read(cell)


def _on_market_clock(times: Times, market: Market) -> pd.Timestamp:
    return pd.Timestamp(in_zone(times, ZoneInfo(market.zone)).local[0])


def _last_quoted(saved: pd.Timestamp, market: Market) -> tuple[pd.Timestamp, list[str]]:
    """Return when the market last traded before the table was `saved`, with a note if that was an earlier day."""
    quoted_at = market.last_quoted(saved)
    if quoted_at.date() == saved.date():
        return quoted_at, []
    note = (
        f"The table was saved at {saved:%Y-%m-%d %H:%M}, so its quotes are those of {quoted_at:%A %Y-%m-%d}."
    )
    return quoted_at, [guess(note)]


def date_in_name(file: str) -> pd.Timestamp | None:
    """Return the date in a file's name, written as 2024-09-27, 2024_09_27, 2024.09.27 or 20240927; or None."""
    match = re.search(r"(?<!\d)((?:19|20)\d\d)([-_.]?)([01]\d)\2([0-3]\d)(?!\d)", file)
    if match is None:
        return None
    year, _, month, day = match.groups()
    date = pd.to_datetime(f"{year}-{month}-{day}", format="%Y-%m-%d", errors="coerce")
    return None if pd.isna(date) else date


def checked_date(date: Any) -> pd.Timestamp | None:
    """Return a date that the user gave as a Timestamp, or None for None.

    Raise an InputError for a number, or for text that does not start with the year, since those are ambiguous.
    """
    try:
        if isinstance(date, int | float) or (isinstance(date, str) and not re.match(r"\d{4}", date)):
            raise ValueError
        return None if date is None else pd.Timestamp(date).as_unit("ns")
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the date {date!r}. Write it as 2024-09-27.") from None
