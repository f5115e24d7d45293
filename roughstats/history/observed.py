"""A realized history, and how its simulated peers are to be made."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.checks import Check
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.estimators.gate.returns import checked_returns, shared_span
from roughstats.estimators.gate.series import checked_variance
from roughstats.estimators.sample import clean_series
from roughstats.market.calendar import periods_per_year
from roughstats.simulator.random.seeds import seed_sequence

FEWEST_DAYS = 250


@dataclass(frozen=True)
class History:
    """Every simulation uses the same random numbers, so that results repeat and can be searched."""

    series: pd.Series
    notes: tuple[str, ...]
    returns_per_day: int
    seed: np.random.SeedSequence
    returns: FloatArray | None = None  # NaN on days that have none
    checks: tuple[Check, ...] = ()

    @classmethod
    def checked(
        cls,
        realized: Any,
        returns_per_day: int,
        rng: Seed,
        until: pd.Timestamp | None = None,
        returns: Any = None,
    ) -> "History":
        series, notes = clean_series(realized)
        if until is not None and isinstance(series.index, pd.DatetimeIndex):
            later = series.index.tz_localize(None).normalize() > until
            if later.any():
                series = series[~later]
                notes.append(
                    f"Left out the {later.sum():,} observations after the quote date, {until:%Y-%m-%d}."
                )
        if len(series) < FEWEST_DAYS or not 200 < periods_per_year(series.index) < 400:
            cut = "" if until is None else f" up to {until:%Y-%m-%d}"
            raise InputError(
                f"The history must be daily, with {FEWEST_DAYS} days or more; it has {len(series):,} periods{cut}. "
                "Supply a longer daily series."
            )
        # The days that were left out cannot fail a check.
        input_checks = checked_variance(series, stacklevel=3).checks
        if returns is not None:
            matched, return_notes, return_checks = checked_returns(returns, realized, series)
            input_checks += return_checks
            notes += return_notes
            notes += [
                f"{note} They count for all but the statistics of returns."
                for note in shared_span(matched).notes
            ]
            if matched.count() < FEWEST_DAYS:
                raise InputError(
                    f"Only {matched.count()} days have a return. Supply {FEWEST_DAYS}, or leave returns out."
                )
            returns = matched.to_numpy()
        history = cls(
            series,
            tuple(notes),
            checks.count("returns_per_day", returns_per_day),
            seed_sequence(rng),
            returns,
            tuple(input_checks),
        )
        history.check_scale(0.01, 3.0)
        return history

    @property
    def values(self) -> FloatArray:
        return self.series.to_numpy()

    @cached_property
    def days_per_year(self) -> float:
        return periods_per_year(self.series.index)

    @property
    def level(self) -> float:
        return float(self.series.mean() * self.days_per_year)

    @property
    def without_returns(self) -> "History":
        return replace(self, returns=None)

    @property
    def first_half(self) -> "History | None":
        half = len(self.series) // 2
        return replace(self, series=self.series.iloc[:half], returns=None) if half >= FEWEST_DAYS else None

    def check_scale(self, lowest: float, highest: float) -> None:
        if not lowest < math.sqrt(self.level) < highest:
            raise InputError(
                f"The history has the wrong scale: it gives an annual volatility of {math.sqrt(self.level):.2%}, and "
                f"{lowest:.0%} to {highest:.0%} was expected. It must be variance per day as a decimal, not annual, "
                "percent or volatility.",
                Remedy("Convert it, or read it with ", {"units": ...}, "."),
            )
