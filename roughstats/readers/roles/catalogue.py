"""Every role that a column can have: the headers that propose it, and the checks that its values must pass.

There are two families of roles: `SERIES` for time series, and `OPTIONS` for option tables. Headers are matched by
regular expressions against their `spellings`, which are in lower case and without punctuation or units.

The checks look at a `ColumnEvidence`, which summarises a column's first rows. Its `kind` is the type of its cells,
`known` holds its finite, non-zero numbers, `typical` is their median, and `move` is the median absolute change of
their logs from row to row. `cells` is its text that is not blank, `start` is its earliest value read as a time (NaT if
it holds no times), and `says` tests whether a word of its header matches a pattern.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import LOG_WORDS, spellings, words
from roughstats.readers.vendors.contract_codes import is_code

# The ways to write "call" and "put", which are the two sides of a chain. CE and PE are used in India.
SIDES = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")
# A length of time such as 3M or "2 weeks". The groups are the number and the first letter of the unit.
TENOR = re.compile(r"(\d+(?:[.,]\d+)?)\s*([dwmy])[a-z]*(?: 00:00:00)?", re.IGNORECASE)
_YEAR = np.timedelta64(366, "D")
_LARGEST_CLOCK_NUMBER = 24e4  # midnight, written as hhmmss
# Excel's number for a day in 1954. Smaller numbers are times to expiry, and not dates.
_LEAST_DAY_NUMBER = 2e4
_LEAST_EPOCH = 1e8  # larger than any date written as yyyymmdd, so a Unix time
_VOLATILITY_INDICES = (
    r"(vix(9d|\d+[dmy])?|vvix|vxn|vxo|vxd|vxv|rvx|ovx|gvz|evz|vstoxx|v2tx|vdax(new)?|vhsi|vkospi|dvol)(cls)?"
)


class Objection(NamedTuple):
    """A check on a column's values: `applies` tests the column, and `reason` tells the user why it was rejected."""

    reason: str
    applies: Callable[[ColumnEvidence], object]


class Role:
    """What a column must look like to have one role.

    `names` holds regular expressions for its header, the preferred first. They are passed as one string, separated by
    spaces. `objections` are the checks on its values.
    """

    def __init__(self, names: str, *objections: Objection) -> None:
        self.names = names.split()
        self.objections = objections

    def check(self, column: ColumnEvidence) -> str | None:
        """Return the first reason why the column's values cannot have this role, or None if they can."""
        return next((objection.reason for objection in self.objections if objection.applies(column)), None)


def _has_contract_codes(column: ColumnEvidence) -> bool:
    """Return whether any of the first 20 cells is an option's code, such as SPXW240119C04700000."""
    return any(map(is_code, column.cells[:20]))


def holds_months(column: ColumnEvidence) -> bool:
    """Return whether every cell is a month without a day, such as 2610, 202610 or 2026-10."""
    month = r"([1-4]\d|20[0-4]\d[-/.]?)(0[1-9]|1[0-2])|(?i:[a-z]{3,9})[ -]20\d\d|\d\d?/20\d\d"
    cells = set(column.cells)
    if all(re.fullmatch(r"\d{4}-\d\d-01( 00:00:00\S*)?", cell) for cell in cells):
        return len(cells) > 1  # as a spreadsheet stores months
    return all(re.fullmatch(month, cell) for cell in cells)


def _is_counter(column: ColumnEvidence) -> bool:
    """Return whether the header calls the column an id or a sequence number, and not a date."""
    return column.says("id|seq") and not column.says("date")


def _could_be_option_types(column: ColumnEvidence) -> bool:
    """Return whether the column could say which options are calls and which are puts.

    It could if it has labels such as C and P. Any two values will do too, since the prices later show which is which.
    So will a constant flag, such as 1 or true.
    """
    values = {cell.lower() for cell in column.cells}
    is_constant_flag = values in ({"1"}, {"true"}, {"0"}, {"-1"}, {"false"})
    return has_call_put_labels(column) or len(values) == 2 or is_constant_flag


