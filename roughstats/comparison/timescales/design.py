"""The design of a comparison: how long a simulated history is, how fine its steps are, and how it is measured.

It is read from the data, which are intraday prices or a realized series. Without data it is that of Abi Jaber's
experiment in "Lifting the Heston model": 500 days of 10 hours, at steps of a minute.

A simulation has one step for each of the data's returns, and no time passes in a night. Periods go by their labels,
such as "1h". In minutes, `DAY` stands for one trading day.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.checks import Check
from roughstats._results.findings import guess
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted
from roughstats.comparison.timescales.measures import (
    RANGE,
    TRUE,
    LikePrices,
    LikeSeries,
    PathMeasure,
    SpotVariance,
    time_of_day_pattern,
)
from roughstats.errors import InputError
from roughstats.estimators.estimate_checks import FEWEST_TO_QUOTE
from roughstats.estimators.gate.series import checked_variance, series_checks
from roughstats.estimators.intraday.clock import DAY, duration_text
from roughstats.estimators.intraday.periods import (
    PeriodGrid,
    grids_by_period,
    minutes_of,
    returns_for_periods,
)
from roughstats.estimators.intraday.returns import ClockedPrices, SampledReturns
from roughstats.estimators.periods import PeriodUnit
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, prepare
from roughstats.estimators.steps import Coarsening, coarsenings, length_in_days, listed
from roughstats.history.observed import recorded_measurement
from roughstats.market.calendar import TRADING_DAYS, periods_per_year

PRICE_MEASURES = ("rv", "bipower", "medrv", "kernel")
MEASURES = (*PRICE_MEASURES, RANGE, TRUE)
# Unless the user sets the sampling, a history has about this many steps at most, which bounds time and memory.
_MOST_STEPS = 500_000
_USUAL_RETURNS_PER_DAY = 78  # five-minute returns in New York
_USUAL_SAMPLING = 5  # minutes
_USUAL_DAY_MINUTES = 390
_PAPER_DAYS = 500
_PAPER_DAY_MINUTES = 600
_PAPER_PERIODS = (1, 5, 10, 30, 60, 120, DAY, 2 * DAY, 5 * DAY)
_LONGEST_DEFAULT_STEP = 10  # minutes
_LONGER_RETURNS = Remedy("Use longer ", {"periods": ...}, ", or a longer ", {"sampling": ...}, ".")


@dataclass(frozen=True)
class Design:
    """How every history of a comparison is simulated and measured.

    steps, steps_per_day, days_per_year : the simulation's grid.
    day_minutes : the length of the trading day.
    lengths : each period's length in trading days, from the shortest.
    path_measure : what turns a simulated path into a series at each period.
    account : a phrase that says all this to the user.
    observed : the data's series at each period, or nothing if there are no data.
    daily : the data's daily variance, to which models can be fitted, or None if there is none.
    notes, checks : those of the data.
    """

    steps: int
    steps_per_day: int
    days_per_year: float
    day_minutes: float
    lengths: dict[str, float]
    path_measure: PathMeasure
    account: str
    observed: dict[str, pd.Series] = field(default_factory=dict)
    daily: pd.Series | None = None
    notes: Sequence[str] = ()
    checks: Sequence[Check] = ()

    def count(self, period: str) -> int:
        """Return how many of this period a history fills."""
        if self.observed:
            return len(self.observed[period])
        return self.steps // round(self.lengths[period] * self.steps_per_day)


def design_of_prices(prices: ClockedPrices, periods: Any, measure: str | None, sampling: Any) -> Design:
    """Return the design that measures models as these intraday prices are. The rest are the user's arguments."""
    measure = measure or "rv"
    if measure == RANGE:
        raise InputError(
            "With intraday prices, the variance is measured from returns, so a range is not available. Choose a "
            f"measure among {checks.listing(PRICE_MEASURES)}."
        )
    labels = _labels_by_minutes(periods)
    choice = returns_for_periods(prices, list(labels), sampling, most_returns=_MOST_STEPS)
    returns = choice.returns
    like_prices = _like_prices(returns, labels, "rv" if measure == TRUE else measure)
    observed = like_prices.of_sampled(returns.values)
    daily = PeriodGrid.of(returns, DAY).variance(returns.values, like_prices.measure)

    days = len(np.unique(returns.days))
    slots = len(returns.slot_ends)
    lengths = _lengths_in_days(list(observed), slots * returns.sampling)
    # Short periods are noisy, and may hide a bad price or show a false one. So days are checked, if there are enough.
    checked = daily if len(daily) >= FEWEST_TO_QUOTE else next(iter(observed.values()))
    input_checks = []
    if checked.count() >= FEWEST_OBSERVATIONS:  # fewer are refused later, with advice on the periods
        input_checks = series_checks(prepare(checked.dropna(), "variance"), made_from_prices=True)
    return Design(
        steps=days * slots,
        steps_per_day=slots,
        days_per_year=periods_per_year(daily.index),
        day_minutes=slots * returns.sampling,
        lengths=lengths,
        path_measure=_spot_variance(lengths, slots) if measure == TRUE else like_prices,
        account=f"{counted(days, 'day')}, each with {counted(slots, 'return')} of {duration_text(returns.sampling)}",
        observed=observed,
        daily=daily,
        notes=[*prices.notes, choice.account()],
        checks=[*input_checks, choice.check(_LONGER_RETURNS)],
    )


