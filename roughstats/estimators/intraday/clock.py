"""The trading clock, on which each multiple of 1,440 minutes starts a trading day, and summer time is taken out.

All times here are in minutes. A "bar" is the usual gap between two prices as they were given.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import IntArray

DAY = 1440
SHORTEST_NIGHT = 180  # separates a night from a pause within the day, such as a lunch break
# A minute of the day counts as traded if it has more than this share of the busiest minute's prices.
_TRADED_SHARE = 0.05


def duration_text(minutes: int) -> str:
    """Return a duration as pandas spells it, such as "15min", "2h" or "1D"."""
    if minutes % DAY == 0:
        return f"{minutes // DAY}D"
    return f"{minutes}min" if minutes % 60 else f"{minutes // 60}h"


def trading_clock(minutes: IntArray, bar_length: int) -> tuple[IntArray, int]:
    """Return each price's time on a clock whose days are trading days, and the origin from which that clock counts.

    `minutes` are the prices' local times since 1970, in rising order, and the origin is on the same scale. The clock's
    days start in the middle of the night, so that no session is split by midnight. It also follows the market's summer
    time, so that the session keeps the same hours all year. A market without nights keeps calendar days, moved by less
    than one `bar_length` so that they start on a bar.
    """
    # The night is the longest pause between the minutes of the day at which there is trading.
    counts = np.bincount(minutes % DAY, minlength=DAY)
    traded = np.flatnonzero(counts > _TRADED_SHARE * counts.max())
    pauses = np.diff(traded, append=traded[0] + DAY)
    if pauses.max() < SHORTEST_NIGHT:
        origin = int(traded[0]) % bar_length
        return minutes - origin, origin
    close = int(traded[pauses.argmax()])
    half_night_in_hours = int(pauses.max()) // (2 * 60)
    origin = close + half_night_in_hours * 60

    # Find each day's first and last time, as medians over five days, which ignore a single short session.
    times_by_day = pd.Series((minutes - origin) % DAY).groupby((minutes - origin) // DAY)
    sessions = times_by_day.agg(["first", "last"]).rolling(5, center=True, min_periods=1).median()

    # Summer time moves both ends of the session by one hour, in the same direction.
    typical_session = sessions.quantile(0.5, interpolation="lower")
    hours_moved = ((sessions - typical_session) / 60).round().astype(int)
    is_shifted = (hours_moved["first"] == hours_moved["last"]) & (hours_moved["first"].abs() == 1)
    shifts = 60 * hours_moved["first"].where(is_shifted, 0)

    # Put the usual open on a whole hour of the clock, so that returns of any sampling start at the open.
    usual_open = int((sessions["first"] - shifts).mode()[0])
    origin += usual_open % 60
    shift_of_each_price = np.repeat(shifts.to_numpy(), times_by_day.size())
    return minutes - origin - shift_of_each_price, origin
