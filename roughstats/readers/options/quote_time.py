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
from roughstats._results.remedies import Options, Remedy
from roughstats.errors import InputError, contradiction, refusal
from roughstats.readers.options.markets import US, Market, market_by_clock, market_of
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import roles_proposed_by
from roughstats.readers.roles.chains.by_name import unnamed_dates
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.dates import Times
from roughstats.readers.table.name_spelling import words
from roughstats.readers.table.table import Table
from roughstats.readers.zones import in_zone

_DAY = pd.Timedelta(days=1)
_MONTH = pd.Timedelta(days=30)
_FRIDAY = 4  # as pandas numbers the days of the week
_MATERIAL_SHARE = 0.01  # of a volatility, so 0.2 points in 20
# Words in the name of a JSON field that suggest a time stamp, and those that show it to be of something else.
_STAMP_WORD = re.compile("time(stamp)?|date(time)?|ts|at|updated?|fetched|retrieved|created|generated|asof")
_OTHER_EVENT = re.compile(
    r"expir\w*|maturity|dividends?|earnings|split|first|next|prev(ious)?|start|end|ipo|high|low"
)
_SHORTEST_SPAN = 20  # in days; expiries that lie closer together do not show the unit of their maturities
_LONGEST_DAYS = 36_500  # keeps the result within the range of timestamps
_WHOLE_DAY_TOLERANCE = 0.02  # in days, since a file's maturities are rounded
_FEWEST_DATE_DIGITS = 8  # as in 20240119; a shorter number is no date


class ImpliedDate(NamedTuple):
    """The quote date that expiries and maturities imply, if any. It `is_sure` if the maturities are in years."""

    date: pd.Timestamp | None
    is_sure: bool


def date_from_maturities(rows: pd.DataFrame, file: str) -> ImpliedDate:
    """Return the quote date found by counting the first expiry's `maturity` back from its `expiry` date.

    The maturities may count trading days or calendar time. If the expiries show that their unit is not a year, that
    unit is used, and the date is not sure. If they lie too close together to show the unit, the maturities are taken
    to be years and the date counts as sure. There is no date unless the rows have both columns. The count can
    be a day late, as with expiries dated Saturday, so the day before in the name of the `file` is preferred.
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
    elif span_in_days > _SHORTEST_SPAN or (years == years.round()).all():
        return ImpliedDate(None, is_sure=False)  # they may be months, or anything else
    are_years = 335 < days_per_unit < 395  # within a month of 365
    if are_years:
        days_per_unit = 365

    days_to_first = min(days_per_unit * max(years.iloc[0], 0), _LONGEST_DAYS)
    counted = (years.index[0] - _DAY * days_to_first).round("D")
    named = date_in_name(file)
    if named is not None and counted - named == _DAY:
        return ImpliedDate(named, is_sure=are_years)
    return ImpliedDate(counted, is_sure=are_years)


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


def time_in_title(table: Table, market: Market) -> pd.Timestamp | None:
    """Return the time stamp in the table's title, on the market's clock, or None if it has none."""
    text = _time_text_in_title(table)
    if text is None:
        return None
    times = _parse_time(table, "the title", text)
    # An unknown market is given New York's clock, so a time from east of UTC is then left as it is.
    if ":" in text and times.offsets is not None and (market.is_known or times.offsets[0] <= 0):
        return _on_market_clock(times, market)
    return pd.Timestamp(times.local[0])


def time_in_document(
    table: Table, market: Market, zone: tzinfo | None
) -> tuple[pd.Timestamp | None, list[str]]:
    """Return the time stamp in a JSON field outside the table (None if none has one), and notes.

    `table.outside` has each field's text by its dotted path. The first that is named as a quote's date or time is used,
    or else the latest of those that speak of a time at all. `zone` is the user's `source_timezone`. Without it, a time
    that has no UTC offset is taken to be the market's.
    """
    others = {}
    for key, text in table.outside.items():
        last_name = key.rpartition(".")[2]
        is_named = bool({"quote_date", "quote_time"} & set(roles_proposed_by("options", last_name)))
        is_other_event = any(map(_OTHER_EVENT.fullmatch, words(key)))
        if is_other_event or not (is_named or any(map(_STAMP_WORD.fullmatch, words(last_name)))):
            continue
        if kind_of(text) not in ("date", "number") or len(text) < _FEWEST_DATE_DIGITS:
            continue
        with suppress(InputError):
            times = _parse_time(table, key, text)
            if is_named and not np.isnat(times.local[0]):
                return _stamp_of_field(key, text, times, market, zone)
            if not np.isnat(times.local[0]):
                others[times.local[0]] = (key, text, times)
    if not others:
        return None, []
    return _stamp_of_field(*others[max(others)], market, zone)


def _stamp_of_field(
    key: str, text: str, times: Times, market: Market, zone: tzinfo | None
) -> tuple[pd.Timestamp, list[str]]:
    """Return the time in a JSON field on the market's clock, with notes on where it stood and on its zone."""
    saved = pd.Timestamp(times.local[0])
    notes = [f"The quote time, {text}, was taken from the document's field {key!r}."]
    if times.offsets is None and saved == saved.normalize():
        return saved, notes  # a bare date needs no time zone
    if zone is not None:
        return _on_market_clock(in_zone(times, zone), market), notes
    if times.offsets is not None:
        return _on_market_clock(times, market), notes
    remedy = Remedy.passing("if it is in another time zone", {"source_timezone": ...})
    return saved, [
        *notes,
        Finding("zone", f"The quote time is assumed to be in {market.zone}.", remedy, zone=market.zone),
    ]


