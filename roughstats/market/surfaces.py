"""Helpers for a series of option surfaces through time, which may be any mapping from dates to surfaces."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface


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


def dated_keys(surfaces: Mapping[Any, Any]) -> list[tuple[pd.Timestamp, Any]]:
    """Return a (date, key) pair for each key of a mapping of surfaces, in order of time.

    The date is the key as a Timestamp without a time zone. A key that is not a date raises InputError.
    """
    pairs = []
    for key in surfaces:
        try:
            date = pd.Timestamp(key)
        except (TypeError, ValueError):
            date = pd.NaT
        if date is pd.NaT:
            raise InputError(f"The surfaces' keys must be their dates, such as '2024-01-31'; got {key!r}.")
        pairs.append((date.tz_localize(None), key))
    return sorted(pairs, key=lambda pair: pair[0])
