"""A search for a second common factor, such as a sector's or a region's, which the split does not model.

Take two groups of series. With one factor, the groups' common moves have a correlation of 1. With a second factor that
sets the groups apart, it is less. The correlation comes from the growth of products of two different series (see
`factor`), so neither own moves nor shared noise lower it. Unequal loadings raise it a little, which is the safe side.

The groups are chosen on half of the periods and tested on the other half, so the choice cannot make the test reject.
Then the halves change places. The cost is linear in the number of series.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.estimators.common.factor import FEWEST_SHARED_PERIODS, LAGS, CrossMoments, Jackknifed

# The halves take turns in stretches of so many periods, so that each holds a series that starts late.
_STRETCH = 200
_GROUPING_LAG = 10  # the groups are chosen from changes over so many periods
_POWER_ITERATIONS = 30


class SecondFactor(NamedTuple):
    """The evidence for a second factor.

    `is_in_group` marks the series of the smaller group, and `correlation` is that of their common moves with the other
    series'. `p_value` is for the hypothesis of one factor.
    """

    is_in_group: np.ndarray
    correlation: float
    p_value: float


def second_factor(logs: FloatArray, mean: FloatArray) -> SecondFactor | None:
    """Return the clearer of the two halves' evidence for a second factor, or None if neither can be tested.

    `logs` has a column for each series, and `mean` is their common factor. A test needs two series in each group.
    """
    stretches, places = np.divmod(np.arange(len(logs)), _STRETCH)
    is_inside = places >= max(LAGS)  # a change that ends here began in the same stretch
    halves = [is_inside & (stretches % 2 == parity) for parity in (0, 1)]

    found = []
    for chosen_on, tested_on in (halves, halves[::-1]):
        if chosen_on.any():
            found.append(between_groups(logs, _likely_group(logs, mean, chosen_on), tested_on))
    tested = [each for each in found if each is not None]
    if not tested:
        return None
    clearest = min(tested, key=lambda each: each.p_value)
    return clearest._replace(p_value=min(len(tested) * clearest.p_value, 1.0))  # Bonferroni's correction


def between_groups(logs: FloatArray, is_in_group: np.ndarray, is_tested: np.ndarray) -> SecondFactor | None:
    """Test whether a group's common moves are those of the other series, on the periods that `is_tested` marks.

    Return None if too few of them have two series on each side, or if a side's series share no moves.
    """
    sides = [CrossMoments(logs[:, columns], fewest_series=2) for columns in (is_in_group, ~is_in_group)]
    growths = sides[0].growths_beside(sides[1], is_tested, fewest_periods=FEWEST_SHARED_PERIODS)
    if growths is None:
        return None
    within_group, within_rest, between = growths
    if min(within_group[0], within_rest[0]) <= 0:
        return None
    # This is the determinant of the two sides' covariance matrix, which is 0 if one factor drives both.
    determinant = Jackknifed.of(within_group * within_rest - between**2)
    correlation = between[0] / np.sqrt(within_group[0] * within_rest[0])
    return SecondFactor(is_in_group, float(correlation), determinant.p_value())


def _likely_group(logs: FloatArray, mean: FloatArray, is_used: np.ndarray) -> np.ndarray:
    """Return which series make the smaller of the two groups that move most against each other, beyond the `mean`.

    They are the signs of the first principal component of what the mean leaves of the changes up to the used periods.
    """
    ends = np.flatnonzero(is_used)
    common = mean[ends] - mean[ends - _GROUPING_LAG]
    remainders = np.zeros((logs.shape[1], len(ends)))
    for remainder, series in zip(remainders, logs.T, strict=True):
        changes = series[ends] - series[ends - _GROUPING_LAG]
        is_known = ~np.isnan(changes)
        slope = np.linalg.lstsq(common[is_known, np.newaxis], changes[is_known])[0][0]
        remainder[is_known] = changes[is_known] - slope * common[is_known]
        remainder /= np.linalg.norm(remainder) or 1.0

    # The power method finds the component without a matrix of all pairs.
    component = np.linspace(-1, 2, len(remainders))  # any start with a part along the component will do
    for _ in range(_POWER_ITERATIONS):
        component = remainders @ (component @ remainders)
        component /= np.linalg.norm(component) or 1.0
    is_positive = component > 0
    return is_positive if is_positive.mean() <= 0.5 else ~is_positive