def has_call_put_labels(column: ColumnEvidence) -> bool:
    """Return whether over 40% of the column's distinct values are ways to write "call" or "put"."""
    values = {cell.lower() for cell in column.cells}
    return len(values & set(SIDES)) > len(values) / 2.5


# Objections that several roles share. Each reason also explains the thresholds beside it.
_NUMBERS = Objection("its cells are not numbers", lambda column: column.kind not in ("number", "missing"))
_POSITIVE = (
    _NUMBERS,
    Objection(
        "it has many negative values",
        lambda column: column.negative_share > 0.1 and not column.is_log,
    ),
)
_NO_FLAG = Objection("it holds only 0 and 1, as a flag does", lambda column: set(column.numbers) == {0, 1})
_PRICE = (
    *_POSITIVE,
    _NO_FLAG,
    Objection("it holds only zeros", lambda column: not len(column.known) and np.any(column.numbers == 0)),
    Objection(
        "it changes too much from row to row for a price", lambda column: column.move > 0.25 or column.is_log
    ),
)
_HIGH_OR_LOW = (
    *_PRICE,
    Objection(
        "it rarely changes, like a 52-week high or low",
        lambda column: column.is_sticky,
    ),
)
_MEASURE = (
    *_POSITIVE,
    _NO_FLAG,
    Objection("it is too large for a logarithm", lambda column: column.is_log and abs(column.typical) > 50),
    Objection(
        "it holds large or whole numbers, as a volume does",
        lambda column: column.typical > (500 if column.is_whole else 1e5),
    ),
    Objection("it is too small for a variance in any usual unit", lambda column: 0 < column.typical < 1e-11),
    Objection("it only rises or only falls, as a counter does", lambda column: column.is_monotonic),
)
_DATES = (
    Objection(
        "its cells are not dates",
        lambda column: column.kind != "date" and (np.isnat(column.start) or _is_counter(column)),
    ),
    Objection(
        "it starts in the future if it is read as Unix time",
        lambda column: column.typical > _LEAST_EPOCH and column.start - _YEAR > np.datetime64("now"),
    ),
)
_CLOCK = Objection(
    "its cells are not times of day",
    lambda column: column.kind != "time" and not 0 < column.typical < _LARGEST_CLOCK_NUMBER,
)
_LABELS = (
    Objection(
        "it holds no names",
        lambda column: column.kind in ("date", "time") or not any(column.table.first_cells(column.place)),
    ),
    Objection(
        "it holds counts or measurements, and not names",
        lambda column: (
            column.kind == "number" and len(column.known) and (column.is_monotonic or not column.is_whole)
        ),
    ),
)
_UNDERLYING = (
    *_LABELS,
    Objection(
        "it names each contract, and not its underlying",
        lambda column: _has_contract_codes(column) or len(set(column.cells)) > max(len(column.cells) / 2, 8),
    ),
)
_MONTHS = Objection("it holds months, and an expiry needs its day", holds_months)
_EXPIRY = Objection(
    "its cells are not dates",
    lambda column: (
        column.kind != "date" and (not column.typical > _LEAST_DAY_NUMBER or np.isnat(column.start))
    ),
)
_TIME_TO_EXPIRY = Objection(
    "it holds no lengths of time",
    lambda column: not (0 < column.typical < _LEAST_DAY_NUMBER or any(map(TENOR.fullmatch, column.cells))),
)

