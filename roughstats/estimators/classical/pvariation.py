"""The normalised p-variation of Cont and Das (2024), which estimates the Hurst exponent H.

A series' L increments are cut into about sqrt(L) blocks. Each block has a ratio: |the sum of its increments|^p over
the sum of its |increments|^p. The statistic W(p) is the mean of those ratios, and H = 1 / p for the p at which W = 1.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.numerics import bisect
from roughstats._results.checks import failed, passed
from roughstats.errors import InputError
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import REGULAR_PATTERN, PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HURSTS = np.geomspace(1, 0.02, 14)  # the falling grid on which the root is bracketed, and W is plotted
_FEWEST_BLOCKS = 3
_ROUNDING_ERROR = 1e-12  # log W must exceed this to count as positive
_HURST_TOLERANCE = 1e-7
_TINY = 1e-300  # keeps a logarithm or a quotient finite if all the ratios underflow


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PVariationEstimate(MomentEstimate):
    """The result of the method "pvariation". `_log_statistic` is log W on a grid of H, for the plot."""

    method = "pvariation"
    _log_statistic: pd.Series

    def plot(self, ax: Target = None) -> "Figure":
        return scaling.crossing(self._log_statistic, self.hurst, ax)


def pvariation(sample: PreparedSeries) -> PVariationEstimate:
    """Estimate H as 1 / p, for the power p at which the normalised p-variation W equals 1.

    `sample.values` is the cleaned series, usually log volatility. If W does not cross 1, the result is an end of the
    range of H that was searched, with a failed check.
    """
    blocks = _increment_blocks(sample.values)
    block_count, block_length = blocks.shape
    increment_sizes = np.abs(blocks)
    block_moves = np.abs(blocks.sum(axis=1))

    def block_ratios(hurst: float) -> FloatArray:
        return block_moves ** (1 / hurst) / np.sum(increment_sizes ** (1 / hurst), axis=1)

    def log_statistic(hurst: float) -> float:
        return math.log(block_ratios(hurst).mean() + _TINY)

    # Go down the grid to the first H at which W exceeds 1, and bisect between it and the one before.
    # W cannot exceed 1 at the grid's first point, H = 1, so a `first_above` of 0 means that it never does.
    curve = np.array([log_statistic(hurst) for hurst in _HURSTS])
    first_above = int(np.argmax(curve > _ROUNDING_ERROR))
    if first_above and curve[first_above - 1] < 0:
        hurst = bisect(
            log_statistic,
            below=_HURSTS[first_above - 1],
            above=_HURSTS[first_above],
            tolerance=_HURST_TOLERANCE,
        )
        root_check = passed("bounds of H", "The p-variation statistic equals 1 for an H inside (0.02, 1).")
    else:
        # If W never exceeds 1, the index -1 gives the grid's lowest H. Otherwise W was already 1 at the point before,
        # as it is at H = 1 for a series that moves only one way.
        hurst = _HURSTS[first_above - 1]
        root_check = failed(
            "bounds of H",
            f"The p-variation statistic does not equal 1 for any H in (0.02, 1). The value {hurst:g} is a boundary "
            "of the search, not an estimate.",
        )

    # The standard error of log W comes from the blocks' spread, and the delta method turns it into that of H. A
    # self-similar series has W = block_length^(true H / H - 1), which gives the size of log W's derivative in H.
    ratios = block_ratios(hurst)
    log_statistic_error = ratios.std(ddof=1) / (ratios.mean() + _TINY) / math.sqrt(block_count)
    derivative = math.log(block_length) / hurst
    return PVariationEstimate(
        hurst=float(hurst),
        std_error=float(log_statistic_error / derivative),
        _degrees_of_freedom=block_count - 1,
        observations=len(sample.values),
        measured=sample.label,
        _checks=(root_check,),
        _log_statistic=pd.Series(curve, index=_HURSTS),
    )


def _increment_blocks(values: FloatArray) -> FloatArray:
    """Return the series' increments with a row for each block, in units of that block's largest.

    Those units keep high powers finite, and leave the ratios as they are. The earliest increments that do not fill a
    block are dropped, and so are blocks without any movement. A series with nothing left to measure is refused.
    """
    increments = np.diff(values)
    block_length = round(math.sqrt(len(increments)))
    blocks = increments[len(increments) % block_length :].reshape(-1, block_length)
    blocks = blocks[blocks.any(axis=1)]
    if len(blocks) < _FEWEST_BLOCKS or not blocks.sum(axis=1).any():
        raise InputError(REGULAR_PATTERN)
    return blocks / np.abs(blocks).max(axis=1, keepdims=True)
