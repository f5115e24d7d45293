"""When the quotes were made, and how long each option has until it settles. Times are on the market's own clock."""

import re
from contextlib import suppress
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats._results.findings import Finding, guess, routine
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.options.markets import MARKETS, US, Market, clock, market_by_clock, market_of
from roughstats.readers.roles.catalogue import proposed
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.dates import Times
from roughstats.readers.table.table import Table
from roughstats.readers.zones import in_zone

_LAST_SATURDAY = pd.Timestamp("2015-12-31")  # until then, American exchanges dated expiries so
_DAY, _YEAR = pd.Timedelta(days=1), pd.Timedelta(days=365)
_TERMS = ["expiry", "maturity", "strike", "moneyness", "log_moneyness", "kind", "root", "morning"]


def terms_of(rows: pd.DataFrame) -> list[str]:
    """The roles that identify an option. Beside an expiry, a maturity differs between snapshots."""
    return [role for role in _TERMS if role in rows and (role != "maturity" or "expiry" not in rows)]


def on_the_markets_clock(rows: pd.DataFrame) -> pd.DataFrame:
    """Also gives each row its `quote_date` where the expiry and a count of days tell it."""
    for role in ("quote_date", "expiry", "last_trade"):
        if f"{role}_offset" not in rows:
            continue
        times, offsets = rows[role], pd.to_timedelta(rows.pop(f"{role}_offset"), unit="s")
        if not (times != times.dt.normalize())[times.notna()].any():
            continue
        if "market_by_clock" not in rows and (guess := market_by_clock(times.max(), offsets.max())):
            rows["market_by_clock"] = guess
        market = market_of(rows)
        if market.is_known or "market_by_clock" in rows or offsets.max() <= pd.Timedelta(0):
            rows[role] = (
                (times - offsets).dt.tz_localize("UTC").dt.tz_convert(market.zone).dt.tz_localize(None)
            )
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
        guess(
            f"The day has several snapshots: took that of {last:%H:%M}. For another, put its time in the date."
        )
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
    if (counted_back := _by_trading_days(years, market_of(rows))) is not None:
        return counted_back, True
    days = (years.index[-1] - years.index[0]) / _DAY
    basis = days / (years.iloc[-1] - years.iloc[0]) if days > 20 and years.iloc[-1] > years.iloc[0] else 365
    is_years = 335 < basis < 395
    to_first = min((365 if is_years else basis) * max(years.iloc[0], 0), 36_500)
    return (years.index[0] - _DAY * to_first).round("D"), is_years


def _by_trading_days(years: pd.Series, market: Market) -> pd.Timestamp | None:
    """Where the maturities are whole trading days over 250 or 252."""
    calendar = market if market.is_known else US
    weekdays = np.busday_count(years.index[0].date(), years.index[-1].date())
    for in_a_year in (250, 252):
        counts = years.to_numpy().clip(-1, 100) * in_a_year
        are_whole = np.abs(counts - counts.round()).max() < 0.02
        if (
            len(counts) > 2
            and are_whole
            and 0 <= counts[0] < 1000
            and 0.9 * weekdays < np.ptp(counts) <= weekdays + 0.02
        ):
            day = years.index[0]
            for _ in range(round(counts[0])):
                day = calendar.last_trading_day(day - _DAY)
            return day
    return None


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
    if market.name == US.name:
        saturdays = days[(days.dt.day_of_week == 5) & (days <= _LAST_SATURDAY)].drop_duplicates()
        days = days.replace({day: US.last_trading_day(day) for day in saturdays})
        if len(saturdays):
            notes.append(
                "Expiries dated Saturday, as they were until 2015, settle on the trading day before."
            )
    hours = _settlement_hours(rows, market)
    early = hours[~has_hour & (hours != market.close)]
    if not market.is_known:
        notes.append(
            Finding(
                "market",
                f"The market is not known, so its day is taken to end at {market.hours[1]} in {market.zone}.",
                Remedy("If not, pass ", {"market": ...}, f", one of {', '.join(MARKETS)}."),
                zone=market.zone,
            )
        )
    elif len(early):
        hour = f"{pd.Timestamp(0) + early.iloc[0]:%H:%M}"
        notes.append(
            routine(
                f"Time runs to the settlement: {hour} for series that settle early, else {market.hours[1]}."
            )
        )
    elif market.name != US.name and not has_hour.all():
        notes.append(routine(f"Time runs to the settlement, at {market.hours[1]} {market.zone}."))
    return days + clocks.where(has_hour, hours)


