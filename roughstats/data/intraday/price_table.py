"""A table of intraday prices, read in pieces so that only its grid bars are ever in memory."""

from collections import defaultdict

import numpy as np
import pandas as pd

from roughstats.data import names
from roughstats.data.intraday.grid_bars import Allowance, GridBars
from roughstats.data.intraday.recipe import Recipe
from roughstats.data.layout import Layout, Quantity
from roughstats.data.ranges import RANGE_MEASURES
from roughstats.data.table.dates import Times
from roughstats.data.table.table import Table
from roughstats.errors import InputError


def read_prices(
    table: Table, layout: Layout, recipe: Recipe, allowance: Allowance
) -> dict[str, GridBars | InputError]:
    """By symbol, which is "" where the table names none. A symbol that fails keeps its error."""
    assert layout.date is not None
    wanted = {
        name: _roles(table, quantity, recipe, len(layout.quantities) == 1)
        for name, quantity in layout.quantities.items()
    }
    places = [*layout.keys, *(place for roles in wanted.values() for place in roles.values())]
    in_utc = bool({"gmt", "utc"} & set(names.words(table.headers[layout.date])))
    found: dict[str, GridBars] = defaultdict(lambda: GridBars(recipe, allowance))
    failed: dict[str, InputError] = {}
    for piece, times in table.dated_pieces(places, layout.date, layout.clock):
        offsets = np.zeros(len(times.local), np.int64) if times.offsets is None and in_utc else times.offsets
        groups = {"": slice(None)}
        if layout.symbol is not None:
            groups = pd.Series(times.local).groupby(piece[layout.symbol].labels(), sort=False).indices
        for name, roles in wanted.items():
            values = {role: table.numbers(piece[place], place) for role, place in roles.items()}
            for symbol, rows in groups.items():
                prices = {role: column[rows] for role, column in values.items()}
                volume = prices.pop("volume", None)
                try:
                    found[symbol or name].add(
                        Times(times.local[rows], None if offsets is None else offsets[rows]), prices, volume
                    )
                except InputError as error:
                    failed[symbol or name] = InputError(f"{table.file}: {error}")
    return {symbol: failed.get(symbol, bars) for symbol, bars in found.items()}


def _roles(table: Table, quantity: Quantity, recipe: Recipe, alone: bool) -> dict[str, int]:
    roles = dict(quantity.prices) if quantity.measure is None else {"close": quantity.measure}
    if "close" not in roles:
        raise InputError(
            f"{table.file} has intraday highs and lows, but no close. Name a price with --column."
        )
    if "open" in roles and recipe.measure not in RANGE_MEASURES:
        roles = {role: roles[role] for role in ("open", "close")}
    volumes = [place for place in names.with_role(table.headers, "volume") if table.kinds[place] == "number"]
    return roles | ({"volume": volumes[0]} if volumes and alone else {})
