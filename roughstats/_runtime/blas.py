"""BLAS's number of threads is often one setting for the whole process."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_owner = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Of callers that overlap, only the first sets the limit. Another would take it for the host's, and restore it.

    The last one out cannot restore it either: some libraries heed only the thread that set it.
    """
    with ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(threadpool_limits(1, "blas"))
        yield