def _settlement_hours(rows: pd.DataFrame, market: Market) -> pd.Series:
    if "morning" in rows:
        return (rows["morning"] == 1).map({True: clock(market.hours[0]), False: market.close})
    role = next((role for role in ("root", "symbol") if role in rows), None)
    if role is None:
        return pd.Series(market.close, rows.index)
    labels = rows[role].fillna("")
    hours = {label: market.settlement(str(label)) for label in labels.unique()}
    if role == "symbol" and market.name == US.name:  # the others also list series that settle at the close
        hours = {
            label: hour if "VIX" in str(label).upper() else market.close for label, hour in hours.items()
        }
    return pd.to_timedelta(labels.map(hours))


def market_above(table: Table) -> str | None:
    """The market on whose clock the title is."""
    with suppress(InputError):
        if (title := _title_time(table)) and (times := _read(table, "the title", title)).offsets is not None:
            return market_by_clock(pd.Timestamp(times.local[0]), pd.Timedelta(seconds=times.offsets[0]))
    return None


def _title_time(table: Table) -> str | None:
    lines = [text for row in table.above for text in (*row, ", ".join(row[:3]), ", ".join(row[:2]))]
    texts = [re.sub(r"(?i)^(date|as of|quote date)\W*", "", line).replace(" @ ", " ") for line in lines]
    dates = sorted(
        (text for text in texts if kind_of(text) == "date"), key=lambda text: (":" not in text, len(text))
    )
    is_labelled = any(re.match(r"(?i)(date|as of|quote)", line) for line in lines)
    return dates[0] if dates and (":" in dates[0] or is_labelled) else None


def stamp_above(table: Table, market: Market, notes: list[str]) -> pd.Timestamp | None:
    """A title may give the time of the download. Outside trading hours, the quotes are older."""
    if (title := _title_time(table)) is None:
        return None
    times = _read(table, "the title", title)
    saved = pd.Timestamp(times.local[0])
    if ":" not in title:
        return saved if saved.day_of_week < 5 or market.name == "crypto" else market.last_trading_day(saved)
    if times.offsets is not None and (market.is_known or times.offsets[0] <= 0):
        saved = pd.Timestamp(in_zone(times, ZoneInfo(market.zone)).local[0])
    return _last_quoted(saved, market, notes)


def stamp_outside(table: Table, market: Market, zone: tzinfo | None, notes: list[str]) -> pd.Timestamp | None:
    """A JSON document may give the time once, beside its table."""
    for key, text in table.outside.items():
        if not {"quote_date", "quote_time"} & set(proposed("options", key.rpartition(".")[2])):
            continue
        try:
            times = _read(table, key, text)
        except InputError:
            continue
        saved = pd.Timestamp(times.local[0])
        if pd.isna(saved) or (kind_of(text) == "number" and len(text) < 8):
            continue
        notes.append(f"The time of the quotes is the document's {key!r}, {text}.")
        if times.offsets is None and saved == saved.normalize():
            return saved
        if times.offsets is None and zone is None:
            remedy = Remedy.passing("if not", {"source_timezone": ...})
            notes.append(Finding("zone", f"It is taken to be in {market.zone}.", remedy, zone=market.zone))
        else:
            times = times if zone is None else in_zone(times, zone)
            saved = pd.Timestamp(in_zone(times, ZoneInfo(market.zone)).local[0])
        return _last_quoted(saved, market, notes)
    return None


def _read(table: Table, name: str, text: str) -> Times:
    return table.date_reader(0).read(Column(table.file, name, pa.array([text]), np.ones(1, dtype=np.int64)))


def _last_quoted(saved: pd.Timestamp, market: Market, notes: list[str]) -> pd.Timestamp:
    stamp = market.last_quoted(saved)
    if stamp.date() != saved.date():
        notes.append(
            guess(
                f"The table was saved at {saved:%Y-%m-%d %H:%M}, so its quotes are those of {stamp:%A %Y-%m-%d}."
            )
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
