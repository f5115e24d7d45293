"""Fit put-call parity, C - P = D (F - K), to find the discount factor D and the forward F.

The line is fitted by medians, so that a few bad quotes do no harm. Throughout, `gaps` is a Series of one expiry's call
prices less its put prices, C - P, indexed by the strike K.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_STRIKES_FOR_FIRST_SLOPE = 100  # so many strikes, spread evenly, are enough for a rough first slope


class ParityLine(NamedTuple):
    """The line C - P = discount * (forward - K).

    `discount` is how fast C - P falls with the strike. It is the discount factor if prices and strikes are in the same
    units, and otherwise includes the ratio of their units. `misfit` is the median absolute residual.
    """

    discount: float
    forward: float
    misfit: float


def nearest_first(gaps: pd.Series, discount: float | None = 1.0) -> pd.Series:
    """Return the values of C - P in order of their strikes' distance from the forward.

    The forward is estimated as the median of K + (C - P) / D. Ordering the values by their own size would be simpler,
    but one bad quote could make that zero at any strike. `discount` need only be roughly right. Pass None if the
    prices' units are not known, and it is estimated from the gaps. They must then have two strikes or more, in
    increasing order, so that every nth one spans their range.
    """
    strikes = gaps.index.to_numpy(float)
    if discount is None:
        stride = len(gaps) // _STRIKES_FOR_FIRST_SLOPE + 1
        discount = parity_line(gaps.iloc[::stride]).discount
    if discount > 0:
        implied_forwards = strikes + gaps.to_numpy() / discount
        forward = np.median(implied_forwards)
    else:  # the quotes do not obey parity, so the middle strike stands in for the forward
        forward = np.median(strikes)
    return gaps.iloc[np.argsort(np.abs(strikes - forward))]


def parity_line(gaps: pd.Series) -> ParityLine:
    """Fit a line to C - P at two strikes or more, by Siegel's repeated medians.

    The slope is the median, over the points, of each point's median slope to all the others. The forward is the
    strike at which the line crosses zero. It is NaN if the line does not fall with the strike.
    """
    from scipy.stats import siegelslopes  # a slow import, which most commands do not need

    strikes = gaps.index.to_numpy(float)
    values = gaps.to_numpy(float)
    slope, intercept = siegelslopes(values, strikes)
    misfit = np.median(np.abs(values - intercept - slope * strikes))
    forward = -intercept / slope if slope < 0 else np.nan
    return ParityLine(float(-slope), float(forward), float(misfit))
