"""The user's settings for turning intraday prices into realized variance."""

import re
from dataclasses import dataclass
from typing import Any

from roughstats._arguments import checks
from roughstats._math.realized_measures import QUARTICITY, RETURN_MEASURES, SUBSAMPLES
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.realized.screening import drops_outliers
from roughstats.readers.zones import checked_zone

SECOND = 10**9  # all durations are in nanoseconds
DAY = 86_400 * SECOND
MEASURES = (*RETURN_MEASURES, *RANGE_MEASURES)


@dataclass(frozen=True)
class IntradaySettings:
    """How to compute realized variance. Durations are in nanoseconds.

    Each `period` gets one value of the `measure`, computed from returns of length `sampling`. The trading day starts
    `opening` after midnight and lasts `length`, on the clock of `timezone`, or on the data's own if that is None.
    `overnight` says whether to add the squared returns over nights and weekends. `drops_outliers` says whether to
    leave out prices that look like errors.
    """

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
    ) -> "IntradaySettings":
        """Return the settings for the options of `realized_variance`, or raise an InputError if one is not valid."""
        period_length = checks.duration("period", period).value
        return_length = checks.duration("sampling", sampling).value
        if checks.one_of("measure", measure, MEASURES) in RANGE_MEASURES:
            return_length = period_length  # a range measure uses one bar for the whole period
        # A whole day need not be a multiple of the sampling interval, but a shorter period must.
        is_uneven = period_length < DAY and period_length % return_length
        if not return_length <= period_length <= DAY or is_uneven:
            raise InputError(
                f"period ({period}) must be at most '1D', and a whole multiple of sampling ({sampling}).",
                Remedy(
                    "For a short period, pass a shorter sampling too, such as ", {"sampling": "1min"}, "."
                ),
            )
        if measure == QUARTICITY and overnight:
            raise InputError(
                "Quarticity is computed only from returns within trading hours.",
                Remedy("Leave out ", {"overnight": True}, "."),
            )
        checked_zone("timezone", timezone)  # only to refuse an unknown zone
        opening, closing = (0, 0) if hours is None else _parse_hours(hours)
        return cls(
            period=period_length,
            sampling=return_length,
            measure=measure,
            opening=opening,
            length=(closing - opening) % DAY or DAY,  # hours such as 17:00-17:00 mean the whole day
            timezone=timezone,
            overnight=bool(overnight),
            drops_outliers=drops_outliers(outliers),
        )

    @property
    def grid(self) -> int:
        """The interval at which prices are needed. It is finer than `sampling` for the subsampled measure."""
        return self.sampling // SUBSAMPLES if self.measure == "subsampled" else self.sampling


def duration_text(nanoseconds: int) -> str:
    """Return a duration in the largest unit that divides it, such as "1D", "90min" or "0.5s"."""
    for unit, size in (("D", DAY), ("h", 3600 * SECOND), ("min", 60 * SECOND), ("s", SECOND)):
        if nanoseconds % size == 0:
            return f"{nanoseconds // size}{unit}"
    return f"{nanoseconds / SECOND:g}s"


def _parse_hours(hours: Any) -> tuple[int, int]:
    """Return the opening and closing times, in nanoseconds after midnight, from "09:30-16:00" or a pair of times."""
    text = "-".join(map(str, hours)) if isinstance(hours, tuple | list) else str(hours)
    clock = r"\s*([01]?\d|2[0-4]):([0-5]\d)(?::00)?\s*"
    match = re.fullmatch(f"{clock}-{clock}", text)
    if match is None:
        raise InputError(f"hours must look like '09:30-16:00'; got {hours!r}.")
    opening_minutes = 60 * int(match[1]) + int(match[2])
    closing_minutes = 60 * int(match[3]) + int(match[4])
    return opening_minutes * 60 * SECOND, closing_minutes * 60 * SECOND
