"""The number of calendar days over which a volatility index looks ahead, judged by its name."""

import re

from roughstats.readers.roles.catalogue import names_an_index
from roughstats.readers.table.name_spelling import words

_USUAL_DAYS = 30  # of VIX, and of nearly every index that is modelled on it
_DAYS_BY_UNIT = {"d": 1, "m": 30.5, "y": 366}
_OTHER_NAMES = {"vxv": "vix3m", "vxst": "vix9d", "vxmt": "vix6m"}  # Cboe's former tickers


def implied_days_by_name(symbol: str, header: str, file: str) -> float:
    """Return the window of the index that has this symbol, column header and file name, such as 9 days for VIX9D.

    The first of the three that names an index decides. The header "VIX" comes last, since the readers give it to any
    index whose column is only called the close.
    """
    names = [symbol, file] if header == "VIX" else [symbol, header, file]
    for name in names:
        for word in words(name):
            if names_an_index(word, loosely=True):
                return _days_of_ticker(word)
    return _USUAL_DAYS


def _days_of_ticker(ticker: str) -> float:
    """Return the window that a ticker in lower case states, as "vix3m" does, or else the usual one."""
    ticker = ticker.removesuffix("cls")  # FRED adds this to the names of closes
    stated = re.fullmatch(r"vix([1-9]\d*)([dmy])", _OTHER_NAMES.get(ticker, ticker))
    if stated is None:
        return _USUAL_DAYS
    return round(int(stated[1]) * _DAYS_BY_UNIT[stated[2]])
