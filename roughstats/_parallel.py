"""The one parallel map. It runs wherever joblib is configured to: threads, processes or a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import joblib

from roughstats import _checks
from roughstats._progress import ProgressBar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def parallel_map(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    total: int,
    description: str,
    *,
    workers: int | None = None,
    progress: bool = True,
    prefer: str = "threads",
) -> Iterator[Outcome]:
    """Results in order, as they come. `function` must depend on its item alone, so that it can run anywhere."""
    configured = joblib.parallel.get_active_backend()[1]
    jobs = (configured or -1) if workers is None else _checks.count("workers", workers)
    with ProgressBar(description, total, show=progress) as bar:
        outcomes: Iterable[Outcome] = map(function, items)
        if jobs != 1 and total > 1:
            run = joblib.Parallel(jobs, prefer=prefer, return_as="generator", max_nbytes=None)
            outcomes = run(map(joblib.delayed(function), items))
        for outcome in outcomes:
            yield outcome
            bar.update()
