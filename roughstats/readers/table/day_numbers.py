"""Recognise the dates of a time series that are written as numbers below a million.

Such a number is a count of days from some program's origin (44200 in Excel), a date of six digits (210104), or a
year and month (202101).
"""

from datetime import date

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.readers.table.date_spelling import EXCEL_EPOCH, candidate_dates

# The number that each way of counting days gives to 1970-01-01, with the most usual way first.
ORIGINS = {
    "Excel serials": (date(1970, 1, 1) - EXCEL_EPOCH).days,
    "Stata or SAS day numbers": 3653,
    "days since 1970": 0,
    "Matlab datenums": 719_529,
    "Python ordinals": 719_163,
}
_EARLIEST = (date(1800, 1, 1) - date(1970, 1, 1)).days  # in days since 1970
_LONGEST_MONTH = 31  # days
_SMALLEST_DATE = 101  # 000101, which is 1 January 2000 as YYMMDD
# This separates a calendar of Monday to Friday from one that is shifted or has seven days.
_MOST_WEEKEND_SHARE = 0.02


def short_form(values: FloatArray, has_six_digits: bool) -> str | None:
    """Return "months" for numbers like 202101, "days" for those like 210104 (in any order of fields), or None.

    `has_six_digits` says whether every cell is written with exactly six digits, leading zeros included.
    """
    distinct = np.unique(values[np.isfinite(values)])
    # They must be whole numbers of at most six digits.
    if not len(distinct) or distinct[0] < _SMALLEST_DATE or distinct[-1] >= 1e6 or np.any(distinct % 1):
        return None

    # They are days if one order of year, month and day makes a valid date of every number. Each candidate holds the
    # number's date under each order, or None. If the year is last, some number must also have a full six digits.
    candidates = [candidate_dates(spelled(value, "days"), is_history=True) for value in distinct]
    fits_day_first = all(each.day_first for each in candidates)
    fits_month_first = all(each.month_first for each in candidates)
    fits_year_first = all(each.year_first for each in candidates)
    reaches_six_digits = distinct[-1] >= 100_000
    are_days = fits_year_first or ((fits_day_first or fits_month_first) and reaches_six_digits)
    # Where leading zeros are lost, a short run of day counts could pass for such dates, so the column must be long.
    are_days = are_days and (has_six_digits or len(distinct) > 2 * _LONGEST_MONTH)

    # 201201 could be January 2012 or 1 December 2020. Numbers that fit both forms are taken as days only if they all
    # share their first four digits.
    years, months = np.divmod(distinct, 100)
    if np.all((years >= 1800) & (years <= 2100) & (months >= 1) & (months <= 12)):
        return "days" if are_days and years[0] == years[-1] else "months"
    return "days" if are_days else None


def spelled(value: float, form: str) -> str:
    """Return the number with dashes between its fields: "2021-01-01" for "months", or "21-01-04" for "days"."""
    digits = f"{value:06.0f}"
    if form == "months":
        return f"{digits[:4]}-{digits[4:]}-01"
    return f"{digits[:2]}-{digits[2:4]}-{digits[4:]}"


def possible_origins(values: FloatArray) -> list[str]:
    """Return the keys of `ORIGINS` under which these counts of days are plausible dates, the most usual first.

    An origin is plausible if it puts the median value between 1800 and today, and its own counts have as many digits
    as that value. If there are enough dates to tell, and some of those origins also put nearly all of them on Monday
    to Friday, only they are returned.
    """
    days = np.unique(np.floor(values[np.isfinite(values)]))
    if not len(days):
        return []
    typical = np.median(days)
    if not 1e4 <= typical < 1e6:  # a count of days has five or six digits
        return []

    today = (date.today() - date(1970, 1, 1)).days
    in_past = [name for name, origin in ORIGINS.items() if _EARLIEST <= typical - origin <= today]
    # Matlab and Python count from about the year 1, so their counts have six digits (over 1e5). The others have five.
    plausible = [name for name in in_past if (ORIGINS[name] > 1e5) == (typical > 1e5)]

    # Weekends can decide only if there are ten dates or more, on at least five different days of the week.
    shows_the_week = len(days) >= 10 and len(np.unique(days % 7)) >= 5
    if not shows_the_week:
        return plausible
    on_weekdays = [name for name in plausible if _weekend_share(days - ORIGINS[name]) < _MOST_WEEKEND_SHARE]
    return on_weekdays or plausible


def _weekend_share(days_since_1970: FloatArray) -> float:
    weekdays = (days_since_1970 + 3) % 7  # Monday is 0, and 1970-01-01 was a Thursday
    return float(np.mean(weekdays >= 5))
