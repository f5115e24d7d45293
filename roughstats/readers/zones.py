"""The zone in which a file's times are written."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats.readers.table.dates import Times, times_of_index

_HOUR = np.timedelta64(1, "h")


def checked_zone(name: str, zone: str | None) -> tzinfo | None:
    """A name such as "America/New_York", or a fixed offset such as "-05:00" or "UTC+8"."""
    if zone is None:
        return None
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", str(zone).strip())
    if offset:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, TypeError, OSError):
        raise checks.unknown(name, zone, sorted(available_timezones())) from None


def in_zone(times: Times, zone: tzinfo) -> Times:
    """Times that state no offset are taken to be the zone's; the others, such as epochs, are moved to it."""
    index = pd.DatetimeIndex(times.local)
    if times.offsets is not None:
        instants = index - pd.to_timedelta(times.offsets, unit="s")
        return times_of_index(instants.tz_localize("UTC").tz_convert(zone))
    passes = repeated_hour(times.local)
    in_summer = np.ones(len(index), dtype=bool) if passes is None else passes < 2
    return times_of_index(index.tz_localize(zone, ambiguous=in_summer, nonexistent=pd.Timedelta(hours=1)))


def repeated_hour(times: np.ndarray) -> np.ndarray | None:
    """Where a clock goes back for winter: 1 on the first pass through the hour, 2 on the second, and else 0."""
    if len(times) > 1 and times[0] > times[-1] + _HOUR:
        return None if (passes := repeated_hour(times[::-1])) is None else passes[::-1]
    turns = np.flatnonzero(times[1:] <= times[:-1] - np.timedelta64(30, "m")) + 1
    if not 0 < len(turns) < 50:
        return None
    passes = np.zeros(len(times), dtype=np.int8)
    for turn in turns:
        hour = pd.Timestamp(times[turn]).floor("h")
        inside = times.astype("datetime64[h]") == hour
        if hour.hour < 4 and hour.month in (3, 4, 10, 11) and hour.day_of_week >= 4 and inside[turn - 1]:
            passes[inside] = 1 + (np.flatnonzero(inside) >= turn)
    return passes if passes.any() else None
