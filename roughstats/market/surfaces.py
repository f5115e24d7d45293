"""A series of surfaces through time, which is any mapping from dates to surfaces."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from roughstats.errors import InputError
from roughstats.market.surface import OptionSurface


class DeferredSurfaces(Mapping[pd.Timestamp, OptionSurface]):
    """A series that makes each surface only when it is asked for."""

    @abstractmethod
    def _deferred(self, date: Any) -> Callable[[], OptionSurface]:
        """Return the work of making a day's surface, which can be sent to another process."""


def deferred(surfaces: Mapping[Any, OptionSurface], date: Any) -> Callable[[], OptionSurface] | OptionSurface:
    """Return the work of making a date's surface if that can wait, and else the surface itself."""
    if isinstance(surfaces, DeferredSurfaces):
        return surfaces._deferred(date)
    return surfaces[date]


def dated_keys(surfaces: Mapping[Any, Any]) -> list[tuple[pd.Timestamp, Any]]:
    """Return each key of a mapping of surfaces beside its date, in order of time."""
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
