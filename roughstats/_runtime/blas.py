"""BLAS's number of threads is often one setting for the whole process."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_owner = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Of callers that overlap, only the first sets the limit. Another would take it for the host's, and restore it.

    The last one out cannot restore it either: some libraries heed only the thread that set it.
    """
    with ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        yield


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only when the number of imported `modules` changes."""
    return ThreadpoolController()
