"""Summing sampled returns to the realized variance of periods, which may last from minutes to months.

A period within the day is a run of the day's usual slots, each as long as one return. Its "size" is the number of slots
in it. A longer period is a number of whole trading days. All durations are in minutes, and `DAY` stands for one trading
day, however many hours that has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, IntArray
from roughstats._math.realized_measures import RETURN_MEASURES, IntradayReturns
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.estimators.intraday.clock import DAY, duration_text
from roughstats.estimators.intraday.returns import ClockedPrices, SampledReturns, SamplingChoice

FEWEST_RETURNS = 3  # in a period that is chosen by default
# With fewer periods in a day, their lengths are too uneven, and a night cannot be told from the gap between two.
FEWEST_PERIODS_A_DAY = 3
_ROUND_PERIODS = (5, 15, 30, 60, 120, 240)
_ROUND_DAYS = (1, 2, 5, 10, 20, 60)


@dataclass(frozen=True)
class PeriodGrid:
    """The periods of one length, laid over some sampled returns.

    period_of_return : the number of each return's period, from 0. For periods of several days, it is that of its day.
    kept : whether each of those had enough trading.
    scales : for each that is kept, the factor from the slots that its returns cover to a period's usual size.
    days : how many consecutive days are then summed, which is 1 for a period of a day or less.
    index : the start of each period. The dates keep the trading clock's hours, so summer time is not put back.
    """

    period_of_return: IntArray
    kept: BoolArray
    scales: FloatArray
    days: int
    index: pd.DatetimeIndex

    @classmethod
    def of(cls, returns: SampledReturns, minutes: int) -> "PeriodGrid":
        """Return the grid of periods that last so many `minutes`, which is whole days or a multiple of the sampling.

        A day's last period also takes the returns that are left over. Periods with too little trading are dropped,
        and so are the last days, if they do not fill a period.
        """
        slots_per_day = len(returns.slot_ends)
        size = slots_per_day if minutes >= DAY else minutes // returns.sampling
        periods_per_day = slots_per_day // size
        period_in_day = np.minimum(returns.positions // size, periods_per_day - 1)
        period_numbers, period_of_return = np.unique(
            returns.days * periods_per_day + period_in_day, return_inverse=True
        )

        # A period needs returns that cover half of its slots, and price moves in a quarter of them.
        slots_covered = np.bincount(period_of_return, returns.spans)
        moves = np.bincount(period_of_return, returns.values != 0)
        kept = (slots_covered >= size / 2) & (moves >= size / 4)

        day_numbers, places = np.divmod(period_numbers[kept], periods_per_day)
        starts = returns.origin + day_numbers * DAY + returns.slot_ends[places * size] - returns.sampling
        days = max(minutes // DAY, 1)
        starts = starts[: len(starts) // days * days : days]
        index = pd.DatetimeIndex(starts.astype("datetime64[m]").astype("datetime64[s]"), name="date")
        return cls(period_of_return, kept, size / slots_covered[kept], days, index)

    @property
    def left_out(self) -> int:
        """The number of periods, or of days, that had too little trading."""
        return int(np.sum(~self.kept))

    def variance(self, values: FloatArray, measure: str = "rv") -> pd.Series:
        """Return each period's realized `measure` of these log returns, which may be the data's or a model's."""
        # Only the subsampled measure needs the returns' cells, and it is not offered here.
        no_cells = np.empty(0, dtype=np.int64)
        returns = IntradayReturns(values, self.period_of_return, no_cells, period_count=len(self.kept))
        variances = self.scales * RETURN_MEASURES[measure](returns)[self.kept]
        by_period = variances[: len(self.index) * self.days].reshape(-1, self.days)
        return pd.Series(by_period.sum(axis=1), self.index)


def minutes_of(period: Any, name: str = "Each period") -> int:
    """Return a user's duration in minutes. Refuse one that is not whole minutes within a day, or else whole days."""
    minutes, remainder = divmod(checks.duration(name, period), pd.Timedelta(minutes=1))
    if (
        isinstance(period, str) and "w" in period.lower()
    ):  # pandas reads a week as 7 days, which here are trading days
        raise InputError(
            f"{name} is counted in trading days, so {period!r} is ambiguous. Write a week as '5D', or as '7D' if "
            "the market trades on weekends."
        )
    if remainder or (minutes > DAY and minutes % DAY):
        raise InputError(
            f"{name} must be a whole number of minutes, or a whole number of trading days such as '5D'; got "
            f"{period!r}."
        )
    return int(minutes)


def returns_for_periods(
    prices: ClockedPrices, periods: Sequence[int], sampling: Any = None, most_returns: float = np.inf
) -> SamplingChoice:
    """Return the returns from which periods of these lengths, in minutes, can all be made.

    `sampling` is the user's length of a return. By default it is the shortest sound one that divides every period and,
    if possible, gives at most about `most_returns` returns.
    """
    samplings = prices.samplings()
    if sampling is not None:
        samplings = [minutes_of(sampling, "sampling")]
        if samplings[0] % prices.bar_length or DAY % samplings[0]:
            raise InputError(
                f"{prices.bars} cannot give returns of {sampling}. The sampling must be a multiple of the time "
                "between prices, and must divide 24 hours evenly."
            )
    for period in periods:
        dividing = [each for each in samplings if period >= DAY or period % each == 0]
        if not dividing:
            shortest = duration_text(samplings[0])
            raise InputError(
                f"A period of {duration_text(period)} cannot be made from returns of {shortest}. Use periods that "
                f"are multiples of {shortest}."
            )
        samplings = dividing

    traded_minutes = np.count_nonzero(np.diff(prices.clock)) * prices.bar_length
    few_enough = [each for each in samplings if traded_minutes / each <= most_returns]
    choice = prices.shortest_sound_returns(few_enough or samplings[-1:])
    if choice is None:
        raise InputError(
            f"{prices.bars} do not change within any trading day at this sampling.",
            Remedy("Check that the right column was chosen, or pass a shorter ", {"sampling": ...}, "."),
        )
    _refuse_periods_near_a_day(choice.returns, periods)
    return choice


def _refuse_periods_near_a_day(returns: SampledReturns, periods: Sequence[int]) -> None:
    """Raise an InputError for a period that is shorter than a day, but does not fit into the trading day twice."""
    trading_minutes = len(returns.slot_ends) * returns.sampling
    for period in periods:
        if trading_minutes / 2 < period < DAY:
            raise InputError(
                f"The trading day has {trading_minutes / 60:.3g} hours, which is too short for two periods of "
                f"{duration_text(period)}. Use a shorter period, or '1D'."
            )


def grids_by_period(returns: SampledReturns, periods: Sequence[int], fewest: int) -> dict[int, PeriodGrid]:
    """Return the grid of each of the user's `periods`, by its minutes, or else those of the round periods that suit.

    A round period suits if it holds a few returns, and the data fill at least `fewest` of it. If the data are too short
    for that, only the shortest is taken.
    """
    if periods:
        return {period: PeriodGrid.of(returns, period) for period in periods}

    shortest = FEWEST_RETURNS * returns.sampling
    longest = len(returns.slot_ends) * returns.sampling / FEWEST_PERIODS_A_DAY
    candidates = [
        each for each in _ROUND_PERIODS if each % returns.sampling == 0 and shortest <= each <= longest
    ]
    candidates += [days * DAY for days in _ROUND_DAYS]
    grids: dict[int, PeriodGrid] = {}
    for period in candidates:
        grid = PeriodGrid.of(returns, period)
        if grids and len(grid.index) < fewest:
            break
        grids[period] = grid
    return grids
