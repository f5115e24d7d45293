"""An observed history of daily realized variance, with the settings for simulating histories like it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.checks import Check
from roughstats._results.findings import routine
from roughstats._results.notes import origin_of
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.estimators.gate.returns import checked_returns, shared_span
from roughstats.estimators.gate.series import checked_variance
from roughstats.estimators.sample import clean_series
from roughstats.market.calendar import periods_per_year
from roughstats.simulator.random.seeds import seed_sequence

FEWEST_DAYS = 250
# A series counts as daily if its periods in a year lie between these, which admits trading days and calendar days.
_FEWEST_DAYS_A_YEAR = 200
_MOST_DAYS_A_YEAR = 400
# A history whose annual volatility is not between these is taken to be in the wrong units.
_LOWEST_VOLATILITY = 0.01
_HIGHEST_VOLATILITY = 3.0
_MINUTES_PER_DAY = 24 * 60
# These measures come from each day's high and low, and not from a sum of squared returns.
_RANGE_MEASURES = ("parkinson", "garman_klass")


class _RecordedReturns(int):
    """A default that stands for the number of returns that a reader recorded, and is 78 without such a record."""


RECORDED_RETURNS = _RecordedReturns(78)


@dataclass(frozen=True)
class History:
    """A clean series of daily realized variance, to which models are fitted and against which they are tested.

    Attributes
    ----------
    series
        Each day's variance, as a decimal and not annualised.
    notes
        What was dropped or assumed in cleaning it.
    returns_per_day
        How many intraday returns each day's variance sums. Simulated histories are measured in the same way.
    seed
        The seed of every simulation. Using the same random numbers makes results repeat, and lets a search compare
        one model with the next.
    returns
        Each day's log return, with NaN on days that have none; or None if no returns were given.
    checks
        The checks of the variance and the returns.
    allows_few_steps
        Whether a simulation may take a few steps a day in place of every intraday return, where that is accurate.
    shared_draws
        A store for the random numbers that every model's histories share, or None to draw them again for each model.
    """

    series: pd.Series
    notes: tuple[str, ...]
    returns_per_day: int
    seed: np.random.SeedSequence
    returns: FloatArray | None = None
    checks: tuple[Check, ...] = ()
    allows_few_steps: bool = False
    shared_draws: dict[Hashable, Any] | None = None

    @classmethod
    def checked(
        cls,
        realized: Any,
        returns_per_day: int,
        rng: Seed,
        until: pd.Timestamp | None = None,
        returns: Any = None,
    ) -> "History":
        """Clean and check a user's `realized` variance and any daily `returns`, and return them as a history.

        Cleaning sorts the series, and drops missing values and zeros. `rng` is the seed of the history's simulations.
        `until` is the quote date of any options that are fitted with the history, and later days are left out if the
        series has dates. Raise InputError if the series is too short, is not daily, or is in the wrong units.
        """
        series, notes = clean_series(realized)
        returns_per_day, count_notes = _returns_per_day(realized, returns_per_day)
        notes += count_notes
        if until is not None and isinstance(series.index, pd.DatetimeIndex):
            is_later = series.index.tz_localize(None).normalize() > until
            if is_later.any():
                series = series[~is_later]
                notes.append(
                    f"Left out the {is_later.sum():,} observations after the quote date, {until:%Y-%m-%d}."
                )
        _require_long_and_daily(series, until)

        # The checks come after the cut, so that the days that were left out cannot fail one. A series that looks
        # like something other than a variance also gets a warning, which `stacklevel` points at the user's call.
        input_checks = checked_variance(series, stacklevel=3).checks
        daily_returns = None
        if returns is not None:
            matched = _matched_returns(returns, realized, series)
            daily_returns = matched.values
            notes += matched.notes
            input_checks += matched.checks

        history = cls(
            series=series,
            notes=tuple(notes),
            returns_per_day=checks.count("returns_per_day", returns_per_day),
            seed=seed_sequence(rng),
            returns=daily_returns,
            checks=tuple(input_checks),
        )
        history.check_scale(_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY)
        return history

    @property
    def values(self) -> FloatArray:
        """Each day's variance, as an array."""
        return self.series.to_numpy()

    @cached_property
    def days_per_year(self) -> float:
        """The number of observations in a year."""
        return periods_per_year(self.series.index)

    @property
    def level(self) -> float:
        """The mean variance, annualised."""
        return float(self.series.mean() * self.days_per_year)

    @property
    def without_returns(self) -> "History":
        """The same history with no returns, so that its simulations make none either."""
        return replace(self, returns=None)

    @property
    def first_half(self) -> "History | None":
        """The first half of the days, without returns; or None if that is too short to fit."""
        half = len(self.series) // 2
        if half < FEWEST_DAYS:
            return None
        return replace(self, series=self.series.iloc[:half], returns=None)

    def check_scale(self, lowest: float, highest: float) -> None:
        """Raise InputError unless the annual volatility lies between `lowest` and `highest`, which are decimals.

        A series outside that range is most likely in other units than variance per day.
        """
        volatility = math.sqrt(self.level)
        if not lowest < volatility < highest:
            raise InputError(
                f"The history seems to have the wrong scale. It implies an annual volatility of {volatility:.2%}, "
                f"but a value between {lowest:.0%} and {highest:.0%} was expected. The values must be daily "
                "variances as decimals. They must not be annualised, in percent, or volatilities.",
                Remedy("Convert the series, or read it with ", {"units": ...}, "."),
            )


