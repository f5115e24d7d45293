"""Say whether a finished surface is plausible, so that `readers/search.py` can judge the readings that it tries."""

from collections.abc import Callable

import numpy as np

from roughstats._results.findings import as_finding
from roughstats._results.remedies import Options
from roughstats.market.surface import OptionSurface
from roughstats.readers.opening import KeptFile
from roughstats.readers.search import FileReader, ResultT

# The roles that a chain can do without, those most often misjudged first.
_OPTIONAL_ROLES = ("symbol", "quote_date", "maturity", "days", "root", "spot", "forward", "rate", "discount")
_FEWEST_QUOTES = 3  # in the best-quoted expiry; fewer make no smile
_SAME_VOLATILITY = 0.002


def chain_reader(
    read: Callable[[KeptFile, Options], ResultT],
    options: Options,
    surface_of: Callable[[ResultT], OptionSurface],
) -> FileReader[ResultT]:
    """Return what the search needs to know about a function that reads options with the user's `options`.

    `surface_of` gives the surface by which a result is judged.
    """
    optional = list(_OPTIONAL_ROLES)
    if options.get("symbol") is not None:  # without these columns, the user's choice would be ignored
        optional.remove("symbol")
        optional.remove("root")
    return FileReader(
        read,
        objection=lambda result: _objection(surface_of(result)),
        agree=lambda one, other: _agree(surface_of(one), surface_of(other)),
        optional_roles=optional,
    )


def _objection(surface: OptionSurface) -> str | None:
    """Return why the surface is probably a misreading, or None. The reader marks such notes with `suspects`."""
    for note in surface.notes:
        if as_finding(note).figures.keys() & {"suspects", "dispensable"}:
            return note
    if np.unique(surface.quotes["maturity"], return_counts=True)[1].max(initial=0) < _FEWEST_QUOTES:
        return f"No expiry has at least {_FEWEST_QUOTES} usable quotes."
    return None


def _agree(one: OptionSurface, other: OptionSurface) -> bool:
    """Return whether two surfaces have the same quotes, at nearly the same maturities and volatilities."""
    if len(one.quotes) != len(other.quotes):
        return False
    same_times = np.allclose(one.quotes["maturity"], other.quotes["maturity"], rtol=0.01, atol=0.5 / 365)
    gaps = np.abs(one.quotes["mid_vol"].to_numpy() - other.quotes["mid_vol"].to_numpy())
    return bool(same_times and np.median(gaps) < _SAME_VOLATILITY)
