"""Checks for errors in a series of variances or returns that are large enough to drive a result.

A "stray" value is an isolated error, far from its neighbours on both sides. A "shift" is a sudden and lasting change of
level, as when a file changes its units. Real data have a few stray values, and they seldom matter. So a check fails by
their effect, and not by their presence.

A `Check` has a name, says whether it passed, and has a finding for the user. `failed` takes the name, what is wrong,
and a `Remedy`, which is advice made of words and the keywords to pass.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.bad_values import variance_faults
from roughstats._results.checks import Check, failed, passed
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, in_words, moment_text

BAD_VALUES = "bad values"
UNITS = "units"
_REMEDY = Remedy(
    "Correct or remove these values. When you read a file, you can drop them with ", {"outliers": "drop"}, "."
)

_NEIGHBOURS = 15  # periods on each side, whose median is the local level
# A market's spikes stay under this multiple of the local level. Errors above it fail if they raise the mean by a fifth.
_LARGEST_REAL_SPIKE = 100
_MOST_RISE_IN_MEAN = 0.2
# Errors fail if they make up this share of the squared changes in logs. At a third, Whittle's H of the indices moves
# by under 0.01.
_MOST_SHARE_OF_CHANGES = 0.5
_LARGEST_LOG_MULTIPLE = 100  # keeps the exponential finite
# A change of units separates two long stretches whose ranges do not overlap. The variance of a square-root (Heston)
# process also falls far when it nears zero, but does not do that. These are the stretches' lengths in periods.
_SHORTEST_STRETCH = 10
_LONGEST_STRETCH = 250
_LEAST_CHANGE_OF_UNITS = np.log(30)  # a factor of 100, less the noise in two means
_SUDDEN = 8  # times the median change, which is over five standard deviations
# Earnings and crashes reach about 20 times the size of the returns around them.
_LARGEST_REAL_RETURN = 30
_MOST_SHARE_OF_RETURNS = 0.2  # of the total weight, which returns beyond that size may carry


def variance_outlier_checks(logs: FloatArray, labels: pd.Index) -> list[Check]:
    """Return the checks for stray values and for a change of units, from log variances and their dates or `labels`."""
    # `faults.strays` marks each stray row, and `faults.shifts` is keyed by the first row after each shift.
    faults = variance_faults(logs)
    shifts = sorted(faults.shifts) or _shift_under_noise(logs)
    return [_stray_check(logs, faults.strays, labels), _units_check(logs, shifts, labels)]


def return_outlier_check(sizes: FloatArray, labels: pd.Index, power: int, name: str = BAD_VALUES) -> Check:
    """Return the check that no stock split or missing-value code dominates the returns, from their absolute `sizes`.

    It fails if returns that are far larger than their neighbours carry much of the total weight. A return's weight is
    its size to the `power` that the caller's result sums. `labels` are the returns' dates, and `name` is the check's.
    """
    # Zero returns are left out of the local size, which they could otherwise bring down to 0.
    local_sizes = _local_medians(np.where(sizes > 0, sizes, np.nan))
    is_stray = sizes > _LARGEST_REAL_RETURN * local_sizes
    weights = sizes**power
    share = weights[is_stray].sum() / weights.sum()
    if share < _MOST_SHARE_OF_RETURNS:
        return passed(name, "No single return is large enough to dominate the result.")
    return failed(
        name,
        f"The returns {_where(labels[is_stray])} are over {_LARGEST_REAL_RETURN} times the size of the "
        "neighbouring returns. A stock split or a code for missing values can cause this. These returns have "
        f"{share:.0%} of the total weight in the result.",
        _REMEDY,
    )


def _stray_check(logs: FloatArray, is_stray: np.ndarray, labels: pd.Index) -> Check:
    """Return the check that the stray values, which `is_stray` marks among the log variances, have little effect.

    Those beyond any real spike must not raise the mean variance by much, and all of them together must not make up much
    of the squared changes in log variance. `labels` are the rows' dates, for the message.
    """
    if not is_stray.any():
        return passed(BAD_VALUES, "No isolated value is far from both of its neighbours.")
    # Each stray value is measured as a multiple of the local level, so that the mean of ordinary values is about 1.
    multiples = np.exp(np.minimum(logs - _local_medians(logs), _LARGEST_LOG_MULTIPLE))[is_stray]
    rise_in_mean = multiples[multiples > _LARGEST_REAL_SPIKE].sum() / len(logs)
    share_of_changes = 1 - np.sum(np.diff(logs[~is_stray]) ** 2) / np.sum(np.diff(logs) ** 2)

    count = counted(int(is_stray.sum()), "value looks", "values look")
    fact = (
        f"{count} like an error, far from the neighbouring values on both sides: {_where(labels[is_stray])}."
    )
    if rise_in_mean < _MOST_RISE_IN_MEAN and share_of_changes < _MOST_SHARE_OF_CHANGES:
        return passed(BAD_VALUES, f"{fact} The effect is too small to dominate the result.")
    return failed(BAD_VALUES, f"{fact} Errors of this size can dominate the result.", _REMEDY)


def _shift_under_noise(logs: FloatArray) -> list[int]:
    """Return a list of the first row after the sharpest change of level in log variance, or [] if that change is small.

    A variance from daily highs and lows is so noisy that no single step need stand out. So this compares the means of
    the stretches just before and just after each row. The largest difference counts only if it is both large enough
    for a change of units and many times the median difference.
    """
    if len(logs) < 2 * _SHORTEST_STRETCH:
        return []
    means = np.convolve(logs, np.full(_SHORTEST_STRETCH, 1 / _SHORTEST_STRETCH), mode="valid")
    # changes[i] compares the stretch that starts at row i with the next one.
    changes = np.abs(means[_SHORTEST_STRETCH:] - means[:-_SHORTEST_STRETCH])
    if changes.max() < max(_LEAST_CHANGE_OF_UNITS, _SUDDEN * np.median(changes)):
        return []
    return [int(changes.argmax()) + _SHORTEST_STRETCH]


def _units_check(logs: FloatArray, shifts: list[int], labels: pd.Index) -> Check:
    """Return the check that the log variances keep one unit, given the first row after each sudden change of level.

    `shifts` must be sorted. One counts as a change of units only if the stretches on its two sides, up to the
    neighbouring shifts, lie apart. `labels` are the rows' dates, for the message.
    """
    edges = [0, *shifts, len(logs)]
    confirmed = []
    for start, shift, end in zip(edges, edges[1:], edges[2:], strict=False):
        before = logs[start:shift][-_LONGEST_STRETCH:]
        after = logs[shift:end][:_LONGEST_STRETCH]
        reaches_an_end = start == 0 or end == len(logs)
        if _lie_apart(before, after, may_be_short=reaches_an_end):
            confirmed.append(shift)
    if not confirmed:
        return passed(UNITS, "The values have the same scale throughout the series.")
    return failed(
        UNITS,
        f"The size of the values changes abruptly {_where(labels[confirmed])}, which suggests a change of units.",
        Remedy(
            "Convert all parts of the series to the same units. When you read a file, you can do this with ",
            {"outliers": "drop"},
            ".",
        ),
    )


def _lie_apart(before: FloatArray, after: FloatArray, may_be_short: bool) -> bool:
    """Return whether two adjacent stretches of log variance look like one series in two different units.

    Their ranges must not overlap, apart from a tenth of each, and the lower one's median move must be less than twice
    the higher one's. If either is shorter than `_SHORTEST_STRETCH`, the answer is False unless it `may_be_short`, as at
    an end of the series, and then only the ranges are compared.
    """
    is_short = min(len(before), len(after)) < _SHORTEST_STRETCH
    if is_short and not may_be_short:
        return False
    lower, higher = sorted((before, after), key=np.median)
    if np.quantile(lower, 0.9) >= np.quantile(higher, 0.1):
        return False

    # New units leave the changes in logs as they were, whereas a variance near zero moves far more in logs.
    lower_move = np.median(np.abs(np.diff(lower)))
    higher_move = np.median(np.abs(np.diff(higher)))
    return bool(lower_move < 2 * higher_move or is_short)


def _local_medians(values: FloatArray) -> FloatArray:
    """Return the median of a centred window around each value, ignoring NaN."""
    return pd.Series(values).rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).median().to_numpy()


def _where(labels: pd.Index) -> str:
    """Return a phrase for a message that lists these labels: "on" some dates, or "at" some rows."""
    preposition = "on" if isinstance(labels, pd.DatetimeIndex) else "at"
    return f"{preposition} {in_words([moment_text(label) for label in labels])}"
