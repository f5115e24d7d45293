"""Whether values that no market made are large enough to drive a result.

Real data have a few such values, and they seldom matter. So a check fails by their effect, and not by their presence.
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
_REMEDY = Remedy("Correct or remove them. The file readers leave them out with ", {"outliers": "drop"}, ".")

_NEIGHBOURS = 15  # periods on each side, whose median is the local level
# A market's spikes stay under this multiple of the local level. Errors above it fail if they raise the mean by a fifth.
_LARGEST_REAL_SPIKE = 100
_MOST_RISE_IN_MEAN = 0.2
# Whittle's H of the indices moves by under 0.01 when errors make up a third of the squared changes in logs.
_MOST_SHARE_OF_CHANGES = 0.5
# A change of units parts two long stretches whose ranges do not overlap. A square-root variance near zero does not.
_SHORTEST_STRETCH = 10
_LONGEST_STRETCH = 250
_LEAST_CHANGE_OF_UNITS = np.log(30)  # a factor of 100, less the noise in two means
_SUDDEN = 8  # times the median change, which is over five standard deviations
# Earnings and crashes reach about 20 times the size of the returns around them.
_LARGEST_REAL_RETURN = 30
_MOST_SHARE_OF_RETURNS = 0.2


def variance_outlier_checks(logs: FloatArray, labels: pd.Index) -> list[Check]:
    """Return the checks for stray values and for a change of units, from log variance."""
    faults = variance_faults(logs)
    shifts = sorted(faults.shifts) or _shift_under_noise(logs)
    return [_stray_check(logs, faults.strays, labels), _units_check(logs, shifts, labels)]


def return_outlier_check(sizes: FloatArray, labels: pd.Index, power: int, name: str = BAD_VALUES) -> Check:
    """Return the check for splits and codes among returns, from their absolute `sizes`.

    `power` is the power of the sizes that the result sums, which sets how much one of them weighs.
    """
    local = _local_medians(np.where(sizes > 0, sizes, np.nan))
    is_stray = sizes > _LARGEST_REAL_RETURN * local
    weights = sizes**power
    share = weights[is_stray].sum() / weights.sum()
    if share < _MOST_SHARE_OF_RETURNS:
        return passed(name, "No return is large enough to drive the result alone.")
    return failed(
        name,
        f"The returns are over {_LARGEST_REAL_RETURN} times the size of those around them {_where(labels[is_stray])}, "
        f"as at a split or a code for a missing value. That carries {share:.0%} of the weight of all the returns.",
        _REMEDY,
    )


def _stray_check(logs: FloatArray, is_stray: np.ndarray, labels: pd.Index) -> Check:
    if not is_stray.any():
        return passed(BAD_VALUES, "No value jumps far away and straight back.")
    multiples = np.exp(np.minimum(logs - _local_medians(logs), 100))[is_stray]
    rise_in_mean = multiples[multiples > _LARGEST_REAL_SPIKE].sum() / len(logs)
    share_of_changes = 1 - np.sum(np.diff(logs[~is_stray]) ** 2) / np.sum(np.diff(logs) ** 2)

    count = counted(int(is_stray.sum()), "value looks", "values look")
    fact = f"{count} like an error, far from the values on both sides: {_where(labels[is_stray])}."
    if rise_in_mean < _MOST_RISE_IN_MEAN and share_of_changes < _MOST_SHARE_OF_CHANGES:
        return passed(BAD_VALUES, f"{fact} That is too little to drive the result.")
    return failed(BAD_VALUES, f"{fact} Errors of this size can drive the result.", _REMEDY)


def _shift_under_noise(logs: FloatArray) -> list[int]:
    """Return the first row after the sharpest change of level, if that is large.

    A daily range is so noisy that no single step need stand out, so this compares the means on both sides.
    """
    if len(logs) < 2 * _SHORTEST_STRETCH:
        return []
    means = np.convolve(logs, np.full(_SHORTEST_STRETCH, 1 / _SHORTEST_STRETCH), mode="valid")
    changes = np.abs(means[_SHORTEST_STRETCH:] - means[:-_SHORTEST_STRETCH])
    if changes.max() < max(_LEAST_CHANGE_OF_UNITS, _SUDDEN * np.median(changes)):
        return []
    return [int(changes.argmax()) + _SHORTEST_STRETCH]


def _units_check(logs: FloatArray, shifts: list[int], labels: pd.Index) -> Check:
    """`shifts` are the first rows after each sudden change of level."""
    edges = [0, *shifts, len(logs)]
    confirmed = []
    for start, shift, end in zip(edges, edges[1:], edges[2:], strict=False):
        before = logs[start:shift][-_LONGEST_STRETCH:]
        after = logs[shift:end][:_LONGEST_STRETCH]
        reaches_an_end = start == 0 or end == len(logs)
        if _lie_apart(before, after, reaches_an_end):
            confirmed.append(shift)
    if not confirmed:
        return passed(UNITS, "The values keep one scale throughout.")
    return failed(
        UNITS,
        f"The values change their size at once {_where(labels[confirmed])}, as if their units did.",
        Remedy("Bring the parts to one scale. The file readers do so with ", {"outliers": "drop"}, "."),
    )


def _lie_apart(before: FloatArray, after: FloatArray, may_be_short: bool) -> bool:
    """Return whether two stretches have ranges that do not overlap, and about the same spread."""
    if min(len(before), len(after)) < _SHORTEST_STRETCH and not may_be_short:
        return False
    lower, higher = sorted((before, after), key=np.median)
    if np.quantile(lower, 0.9) >= np.quantile(higher, 0.1):
        return False
    # New units leave the changes in logs as they were, whereas a variance near zero moves far more in logs.
    lower_move, higher_move = (np.median(np.abs(np.diff(stretch))) for stretch in (lower, higher))
    return bool(
        lower_move < 2 * higher_move or len(lower) < _SHORTEST_STRETCH or len(higher) < _SHORTEST_STRETCH
    )


def _local_medians(values: FloatArray) -> FloatArray:
    return pd.Series(values).rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).median().to_numpy()


def _where(labels: pd.Index) -> str:
    preposition = "on" if isinstance(labels, pd.DatetimeIndex) else "at"
    return f"{preposition} {in_words([moment_text(label) for label in labels])}"
