"""Run one pass over the dates: fit each one in parallel, and save each outcome in a checkpoint as it arrives.

A date's outcome is a *row*, which is a dict in JSON's types. It has only an "error" if the date could not be fitted.
Only rows are kept, and never surfaces or Jacobians, so memory hardly grows with the number of dates.

Every pass follows from the rows of those before it. So a run that was interrupted repeats the same passes, and finds
the finished rows in the checkpoint.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.render_json import plain
from roughstats._runtime.blas import one_blas_thread
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration import checkpoint as checkpoint_file
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.dates import DATES_WORTH_PROCESSES
from roughstats.calibration.pooled.one_date import DateRecipe
from roughstats.errors import InputError, message_of
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import deferred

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
        outcomes = parallel_map(
            partial(_run_task, task, self.recipe),
            self._jobs(task, arguments),
            total=len(self.keys),
            description=description,
            workers=self.workers,
            progress=self.progress,
            prefer="processes" if len(self.keys) >= DATES_WORTH_PROCESSES else "threads",
        )
        rows = []
        for key, row in outcomes:
            rows.append(row)
            if key and key not in self.finished:
                checkpoint_file.add_row(self.checkpoint, key, row)
        return rows

    def _jobs(self, task: Task, arguments: Sequence[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
        """Yield a (checkpoint key, job) pair for each date. The key is empty without a checkpoint.

        A job is the date, its surface or a function that builds it, and the task's arguments. If there is nothing to
        do, it is the date's row instead: one that is finished, or the error from reading the surface.
        """
        for date, own_arguments in zip(self.keys, arguments, strict=True):
            try:
                source = deferred(self.surfaces, self.keys[date])
            except InputError as error:
                yield "", {"error": message_of(error)}
                continue
            key = ""
            if self.checkpoint:
                # The arguments are hashed as text, which is the same whether they were computed or read back.
                key = joblib.hash((task.__name__, str(date), source, self.recipe, json.dumps(own_arguments)))
            yield key, self.finished.get(key, (date, source, own_arguments))


def _run_task(task: Task, recipe: DateRecipe, keyed_job: tuple[str, Any]) -> tuple[str, DateRow]:
    """Run one of `_jobs`, and return its key with its row. Bad input or a numerical failure gives only an "error"."""
    key, job = keyed_job
    if isinstance(job, dict):
        return key, job
    date, source, arguments = job
    try:
        surface = source() if callable(source) else source
        with one_blas_thread():  # the matrices are small, and threads make them slower
            return key, plain(task(recipe, date, surface, **arguments))
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return key, {"error": message_of(error)}
