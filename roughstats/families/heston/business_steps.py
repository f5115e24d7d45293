"""A simulation's time steps, measured in the business time of a model of the Heston family.

A model on a clock runs faster on some dates than on others, so equal steps of the calendar differ in business time.
Without a clock, business time is calendar time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.heston.family import HestonFamily
from roughstats.simulator.scheme import TimeGrid

# Uneven steps are taken at most this many at a time, since each needs its own row of a scheme's weights.
_MOST_UNEVEN_STEPS = 4096


class BusinessSteps(NamedTuple):
    """A grid in business time.

    `model` is the model as it runs in business time, without its clock. `times` are the edges of the steps. `widths`
    has the length of each step and of one more after the last, or a single length if all are the same.
    """

    model: HestonFamily
    times: FloatArray
    widths: FloatArray

    @classmethod
    def of(cls, model: HestonFamily, grid: TimeGrid) -> "BusinessSteps":
        """Return the steps of this calendar `grid` in the model's business time."""
        if model.business_variance is None:
            return cls(model, grid.times, np.array([grid.width]))
        times = model.business_time(np.append(grid.times, grid.times[-1] + grid.width))
        return cls(model._unclocked, times[:-1], np.diff(times))

    def runs(self, first: int, last: int) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the steps from `first` up to `last` - 1 in runs that a scheme can take at once.

        Each run is a slice, counted from `first`, and the widths of its steps and of the next step. If all steps are
        the same, there is one run, with one width.
        """
        if len(self.widths) == 1:
            yield slice(0, last - first), self.widths
            return
        for start in range(first, last, _MOST_UNEVEN_STEPS):
            stop = min(start + _MOST_UNEVEN_STEPS, last)
            yield slice(start - first, stop - first), self.widths[start : stop + 1]