# The roles in a time series. A "measure" is a realized variance or a volatility. A "variant" labels several versions
# of one symbol's series.
_PRICE_PREFIX = "(px|price|day)?"
_SAMPLING_SUFFIX = r"(\d+(min|m)?)?(ss)?"  # the sampling interval, and "ss" for subsampled, as in rv5_ss
_VOLATILITY_NAMES = (
    rf"(rvol|vol|volatility|sigma|volatilitat|volatilite|volatilidade?|volatilita){_SAMPLING_SUFFIX}"
)
SERIES = {
    "date": Role(
        "(trade|trading|observation|cal)?(date|dt|day)(time|id)? timestamp(utc|ms)? dtyyyymmdd ts datum fecha "
        "data jour dato 日期 (open|gmt|local|transact|trade|utc)?time (period|window)start(utc)? "
        "unix(time(stamp)?)? epoch t",
        *_DATES,
    ),
    "time": Role("time(m|ofday)? zeit uhrzeit heure hora czas hour", _CLOCK),
    "symbol": Role(
        "symbol ticker asset index instrument ric sym pair name (ts|stock|sec)?code permno gvkey isin stock "
        "path",
        *_LABELS,
    ),
    "variant": Role("type", *_LABELS),
    "open": Role(
        f"{_PRICE_PREFIX}open(ing)?(price|prc)? o eroffnung(skurs)? erster ouv(erture)? a[pb]ertura otwarcie",
        *_PRICE,
    ),
    "high": Role(
        f"{_PRICE_PREFIX}high(est)?(price)? askhi h (tages)?hoch (plus)?haut maxim[oa] massimo najwyzszy max",
        *_HIGH_OR_LOW,
    ),
    "low": Role(
        f"{_PRICE_PREFIX}low(est)?(price)? bidlo l (tages)?tief (plus)?bas minim[oa] najnizszy min",
        *_HIGH_OR_LOW,
    ),
    "close": Role(
        f"{_PRICE_PREFIX}clos(e|ing)(price|last)? c {_PRICE_PREFIX}last(price)? (trade)?price prc mid(price)? spot "
        "adj(usted)?close schluss(kurs)? zuletzt kurs cloture dernier cierre ultimo chiusura fechamento "
        "zamkniecie",
        *_PRICE,
    ),
    "bid": Role("(best)?bid(price)?", *_PRICE),
    "ask": Role("(best)?(ask|offer)(price)?", *_PRICE),
    "measure": Role(
        f"rv5(min|m)? rv|rvar|var|variance|varianza? (rv|rvar){_SAMPLING_SUFFIX} {_VOLATILITY_NAMES} "
        "(rk|kernel)(th2|parzen|twoscale)? "
        f"(bv|bpv|bipower(variation)?|medrv|minrv|tsrv|rsv|rs|rr|parkinson){_SAMPLING_SUFFIX}",
        *_MEASURE,
    ),
    "volume": Role("(px|tick)?volume tickvol size qty quantity amount v volumen umsatz wolumen", *_POSITIVE),
    "return": Role(
        "ret(urn)?s? r (close|open)toclose",
        Objection(
            "it is not a mix of positive and negative values",
            lambda column: not 0.2 < column.negative_share < 0.8,
        ),
    ),
}
# Words in a header that show that the column repeats an earlier row's value.
EARLIER_ROW_WORDS = r"prev(ious)?|prior|lag(ged|\d*)"
# Words in a header that show that the column is neither a price nor a measure.
OTHER_QUANTITY_WORDS = (
    "volume|turnover|amount|qty|cap|shares|trades|transactions|count|n|nobs|id|pn|num(ber)?|change|chg|rsi|yield"
    "|ret(urn)?s?|spread|openint|interest|dividends?|splits|year|month|week(day)?|time|rq|quarticity|flag"
    f"|{EARLIER_ROW_WORDS}"
)
# Words in a header that show that the column is averaged over several days.
AVERAGE_WORDS = (
    r"rolling|roll|moving|(s|e|w|ew)ma\d*|ma\d+|avg|average|mean|smooth(ed)?|"
    r"garch|hv\d*|([2-9]|\d\d+)d(ays?)?"
)

