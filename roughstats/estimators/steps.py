"""Coarsening a series to longer steps.

A "step" is the length of one period of a coarser series. It is a number of observations, or a duration such as "30min"
or "5D". The coarser series either sums the variance over each step, or takes each step's first value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, IntArray
from roughstats.errors import InputError
from roughstats.estimators.periods import PeriodUnit

_DAY = pd.Timedelta(days=1)
_DURATIONS = ("1min", "2min", "5min", "10min", "15min", "30min", "1h", "2h", "4h", "1D", "2D", "5D", "10D")
_DEFAULT_DECADES = 7  # the default steps in observations run from 1 to 5,000,000
_LONGEST_WEEKEND = 4  # days; a longer period contains weekends, which are no trading days


@dataclass(frozen=True)
class Coarsening:
    """The division of a series into steps of one length.

    `starts` has the position of each step's first observation, and `size` is the usual number of observations in a
    step. A sum over a step that is not `complete` would be too small.
    """

    starts: IntArray
    complete: BoolArray
    size: float

    @classmethod
    def of(cls, series: pd.Series, step: Any) -> "Coarsening":
        """Return the division of this series into steps.

        A step that is given as a number is complete if it has as many observations as the median step, and one that is
        given as a duration if it has half as many.
        """
        if isinstance(step, Real):
            groups = np.arange(len(series)) // checks.count("Each step", step)
            least_share = 1.0
        else:
            groups = _time_groups(series, checks.duration("Each step", step))
            least_share = 0.5
        starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
        sizes = np.diff(starts, append=len(series))
        usual_size = float(np.quantile(sizes, 0.5, method="higher"))
        return cls(starts, sizes >= least_share * usual_size, usual_size)

    def sums(self, series: pd.Series) -> pd.Series:
        """Return the sum over each complete step, dated by the step's first observation."""
        totals = np.add.reduceat(series.to_numpy(), self.starts)
        return pd.Series(totals[self.complete], index=series.index[self.starts[self.complete]])

    def first_values(self, series: pd.Series) -> pd.Series:
        """Return the first observation of each step."""
        return pd.Series(series.to_numpy()[self.starts], index=series.index[self.starts])


def listed(steps: Any) -> list[Any]:
    """Return the user's steps as a list without repeats. A single step is accepted too, and an empty list refused."""
    # As objects, numbers stay numbers beside durations that are text.
    distinct = list(dict.fromkeys(np.atleast_1d(np.array(steps, dtype=object))))
    if not distinct:
        raise InputError(
            "The list of timescales is empty. Pass at least one, such as ['1D', '5D'], or leave the argument out."
        )
    return distinct


def coarsenings(series: pd.Series, steps: Sequence[Any] | None, fewest: int) -> dict[Any, Coarsening]:
    """Return the coarsening at each of the user's `steps`, or at the default steps if that is None.

    Of the default steps, the first is always kept, and the others only if they leave `fewest` observations.
    """
    if steps is not None:
        return {step: Coarsening.of(series, step) for step in listed(steps)}

    by_step: dict[Any, Coarsening] = {}
    for step in _default_steps(series):
        coarsening = Coarsening.of(series, step)
        if not by_step or coarsening.complete.sum() >= fewest:
            by_step[step] = coarsening
    return by_step


def length_in_days(series: pd.Series, step: Any, periods: float) -> float | None:
    """Return the length in days of a step that holds so many `periods` of the series, or None if it has no dates.

    This lets series with different periods share the axis of a plot. Within a day, the length is a share of 24 hours.
    Beyond that, it is a number of trading days.
    """
    if not isinstance(series.index, pd.DatetimeIndex):
        return None
    if not isinstance(step, Real):  # a duration, such as "30min"
        return pd.Timedelta(checks.duration("Each step", step)) / _DAY
    # `unit.minutes` is 0 unless the series is intraday, in which case it has `unit.per_day` rows a day.
    unit = PeriodUnit.of(series.index)
    if unit.minutes and periods >= unit.per_day:  # intraday periods that fill a trading day or more
        return periods / unit.per_day
    days_per_period = _base_period(series) / _DAY
    if days_per_period > _LONGEST_WEEKEND:
        days_per_period = round(days_per_period * 5 / 7)  # five trading days a week
    return periods * days_per_period


def _default_steps(series: pd.Series) -> list[Any]:
    """Return the steps to try by default, from the shortest.

    An intraday series gets the round durations that are multiples of its period, preceded by the step 1 if its period
    is not one of them. Any other series gets 1, 2, 5, 10, 20, ... observations, up to its length.
    """
    steps: list[Any] = []
    if isinstance(series.index, pd.DatetimeIndex):
        period = _base_period(series)
        if period < _DAY:
            durations = {name: pd.Timedelta(name) for name in _DURATIONS}
            if period not in durations.values():
                steps.append(1)
            return steps + [name for name, duration in durations.items() if not duration % period]

    for power in range(_DEFAULT_DECADES):
        steps += [digit * 10**power for digit in (1, 2, 5)]
    return [step for step in steps if step <= len(series)]


def _base_period(series: pd.Series) -> pd.Timedelta:
    """Return the length of a dated series' own period, which is the median gap between its dates."""
    return (series.index[1:] - series.index[:-1]).median()


def _time_groups(series: pd.Series, duration: pd.Timedelta) -> np.ndarray:
    """Return a number for each observation, which is the same for all those in one step of this duration.

    A duration of whole days counts trading days, which are the dates that occur. Shorter steps are aligned with the
    usual opening time, and never span two days. A series without dates is refused, and so is a duration that is shorter
    than its period, or is over a day and not whole days.
    """
    if not isinstance(series.index, pd.DatetimeIndex):
        raise InputError(
            "Steps such as '30min' need a Series with dates. Without dates, give each step as a number of "
            "observations."
        )
    if duration < _base_period(series) or (duration > _DAY and duration % _DAY):
        raise InputError(
            f"A step of {duration} is not possible. A step must be at least as long as one period of the series, "
            "and a step longer than a day must be a whole number of days."
        )
    if _base_period(series) > _LONGEST_WEEKEND * _DAY:
        raise InputError(
            "The rows of the series are more than one trading day apart. Give each step as a number of rows."
        )
    local_times = series.index.tz_localize(None)
    day_numbers, _ = pd.factorize(local_times.normalize())
    if duration >= _DAY:
        return day_numbers // (duration // _DAY)

    time_of_day = local_times - local_times.normalize()
    first_of_each_day = np.flatnonzero(np.diff(day_numbers, prepend=-1))
    # Steps are counted from this offset after midnight, so that one of them starts at the median opening time.
    offset = time_of_day[first_of_each_day].median() % duration
    step_in_day = ((time_of_day - offset) // duration).to_numpy()
    most_steps_per_day = _DAY // duration + 2  # with a partial step at each end
    return day_numbers * most_steps_per_day + step_in_day
