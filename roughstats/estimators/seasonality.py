"""Time-of-day and day-of-week patterns in log volatility.

A pattern is a spike in the spectrum, which an estimator takes for roughness or noise: Bitcoin's quiet
Saturdays alone drive the Whittle fit to H = 0.
"""

import calendar
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.numerics import moving_mean
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy

# Strict, because neighbouring residuals are correlated and the F test is only roughly right.
_SIGNIFICANCE = 1e-4
_FEWEST_CYCLES, _CYCLES_AN_ERA = 4, 100
# Stock indices have weekday patterns below this share of the variance of daily changes. The literature leaves
# them in, and so does the default, so that its estimates compare; they lower H by up to 0.025.
_MATERIAL = 0.03
_DAY = 86_400


@dataclass(frozen=True)
class Cycle:
    name: str
    slot_of: Callable[[IntArray], IntArray]
    slot_name: Callable[[int], str]


def _second_of_day(seconds: IntArray) -> IntArray:
    return seconds % _DAY


def _weekday(seconds: IntArray) -> IntArray:
    return (seconds // _DAY + 3) % 7


_CYCLES = (
    Cycle("time-of-day", _second_of_day, lambda slot: f"at {slot // 3600:02}:{slot // 60 % 60:02}"),
    Cycle("day-of-week", _weekday, lambda slot: f"on {calendar.day_name[slot]}s"),
)


@dataclass(frozen=True)
class Effects:
    """The effect on log volatility of each slot of a cycle, with a row for each era."""

    cycle: Cycle
    slots: IntArray
    era_starts: IntArray
    values: FloatArray

    def at(self, seconds: IntArray) -> FloatArray:
        wanted = self.cycle.slot_of(seconds)
        places = np.minimum(np.searchsorted(self.slots, wanted), len(self.slots) - 1)
        eras = np.maximum(np.searchsorted(self.era_starts, seconds, side="right") - 1, 0)
        return np.where(self.slots[places] == wanted, self.values[eras, places], 0)

    def __str__(self) -> str:
        mean = self.values.mean(axis=0)
        low, high = (self.cycle.slot_name(self.slots[place]) for place in (mean.argmin(), mean.argmax()))
        changing = ", which changes over time" if len(self.values) > 1 else ""
        return (
            f"{self.cycle.name} pattern{changing}: volatility is {np.exp(mean.min()):.2f} times its usual level "
            f"{low} and {np.exp(mean.max()):.2f} times {high}"
        )


@dataclass(frozen=True)
class Pattern:
    effects: tuple[Effects, ...] = ()
    notes: tuple[str, ...] = ()

    def at(self, index: pd.Index) -> FloatArray:
        return sum((each.at(_seconds(index)) for each in self.effects), np.zeros(len(index)))


def find_pattern(log_volatility: FloatArray, index: pd.Index, *, however_weak: bool = False) -> Pattern:
    if not isinstance(index, pd.DatetimeIndex):
        return Pattern()
    found, notes, seconds, window = [], [], _seconds(index), 1
    for cycle in _CYCLES:
        counts = np.unique(cycle.slot_of(seconds), return_counts=True)[1]
        per_day, window = window, window * int(np.sum(counts >= counts.max() / 4))
        if window == per_day or len(index) < _FEWEST_CYCLES * window:
            continue
        effects = _significant_effects(log_volatility, seconds, cycle, window, per_day)
        if effects is None:
            continue
        seasonal = effects.at(seconds)
        if (
            however_weak
            or window > 7
            or np.var(np.diff(seasonal)) > _MATERIAL * np.var(np.diff(log_volatility))
        ):
            found.append(effects)
            notes.append(
                Finding(
                    "pattern",
                    f"Removed a {effects}.",
                    Remedy.passing("to keep it", {"deseasonalize": False}),
                    removed=True,
                )
            )
            log_volatility = log_volatility - seasonal
        else:
            notes.append(
                Finding(
                    "pattern",
                    f"Left in a weak {effects}.",
                    Remedy.passing("to remove it", {"deseasonalize": True}),
                    removed=False,
                )
            )
    return Pattern(tuple(found), tuple(notes))


def _significant_effects(
    values: FloatArray, seconds: IntArray, cycle: Cycle, window: int, per_day: int
) -> Effects | None:
    """One pattern for the whole sample, if there is one; then one for each era, if those differ."""
    slots, members = np.unique(cycle.slot_of(seconds), return_inverse=True)
    effects = None
    for n_eras in sorted({1, max(len(values) // (_CYCLES_AN_ERA * window), 1)}):
        eras = np.arange(len(values)) * n_eras // len(values)
        cells, size = eras * len(slots) + members, n_eras * len(slots)
        counts, change = np.bincount(cells, minlength=size), np.zeros(size)
        for _ in range(3):  # gaps let some of the pattern into the moving average, so repeat
            adjusted = values - change[cells]
            residuals = adjusted - moving_mean(adjusted, window)
            change += np.bincount(cells, residuals, size) / np.maximum(counts, 1) * (counts >= _FEWEST_CYCLES)
        # A weekday's periods move together, so each day counts once.
        spread = max(np.mean(np.square(moving_mean(residuals, per_day))) * per_day, 1e-300)
        degrees = (len(slots) - 1) * max(n_eras - 1, 1)
        statistic = counts @ change**2 / degrees / spread * (1 - 1 / len(slots))
        if not fdtrc(degrees, max(len(values) / per_day - size, 1), statistic) < _SIGNIFICANCE:
            break
        values, total = (
            values - change[cells],
            change.reshape(n_eras, -1) + (0 if effects is None else effects.values),
        )
        effects = Effects(cycle, slots, seconds[np.searchsorted(eras, np.arange(n_eras))], total)
    return effects


def _seconds(index: pd.DatetimeIndex) -> IntArray:
    return index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
