"""What a column of a realized measure holds: the user says first, then the header, then the magnitude."""

import math
from dataclasses import dataclass

import numpy as np

from roughstats._types import FloatArray
from roughstats.data import names
from roughstats.errors import InputError

_HOW = "units= (--units), as in 'variance', 'log-variance' or 'annual-volatility-percent'"
_FIELDS = {
    "variance": ("quantity", "variance"), "volatility": ("quantity", "volatility"),
    "vol": ("quantity", "volatility"), "root": ("quantity", "volatility"), "log": ("log", True),
    "annual": ("annual", True), "daily": ("annual", False),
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

    def to_variance(self, values: FloatArray, periods_per_year: float) -> FloatArray:
        with np.errstate(over="ignore"):
            levels = np.exp(values) if self.log else values
            variance = levels if self.quantity == "variance" else np.square(levels)
        return variance / ((periods_per_year if self.annual else 1) * (1e4 if self.percent else 1))

    def __str__(self) -> str:
        held = f"annual {self.quantity}" if self.annual else f"{self.quantity} per period"
        return ("the log of " if self.log else "") + held + (" in percent" if self.percent else "")


def parse_units(units: str | None) -> dict[str, object]:
    spelled = [names.UNIT_OF_WORD.get(word, word) for word in names.words(units or "")]
    if any(word and word not in _FIELDS for word in spelled):
        raise InputError(
            f"Unknown units {units!r}. Combine 'variance' or 'volatility' with any of 'log', 'daily' or "
            "'annual', and 'decimal' or 'percent', as in 'annual-volatility-percent'."
        )
    given = dict(_FIELDS[word] for word in spelled if word)
    return {"log": False} | given if "quantity" in given else given


def find_units(
    header: str, values: FloatArray, units: str | None, periods_per_year: float
) -> tuple[Units, str]:
    """The units of finite `values`, and a remark on whatever had to be judged from their size."""
    known = _from_header(header) | parse_units(units)
    typical = float(np.median(values[values != 0])) if values.any() else 1e-4
    judged = []
    if "log" not in known and typical < -2 and np.mean(values < 0) > 0.95:
        known["log"] = True
        judged.append("logs")
    log = bool(known.get("log"))
    size = math.exp(min(max(typical, -200), 200)) if log else abs(typical)
    if "quantity" not in known:
        known["quantity"] = _judge_quantity(header, values, size, log)
        judged.append(str(known["quantity"]))

    def distance(candidate: Units) -> float:
        variance = Units(candidate.quantity, False, candidate.annual, candidate.percent)
        volatility = math.sqrt(variance.to_variance(np.array(size), periods_per_year) * periods_per_year)
        usual = candidate.quantity == "variance" and not candidate.annual and not candidate.percent
        return abs(math.log(volatility / _TYPICAL_VOLATILITY)) - 0.2 * usual

    candidates = [
        Units(str(known["quantity"]), log, annual, percent)
        for annual in (False, True)
        for percent in (False, True)
        if known.get("annual", annual) == annual and known.get("percent", percent) == percent
    ]
    if len(candidates) > 1:
        judged.append("the scale")
    remark = f" ({' and '.join(judged)} judged from the magnitude; --units overrides)" if judged else ""
    return min(candidates, key=distance), remark


def _from_header(header: str) -> dict[str, object]:
    if names.is_volatility_index(header):
        return {"quantity": "volatility", "annual": True}
    measure = names.measure_of(header)
    known: dict[str, object] = {"quantity": measure[1]} if measure else {}
    spelled = (names.UNIT_OF_WORD.get(word, word) for word in names.words(header))
    return known | dict(_FIELDS[word] for word in spelled if word in _FIELDS)


def _judge_quantity(header: str, values: FloatArray, size: float, log: bool) -> str:
    if not log and np.mean(values < 0) > 0.2:
        raise InputError(
            f"Column {header!r} looks like returns, and daily returns hold no realized variance. Supply a "
            f"realized measure, daily highs and lows, or intraday prices. If it holds logs, pass {_HOW}."
        )
    logs = values if log else np.log(values[values > 0])
    # Realized measures move by 20% or more a day, volatility indices by 4%, prices by 1%.
    if size > 2e-3 and len(logs) > 2 and np.median(np.abs(np.diff(logs))) < 0.08:
        raise InputError(
            f"Column {header!r} could be a price or an index of volatility. If it is a volatility or a "
            f"variance, say so with {_HOW}. Daily closes alone hold no realized variance: supply a realized "
            "measure, daily highs and lows, or intraday prices."
        )
    return "variance" if size < 2e-3 else "volatility"
