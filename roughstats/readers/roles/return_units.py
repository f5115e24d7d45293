"""Find the units of a column of returns: decimals, percent or basis points, and log or simple returns.

Each comes from the user's option if it says, then from the closes beside the column, then from percent signs and the
header, and last from the size of the values. `words` splits a name into words in lower case, with "percent" for "%".
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, refusal
from roughstats.readers.table.name_spelling import words

NORMAL_MEDIAN_ABSOLUTE = 0.675  # the median of |Z| for a standard normal Z
RETURN_WORDS = {"return", "returns"}
_DIVISORS = {"decimal": 1.0, "percent": 100.0, "bp": 1e4}
_PHRASES = {"decimal": "decimals", "percent": "percent", "bp": "basis points"}
_SCALE_OF_WORD = {"decimal": "decimal", "percent": "percent", "pct": "percent", "bp": "bp", "bps": "bp"}
_KIND_OF_WORD = dict.fromkeys(("log", "ln", "logret", "logreturn", "logreturns"), "log")
_KIND_OF_WORD |= dict.fromkeys(("simple", "arithmetic", "change", "chg"), "simple")

# Annual volatilities. Up to the first, returns are taken for decimals. From the second on they must be in smaller
# units. Between the two, they could be a coin's in decimals or a bond fund's in percent.
_HIGHEST_USUAL_VOLATILITY = 1.3
_HIGHEST_VOLATILITY = 3.0
# A header such as pct_change may stand over decimals. It is doubted if it makes the volatility lower than this.
_LOWEST_USUAL_VOLATILITY = 0.01
_FEWEST_FOR_CLOSES = 20  # returns that can be compared with those of the closes
_LARGEST_MISMATCH = 0.05  # between those, as a share of their size


class ReturnUnits(NamedTuple):
    """The units of returns.

    `scale` is "decimal", "percent" or "bp", and `is_judged` says that only their size showed it. `kind` is "log" or
    "simple", or None if nothing says; they are then taken as log returns.
    """

    scale: str
    kind: str | None
    is_judged: bool = False

    @property
    def divisor(self) -> float:
        return _DIVISORS[self.scale]

    def described(self, column: str) -> Finding:
        """Return a phrase on how the `column` is read, which says what was assumed and how to overrule it."""
        text = f"column {column!r} as {self.kind or 'log'} returns"
        if self.scale != "decimal":
            text += f" in {_PHRASES[self.scale]}"
        remedies = []
        if self.is_judged:
            text += " (units inferred from the size of the values)"
        if self.kind is None:
            remedies.append(
                Remedy.passing("if they are simple returns", {"units": f"simple-return-{self.scale}"})
            )
        return Finding("units", text, *remedies)


def states_returns(units: str | None) -> bool:
    """Return whether the user's option `units` says that a column holds returns."""
    return bool(RETURN_WORDS & set(words(units or "")))


def check_return_units(units: str) -> None:
    """Raise an InputError unless every word of the user's option describes returns."""
    if set(words(units)) - {*RETURN_WORDS, *_SCALE_OF_WORD, *_KIND_OF_WORD, "in"}:
        raise InputError(
            f"Unknown units {units!r}. Combine 'return' with any of 'log' or 'simple', and 'decimal', 'percent' "
            "or 'bp', as in 'simple-return-percent'. Or say 'price'."
        )


def find_return_units(header: str, values: FloatArray, stated: str, periods_per_year: float) -> ReturnUnits:
    """Return the units of a column of finite returns, or raise an InputError that asks for their scale.

    `stated` holds the words that are not to be doubted, of which the first count: the user's option, what the closes
    show, and a percent sign if the cells have one.
    """
    kind = _first_meaning(f"{stated} {header}", _KIND_OF_WORD)
    if scale := _first_meaning(stated, _SCALE_OF_WORD):
        return ReturnUnits(scale, kind)

    volatility = _typical_size(values) / NORMAL_MEDIAN_ABSOLUTE * np.sqrt(periods_per_year)
    scale = _first_meaning(header, _SCALE_OF_WORD)
    if scale == "percent" and volatility / 100 < _LOWEST_USUAL_VOLATILITY:
        raise _scale_error(header, volatility)
    if scale:
        return ReturnUnits(scale, kind)
    if volatility < _HIGHEST_USUAL_VOLATILITY:
        return ReturnUnits("decimal", kind, is_judged=True)
    if volatility < _HIGHEST_VOLATILITY:
        raise _scale_error(header, volatility)
    scale = "percent" if volatility / 100 < _HIGHEST_VOLATILITY else "bp"
    return ReturnUnits(scale, kind, is_judged=True)


def _first_meaning(text: str, meanings: dict[str, str]) -> str | None:
    return next((meanings[word] for word in words(text) if word in meanings), None)


def _typical_size(values: FloatArray) -> float:
    """Return the median absolute value, without zeros, and without a code for missing data that fills many rows."""
    moves = values[values != 0]
    if not len(moves):
        return 0.0
    distinct, counts = np.unique(moves, return_counts=True)
    if len(distinct) > 1 and counts.max() > len(moves) / 10:
        moves = moves[moves != distinct[counts.argmax()]]
    return float(np.median(np.abs(moves)))


def _scale_error(header: str, volatility: float) -> InputError:
    """Return the error that asks whether returns are decimals, which gives them this `volatility`, or percent."""
    return refusal(
        f"Column {header!r} could hold returns as decimals or in percent.",
        (
            f"for decimals, which give a volatility of about {volatility:.0%} a year",
            {"units": "return-decimal"},
        ),
        (f"for percent, which gives about {volatility / 100:.2%}", {"units": "return-percent"}),
    )


def units_by_closes(returns: FloatArray, closes: FloatArray) -> str:
    """Return the units in which the `returns` are those of the `closes` in the same rows, or "" if there are none.

    The result is such as "simple percent". Only the largest returns are compared, since the two kinds differ most
    there, and rounding matters least.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.diff(np.log(closes))
    is_known = np.isfinite(logs) & np.isfinite(returns[1:]) & (logs != 0)
    if is_known.sum() < _FEWEST_FOR_CLOSES:
        return ""
    is_large = is_known & (np.abs(logs) >= np.quantile(np.abs(logs[is_known]), 0.9))

    mismatches = {}
    for kind, expected in (("log", logs[is_large]), ("simple", np.expm1(logs[is_large]))):
        for scale, divisor in _DIVISORS.items():
            mismatches[f"{kind} {scale}"] = np.median(np.abs(returns[1:][is_large] / divisor / expected - 1))
    best = min(mismatches, key=mismatches.__getitem__)
    return best if mismatches[best] < _LARGEST_MISMATCH else ""
