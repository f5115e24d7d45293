"""Rules for Cboe's files: its table of delayed quotes, whose title has the spot, and DataShop's quotes at 15:45."""

import itertools
import re

import pandas as pd

from roughstats.readers.table.table import Table
from roughstats.readers.vendors.vendor import Vendor

_PRICE = r"(\d+(?:\.\d+)?)(?![\d.])"
# The spot in a title whose cells are joined by "|": "Last: 4700.5", or in older tables "SPX (S&P 500)|4700.5|+3.2".
_SPOT = re.compile(rf"Last: *{_PRICE}|^[^|]+\)\|{_PRICE}\|[-+]?\d")


def _is_quote_table(table: Table) -> bool:
    return {"Calls", "Puts", "Last Sale"} <= set(table.headers) or _spot(table) is not None


def _spot(table: Table) -> float | None:
    """Return the underlying's price from the rows above the header, or None if they do not state it."""
    title = "|".join(itertools.chain.from_iterable(table.above))
    found = _SPOT.search(title)
    return None if found is None else float(found[1] or found[2])


def _with_spot(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the rows with the title's spot as a column, unless they have such a column already."""
    spot = _spot(table)
    return rows if spot is None or "spot" in rows else rows.assign(spot=spot)


def _is_datashop(table: Table) -> bool:
    """Return whether a column is named for the snapshot at 15:45, as bid_1545 is."""
    return any("1545" in header for header in table.headers if not header[:1].isdigit())


QUOTE_TABLE = Vendor(_is_quote_table, market="us", adjusted=_with_spot)
DATASHOP = Vendor(_is_datashop, market="us", clock=pd.Timedelta("15:45:00"))
