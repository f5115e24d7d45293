"""Time zones: parse the user's choice, move a file's times into it, and find the hour that repeats in autumn.

`Times` holds timestamps as the clock shows them (`local`), and each one's seconds east of UTC (`offsets`), or None.
"""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats.readers.table.dates import Times, times_of_index

_HOUR = np.timedelta64(1, "h")

_LEAST_STEP_BACK = np.timedelta64(30, "m")  # separates a change of the clock from rows slightly out of order
_MOST_STEPS_BACK = 50  # times that step back this often are unsorted
_CLOCK_CHANGE_MONTHS = (3, 4, 10, 11)  # autumn in either hemisphere


def checked_zone(name: str, zone: str | None) -> tzinfo | None:
    """Return the time zone that the user gave for the option `name`, or None if none was given.

    `zone` is a name such as "America/New_York", or a fixed offset such as "-05:00" or "UTC+8". Anything else raises
    an InputError.
    """
    if zone is None:
        return None
    match = re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", str(zone).strip())
    if match:
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        return timezone(-offset if sign == "-" else offset)
    try:
        return ZoneInfo(zone)
    except (KeyError, ValueError, TypeError, OSError):
        raise checks.unknown(name, zone, sorted(available_timezones())) from None


def in_zone(times: Times, zone: tzinfo) -> Times:
    """Return the times on this zone's clock, with their UTC offsets.

    Times that have offsets already, such as Unix times, are converted. The others are taken to be in the zone. An hour
    that comes twice is then summer time, except on its second pass, and a skipped hour is moved an hour forward.
    """
    index = pd.DatetimeIndex(times.local)
    if times.offsets is not None:
        instants = index - pd.to_timedelta(times.offsets, unit="s")
        return times_of_index(instants.tz_localize("UTC").tz_convert(zone))
    passes = repeated_hour(times.local)
    in_summer = np.ones(len(index), dtype=bool) if passes is None else passes < 2
    return times_of_index(index.tz_localize(zone, ambiguous=in_summer, nonexistent=pd.Timedelta(hours=1)))


def repeated_hour(times: np.ndarray) -> np.ndarray | None:
    """Mark the rows in an hour that comes twice because summer time ends, or return None if there is no such hour.

    `times` are local times in the file's order, which may be newest first. Each row gets 1 if it is in the earlier
    pass through such an hour, 2 if it is in the later pass, and otherwise 0. No zone is consulted: the hour is
    recognised by the times stepping back within it, at a date and time at which clocks may change.
    """
    is_newest_first = len(times) > 1 and times[0] > times[-1] + _HOUR
    if is_newest_first:
        reversed_passes = repeated_hour(times[::-1])
        return None if reversed_passes is None else reversed_passes[::-1]

    steps_back = np.flatnonzero(times[1:] <= times[:-1] - _LEAST_STEP_BACK) + 1
    if not 0 < len(steps_back) < _MOST_STEPS_BACK:
        return None
    passes = np.zeros(len(times), dtype=np.int8)
    for row in steps_back:
        hour = pd.Timestamp(times[row]).floor("h")
        in_hour = times.astype("datetime64[h]") == hour
        # Clocks go back in the small hours of a day from Friday to Sunday.
        is_plausible = hour.hour < 4 and hour.month in _CLOCK_CHANGE_MONTHS and hour.day_of_week >= 4
        if is_plausible and in_hour[row - 1]:  # the step back must stay within that one hour
            passes[in_hour] = np.where(np.flatnonzero(in_hour) < row, 1, 2)
    return passes if passes.any() else None
