"""Every role: the names that propose it, and the check that its values must pass.

Names are patterns, the preferred first, matched against a header's `spellings`. The first check that fails
gives the reason why a column cannot have the role.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.name_spelling import spellings, words
from roughstats.readers.vendors.contract_codes import is_code

SIDES = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")
TENOR = re.compile(r"(\d+(?:[.,]\d+)?)\s*([dwmy])[a-z]*(?: 00:00:00)?", re.IGNORECASE)
_YEAR = np.timedelta64(366, "D")
_INDEX = (
    r"(vix(9d|\d+[dmy])?|vvix|vxn|vxo|vxd|vxv|rvx|ovx|gvz|evz|vstoxx|v2tx|vdax(new)?|vhsi|vkospi|dvol)(cls)?"
)


class Check(NamedTuple):
    reason: str
    fails: Callable[[Evidence], object]


class Role:
    def __init__(self, names: str, *checks: Check) -> None:
        self.names, self.checks = names.split(), checks

    def check(self, column: Evidence) -> str | None:
        return next((each.reason for each in self.checks if each.fails(column)), None)


def _is_code(column: Evidence) -> bool:
    return any(map(is_code, column.cells[:20]))


def _is_counter(column: Evidence) -> bool:
    return column.says("id|seq") and not column.says("date")


def _is_kind(column: Evidence) -> bool:
    """Any two values can be the types, since the prices then tell which is which."""
    cells = {cell.lower() for cell in column.cells}
    return names_sides(column) or len(cells) == 2 or cells in ({"1"}, {"true"}, {"0"}, {"-1"}, {"false"})


def names_sides(column: Evidence) -> bool:
    cells = {cell.lower() for cell in column.cells}
    return len(cells & set(SIDES)) > len(cells) / 2.5


# fmt: off
_NUMBERS = Check("its cells are not numbers", lambda c: c.kind not in ("number", "missing"))
_POSITIVE = _NUMBERS, Check("it has negative values, as changes do", lambda c: c.negative_share > 0.1 and not c.is_log)
_NO_FLAG = Check("it holds only 0 and 1, as a flag does", lambda c: set(c.numbers) == {0, 1})
_PRICE = (
    *_POSITIVE,
    _NO_FLAG,
    Check("it holds only zeros", lambda c: not len(c.known) and np.any(c.numbers == 0)),
    Check("it changes too much from row to row for a price", lambda c: c.move > 0.25 or c.is_log),
)
_RANGE = *_PRICE, Check("it seldom changes, as the extreme of a long window does", lambda c: c.is_sticky)
_MEASURE = (
    *_POSITIVE,
    _NO_FLAG,
    Check("it is too large for a logarithm", lambda c: c.is_log and abs(c.typical) > 50),
    Check("it holds large or whole numbers, as a volume does", lambda c: c.typical > (500 if c.is_whole else 1e5)),
    Check("it is too small for a variance in any usual unit", lambda c: 0 < c.typical < 1e-11),
    Check("it moves one way only, as a counter does", lambda c: c.only_rises),
)
_DATES = (
    Check("its cells are not dates", lambda c: c.kind != "date" and (np.isnat(c.start) or _is_counter(c))),
    Check("as an epoch, it starts in the future", lambda c: c.typical > 1e8 and c.start - _YEAR > np.datetime64("now")),
)
_CLOCK = Check("its cells are not times of day", lambda c: c.kind != "time" and not 0 < c.typical < 24e4)
_LABELS = (
    Check("it holds no names", lambda c: c.kind in ("date", "time") or not any(c.table.first_cells(c.place))),
    Check("it counts or measures", lambda c: c.kind == "number" and len(c.known) and (c.only_rises or not c.is_whole)),
)
_UNDERLYING = *_LABELS, Check("it names each contract, and not its underlying", _is_code)
_EXPIRY = Check("its cells are not dates", lambda c: c.kind != "date" and (not c.typical > 2e4 or np.isnat(c.start)))
_TERM = Check("it holds no lengths of time", lambda c: not (0 < c.typical < 2e4 or any(map(TENOR.fullmatch, c.cells))))

_PX, _SAMPLING = "(px|price|day)?", r"(\d+(min|m)?)?(ss)?"
_VOLATILITIES = rf"(rvol|vol|volatility|sigma|volatilitat|volatilite|volatilidade?|volatilita){_SAMPLING}"
SERIES = {
    "date": Role("(trade|trading|observation|cal)?(date|dt|day)(time|id)? timestamp(utc|ms)? dtyyyymmdd ts datum fecha "
                 "data jour dato 日期 (open|gmt|local|transact|trade|utc)?time (period|window)start(utc)? "
                 "unix(time(stamp)?)? epoch t", *_DATES),
    "time": Role("time(m|ofday)? zeit uhrzeit heure hora czas hour", _CLOCK),
    "symbol": Role("symbol ticker asset index instrument ric sym pair name (ts|stock|sec)?code permno gvkey isin stock "
                   "path", *_LABELS),
    "variant": Role("type", *_LABELS),
    "open": Role(f"{_PX}open(ing)?(price|prc)? o eroffnung(skurs)? erster ouv(erture)? a[pb]ertura otwarcie", *_PRICE),
    "high": Role(f"{_PX}high(est)?(price)? askhi h (tages)?hoch (plus)?haut maxim[oa] massimo najwyzszy max", *_RANGE),
    "low": Role(f"{_PX}low(est)?(price)? bidlo l (tages)?tief (plus)?bas minim[oa] najnizszy min", *_RANGE),
    "close": Role(f"{_PX}clos(e|ing)(price|last)? c {_PX}last(price)? (trade)?price prc mid(price)? spot "
                  "adj(usted)?close schluss(kurs)? zuletzt kurs cloture dernier cierre ultimo chiusura fechamento "
                  "zamkniecie", *_PRICE),
    "bid": Role("(best)?bid(price)?", *_PRICE),
    "ask": Role("(best)?(ask|offer)(price)?", *_PRICE),
    "measure": Role(f"rv5(min|m)? rv|rvar|var|variance|varianza? (rv|rvar){_SAMPLING} {_VOLATILITIES} "
                    "(rk|kernel)(th2|parzen|twoscale)? "
                    f"(bv|bpv|bipower(variation)?|medrv|minrv|tsrv|rsv|rs|rr|parkinson){_SAMPLING}", *_MEASURE),
    "volume": Role("(px|tick)?volume tickvol size qty quantity amount v volumen umsatz wolumen", *_POSITIVE),
    "return": Role("ret(urn)?s? r (close|open)toclose",
                   Check("it does not both rise and fall", lambda c: not 0.2 < c.negative_share < 0.8)),
}
# Words that say that a column is something else, or an average.
OTHER = ("volume|turnover|amount|qty|cap|shares|trades|transactions|count|n|nobs|id|pn|num(ber)?|change|chg|rsi|yield"
         "|ret(urn)?s?|spread|openint|interest|dividends?|splits|year|month|week(day)?|time|rq|quarticity|flag")
AVERAGE = r"rolling|roll|moving|(s|e|w|ew)ma\d*|ma\d+|avg|average|mean|smooth(ed)?|garch|hv\d*|([2-9]|\d\d+)d(ays?)?"

_STEADY = Check("it has only a letter for a name, and changes from strike to strike",
                lambda c: len(c.name) == 1 and len(set(c.cells)) > max(len(c.cells) / 3, 2))
_SMALL = Check("it has only a letter for a name, and no rate's size",
               lambda c: len(c.name) == 1 and abs(c.typical) > 20)
_VOLATILITY = *_POSITIVE, Check("it counts, as a volume does", lambda c: c.is_whole and c.known.max() > 500)
_IV = "(imp(l|lied)?vol(atility)?|iv|ivol|vol(atility)?|sigma)"
OPTIONS = {
    "expiry": Role("(expiry|expiration|expire?|ex|exp|xpry|maturity)(date|dt)? expir(y|ation)time(stamp)? verfall",
                   _EXPIRY),
    "days": Role("dte (maturity|tenor)?days(to(expiry|expiration|maturity))?", _TERM),
    "maturity": Role("maturity texp tt[me] tau t tenor term timeto(maturity|expiry|expiration) years yearfrac period "
                     "expiry|expiration (maturity|tenor|term|ttm)?(months|weeks)(to(expiry|maturity))?", _TERM),
    "strike": Role("strike(price|pr)? exerciseprice k basispreis strkpric", *_POSITIVE),
    "log_moneyness": Role("log(moneyness|strike|k[sf]) k", _NUMBERS),
    "moneyness": Role("(spot|forward|fwd)?moneyness(k[sf])? k[sf]", _NUMBERS),
    "kind": Role("(option|contract|opt)type? cpflag callput putcall cp type kind right iscall optntp",
                 Check("its cells are not calls and puts", lambda c: not _is_kind(c))),
    "bid": Role("bid1545 (best|px)?bid(price|px)? bideod", *_POSITIVE),
    "ask": Role("ask1545 (best|px)?(ask|offer)(price|px)? askeod", *_POSITIVE),
    "price": Role("mid(price|point)? mark(price)? (option)?price premium (daily)?se?ttle?(m|ment)?(price?|pr)? "
                  "last(price|sale)? ltp close", *_POSITIVE),
    "bid_vol": Role(f"bid{_IV} {_IV}bid", *_VOLATILITY),
    "ask_vol": Role(f"ask{_IV} {_IV}ask", *_VOLATILITY),
    "mid_vol": Role(f"mid{_IV} (imp(l|lied)?vol(atility)?|iv|ivol)(mid)? mark{_IV} volatility vol sigma", *_VOLATILITY),
    "forward": Role("(forward|fwd|futures?)(price|px)? f", *_POSITIVE, _STEADY),
    "discount": Role("discount(factor)? df", *_POSITIVE),
    "rate": Role("(interest|riskfree|domestic)*rate rd? rdom", _NUMBERS, _STEADY, _SMALL),
    "dividend": Role("div(idend)?s?(yield|rate)? foreign(interest)?rate q rfor", _NUMBERS, _STEADY, _SMALL),
    "spot": Role("spot(price|px)? (active)?underlying(last|price|value|close|bid)?(1545)? (index|stock)(price|level) "
                 "s0? undrlygpric", *_POSITIVE, _STEADY),
    "quote_date": Role("quote(datetime|readtime|timeinlong) (bid|ask)date (quote|trade|asof|valuation|effective|data"
                       "|pricing)?date(time)? asof (creation)?timestamp ts traddt", *_DATES),
    "quote_time": Role("(quote)?time", _CLOCK),
    "last_trade": Role("lasttrade(date|time) time", *_DATES),
    "contract": Role("(contract|option)(symbol|name)? instrument(name)? symbol ticker",
                     Check("its cells are not the codes of options", lambda c: not _is_code(c))),
    "root": Role("root", *_UNDERLYING),
    "symbol": Role("underlying(symbol|ticker)? ticker secid symbol (act|stock|tckr)symb(ol)?", *_UNDERLYING),
    "morning": Role("amsettlement amsetflag", _NUMBERS),
    "exercise": Role("exercise(style|type)? style", *_LABELS),
}
# fmt: on
FAMILIES = {"series": SERIES, "options": OPTIONS}


@lru_cache(maxsize=16_384)
def proposed(family: str, name: str) -> dict[str, int]:
    """The roles that a name proposes, each with its rank of preference."""
    ranks = {
        role: [rank for rank, pattern in enumerate(each.names) if _matches(pattern, name)]
        for role, each in FAMILIES[family].items()
        if _matches("|".join(each.names), name)
    }
    return {role: found[0] for role, found in ranks.items()}


def roles_of(name: str) -> set[str]:
    return {role for family in FAMILIES for role in proposed(family, name)}


def is_field(name: str) -> bool:
    """Whether it names a measure, or a price of a bar."""
    return len(name) > 1 and bool({"measure", "open", "high", "low", "close"} & set(proposed("series", name)))


def names_volatility(name: str) -> bool:
    return _matches(_VOLATILITIES, name)


def names_an_index(name: str, *, loosely: bool = False) -> bool:
    """An index of implied volatility. Loosely, any name that is built as theirs are."""
    pattern = rf"{_INDEX}|vx[a-z]+|\w*vi?x|volatility|v(smi|cac|ftse|nky)|jniv|move" if loosely else _INDEX
    return any(
        re.fullmatch(pattern, word) for word in [spellings(name)[0], *words(name)[: None if loosely else 1]]
    )


def _matches(pattern: str, name: str) -> bool:
    return any(re.fullmatch(pattern, spelling) for spelling in spellings(name))
