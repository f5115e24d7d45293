"""Finding time-of-day and day-of-week patterns in log volatility.

A pattern is a spike in the spectrum, which an estimator takes for roughness or noise: Bitcoin's quiet
Saturdays alone drive the Whittle fit to H = 0.

A "cycle" is the day or the week. Its "slots" are the times of day or the weekdays, and each slot has an "effect" that
adds to log volatility. A long series is cut into "eras", between which the effects may change. Times are given as
seconds of local time since 1970, in rising order. A "period" is one observation of the series.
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
_FEWEST_CYCLES = 4  # a slot needs so many observations to get an effect
_CYCLES_PER_ERA = 100
_FITTING_ROUNDS = 3
# Stock indices have weekday patterns below this share of the variance of daily changes. The literature leaves
# them in, and so does the default, so that its estimates compare; they lower H by up to 0.025.
_MATERIAL_SHARE = 0.03
_DAYS_PER_WEEK = 7
_SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class CalendarCycle:
    """The day or the week. `slot_of` maps times to slots, and `slot_name` gives a phrase such as "on Mondays"."""

    name: str
    slot_of: Callable[[IntArray], IntArray]
    slot_name: Callable[[int], str]


def _second_of_day(seconds: IntArray) -> IntArray:
    return seconds % _SECONDS_PER_DAY


def _weekday(seconds: IntArray) -> IntArray:
    """Return 0 for Monday to 6 for Sunday. The first day of 1970 was a Thursday."""
    return (seconds // _SECONDS_PER_DAY + 3) % _DAYS_PER_WEEK


_CYCLES = (
    CalendarCycle("time-of-day", _second_of_day, lambda slot: f"at {slot // 3600:02}:{slot // 60 % 60:02}"),
    CalendarCycle("day-of-week", _weekday, lambda slot: f"on {calendar.day_name[slot]}s"),
)


@dataclass(frozen=True)
class SlotEffects:
    """The effects of one `cycle` on log volatility.

    `values` has a row for each era and a column for each slot. `slots` lists, in order, those that occur in the data,
    and `era_starts` has each era's first time.
    """

    cycle: CalendarCycle
    slots: IntArray
    era_starts: IntArray
    values: FloatArray

    def at(self, seconds: IntArray) -> FloatArray:
        """Return the effect at each time. An unknown slot gets 0, and a time outside the data the nearest era's."""
        wanted_slots = self.cycle.slot_of(seconds)
        columns = np.minimum(np.searchsorted(self.slots, wanted_slots), len(self.slots) - 1)
        eras = np.maximum(np.searchsorted(self.era_starts, seconds, side="right") - 1, 0)
        return np.where(self.slots[columns] == wanted_slots, self.values[eras, columns], 0)

    def __str__(self) -> str:
        """Describe the pattern for a note, by its quietest and its busiest slot on average over the eras."""
        mean = self.values.mean(axis=0)
        quietest = self.cycle.slot_name(self.slots[mean.argmin()])
        busiest = self.cycle.slot_name(self.slots[mean.argmax()])
        changing = ", which changes over time" if len(self.values) > 1 else ""
        return (
            f"{self.cycle.name} pattern{changing}: volatility is {np.exp(mean.min()):.2f} times its usual level "
            f"{quietest} and {np.exp(mean.max()):.2f} times {busiest}"
        )


@dataclass(frozen=True)
class CalendarPattern:
    """The `effects` that are to be removed, one for each cycle, and `notes` on those and on any that are left in."""

    effects: tuple[SlotEffects, ...] = ()
    notes: tuple[str, ...] = ()

    def at(self, index: pd.Index) -> FloatArray:
        """Return the total effect on log volatility at each date of the index."""
        total = np.zeros(len(index))
        for effects in self.effects:
            total += effects.at(_seconds(index))
        return total


