"""Find the units of a column that holds a realized measure, and convert it to a variance per period.

The column may be a variance or a volatility, daily or annual, a decimal or a percentage, and in levels or in logs.
Each of these is taken from the user's option if it says, then from the header, and last from the size of the values.

`words` splits a name into words in lower case, and `UNIT_OF_WORD` maps their spellings to one meaning, such as "ann" to
"annual". `refusal` returns an InputError from a message and pairs of a condition and the keywords to pass. A `Finding`
is a string made from a kind, a text and any advice (`Remedy`), which it also keeps as fields.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal
from roughstats.readers.roles.behaviour import has_size_of_log, unclear_quantity_error, varies_like_logs
from roughstats.readers.roles.catalogue import names_an_index, names_volatility, roles_proposed_by
from roughstats.readers.roles.return_units import check_return_units, states_returns
from roughstats.readers.table.name_spelling import UNIT_OF_WORD, words

# As many of the fields of `Units` as are known, by name.
_KnownFields: TypeAlias = dict[str, Any]

# The values of the option `units` which say that a column holds prices.
_PRICE_UNITS = ("price", "prices", "close")
# The field of `Units` that each word sets, and its value.
_FIELDS = {
    "variance": ("quantity", "variance"), "volatility": ("quantity", "volatility"),
    "vol": ("quantity", "volatility"), "root": ("quantity", "volatility"), "log": ("log", True),
    "log10": ("base", 10), "log2": ("base", 2), "annual": ("annual", True), "daily": ("annual", False),
    "percent": ("percent", True), "decimal": ("percent", False),
}  # fmt: skip
# A typical annual volatility. The possible scales lie 6 to 16 times apart, so the one that comes nearest to this is
# right for any true volatility from 8% to 110%.
_TYPICAL_VOLATILITY = 0.25
# The commonest units, a daily variance in decimals, have this much taken off their misfit, which is in log volatility.
_USUAL_UNITS_BONUS = 0.2
# A typical log is clipped to this either way, so that its exponential is finite and not zero.
_LARGEST_LOG = 200
_SAME_SCALE = 0.5  # in log variance; 252 and 365 periods a year are as near as this
_SMALLEST_VOLATILITY = 2e-3  # values that are typically smaller can only be a daily variance in decimals


@dataclass(frozen=True)
class Units:
    """The units of a column.

    `quantity` is "variance" or "volatility". It is `annual` or per period, and in `percent` or a decimal. If `log` is
    true the column holds its logarithm, to the `base` given, or the natural one if that is None.
    """

    quantity: str
    log: bool
    annual: bool
    percent: bool
    base: int | None = None

    def to_variance(self, values: FloatArray, periods_per_year: float) -> FloatArray:
        """Convert values in these units to a variance per period, as a decimal."""
        with np.errstate(over="ignore"):
            levels = np.exp(values * math.log(self.base or math.e)) if self.log else values
            variance = levels if self.quantity == "variance" else np.square(levels)
        return variance / self.divisor(periods_per_year)

    def divisor(self, periods_per_year: float) -> float:
        """Return how many times larger a variance is on this scale than per period and as a decimal."""
        periods = periods_per_year if self.annual else 1
        percent_squared = 1e4 if self.percent else 1
        return periods * percent_squared

    @property
    def option(self) -> str:
        """The value of the option `units` that states these units, such as "log-daily-variance-decimal"."""
        period = "annual" if self.annual else "daily"
        scale = "percent" if self.percent else "decimal"
        option = f"{period}-{self.quantity}-{scale}"
        return f"log{self.base or ''}-{option}" if self.log else option

    def __str__(self) -> str:
        """Return a phrase such as "the log of annual volatility in percent"."""
        text = f"annual {self.quantity}" if self.annual else f"{self.quantity} per period"
        if self.percent:
            text += " in percent"
        if not self.log:
            return text
        return f"the base-{self.base} log of {text}" if self.base else f"the log of {text}"


class UnitsFound(NamedTuple):
    """A column's likeliest `units`, and a `remark` on what was judged from its values.

    `possible` are all the units that the option and the header allow. `expected` is the annual volatility by which
    they were judged.
    """

    units: Units
    remark: Finding
    possible: list[Units]
    expected: float


def checked_units(units: str | None) -> str | None:
    """Check the user's option `units`. Return "price" if it means prices, and otherwise itself."""
    if units is not None and str(units).lower() in _PRICE_UNITS:
        return "price"
    if units is not None and states_returns(str(units)):
        check_return_units(units)
    else:
        _parse_units(units)
    return units


