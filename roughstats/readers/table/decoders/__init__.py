"""Binary formats that a library loads whole. Each runs in a process of its own: see `isolation`."""

from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa


class Sheet(NamedTuple):
    """`note` is told if this sheet is read."""

    cells: int
    load: Callable[[], pa.Table]
    note: str = ""
