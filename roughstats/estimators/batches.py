"""Running many small fits in parallel, in batches that spread the cost of scheduling them."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import TypeVar

from roughstats._runtime.parallel import ONE_THREAD, parallel_map

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_LARGEST_BATCH = 16
_FEWEST_BATCHES = 16  # a small job gets smaller batches, so that all cores have work until near its end
# Threads share one interpreter, but processes take seconds to start. They pay from this many fits.
_WORTH_PROCESSES = 1000


def in_batches(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    fits_each: int = 1,
    short: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Return the function's value for each item, in order, computed in parallel where that pays.

    `fits_each` is the number of fits that one item takes. A job with many fits in all runs in processes, and a smaller
    one in threads. `short` says that each fit is quick and so mostly Python, which threads only slow: a small job of
    those runs in one thread. `workers` is the number of cores, by default all, and `progress` allows a progress bar.
    """
    if len(items) * fits_each >= _WORTH_PROCESSES:
        prefer = "processes"
    elif short:
        prefer = ONE_THREAD
    else:
        prefer = "threads"
    batch_size = min(max(len(items) // _FEWEST_BATCHES, 1), _LARGEST_BATCH)
    starts = range(0, len(items), batch_size)
    outcomes_by_batch = parallel_map(
        partial(_apply, function),
        (items[start : start + batch_size] for start in starts),
        total=len(starts),
        description="Estimating",
        workers=workers,
        progress=progress,
        prefer=prefer,
    )
    return list(chain.from_iterable(outcomes_by_batch))


def _apply(function: Callable[[Item], Outcome], batch: Sequence[Item]) -> list[Outcome]:
    return [function(item) for item in batch]
