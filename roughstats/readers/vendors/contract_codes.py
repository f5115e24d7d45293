"""An option's terms, from its code. Each exchange or vendor spells one in its own way."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


class Spelling(NamedTuple):
    """`pattern` has the groups root, day, strike and kind, which `terms` turns into the rows' columns."""

    pattern: str
    terms: Callable[[pd.DataFrame], pd.DataFrame]
    market: str | None


def _plain(parts: pd.DataFrame) -> pd.DataFrame:
    days, layout = parts["day"], "%y%m%d"
    if days.str.contains("[A-Z]").any():
        layout = "%d%b%y"
    elif days.str.len().max() == 8:
        layout = "%Y%m%d"
    columns = {
        "root": parts["root"],
        "expiry": pd.to_datetime(days, format=layout, errors="coerce").dt.as_unit("ns"),
        "strike": pd.to_numeric(parts["strike"].str.replace("D", "."), errors="coerce"),
        "kind": parts["kind"].map({"C": "call", "P": "put"}),
    }
    return pd.DataFrame(columns)


def _clearing_corporation(parts: pd.DataFrame) -> pd.DataFrame:
    """Its own codes pad the strike, in thousandths. Brokers' shorter forms do not."""
    terms, strikes = _plain(parts), parts["strike"]
    is_whole = not strikes.str.contains(".", regex=False).any()
    if is_whole and (strikes.str.len().min() >= 7 or strikes.str.endswith("00").all()):
        terms["strike"] /= 1000
    return terms


def _month_letter(parts: pd.DataFrame) -> pd.DataFrame:
    """The year and day stand before a letter: A to L are the months of calls, and M to X those of puts."""
    places = parts["kind"].map({letter: place for place, letter in enumerate("ABCDEFGHIJKLMNOPQRSTUVWX")})
    months = (places % 12).map({month: f"{month + 1:02}" for month in range(12)}).astype("str")
    days = parts["day"].str[:2] + months + parts["day"].str[2:]
    return _plain(parts.assign(day=days, kind=(places // 12).map({0: "C", 1: "P"})))


_SPELLINGS = (
    Spelling(  # SPXW240119C04700000
        r"(?P<root>[A-Z][A-Z0-9]{0,5}?)\s*(?P<day>\d{6})(?P<kind>[CP])(?P<strike>\d+(?:\.\d+)?)",
        _clearing_corporation,
        "us",
    ),
    Spelling(  # BTC-26JUN26-85000-C, at Deribit and its like
        r"(?P<root>[A-Z_]+)-(?:[A-Z_]+-)?(?P<day>\d{1,2}[A-Z]{3}\d\d|\d{6})-(?P<strike>[\dD.]+)-(?P<kind>[CP])",
        _plain,
        "crypto",
    ),
    Spelling(  # SPY|20230915|450.00C, at Barchart
        r"(?P<root>[A-Z.]+)\|(?P<day>\d{8})\|(?P<strike>[\d.]+)W?(?P<kind>[CP])", _plain, "us"
    ),
    Spelling(  # SPX1119B1020-E, in Cboe's older tables
        r"\b(?P<root>[A-Z]{1,6})(?P<day>\d\d[0-3]\d)(?P<kind>[A-X])(?P<strike>\d+(?:\.\d+)?)\b",
        _month_letter,
        "us",
    ),
)


def is_code(cell: str) -> bool:
    return any(re.search(each.pattern, cell.upper()) for each in _SPELLINGS)


def with_contract_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """A contract's code fills in whatever has no column, or is blank in it."""
    if "contract" in rows:
        places, codes = pd.factorize(rows["contract"].fillna(""))
        terms = _terms(pd.Series(codes, dtype="str").str.upper()).iloc[places].set_axis(rows.index)
        for role, each in terms.items():
            if each.notna().any():
                rows[role] = rows[role].where(rows[role].notna(), each) if role in rows else each
    return rows.drop(columns="kind") if "kind" in rows and rows["kind"].isna().all() else rows


def _terms(codes: pd.Series) -> pd.DataFrame:
    some = list(codes[:: len(codes) // 50 + 1])
    spelling = max(_SPELLINGS, key=lambda each: sum(bool(re.search(each.pattern, code)) for code in some))
    terms = spelling.terms(codes.str.extract(spelling.pattern))
    if terms["root"].isna().any():
        terms["root"] = terms["root"].fillna(codes.str.extract(r"^\W*([A-Z]+)")[0])
    return terms.assign(likely_market=spelling.market) if terms["kind"].notna().any() else terms
