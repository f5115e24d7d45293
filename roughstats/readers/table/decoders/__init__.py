"""Decoders for the binary formats that a library loads whole. Each runs in a subprocess: see `isolation`.

A decoder takes a file's `content` and its name for messages, and returns a `Sheet` for each table in the file, by name.
Any gzip, bzip2, xz or zip compression around the content has already been removed.
"""

from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa


class Sheet(NamedTuple):
    """One table in a file: its number of `cells`, a function to `load` it, and a `note` to show if it is chosen."""

    cells: int
    load: Callable[[], pa.Table]
    note: str = ""