def _parse_time(table: Table, name: str, text: str) -> Times:
    """Parse one date or time by the table's conventions. `name` says where it stood, for an error message."""
    cell = Column(table.file, name, pa.array([text]), lines=np.ones(1, dtype=np.int64))
    # The text is in no column, so the first column's reader serves. Its position only selects a decimal mark.
    return table.date_reader(0).read(cell)


def _on_market_clock(times: Times, market: Market) -> pd.Timestamp:
    return pd.Timestamp(in_zone(times, ZoneInfo(market.zone)).local[0])


def last_quoted(stamp: pd.Timestamp, market: Market, rows: pd.DataFrame) -> tuple[pd.Timestamp, list[str]]:
    """Return when the market last traded up to a file's time stamp, with a note if the difference matters.

    A stamp outside trading hours is taken for the time of a download. A bare date stays one, and moves only from a
    weekend. No calendar knows every session, so the note names the `date` that keeps the stamp as it is.
    """
    day = stamp.normalize()
    is_bare = stamp == day
    if market.name == "crypto" or "is_date_counted" in rows or (is_bare and day.day_of_week <= _FRIDAY):
        return stamp, []
    quoted_at = market.last_trading_day(day) if is_bare else market.last_quoted(stamp)
    is_same_day = quoted_at.normalize() == day
    if not is_same_day and "last_trade" in rows and rows["last_trade"].max() >= day:
        return stamp, []  # options traded on that day, so there was a session that the calendar lacks

    # A volatility from a price goes as one over the root of the maturity.
    expiries = (
        rows["expiry"].dt.normalize() + market.close if "expiry" in rows else pd.Series([stamp + _MONTH])
    )
    time_left = expiries[expiries > stamp].min() - stamp
    if quoted_at == stamp:
        lacks_holidays = market.calendar is not None and not market.knows_holidays_of(day.year)
        if lacks_holidays and not pd.isna(time_left) and time_left < _MONTH:
            remedy = Remedy("If it was a holiday, give the last trading day with ", {"date": ...}, ".")
            return stamp, [
                guess(
                    f"The holidays of {day.year} are not known, so {day:%Y-%m-%d} is assumed to be a trading day.",
                    remedy,
                )
            ]
        return stamp, []
    effect = 0.0 if pd.isna(time_left) else 1 - (1 + (stamp - quoted_at) / time_left) ** -0.5
    if is_same_day and effect < _MATERIAL_SHARE:
        return quoted_at, []

    layout = "%A %Y-%m-%d" if is_bare else "%A %Y-%m-%d %H:%M"
    fact = f"The market is assumed to be closed on {stamp:{layout}}, so the quotes were dated {quoted_at:{layout}}."
    if effect >= _MATERIAL_SHARE:
        fact += f" This makes the implied volatilities of the first expiry {effect:.0%} lower."
    live = day + market.close if is_bare else stamp.ceil("s")
    return quoted_at, [guess(fact, Remedy.passing("if the market was open", {"date": str(live)}))]


