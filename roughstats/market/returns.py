"""Decide whether returns are given as decimals or in percent."""

import numpy as np
from numpy.typing import ArrayLike

_LARGEST_TYPICAL_RETURN = 0.1  # no period's typical return is as large, as a decimal


def are_in_percent(returns: ArrayLike) -> bool:
    """Return whether the median absolute return is too large for the returns to be decimals. NaN is ignored."""
    sizes = np.abs(np.asarray(returns, dtype=float))
    known = sizes[~np.isnan(sizes)]
    return bool(len(known) and np.median(known) > _LARGEST_TYPICAL_RETURN)
