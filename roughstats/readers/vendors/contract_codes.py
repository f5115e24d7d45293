"""Read an option's terms (root, expiry, strike, and call or put) from a contract code such as SPXW240119C04700000.

Nearly every code is a root, a day, and then a side and a strike in either order, with or without separators:

    SPXW240119C04700000    MSFT_052121P215        SX5E 12/16/22 C1700    MSFT May 21 2021 215 Put
    BTC-26JUN26-85000-C    SPY|20230915|450.00C   .NDXP240419C16400      AAPL 19JAN24 150 C

One pattern reads them all. Two others serve codes that give only a month, and Cboe's old ones. The `parts` of a column
of codes are a frame of text, with a row for each code and a column for each group of the pattern.
"""

import re

import pandas as pd

TERMS = ("expiry", "strike", "kind")

_MONTH = "(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_GAP = r"[\s_|-]"
_NUMBER = r"\d+(?:[.D]\d+)?"  # Deribit writes a decimal point as D
_SIDE = "CALL|PUT|[CP]E?"
# A root may be followed by an exchange or a currency, as in "SPX US" and BTC-USD.
_ROOT = r"(?<![A-Z\d])(?P<root>[A-Z][A-Z\d]{0,9}?(?:_USD[TC]?|[./][A-Z]\b)?)(?:[ -][A-Z_]{2,6}(?=[ -]))??"
_DAY = (
    r"20\d{6}|\d{6}|\d{4}-\d\d-\d\d|\d\d?/\d\d?/(?:20)?\d\d"
    rf"|\d\d?[ -]?{_MONTH}[ -]?(?:20)?\d\d|{_MONTH} \d\d?,? '?(?:20)?\d\d"
)
_SIDE_AND_STRIKE = (
    rf"(?:{_GAP}*(?P<kind>{_SIDE}){_GAP}*(?P<strike>{_NUMBER})"
    rf"|{_GAP}+\$?(?P<first_strike>{_NUMBER})W?{_GAP}*(?P<last_kind>{_SIDE})(?![A-Z\d]))"
)
_WITH_DAY = re.compile(rf"{_ROOT}(?P<gap>{_GAP}*)(?P<day>{_DAY}){_SIDE_AND_STRIKE}")
# HSI 12 C10000, AU2610C992 and IO2406-C-3500. The year may have one digit, as in SR609C5200.
_WITH_MONTH = re.compile(rf"^{_ROOT}(?: \d\d?(?= )|\d?\d(?:0[1-9]|1[0-2])){_SIDE_AND_STRIKE}(?: [A-Z]+)?$")
# SPX1119B1020-E. The letter gives both the month and the side: A to L for calls, and M to X for puts.
_WITH_LETTER = re.compile(
    r"\b(?P<root>[A-Z]{1,6})(?P<year>\d\d)(?P<day>[0-3]\d)(?P<letter>[A-X])(?P<strike>\d+(?:\.\d+)?)\b"
)
_PATTERNS = (_WITH_DAY, _WITH_MONTH, _WITH_LETTER)

# The layouts of a day once its spaces and dashes are removed, the likeliest first.
_MONTH_FIRST = "%m%d%y"
_DAY_LAYOUTS = {
    r"\d{6}": ("%y%m%d", _MONTH_FIRST, "%d%m%y"),
    r"\d{8}": ("%Y%m%d",),
    r".*/.*": ("%m/%d/%y", "%d/%m/%y", "%m/%d/%Y", "%d/%m/%Y"),
    r"\d.*": ("%d%b%y", "%d%b%Y"),
}
_PADDED_STRIKE = 7  # the clearing house writes thousandths, padded to eight digits; some vendors drop one


def is_code(cell: str) -> bool:
    """Return whether the cell contains a contract code."""
    text = cell.upper()
    return any(pattern.search(text) for pattern in _PATTERNS)


