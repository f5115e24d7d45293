"""How long a series' periods are, from its dates."""

import numpy as np
import pandas as pd

from roughstats._results.words import counted, moment_text

TRADING_DAYS = 252
_TIMETABLE_WEEKS = 8
_LONG_GAP = pd.Timedelta(days=14)  # longer than any market's holidays


def is_intraday(times: np.ndarray) -> bool:
    """Whether most of the distinct times share their date with another."""
    distinct = pd.unique(times[~np.isnat(times)][:100_000])
    return len(distinct) > 1.5 * len(np.unique(distinct.astype("datetime64[D]")))


def periods_per_year(index: pd.Index) -> float:
    """252 for trading days and for a series without dates; 365 if weekends trade."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return TRADING_DAYS
    days, per_day = np.unique(index.tz_localize(None).to_numpy().astype("datetime64[D]"), return_counts=True)
    spacing = float(np.median(np.diff(days).astype(float))) if len(days) > 1 else 1.0
    if spacing > 3:
        return round(365.25 / spacing)
    seven_days = len(np.unique(index.day_of_week)) == 7 and np.mean(index.day_of_week >= 5) > 0.2
    return (365 if seven_days else TRADING_DAYS) * float(np.median(per_day))


def gap_note(index: pd.Index) -> str | None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    steps = index[1:] - index[:-1]
    long = steps > max(_LONG_GAP, 5 * steps.median())
    if not long.any():
        return None
    worst = int(steps.argmax())
    return (
        f"The dates have {counted(int(long.sum()), 'long gap')}, the longest from {moment_text(index[worst])} "
        f"to {moment_text(index[worst + 1])}. Rows on either side count as consecutive periods."
    )


def following(index: pd.Index, periods: int) -> pd.Index:
    """Return the next times, if the last weeks' timetable goes on. Holidays are not known."""
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(len(index), len(index) + periods)
    local = index.tz_localize(None)
    last = local[-1]
    week = pd.Timedelta(weeks=1)

    # A slot is a time of the week, counted from the last observation. One special session does not make a slot.
    recent = local[local > last - _TIMETABLE_WEEKS * week]
    counts = ((recent - last) % week).value_counts()
    slots = counts.index[counts >= counts.max() / 2].sort_values()
    weeks = np.repeat(np.arange(periods // len(slots) + 2), len(slots))
    offsets = pd.TimedeltaIndex(np.resize(slots.to_numpy(), len(weeks))) + weeks * week
    return last + offsets[offsets > pd.Timedelta(0)][:periods]


def weekend_stubs(variance: pd.Series) -> np.ndarray:
    """Saturdays or Sundays on which a market only opens or closes, as currencies do on Sunday evening."""
    stubs = np.zeros(len(variance), dtype=bool)
    if not isinstance(variance.index, pd.DatetimeIndex) or is_intraday(variance.index.to_numpy()):
        return stubs
    weekdays = variance.index.day_of_week
    usual, counts = variance[weekdays < 5].median(), np.bincount(weekdays, minlength=7)
    for day, other in ((5, 6), (6, 5)):
        # Where both days trade, as crypto does, weekends are quiet but whole.
        share = 0.05 if counts[other] > counts[day] / 2 else 0.35
        if counts[day] >= 4 and variance[weekdays == day].median() < share * usual:
            stubs |= weekdays == day
    return stubs
