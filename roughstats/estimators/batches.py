"""Many small fits in parallel."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from roughstats._runtime.parallel import ONE_THREAD, parallel_map

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_BATCH = 16
_WORTH_PROCESSES = 1000  # fits: processes take seconds to start, and threads share the interpreter


def in_batches(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    fits_each: int = 1,
    short: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Return the function's value for each item, in order. `short` fits are mostly Python, which threads only slow."""
    if len(items) * fits_each >= _WORTH_PROCESSES:
        prefer = "processes"
    elif short:
        prefer = ONE_THREAD
    else:
        prefer = "threads"
    starts = range(0, len(items), _BATCH)
    batches = parallel_map(
        partial(_apply, function),
        (items[start : start + _BATCH] for start in starts),
        len(starts),
        "Estimating",
        workers=workers,
        progress=progress,
        prefer=prefer,
    )
    return [outcome for batch in batches for outcome in batch]


def _apply(function: Callable[[Item], Outcome], batch: Sequence[Item]) -> list[Outcome]:
    return [function(item) for item in batch]
