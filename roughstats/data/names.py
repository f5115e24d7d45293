"""The one table of column names. A new vendor is a few more words here."""

import re
import unicodedata
from functools import lru_cache

# Spelled without case, accents, spaces or punctuation. Within a role, earlier names are preferred.
_ROLES = {
    "date": "date datetime timestamp dateid day tradedate tradingday observationdate opentime gmttime "
    "localtime periodstartutc periodstart dtyyyymmdd dt ts datum fecha data jour dato",
    "time": "time zeit uhrzeit heure hora czas",
    "symbol": "symbol ticker asset index instrument ric sym pair name code permno path",
    "variant": "type",
    "open": "open openprice o eroffnung eroffnungskurs erster ouverture ouv apertura abertura otwarcie",
    "high": "high highprice h hoch tageshoch plushaut haut maximo massimo maxima najwyzszy max",
    "low": "low lowprice l tief tagestief plusbas bas minimo minima najnizszy min",
    "close": "close closeprice closelast c last lastprice price tradeprice pxlast mid midprice spot adjclose "
    "schluss schlusskurs zuletzt kurs cloture dernier cierre ultimo chiusura fechamento zamkniecie",
    "volume": "volume tickvol tickvolume size qty quantity amount v volumen umsatz wolumen",
    "other": "return returns ret r logreturn change opentoclose nobs count n trades id pn openint spread "
    "dividends stocksplits closetime",
}
_OPTION_ROLES = {
    "expiry": "expiry expiration expirationdate expirydate expiredate exdate expdate maturitydate verfall",
    "maturity": "maturity texp ttm tau t tenor term timetomaturity timetoexpiry timetoexpiration years yearfrac",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity maturitydays",
    "strike": "strike strikeprice exerciseprice k basispreis",
    "log_moneyness": "logmoneyness logstrike",
    "moneyness": "moneyness",
    "kind": "optiontype cpflag callput putcall cp type kind right",
    "bid": "bid1545 bestbid bid bidprice bideod",
    "ask": "ask1545 bestoffer bestask ask offer askprice askeod",
    "price": "mid midprice mark price optionprice premium settle settlement last lastprice lastsale close",
    "bid_vol": "bidvol bidiv ivbid bidvolatility",
    "ask_vol": "askvol askiv ivask askvolatility",
    "mid_vol": "midvol impliedvol impliedvolatility implvolatility iv midiv markiv ivol volatility vol sigma",
    "forward": "forward fwd forwardprice f",
    "discount": "discount discountfactor df",
    "rate": "rate r interestrate riskfreerate",
    "spot": "spot spotprice underlyinglast underlyingprice activeunderlyingprice1545 underlyingbid1545 s s0",
    "quote_date": "quotedatetime quotedate date tradedate asof asofdate valuationdate",
    "contract": "contractsymbol optionsymbol contract calls puts",
    "root": "root",
    "symbol": "underlyingsymbol underlying ticker secid symbol",
    "morning": "amsetflag amsettlement",
}
_ROLE_OF, _OPTION_ROLE_OF = (
    {name: (role, rank) for role, names in roles.items() for rank, name in enumerate(names.split())}
    for roles in (_ROLES, _OPTION_ROLES)
)
# Cash-settled and European; the first line settles at the open.
MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
INDEX_ROOTS = MORNING_ROOTS | {"SPXW", "SPXQ", "SPXPM", "XSP", "NDXP", "RUTW", "XEO", "GSPC", "SX5E", "DAX"}

# Realized measures, in order of preference, with what each holds.
_SAMPLING = r"(\d+(min|m)?)?(ss)?"
_MEASURES = (
    (r"rv5(min|m)?", "variance"),
    (r"rv|rvar|var|variance|varianz|varianza", "variance"),
    (rf"(rv|rvar){_SAMPLING}", "variance"),
    (rf"(rvol|vol|volatility|sigma|volatilitat|volatilite|volatilidad|volatilita){_SAMPLING}", "volatility"),
    (r"(rk|kernel)(th2|parzen|twoscale)?", "variance"),
    (rf"(bv|bpv|bipower|bipowervariation|medrv|minrv|tsrv|rsv|rs|rr|parkinson){_SAMPLING}", "variance"),
)
_VOLATILITY_INDEX = re.compile(
    r"(vix(9d|1d|3m|6m)?|vvix|vxn|vxo|vxd|vxv|rvx|ovx|gvz|evz|vstoxx|v2tx|vdax)(cls)?"
)

UNIT_WORDS = {
    "log": "log ln logs",
    "root": "sqrt",
    "annual": "annual annualized annualised ann yearly pa",
    "daily": "daily period",
    "percent": "percent pct",
    "decimal": "decimal",
    "": "realized realised realisierte realisee realizada in",
}
UNIT_OF_WORD = {word: unit for unit, spellings in UNIT_WORDS.items() for word in spellings.split()}


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("%", " percent "))
    folded = "".join(
        c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c)
    )
    return re.findall(r"[^\W_]+", re.sub(r"\b(log|ln)(?=rv|vol|var)", r"\1 ", folded))


def folded(name: str) -> str:
    return "".join(words(name))


@lru_cache(maxsize=4096)
def _keys(name: str) -> tuple[str, ...]:
    """The name as it is, without its units, and without a remark in brackets."""
    unbracketed = re.sub(r"(?<=\S)\s*[(\[].*", "", name)
    bare = ["".join(word for word in words(text) if word not in UNIT_OF_WORD) for text in (name, unbracketed)]
    return (folded(name), *bare)


def role_of(name: str) -> str | None:
    return next((_ROLE_OF[key][0] for key in _keys(name) if key in _ROLE_OF), None)


def with_role(names: list[str], role: str) -> list[int]:
    """The places of the names that have this role, the preferred first."""
    ranks = {
        place: min(_ROLE_OF[key][1] for key in _keys(name) if key in _ROLE_OF)
        for place, name in enumerate(names)
        if role_of(name) == role
    }
    return sorted(ranks, key=ranks.__getitem__)


def option_role_of(name: str) -> tuple[str, int] | None:
    """A column's role in an option table, and its rank of preference within that role."""
    return next((_OPTION_ROLE_OF[key] for key in _keys(name) if key in _OPTION_ROLE_OF), None)


def measure_of(name: str) -> tuple[int, str] | None:
    """A realized measure's rank of preference, and "variance" or "volatility"."""
    for rank, (pattern, quantity) in enumerate(_MEASURES):
        if any(re.fullmatch(pattern, key) for key in _keys(name)):
            return rank, quantity
    return None


def is_volatility_index(name: str) -> bool:
    return any(_VOLATILITY_INDEX.fullmatch(word) for word in [folded(name), *words(name)[:1]])


def is_known(name: str) -> bool:
    return len(name) > 1 and any(test(name) is not None for test in (role_of, measure_of, option_role_of))
