"""Where each symbol's volatility is to come from.

In order: a measure by its name, a volatility index, the range, intraday prices, a measure by its values, closes,
and last a smoothed measure. Where a weaker reading has a rival, the user is asked.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._math.smoothing import is_noisy
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import (
    AVERAGE,
    is_field,
    names_an_index,
    names_volatility,
    proposed,
)
from roughstats.readers.roles.keys import Keys, find_keys
from roughstats.readers.roles.likeness import (
    CALM_PRICE,
    TICK_MOVE,
    WILD_PRICE,
    could_be_measure,
    could_be_price,
    could_be_returns,
    is_something_else,
    smoothing,
    unnamed_measures,
    unsure,
    variance_of_returns,
)
from roughstats.readers.roles.prices import PRICES, bars_by_value, find_prices, implied_variance, is_index
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.header import symbols_above
from roughstats.readers.table.name_spelling import folded, splits

Groups = dict[str, list[Evidence]]


class Quantity(NamedTuple):
    """Columns by role. A measure's units come from `header`, then from the `variance` that prices beside it imply."""

    places: dict[str, int]
    header: str = ""
    variance: float | None = None


class Layout(NamedTuple):
    """`quantities` has the one key "" unless the headers name symbols."""

    keys: Keys
    quantities: dict[str, Quantity]


def grouped_columns(casting: Casting, keys: Keys) -> tuple[list[Evidence], Groups]:
    """The columns that may hold values, and the same by symbol."""
    values = [each for each in casting.columns if each.place not in casting.roles and each.kind != "part"]
    values = [each for each in values if each.kind in ("number", "missing") or is_field(each.field)]
    values = [each for each in values if each.kind != "missing" or each.field]
    is_long = keys.symbol is not None and not keys.guessed
    return values, {"": values} if is_long else _by_symbol(casting, values)


def find_layout(casting: Casting, column: str | None, units: str | None, symbol: str | None = None) -> Layout:
    """`units` is the user's: "price", "return", or those of a measure."""
    keys = find_keys(casting)
    values, groups = grouped_columns(casting, keys)
    if told := {casting.given.get(role) for role in PRICES} - {None}:
        names = [name for name, group in groups.items() if told & {each.place for each in group}]
        groups = {names[0]: groups[names[0]]} if len(names) == 1 else {"": values}
    found = _as_told(casting, groups, column, units, keys)
    if not found:
        own = (
            _of_symbol(casting, values, symbol, units) if list(groups) == [""] and keys.symbol is None else {}
        )
        found = own or _as_found(casting, values, groups, units, keys)
    found = _beside_returns(found, casting, values)
    casting.roles |= {place: role for each in found.values() for role, place in each.places.items()}
    return Layout(keys, found)


def _as_found(
    casting: Casting, values: list[Evidence], groups: Groups, units: str | None, keys: Keys
) -> dict[str, Quantity]:
    named = {name: _by_name(casting, name, group, units, keys) for name, group in groups.items()}
    found = {name: each for name, each in named.items() if each}
    if "" not in found and all("measure" in each.places for each in found.values()):
        taken = {each.place for name in found for each in groups[name]}
        found = _by_value(casting, found, [each for each in values if each.place not in taken], units, keys)
    if not found:
        raise unsure(casting, values)
    return found


def _of_symbol(
    casting: Casting, values: list[Evidence], symbol: str | None, units: str | None
) -> dict[str, Quantity]:
    """In a wide table, the user's symbol picks a column of closes, of returns or of a volatility index."""
    chosen = [each for each in values if symbol and folded(each.field) == folded(str(symbol))]
    if len(chosen) != 1 or units or casting.names(chosen[0]):
        return {}
    (column,) = chosen
    if names_an_index(column.field):
        return {column.field: Quantity({"measure": column.place}, column.field)}
    if could_be_returns(column) and not column.is_log:
        return {column.field: Quantity({"return": column.place})}
    if could_be_price(column, CALM_PRICE) and not is_noisy(column.steps):
        return {column.field: Quantity({"close": column.place})}
    return {}


def _beside_returns(
    found: dict[str, Quantity], casting: Casting, values: list[Evidence]
) -> dict[str, Quantity]:
    """A lone measure's units are checked against the returns beside it, as they are against prices."""
    (name, quantity), *others = found.items()
    if others or quantity.variance or "measure" not in quantity.places:
        return found
    variance = variance_of_returns(casting.columns[quantity.places["measure"]], values)
    return {name: quantity._replace(variance=variance)}


