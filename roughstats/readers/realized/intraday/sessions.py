"""Notice when midnight falls inside the trading sessions, as it does for New York's on a clock in Asia.

`bars` is a dictionary of arrays in order of time. "first" and "last" are the times of each bar's first and last prices,
in nanoseconds, and "offset" is what to add to those for the local time by which days are split.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import IntArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Options, Remedy
from roughstats.readers.realized.intraday.grid_bars import Bars
from roughstats.readers.realized.intraday.settings import DAY, SECOND, IntradaySettings

_HOUR = 3600 * SECOND
_SHORTEST_NIGHT = 4 * _HOUR  # no break for lunch or for maintenance is as long
_FEWEST_NIGHTS = 2
_MARKET_ZONES = ("America/New_York", "Europe/London", "Asia/Tokyo", "Australia/Sydney", "Asia/Kolkata")


def split_session_notes(bars: Bars, settings: IntradaySettings, zoned: bool) -> list[str]:
    """Return a list with a note if most sessions run past midnight and so count as two days, or else an empty list.

    A market that trades round the clock has no nights, and gets no note. `zoned` times have UTC offsets.
    """
    if settings.opening or settings.length < DAY or settings.period < DAY:
        return []
    days = (bars["cell"] + bars["offset"]) // DAY
    is_new_day = np.diff(days) > 0
    is_night = bars["first"][1:] - bars["last"][:-1] >= _SHORTEST_NIGHT
    split_sessions = int(np.sum(is_new_day & ~is_night))
    nights_within_days = np.flatnonzero(is_night & ~is_new_day)
    if (
        len(nights_within_days) < max(_FEWEST_NIGHTS, split_sessions / 2)
        or split_sessions <= is_new_day.sum() / 2
    ):
        return []

    closes = bars["last"][nights_within_days]
    opens = bars["first"][nights_within_days + 1]
    options = _zone_with_midnight_between(closes, opens) if zoned else None
    if options is None:
        middles = closes + (opens - closes) // 2 + bars["offset"][nights_within_days]
        hour = int(np.median(middles % DAY) // _HOUR)
        options = {"hours": f"{hour:02}:00-{hour:02}:00"}
    fact = f"Midnight falls inside {split_sessions:,} trading sessions, so each is split between two days."
    return [
        Finding("midnight", fact, Remedy.passing("to split the days while the market is closed", options))
    ]


def _zone_with_midnight_between(closes: IntArray, opens: IntArray) -> Options | None:
    """Return the option `timezone` for a market whose midnight lies in nearly all of these nights, given in UTC."""
    for zone in _MARKET_ZONES:
        closing_dates = pd.to_datetime(closes, utc=True).tz_convert(zone).date
        opening_dates = pd.to_datetime(opens, utc=True).tz_convert(zone).date
        if np.mean(closing_dates != opening_dates) > 0.9:
            return {"timezone": zone}
    return None
