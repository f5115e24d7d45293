"""The process's warning filters are the user's, and no call of ours may change them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def filters_kept() -> Iterator[None]:
    """Take out any filter that a library adds within the block.

    Unlike `warnings.catch_warnings`, this swaps nothing on entry, so blocks on several threads may overlap.
    """
    before = list(warnings.filters)
    try:
        yield
    finally:
        if warnings.filters != before:
            warnings.filters[:] = before  # type: ignore[index]
