"""Read an option's terms (root, expiry, strike, and call or put) from a contract code such as SPXW240119C04700000.

Each exchange or vendor has its own format. The `parts` of a column of codes are a frame of text, with a row for each
code and the columns root, day, strike and kind, as the format's regular expression captured them.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


class _CodeFormat(NamedTuple):
    """One format of contract code.

    `pattern` captures the groups root, day, strike and kind. `terms` converts those parts to the columns root, expiry,
    strike and kind. `market` is the market that such codes suggest.
    """

    pattern: str
    terms: Callable[[pd.DataFrame], pd.DataFrame]
    market: str | None


def _plain_terms(parts: pd.DataFrame) -> pd.DataFrame:
    """Return the terms of codes whose parts mean what they say. A part that cannot be read is missing."""
    days = parts["day"]
    if days.str.contains("[A-Z]").any():  # as in 26JUN26
        layout = "%d%b%y"
    elif days.str.len().max() == 8:
        layout = "%Y%m%d"
    else:
        layout = "%y%m%d"
    strikes = parts["strike"].str.replace("D", ".")  # Deribit writes a decimal point as D
    columns = {
        "root": parts["root"],
        "expiry": pd.to_datetime(days, format=layout, errors="coerce").dt.as_unit("ns"),
        "strike": pd.to_numeric(strikes, errors="coerce"),
        "kind": parts["kind"].map({"C": "call", "P": "put"}),
    }
    return pd.DataFrame(columns)


def _occ_terms(parts: pd.DataFrame) -> pd.DataFrame:
    """Return the terms of the Options Clearing Corporation's codes.

    Its own codes give the strike in thousandths, padded with zeros. Brokers' shorter forms give it in dollars.
    """
    terms = _plain_terms(parts)
    strikes = parts["strike"]
    is_whole = not strikes.str.contains(".", regex=False).any()
    # Take them for thousandths if all are padded to seven digits or more, or if all end in 00.
    if is_whole and (strikes.str.len().min() >= 7 or strikes.str.endswith("00").all()):
        terms["strike"] /= 1000
    return terms


def _month_letter_terms(parts: pd.DataFrame) -> pd.DataFrame:
    """Return the terms of codes in which one letter gives both the month and the side.

    A to L are January to December for calls, and M to X are the same for puts. The part "day" is then YYDD.
    """
    letter_index = parts["kind"].map(
        {letter: index for index, letter in enumerate("ABCDEFGHIJKLMNOPQRSTUVWX")}
    )
    months = (letter_index % 12).map({month: f"{month + 1:02}" for month in range(12)}).astype("str")
    sides = (letter_index // 12).map({0: "C", 1: "P"})
    days = parts["day"].str[:2] + months + parts["day"].str[2:]
    return _plain_terms(parts.assign(day=days, kind=sides))


_FORMATS = (
    _CodeFormat(  # SPXW240119C04700000
        r"(?P<root>[A-Z][A-Z0-9]{0,5}?)\s*(?P<day>\d{6})(?P<kind>[CP])(?P<strike>\d+(?:\.\d+)?)",
        _occ_terms,
        "us",
    ),
    _CodeFormat(  # BTC-26JUN26-85000-C, at Deribit and its like
        r"(?P<root>[A-Z_]+)-(?:[A-Z_]+-)?(?P<day>\d{1,2}[A-Z]{3}\d\d|\d{6})-(?P<strike>[\dD.]+)-(?P<kind>[CP])",
        _plain_terms,
        "crypto",
    ),
    _CodeFormat(  # SPY|20230915|450.00C, at Barchart
        r"(?P<root>[A-Z.]+)\|(?P<day>\d{8})\|(?P<strike>[\d.]+)W?(?P<kind>[CP])", _plain_terms, "us"
    ),
    _CodeFormat(  # SPX1119B1020-E, in Cboe's older tables
        r"\b(?P<root>[A-Z]{1,6})(?P<day>\d\d[0-3]\d)(?P<kind>[A-X])(?P<strike>\d+(?:\.\d+)?)\b",
        _month_letter_terms,
        "us",
    ),
)


def is_code(cell: str) -> bool:
    """Return whether the cell contains a contract code in any known format."""
    return any(re.search(each.pattern, cell.upper()) for each in _FORMATS)


def with_contract_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the option rows, with any terms that they lack filled in from the codes in their column "contract".

    The terms are "root", "expiry", "strike" and "kind", and the "likely_market" that the codes' format suggests. A
    term is filled in if it has no column, or is blank in it; this changes `rows` itself. A column "kind" that is still
    all blank is left out of the result, whether or not there are codes.
    """
    if "contract" in rows:
        # Codes repeat, so each distinct one is parsed once.
        code_of_row, codes = pd.factorize(rows["contract"].fillna(""))
        terms_of_code = _terms(pd.Series(codes, dtype="str").str.upper())
        terms = terms_of_code.iloc[code_of_row].set_axis(rows.index)
        for role, from_codes in terms.items():
            if not from_codes.notna().any():
                continue
            if role in rows:
                rows[role] = rows[role].where(rows[role].notna(), from_codes)
            else:
                rows[role] = from_codes
    if "kind" in rows and rows["kind"].isna().all():
        return rows.drop(columns="kind")
    return rows


def _terms(codes: pd.Series) -> pd.DataFrame:
    """Return each code's terms, under the format that matches the most of a sample of up to 50 codes.

    A code that does not match keeps only its leading letters, as its root. If any code matches, the column
    "likely_market" names the format's market.
    """
    sample = list(codes[:: len(codes) // 50 + 1])  # evenly spaced

    def matches(candidate: _CodeFormat) -> int:
        return sum(bool(re.search(candidate.pattern, code)) for code in sample)

    best = max(_FORMATS, key=matches)
    terms = best.terms(codes.str.extract(best.pattern))
    if terms["root"].isna().any():
        leading_letters = codes.str.extract(r"^\W*([A-Z]+)")[0]
        terms["root"] = terms["root"].fillna(leading_letters)
    if terms["kind"].notna().any():
        return terms.assign(likely_market=best.market)
    return terms
