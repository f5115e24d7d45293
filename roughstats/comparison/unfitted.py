"""Statistics of a history of daily variance that no fit matches, so that they test a fitted model afresh.

A week here is any five days in a row, and its level is its mean log variance. There are two sets. The held-out
statistics have guided the design of the models. The blind ones must never do so: change no model for their sake.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import BoolArray, FloatArray

# Each day's variance is raised to at least this share of the mean, so that its log is finite.
_LEAST_SHARE = 1e-30
# These lengths are in days.
_WEEK = 5
_MONTH = 20
# The share of days that count as spikes, and the share that count as drops.
_EXTREME_SHARE = 0.02


class UnfittedStatistics(NamedTuple):
    """The four `held_out` and the four `blind` statistics, with a row for each history."""

    held_out: pd.DataFrame
    blind: pd.DataFrame


def unfitted_statistics(variances: FloatArray) -> UnfittedStatistics:
    """Return the held-out and the blind statistics of daily variances of shape (histories, days).

    A day's rise is its log variance less the level of the week before. Spikes are the 2% of days with the largest
    rises, and drops are the 2% with the most negative ones. A weekly change is the change in level from one week to
    the next, less the mean of such changes. The held-out statistics are:

    - the longest calm spell, which is the most days in a row on which the week's level is below its median;
    - the largest rise;
    - the decay after a spike, which is the share of the spikes' rises that is gone in the week after;
    - the asymmetry, which is the sum of the squared positive weekly changes less that of the squared negative ones,
      over the sum of both.

    The blind statistics are:

    - the longest restless spell, which is the most days in a row on which the week's level is in its top quarter;
    - the clustering of spikes, which is the standard deviation of the log of the number of days between spikes;
    - the rebound after a drop, which is the share of the drops that is gone in the week after;
    - the persistence, which is the correlation between the size of a weekly change and that of one a month later.
    """
    logs = np.log(np.maximum(variances, _LEAST_SHARE * variances.mean(axis=1, keepdims=True)))
    levels = _weekly_levels(logs)
    changes = levels[:, _WEEK:] - levels[:, :-_WEEK]
    changes -= changes.mean(axis=1, keepdims=True)
    change_sizes = np.abs(changes)

    # These have a column for each day with a whole week on both sides. A fall is measured to the week after.
    inner_days = logs[:, _WEEK:-_WEEK]
    rises = inner_days - levels[:, : -_WEEK - 1]
    falls = inner_days - levels[:, _WEEK + 1 :]

    median_levels, high_levels = _quantiles(levels, [0.5, 0.75])
    low_rises, high_rises = _quantiles(rises, [_EXTREME_SHARE, 1 - _EXTREME_SHARE])
    spikes = rises >= high_rises
    drops = rises <= low_rises
    held_out = {
        "longest calm spell": _longest_runs(levels < median_levels),
        "largest rise": rises.max(axis=1),
        "decay after a spike": falls.sum(axis=1, where=spikes) / rises.sum(axis=1, where=spikes),
        "asymmetry of rises and falls": _row_products(changes, change_sizes)
        / _row_products(changes, changes),
    }
    blind = {
        "longest restless spell": _longest_runs(levels > high_levels),
        "clustering of spikes": [np.log(np.diff(np.flatnonzero(row))).std() for row in spikes],
        "rebound after a drop": falls.sum(axis=1, where=drops) / rises.sum(axis=1, where=drops),
        "persistence of large changes": _row_correlations(
            change_sizes[:, _MONTH:], change_sizes[:, :-_MONTH]
        ),
    }
    return UnfittedStatistics(pd.DataFrame(held_out), pd.DataFrame(blind))


def _weekly_levels(logs: FloatArray) -> FloatArray:
    """Return the mean of every five days in a row, for each history."""
    weeks = logs.shape[1] - _WEEK + 1
    totals = logs[:, :weeks].copy()
    for day in range(1, _WEEK):
        totals += logs[:, day : day + weeks]
    return totals / _WEEK


def _quantiles(values: FloatArray, probabilities: list[float]) -> FloatArray:
    """Return each row's quantiles, in the shape (probabilities, rows, 1).

    They are those of `np.quantile`, which takes several times as long as one sort.
    """
    ordered = np.sort(values, axis=1)
    positions = np.array(probabilities) * (values.shape[1] - 1)
    below = ordered[:, np.floor(positions).astype(int)]
    above = ordered[:, np.ceil(positions).astype(int)]
    return np.asarray(below + (positions % 1) * (above - below)).T[..., np.newaxis]


def _row_products(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the inner product of each row of `first` with the same row of `second`."""
    return np.asarray(np.einsum("hd,hd->h", first, second))


def _row_correlations(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the correlation of each row of `first` with the same row of `second`."""
    first = first - first.mean(axis=1, keepdims=True)
    second = second - second.mean(axis=1, keepdims=True)
    return _row_products(first, second) / np.sqrt(_row_products(first, first) * _row_products(second, second))


def _longest_runs(holds: BoolArray) -> FloatArray:
    """Return the length of the longest unbroken run of True in each row."""
    is_break = np.pad(~holds, ((0, 0), (1, 1)), constant_values=True)
    return np.array([np.diff(np.flatnonzero(row)).max() - 1.0 for row in is_break])
