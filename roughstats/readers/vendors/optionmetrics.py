"""Rules for OptionMetrics' IvyDB, which stores strikes in thousandths of a dollar."""

import pandas as pd

from roughstats.readers.table.name_spelling import folded
from roughstats.readers.table.table import Table
from roughstats.readers.vendors.vendor import Vendor


def _recognises(table: Table) -> bool:
    return {"strikeprice", "exdate"} <= set(map(folded, table.headers))


def _in_dollars(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    return rows.assign(strike=rows["strike"] / 1000) if "strike" in rows else rows


IVY_DB = Vendor(
    _recognises,
    market="us",
    adjusted=_in_dollars,
    note="Strikes were divided by 1,000, because OptionMetrics stores them in thousandths of a dollar.",
)
