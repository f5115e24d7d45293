"""Recognise and parse one date or one time of day, in any of the usual ways of writing it.

A date such as 01/02/03 depends on the order of its fields, so parsing gives a candidate for each order. The caller
chooses one order for the whole column.
"""

import re
import unicodedata
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

# These patterns also run in Arrow's engine (RE2), so they use no look-around.
CLOCK = (
    r"(?P<hour>\d{1,2})(?::?(?P<minute>\d{2})(?::?(?P<second>\d{2})(?:[.,:]?(?P<fraction>\d{1,9}))?)?)?"
    r"\s*(?:-?(?P<half>[AaPp]\.?[Mm]\.?))?\s*"
    r"(?P<zone>[A-Za-z]+/[A-Za-z_/-]+|[A-Za-z]{0,4}\s*(?:[-+]\d{1,2}(?::?\d{2})?)?)"
)
# What may stand between a date and its time of day.
BEFORE_CLOCK = r"(?:[TtD_]|,?\s+(?:at\s+|@\s*)?)"
DATE_THEN_CLOCK = (
    r"(?P<date>.*?\d[日일]?)"
    rf"(?P<clock>{BEFORE_CLOCK}(?:\d{{1,2}}:\d{{2}}|\d{{6}}|\d{{1,2}}[- ]?[AaPp][Mm]).*)?"
)

EXCEL_EPOCH = date(1899, 12, 30)
# Hours east of UTC, by a zone's abbreviation.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "jst": 9,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7,
}  # fmt: skip
# English, German, French, Spanish, Italian, Portuguese and Dutch, by the start of the word.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mae mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_MONTH_OF: dict[str, int] = {}
for _month, _starts in enumerate(_MONTHS, 1):
    _MONTH_OF |= dict.fromkeys(_starts.split(), _month)
# Words in a date that carry no information: the weekday, and the "th" and "of" in "4th of July".
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|de|of")
_LATEST_YEAR = 2068  # the latest that a year of two digits can mean, as in POSIX
_three_numbers = re.compile(r"(\d+)[./-](\d+)[./-](\d+)", re.ASCII)
_clock = re.compile(CLOCK, re.ASCII)
_optional_clock = re.compile(f"(?:{BEFORE_CLOCK}{CLOCK})?", re.ASCII)
_date_then_clock = re.compile(DATE_THEN_CLOCK, re.ASCII)


class CandidateDates(NamedTuple):
    """The date that a text means under each order of its fields, or None where that order gives no valid date."""

    day_first: date | None
    month_first: date | None
    year_first: date | None


def is_time(cell: str) -> bool:
    """Return whether the cell is a time of day alone, such as 9:30."""
    return ":" in cell[:3] and bool(_clock.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Return whether the cell is a valid date in some order of its fields, with or without a time of day."""
    day = date_part(cell)
    return any(candidate_dates(day)) and bool(_optional_clock.fullmatch(cell[len(day) :]))


def date_part(cell: str) -> str:
    """Return the cell without the time of day that may follow its date."""
    match = _date_then_clock.fullmatch(cell)
    return match["date"] if match else cell


def candidate_dates(text: str, is_history: bool = False) -> CandidateDates:
    """Return the date that `text`, which has no time of day, means under each order of its fields.

    Where the spelling itself fixes the order, as in 2020-01-30, all three are the same. If the text is no date, all
    are None. `is_history` says that the dates are those of past observations, so that a year of two digits is at most
    ten years from now; otherwise it is at most 2068.
    """
    if plain := _three_numbers.fullmatch(text):  # most dates, and far quicker than what follows
        return _in_each_order(*plain.groups(), is_history=is_history)

    # Reduce the text to lower-case ASCII, without the East Asian signs for year, month and day.
    text = re.sub("[年月日년월일]", " ", text)
    folded = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    if re.search(r"[^a-z0-9 ,./-]", folded):
        return _in_every_order(None)

    # A spreadsheet may have turned some of the column's dates into serial numbers. These are the years 1927 to 2119.
    if re.fullmatch(r"[1-7]\d{4}", folded):
        return _in_every_order(EXCEL_EPOCH + timedelta(int(folded)))
    if re.fullmatch(r"\d{8}", folded):  # YYYYMMDD
        folded = f"{folded[:4]}-{folded[4:6]}-{folded[6:]}"
    fields = [field for field in re.findall(r"[a-z]+|\d+", folded) if not _FILLER.fullmatch(field)]
    if len(fields) != 3:
        return _in_every_order(None)
    return _in_each_order(*fields, is_history=is_history)


def _in_every_order(day: date | None) -> CandidateDates:
    """Return the candidates of a text whose meaning does not depend on the order."""
    return CandidateDates(day, day, day)


def _in_each_order(first: str, second: str, third: str, *, is_history: bool) -> CandidateDates:
    """Return the candidates for a date's three fields. A month's name, or a full year in front, fixes the order.

    With `is_history` the dates are past observations, so a year of two digits is at most ten years from now.
    """
    latest_year = date.today().year + 10 if is_history else _LATEST_YEAR
    from_year_month_day = partial(_valid_date, latest_year)
    if len(first) == 4 and first.isdigit():  # 2020-01-30
        return _in_every_order(from_year_month_day(first, second, third))
    if first.isalpha():  # Jan 30, 2020
        return _in_every_order(from_year_month_day(third, first, second))
    if second.isalpha():  # 30 Jan 2020
        return _in_every_order(from_year_month_day(third, second, first))
    return CandidateDates(
        day_first=from_year_month_day(third, second, first),
        month_first=from_year_month_day(third, first, second),
        year_first=from_year_month_day(first, second, third),
    )


def _valid_date(latest_year: int, year: str, month: str, day: str) -> date | None:
    """Return the date with these fields, or None if they are not a valid date from 1700 to 2200.

    `month` is a number or a name. A year of two digits is in the 2000s, unless that is after `latest_year`.
    """
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    month_number = int(month) if month.isdigit() else _month_named(month)
    year_number = int(year)
    if len(year) == 2:
        year_number += 1900 if 2000 + year_number > latest_year else 2000
    try:
        found = date(year_number, month_number, int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1700 <= found.year <= 2200 else None


def _month_named(name: str) -> int:
    """Return the number of the month with this name, or 0. French needs four letters, for juin and juillet."""
    return _MONTH_OF.get(name[:4]) or _MONTH_OF.get(name[:3], 0)
