"""The length of a series' period, so that a number of periods can be put into words as days or hours."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Each unit's name, and the shortest and the longest median gap between dates, in days, that counts as that unit.
_CALENDAR_UNITS = (("day", 0.9, 1.1), ("week", 6, 8), ("month", 28, 31))

_MINUTES_PER_DAY = 1440


class PeriodUnit(NamedTuple):
    """The period of a series.

    `name` is "day", "week" or "month", or "period" for any other. For periods within a day, `minutes` is their length
    and `per_day` their number in a trading day. Otherwise those are 0 and 1.
    """

    name: str = "period"
    minutes: float = 0.0
    per_day: int = 1

    @classmethod
    def of(cls, index: pd.Index) -> "PeriodUnit":
        """Return the period of a series with this sorted index, from the median gap between its dates.

        The series is intraday if its median day has several rows. Without dates, or with a gap that is no day, week or
        month, the unit is a plain "period".
        """
        if not isinstance(index, pd.DatetimeIndex):
            return cls()
        times = index.tz_localize(None).to_numpy()
        gap_in_days = float(np.median(np.diff(times)) / np.timedelta64(1, "D"))
        _, counts_by_day = np.unique(times.astype("datetime64[D]"), return_counts=True)
        per_day = int(np.median(counts_by_day))
        if per_day > 1:
            return cls("period", minutes=_MINUTES_PER_DAY * gap_in_days, per_day=per_day)
        for name, shortest, longest in _CALENDAR_UNITS:
            if shortest <= gap_in_days <= longest:
                return cls(name)
        return cls()

    @property
    def for_tables(self) -> tuple[str, int]:
        """The name of the one unit in which a table gives all lengths, and the number of periods in that unit."""
        return ("day", self.per_day) if self.minutes else (self.name, 1)

    def lengths(self, periods: list[float], last_joint: str = "and") -> str:
        """Return numbers of periods as a phrase, such as "3 and 70 days" or "2 hours to 40 days".

        `periods` must not be empty. `last_joint` is the word before the last length. Each length is rounded to two
        significant digits, and a unit that all share is named once. Days are trading days.
        """
        sizes = [self._size_and_unit(count) for count in periods]
        if len({unit for _, unit in sizes}) == 1:
            words = [two_digits(size) for size, _ in sizes[:-1]]
            words.append(_with_unit(*sizes[-1]))
        else:
            words = [_with_unit(size, unit) for size, unit in sizes]
        if len(words) == 1:
            return words[0]
        return f"{', '.join(words[:-1])} {last_joint} {words[-1]}"

    def span(self, ends: tuple[float, float]) -> str:
        """Return a range between two numbers of periods as a phrase, such as "2 to 40 days"."""
        return self.lengths(list(ends), last_joint="to")

    def _size_and_unit(self, periods: float) -> tuple[float, str]:
        """Return the length of so many periods in the unit that suits it, and that unit's name."""
        if not self.minutes:
            return periods, self.name
        if periods >= self.per_day:
            return periods / self.per_day, "day"
        minutes = periods * self.minutes
        return (minutes, "minute") if minutes < 60 else (minutes / 60, "hour")


def two_digits(number: float) -> str:
    """Return a number as text, rounded to two significant digits and with thousands separators: 1234 gives "1,200"."""
    return f"{float(f'{number:.2g}'):,.10g}"


def _with_unit(size: float, unit: str) -> str:
    text = two_digits(size)
    return f"{text} {unit}" if text == "1" else f"{text} {unit}s"
