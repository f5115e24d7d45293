"""Where an option trades: its clock, its holidays, when it settles and how it is exercised."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import pandas as pd

from roughstats.readers.roles.catalogue import names_an_index
from roughstats.readers.table.name_spelling import folded, words

_DAY = pd.Timedelta(days=1)
_US_MORNING = "SPX|NDX|RUT|RUI|DJX|VIXW?"
_US_INDICES = f"{_US_MORNING}|SPX(W|Q|PM)|XSP|NANOS|GSPC|NDXP|NQX|XND|M?RUTW?|XEO|MX(EA|EF)"
SERIES_SUFFIX = r"(?<=^SPX|^NDX|^RUT|^VIX)(W|Q|P|PM)$"  # SPXW is a series of SPX; SNOW is a stock
_COINS = re.compile("(BTC|XBT|ETH)|[A-Z]{3,5}USD[TC]")
_DEAREST_FUND = 300  # funds have the tickers BTC and ETH too


@dataclass(frozen=True)
class Market:
    """`calendar` is the exchange's code in `holidays`. `indices` matches the roots of its European, cash-settled
    options, and `suffixes` end its tickers. `settles` has the hour of each root that does not settle at the close.
    """

    name: str
    zone: str
    hours: tuple[str, str]
    calendar: str | None
    indices: str = ""
    suffixes: tuple[str, ...] = ()
    settles: Mapping[str, str] = field(default_factory=dict)
    only_european: bool = False
    night: tuple[str, str] | None = None
    is_known: bool = True

    @property
    def close(self) -> pd.Timedelta:
        """When an option settles, and when quotes that have only a date were made."""
        return clock(self.hours[1])

    def settlement(self, root: str) -> pd.Timedelta:
        hours = [hour for roots, hour in self.settles.items() if re.fullmatch(roots, root_of(root))]
        return clock(hours[0]) if hours else self.close

    def last_trading_day(self, day: pd.Timestamp) -> pd.Timestamp:
        while day.day_of_week > 4 or day.date() in _holidays(self.calendar, day.year):
            day -= _DAY
        return day

    def last_quoted(self, moment: pd.Timestamp) -> pd.Timestamp:
        """This moment if it trades then, and else its last close."""
        day, time = moment.normalize(), moment - moment.normalize()
        if self.calendar is None:  # it never closes, or its days are not known
            return moment if self.is_known else day + min(time, self.close)
        is_open = self.last_trading_day(day) == day
        if self.night and moment.year >= 2022:
            opens_tomorrow = self.last_trading_day(day + _DAY) == day + _DAY
            if (opens_tomorrow and time > clock(self.night[0])) or (is_open and time <= clock(self.night[1])):
                return moment
        if is_open and time >= clock(self.hours[0]):
            return day + min(time, self.close)
        return self.last_trading_day(day - _DAY) + self.close


# fmt: off
MARKETS = {each.name: each for each in (
    Market("us", "America/New_York", ("09:30", "16:00"), "XNYS", _US_INDICES, settles={_US_MORNING: "09:30"}),
    Market("eurex", "Europe/Berlin", ("09:00", "17:30"), "XETR", "SX5E|OESX|STOXX50E?|O?DAX|GDAXI|O?SMI|V2TX|OVS2",
           (".DE",), {"SX5E|OESX|STOXX50E?|V2TX|OVS2": "12:00", "O?DAX|GDAXI": "13:00", "O?SMI": "09:00"}),
    Market("euronext", "Europe/Paris", ("09:00", "17:30"), "XPAR", "CAC(40)?|FCHI|PXA|AEX", (".PA", ".AS", ".BR"),
           {"CAC(40)?|FCHI|PXA|AEX": "16:00"}),
    Market("london", "Europe/London", ("08:00", "16:30"), "XLON", "UKX|FTSE(100)?", (".L",),
           {"UKX|FTSE(100)?": "10:15"}),
    Market("india", "Asia/Kolkata", ("09:15", "15:30"), "XNSE", ".*(NIFTY|SENSEX).*", (".NS", ".BO"),
           only_european=True),
    Market("japan", "Asia/Tokyo", ("09:00", "15:30"), "XJPX", "N225|NKY|NK225", (".T",), {"N225|NKY|NK225": "09:00"},
           only_european=True),
    Market("hong_kong", "Asia/Hong_Kong", ("09:30", "16:00"), "XHKG", "HSI|HSCEI", (".HK",)),
    Market("korea", "Asia/Seoul", ("09:00", "15:30"), "XKRX", "KOSPI2(00)?|KS200", (".KS",), only_european=True),
    Market("australia", "Australia/Sydney", ("10:00", "16:00"), "XASX", "A?XJO", (".AX",), {"A?XJO": "10:10"}),
    Market("brazil", "America/Sao_Paulo", ("10:00", "17:00"), "BVMF", "IBOV", (".SA",)),
    Market("crypto", "UTC", ("08:00", "08:00"), None, only_european=True),
)}
# fmt: on
US = MARKETS["us"]
_AT_NIGHT_TOO = re.compile("SPXW?|XSP|VIXW?")
_UNKNOWN = Market("us", US.zone, US.hours, None, is_known=False)


def clock(hour: str) -> pd.Timedelta:
    return pd.Timedelta(f"{hour}:00")


def root_of(label: str) -> str:
    return folded(label).upper().removesuffix("INDEX")


def roots_of(rows: pd.DataFrame) -> set[str]:
    return {root for root in map(root_of, _labels(rows)) if root and not root.isdigit()}


def market_of(rows: pd.DataFrame) -> Market:
    """The user's; else what the roots, the layout or the tickers say; else, as a guess, the one on the file's clock."""
    roots = roots_of(rows)
    name = (
        _first(rows, "market") or _by_index(roots) or _first(rows, "likely_market") or _by_ticker(rows, roots)
    )
    if name is None:
        guess = _first(rows, "market_by_clock")
        return _UNKNOWN if guess is None else replace(MARKETS[guess], is_known=False)
    if name == US.name and any(map(_AT_NIGHT_TOO.fullmatch, roots)):
        return replace(US, night=("20:15", "09:25"))
    return MARKETS[name]


def market_by_clock(moment: pd.Timestamp, offset: pd.Timedelta) -> str | None:
    """The first whose clock is so far from UTC. Anyone may write in UTC itself."""
    names = [
        name
        for name, each in MARKETS.items()
        if moment.tz_localize("UTC").tz_convert(each.zone).utcoffset() == offset
    ]
    return names[0] if names and offset else None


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


def stated_exercise(rows: pd.DataFrame, market: Market) -> str | None:
    """What the file, the market or the root says for certain."""
    letters = set(rows["exercise"].str[:1].str.upper()) & {"A", "E"} if "exercise" in rows else set()
    if len(letters) == 1:
        return "american" if letters == {"A"} else "european"
    roots = roots_of(rows)
    if (market.is_known and market.only_european) or _by_index(roots) or (roots and is_on_vix(rows, "")):
        return "european"
    return None


def _labels(rows: pd.DataFrame) -> set[str]:
    roles = [role for role in ("root", "symbol", "underlying") if role in rows]
    return {str(label) for role in roles for label in rows[role].dropna().unique()}


def _first(rows: pd.DataFrame, role: str) -> str | None:
    name = rows[role].iloc[0] if role in rows and len(rows) else None
    return name if isinstance(name, str) else None


def _by_index(roots: set[str]) -> str | None:
    names = [name for name, each in MARKETS.items() for root in roots if re.fullmatch(each.indices, root)]
    return names[0] if names else None


def _by_ticker(rows: pd.DataFrame, roots: set[str]) -> str | None:
    for name, market in MARKETS.items():
        if any(label.upper().endswith(market.suffixes) for label in _labels(rows)):
            return name
    for found in filter(None, (_COINS.fullmatch(re.sub("USD$", "", root)) for root in roots)):
        if not found[1] or "strike" not in rows or rows["strike"].median() > _DEAREST_FUND:
            return "crypto"
    return None


@lru_cache
def _holidays(calendar: str | None, year: int) -> set[object]:
    import holidays

    return set() if calendar is None else set(holidays.financial_holidays(calendar, years=year))
