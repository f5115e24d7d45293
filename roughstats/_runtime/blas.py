"""Limits the threads of BLAS, the linear algebra library, whose setting is often shared by the whole process."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_owner = threading.Lock()  # held by the block that has set the limit


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run the block with BLAS on one thread, and restore the setting afterwards.

    When blocks on several threads overlap, only the first sets the limit. A later one would mistake that limit for the
    user's own setting, and restore the wrong value. Nor can the last block to finish do the restoring, because some
    libraries heed only the thread that set the limit. So a later block loses the limit once the first has ended.
    """
    with ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        yield


@lru_cache(1)
def _libraries(module_count: int) -> ThreadpoolController:
    """Return a controller of the loaded BLAS libraries.

    Finding them takes milliseconds, so the result is cached until the number of imported modules changes.
    """
    return ThreadpoolController()
