"""Argument checks. Each returns the value in its working type, or raises InputError."""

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
    shown = [repr(str(name)) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def unknown(what: str, value: object, known: Collection[str]) -> InputError:
    """The error for a name that does not exist, with the nearest that do."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(value).casefold(), by_folded, n=3, cutoff=0.5)
    hint = f" The nearest: {listing(by_folded[name] for name in nearest)}." if nearest else ""
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from {listing(known, 40)}.")


def one_of(what: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown(what, value, known)
    return value


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]") -> float:
    """A finite number in an interval. `ends` says which ends are included, as in "(]"."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number in {_interval(low, high, ends)}; got {value!r}.")
    if low < float(value) < high:  # the usual case, without numpy
        return float(value)
    return float(numbers(name, value, low, high, ends))


def numbers(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> FloatArray:
    """An array of finite numbers in an interval."""
    if type(values) is tuple and all(type(each) in _FLOATS and low < each < high for each in values):
        return np.array(values)
    if type(values) is np.ndarray and values.dtype == np.float64 and values.size:  # the other usual case
        flat = values.ravel()
        if low < flat[flat.argmin()] and flat[flat.argmax()] < high:
            return values
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError
        array = np.asarray(
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values,
            dtype=np.float64,
        )
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in {_interval(low, high, ends)}.") from None
    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    valid = above & below & np.isfinite(array)
    if not valid.all():
        raise InputError(f"{name} must be in {_interval(low, high, ends)}; got {array[~valid].flat[0]:g}.")
    return array


def in_years(times: Any) -> Any:
    """Durations of any type as years of 365 days. Anything else is returned as it is."""
    try:
        array = np.asarray(times)
        if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], timedelta):
            array = array.astype("timedelta64[us]")
        return (array / np.timedelta64(365, "D"))[()] if array.dtype.kind == "m" else times
    except (TypeError, ValueError):  # the check that follows names the argument
        return times


def count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """A whole number. Floats such as 1e6 pass."""
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or not low <= value <= high:
        span = f"of at least {low:,}" if math.isinf(high) else f"from {low:,} to {int(high):,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def duration(name: str, value: Any) -> "pd.Timedelta":
    import pandas as pd  # the command line imports this module before it needs pandas

    bare_number = isinstance(value, Real) or (isinstance(value, str) and not re.search("[a-zA-Z:]", value))
    try:
        span = (
            pd.NaT
            if bare_number
            else pd.Timedelta(re.sub(r"(?<=\d)d$", "D", value) if isinstance(value, str) else value)
        )
    except (TypeError, ValueError):
        span = pd.NaT
    if not span > pd.Timedelta(0):
        raise InputError(f"{name} must be a positive duration such as '5min', '1h' or '1D'; got {value!r}.")
    return span


def _interval(low: float, high: float, ends: str) -> str:
    left = "(" if math.isinf(low) else ends[0]
    right = ")" if math.isinf(high) else ends[1]
    return f"{left}{low:g}, {high:g}{right}"
