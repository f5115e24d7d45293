"""Dates of a history that are written as short numbers: counts of days, 210104 and 202101."""

from datetime import date

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.readers.table.date_spelling import EXCEL_EPOCH, readings

# Each count's value on 1970-01-01, the most usual first.
ORIGINS = {
    "Excel serials": (date(1970, 1, 1) - EXCEL_EPOCH).days,
    "Stata or SAS day numbers": 3653,
    "days since 1970": 0,
    "Matlab datenums": 719_529,
    "Python ordinals": 719_163,
}
_EARLIEST = (date(1800, 1, 1) - date(1970, 1, 1)).days
_LONGEST_RUN_OF_DAYS = 31


def short_form(values: FloatArray, has_six_digits: bool) -> str | None:
    """Either "months" as in 202101, or "days" as in 210104 with its fields in any order."""
    distinct = np.unique(values[np.isfinite(values)])
    if not len(distinct) or distinct[0] < 101 or distinct[-1] >= 1e6 or np.any(distinct % 1):
        return None
    dates = [readings(spelled(value, "days"), True) for value in distinct]
    day_first, month_first, year_first = (all(order) for order in zip(*dates, strict=True))
    are_days = year_first or ((day_first or month_first) and distinct[-1] >= 1e5)
    # Where leading zeros are lost, only a long column cannot be a count of days.
    are_days = are_days and (has_six_digits or len(distinct) > 2 * _LONGEST_RUN_OF_DAYS)
    years, months = np.divmod(distinct, 100)
    if np.all((years >= 1800) & (years <= 2100) & (months >= 1) & (months <= 12)):
        return "days" if are_days and years[0] == years[-1] else "months"
    return "days" if are_days else None


def spelled(value: float, form: str) -> str:
    digits = f"{value:06.0f}"
    return f"{digits[:4]}-{digits[4:]}-01" if form == "months" else f"{digits[:2]}-{digits[2:4]}-{digits[4:]}"


def possible_origins(values: FloatArray) -> list[str]:
    """The counts that put the values in the past. If only one keeps a week from Monday to Friday, that one."""
    days = np.unique(np.floor(values[np.isfinite(values)]))
    if not len(days) or not 1e4 <= (typical := np.median(days)) < 1e6:
        return []
    today = (date.today() - date(1970, 1, 1)).days
    past = [name for name, origin in ORIGINS.items() if _EARLIEST <= typical - origin <= today]
    past = [name for name in past if (ORIGINS[name] > 1e5) == (typical > 1e5)]
    if len(days) < 10 or len(np.unique(days % 7)) < 5:
        return past
    return [name for name in past if np.mean((days - ORIGINS[name] + 3) % 7 >= 5) < 0.02] or past