# The roles in an option table. "expiry" is a date, while "days" and "maturity" are times to expiry. "kind" is call or
# put, "contract" is the option's code, "root" is the ticker of its series (such as SPXW), and "morning" flags options
# that settle at the open. A header of one letter, such as F or r, is weak evidence, so it gets checks of its own.
_LETTER_THAT_VARIES = Objection(
    "its name is a single letter, and it changes from strike to strike",
    lambda column: len(column.name) == 1 and len(set(column.cells)) > max(len(column.cells) / 3, 2),
)
_LETTER_TOO_LARGE = Objection(
    "its name is a single letter, and it is too large for a rate",
    lambda column: len(column.name) == 1 and abs(column.typical) > 20,
)
_VOLATILITY = (
    *_POSITIVE,
    Objection(
        "it holds large whole numbers, as a volume does",
        lambda column: column.is_whole and column.known.max() > 500,
    ),
)
_IMPLIED_VOL = "(imp(l|lied)?vol(atility)?|iv|ivol|vol(atility)?|sigma)"
OPTIONS = {
    "expiry": Role(
        "(expiry|expiration|expire?|ex|exp|xpry|maturity)(date|dt)? expir(y|ation)time(stamp)? verfall "
        "lasttrading(day|date)",
        _EXPIRY,
        _MONTHS,
    ),
    "days": Role("dte (maturity|tenor)?days(to(expiry|expiration|maturity))?", _TIME_TO_EXPIRY),
    "maturity": Role(
        "maturity texp tt[me] tau t tenor term (time|years)to(maturity|expiry|expiration) years yearfrac period "
        "expiry|expiration (maturity|tenor|term|ttm)?(months|weeks)(to(expiry|maturity))?",
        _TIME_TO_EXPIRY,
        _MONTHS,
    ),
    "strike": Role("strike(price|pr)? exerciseprice k basispreis strkpric", *_POSITIVE),
    "log_moneyness": Role("log(moneyness|strike|k[sf]) k", _NUMBERS),
    "moneyness": Role("(spot|forward|fwd)?moneyness(k[sf])? k[sf]", _NUMBERS),
    "kind": Role(
        "(option|contract|opt)type? cpflag callput putcall cp type kind right iscall optntp",
        Objection("its cells are not calls and puts", lambda column: not _could_be_option_types(column)),
    ),
    "bid": Role("bid1545 (best|px)?bid(price|px)? bideod", *_POSITIVE),
    "ask": Role("ask1545 (best|px)?(ask|offer)(price|px)? askeod", *_POSITIVE),
    "price": Role(
        "mid(price|point)? mark(price)? (option)?price premium (daily)?se?ttle?(m|ment)?(price?|pr)? "
        "last(price|sale)? ltp close",
        *_POSITIVE,
    ),
    "bid_vol": Role(f"bid{_IMPLIED_VOL} {_IMPLIED_VOL}bid", *_VOLATILITY),
    "ask_vol": Role(f"ask{_IMPLIED_VOL} {_IMPLIED_VOL}ask", *_VOLATILITY),
    "mid_vol": Role(
        f"mid{_IMPLIED_VOL} (imp(l|lied)?vol(atility)?|iv|ivol)(mid)? mark{_IMPLIED_VOL} volatility vol sigma",
        *_VOLATILITY,
    ),
    "volume": Role(
        "(total|trade|traded|trading)*(volume|volm) (no|number)ofcontracts contracts ttltradgvol",
        *_POSITIVE,
        Objection("its header repeats", lambda column: column.table.headers.count(column.name) > 1),
    ),
    "forward": Role("(forward|fwd|futures?)(price|px)? f", *_POSITIVE, _LETTER_THAT_VARIES),
    "discount": Role("discount(factor)? df", *_POSITIVE),
    "rate": Role(
        "(interest|riskfree|domestic)*rate rd? rdom", _NUMBERS, _LETTER_THAT_VARIES, _LETTER_TOO_LARGE
    ),
    "dividend": Role(
        "div(idend)?yield div(idend)?s?(rate)? foreign(interest)?rate q rfor",
        _NUMBERS,
        _LETTER_THAT_VARIES,
        _LETTER_TOO_LARGE,
    ),
    "spot": Role(
        "spot(price|px)? (active)?underlying(last|price|value|close|bid)?(1545)? (index|stock)(price|level) "
        "s0? undrlygpric",
        *_POSITIVE,
        _LETTER_THAT_VARIES,
    ),
    "quote_date": Role(
        "quote(datetime|readtime|timeinlong) (bid|ask)date quotedate (trade|asof|valuation|effective|data"
        "|pricing)?date(time)? asof (creation)?timestamp ts traddt "
        "(snap(shot)?|obs(ervation)?)(date|time|datetime|timestamp|ts|at)?(utc)? (date(time)?|timestamp|ts)utc",
        *_DATES,
    ),
    "quote_time": Role("(quote)?time", _CLOCK),
    "last_trade": Role("lasttrade(date|time) time", *_DATES),
    "contract": Role(
        "(contract|option)(symbol|name)? instrument(name)? symbol ticker",
        Objection("its cells are not the codes of options", lambda column: not _has_contract_codes(column)),
    ),
    "root": Role("root", *_UNDERLYING),
    "symbol": Role("underlying(symbol|ticker)? ticker secid symbol (act|stock|tckr)symb(ol)?", *_UNDERLYING),
    "morning": Role("amsettlement amsetflag", _NUMBERS),
    "exercise": Role("exercise(style|type)? style", *_LABELS),
}

