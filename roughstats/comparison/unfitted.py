"""Statistics that no fit matches. A week is five days, and its level is its mean log variance.

The held-out ones have guided the design of the models. The blind ones must not: change no model for their sake.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import BoolArray, FloatArray

_LEAST_SHARE = 1e-30
_WEEK = 5
_MONTH = 20
_EXTREMES = 0.02


class _Weeks(NamedTuple):
    """Each run of five days' `levels`; and each day's log variance less the week before it, and less the week after."""

    levels: FloatArray
    rises: FloatArray
    falls: FloatArray

    @classmethod
    def of(cls, variance: FloatArray) -> "_Weeks":
        logs = np.log(np.maximum(variance, _LEAST_SHARE * variance.mean()))
        levels = np.convolve(logs, np.ones(_WEEK) / _WEEK, "valid")
        days = logs[_WEEK:-_WEEK]
        return cls(levels, days - levels[: -_WEEK - 1], days - levels[_WEEK + 1 :])

    @property
    def changes(self) -> FloatArray:
        changes = self.levels[_WEEK:] - self.levels[:-_WEEK]
        return changes - changes.mean()

    @property
    def spikes(self) -> BoolArray:
        return self.rises >= np.quantile(self.rises, 1 - _EXTREMES)

    def share_undone(self, days: BoolArray) -> float:
        return float(self.falls[days].sum() / self.rises[days].sum())


def held_out_statistics(variance: FloatArray) -> dict[str, float]:
    weeks = _Weeks.of(variance)
    changes = weeks.changes
    return {
        "longest calm spell": _longest_run(weeks.levels < np.median(weeks.levels)),
        "largest rise": float(weeks.rises.max()),
        "decay after a spike": weeks.share_undone(weeks.spikes),
        "asymmetry of rises and falls": float(changes @ np.abs(changes) / (changes @ changes)),
    }


def blind_statistics(variance: FloatArray) -> dict[str, float]:
    weeks = _Weeks.of(variance)
    sizes = np.abs(weeks.changes)
    gaps = np.diff(np.flatnonzero(weeks.spikes))
    return {
        "longest restless spell": _longest_run(weeks.levels > np.quantile(weeks.levels, 0.75)),
        "clustering of spikes": float(np.log(gaps).std()),
        "rebound after a drop": weeks.share_undone(weeks.rises <= np.quantile(weeks.rises, _EXTREMES)),
        "persistence of large changes": float(np.corrcoef(sizes[_MONTH:], sizes[:-_MONTH])[0, 1]),
    }


def _longest_run(holds: BoolArray) -> float:
    ends = np.flatnonzero(np.concatenate([[True], ~holds, [True]]))
    return float(np.diff(ends).max() - 1)
