"""The markets on which options trade: their time zones, hours, holidays, hours of settlement and exercise styles.

A root is the ticker of a series of options, such as SPX or SPXW. `rows` has one quote a row, and its columns `root`,
`symbol` and `underlying` hold tickers, where they exist. Times are naive, and on the market's own clock.

`names_an_index` tests for the name of an index of implied volatility, such as VIX. Elsewhere in this file, an index is
any index, such as SPX.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import pandas as pd

from roughstats.readers.roles.catalogue import names_an_index
from roughstats.readers.table.name_spelling import folded, words

_DAY = pd.Timedelta(days=1)
_FRIDAY = 4  # as pandas numbers the days of the week
_US_MORNING_ROOTS = "SPX|NDX|RUT|RUI|DJX|VIXW?"
_US_INDICES = f"{_US_MORNING_ROOTS}|SPX(W|Q|PM)|XSP|NANOS|GSPC|NDXP|NQX|XND|M?RUTW?|XEO|MX(EA|EF)"
SERIES_SUFFIX = r"(?<=^SPX|^NDX|^RUT|^VIX)(W|Q|P|PM)$"  # SPXW is a series of SPX; SNOW is a stock
_COINS = re.compile("(?P<fund_or_coin>BTC|XBT|ETH)|[A-Z]{3,5}USD[TC]")
_HIGHEST_FUND_STRIKE = 300  # funds have the tickers BTC and ETH too, but far lower strikes than the coins
_OVERNIGHT_HOURS = ("20:15", "09:25")  # of Cboe's overnight session
_FIRST_OVERNIGHT_YEAR = 2022  # from which those hours are applied
# What options without a ticker must show to be taken for those on a volatility index.
_LOWEST_VIX_FORWARD = 8
_HIGHEST_VIX_FORWARD = 100
_LEAST_VIX_IMPLIED_VOLATILITY = 0.6


@dataclass(frozen=True)
class Market:
    """An exchange, or a group of exchanges with the same hours.

    Attributes
    ----------
    name : str
        The value of the option `market` that selects it.
    zone : str
        Its time zone.
    hours : (str, str)
        When it opens and closes, as in "09:30".
    calendar : str or None
        Its code in the package `holidays`. None if it never closes, or if its holidays are unknown.
    indices : str
        A regular expression for the roots of its European, cash-settled index options.
    suffixes : tuple of str
        The endings of its tickers, such as ".DE".
    settles : mapping
        The hour of settlement of the roots that do not settle at the close, each key being a regular expression.
    only_european : bool
        Whether all its options are European.
    night : (str, str) or None
        When its overnight session starts on the evening before a trading day, and when it ends.
    early_close : str or None
        When it closes on the days that the package `holidays` lists as half days.
    is_known : bool
        False if it is only a guess or a default for the chain at hand.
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
    early_close: str | None = None
    is_known: bool = True

    @property
    def close(self) -> pd.Timedelta:
        """The closing time of day, at which most options settle and quotes that have only a date were made."""
        return time_of_day(self.hours[1])

    def close_on(self, day: pd.Timestamp) -> pd.Timedelta:
        """Return the closing time on this day, which is earlier on a half day."""
        if self.early_close and day.date() in _holidays(self.calendar, day.year, "half_day"):
            return time_of_day(self.early_close)
        return self.close

    def knows_holidays_of(self, year: int) -> bool:
        """Return whether the package `holidays` reaches this year. Every exchange closes on some day of a year."""
        return bool(_holidays(self.calendar, year))

    def settlement(self, root: str) -> pd.Timedelta:
        """Return the time of day at which options with this root settle."""
        for pattern, hour in self.settles.items():
            if re.fullmatch(pattern, _standard_root(root)):
                return time_of_day(hour)
        return self.close

    def last_trading_day(self, day: pd.Timestamp) -> pd.Timestamp:
        """Return this day if it is a trading day, and otherwise the last one before it."""
        while day.day_of_week > _FRIDAY or day.date() in _holidays(self.calendar, day.year):
            day -= _DAY
        return day

    def last_quoted(self, moment: pd.Timestamp) -> pd.Timestamp:
        """Return this moment if the market is trading then, and otherwise its last close before it.

        A market without a calendar has no opening hour or holidays. If it is known, it never closes. If not, it closes
        at its closing hour, and at weekends.
        """
        day = moment.normalize()
        time = moment - day

        if self.calendar is None:
            if self.is_known:
                return moment
            return (
                day + min(time, self.close)
                if day.day_of_week <= _FRIDAY
                else self.last_trading_day(day) + self.close
            )

        # An overnight session runs from the evening before a trading day until that day's morning.
        is_trading_day = self.last_trading_day(day) == day
        if self.night and moment.year >= _FIRST_OVERNIGHT_YEAR:
            night_start, night_end = map(time_of_day, self.night)
            trades_tomorrow = self.last_trading_day(day + _DAY) == day + _DAY
            if (trades_tomorrow and time > night_start) or (is_trading_day and time <= night_end):
                return moment
        # After today's open, the answer is now or today's close. Otherwise it is the close of an earlier day.
        if is_trading_day and time >= time_of_day(self.hours[0]):
            return day + min(time, self.close_on(day))
        earlier_day = self.last_trading_day(day - _DAY)
        return earlier_day + self.close_on(earlier_day)


