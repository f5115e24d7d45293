"""Argument checks. Each returns the value in its working type, or raises InputError.

A check's first argument is the name under which the user passed the value, and is used only in the error's message.
"""

import contextlib
import difflib
import math
import re
from collections.abc import Collection, Iterable
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FLOATS = (float, np.float64)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Return the names quoted and joined by commas. Those beyond the first `most` are only counted."""
    shown = [repr(str(name)) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def unknown(what: str, value: object, known: Collection[str]) -> InputError:
    """Return the error for a name that does not exist, which suggests the nearest names that do."""
    by_folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(str(value).casefold(), by_folded, n=3, cutoff=0.5)
    suggestions = " or ".join(repr(str(by_folded[match])) for match in matches)
    hint = f" Did you mean {suggestions}?" if matches else ""
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from {listing(known, most=40)}.")


def one_of(what: str, value: object, known: Collection[str]) -> str:
    """Return the value if it is one of the `known` names. `what` is the argument's name, for the error."""
    if not isinstance(value, str) or value not in known:
        raise unknown(what, value, known)
    return value


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]") -> float:
    """Return the value as a float, if it is a finite number between `low` and `high`.

    `ends` says which ends are included, in interval notation: "(]" excludes `low` and includes `high`.
    """
    # A plain float skips the slower tests. A bool counts as Real in Python, but is refused here.
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number in {_interval(low, high, ends)}; got {value!r}.")
    # The usual cases need no numpy: a value inside the interval, or a default such as 0 at its lower end.
    is_at_included_low = value == low and ends[0] == "[" and math.isfinite(low)
    if low < float(value) < high or is_at_included_low:
        return float(value)
    # The full check accepts an upper end that is included, and raises otherwise.
    return float(numbers(name, value, low, high, ends))


def numbers(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> FloatArray:
    """Return the values as an array of floats, if all are finite and between `low` and `high`.

    `ends` says which ends are included, in interval notation: "(]" excludes `low` and includes `high`. NaN and
    masked values are refused. An array of doubles is not copied.
    """
    # Shortcuts for the two usual cases, a tuple or an array of floats strictly inside the interval.
    if type(values) is tuple and all(type(each) in _FLOATS and low < each < high for each in values):
        return np.array(values)
    if type(values) is np.ndarray and values.dtype == np.float64 and values.size:
        flat = values.ravel()
        # argmin and argmax point at any NaN, which then fails the comparison.
        if low < flat[flat.argmin()] and flat[flat.argmax()] < high:
            return values

    try:
        # numpy would turn complex numbers, durations and dates into floats that mean nothing.
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in {_interval(low, high, ends)}.") from None

    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    valid = above & below & np.isfinite(array)
    if not valid.all():
        raise InputError(f"{name} must be in {_interval(low, high, ends)}; got {array[~valid].flat[0]:g}.")
    return array


def in_years(times: Any) -> Any:
    """Convert durations of any type to years of 365 days. Anything else is returned as it is."""
    try:
        array = np.asarray(times)
        if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], timedelta):
            array = array.astype("timedelta64[us]")
        if array.dtype.kind != "m":  # "m" is timedelta64, and "O" above is Python objects
            return times
        years = array / np.timedelta64(365, "D")
        return years[()]  # a scalar for a single duration
    except (TypeError, ValueError):  # the caller's next check refuses it, and names the argument
        return times


def count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return the value as an int, if it is a whole number from `low` to `high`. Floats such as 1e6 pass."""
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or not low <= value <= high:
        span = f"of at least {low:,}" if math.isinf(high) else f"from {low:,} to {int(high):,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def duration(name: str, value: Any) -> "pd.Timedelta":
    """Return a positive duration from text such as "5min", or from a timedelta. A number with no unit is refused."""
    import pandas as pd  # the command line imports this module before it needs pandas

    spelled = value
    lacks_unit = isinstance(value, Real)
    if isinstance(value, str):
        lacks_unit = not re.search("[a-zA-Z:]", value)  # a colon, as in "00:05:00", implies the units
        spelled = re.sub(r"(?<=\d)d$", "D", value)  # pandas wants a capital for days

    span = pd.NaT
    if not lacks_unit:
        with contextlib.suppress(TypeError, ValueError):
            span = pd.Timedelta(spelled)
    if not span > pd.Timedelta(0):  # NaT fails every comparison, so it is refused too
        raise InputError(f"{name} must be a positive duration such as '5min', '1h' or '1D'; got {value!r}.")
    return span


def _interval(low: float, high: float, ends: str) -> str:
    """Return the interval as text, such as "(0, 0.5]". An infinite end is always open."""
    left = "(" if math.isinf(low) else ends[0]
    right = ")" if math.isinf(high) else ends[1]
    return f"{left}{low:g}, {high:g}{right}"