def design_of_series(data: Any, periods: Any, measure: str | None, returns_per_day: int | None) -> Design:
    """Return the design that measures models as this realized series was. The rest are the user's arguments."""
    series, notes, input_checks = checked_variance(data, stacklevel=4)
    unit = PeriodUnit.of(series.index)
    row_days = 1 / unit.per_day
    if not unit.minutes:
        row_days = length_in_days(series, 1, 1.0) or 1.0  # a series without dates counts as daily
    day_minutes = unit.minutes * unit.per_day or _USUAL_DAY_MINUTES

    # Find out how the series was measured, and from how many returns in each row.
    own_measure, row_returns = recorded_measurement(data, row_minutes=unit.minutes or row_days * DAY)
    if own_measure not in MEASURES:
        notes.append(
            f"The series was computed with the measure {own_measure!r}, but the models are measured by plain "
            "realized variance."
        )
        own_measure = "rv"
    if returns_per_day is not None:
        row_returns = round(checks.count("returns_per_day", returns_per_day) * row_days)
    elif row_returns is None:
        row_returns = round(unit.minutes / _USUAL_SAMPLING or _USUAL_RETURNS_PER_DAY * row_days)
        if own_measure != RANGE and measure != TRUE:
            notes.append(_assumed_returns(round(row_returns / row_days)))
    row_returns = max(row_returns, 1)
    steps_per_day = max(round(row_returns / row_days), 1)

    by_period = _series_coarsenings(series, periods, unit, row_days)
    like_series = LikeSeries(measure or own_measure, by_period, series.index, _row_pattern(series, unit))
    lengths = {period: coarsening.size * row_days for period, coarsening in by_period.items()}
    days = round(len(series) * row_days)
    return Design(
        steps=len(series) * row_returns,
        steps_per_day=steps_per_day,
        days_per_year=periods_per_year(series.index) * row_days,
        day_minutes=day_minutes,
        lengths=lengths,
        path_measure=_spot_variance(lengths, steps_per_day) if measure == TRUE else like_series,
        account=f"{counted(days, 'day')}; a simulated day has {counted(steps_per_day, 'return')}",
        observed=like_series.of_rows(series),
        daily=Coarsening.of(series, "1D").sums(series) if unit.minutes else series,
        notes=notes,
        checks=input_checks,
    )