# fmt: off
MARKETS = {market.name: market for market in (
    Market("us", "America/New_York", ("09:30", "16:00"), "XNYS", _US_INDICES, settles={_US_MORNING_ROOTS: "09:30"},
           early_close="13:00"),
    Market("eurex", "Europe/Berlin", ("09:00", "17:30"), "XETR", "SX5E|OESX|STOXX50E?|O?DAX|GDAXI|O?SMI|V2TX|OVS2",
           (".DE",), {"SX5E|OESX|STOXX50E?|V2TX|OVS2": "12:00", "O?DAX|GDAXI": "13:00", "O?SMI": "09:00"}),
    Market("euronext", "Europe/Paris", ("09:00", "17:30"), "XPAR", "CAC(40)?|FCHI|PXA|AEX", (".PA", ".AS", ".BR"),
           {"CAC(40)?|FCHI|PXA|AEX": "16:00"}, early_close="14:05"),
    Market("london", "Europe/London", ("08:00", "16:30"), "XLON", "UKX|FTSE(100)?", (".L",),
           {"UKX|FTSE(100)?": "10:15"}, early_close="12:30"),
    Market("india", "Asia/Kolkata", ("09:15", "15:30"), "XNSE", ".*(NIFTY|SENSEX).*", (".NS", ".BO"),
           only_european=True),
    Market("japan", "Asia/Tokyo", ("09:00", "15:30"), "XJPX", "N225|NKY|NK225", (".T",), {"N225|NKY|NK225": "09:00"},
           only_european=True),
    Market("hong_kong", "Asia/Hong_Kong", ("09:30", "16:00"), "XHKG", "HSI|HSCEI", (".HK",), early_close="12:00"),
    Market("korea", "Asia/Seoul", ("09:00", "15:30"), "XKRX", "KOSPI2(00)?|KS200", (".KS",), only_european=True),
    Market("australia", "Australia/Sydney", ("10:00", "16:00"), "XASX", "A?XJO", (".AX",), {"A?XJO": "10:10"},
           early_close="14:10"),
    Market("brazil", "America/Sao_Paulo", ("10:00", "17:00"), "BVMF", "IBOV", (".SA",)),
    Market("crypto", "UTC", ("08:00", "08:00"), None, only_european=True),
)}
# fmt: on
US = MARKETS["us"]
_OVERNIGHT_ROOTS = re.compile("SPXW?|XSP|VIXW?")
_UNKNOWN = Market("us", US.zone, US.hours, None, is_known=False)


def time_of_day(hour: str) -> pd.Timedelta:
    """Return an hour such as "09:30" as the time since midnight."""
    return pd.Timedelta(f"{hour}:00")


def _standard_root(ticker: str) -> str:
    """Return a ticker in capitals, without punctuation or the word Index, so that "^spx" and "SPX Index" give SPX."""
    return folded(ticker).upper().removesuffix("INDEX")


def roots_of(rows: pd.DataFrame) -> set[str]:
    """Return the rows' distinct tickers in standard form, without blanks and numeric ids."""
    return {root for root in map(_standard_root, _tickers(rows)) if root and not root.isdigit()}


def market_of(rows: pd.DataFrame) -> Market:
    """Return the market on which these options trade.

    The clues are, in order: the user's choice (the column `market`), the root of a known index, the vendor's layout
    or the contracts' codes (`likely_market`), and the form of the tickers. Failing those, the result is not
    `is_known`. It is then the market with the file's UTC offset (`market_by_clock`), or else one with New York's
    hours and no holidays. The three columns hold a key of `MARKETS`, and may be absent. For the US roots that trade
    overnight, the result includes that session.
    """
    roots = roots_of(rows)
    name = (
        _market_in_column(rows, "market")
        or _market_of_index(roots)
        or _market_in_column(rows, "likely_market")
        or _market_by_ticker(rows, roots)
    )
    if name is None:
        guessed = _market_in_column(rows, "market_by_clock")
        return _UNKNOWN if guessed is None else replace(MARKETS[guessed], is_known=False)
    if name == US.name and any(map(_OVERNIGHT_ROOTS.fullmatch, roots)):
        return replace(US, night=_OVERNIGHT_HOURS)
    return MARKETS[name]


def market_by_clock(moment: pd.Timestamp, offset: pd.Timedelta) -> str | None:
    """Return the name of the first market that has this UTC offset at this moment, or None if none has.

    An offset of zero also gives None, since anyone may write times in UTC. The naive `moment` is read as UTC, and
    serves only to decide whether summer time applies.
    """
    for name, market in MARKETS.items():
        if moment.tz_localize("UTC").tz_convert(market.zone).utcoffset() == offset:
            return name if offset else None
    return None


