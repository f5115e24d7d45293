"""Put-call parity, C - P = D (F - K), fitted by medians so that bad quotes do no harm.

`gaps` are one expiry's call prices less its put prices, indexed by strike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import siegelslopes

_MOST_FOR_UNITS = 100  # strikes, spread evenly, that are enough for a first slope


class ParityLine(NamedTuple):
    """`discount` is how fast the gap falls with the strike, in whatever units they have. `misfit` is a median."""

    discount: float
    forward: float
    misfit: float


def nearest_first(gaps: pd.Series, discount: float | None = 1.0) -> pd.Series:
    """Return the gaps in order of their strikes' distance from the forward.

    They are not ordered by their own size, which one bad quote could make zero. `discount` need only be roughly right,
    and is None if the units are not known.
    """
    strikes = gaps.index.to_numpy(float)
    if discount is None:
        discount = parity_line(gaps.iloc[:: len(gaps) // _MOST_FOR_UNITS + 1]).discount
    centre = np.median(strikes + gaps.to_numpy() / discount) if discount > 0 else np.median(strikes)
    return gaps.iloc[np.argsort(np.abs(strikes - centre))]


def parity_line(gaps: pd.Series) -> ParityLine:
    """Return Siegel's line through two gaps or more. Its forward is NaN if it does not fall."""
    strikes = gaps.index.to_numpy(float)
    values = gaps.to_numpy(float)
    slope, intercept = siegelslopes(values, strikes)
    misfit = np.median(np.abs(values - intercept - slope * strikes))
    forward = -intercept / slope if slope < 0 else np.nan
    return ParityLine(float(-slope), float(forward), float(misfit))
