"""Series that are an index of implied volatility, such as VIX, and not a realized measure.

An index averages the variance that is expected over a window of some calendar days, its "implied days". That average
is far smoother than the volatility behind it, so an estimate of H that ignores the window is too high. A file reader
that recognises an index records its implied days in the series' origin, where `implied_days_of` finds them.
"""

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.checks import Check, failed
from roughstats._results.notes import implied_days_of
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import PreparedSeries

VOLATILITY_INDEX = "volatility index"  # the name of the check
_LONGEST_WINDOW = 3660  # calendar days; no option is quoted for more than ten years
_CALENDAR_DAYS_A_TRADING_DAY = 365.25 / 252
_LONGEST_USUAL_GAP = (
    5  # times the median gap between dates; a longer one is missing data, and no weekend or holiday
)


def index_checks(data: Any) -> list[Check]:
    """Return a failed check if a reader found that `data` is a volatility index, and otherwise no check.

    This is for the results that take their series to be a realized measure.
    """
    days = implied_days_of(data)
    if not days:
        return []
    fact = (
        f"The series is an index of the volatility that is expected over the next {days:g} days, but it was "
        "treated as a realized measure. Such an index is much smoother than the underlying volatility."
    )
    advice = Remedy(
        "To estimate the H of the underlying volatility, use Whittle's method with ",
        {"implied_days": round(days)},
        ".",
    )
    return [failed(VOLATILITY_INDEX, fact, advice)]


def checked_implied_days(implied_days: Any) -> float:
    """Return a user's number of implied days as a float, in which 0 means that the series is no index."""
    return checks.number("implied_days", implied_days, low=0, high=_LONGEST_WINDOW)


def window_in_periods(sample: PreparedSeries, implied_days: float) -> float:
    """Return the length of an index's window in the sample's own periods, or raise InputError if it cannot be one.

    The length of a period in calendar days is the mean gap between the dates, so weekends and holidays count. A series
    without dates is taken to have one value for each trading day.
    """
    if "log volatility" not in sample.scales:
        raise InputError(
            "implied_days applies only to an index of implied volatility, but the series was treated as "
            f"{sample.kind}.",
            Remedy.passing("if it is an index such as VIX", {"kind": "volatility"}),
        )
    if sample.averaged:
        raise InputError(
            "A volatility index is observed at the end of each period, so it is not an average over the period. "
            "Leave out either averaged or implied_days."
        )
    if not isinstance(sample.index, pd.DatetimeIndex):
        return implied_days / _CALENDAR_DAYS_A_TRADING_DAY
    if PeriodUnit.of(sample.index).per_day > 1:
        raise InputError(
            "The index has several values a day, but only its changes over weeks and months identify H. Keep only "
            "the last value of each day."
        )
    gaps = np.diff(sample.index.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    usual_gaps = gaps[gaps <= _LONGEST_USUAL_GAP * np.median(gaps)]
    return implied_days / float(usual_gaps.mean())
