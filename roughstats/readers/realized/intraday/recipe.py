"""How realized variance is to be formed."""

import re
from dataclasses import dataclass
from typing import Any

from roughstats._arguments import checks
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.realized.intraday.measures import RETURN_MEASURES, SUBSAMPLES
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import drops_outliers
from roughstats.readers.zones import checked_zone

SECOND = 10**9
DAY = 86_400 * SECOND
MEASURES = (*RETURN_MEASURES, *RANGE_MEASURES)


@dataclass(frozen=True)
class Recipe:
    """Durations are in nanoseconds. The trading day lasts `length` from `opening`, on the local clock."""

    period: int
    sampling: int
    measure: str
    opening: int
    length: int
    timezone: str | None
    overnight: bool
    drops_outliers: bool = False

    @classmethod
    def checked(
        cls,
        period: Any = "1D",
        sampling: Any = "5min",
        measure: str = "rv",
        hours: str | tuple[str, str] | None = None,
        timezone: str | None = None,
        overnight: bool = False,
        outliers: str = "keep",
    ) -> "Recipe":
        span, step = (checks.duration(*each).value for each in (("period", period), ("sampling", sampling)))
        if checks.one_of("measure", measure, MEASURES) in RANGE_MEASURES:
            step = span
        if not step <= span <= DAY or (span < DAY and span % step):
            raise InputError(
                f"period ({period}) must be at most '1D', and a whole multiple of sampling ({sampling}).",
                Remedy(
                    "For a short period, pass a shorter sampling too, such as ", {"sampling": "1min"}, "."
                ),
            )
        checked_zone("timezone", timezone)
        opening, closing = (0, 0) if hours is None else _parse_hours(hours)
        length = (closing - opening) % DAY or DAY
        return cls(span, step, measure, opening, length, timezone, bool(overnight), drops_outliers(outliers))

    @property
    def grid(self) -> int:
        return self.sampling // SUBSAMPLES if self.measure == "subsampled" else self.sampling


def duration_text(nanoseconds: int) -> str:
    units = (("D", DAY), ("h", 3600 * SECOND), ("min", 60 * SECOND), ("s", SECOND))
    return next(
        (f"{nanoseconds // size}{name}" for name, size in units if not nanoseconds % size),
        f"{nanoseconds / SECOND:g}s",
    )


def _parse_hours(hours: Any) -> tuple[int, int]:
    text = "-".join(map(str, hours)) if isinstance(hours, tuple | list) else str(hours)
    clock = r"\s*([01]?\d|2[0-4]):([0-5]\d)(?::00)?\s*"
    match = re.fullmatch(f"{clock}-{clock}", text)
    if match is None:
        raise InputError(f"hours must look like '09:30-16:00'; got {hours!r}.")
    return (60 * int(match[1]) + int(match[2])) * 60 * SECOND, (
        60 * int(match[3]) + int(match[4])
    ) * 60 * SECOND
