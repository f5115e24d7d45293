"""Work with the times in a chain's rows: time zones, snapshots within a day, and each option's time to settlement.

`rows` has one quote a row, and a column for each role that the file has. `expiry`, `quote_date` and `last_trade` are
times, `maturity` is the time to expiry in years, and `days` the same in days. Times are naive, and on the market's own
clock once `on_the_markets_clock` has run. A time at midnight is a bare date.

A `Market` has a time `zone`, its opening and closing `hours` as text, and its `close` as a time since midnight. If it
is not `is_known`, it is only a guess or a default. Notes are strings for the user. `Finding(kind, text, ...)` and its
shorthands, such as `guess` and `doubt`, make a string that also has a kind, by which notes are ranked. A `Remedy` is a
sentence of advice in a note or an error. A dict in it names an option to pass, and `...` leaves the value to the user.
"""

import numpy as np
import pandas as pd

from roughstats._results.findings import DOUBT, Finding, guess, routine
from roughstats._results.remedies import Remedy
from roughstats.errors import contradiction
from roughstats.readers.options.markets import MARKETS, US, Market, market_by_clock, market_of, time_of_day

# Until this day, American exchanges dated expiries on Saturdays.
_LAST_SATURDAY_EXPIRY = pd.Timestamp("2015-12-31")
_YEAR = pd.Timedelta(days=365)
_SAME_DAY = 0.75 / 365  # in years; the hours of a quote and of a settlement explain a gap this long
# Later than this, a few hours are under half a percent of a maturity.
_EARLY_CLOSE_MATTERS = pd.Timedelta(days=45)
_END_OF_DAY = pd.Timedelta("23:59:00")  # like midnight, this is a placeholder and not an hour of settlement
_LONGEST_DAYS = 40_000  # more would leave the range of timestamps
_SNAPSHOT_LENGTH = pd.Timedelta(seconds=59)  # one snapshot's rows may be stamped over some seconds
# If this share of the rows repeat an option, the rows hold several snapshots or underlyings.
MANY_REPEATS = 0.2
# "kind" is call or put, "root" the ticker of the series, and "morning" a flag for settlement at the open.
_IDENTIFYING_ROLES = ["expiry", "maturity", "strike", "moneyness", "log_moneyness", "kind", "root", "morning"]
# Units in which a maturity column may really be, each with its number in a year.
_MISTAKEN_UNITS = {"calendar days over 252": 365 / 252, "days": 365, "months": 12}


def identifying_roles(rows: pd.DataFrame) -> list[str]:
    """Return the names of the columns that together identify an option, its expiry or maturity first.

    Beside an expiry the maturity is left out, since it differs between snapshots.
    """
    roles = [role for role in _IDENTIFYING_ROLES if role in rows]
    if "expiry" in roles and "maturity" in roles:
        roles.remove("maturity")
    return roles


def on_the_markets_clock(rows: pd.DataFrame) -> pd.DataFrame:
    """Convert the times that have a UTC offset to the market's time zone, in place, and return the rows.

    Offsets are in columns such as `quote_date_offset`, in seconds, which are removed. If nothing else names the market,
    they suggest it, and that guess is kept in the column `market_by_clock`. A column of bare dates is not converted,
    nor are times from east of UTC whose market cannot be guessed.
    """
    for role in ("quote_date", "expiry", "last_trade"):
        if f"{role}_offset" not in rows:
            continue
        times = rows[role]
        offsets = pd.to_timedelta(rows.pop(f"{role}_offset"), unit="s")
        has_hours = (times != times.dt.normalize())[times.notna()].any()
        if not has_hours:
            continue  # converting a bare date could move it to another day
        if "market_by_clock" not in rows and (guessed := market_by_clock(times.max(), offsets.max())):
            rows["market_by_clock"] = guessed

        # An unknown market is given New York's clock, so times from east of UTC are then left as they are.
        market = market_of(rows)
        if market.is_known or "market_by_clock" in rows or offsets.max() <= pd.Timedelta(0):
            utc = (times - offsets).dt.tz_localize("UTC")
            rows[role] = utc.dt.tz_convert(market.zone).dt.tz_localize(None)
    return rows


