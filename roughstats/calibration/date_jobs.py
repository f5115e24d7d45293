"""Run one job for each date in parallel, and save each outcome in a checkpoint as it arrives.

A date's outcome is a *row*, which is a dict in JSON's types. It has only an "error" if the date could not be read or
fitted. Only rows are kept, and never surfaces, so memory hardly grows with the number of dates.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import joblib
import numpy as np

from roughstats._arguments.types import FilePath
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration import checkpoint as checkpoint_file
from roughstats.calibration.checkpoint import DateRow
from roughstats.errors import InputError, message_of
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import deferred

DATES_WORTH_PROCESSES = 12  # fewer dates are fitted in threads


class DateJob(NamedTuple):
    """The `work` that turns one date's surface into its row. `key` is the date's key in the mapping of surfaces.

    `settings` holds everything else on which the row depends, so that a row from other settings is never reused.
    """

    key: Any
    work: Callable[[OptionSurface], DateRow]
    settings: object


class _PendingRow(NamedTuple):
    """A row that has still to be computed, by doing the `work` on a `source`: a surface, or a function that builds one.

    `fingerprint` identifies the row in the checkpoint, and is empty if there is no checkpoint.
    """

    fingerprint: str
    work: Callable[[OptionSurface], DateRow]
    source: Any


def run_jobs(
    surfaces: Mapping[Any, OptionSurface],
    jobs: Sequence[DateJob],
    description: str,
    *,
    checkpoint: FilePath | None,
    finished: Mapping[str, DateRow],
    workers: int | None,
    progress: bool,
) -> Iterator[DateRow]:
    """Yield each job's row, in the order of the jobs, after adding it to any `checkpoint` file.

    `finished` holds the rows that the checkpoint already has, which are not computed again. `description` labels the
    progress bar. Nothing runs until the first row is requested.
    """
    checkpoint_file.create(checkpoint)
    outcomes = parallel_map(
        _completed,
        (_prepared(surfaces, job, finished, has_checkpoint=bool(checkpoint)) for job in jobs),
        total=len(jobs),
        description=description,
        workers=workers,
        progress=progress,
        prefer="processes" if len(jobs) >= DATES_WORTH_PROCESSES else "threads",
    )
    for fingerprint, row in outcomes:
        if fingerprint:
            checkpoint_file.add_row(checkpoint, fingerprint, row)
        yield row


def _prepared(
    surfaces: Mapping[Any, OptionSurface], job: DateJob, finished: Mapping[str, DateRow], has_checkpoint: bool
) -> _PendingRow | DateRow:
    """Return what a worker needs for this job, or the row itself if it is finished or its surface cannot be read."""
    try:
        source = deferred(surfaces, job.key)
    except InputError as error:
        return {"error": message_of(error)}
    fingerprint = ""
    if has_checkpoint:
        fingerprint = joblib.hash((str(job.key), source, job.settings))
    if fingerprint in finished:
        return finished[fingerprint]
    return _PendingRow(fingerprint, job.work, source)


def _completed(item: _PendingRow | DateRow) -> tuple[str, DateRow]:
    """Return the item's row, with the fingerprint under which to save it. That is empty if there is nothing to save.

    Bad input or a numerical failure gives a row with only an "error", so that the other dates go on.
    """
    if not isinstance(item, _PendingRow):
        return "", item
    try:
        surface = item.source() if callable(item.source) else item.source
        return item.fingerprint, item.work(surface)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return item.fingerprint, {"error": message_of(error)}
