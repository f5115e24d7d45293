"""What a column of a realized measure holds: the user says first, then the header, then the magnitude."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal
from roughstats.readers.roles.catalogue import names_an_index, names_volatility, proposed
from roughstats.readers.table.name_spelling import UNIT_OF_WORD, words

_OF_CLOSES = {"price": "price", "prices": "price", "close": "price", "return": "return", "returns": "return"}
_FIELDS = {
    "variance": ("quantity", "variance"), "volatility": ("quantity", "volatility"),
    "vol": ("quantity", "volatility"), "root": ("quantity", "volatility"), "log": ("log", True),
    "log10": ("base", 10), "log2": ("base", 2), "annual": ("annual", True), "daily": ("annual", False),
    "percent": ("percent", True), "decimal": ("percent", False),
}  # fmt: skip
# Typical annual volatility. The scales lie 6 to 16 times apart, so this sorts 8% to 110% correctly.
_TYPICAL_VOLATILITY = 0.25


@dataclass(frozen=True)
class Units:
    quantity: str
    log: bool
    annual: bool
    percent: bool
    base: int | None = None  # of logs that are not natural

    def to_variance(self, values: FloatArray, periods_per_year: float) -> FloatArray:
        with np.errstate(over="ignore"):
            levels = np.exp(values * math.log(self.base or math.e)) if self.log else values
            variance = levels if self.quantity == "variance" else np.square(levels)
        return variance / ((periods_per_year if self.annual else 1) * (1e4 if self.percent else 1))

    @property
    def option(self) -> str:
        period, scale = "annual" if self.annual else "daily", "percent" if self.percent else "decimal"
        log = f"log{self.base or ''}-"
        return f"{log * self.log}{period}-{self.quantity}-{scale}"

    def __str__(self) -> str:
        held = f"annual {self.quantity}" if self.annual else f"{self.quantity} per period"
        log = f"the base-{self.base} log of " if self.base else "the log of "
        return log * self.log + held + (" in percent" if self.percent else "")


def checked_units(units: str | None) -> str | None:
    """Either "price", "return", or the units of a measure as they were given."""
    if units is not None and str(units).lower() in _OF_CLOSES:
        return _OF_CLOSES[units.lower()]
    _parse_units(units)
    return units


def _parse_units(units: str | None) -> dict[str, object]:
    spelled = [UNIT_OF_WORD.get(word, word) for word in words(str(units or ""))]
    if any(word and word not in _FIELDS for word in spelled):
        raise InputError(
            f"Unknown units {units!r}. Combine 'variance' or 'volatility' with any of 'log', 'daily' or "
            "'annual', and 'decimal' or 'percent', as in 'annual-volatility-percent'. Or say 'price' or 'return'."
        )
    given: dict[str, object] = dict(_FIELDS[word] for word in spelled if word)
    if "base" in given:
        given["log"] = True
    elif "ln" in words(str(units)):
        given["base"] = None
    return {"log": False} | given if "quantity" in given else given


def find_units(
    header: str,
    values: FloatArray,
    units: str | None,
    periods_per_year: float,
    implied: float | None,
    is_ticker: bool = False,
) -> tuple[Units, Finding]:
    """The units of finite `values`, and a remark on whatever had to be judged from their size.

    `implied` is the variance of a period that the file's prices show, if it has any.
    """
    given = _parse_units(units)
    known = ({} if is_ticker else _from_header(header)) | given
    base = cast(int | None, known.get("base"))
    known = {"log": True} | known if base else known
    typical = float(np.median(values[values != 0])) if values.any() else 1e-4
    judged = []
    if "log" not in known and typical < -2 and np.mean(values < 0) > 0.95:
        known["log"] = True
        judged.append("logs")
    log = bool(known.get("log"))
    base = base if log else None
    size = math.exp(min(max(typical * math.log(base or math.e), -200), 200)) if log else abs(typical)
    if "quantity" not in known:
        known["quantity"] = _judge_quantity(header, values * math.log(base or math.e), size, log)
        judged.append(str(known["quantity"]))

    expected = math.sqrt(implied * periods_per_year) if implied else _TYPICAL_VOLATILITY

    def distance(candidate: Units) -> float:
        variance = Units(candidate.quantity, False, candidate.annual, candidate.percent)
        volatility = math.sqrt(variance.to_variance(np.array(size), periods_per_year) * periods_per_year)
        usual = candidate.quantity == "variance" and not candidate.annual and not candidate.percent
        return abs(math.log(volatility / expected)) - 0.2 * usual

    candidates = [
        Units(str(known["quantity"]), log, annual, percent, base)
        for annual in (False, True)
        for percent in (False, True)
        if known.get("annual", annual) == annual and known.get("percent", percent) == percent
    ]
    if len(candidates) > 1:
        judged.append("the scale")
    best, other = min(candidates, key=distance), ""
    remedy = Remedy.passing("if the units are wrong", {"units": ...})
    # RV stands for realized volatility too, and only a daily variance in decimals is too small to be one.
    says_which = "quantity" in given or any(word.startswith(("var", "rvar")) for word in words(header))
    if best.quantity == "variance" and "variance" not in judged and not says_which and size > 2e-3:
        rival = min((replace(each, quantity="volatility") for each in candidates), key=distance)
        is_better = distance(rival) < 0.25 and distance(best) > 0.5
        is_as_good = best.annual and distance(rival) < min(0.6, distance(best) + 0.2)
        if implied and (is_better or is_as_good):
            raise refusal(
                f"Column {header!r} is named as a variance, but has the size of the prices' volatility.",
                *((f"if it is {each}", {"units": each.option}) for each in (rival, best)),
            )
        if distance(rival) < (distance(best) if implied else 1.2):
            other = f"; it could be {rival}"
            remedy = Remedy.passing(f"if it is {rival}", {"units": rival.option})
    remark = f"{' and '.join(judged)} judged from the magnitude" * bool(judged) + other
    return best, Finding("units", f" ({remark.removeprefix('; ')})", remedy) if remark else Finding(
        "units", ""
    )


def _from_header(header: str) -> dict[str, object]:
    if names_an_index(header):
        return {"quantity": "volatility", "annual": True}
    known: dict[str, object] = {}
    if "measure" in proposed("series", header) or "rv" in words(header):
        known["quantity"] = "volatility" if names_volatility(header) else "variance"
    spelled = (UNIT_OF_WORD.get(word, word) for word in words(header))
    return known | dict(_FIELDS[word] for word in spelled if word in _FIELDS)


def _judge_quantity(header: str, values: FloatArray, size: float, log: bool) -> str:
    if not log and np.sum(values < 0) > 0.2 * len(values):
        raise refusal(
            f"Column {header!r} looks like returns, which are the weakest kind of data.",
            ("if it holds returns", {"units": "return"}),
            ("if it holds logs", {"units": "log-variance"}),
        )
    logs = values if log else np.log(values[values > 0])
    # Realized measures move by 20% or more a day, volatility indices by 4%, prices by 1%.
    if size > 2e-3 and len(logs) > 2 and np.median(np.abs(np.diff(logs))) < 0.08:
        raise refusal(
            f"Column {header!r} could be a price or an index of volatility.",
            ("if it is a price (closes are the weakest data)", {"units": "price"}),
            ("if it is a volatility", {"units": "volatility"}),
            ("if it is a variance", {"units": "variance"}),
        )
    # A variance's logs move and spread twice as much as its volatility's.
    is_wild = len(logs) > 50 and np.median(np.abs(np.diff(logs))) > 0.32 and logs.std() > 0.62
    return "variance" if size < 2e-3 or (is_wild and size > 0.02) else "volatility"