def with_days_resolved(rows: pd.DataFrame) -> pd.DataFrame:
    """Use a column of `days` to expiry to supply what the rows lack, in place, and return the rows.

    It gives a missing `quote_date` if counting back from every expiry leads to the same day. If the rows still lack
    an expiry or a quote date, it gives a missing `maturity`.
    """
    if "days" not in rows:
        return rows
    if "expiry" in rows and "quote_date" not in rows:
        whole_days = pd.to_timedelta(np.floor(rows["days"].clip(0, _LONGEST_DAYS)), unit="D")
        dates = rows["expiry"].dt.normalize() - whole_days
        if dates.nunique() == 1:
            rows["quote_date"] = dates.max()
            rows["is_date_counted"] = True  # so it is no time stamp, and no market rule moves it
    if not {"expiry", "quote_date"} <= set(rows) and "maturity" not in rows:
        rows["maturity"] = rows["days"] / 365
    return rows


def one_snapshot(rows: pd.DataFrame, user_date: pd.Timestamp | None) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of one snapshot, if a day quotes each option at several times, and a note that says which.

    It is the last snapshot or, if `user_date` has a time, the last up to that time (the first, if all are later).
    A snapshot is the quotes within 59 seconds of its latest, and options that were not quoted in it are dropped. The
    rows are returned as they are if they have only one time, or if under a fifth of them repeat an option.
    """
    if "quote_date" not in rows:
        return rows, []
    option_roles = identifying_roles(rows)
    times = rows["quote_date"]
    if times.nunique() < 2 or rows.duplicated(option_roles).mean() < MANY_REPEATS:
        return rows, []
    if user_date is not None and user_date != user_date.normalize():
        rows = rows[times <= max(user_date, times.min())]
    rows = rows.sort_values("quote_date", kind="stable").drop_duplicates(option_roles, keep="last")
    last = rows["quote_date"].max()
    note = guess(
        f"The day has several snapshots, and the one at {last:%H:%M} was used. To choose another, include "
        "its time in the quote date."
    )
    return rows[rows["quote_date"] > last - _SNAPSHOT_LENGTH].sort_index(), [note]


def dates_each_option_once(rows: pd.DataFrame) -> bool:
    """Return whether `quote_date` seems to date each option separately, as last trades do, and not whole snapshots.

    It is meant for rows in which no option is quoted on two days. At least half the expiries must have several dates,
    and the strikes must look like an exchange's: nine in ten are multiples of 0.25, or a fifth recur in other expiries.
    It is also enough that each expiry has one maturity. Fewer than eight rows are too few to judge.
    """
    rows = rows.dropna(subset=["quote_date", "expiry", "strike"])
    days_by_expiry = rows["quote_date"].dt.normalize().groupby(rows["expiry"]).nunique()
    if len(rows) < 8 or not (days_by_expiry > 1).mean() >= 0.5:
        return False
    for role in ("maturity", "days"):
        if role in rows and (rows.groupby("expiry")[role].nunique() == 1).all():
            return True  # the time to expiry would change with a true quote date
    # The clip keeps infinite strikes out of the remainder below.
    strikes = rows.drop_duplicates(["expiry", "strike"])["strike"].clip(-1e15, 1e15)
    are_round = (strikes % 0.25 == 0).mean() > 0.9
    return bool(are_round or strikes.duplicated().mean() > 0.2)


def maturities(
    rows: pd.DataFrame, quoted_at: pd.Timestamp | None, market: Market, file: str, *, is_date_stated: bool
) -> tuple[pd.Series, list[str]]:
    """Return each row's maturity in years, and notes on how it was measured.

    It is the time from `quoted_at` to the option's settlement, in years of 365 days. The file's own column is kept if
    it agrees with that to within the hours of a day, or if the quote date was not stated but inferred from it. Without
    a `quoted_at` or an `expiry`, the rows must have that column.
    """
    if quoted_at is None or "expiry" not in rows:
        _check_days_against_years(rows, file)
        return rows["maturity"], []
    settlements, notes = _settlement_times(rows, quoted_at, market)
    by_dates = (settlements - quoted_at) / _YEAR
    if "maturity" not in rows:
        return by_dates, notes

    # A date that was inferred from the column is only as exact as its count of trading days.
    tolerance = _SAME_DAY + 0.005 * by_dates if is_date_stated else 4 / 365 + 0.03 * by_dates
    differs = (rows["maturity"].clip(lower=0) - by_dates.clip(lower=0)).abs() > tolerance.clip(
        lower=_SAME_DAY
    )
    if not differs.any():
        return rows["maturity"], []
    # Otherwise take the dates, and name a unit that would explain the column to within 5%.
    ratio = (rows["maturity"] / by_dates)[differs].median()
    explanation = ""
    for unit, in_a_year in _MISTAKEN_UNITS.items():
        if abs(ratio / in_a_year - 1) < 0.05:
            explanation = f", as if it were {unit}"
    fact = (
        f"The maturity column disagrees with the dates: it is {ratio:.3g} times as long{explanation}. "
        "The maturities were computed from the dates."
    )
    # Fractions of a year, far beyond expiries that are all within days, suggest that the "date" is a last trading day.
    are_fractions = (rows["maturity"] % 1 > 0).all()
    if not explanation and are_fractions and by_dates.max() < 4 / 365 and ratio > 5:
        return by_dates, [*notes, Finding(DOUBT, fact, suspects=["quote_date"], dispensable=["quote_date"])]
    return by_dates, [*notes, fact]


def _check_days_against_years(rows: pd.DataFrame, file: str) -> None:
    """Raise an InputError if a column of days and one of years give different maturities, with no dates to decide."""
    if "days" not in rows:
        return
    years = rows["days"] / 365
    differs = (rows["maturity"] - years).abs() > 4 / 365 + 0.03 * years
    if differs.mean() > 0.5:
        first = differs.idxmax()
        raise contradiction(
            f"In {file}, one option's maturity is given both as {rows['maturity'][first]:g} years and as "
            f"{rows['days'][first]:g} days.",
            suspects=["maturity", "days"],
        )


def _settlement_times(
    rows: pd.DataFrame, quoted_at: pd.Timestamp, market: Market
) -> tuple[pd.Series, list[str]]:
    """Return the moment at which each option settles, and notes on what was assumed.

    An expiry that has its own time of day keeps it, unless that is a placeholder such as 23:59. The others get the
    market's hour of settlement. On the US market, Saturday expiries up to 2015 move back to the last trading day.
    """
    notes: list[str] = []
    days = rows["expiry"].dt.normalize()
    own_hours = rows["expiry"] - days
    has_own_hour = (own_hours > pd.Timedelta(0)) & (own_hours < _END_OF_DAY)

    # Move the old Saturday expiries back to a trading day.
    if market.name == US.name:
        saturdays = days[(days.dt.day_of_week == 5) & (days <= _LAST_SATURDAY_EXPIRY)].drop_duplicates()
        days = days.replace({day: US.last_trading_day(day) for day in saturdays})
        if len(saturdays):
            notes.append(
                "Some expiries fall on a Saturday, as US expiries did until 2015. Those options are assumed to "
                "settle on the trading day before."
            )

    # Say which hour is assumed, unless it is simply New York's close.
    market_hours = _settlement_hours(rows, market)
    early_hours = market_hours[~has_own_hour & (market_hours != market.close)]
    close = market.hours[1]
    if not market.is_known:
        notes.append(
            Finding(
                "market",
                f"The market is not known, so its trading day is assumed to end at {close} in {market.zone}.",
                Remedy("To name the market, pass ", {"market": ...}, f" with one of {', '.join(MARKETS)}."),
                zone=market.zone,
            )
        )
    elif len(early_hours):
        early = f"{pd.Timestamp(0) + early_hours.iloc[0]:%H:%M}"
        notes.append(
            routine(
                f"Maturities are measured to the settlement, which is at {early} for series that settle "
                f"early and at {close} for the others."
            )
        )
    elif market.name != US.name and not has_own_hour.all():
        notes.append(routine(f"Maturities are measured to the settlement, at {close} {market.zone}."))

    # On a half day, nothing settles after the early close.
    for day in days[days.between(quoted_at.normalize(), quoted_at + _EARLY_CLOSE_MATTERS)].drop_duplicates():
        if market.close_on(day) == market.close:
            continue
        settles_at_close = (days == day) & (market_hours == market.close) & ~has_own_hour
        if settles_at_close.any():
            market_hours = market_hours.mask(settles_at_close, market.close_on(day))
            notes.append(
                f"On {day:%Y-%m-%d} the market closes early, so options settle at {market.early_close}."
            )
    return days + own_hours.where(has_own_hour, market_hours), notes


def _settlement_hours(rows: pd.DataFrame, market: Market) -> pd.Series:
    """Return each option's hour of settlement, from its `morning` flag or its ticker, and by default the close."""
    if "morning" in rows:  # 1 means settlement at the open
        return (rows["morning"] == 1).map({True: time_of_day(market.hours[0]), False: market.close})
    if "root" not in rows and "symbol" not in rows:
        return pd.Series(market.close, rows.index)
    role = "root" if "root" in rows else "symbol"
    labels = rows[role].fillna("")
    hours = {}
    for label in labels.unique():
        # Apart from VIX, US indices also list series that settle at the close, so a symbol does not give the hour.
        is_ambiguous = role == "symbol" and market.name == US.name and "VIX" not in str(label).upper()
        hours[label] = market.close if is_ambiguous else market.settlement(str(label))
    return pd.to_timedelta(labels.map(hours))