class RivalDate(NamedTuple):
    """A second column that could be the quote date, and that gives another day.

    `name` and `day` are its own, and `chosen` is the name of the column that was read. `is_tied` says that the headers
    prefer neither. `option` and `option_of_chosen` are the `columns` that would choose each.
    """

    name: str
    day: pd.Timestamp
    chosen: str
    is_tied: bool
    option: Options
    option_of_chosen: Options


def rival_date(assignment: RoleAssignment, position: int | None) -> RivalDate | None:
    """Return the column that disagrees with the quote date at `position`, if both hold one day in the first rows."""
    if position is None or "quote_date" in assignment.given:
        return None
    chosen = assignment.columns[position]
    for column in assignment.candidates("quote_date"):
        own_days, days = (
            set(assignment.table.first_times(each.place).astype("M8[D]")) for each in (chosen, column)
        )
        if len(own_days) == len(days) == 1 and own_days != days and not np.isnat(min(days)):
            ranks = {assignment.proposed_roles(each).get("quote_date") for each in (chosen, column)}
            options = [assignment.with_columns(quote_date=each) for each in (column, chosen)]
            return RivalDate(column.name, pd.Timestamp(days.pop()), chosen.name, len(ranks) == 1, *options)
    return None


def rival_date_notes(rows: pd.DataFrame, quoted_at: pd.Timestamp, rival: RivalDate, file: str) -> list[str]:
    """Return a note on a second column of dates, or raise an InputError if it may well be the right one.

    The file's own count of the time to expiry decides between the two, if it agrees with just one.
    """
    if "expiry" not in rows or rival.day == quoted_at.normalize():
        return []
    fact = (
        f"{rival.chosen!r} gives the quote date as {quoted_at:%Y-%m-%d}, but {rival.name!r} gives "
        f"{rival.day:%Y-%m-%d}."
    )
    counted_days = rows["days"] if "days" in rows else 365 * rows.get("maturity", np.nan)
    days_to_expiry = (rows["expiry"].dt.normalize() - quoted_at.normalize()) / _DAY
    days_after_quotes = (days_to_expiry - counted_days).dropna().median()
    if abs(days_after_quotes) < 0.5:
        return []
    if abs(days_after_quotes - (rival.day - quoted_at.normalize()) / _DAY) < 0.5:
        raise contradiction(
            f"In {file}, {fact} The maturities agree with {rival.name!r}.", suspects=["quote_date"]
        )
    if rival.is_tied:
        raise refusal(
            f"In {file}, {fact}",
            (f"to use {rival.chosen!r}", rival.option_of_chosen),
            (f"to use {rival.name!r}", rival.option),
        )
    return [
        guess(f"{fact} {rival.chosen!r} was used.", Remedy.passing(f"to use {rival.name!r}", rival.option))
    ]


def advice_on_date_columns(assignment: RoleAssignment) -> list[Remedy]:
    """Return advice that makes an unused column the quote date, for each of the first few that could hold dates."""
    if "quote_date" in assignment.given:
        return []
    return [
        Remedy.passing(
            f"if {column.name!r} holds the quote dates", assignment.with_columns(quote_date=column)
        )
        for column in unnamed_dates(assignment, assignment.unassigned())[:3]
    ]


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
