"""Run one pass of a pooled fit over the dates, which gives a *row* for each date, as `date_jobs` describes.

Every pass follows from the rows of those before it. So a run that was interrupted repeats the same passes, and finds
the finished rows in the checkpoint.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.render_json import plain
from roughstats._runtime.blas import one_blas_thread
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.date_jobs import DateJob, run_jobs
from roughstats.calibration.pooled.one_date import DateRecipe
from roughstats.market.surface import OptionSurface

# A task takes the recipe, the date, its surface and keyword arguments in JSON's types, and returns the date's row.
Task = Callable[..., DateRow]


@dataclass(frozen=True)
class DatedOptions:
    """The `surfaces` of a pooled fit, with the `recipe` for fitting each and the settings for running a pass.

    `keys` maps each date, in order of time, to its key in `surfaces`. `finished` holds the rows that the `checkpoint`
    file had at the start.
    """

    surfaces: Mapping[Any, OptionSurface]
    keys: dict[pd.Timestamp, Any]
    recipe: DateRecipe
    workers: int | None
    progress: bool
    checkpoint: FilePath | None = None
    finished: dict[str, DateRow] = field(default_factory=dict)

    @property
    def dates(self) -> list[pd.Timestamp]:
        """The dates, in order of time."""
        return list(self.keys)

    def surface(self, date: pd.Timestamp) -> OptionSurface:
        """Return the surface of one date."""
        return self.surfaces[self.keys[date]]

    def only(self, dates: Sequence[pd.Timestamp]) -> "DatedOptions":
        """Return the same options on these dates alone."""
        return replace(self, keys={date: self.keys[date] for date in dates})

    def spread_evenly(self, count: int) -> "DatedOptions":
        """Return the same options on at most `count` dates, spread evenly from the first to the last."""
        dates = self.dates
        positions = np.unique(np.linspace(0, len(dates) - 1, count).round().astype(int))
        return self.only([dates[position] for position in positions])

    def run(self, task: Task, arguments: Sequence[dict[str, Any]], description: str) -> list[DateRow]:
        """Run the task on every date, with that date's entry of `arguments`, and return the rows in order of time."""
        jobs = []
        for (date, key), own_arguments in zip(self.keys.items(), arguments, strict=True):
            work = partial(_run_task, task, self.recipe, date, own_arguments)
            # The arguments are compared as text, which is the same whether they were computed or read back.
            settings = (task.__name__, self.recipe, json.dumps(own_arguments))
            jobs.append(DateJob(key, work, settings))
        rows = run_jobs(
            self.surfaces,
            jobs,
            description,
            checkpoint=self.checkpoint,
            finished=self.finished,
            workers=self.workers,
            progress=self.progress,
        )
        return list(rows)


def _run_task(
    task: Task, recipe: DateRecipe, date: pd.Timestamp, arguments: dict[str, Any], surface: OptionSurface
) -> DateRow:
    """Run the task on one date's surface, and return its row in JSON's types."""
    with one_blas_thread():  # the matrices are small, and threads make them slower
        return plain(task(recipe, date, surface, **arguments))
