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
_ITEMS_PER_WORKER = 4  # in flight at once, which bounds the memory that waiting results take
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
    """Apply a function to each item in parallel, and yield the results in order as they come, with a progress bar.

    `function` must depend on its item alone, so that it can run anywhere. `total` is the number of items, and
    `description` labels the bar. `prefer` is "threads", "processes" or `ONE_THREAD`, which is for work that gains
    nothing from threads but can use processes or a cluster. A backend that the user has set in joblib overrides it.
    `workers` is the number of threads or processes. With None it is joblib's setting, or else one for each core.

    This is a generator: nothing runs, and `workers` is not checked, until the first result is asked for.
    """
    jobs = None if workers is None else checks.count("workers", workers)
    with ProgressBar(description, total, show=progress) as bar:
        outcomes: Iterable[Outcome] = map(function, items)
        if jobs != 1 and total > 1:  # one worker, or one item, runs in this thread whatever the backend
            outcomes = _in_parallel(function, items, jobs, prefer)
        for outcome in outcomes:
            yield outcome
            bar.update()


def _in_parallel(
    function: Callable[[Item], Outcome], items: Iterable[Item], jobs: int | None, prefer: str | None
) -> Iterator[Outcome]:
    """Yield the function's results in order, from joblib's active backend.

    `jobs` is the number of workers. With None it is joblib's setting, or else one for each core. `prefer` is
    "threads", "processes" or `ONE_THREAD`. That last one means no parallelism, unless the user has asked for workers or
    for a backend other than threads.
    """
    import joblib  # a slow import, which a single piece of work does not need

    # Find the backend and the number of workers, from the user's settings and then from our preference.
    # `get_active_backend` returns the backend, and the number of workers that the user has set, or None.
    jobs = jobs or joblib.parallel.get_active_backend()[1]
    avoid_threads = prefer == ONE_THREAD and jobs is None
    if prefer == ONE_THREAD:
        prefer = "threads"
    try:
        backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    except ValueError:  # the user requires shared memory, which outranks our preference
        backend = joblib.parallel.get_active_backend()[0]
        prefer = None

    if jobs == 1 or (avoid_threads and isinstance(backend, joblib.parallel.ThreadingBackend)):
        yield from map(function, items)
        return
    jobs = jobs or -1  # joblib's way to ask for all cores
    if type(backend) is joblib.parallel.ThreadingBackend:
        yield from _in_threads(function, items, backend.effective_n_jobs(jobs))
        return
    # `max_nbytes=None` keeps joblib from passing large arrays to workers as read-only memory maps.
    if backend.supports_return_generator:
        run = joblib.Parallel(jobs, prefer=prefer, return_as="generator", max_nbytes=None)
        yield from run(map(joblib.delayed(function), items))
        return

    # The multiprocessing backend returns only whole lists, so batches bound the memory. It cannot pickle a lambda
    # either, so each call is wrapped.
    calls = (joblib.wrap_non_picklable_objects(partial(function, item), keep_wrapper=False) for item in items)
    with joblib.Parallel(jobs, prefer=prefer, max_nbytes=None) as run:
        while batch := list(islice(calls, _ITEMS_PER_WORKER * joblib.effective_n_jobs(jobs))):
            yield from run((call, (), {}) for call in batch)  # (function, arguments, keywords)


def _in_threads(function: Callable[[Item], Outcome], items: Iterable[Item], count: int) -> Iterator[Outcome]:
    """Yield the function's results in order, from a pool of `count` threads.

    joblib's own threads are not used, because it looks for results only every 10 ms, which is longer than a step of
    most searches takes. Each thread records how deeply it is nested, so that pools within pools stop at `_DEEPEST`.
    At that depth, or with a `count` of 1, the items run one after another in the calling thread.
    """
    from multiprocessing.pool import AsyncResult, ThreadPool

    depth = getattr(_nesting, "depth", 0)
    if depth == _DEEPEST or count == 1:
        yield from map(function, items)
        return
    waiting: deque[AsyncResult[Outcome]] = deque()
    # Libraries use warnings.catch_warnings, whose exits can cross on several threads and leave a filter behind.
    # So the outermost pool restores the warning filters when it ends.
    guard = nullcontext() if depth else filters_kept()
    with guard, ThreadPool(count, initializer=setattr, initargs=(_nesting, "depth", depth + 1)) as pool:
        for item in items:
            waiting.append(pool.apply_async(function, (item,)))
            if len(waiting) > _ITEMS_PER_WORKER * count:
                yield waiting.popleft().get()
        while waiting:
            yield waiting.popleft().get()