def contract_terms(codes: pd.Series, expiries: pd.Series | None = None) -> pd.DataFrame:
    """Return the terms that each code states, with its index. A term that no code states has no column.

    The terms are "root", "expiry", "strike" and "kind", and the "likely_market" that the codes' form suggests. A code
    that cannot be read keeps only its leading letters, as its root. `expiries` are those of the table's own column, if
    it has one. They settle the order of day and month where the codes leave it open.
    """
    # Codes repeat, so each distinct one is parsed once.
    code_of_row, distinct = pd.factorize(codes.fillna(""))
    texts = pd.Series(distinct, dtype="str").str.upper()
    sample = list(texts[:: len(texts) // 50 + 1])
    pattern = max(_PATTERNS, key=lambda each: sum(bool(each.search(code)) for code in sample))
    parts = _parts(texts, pattern)

    terms = pd.DataFrame({"root": parts["root"], "strike": _strikes(parts["strike"])})
    terms["kind"] = parts["kind"].map({side: _side_of(side) for side in parts["kind"].dropna().unique()})
    if "day" in parts:
        stated = None if expiries is None else expiries.groupby(code_of_row).first().dt.normalize()
        terms["expiry"] = _expiries(parts, stated)
    if terms["root"].isna().any():
        terms["root"] = terms["root"].fillna(texts.str.extract(r"^\W*([A-Z]+)")[0])
    if market := next(filter(None, map(_market_by_form, sample)), None):
        terms["likely_market"] = market
    return terms.dropna(axis=1, how="all").iloc[code_of_row].set_axis(codes.index)


def _parts(codes: pd.Series, pattern: re.Pattern[str]) -> pd.DataFrame:
    """Return the codes' root, strike and kind as text, and their day if the pattern has one."""
    parts = codes.str.extract(pattern.pattern)
    if pattern is not _WITH_LETTER:
        strikes = parts["strike"].fillna(parts["first_strike"])
        return parts.assign(strike=strikes, kind=parts["kind"].fillna(parts["last_kind"]))
    letters = "ABCDEFGHIJKLMNOPQRSTUVWX"
    months = parts["letter"].map({letter: f"{index % 12 + 1:02}" for index, letter in enumerate(letters)})
    sides = parts["letter"].map({letter: "CP"[index // 12] for index, letter in enumerate(letters)})
    return parts.assign(day=parts["year"] + months.astype("str") + parts["day"], kind=sides, gap="")


def _side_of(text: str) -> str:
    return "call" if text.startswith("C") else "put"


def _strikes(texts: pd.Series) -> pd.Series:
    """Return the strikes as numbers. Only padded ones are in thousandths; brokers' short codes are in currency."""
    strikes = pd.to_numeric(texts.str.replace("D", "."), errors="coerce")
    are_whole = not texts.str.contains("[.D]").any()
    if are_whole and texts.str.len().min() >= _PADDED_STRIKE:
        return strikes / 1000
    return strikes


def _expiries(parts: pd.DataFrame, stated: pd.Series | None) -> pd.Series:
    """Return the codes' days as dates, in the layout that reads the most of them.

    Among equals, the one that agrees best with the `stated` expiries wins, and then the likeliest.
    """
    days = parts["day"].dropna().unique()
    if not len(days):
        return pd.Series(pd.NaT, parts.index, dtype="datetime64[ns]")
    # Put the day before a month's name, and remove the punctuation.
    plain = [re.sub(r"[\s,'-]", "", re.sub(r"^([A-Z]{3}) (\d+)", r"\2\1", day)) for day in days]
    layouts = next(each for form, each in _DAY_LAYOUTS.items() if re.fullmatch(form, plain[0]))
    if _MONTH_FIRST in layouts and (parts["gap"] == "_").any():  # as TD Ameritrade writes them
        layouts = (_MONTH_FIRST, *layouts)

    readings = []
    for layout in layouts:
        dates = pd.to_datetime(plain, format=layout, errors="coerce").as_unit("ns")
        expiries = pd.Series(dates, days).reindex(parts["day"]).set_axis(parts.index)
        agreeing = 0 if stated is None else int((expiries == stated).sum())
        readings.append(((int(dates.notna().sum()), agreeing), expiries))
        if dates.notna().all() and (stated is None or agreeing > len(parts) / 2):
            break
    return max(readings, key=lambda reading: reading[0])[1]


def _market_by_form(code: str) -> str | None:
    """Return the market whose codes have this form, or None if the form is used anywhere."""
    if re.search(r"[A-Z]-(\d\d?[A-Z]{3}\d\d|\d{6})-[\dD.]+-[CP]", code):
        return "crypto"
    is_american = re.search(r"\d{6}[CP]\d|\|\d{8}\|", code)
    return "us" if is_american or (_WITH_LETTER.search(code) and not _WITH_MONTH.search(code)) else None
