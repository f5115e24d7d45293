"""A table of intraday prices, read in pieces so that only its grid bars are ever in memory."""

from collections import defaultdict
from datetime import UTC, tzinfo

import pandas as pd

from roughstats._arguments import checks
from roughstats._results.findings import about
from roughstats._results.remedies import Choice, Remedy
from roughstats.errors import InputError, message_of, refusal
from roughstats.readers.realized.intraday.grid_bars import Allowance, GridBars, check_one_level
from roughstats.readers.realized.intraday.quotes import carried, is_one_sided, middles
from roughstats.readers.realized.intraday.recipe import Recipe
from roughstats.readers.realized.ranges import RANGE_MEASURES
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.series import Layout, Quantity
from roughstats.readers.table.dates import Times
from roughstats.readers.table.name_spelling import words
from roughstats.readers.zones import in_zone

_CARRIED = "Where a tick states only one of bid and ask, the other keeps its last value."


def read_prices(
    casting: Casting, layout: Layout, recipe: Recipe, allowance: Allowance, zone: tzinfo | None
) -> dict[str, GridBars | InputError]:
    """By symbol, which is "" where the table names none. A symbol that fails keeps its error."""
    table, keys = casting.table, layout.keys
    assert keys.date is not None
    wanted = {
        name: _roles(casting, each, recipe, len(layout.quantities) == 1)
        for name, each in layout.quantities.items()
    }
    places = [*keys.places, *(place for roles in wanted.values() for place in roles.values())]
    if zone is None and {"gmt", "utc"} & set(
        words(" ".join([table.headers[keys.date], *(row[0] for row in table.above)]))
    ):
        zone = UTC if table.kinds[keys.date] == "date" and "+" not in table.headers[keys.date] else None
    found: dict[str, GridBars] = defaultdict(lambda: GridBars(recipe, allowance))
    failed: dict[str, InputError] = {}
    for piece, times in table.dated_pieces(places, keys.date, keys.clock):
        groups = {"": slice(None)}
        if keys.symbol is not None:
            groups = pd.Series(times.local).groupby(piece[keys.symbol].labels(), sort=False).indices
        for name, roles in wanted.items():
            values = {role: table.numbers(piece[place], place) for role, place in roles.items()}
            for symbol, rows in groups.items():
                prices = {role: column[rows] for role, column in values.items()}
                volume = prices.pop("volume", None)
                own = Times(times.local[rows], None if times.offsets is None else times.offsets[rows])
                stubs = None
                if "bid" in prices:
                    bid, ask = prices.pop("bid"), prices.pop("ask")
                    if is_one_sided(bid, ask):
                        bid, ask = carried(own.local, bid, ask), carried(own.local, ask, bid)
                        if _CARRIED not in casting.notes:
                            casting.notes.append(_CARRIED)
                    prices["close"], stubs = middles(bid, ask)
                try:
                    found[name or symbol].add(
                        own if zone is None else in_zone(own, zone), prices, volume, stubs
                    )
                except InputError as error:
                    failed[name or symbol] = refusal(
                        about(table.file, message_of(error)), *_symbol_remedies(casting)
                    )
    if len(wanted) == 1:
        used = checks.listing(
            table.names[place] for role, place in wanted.popitem()[1].items() if role != "volume"
        )
        casting.notes.append(f"The times are in {table.names[keys.date]!r}, and the prices in {used}.")
    is_one = keys.guessed and keys.symbol is not None and len(found) == 1
    return {"" if is_one else symbol: failed.get(symbol, bars) for symbol, bars in found.items()}


def check_named_prices(casting: Casting) -> None:
    """Two assets far apart jump too much to pass for a price at all, and the refusal should say why."""
    for each in casting.columns:
        if {"close", "bid"} & set(casting.names(each)):
            try:
                check_one_level(each.known[each.known > 0])
            except InputError as error:
                raise refusal(
                    about(casting.table.file, message_of(error)), *_symbol_remedies(casting)
                ) from None


def _symbol_remedies(casting: Casting) -> list[Choice]:
    return [
        (f"if {each.name!r} names the asset", casting.with_columns(symbol=each))
        for each in casting.free()
        if (each.kind == "text" or each.is_whole) and 1 < len(set(each.cells)) <= len(each.cells) / 20
    ]


def _roles(casting: Casting, quantity: Quantity, recipe: Recipe, alone: bool) -> dict[str, int]:
    roles = dict(quantity.places)
    if not {"close", "bid"} & set(roles):
        raise InputError(
            f"{casting.table.file} has intraday highs and lows, but no close.",
            Remedy("Name a price with ", {"column": ...}, "."),
        )
    if "open" in roles and recipe.measure not in RANGE_MEASURES:
        roles = {role: roles[role] for role in ("open", "close")}
    volume = casting.cast(
        "volume", [each for each in casting.candidates("volume") if each.kind == "number" and alone]
    )
    return roles | ({} if volume is None else {"volume": volume})
