"""The normalised p-variation of Cont and Das (2024).

L increments fall into about sqrt(L) blocks. W(p) is the mean over blocks of |the block's increment|^p over the
sum of its |increments|^p. H = 1 / p, for the p at which W = 1.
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
from roughstats.estimators.sample import REGULAR_PATTERN, Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HURSTS = np.geomspace(1, 0.02, 14)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PVariationEstimate(MomentEstimate):
    method = "pvariation"
    _log_statistic: pd.Series

    def plot(self, ax: Target = None) -> "Figure":
        return scaling.crossing(self._log_statistic, self.hurst, ax)


def pvariation(sample: Sample) -> PVariationEstimate:
    steps = np.diff(sample.values)
    width = round(math.sqrt(len(steps)))
    blocks = steps[len(steps) % width :].reshape(-1, width)
    blocks = blocks[blocks.any(axis=1)]
    if len(blocks) < 3 or not blocks.sum(axis=1).any():
        raise InputError(REGULAR_PATTERN)
    blocks = blocks / np.abs(blocks).max(axis=1, keepdims=True)  # so that high powers stay finite
    sizes, totals = np.abs(blocks), np.abs(blocks.sum(axis=1))

    def ratios(hurst: float) -> FloatArray:
        return totals ** (1 / hurst) / np.sum(sizes ** (1 / hurst), axis=1)

    def log_statistic(hurst: float) -> float:
        return math.log(ratios(hurst).mean() + 1e-300)

    curve = np.array([log_statistic(hurst) for hurst in _HURSTS])
    crossed = int(np.argmax(curve > 1e-12))
    if crossed and curve[crossed - 1] < 0:
        hurst = bisect(log_statistic, _HURSTS[crossed - 1], _HURSTS[crossed], 1e-7)
        has_root = passed("bounds of H", "The p-variation has a root for H in (0.02, 1).")
    else:
        hurst = _HURSTS[crossed - 1]
        has_root = failed(
            "bounds of H",
            f"The p-variation has no root for H in (0.02, 1): {hurst:g} is a boundary, not an estimate.",
        )
    at_root = ratios(hurst)
    # A power law gives W = width^(true H / H - 1).
    slope = math.log(width) / hurst
    return PVariationEstimate(
        hurst=float(hurst),
        std_error=float(at_root.std(ddof=1) / (at_root.mean() + 1e-300) / math.sqrt(len(blocks)) / slope),
        _degrees_of_freedom=len(blocks) - 1,
        observations=len(sample.values),
        measured=sample.label,
        _checks=(has_root,),
        _log_statistic=pd.Series(curve, index=_HURSTS),
    )