# Alternative roles: an option table needs one of each group.
EXPIRY_ROLES = ("expiry", "maturity", "days")
STRIKE_ROLES = ("strike", "moneyness", "log_moneyness")

FAMILIES = {"series": SERIES, "options": OPTIONS}


@lru_cache(maxsize=16_384)
def roles_proposed_by(family: str, name: str) -> dict[str, int]:
    """Return the roles that the header `name` proposes, each with its rank of preference.

    `family` is "series" or "options". The rank is the position of the first of the role's patterns that matches, so 0
    is best. The result is cached and shared between callers, so it must not be changed.
    """
    ranks = {}
    for role_name, role in FAMILIES[family].items():
        if _matches("|".join(role.names), name):
            matching = [rank for rank, pattern in enumerate(role.names) if _matches(pattern, name)]
            ranks[role_name] = matching[0]
    if (
        not ranks and family == "options" and len(name) > 3 and name[-1] in "sS"
    ):  # a plural, such as "strikes"
        return roles_proposed_by(family, name[:-1])
    return ranks


def roles_of(name: str) -> set[str]:
    """Return the roles that a header proposes in either family."""
    roles: set[str] = set()
    for family in FAMILIES:
        roles.update(roles_proposed_by(family, name))
    return roles


def names_measure_or_price(name: str) -> bool:
    """Return whether a header of two letters or more names a volatility measure, or an open, high, low or close."""
    return len(name) > 1 and bool(
        {"measure", "open", "high", "low", "close"} & set(roles_proposed_by("series", name))
    )


def names_volatility(name: str) -> bool:
    """Return whether a header names a volatility, as opposed to a variance."""
    return _matches(_VOLATILITY_NAMES, name)


def names_an_index(name: str, *, loosely: bool = False) -> bool:
    """Return whether a header, ticker or file name is that of an index of implied volatility, such as VIX.

    The whole name, or its first word other than "log", must be a known index. With `loosely`, any word counts, and so
    does any name that is built like those of such indices.
    """
    if loosely:
        pattern = rf"{_VOLATILITY_INDICES}|vx[a-z]+|\w*vi?x|volatility|v(smi|cac|ftse|nky)|jniv|move"
        considered = words(name)
    else:
        pattern = _VOLATILITY_INDICES
        considered = [word for word in words(name) if word not in LOG_WORDS][:1]
    whole_name = spellings(name)[0]  # all its words run together, in lower case
    return any(re.fullmatch(pattern, word) for word in [whole_name, *considered])


def hints_at_volatility(name: str) -> bool:
    """Return whether a ticker, a header or a file's name has any word that speaks of volatility."""
    return names_an_index(name, loosely=True) or bool(
        {"vol", "iv", "ivol", "implied", "atm"} & set(words(name))
    )


def _matches(pattern: str, name: str) -> bool:
    """Return whether the regular expression matches the whole of any spelling of the header."""
    return any(re.fullmatch(pattern, spelling) for spelling in spellings(name))