def checked_return_units(units: str | None) -> str | None:
    """Check the option `units` of `read_returns`, in which a word such as "percent" alone describes returns."""
    if units is None or str(units).lower() in _PRICE_UNITS:
        return checked_units(units)
    check_return_units(str(units))
    return f"{units}-return"


def _parse_units(units: str | None) -> _KnownFields:
    """Return the fields that the user's option states, such as "annual-volatility", or raise an InputError."""
    given_words = words(str(units or ""))
    meanings = [UNIT_OF_WORD.get(word, word) for word in given_words]  # "" for a filler such as "realized"
    if any(meaning and meaning not in _FIELDS for meaning in meanings):
        raise InputError(
            f"Unknown units {units!r}. Combine 'variance' or 'volatility' with any of 'log', 'daily' or "
            "'annual', and 'decimal' or 'percent', as in 'annual-volatility-percent'. Or say 'price' or 'return'."
        )
    fields: _KnownFields = dict(_FIELDS[meaning] for meaning in meanings if meaning)
    if "base" in fields:
        fields["log"] = True
    elif "ln" in given_words:  # this overrules a base in the header, which a plain "log" does not
        fields["base"] = None
    if "quantity" in fields:  # "variance" without "log" means levels
        fields.setdefault("log", False)
    return fields


def find_units(
    header: str,
    values: FloatArray,
    units: str | None,
    periods_per_year: float,
    price_variance: float | None,
    is_ticker: bool = False,
) -> UnitsFound:
    """Return the units of a column of finite `values`, and a remark on whatever had to be judged from their size.

    `units` is the user's option. `price_variance` is the variance per period of the prices in the same file, if it
    has any; the column's scale is then chosen to match it. `is_ticker` says that `header` is only a ticker, and tells
    nothing about units. The remark is a phrase in brackets, or is empty; it also names any volatility that the column
    could be instead. An InputError asks for the units if neither the option nor the header names the quantity and the
    column may hold prices or returns, if it may hold logs that nothing states, or if it is named as a variance but has
    the size of the prices' volatility.
    """
    given = _parse_units(units)
    known = given.copy() if is_ticker else _from_header(header) | given
    if known.get("base"):
        known.setdefault("log", True)
    judged = []  # what had to be judged from the values, in the words of the remark

    # Logs or levels? Logs of a variance are nearly all well below zero.
    # Zeros are ignored. A column of only zeros is given the size of a daily variance.
    typical = float(np.median(values[values != 0])) if values.any() else 1e-4
    if "log" not in known and typical < -2 and np.mean(values < 0) > 0.95:
        known["log"] = True
        judged.append("logs")
    _check_not_logs(header, values, typical, known)
    is_log = bool(known.get("log"))
    base = known.get("base") if is_log else None
    to_natural_log = math.log(base or math.e)
    typical_level = (
        math.exp(min(max(typical * to_natural_log, -_LARGEST_LOG), _LARGEST_LOG)) if is_log else abs(typical)
    )

    # Variance or volatility?
    is_quantity_stated = "quantity" in known
    if not is_quantity_stated:
        known["quantity"] = _judge_quantity(header, values * to_natural_log, typical_level, is_log)
        judged.append(known["quantity"])

    # Daily or annual, and decimal or percent? Take the scale that gives the most plausible volatility.
    expected = math.sqrt(price_variance * periods_per_year) if price_variance else _TYPICAL_VOLATILITY
    misfit = partial(_misfit, level=typical_level, periods_per_year=periods_per_year, expected=expected)
    candidates = _possible_scales(known, is_log, base)
    if len(candidates) > 1:
        judged.append("the scale")
    best = min(candidates, key=misfit)

    # A header such as RV is taken for a variance, but it stands for realized volatility too.
    rival = None
    is_surely_variance = "quantity" in given or any(
        word.startswith(("var", "rvar")) for word in words(header)
    )
    could_be_volatility = not is_surely_variance and typical_level > _SMALLEST_VOLATILITY
    if best.quantity == "variance" and is_quantity_stated and could_be_volatility:
        rival = _rival_volatility(header, best, candidates, misfit, has_prices=bool(price_variance))
    return UnitsFound(best, _remark(judged, rival), candidates, expected)


