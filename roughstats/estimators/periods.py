"""How long a series' period is, so that timescales can be named in days or hours."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# A name, and the range of the usual gap between dates in days.
_CALENDAR_UNITS = (("day", 0.9, 1.1), ("week", 6, 8), ("month", 28, 31))


class PeriodUnit(NamedTuple):
    """`minutes` and `per_day` are set for periods within a day."""

    name: str = "period"
    minutes: float = 0.0
    per_day: int = 1

    @classmethod
    def of(cls, index: pd.Index) -> "PeriodUnit":
        if not isinstance(index, pd.DatetimeIndex):
            return cls()
        times = index.tz_localize(None).to_numpy()
        days = float(np.median(np.diff(times)) / np.timedelta64(1, "D"))
        per_day = int(np.median(np.unique(times.astype("datetime64[D]"), return_counts=True)[1]))
        if per_day > 1:
            return cls("period", 1440 * days, per_day)
        for name, shortest, longest in _CALENDAR_UNITS:
            if shortest <= days <= longest:
                return cls(name)
        return cls()

    @property
    def for_tables(self) -> tuple[str, int]:
        """One unit for all lengths, and how many periods it has."""
        return ("day", self.per_day) if self.minutes else (self.name, 1)

    def lengths(self, periods: list[float], last_joint: str = "and") -> str:
        """Such as "3 and 70 days", or "2 hours to 40 days". Days are trading days."""
        sizes = [self._size(each) for each in periods]
        if len({unit for _, unit in sizes}) == 1:
            words = [two_digits(size) for size, _ in sizes[:-1]] + [_with_unit(*sizes[-1])]
        else:
            words = [_with_unit(size, unit) for size, unit in sizes]
        if len(words) == 1:
            return words[0]
        return f"{', '.join(words[:-1])} {last_joint} {words[-1]}"

    def span(self, ends: tuple[float, float]) -> str:
        return self.lengths(list(ends), "to")

    def _size(self, periods: float) -> tuple[float, str]:
        if not self.minutes:
            return periods, self.name
        if periods >= self.per_day:
            return periods / self.per_day, "day"
        minutes = periods * self.minutes
        return (minutes, "minute") if minutes < 60 else (minutes / 60, "hour")


def two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _with_unit(size: float, unit: str) -> str:
    text = two_digits(size)
    return f"{text} {unit}" if text == "1" else f"{text} {unit}s"
