"""A grid's steps as an affine model runs them. On a clock they differ in length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.heston.family import HestonFamily
from roughstats.simulator.scheme import Grid

_MOST_UNEVEN_STEPS = 4096  # each has its own row of weights


class BusinessSteps(NamedTuple):
    """`widths` has one more than the steps, or just one if all are the same."""

    model: HestonFamily
    times: FloatArray
    widths: FloatArray

    @classmethod
    def of(cls, model: HestonFamily, grid: Grid) -> "BusinessSteps":
        if model.business_variance is None:
            return cls(model, grid.times, np.array([grid.width]))
        times = model.business_time(np.append(grid.times, grid.times[-1] + grid.width))
        return cls(model._unclocked, times[:-1], np.diff(times))

    def runs(self, first: int, last: int) -> Iterator[tuple[slice, FloatArray]]:
        """Parts of these steps, counted from the first, with their widths and the next step's."""
        if len(self.widths) == 1:
            yield slice(0, last - first), self.widths
            return
        for start in range(first, last, _MOST_UNEVEN_STEPS):
            stop = min(start + _MOST_UNEVEN_STEPS, last)
            yield slice(start - first, stop - first), self.widths[start : stop + 1]
