"""The window of a calibration: the maturities and strikes whose quotes it fits.

A user gives True for the standard window, False for every quote, or a dict of ranges. Each range is a pair (low, high),
or None for no limit. Maturities are in years, and strikes may be given in any of three ways.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from roughstats._arguments import checks
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.market.surface import STANDARD_DEVIATIONS, STANDARD_MATURITIES, OptionSurface, Range

Window: TypeAlias = bool | Mapping[str, Any]

_WAYS_TO_GIVE_STRIKES = ("deviations", "log_moneyness", "strike")
# Options expire at some time of day, so one that is called 30 days long may be up to a day longer or shorter.
_HALF_A_DAY = 0.5 / 365


def in_window(surface: OptionSurface, window: Window) -> tuple[OptionSurface, list[str]]:
    """Return the part of the surface that lies in the window, and a note if that is not all of it."""
    if not isinstance(window, Mapping) and not window:
        return surface, []
    own_ranges = _checked_ranges(window) if isinstance(window, Mapping) else {}
    name = "chosen window" if own_ranges else "standard window"
    try:
        chosen = _selected(surface, own_ranges)
    except InputError:
        if own_ranges:
            raise InputError(
                f"No quote of {surface!r} lies in the chosen window of maturities and strikes. Widen the window."
            ) from None
        raise InputError(
            (
                f"No quote of {surface!r} lies in the standard window, which has maturities from 7 days to 2 "
                "years and strikes from -3 to 1.5 standard deviations around the forward."
            ),
            Remedy("Pass ", {"window": False}, " to use all of the quotes."),
        ) from None
    if len(chosen.quotes) == len(surface.quotes):
        return chosen, []
    return chosen, [
        (
            f"Only the maturities and strikes in the {name} are used, which leaves {len(chosen.quotes):,} of the "
            f"{len(surface.quotes):,} quotes."
        )
    ]


def _selected(surface: OptionSurface, own_ranges: dict[str, Range | None]) -> OptionSurface:
    """Return the quotes within the user's ranges, and within the standard ones where the user gave none."""
    ranges: dict[str, Range | None] = {"maturity": STANDARD_MATURITIES}
    if own_ranges.keys().isdisjoint(_WAYS_TO_GIVE_STRIKES):
        ranges["deviations"] = STANDARD_DEVIATIONS
    ranges |= own_ranges
    if own_maturities := own_ranges.get("maturity"):
        ranges["maturity"] = (own_maturities[0] - _HALF_A_DAY, own_maturities[1] + _HALF_A_DAY)

    strikes = ranges.pop("strike", None)
    chosen = surface.select(**ranges)
    if strikes is None:
        return chosen
    quotes = chosen.quotes[chosen.quotes["strike"].between(*strikes)]
    if quotes.empty:
        raise InputError("No quote has a strike in this range.")
    return replace(chosen, quotes=quotes.reset_index(drop=True))


def _checked_ranges(window: Mapping[str, Any]) -> dict[str, Range | None]:
    """Return the user's ranges as pairs of floats, or raise InputError for an unknown name or a malformed range."""
    ranges: dict[str, Range | None] = {}
    for name, ends in window.items():
        checks.one_of("range of a window", name, ("maturity", *_WAYS_TO_GIVE_STRIKES))
        if ends is None:
            ranges[name] = None
            continue
        values = checks.in_years(ends) if name == "maturity" else ends
        values = checks.numbers(f"The window's {name}", values)
        if np.shape(values) != (2,) or values[0] > values[1]:
            raise InputError(f"The window's {name} must be a pair (low, high); got {ends!r}.")
        ranges[name] = (float(values[0]), float(values[1]))
    return ranges
