"""The record of how data were read, which travels with them in pandas' `attrs`.

A reader, which is a function that loads a file, gives a series its "notes" and its "origin". A panel is a DataFrame
with a column for each symbol. It has "notes" and "origins", each keyed by symbol, and its columns inherit both.
"""

from typing import Any, Literal, NotRequired, TypedDict, TypeVar

import pandas as pd

from roughstats._results.findings import doubt

CLOSES_ALONE = doubt(
    "Closing prices alone say little about H, because each period's volatility is judged from a single return. "
    "The interval is wide and the estimate is pulled toward its middle, so quote the interval. Daily highs and "
    "lows, intraday prices or a realized measure give a much narrower interval."
)


# A variance comes from a ready-made realized measure, from highs and lows, from closes alone, or from intraday prices.
# The series of `read_prices` is no variance, and has "prices". A realized quarticity has "quarticity".
Measure = Literal["measure", "range", "closes", "intraday", "prices", "quarticity"]
Entry = TypeVar("Entry")


class Origin(TypedDict):
    """What a reader made a variance from. It is a dict, since pandas writes attrs to files as JSON.

    Only an index of implied volatility has `implied_days`, the number of calendar days over which it looks ahead.
    It also has `median_variance`, which shows whether a series with this origin still holds what the reader gave.
    """

    source: str
    measure: Measure
    implied_days: NotRequired[float]
    median_variance: NotRequired[float]


class BySymbol(dict[str, Entry]):
    """A panel's notes or origins. pandas deep-copies attrs into every column taken, which would be quadratic."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "BySymbol[Entry]":
        return self


def origin_of(data: Any) -> Origin | None:
    """Return what a reader made this series from, or None. A column of a panel finds its own under "origins"."""
    if not isinstance(data, pd.Series):
        return None
    return data.attrs.get("origin") or data.attrs.get("origins", {}).get(str(data.name))


def notes_of(series: pd.Series) -> list[str]:
    """Return a series' notes. A column of a panel finds its own by its name."""
    notes = series.attrs.get("notes", ())
    if isinstance(notes, dict):
        notes = notes.get(str(series.name), ())
    return [notes] if isinstance(notes, str) else list(notes)


def implied_days_of(data: Any) -> float:
    """Return the calendar days over which a volatility index looks ahead, or 0 if no reader took the data for one."""
    origin = origin_of(data)
    return 0 if origin is None else origin.get("implied_days", 0)


def from_closes(data: Any) -> bool:
    """Return whether a reader made this variance by squaring the returns of closes."""
    origin = origin_of(data)
    return origin is not None and origin["measure"] == "closes"
