"""What is known about one vendor's option files, beyond what their columns say."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from roughstats.readers.table.table import Table


class Vendor(NamedTuple):
    """The rules for one vendor's option files.

    `recognises` says whether a table is this vendor's. `market` is the market that its options trade on, such as "us".
    `adjusted` takes the rows that were read and their table, and returns the rows corrected or completed; `note` tells
    the user how. `clock` is the time of day at which its daily quotes are taken.
    """

    recognises: Callable[[Table], bool]
    market: str | None = None
    adjusted: Callable[[pd.DataFrame, Table], pd.DataFrame] | None = None
    note: str | None = None
    clock: pd.Timedelta | None = None
