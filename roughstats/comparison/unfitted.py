"""Statistics of a history of daily variance that no fit matches, so that they test a fitted model afresh.

A week here is any five days in a row, and its level is its mean log variance. There are two sets. The held-out
statistics have guided the design of the models. The blind ones must never do so: change no model for their sake.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray

# Each day's variance is raised to at least this share of the mean, so that its log is finite.
_LEAST_SHARE = 1e-30
# These lengths are in days.
_WEEK = 5
_MONTH = 20
# The share of days that count as spikes, and the share that count as drops.
_EXTREME_SHARE = 0.02


class _WeeklyLevels(NamedTuple):
    """A history's log variance, seen against the weeks around each day.

    `levels` has the level of every week. The other two have an entry for each day with a whole week on both sides:
    `rises` is its log variance less the level of the week before, and `falls` is the same less that of the week after.
    """

    levels: FloatArray
    rises: FloatArray
    falls: FloatArray

    @classmethod
    def of(cls, variance: FloatArray) -> "_WeeklyLevels":
        """Return the levels, rises and falls of these daily variances."""
        logs = np.log(np.maximum(variance, _LEAST_SHARE * variance.mean()))
        levels = np.convolve(logs, np.ones(_WEEK) / _WEEK, "valid")
        inner_days = logs[_WEEK:-_WEEK]
        week_before = levels[: -_WEEK - 1]
        week_after = levels[_WEEK + 1 :]
        return cls(levels, inner_days - week_before, inner_days - week_after)

    @property
    def changes(self) -> FloatArray:
        """The changes in level from each week to the next, less their mean."""
        changes = self.levels[_WEEK:] - self.levels[:-_WEEK]
        return changes - changes.mean()

    @property
    def spikes(self) -> BoolArray:
        """Whether each day's rise is among the largest."""
        return self.rises >= np.quantile(self.rises, 1 - _EXTREME_SHARE)

    @property
    def drops(self) -> BoolArray:
        """Whether each day's rise is among the most negative."""
        return self.rises <= np.quantile(self.rises, _EXTREME_SHARE)

    def share_undone(self, days: BoolArray) -> float:
        """Return the share of these days' moves away from the week before that is gone in the week after."""
        return float(self.falls[days].sum() / self.rises[days].sum())


def held_out_statistics(variance: FloatArray) -> dict[str, float]:
    """Return the four held-out statistics of one history of daily variances, by name.

    - The longest calm spell is the most days in a row on which the week's level is below its median.
    - The largest rise is the most by which a day's log variance exceeds the level of the week before.
    - The decay after a spike is the share of the largest 2% of those rises that is gone in the week after.
    - The asymmetry is the sum of the squared weekly rises less that of the squared falls, over the sum of both. These
      are the changes in level from one week to the next, less their mean.
    """
    weeks = _WeeklyLevels.of(variance)
    changes = weeks.changes
    return {
        "longest calm spell": _longest_run(weeks.levels < np.median(weeks.levels)),
        "largest rise": float(weeks.rises.max()),
        "decay after a spike": weeks.share_undone(weeks.spikes),
        "asymmetry of rises and falls": float(changes @ np.abs(changes) / (changes @ changes)),
    }


def blind_statistics(variance: FloatArray) -> dict[str, float]:
    """Return the four blind statistics of one history of daily variances, by name.

    - The longest restless spell is the most days in a row on which the week's level is in its top quarter.
    - The clustering of spikes is the standard deviation of the log of the number of days between spikes,
      which are the 2% of days whose log variance most exceeds the level of the week before.
    - The rebound after a drop is the share of the 2% of largest falls below the week before that is gone in the
      week after.
    - The persistence is the correlation between the size of a weekly change and that of one a month later.
    """
    weeks = _WeeklyLevels.of(variance)
    change_sizes = np.abs(weeks.changes)
    days_between_spikes = np.diff(np.flatnonzero(weeks.spikes))
    persistence = np.corrcoef(change_sizes[_MONTH:], change_sizes[:-_MONTH])[0, 1]
    return {
        "longest restless spell": _longest_run(weeks.levels > np.quantile(weeks.levels, 0.75)),
        "clustering of spikes": float(np.log(days_between_spikes).std()),
        "rebound after a drop": weeks.share_undone(weeks.drops),
        "persistence of large changes": float(persistence),
    }


def _longest_run(holds: BoolArray) -> float:
    """Return the length of the longest unbroken run of True."""
    breaks = np.flatnonzero(np.concatenate([[True], ~holds, [True]]))
    return float(np.diff(breaks).max() - 1)
