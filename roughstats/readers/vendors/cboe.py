"""Cboe's table of delayed quotes, whose title has the spot; and its DataShop files, quoted at 15:45."""

import re

import pandas as pd

from roughstats.readers.table.table import Table
from roughstats.readers.vendors.vendor import Vendor

_PRICE = r"(\d+(?:\.\d+)?)(?![\d.])"
_SPOT = re.compile(rf"Last: *{_PRICE}|^[^|]+\)\|{_PRICE}\|[-+]?\d")  # the second is the older title


def _is_quote_table(table: Table) -> bool:
    return {"Calls", "Puts", "Last Sale"} <= set(table.headers) or _spot(table) is not None


def _spot(table: Table) -> float | None:
    found = _SPOT.search("|".join(cell for row in table.above for cell in row))
    return None if found is None else float(found[1] or found[2])


def _with_spot(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    spot = _spot(table)
    return rows if spot is None or "spot" in rows else rows.assign(spot=spot)


def _is_datashop(table: Table) -> bool:
    return any("1545" in header for header in table.headers if not header[:1].isdigit())


QUOTE_TABLE = Vendor(_is_quote_table, "us", _with_spot)
DATASHOP = Vendor(_is_datashop, "us", clock=pd.Timedelta("15:45:00"))
