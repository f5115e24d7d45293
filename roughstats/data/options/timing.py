"""When the quotes were made, and how long each option has until it settles. Times are on the market's own clock."""

import re
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.data.options.markets import MORNING_ROOTS, NEW_YORK, Market, last_trading_day
from roughstats.data.roles.catalogue import proposed
from roughstats.data.table.cells import Column, kind_of
from roughstats.data.table.table import Table
from roughstats.data.zones import in_zone
from roughstats.errors import InputError

_OPEN = pd.Timedelta("09:30:00")
_DAY, _YEAR = pd.Timedelta(days=1), pd.Timedelta(days=365)
_TERMS = ["expiry", "maturity", "strike", "moneyness", "log_moneyness", "kind", "root", "morning"]


def terms_of(rows: pd.DataFrame) -> list[str]:
    """The roles that identify an option. Beside an expiry, a maturity differs between snapshots."""
    return [role for role in _TERMS if role in rows and (role != "maturity" or "expiry" not in rows)]


def on_the_markets_clock(rows: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Also gives each row its `quote_date` where the expiry and a count of days tell it."""
    for role in ("quote_date", "expiry", "last_trade"):
        if f"{role}_offset" in rows:
            times, offsets = rows[role], pd.to_timedelta(rows.pop(f"{role}_offset"), unit="s")
            moved = (times - offsets).dt.tz_localize("UTC").dt.tz_convert(market.zone).dt.tz_localize(None)
            is_elsewhere = market == NEW_YORK and offsets.max() > pd.Timedelta(
                0
            )  # and so not New York's market
            if not is_elsewhere and (times != times.dt.normalize())[times.notna()].any():
                rows[role] = moved
    if "days" in rows and "expiry" in rows and "quote_date" not in rows:
        dates = rows["expiry"].dt.normalize() - pd.to_timedelta(
            np.floor(rows["days"].clip(0, 40_000)), unit="D"
        )
        if dates.nunique() == 1:
            rows["quote_date"] = dates.max()
    if "days" in rows and not {"expiry", "quote_date"} <= set(rows) and "maturity" not in rows:
        rows["maturity"] = rows["days"] / 365
    return rows


def one_snapshot(rows: pd.DataFrame, asked: pd.Timestamp | None, notes: list[str]) -> pd.DataFrame:
    """Where a day quotes each option several times: the last time, or the last up to the one asked for."""
    terms, times = terms_of(rows), rows["quote_date"]
    if times.nunique() < 2 or rows.duplicated(terms).mean() < 0.2:
        return rows
    if asked is not None and asked != asked.normalize():
        rows = rows[times <= max(asked, times.min())]
    rows = rows.sort_values("quote_date", kind="stable").drop_duplicates(terms, keep="last")
    last = rows["quote_date"].max()
    notes.append(
        f"The day has several snapshots: took that of {last:%H:%M}. For another, put its time in the date."
    )
    # One snapshot's rows may be stamped over some seconds.
    return rows[rows["quote_date"] > last - pd.Timedelta(seconds=59)].sort_index()


def dates_each_option_once(rows: pd.DataFrame) -> bool:
    """Whether the dates cut up the listed strikes of an expiry, as those of the last trades do."""
    rows = rows.dropna(subset=["quote_date", "expiry", "strike"])
    days = rows["quote_date"].dt.normalize()
    if len(rows) < 8 or not (days.groupby(rows["expiry"]).nunique() > 1).mean() >= 0.5:
        return False
    strikes = rows.drop_duplicates(["expiry", "strike"])["strike"].clip(-1e15, 1e15)
    return bool((strikes % 0.25 == 0).mean() > 0.9 or strikes.duplicated().mean() > 0.2)


def date_from_maturities(rows: pd.DataFrame) -> tuple[pd.Timestamp | None, bool]:
    """The quote date that expiries and maturities imply together, and whether the maturities are in years."""
    if not {"expiry", "maturity"} <= set(rows):
        return None, False
    years = rows.groupby(rows["expiry"].dt.normalize())["maturity"].median().dropna()
    if years.empty:
        return None, False
    days = (years.index[-1] - years.index[0]) / _DAY
    basis = days / (years.iloc[-1] - years.iloc[0]) if days > 20 and years.iloc[-1] > years.iloc[0] else 365
    is_years = 335 < basis < 395
    return (years.index[0] - _DAY * min((365 if is_years else basis) * max(years.iloc[0], 0), 36_500)).round(
        "D"
    ), is_years


def maturities(rows: pd.DataFrame, stamp: pd.Timestamp | None, market: Market, notes: list[str]) -> pd.Series:
    """From the file's own column, unless its dates say otherwise."""
    if stamp is None or "expiry" not in rows:
        return rows["maturity"]
    remarks: list[str] = []
    by_dates = (_settlements(rows, market, remarks) - stamp) / _YEAR
    if "maturity" in rows:
        # Trading days and the hour of settlement explain a few days.
        differs = (rows["maturity"] - by_dates).abs() > 4 / 365 + 0.03 * by_dates.abs()
        if differs.mean() < 0.1:
            return rows["maturity"]
        ratio = (rows["maturity"] / by_dates)[differs].median()
        cause = {"calendar days over 252": 365 / 252, "days": 365, "months": 12}
        named = [f", as if it were {name}" for name, size in cause.items() if abs(ratio / size - 1) < 0.05]
        remarks.append(
            f"The maturity column disagrees with the dates: it is {ratio:.3g} times as long{''.join(named)}. "
            "The dates were taken."
        )
    notes += remarks
    return by_dates


def _settlements(rows: pd.DataFrame, market: Market, notes: list[str]) -> pd.Series:
    days = rows["expiry"].dt.normalize()
    clocks = rows["expiry"] - days
    has_hour = (clocks > pd.Timedelta(0)) & (clocks < pd.Timedelta("23:59:00"))
    morning = pd.Series(False, rows.index)
    if market == NEW_YORK:
        saturdays = days[(days.dt.day_of_week == 5) & (days < "2015-02-15")].drop_duplicates()
        days = days.replace({day: last_trading_day(day) for day in saturdays})
        if len(saturdays):
            notes.append(
                "Expiries dated Saturday, as they were before 2015, settle on the trading day before."
            )
        if "morning" in rows:
            morning = rows["morning"] == 1
        elif "root" in rows:
            morning = rows["root"].str.upper().isin(MORNING_ROOTS)
    if (morning & ~has_hour).any():
        notes.append("Time runs to the settlement: 09:30 for series settled at the open, else 16:00.")
    elif market != NEW_YORK and not has_hour.all():
        notes.append(f"Time runs to the settlement, at {pd.Timestamp(0) + market.close:%H:%M} {market.zone}.")
    return days + clocks.where(has_hour, morning.map({True: _OPEN, False: market.close}))


def stamp_above(table: Table, notes: list[str]) -> pd.Timestamp | None:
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
    column = Column(table.file, "the title", pa.array(dates[:1]), np.ones(1, dtype=np.int64))
    times = table.date_reader(0).read(column)
    saved = pd.Timestamp(times.local[0])
    if ":" not in dates[0]:
        return saved if saved.day_of_week < 5 else last_trading_day(saved)
    if times.offsets is not None:
        saved = (
            (saved - pd.Timedelta(seconds=times.offsets[0]))
            .tz_localize("UTC")
            .tz_convert(NEW_YORK.zone)
            .tz_localize(None)
        )
    return _last_quoted(saved, notes)


def stamp_outside(table: Table, market: Market, zone: tzinfo | None, notes: list[str]) -> pd.Timestamp | None:
    """A JSON document may give the time once, beside its table."""
    for key, text in table.outside.items():
        if {"quote_date", "quote_time"} & set(proposed("options", key)):
            try:
                times = table.date_reader(0).read(
                    Column(table.file, key, pa.array([text]), np.ones(1, dtype=np.int64))
                )
            except InputError:
                continue
            saved = pd.Timestamp(times.local[0])
            if pd.isna(saved) or (kind_of(text) == "number" and len(text) < 8):
                continue
            notes.append(f"The time of the quotes is the document's {key!r}, {text}.")
            if times.offsets is None and saved == saved.normalize():
                return saved
            if times.offsets is None and zone is None:
                notes.append(
                    Finding(
                        "zone",
                        f"It is taken to be in {market.zone}.",
                        Remedy.passing("if not", {"source_timezone": ...}),
                        zone=market.zone,
                    )
                )
            else:
                times = times if zone is None else in_zone(times, zone)
                saved = pd.Timestamp(in_zone(times, ZoneInfo(market.zone)).local[0])
            return _last_quoted(saved, notes) if market == NEW_YORK else saved
    return None


def _last_quoted(saved: pd.Timestamp, notes: list[str]) -> pd.Timestamp:
    day, clock = saved.normalize(), saved - saved.normalize()
    if last_trading_day(day) == day and clock >= _OPEN:
        return day + min(clock, NEW_YORK.close)
    stamp = last_trading_day(day - _DAY) + NEW_YORK.close
    notes.append(
        f"The table was saved at {saved:%Y-%m-%d %H:%M}, so its quotes are those of {stamp:%A %Y-%m-%d}."
    )
    return stamp


def date_in_name(file: str) -> pd.Timestamp | None:
    found = re.search(r"(?<!\d)((?:19|20)\d\d)([-_.]?)([01]\d)\2([0-3]\d)(?!\d)", file)
    stamp = found and pd.to_datetime(f"{found[1]}-{found[3]}-{found[4]}", format="%Y-%m-%d", errors="coerce")
    return None if pd.isna(stamp) else stamp


def checked_date(date: Any) -> pd.Timestamp | None:
    try:
        if isinstance(date, int | float) or (isinstance(date, str) and not re.match(r"\d{4}", date)):
            raise ValueError
        return None if date is None else pd.Timestamp(date).as_unit("ns")
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the date {date!r}. Write it as 2024-09-27.") from None
