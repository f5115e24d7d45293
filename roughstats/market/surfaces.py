"""Helpers for a series of option surfaces through time, which may be any mapping from dates to surfaces."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import pandas as pd

from roughstats._results.findings import guess
from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface

# Text such as "01/02/2024" or "1.2.24 16:00", and the orders in which its three numbers may be meant.
_THREE_NUMBERS = re.compile(r"\s*(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(\D.*|)")
_LAYOUTS = (("month", "day", "year"), ("day", "month", "year"), ("year", "month", "day"))
_KEY_ADVICE = "Use Timestamps as keys, or text such as '2024-01-31'."


class DeferredSurfaces(Mapping[pd.Timestamp, OptionSurface]):
    """A mapping from dates to surfaces that builds each surface only when it is asked for."""

    @abstractmethod
    def _deferred(self, date: Any) -> Callable[[], OptionSurface]:
        """Return a function of no arguments that builds this date's surface, and can be sent to another process."""


def deferred(surfaces: Mapping[Any, OptionSurface], date: Any) -> Callable[[], OptionSurface] | OptionSurface:
    """Return a function that builds this date's surface if the mapping builds them lazily, or else the surface."""
    if isinstance(surfaces, DeferredSurfaces):
        return surfaces._deferred(date)
    return surfaces[date]


def dated_keys(surfaces: Mapping[Any, Any], *, exact: bool = False) -> list[tuple[pd.Timestamp, Any]]:
    """Return a (date, key) pair for each key of a mapping of surfaces, in order of time.

    The date is the key as a Timestamp without a time zone. InputError is raised for a key that is not a date, and for
    text such as "01/02/2024" if the order of the dates depends on how it is read. `notes_on_keys` says what was assumed
    otherwise. A caller that needs the time between dates passes `exact`, and then nothing is assumed.
    """
    keys = list(surfaces)
    numbers = [key for key in keys if isinstance(key, Number)]
    if numbers and exact:
        raise _ambiguity(numbers[0], "A number does not say which day it is.")
    if len(numbers) == len(keys):
        keys.sort()  # as Timestamps, fractions would be rounded

    dates, *alternatives = _possible_dates(keys)
    order = _order_of(dates)
    for other_dates in alternatives:
        key, date, other = _first_difference(keys, dates, other_dates)
        doubt = f"It could be {date:%Y-%m-%d} or {other:%Y-%m-%d}"
        if exact:
            raise _ambiguity(key, f"{doubt}.")
        if _order_of(other_dates) != order:
            raise _ambiguity(key, f"{doubt}, and the order of the dates depends on which is meant.")
    return [(dates[position], keys[position]) for position in order]


def notes_on_keys(surfaces: Mapping[Any, Any]) -> list[str]:
    """Return a note on anything that `dated_keys` assumed about the keys of these surfaces."""
    keys = list(surfaces)
    if any(isinstance(key, Number) for key in keys):
        fact = "The surfaces' keys are numbers, so they give the order of the surfaces but not their dates."
        return [guess(f"{fact} Any date that is shown, in 1970, is only a placeholder.", _KEY_ADVICE)]
    dates, *alternatives = _possible_dates(keys)
    if not alternatives:
        return []
    key, date, other = _first_difference(keys, dates, alternatives[0])
    fact = (
        f"The key {key!r} was read as {date:%Y-%m-%d}, and the other keys in the same way. It could also be "
        f"{other:%Y-%m-%d}, which would leave the surfaces in the same order."
    )
    return [guess(fact, _KEY_ADVICE)]


def _possible_dates(keys: list[Any]) -> list[list[pd.Timestamp]]:
    """Return each distinct way to read all of the keys as dates. The one with the month first comes first."""
    in_one_layout: list[list[pd.Timestamp]] = []
    in_mixed_layouts: list[list[pd.Timestamp]] = []
    for layout in _LAYOUTS:
        dates = []
        fits_every_key = True
        for key in keys:
            date = _date_in_layout(key, layout)
            if date is None:
                fits_every_key = False
                date = _timestamp(key)
            dates.append(date)
        readings = in_one_layout if fits_every_key else in_mixed_layouts
        if dates not in readings:
            readings.append(dates)
    # One key such as 13/02/2024 settles the layout for all, unless the keys have no layout in common.
    return in_one_layout or in_mixed_layouts


def _date_in_layout(key: Any, layout: tuple[str, ...]) -> pd.Timestamp | None:
    """Return the key's date if its three numbers are in this order, or None if they cannot be.

    A key that is not text such as "01/02/2024" has the same date in every layout.
    """
    match = _THREE_NUMBERS.fullmatch(key) if isinstance(key, str) else None
    if match is None:
        return _timestamp(key)
    *numbers, time_of_day = match.groups()
    parts = dict(zip(layout, numbers, strict=True))
    if int(parts["month"]) > 12 or len(parts["day"]) > 2 or len(parts["year"]) < 2:
        return None
    try:
        return _timestamp("{month}/{day}/{year}".format(**parts) + time_of_day)
    except InputError:
        return None


def _timestamp(key: Any) -> pd.Timestamp:
    """Return the key as pandas reads it, without a time zone, or raise InputError if it is not a date."""
    try:
        date = pd.Timestamp(key)
    except (TypeError, ValueError):
        date = pd.NaT
    if date is pd.NaT:
        raise InputError(f"The surfaces' keys must be their dates, such as '2024-01-31'; got {key!r}.")
    return date.tz_localize(None)


def _order_of(dates: list[pd.Timestamp]) -> list[int]:
    """Return the positions of the dates, from the earliest to the latest."""
    return sorted(range(len(dates)), key=dates.__getitem__)


def _first_difference(
    keys: list[Any], dates: list[pd.Timestamp], other_dates: list[pd.Timestamp]
) -> tuple[Any, pd.Timestamp, pd.Timestamp]:
    """Return the first key on which two readings differ, with its date in each."""
    rows = zip(keys, dates, other_dates, strict=True)
    return next((key, date, other) for key, date, other in rows if date != other)


def _ambiguity(key: Any, reason: str) -> InputError:
    """Return the error for a key whose date is not clear."""
    return InputError(f"The surfaces' keys must be unambiguous dates; got {key!r}. {reason} {_KEY_ADVICE}")
