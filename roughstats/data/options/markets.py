"""What an option's root says: where it trades, when it settles, and how it is exercised."""

import re
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from roughstats.data.roles.catalogue import names_an_index
from roughstats.data.table.name_spelling import folded, words

MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
_EUROPEAN = re.compile(
    "SPX(W|Q|PM)?|XSP|NANOS|GSPC|NDXP?|NQX|XND|M?RUTW?|RUI|DJX|XEO|MX(EA|EF)|SX5E|OESX|O?DAX|O?SMI|UKX|FTSE|N225|NKY|HSI"
)


class Market(NamedTuple):
    """`close` is when an option settles, and when quotes that have only a date were made."""

    zone: str
    close: pd.Timedelta


NEW_YORK = Market("America/New_York", pd.Timedelta("16:00:00"))
INDIA = Market("Asia/Kolkata", pd.Timedelta("15:30:00"))
CRYPTO = Market("UTC", pd.Timedelta("08:00:00"))


def roots_of(rows: pd.DataFrame) -> set[str]:
    labels = {
        str(label)
        for role in ("root", "symbol", "underlying")
        if role in rows
        for label in rows[role].dropna().unique()
    }
    return {
        root
        for label in labels
        if (root := folded(label).upper().removesuffix("INDEX")) and not root.isdigit()
    }


def market_of(rows: pd.DataFrame) -> Market:
    if "contract" in rows and rows["contract"][:20].str.contains(r"^[A-Z_]+-.*-[CP]\b", na=False).any():
        return CRYPTO
    return INDIA if any(re.search("NIFTY|SENSEX", root) for root in roots_of(rows)) else NEW_YORK


def is_on_vix(rows: pd.DataFrame, file: str) -> bool:
    """By its root; with none, by the file's name or by smiles that rise with the strike from a low forward."""
    if roots := roots_of(rows):
        return any(
            names_an_index(root.removesuffix("W")) or root in ("SPIKE", "SPIKES", "OVS2") for root in roots
        )
    if not 8 < rows["forward"].median() < 100:
        return False
    near = rows[rows["log_moneyness"].between(-0.3, 0.6)]
    rises = len(near) > 5 and near["log_moneyness"].corr(near["mid_vol"], method="spearman") > 0.5
    return any(map(names_an_index, words(file))) or bool(rises and near["mid_vol"].median() > 0.6)


def stated_exercise(rows: pd.DataFrame) -> str | None:
    """What the file or the root says for certain."""
    letters = set(rows["exercise"].str[:1].str.upper()) & {"A", "E"} if "exercise" in rows else set()
    if len(letters) == 1:
        return "american" if letters == {"A"} else "european"
    roots = roots_of(rows)
    if market_of(rows) != NEW_YORK or any(map(_EUROPEAN.fullmatch, roots)) or (roots and is_on_vix(rows, "")):
        return "european"
    return None


def last_trading_day(day: pd.Timestamp) -> pd.Timestamp:
    """This day, or the last before it on which New York's exchanges were open."""
    while day.day_of_week > 4 or day.date() in _holidays(day.year):
        day -= pd.Timedelta(days=1)
    return day


@lru_cache
def _holidays(year: int) -> set[object]:
    import holidays

    return set(holidays.financial_holidays("NYSE", years=year))