def find_pattern(
    log_volatility: FloatArray, index: pd.Index, *, however_weak: bool = False
) -> CalendarPattern:
    """Return the significant calendar patterns of a log volatility, or none if its `index` holds no dates.

    The time of day is tested first, and the weekday on what that leaves. A weak pattern over a cycle of at most seven
    periods, as weekdays are in daily data, only gets a note, unless it is wanted `however_weak`.

    Each significant pattern gets a note, a `Finding`, whose remedy names the option that would keep or remove it. The
    caller subtracts the result's `at(index)`: `log_volatility` itself is not changed.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return CalendarPattern()
    seconds = _seconds(index)
    removed = []
    notes = []
    cycle_length = 1  # in periods
    for cycle in _CYCLES:
        # A slot lasts as long as the previous cycle: one period for the time of day, and a day for the weekday.
        # Slots that are seldom observed, such as a stock's weekends, do not count towards the cycle's length.
        # Seldom means less than a quarter as often as the commonest slot.
        _, counts = np.unique(cycle.slot_of(seconds), return_counts=True)
        common_slots = int(np.sum(counts >= counts.max() / 4))
        slot_length = cycle_length
        cycle_length = slot_length * common_slots
        if common_slots == 1 or len(index) < _FEWEST_CYCLES * cycle_length:
            continue
        effects = _significant_effects(log_volatility, seconds, cycle, cycle_length, slot_length)
        if effects is None:
            continue

        seasonal = effects.at(seconds)
        if however_weak or cycle_length > _DAYS_PER_WEEK or _is_material(seasonal, log_volatility):
            removed.append(effects)
            remedy = Remedy.passing("to keep it", {"deseasonalize": False})
            notes.append(Finding("pattern", f"Removed a {effects}.", remedy, removed=True))
            log_volatility = log_volatility - seasonal
        else:
            remedy = Remedy.passing("to remove it", {"deseasonalize": True})
            notes.append(Finding("pattern", f"Did not remove a weak {effects}.", remedy, removed=False))
    return CalendarPattern(tuple(removed), tuple(notes))


def _is_material(seasonal: FloatArray, log_volatility: FloatArray) -> bool:
    """Return whether the `seasonal` part makes up enough of the variance of the changes in log volatility to matter."""
    return bool(np.var(np.diff(seasonal)) > _MATERIAL_SHARE * np.var(np.diff(log_volatility)))


def _significant_effects(
    values: FloatArray, seconds: IntArray, cycle: CalendarCycle, cycle_length: int, slot_length: int
) -> SlotEffects | None:
    """Return the effects of one cycle on the log volatility `values`, or None if an F test does not find any.

    One pattern is fitted to the whole series first. If that is significant, and the series has several eras, each
    era's departure from it is fitted and tested too. If the departures are not significant, the one pattern stands.
    `seconds` are the observations' times. `cycle_length` and `slot_length` are the numbers of periods in one cycle and
    in one of its slots.
    """
    slots, slot_of_value = np.unique(cycle.slot_of(seconds), return_inverse=True)
    most_eras = len(values) // (_CYCLES_PER_ERA * cycle_length)
    era_counts = [1, most_eras] if most_eras > 1 else [1]

    effects: SlotEffects | None = None
    for era_count in era_counts:
        # A cell is one slot in one era.
        eras = np.arange(len(values)) * era_count // len(values)
        cells = eras * len(slots) + slot_of_value
        cell_count = era_count * len(slots)
        counts = np.bincount(cells, minlength=cell_count)
        cell_effects, residuals = _fit_cell_effects(values, cells, counts, cycle_length)

        # Test the effects against the residuals. A weekday's periods move together, so each day counts once.
        # The floor avoids dividing by zero if the fit is exact.
        residual_variance = max(np.mean(np.square(moving_mean(residuals, slot_length))) * slot_length, 1e-300)
        # The F test's degrees of freedom: the free effects, or their changes between eras, and what that leaves.
        effect_degrees = (len(slots) - 1) * max(era_count - 1, 1)
        residual_degrees = max(len(values) / slot_length - cell_count, 1)
        # Taking out a moving mean over one cycle leaves the residuals with 1 - 1 / slots of white noise's variance.
        statistic = counts @ cell_effects**2 / effect_degrees / residual_variance * (1 - 1 / len(slots))
        p_value = fdtrc(effect_degrees, residual_degrees, statistic)
        is_significant = p_value < _SIGNIFICANCE
        if not is_significant:
            break

        # The round by era fits what this one leaves, and its departures add to the pattern of the whole series.
        values = values - cell_effects[cells]
        by_era = cell_effects.reshape(era_count, -1)
        if effects is not None:
            by_era = by_era + effects.values
        era_starts = seconds[np.searchsorted(eras, np.arange(era_count))]
        effects = SlotEffects(cycle, slots, era_starts, by_era)
    return effects


def _fit_cell_effects(
    values: FloatArray, cells: IntArray, counts: IntArray, cycle_length: int
) -> tuple[FloatArray, FloatArray]:
    """Return each cell's mean departure from a moving mean over one cycle, and each value's residual.

    `cells` gives the cell, a slot in an era, of each value, and `counts` the number of values in each cell. A cell with
    too few gets no effect. `cycle_length` is the number of values in one cycle. Gaps in the series let some of the
    pattern into the moving mean, so the fit is repeated. The residuals are those from before the last round's update.
    """
    effects = np.zeros(len(counts))
    for _ in range(_FITTING_ROUNDS):
        adjusted = values - effects[cells]
        residuals = adjusted - moving_mean(adjusted, cycle_length)
        mean_residuals = np.bincount(cells, weights=residuals, minlength=len(counts)) / np.maximum(counts, 1)
        effects += np.where(counts >= _FEWEST_CYCLES, mean_residuals, 0.0)
    return effects, residuals


def _seconds(index: pd.DatetimeIndex) -> IntArray:
    return index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
