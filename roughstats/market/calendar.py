"""Infer a series' trading calendar from its dates: its frequency, its gaps, and the times that come next."""

import numpy as np
import pandas as pd

from roughstats._results.findings import Finding
from roughstats._results.words import counted, moment_text

TRADING_DAYS = 252
# Days of the week, as pandas numbers them.
_SATURDAY = 5
_SUNDAY = 6

_TIMES_SAMPLED = 100_000  # how many of a series' first timestamps decide whether it is intraday
_INTRADAY_TIMES_PER_DATE = 1.5  # a series with more distinct times than this for each date is intraday
_LONGEST_DAILY_SPACING = 3  # days, as from Friday to Monday. A larger median means weekly or slower data
_LEAST_WEEKEND_SHARE = 0.2  # of the rows, in a market that trades all week. Even trading gives 2/7
_TIMETABLE_WEEKS = 8  # how many of the latest weeks show the weekly timetable

# A gap is long if it exceeds both this time, which is longer than any market's holidays, and so many usual steps.
_LONG_GAP = pd.Timedelta(days=14)
_LONG_GAP_IN_STEPS = 5

# A weekend day is a partial session if its median variance is below this share of a weekday's. Where both weekend days
# trade, as in crypto, they are quiet but complete, so the share is lower.
_STUB_SHARE = 0.35
_STUB_SHARE_IF_BOTH_DAYS_TRADE = 0.05
# A special session is a partial one if its variance is below this share of the median of the rows around it.
_SPECIAL_STUB_SHARE = 0.5
_NEARBY_ROWS = 21
_FEWEST_STUBS = 4  # a weekend day that occurs less often than this is not judged


def is_intraday(times: np.ndarray) -> bool:
    """Return whether a datetime64 array has, on average, over 1.5 distinct times for each date.

    NaT is ignored, and only the first 100,000 times are looked at.
    """
    distinct_times = pd.unique(times[~np.isnat(times)][:_TIMES_SAMPLED])
    distinct_dates = np.unique(distinct_times.astype("datetime64[D]"))
    return len(distinct_times) > _INTRADAY_TIMES_PER_DATE * len(distinct_dates)


def periods_per_year(index: pd.Index) -> float:
    """Return how many rows a year holds in a series with this index, for annualising.

    That is 252 for trading days and for a series without dates, and 365 if weekends trade. For intraday data it is
    multiplied by the median number of rows in a day. For weekly or slower data it follows from the median spacing.
    """
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return TRADING_DAYS
    local_dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    days, rows_per_day = np.unique(local_dates, return_counts=True)

    if len(days) > 1:
        spacing = float(np.median(np.diff(days).astype(float)))
        if spacing > _LONGEST_DAILY_SPACING:
            return round(365.25 / spacing)

    has_every_day = len(np.unique(index.day_of_week)) == 7
    trades_all_week = has_every_day and np.mean(index.day_of_week >= _SATURDAY) > _LEAST_WEEKEND_SHARE
    days_per_year = 365 if trades_all_week else TRADING_DAYS
    return days_per_year * float(np.median(rows_per_day))


def gap_note(index: pd.Index) -> str | None:
    """Return a note for the user on long gaps between a series' dates, or None if it has no such gap or no dates.

    The index must be in order of time.
    """
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    steps = index[1:] - index[:-1]
    is_long = steps > max(_LONG_GAP, _LONG_GAP_IN_STEPS * steps.median())
    if not is_long.any():
        return None
    longest = int(steps.argmax())
    return Finding(
        "gaps",
        f"The dates have {counted(int(is_long.sum()), 'long gap')}, the longest from "
        f"{moment_text(index[longest])} to {moment_text(index[longest + 1])}. The rows before and after a gap are "
        "treated as consecutive periods.",
    )


def following(index: pd.Index, periods: int) -> pd.Index:
    """Return the next `periods` times after the end of an index, by repeating the timetable of its latest weeks.

    The times are on the local clock, without a time zone, and holidays are not known. An index without dates is
    continued with row numbers. The index must be in order of time.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(len(index), len(index) + periods)
    local = index.tz_localize(None)
    last = local[-1]
    week = pd.Timedelta(weeks=1)

    # Find the timetable's slots: times of the week, counted from the last observation. A slot must occur at least half
    # as often as the commonest one, so that one special session does not make a slot.
    recent = local[local > last - _TIMETABLE_WEEKS * week]
    counts = ((recent - last) % week).value_counts()
    slots = counts.index[counts >= counts.max() / 2].sort_values()

    # Repeat the slots over enough weeks, and take the first ones after the last observation. Two more weeks allow for
    # rounding down, and for the slot at offset zero, which is the last observation itself.
    week_numbers = np.repeat(np.arange(periods // len(slots) + 2), len(slots))
    repeated_slots = pd.TimedeltaIndex(np.resize(slots.to_numpy(), len(week_numbers)))
    offsets = repeated_slots + week_numbers * week
    return last + offsets[offsets > pd.Timedelta(0)][:periods]


def weekend_stubs(variance: pd.Series) -> np.ndarray:
    """Return a mask of the rows of a daily variance series that are only partial sessions ("stubs") at a weekend.

    These are Saturdays or Sundays on which a market only opens or closes, as currencies do on Sunday evening. They
    are recognised by a median variance far below that of weekdays. A special session, which has no like a week before
    or after it, may be short or full, so each is judged by itself. An intraday or undated series has no stubs.
    """
    is_stub = np.zeros(len(variance), dtype=bool)
    if not isinstance(variance.index, pd.DatetimeIndex):
        return is_stub
    local = variance.index.tz_localize(None)
    if is_intraday(local.to_numpy()):
        return is_stub
    day_of_week = local.day_of_week
    weekday_variance = variance[day_of_week < _SATURDAY].median()
    counts = np.bincount(day_of_week, minlength=7)
    for day, other_day in ((_SATURDAY, _SUNDAY), (_SUNDAY, _SATURDAY)):
        both_days_trade = counts[other_day] > counts[day] / 2
        share = _STUB_SHARE_IF_BOTH_DAYS_TRADE if both_days_trade else _STUB_SHARE
        if counts[day] >= _FEWEST_STUBS and variance[day_of_week == day].median() < share * weekday_variance:
            is_stub |= day_of_week == day
    if not is_stub.any():
        return is_stub

    days = local.normalize()
    week = pd.Timedelta(weeks=1)
    is_weekly = (days - week).isin(days) | (days + week).isin(days)
    usual = variance.rolling(_NEARBY_ROWS, center=True, min_periods=1).median()
    is_quiet = (variance < _SPECIAL_STUB_SHARE * usual).to_numpy()
    is_stub &= is_weekly | is_quiet
    return is_stub