def design_without_data(periods: Any, measure: str | None, sampling: Any, days: int | None) -> Design:
    """Return the design for models alone, which by default takes their true variance as the paper does."""
    measure = measure or TRUE
    if measure == RANGE:
        raise InputError(f"Without data, choose a measure among {checks.listing([TRUE, *PRICE_MEASURES])}.")
    labels = _labels_by_minutes(periods)
    if days is None:
        days = max(_PAPER_DAYS, FEWEST_TO_QUOTE * (max(labels, default=0) // DAY))
    days = checks.count("days", days)
    step = _step_without_data([minutes for minutes in labels if minutes < DAY], sampling, days)
    slots = _PAPER_DAY_MINUTES // step

    path_measure: PathMeasure
    if measure == TRUE:
        usual = [
            duration_text(minutes)
            for minutes in _PAPER_PERIODS
            if minutes >= DAY or minutes % step == 0
            if minutes // DAY * FEWEST_TO_QUOTE <= days
        ]
        lengths = _lengths_in_days(list(labels.values()) or usual, _PAPER_DAY_MINUTES)
        path_measure = _spot_variance(lengths, slots)
    else:
        path_measure = _like_prices(_regular_returns(days, slots, step), labels, measure)
        lengths = _lengths_in_days(list(path_measure.grids), _PAPER_DAY_MINUTES)
    return Design(
        steps=days * slots,
        steps_per_day=slots,
        days_per_year=TRADING_DAYS,
        day_minutes=_PAPER_DAY_MINUTES,
        lengths=lengths,
        path_measure=path_measure,
        account=f"{counted(days, 'day')} of {_PAPER_DAY_MINUTES // 60} hours, at steps of {duration_text(step)}",
    )


def _labels_by_minutes(periods: Any) -> dict[int, str]:
    """Return the user's own spelling of each period by its minutes, from the shortest. It is empty for None."""
    labels = {}
    for period in [] if periods is None else listed(periods):
        minutes = minutes_of(period)
        labels[minutes] = period if isinstance(period, str) else duration_text(minutes)
    return dict(sorted(labels.items()))


def _lengths_in_days(labels: list[str], day_minutes: float) -> dict[str, float]:
    """Return the length of each period in trading days, by its label."""
    lengths = {}
    for label in labels:
        minutes = minutes_of(label)
        lengths[label] = minutes / DAY if minutes >= DAY else minutes / day_minutes
    return lengths


def _spot_variance(lengths: dict[str, float], steps_per_day: int) -> SpotVariance:
    return SpotVariance({period: round(days * steps_per_day) for period, days in lengths.items()})


def _like_prices(returns: SampledReturns, labels: dict[int, str], measure: str) -> LikePrices:
    """Return the measure that takes a path's prices at the times of these returns, for the user's or usual periods."""
    grids = {}
    for minutes, grid in grids_by_period(returns, list(labels), FEWEST_TO_QUOTE).items():
        label = labels.get(minutes, duration_text(minutes))
        if len(grid.index) and grid.variance(returns.values, measure).isna().all():
            raise InputError(
                f"A period of {label} contains too few returns of {duration_text(returns.sampling)} for the "
                f"measure {measure!r}.",
                Remedy("Use longer ", {"periods": ...}, ", or pass ", {"measure": "rv"}, "."),
            )
        grids[label] = grid
    slots = len(returns.slot_ends)
    _, days = np.unique(returns.days, return_inverse=True)  # the days without trading take no time
    ends = days * slots + returns.positions + 1
    starts = np.maximum(ends - returns.spans, 0)
    pattern = time_of_day_pattern(returns.values**2 / returns.spans, days, returns.positions, slots)
    return LikePrices(measure, grids, starts, ends, pattern)


def _assumed_returns(per_day: int) -> str:
    return guess(
        f"The series was assumed to be a realized variance computed from {per_day} returns a day.",
        Remedy("If the number of returns is different, pass ", {"returns_per_day": ...}, "."),
    )


def _series_coarsenings(
    series: pd.Series, periods: Any, unit: PeriodUnit, row_days: float
) -> dict[str, Coarsening]:
    """Return the coarsening of a realized series for each of the user's periods or the usual ones, by label.

    `row_days` is the length of a row in trading days. Refuse a period that is no whole number of rows.
    """
    row_minutes = round(unit.minutes or row_days * DAY)
    if periods is None:
        usual = coarsenings(series, None, FEWEST_TO_QUOTE)
        return {
            step if isinstance(step, str) else duration_text(step * row_minutes): coarsening
            for step, coarsening in usual.items()
        }

    by_period = {}
    for minutes, label in _labels_by_minutes(periods).items():
        is_days_of_intraday = unit.minutes and minutes >= DAY
        if minutes % row_minutes and not is_days_of_intraday:
            row = duration_text(row_minutes)
            raise InputError(
                f"The series has a row every {row}, so it cannot give periods of {label}. Use periods that are "
                f"multiples of {row}, or pass intraday prices."
            )
        by_period[label] = Coarsening.of(series, label if unit.minutes else minutes // row_minutes)
    return by_period


def _row_pattern(series: pd.Series, unit: PeriodUnit) -> np.ndarray:
    """Return the series' relative volatility at each row's time of day, which is 1 unless the series is intraday."""
    if not unit.minutes:
        return np.ones(len(series))
    times = series.index.tz_localize(None)
    days, _ = pd.factorize(times.normalize())
    slots, times_of_day = pd.factorize(times - times.normalize())
    return time_of_day_pattern(series.to_numpy(), days, slots, len(times_of_day))[slots]


def _step_without_data(within_day: list[int], sampling: Any, days: int) -> int:
    """Return the simulation's step in minutes, which divides the day and the periods `within_day`.

    It is the user's `sampling`, or else one minute, unless that gives too many steps.
    """
    if max(within_day, default=0) > _PAPER_DAY_MINUTES:
        raise InputError(
            f"Without data, a trading day has {_PAPER_DAY_MINUTES // 60} hours. For a longer period, use '1D'."
        )
    if sampling is None:
        if days * _PAPER_DAY_MINUTES <= _MOST_STEPS:
            return 1
        return math.gcd(_LONGEST_DEFAULT_STEP, *within_day)
    step = minutes_of(sampling, "sampling")
    if math.gcd(_PAPER_DAY_MINUTES, *within_day) % step:
        raise InputError(
            f"sampling must divide every period and the {_PAPER_DAY_MINUTES // 60}-hour trading day evenly; got "
            f"{sampling!r}."
        )
    return step


def _regular_returns(days: int, slots: int, sampling: int) -> SampledReturns:
    """Return the times of a market that trades in every slot of every day, with returns that are all 1."""
    day_numbers, positions = np.divmod(np.arange(days * slots), slots)
    return SampledReturns(
        values=np.ones(days * slots),
        days=day_numbers,
        positions=positions,
        spans=np.ones(days * slots, dtype=np.int64),
        slot_ends=sampling * np.arange(1, slots + 1),
        sampling=sampling,
        origin=0,
        outside=0,
    )