def _check_not_logs(header: str, values: FloatArray, typical: float, known: _KnownFields) -> None:
    """Raise an InputError that asks for the units, if positive values may be logs and the `known` fields do not say.

    The log of a volatility of 20% is 3, which could also be a daily volatility in percent. But it varies far less.
    """
    if "log" in known or "percent" in known or known.get("annual") is False:
        return
    # A header such as RV stands for either quantity.
    quantities = ("volatility",) if known.get("quantity") == "volatility" else ("volatility", "variance")
    has_size = any(has_size_of_log(typical, quantity) for quantity in quantities)
    if has_size and (names_an_index(header) or varies_like_logs(values)):
        may_be_price = () if "quantity" in known else ("price",)
        raise unclear_quantity_error(header, values, (*may_be_price, *quantities))


def units_across_shifts(
    found: UnitsFound, variance: float, log_shifts: FloatArray, periods_per_year: float
) -> tuple[Units, float]:
    """Return the units of the likeliest part of a column whose units change, and that part's own one of `log_shifts`.

    The median of the whole column, which gave `found.units`, may belong to no part. `variance` is the median, in those
    units, once the parts are brought to one scale. `log_shifts` are the logs of each part's scale over that one. Units
    are preferred if each other part then has possible units too, and after that by the volatility that they give.
    """
    divisor = found.units.divisor(periods_per_year)
    log_factors = np.log([divisor / units.divisor(periods_per_year) for units in found.possible])
    # Each entry is the log of what the variance is multiplied by, if that row's part is in that column's units.
    log_totals = log_shifts[:, None] + log_factors

    def unlikeliness(cell: tuple[int, ...]) -> tuple[bool, float]:
        all_parts_fit = (np.abs(log_totals - log_totals[cell]).min(axis=1) < _SAME_SCALE).all()
        volatility = math.sqrt(variance * math.exp(log_totals[cell]) * periods_per_year)
        return not all_parts_fit, _volatility_misfit(found.possible[cell[1]], volatility, found.expected)

    part, choice = min(np.ndindex(log_totals.shape), key=unlikeliness)
    return found.possible[choice], float(log_shifts[part])


def _possible_scales(known: _KnownFields, is_log: bool, base: int | None) -> list[Units]:
    """Return the units, daily or annual and decimal or percent, that agree with the known fields."""
    annual_choices = [known["annual"]] if "annual" in known else [False, True]
    percent_choices = [known["percent"]] if "percent" in known else [False, True]
    scales = itertools.product(annual_choices, percent_choices)
    return [Units(known["quantity"], is_log, annual, percent, base) for annual, percent in scales]


def _misfit(units: Units, level: float, periods_per_year: float, expected: float) -> float:
    """Return how far the column's annual volatility would be from the `expected` one in these units, as a log ratio.

    `level` is the column's typical value, with any logarithm undone. The commonest units get a small bonus.
    """
    in_levels = Units(units.quantity, False, units.annual, units.percent)
    volatility = math.sqrt(in_levels.to_variance(np.array(level), periods_per_year) * periods_per_year)
    return _volatility_misfit(units, volatility, expected)


def _volatility_misfit(units: Units, volatility: float, expected: float) -> float:
    misfit = abs(math.log(volatility / expected))
    if units.quantity == "variance" and not units.annual and not units.percent:
        misfit -= _USUAL_UNITS_BONUS
    return misfit