def is_named_vix(rows: pd.DataFrame, file: str) -> bool:
    """Return whether the roots name a volatility index or, if there are none, the file does and its strikes fit one."""
    if roots := roots_of(rows):
        return any(map(_is_volatility_root, roots))
    if "strike" not in rows or not any(map(names_an_index, words(file))):
        return False
    return bool(_LOWEST_VIX_FORWARD < rows["strike"].median() < _HIGHEST_VIX_FORWARD)


def is_on_vix(rows: pd.DataFrame, file: str) -> bool:
    """Return whether these are options on a volatility index, such as VIX.

    Their roots decide, if they have any. Otherwise the `forward` must be of the size of such an index, and either the
    name of the `file` must mention one, or the implied volatilities must be high and rise with the strike. The rows
    must have a `forward`, a `log_moneyness` and the implied volatility `mid_vol`.
    """
    if roots := roots_of(rows):
        return any(map(_is_volatility_root, roots))
    if not _LOWEST_VIX_FORWARD < rows["forward"].median() < _HIGHEST_VIX_FORWARD:
        return False
    # The smile rises if, over more than five quotes around the money, volatility and strike have a high rank
    # correlation.
    near = rows[rows["log_moneyness"].between(-0.3, 0.6)]
    smile_rises = len(near) > 5 and near["log_moneyness"].corr(near["mid_vol"], method="spearman") > 0.5
    if any(map(names_an_index, words(file))):  # a volatility index, such as VIX
        return True
    return bool(smile_rises and near["mid_vol"].median() > _LEAST_VIX_IMPLIED_VOLATILITY)


def _is_volatility_root(root: str) -> bool:
    """Return whether this is the root of options on a volatility index. A final W marks a weekly series."""
    return names_an_index(root.removesuffix("W")) or root in ("SPIKE", "SPIKES", "OVS2")


def known_exercise(rows: pd.DataFrame, market: Market) -> str | None:
    """Return "american" or "european" if the style is certain, and else None.

    The column `exercise` decides if it names only one of the two. Otherwise options are European if they are on a
    known index, or if their market is known and lists no others.
    """
    if "exercise" in rows:
        initials = set(rows["exercise"].str[:1].str.upper()) & {"A", "E"}
        if len(initials) == 1:
            return "american" if initials == {"A"} else "european"
    roots = roots_of(rows)
    is_on_an_index = _market_of_index(roots) or any(map(_is_volatility_root, roots))
    if (market.is_known and market.only_european) or is_on_an_index:
        return "european"
    return None


def _tickers(rows: pd.DataFrame) -> set[str]:
    """Return the distinct tickers in the rows, as the file writes them."""
    tickers: set[str] = set()
    for role in ("root", "symbol", "underlying"):
        if role in rows:
            tickers.update(map(str, rows[role].dropna().unique()))
    return tickers


def _market_in_column(rows: pd.DataFrame, column: str) -> str | None:
    """Return the market's name in the first row of this column, or None if it is absent or blank."""
    name = rows[column].iloc[0] if column in rows and len(rows) else None
    return name if isinstance(name, str) else None


def _market_of_index(roots: set[str]) -> str | None:
    """Return the name of the first market that lists index options with one of these roots, or None."""
    for name, market in MARKETS.items():
        if any(re.fullmatch(market.indices, root) for root in roots):
            return name
    return None


def _market_by_ticker(rows: pd.DataFrame, roots: set[str]) -> str | None:
    """Return the name of the market that a ticker's suffix shows, "crypto" if one of the `roots` is a coin, or None.

    Any pair against USDT or USDC, such as SOLUSDT, is a coin. Other coins are recognised only as BTC, XBT or ETH,
    with or without a final USD. Funds have such tickers too, so these do not count if the strikes are as low as a
    fund's.
    """
    tickers = _tickers(rows)  # unlike the roots, these still have the dot of a suffix such as .DE
    for name, market in MARKETS.items():
        if any(ticker.upper().endswith(market.suffixes) for ticker in tickers):
            return name
    for root in roots:
        match = _COINS.fullmatch(root.removesuffix("USD"))
        if match is None:
            continue
        may_be_fund = bool(match["fund_or_coin"])
        if not may_be_fund or "strike" not in rows or rows["strike"].median() > _HIGHEST_FUND_STRIKE:
            return "crypto"
    return None


@lru_cache
def _holidays(calendar: str | None, year: int, category: str = "public") -> set[object]:
    """Return a year's dates on which the exchange with this code in the package `holidays` is closed.

    With the category "half_day", they are the dates on which it closes early.
    """
    if calendar is None:
        return set()
    import holidays

    return set(holidays.financial_holidays(calendar, years=year, categories=(category,)))