def recorded_measurement(data: Any, row_minutes: float) -> tuple[str, int | None]:
    """Return a series' measure and its number of returns in a row, as far as a reader recorded them.

    Without a record they are "rv" and None. Any range is reported as "parkinson" and None. The number is also None for
    a series that has since been summed to rows of another length.
    """
    record = getattr(data, "attrs", {}).get("measurement", {})
    origin = origin_of(data)
    measure = record.get("measure", "rv")
    if measure in _RANGE_MEASURES or (origin is not None and origin["measure"] == "range"):
        return "parkinson", None
    if record and math.isclose(record["minutes"], row_minutes):
        return measure, record["returns"]
    return measure, None


def _returns_per_day(realized: Any, given: int) -> tuple[int, list[str]]:
    """Return the number of returns in each day's variance, and a note if it comes from the reader's record.

    A reader that makes a series from intraday prices records the median number of returns in a period. That record is
    used unless the user has `given` a number, or the series has since been summed from shorter periods.
    """
    if given is not RECORDED_RETURNS:
        return given, []
    _, recorded = recorded_measurement(realized, _MINUTES_PER_DAY)
    if recorded is None:
        return int(given), []
    note = routine(
        f"The simulated histories have {recorded:,} returns a day, which is the median number in the prices.",
        Remedy("To use another number, pass ", {"returns_per_day": ...}, "."),
    )
    return recorded, [note]


def _require_long_and_daily(series: pd.Series, until: pd.Timestamp | None) -> None:
    """Raise InputError if the series is too short or is not daily. The message names any date it was cut at."""
    if (
        len(series) >= FEWEST_DAYS
        and _FEWEST_DAYS_A_YEAR < periods_per_year(series.index) < _MOST_DAYS_A_YEAR
    ):
        return
    cut = "" if until is None else f" up to {until:%Y-%m-%d}"
    raise InputError(
        f"The history must be daily and have at least {FEWEST_DAYS} days. This series has {len(series):,} "
        f"periods{cut}. Supply a daily series that is long enough."
    )


class _HistoryReturns(NamedTuple):
    """A log return or NaN for each day of a history, with the notes and checks from matching them to its dates."""

    values: FloatArray
    notes: list[str]
    checks: list[Check]


def _matched_returns(returns: Any, realized: Any, series: pd.Series) -> _HistoryReturns:
    """Match a user's returns to the days of `series`, which is the user's `realized` variance after cleaning.

    `realized` is needed too, because without dates an array is matched to its rows by position. Returns over shorter
    periods are summed to days. Days without a return stay in the history, and a note counts those before the first
    return and after the last. Raise InputError if too few days have one.
    """
    matched, matching_notes, return_checks = checked_returns(returns, realized, series)
    span_notes = [
        f"{note} This affects only the statistics that need returns." for note in shared_span(matched).notes
    ]
    if matched.count() < FEWEST_DAYS:
        raise InputError(
            f"Only {matched.count()} days of the history have a return. Supply returns for at least {FEWEST_DAYS} "
            "days, or leave the returns out."
        )
    return _HistoryReturns(matched.to_numpy(), [*matching_notes, *span_notes], return_checks)