def _rival_volatility(
    header: str, best: Units, candidates: list[Units], misfit: Callable[[Units], float], has_prices: bool
) -> Units | None:
    """Return units of volatility that a column named as a variance might have instead, or None if none is plausible.

    `best` is the likeliest of the `candidates`, which are all units of variance. `misfit` gives the log distance from
    the expected volatility. If that comes from the file's own prices (`has_prices`), and they point to a volatility,
    an InputError asks the user to choose.
    """
    rival = min((replace(each, quantity="volatility") for each in candidates), key=misfit)
    if not has_prices:
        return rival if misfit(rival) < 1.2 else None  # within a factor of about 3 of a typical volatility
    # A misfit of 0.25 is a factor of 1.3 from the prices' volatility, 0.5 is one of 1.6, and 0.6 is one of 1.8. If the
    # best variance is an annual one, the rival need only fit about as well.
    is_clearly_better = misfit(rival) < 0.25 and misfit(best) > 0.5
    is_as_good_as_annual = best.annual and misfit(rival) < min(0.6, misfit(best) + 0.2)
    if is_clearly_better or is_as_good_as_annual:
        raise refusal(
            f"Column {header!r} is named as a variance, but its values match the volatility of the file's prices.",
            *((f"if it is {each}", {"units": each.option}) for each in (rival, best)),
        )
    return rival if misfit(rival) < misfit(best) else None


def _remark(judged: list[str], rival: Units | None) -> Finding:
    """Return a phrase in brackets on what was `judged` from the values and on any `rival` units, with advice."""
    clauses = []
    if judged:
        clauses.append(f"{' and '.join(judged)} inferred from the size of the values")
    if rival is None:
        remedy = Remedy.passing("if the units are wrong", {"units": ...})
    else:
        clauses.append(f"it could be {rival}")
        remedy = Remedy.passing(f"if it is {rival}", {"units": rival.option})
    if not clauses:
        return Finding("units", "")
    return Finding("units", f" ({'; '.join(clauses)})", remedy)


def _from_header(header: str) -> _KnownFields:
    """Return the fields that a column's name states, such as "RV (annualized, %)" or "VIX"."""
    fields: _KnownFields = {}
    meanings = [UNIT_OF_WORD.get(word, word) for word in words(header)]
    if names_an_index(header):  # an index of implied volatility
        fields = {"quantity": "volatility", "annual": True}
        # "VIX daily" is annual all the same, so only a word for logs can change that.
        meanings = [meaning for meaning in meanings if meaning.startswith("log")]
    elif "measure" in roles_proposed_by("series", header) or "rv" in words(header):
        fields["quantity"] = "volatility" if names_volatility(header) else "variance"
    return fields | dict(_FIELDS[meaning] for meaning in meanings if meaning in _FIELDS)


def _judge_quantity(header: str, values: FloatArray, typical_level: float, is_log: bool) -> str:
    """Return "variance" or "volatility" for a column whose name says neither, from how its values behave.

    `header` is only for messages. `values` are natural logs if `is_log`, and `typical_level` is the size of their
    median with any logarithm undone. A column that may hold returns or prices raises an InputError, which asks for
    its units.
    """
    # No variance or volatility is negative, so a column with over a fifth of negative values is something else.
    if not is_log and np.sum(values < 0) > 0.2 * len(values):
        raise refusal(
            f"Column {header!r} is often negative, so it cannot be a variance or a volatility.",
            ("if it holds returns", {"units": "return"}),
            ("if it is the log of a variance", {"units": "log-variance"}),
            ("if it is the log of a volatility", {"units": "log-volatility"}),
        )
    if typical_level < _SMALLEST_VOLATILITY:
        return "variance"
    logs = values if is_log else np.log(values[values > 0])
    if len(logs) <= 2:  # too few to show how they move
        return "volatility"

    # Realized measures move by 20% or more a day, volatility indices by 4%, and prices by 1%. The threshold of 8%
    # separates the first from the other two.
    usual_move = np.median(np.abs(np.diff(logs)))
    if usual_move < 0.08:
        if not is_log:
            raise unclear_quantity_error(header, values, ("price", "volatility", "variance"))
        raise refusal(
            f"Column {header!r} holds logs, but they move too little to show which quantity they measure. "
            "If they are log prices, convert them to prices in the file.",
            ("if it is the log of a volatility", {"units": "log-volatility"}),
            ("if it is the log of a variance", {"units": "log-variance"}),
        )
    # The logs of a variance move and spread twice as much as those of its volatility, and the thresholds on the median
    # step and the standard deviation separate the two. A short column, or one whose level is 0.02 or less, is taken
    # for a volatility.
    moves_like_variance = len(logs) > 50 and usual_move > 0.32 and logs.std() > 0.62
    return "variance" if moves_like_variance and typical_level > 0.02 else "volatility"
