"""What a vendor's layout may say beyond its columns."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from roughstats.readers.table.table import Table


class Vendor(NamedTuple):
    """`adjusted` mends the rows that were read, and `note` says how. `clock` is when its daily quotes are taken."""

    recognises: Callable[[Table], bool]
    market: str | None = None
    adjusted: Callable[[pd.DataFrame, Table], pd.DataFrame] | None = None
    note: str | None = None
    clock: pd.Timedelta | None = None
