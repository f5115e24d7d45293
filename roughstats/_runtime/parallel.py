"""The one parallel map. It runs wherever joblib is configured to: threads, processes or a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import TypeVar

from roughstats._arguments import checks
from roughstats._runtime.progress import ProgressBar
from roughstats._runtime.warning_filters import filters_kept

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
ONE_THREAD = "one thread"
_BATCH_A_WORKER = 4
_DEEPEST = 2  # levels of threads within threads
_nesting = threading.local()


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
    """Results in order, as they come. `function` must depend on its item alone, so that it can run anywhere.

    `prefer` is "threads", "processes" or `ONE_THREAD`, and gives way to the user's own choice.
    """
    jobs = None if workers is None else checks.count("workers", workers)
    with ProgressBar(description, total, show=progress) as bar:
        outcomes: Iterable[Outcome] = map(function, items)
        if jobs != 1 and total > 1:
            outcomes = _in_parallel(function, items, jobs, prefer)
        for outcome in outcomes:
            yield outcome
            bar.update()


def _in_parallel(
    function: Callable[[Item], Outcome], items: Iterable[Item], jobs: int | None, prefer: str | None
) -> Iterator[Outcome]:
    import joblib  # a slow import, which a single piece of work does not need

    jobs = jobs or joblib.parallel.get_active_backend()[1]
    spare_threads = prefer == ONE_THREAD and jobs is None
    prefer = "threads" if prefer == ONE_THREAD else prefer
    try:
        backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    except ValueError:  # the user requires shared memory, which outranks our preference
        backend, prefer = joblib.parallel.get_active_backend()[0], None
    if jobs == 1 or (spare_threads and isinstance(backend, joblib.parallel.ThreadingBackend)):
        yield from map(function, items)
        return
    jobs = jobs or -1
    if type(backend) is joblib.parallel.ThreadingBackend:
        yield from _in_threads(function, items, backend.effective_n_jobs(jobs))
        return
    if backend.supports_return_generator:
        run = joblib.Parallel(jobs, prefer=prefer, return_as="generator", max_nbytes=None)
        yield from run(map(joblib.delayed(function), items))
        return
    # The multiprocessing backend returns only lists, so batches bound the memory; nor can it pickle a lambda.
    calls = (joblib.wrap_non_picklable_objects(partial(function, item), keep_wrapper=False) for item in items)
    with joblib.Parallel(jobs, prefer=prefer, max_nbytes=None) as run:
        while batch := list(islice(calls, _BATCH_A_WORKER * joblib.effective_n_jobs(jobs))):
            yield from run((call, (), {}) for call in batch)


def _in_threads(function: Callable[[Item], Outcome], items: Iterable[Item], count: int) -> Iterator[Outcome]:
    """joblib looks for results only every 10 ms, which is more than a step of most searches takes."""
    from multiprocessing.pool import AsyncResult, ThreadPool

    depth = getattr(_nesting, "depth", 0)
    if depth == _DEEPEST or count == 1:
        yield from map(function, items)
        return
    waiting: deque[AsyncResult[Outcome]] = deque()
    # Libraries use warnings.catch_warnings, whose exits can cross on several threads and leave a filter behind.
    guard = nullcontext() if depth else filters_kept()
    with guard, ThreadPool(count, setattr, (_nesting, "depth", depth + 1)) as pool:
        for item in items:
            waiting.append(pool.apply_async(function, (item,)))
            if len(waiting) > _BATCH_A_WORKER * count:
                yield waiting.popleft().get()
        while waiting:
            yield waiting.popleft().get()