def _by_symbol(casting: Casting, columns: list[Evidence]) -> Groups:
    """Symbols come from a second header row, or from names such as SPX2.rv and PX_HIGH_SPX."""
    groups: Groups = {}
    numbered = [re.fullmatch(r"(.*?)[._ ]?(\d+)", each.field) for each in columns]
    stems, numbers = {each[1] for each in numbered if each}, [int(each[2][:9]) for each in numbered if each]
    if (
        len(stems) == 1
        and len(numbers) > 4
        and np.all(np.diff(numbers) == 1)
        and is_field(stem := stems.pop())
    ):
        # In rv_1 to rv_8, the 5 is a count and no sampling.
        return {
            each.field: [replace(each, field=stem)]
            for each, found in zip(columns, numbered, strict=True)
            if found
        }
    if any(is_field(each.field) for each in columns):
        table, places = casting.table, [each.place for each in columns]
        tickers = symbols_above(
            table.headers, table.above, places, lambda x: "symbol" in proposed("series", x)
        )
        for each in columns:
            groups.setdefault(tickers[each.place], []).append(each)
        return groups
    for each in columns:
        pairs = [
            pair for pair in splits(each.field) if is_field(pair[1]) or folded(pair[1]).endswith("volume")
        ]
        if pairs and not each.says(AVERAGE):
            groups.setdefault(pairs[0][0], []).append(replace(each, field=pairs[0][1]))
    groups = {name: group for name, group in groups.items() if any(is_field(each.field) for each in group)}
    is_one_bar = groups and all(len(each) < 2 for each in groups.values()) and bars_by_value(casting, columns)
    return groups if groups and not is_one_bar else {"": columns}


def _by_name(
    casting: Casting, symbol: str, columns: list[Evidence], units: str | None, keys: Keys
) -> Quantity | None:
    prices = find_prices(casting, columns, keys.intraday)
    places, variance = {role: each.place for role, each in prices.items()}, implied_variance(prices)
    if prices and (set(PRICES) & set(casting.given) or units == "price"):
        return Quantity(places)
    others = [each for each in columns if each.place not in places.values()]
    for each in casting.candidates("measure", others):
        may_be_volume = prices and folded(each.field) == "vol" and ("high" in prices or not each.typical < 1)
        reason = "beside prices, it may be a volume" if may_be_volume else smoothing(each, units)
        size = each.typical ** (1 + names_volatility(each.field)) / (variance or np.nan)
        if not each.is_log and (size < 1 / 30 or size > 1e8):
            reason = "in no usual unit has it the size that the prices imply"
        if casting.holds(each, "measure", reason):
            return Quantity({"measure": each.place}, each.field, variance)
    if "close" in prices and (units or is_index(casting, symbol, prices, others, keys)):
        return Quantity({"measure": places["close"]}, "VIX" if not units else prices["close"].field)
    if prices and "high" not in prices and not keys.intraday:
        rivals = [each for each in others if could_be_measure(each) and not is_something_else(casting, each)]
        if rivals:
            raise unsure(casting, [*rivals, prices["close"]])
    return Quantity(places) if prices else None


def _by_value(
    casting: Casting, found: dict[str, Quantity], columns: list[Evidence], units: str | None, keys: Keys
) -> dict[str, Quantity]:
    """Columns that no name settles: one series, or a wide table with a column for each symbol."""
    unsettled = [each for each in columns if not is_something_else(casting, each) and not each.only_rises]
    prices = [each for each in unsettled if could_be_price(each, TICK_MOVE if keys.intraday else WILD_PRICE)]
    if units == "return":
        role, chosen = "return", unsettled
    elif units == "price" and not keys.intraday:
        role, chosen = "close", [each for each in unsettled if casting.passes(each, "close")]
    elif units == "price" or (keys.intraday and prices and not units and not found):
        role, chosen = "close", prices
    else:
        known = [casting.columns[each.places["measure"]] for each in found.values()]
        role, chosen = "measure", unnamed_measures(casting, columns, unsettled, prices, known, bool(units))
    if role != "measure" and len(chosen) == 2 and keys.intraday and not chosen[0].field:
        return {"": Quantity({"bid": chosen[0].place, "ask": chosen[1].place})}
    names = [each.field for each in chosen]
    if len(chosen) == 1 and not found and (keys.symbol is not None or not names[0] or is_field(names[0])):
        return {"": Quantity({role: chosen[0].place}, chosen[0].name)}
    if keys.symbol is not None or not all(names) or len(set(names)) < len(names):
        return found
    found = {name: each._replace(header=name if chosen else each.header) for name, each in found.items()}
    found |= {each.field: Quantity({role: each.place}, each.field) for each in chosen}
    return dict(sorted(found.items(), key=lambda item: min(item[1].places.values())))


def _as_told(
    casting: Casting, groups: Groups, column: str | None, units: str | None, keys: Keys
) -> dict[str, Quantity]:
    for key, (role, place) in zip(casting.asked, casting.given.items(), strict=True):
        if role in ("measure", "return") and place is not None:
            return {"": Quantity({role: place}, f"{casting.table.headers[place]} ({key})")}
    if column is None:
        return {}
    place, found = casting.place_of(column, strictly=False), {}
    for symbol, each in ((symbol, each) for symbol, group in groups.items() for each in group):
        if each.place == place or (
            folded(column) == folded(each.field) and (place is None or len(groups) > 1)
        ):
            is_price = set(casting.names(each)) & set(PRICES) or (keys.intraday and each.move < TICK_MOVE)
            role = {"price": "close", "return": "return"}.get(units or "price" * bool(is_price), "measure")
            found[symbol] = Quantity({role: each.place}, each.field or each.name)
    return found or {"": Quantity({"measure": casting.place_of(column) or 0}, column)}
