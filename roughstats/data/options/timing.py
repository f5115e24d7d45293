"""When the quotes were made, and how long each option has until it settles. Hours are New York's."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa

from roughstats import _checks
from roughstats._results import moment_text
from roughstats.data.table.cells import Column, kind_of
from roughstats.data.table.table import Table
from roughstats.errors import InputError

_OPEN, _CLOSE, _SNAPSHOT = (pd.Timedelta(clock) for clock in ("09:30:00", "16:00:00", "15:45:00"))
MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
INDEX_ROOTS = MORNING_ROOTS | {"SPXW", "SPXQ", "SPXPM", "XSP", "NDXP", "RUTW", "XEO", "GSPC", "SX5E", "DAX"}
_YEAR = pd.Timedelta(days=365)


def on_one_date(
    rows: pd.DataFrame, table: Table, date: Any, notes: list[str]
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The rows of one quote date, and the time of their quotes."""
    given = None if date is None else _timestamp(date)
    if "quote_date" in rows and rows["quote_date"].notna().any():
        days = rows["quote_date"].dt.normalize()
        known = sorted(days.dropna().unique())
        if (given is None and len(known) > 1) or (given is not None and given.normalize() not in known):
            raise InputError(
                f"{table.file} holds quotes of {_checks.listing(map(moment_text, known))}. "
                "Choose one with date= (--date)."
            )
        rows = rows[days == (known[0] if given is None else given.normalize())]
        stamp = rows["quote_date"].max()
        if rows["quote_date"].nunique() > 1 and rows["quote_date"].value_counts().min() > 5:
            notes.append(f"The day has several snapshots: took the last, of {stamp:%H:%M}.")
            rows = rows[rows["quote_date"] == stamp]
    else:
        stamp = given if given is not None else _stamp_above(table, notes)
    if stamp is None and "maturity" in rows and "expiry" in rows:
        stamp = (
            (rows["expiry"] - _YEAR * rows["maturity"].clip(0, 100)).loc[rows["maturity"].idxmin()].round("D")
        )
    if stamp is not None and not pd.isna(stamp) and stamp == stamp.normalize():
        stamp += _SNAPSHOT if any("1545" in header for header in table.headers) else _CLOSE
    return rows, None if pd.isna(stamp) else stamp


def maturities(rows: pd.DataFrame, stamp: pd.Timestamp | None, file: str, notes: list[str]) -> pd.Series:
    if "maturity" in rows:
        return rows["maturity"]
    if stamp is None:
        raise InputError(f"{file} does not say when it was quoted. Pass date= (--date), as in 2024-09-27.")
    days = rows["expiry"].dt.normalize()
    saturdays = (days.dt.day_of_week == 5) & (days < "2015-02-15")
    morning = pd.Series(False, rows.index)
    if "morning" in rows:
        morning = rows["morning"] == 1
    elif "root" in rows:
        morning = rows["root"].str.upper().isin(MORNING_ROOTS)
    if saturdays.any():
        notes.append("Expiries dated Saturday, as they were before 2015, settle on the Friday.")
    if morning.any():
        notes.append("Time runs to the settlement: 09:30 for series settled at the open, else 16:00.")
    return (
        days
        - pd.to_timedelta(saturdays.astype(int), unit="D")
        + morning.map({True: _OPEN, False: _CLOSE})
        - stamp
    ) / _YEAR


def _stamp_above(table: Table, notes: list[str]) -> pd.Timestamp | None:
    """Cboe gives the time of the download above the header; outside trading hours its quotes are older."""
    lines = [text for row in table.above for text in (*row, ", ".join(row[:3]), ", ".join(row[:2]))]
    texts = [re.sub(r"(?i)^(date|as of|quote date)\W*", "", line) for line in lines]
    dates = sorted(
        (text for text in texts if kind_of(text) == "date"), key=lambda text: (":" not in text, len(text))
    )
    if not dates or (
        ":" not in dates[0] and not any(re.match(r"(?i)(date|as of|quote)", line) for line in lines)
    ):
        return None
    column = Column(table.file, "the title", pa.array(dates[:1]), pd.RangeIndex(1, 2).to_numpy())
    saved = pd.Timestamp(table.date_reader(0).read(column).local[0])
    day, clock = saved.normalize(), saved - saved.normalize()
    if day.day_of_week < 5 and (clock >= _OPEN or ":" not in dates[0]):
        return day + min(clock or _CLOSE, _CLOSE)
    stamp = day - pd.offsets.BDay() + _CLOSE
    notes.append(
        f"The table was saved at {saved:%Y-%m-%d %H:%M}, so its quotes are those of {stamp:%A %Y-%m-%d}."
    )
    return stamp


def _timestamp(date: Any) -> pd.Timestamp:
    try:
        if isinstance(date, int | float) or (isinstance(date, str) and not re.match(r"\d{4}", date)):
            raise ValueError
        return pd.Timestamp(date).tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the date {date!r}. Write it as 2024-09-27.") from None
