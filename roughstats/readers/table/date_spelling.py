"""The ways in which one date or one time of day is written."""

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
BEFORE_CLOCK = r"(?:[TtD_]|,?\s+(?:at\s+|@\s*)?)"
DATE_THEN_CLOCK = (
    r"(?P<date>.*?\d[日일]?)"
    rf"(?P<clock>{BEFORE_CLOCK}(?:\d{{1,2}}:\d{{2}}|\d{{6}}|\d{{1,2}}[- ]?[AaPp][Mm]).*)?"
)

EXCEL_EPOCH = date(1899, 12, 30)
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "jst": 9,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7,
}  # fmt: skip
# English, German, French, Spanish, Italian, Portuguese and Dutch, by the start of the word.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mae mrz mrt maa", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|de|of")
_LATEST_YEAR = 2068  # of two digits, as in POSIX
_three_numbers = re.compile(r"(\d+)[./-](\d+)[./-](\d+)", re.ASCII)
_clock = re.compile(CLOCK, re.ASCII)
_optional_clock = re.compile(f"(?:{BEFORE_CLOCK}{CLOCK})?", re.ASCII)
_date_then_clock = re.compile(DATE_THEN_CLOCK, re.ASCII)


class Readings(NamedTuple):
    """A date under each order of its fields; None where that order gives no date."""

    day_first: date | None
    month_first: date | None
    year_first: date | None


def is_time(cell: str) -> bool:
    return ":" in cell[:3] and bool(_clock.fullmatch(cell))


def is_date(cell: str) -> bool:
    day = date_part(cell)
    return any(readings(day)) and bool(_optional_clock.fullmatch(cell[len(day) :]))


def date_part(cell: str) -> str:
    match = _date_then_clock.fullmatch(cell)
    return match["date"] if match else cell


def readings(text: str, is_history: bool = False) -> Readings:
    """Where the spelling itself fixes the order, as in 2020-01-30, all three readings are the same."""
    if plain := _three_numbers.fullmatch(text):  # most dates, and far quicker
        return _in_each_order(*plain.groups(), is_history=is_history)
    text = re.sub("[年月日년월일]", " ", text)
    folded = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    if re.search(r"[^a-z0-9 ,./-]", folded):
        return Readings(None, None, None)
    if re.fullmatch(r"[1-7]\d{4}", folded):  # a spreadsheet converted some of the column's dates
        return Readings(*[EXCEL_EPOCH + timedelta(int(folded))] * 3)
    if re.fullmatch(r"\d{8}", folded):
        folded = f"{folded[:4]}-{folded[4:6]}-{folded[6:]}"
    fields = [field for field in re.findall(r"[a-z]+|\d+", folded) if not _FILLER.fullmatch(field)]
    if len(fields) != 3:
        return Readings(None, None, None)
    return _in_each_order(*fields, is_history=is_history)


def _in_each_order(first: str, second: str, third: str, *, is_history: bool) -> Readings:
    dated = partial(_day, date.today().year + 10 if is_history else _LATEST_YEAR)
    if len(first) == 4 and first.isdigit():
        return Readings(*[dated(first, second, third)] * 3)
    if first.isalpha():
        return Readings(*[dated(third, first, second)] * 3)
    day_first = dated(third, second, first)
    if second.isalpha():
        return Readings(*[day_first] * 3)
    return Readings(day_first, dated(third, first, second), dated(first, second, third))


def _day(latest: int, year: str, month: str, day: str) -> date | None:
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    number = int(month) if month.isdigit() else _MONTH_OF.get(month[:4], _MONTH_OF.get(month[:3], 0))
    century = 0 if len(year) == 4 else 1900 if 2000 + int(year) > latest else 2000
    try:
        found = date(century + int(year), number, int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1700 <= found.year <= 2200 else None
