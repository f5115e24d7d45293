"""Where each symbol's volatility is to come from.

In order: a measure by its name, a volatility index, the range, intraday prices, a measure by its values, closes,
and last a smoothed measure. Where a weaker reading has a rival, the user is asked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roughstats._arguments import checks
from roughstats._math.smoothing import is_noisy
from roughstats.data.roles.casting import Casting
from roughstats.data.roles.catalogue import (
    AVERAGE,
    OTHER,
    SERIES,
    is_field,
    names_an_index,
    names_volatility,
    proposed,
)
from roughstats.data.roles.keys import Keys, find_keys
from roughstats.data.roles.prices import PRICES, bars_by_value, find_prices, implied_variance, is_index
from roughstats.data.table.evidence import Evidence
from roughstats.data.table.header import symbols_above
from roughstats.data.table.name_spelling import folded, splits
from roughstats.errors import InputError, refusal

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


def find_layout(casting: Casting, column: str | None, units: str | None) -> Layout:
    """`units` is the user's: "price", "return", or those of a measure."""
    keys = find_keys(casting)
    values, groups = grouped_columns(casting, keys)
    if told := {casting.given.get(role) for role in PRICES} - {None}:
        names = [name for name, group in groups.items() if told & {each.place for each in group}]
        groups = {names[0]: groups[names[0]]} if len(names) == 1 else {"": values}
    found = _as_told(casting, groups, column, units, keys)
    if not found:
        named = {name: _by_name(casting, name, group, units, keys) for name, group in groups.items()}
        found = {name: each for name, each in named.items() if each}
        if "" not in found and all("measure" in each.places for each in found.values()):
            taken = {each.place for name in found for each in groups[name]}
            found = _by_value(
                casting, found, [each for each in values if each.place not in taken], units, keys
            )
    if not found:
        raise _unsure(casting, values)
    casting.roles |= {place: role for each in found.values() for role, place in each.places.items()}
    return Layout(keys, found)


def _by_symbol(casting: Casting, columns: list[Evidence]) -> Groups:
    """Symbols come from a second header row, or from names such as SPX2.rv and PX_HIGH_SPX."""
    groups: Groups = {}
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
        reason = "beside prices, it may be a volume" if may_be_volume else _smoothing(each, units)
        size = each.typical ** (1 + names_volatility(each.field)) / (variance or np.nan)
        if not each.is_log and (size < 1 / 30 or size > 1e8):
            reason = "in no usual unit has it the size that the prices imply"
        if casting.holds(each, "measure", reason):
            return Quantity({"measure": each.place}, each.field, variance)
    if "close" in prices and (units or is_index(casting, symbol, prices, others, keys)):
        return Quantity({"measure": places["close"]}, "VIX" if not units else prices["close"].field)
    if prices and "high" not in prices and not keys.intraday:
        rivals = [
            each for each in others if _could_be_measure(each) and not _is_something_else(casting, each)
        ]
        if rivals:
            raise _unsure(casting, [*rivals, prices["close"]])
    return Quantity(places) if prices else None


def _by_value(
    casting: Casting, found: dict[str, Quantity], columns: list[Evidence], units: str | None, keys: Keys
) -> dict[str, Quantity]:
    """Columns that no name settles: one series, or a wide table with a column for each symbol."""
    open_ = [each for each in columns if not _is_something_else(casting, each) and not each.only_rises]
    prices = [each for each in open_ if could_be_price(each, 0.02 if keys.intraday else 0.08)]
    if units in ("price", "return") or (keys.intraday and prices and not units and not found):
        role, chosen = ("return", open_) if units == "return" else ("close", prices)
        if units == "price" and not keys.intraday:
            chosen = [each for each in open_ if casting.passes(each, "close")]
        if len(chosen) == 2 and keys.intraday and not chosen[0].field:
            return {"": Quantity({"bid": chosen[0].place, "ask": chosen[1].place})}
    else:
        role, possible = "measure", [each for each in open_ if casting.passes(each, "measure")]
        chosen = [each for each in possible if casting.holds(each, role, _smoothing(each))]
        # Among like columns, some fall just short of a measure's noise.
        least = 0.025 if units else max(0.025, min((each.move for each in chosen), default=np.inf) / 1.5)
        like = [each for each in possible if each.move > least and not (each.says(AVERAGE) or each.window)]
        chosen = [each for each in possible if each in chosen or each in like]
        chosen = [each for each in chosen if not each.is_whole] or chosen
        sizes = [casting.columns[each.places["measure"]].typical for each in found.values()]
        chosen = [each for each in chosen if not sizes or 0.1 < each.typical / sizes[0] < 10]
        if chosen and len(chosen) >= len(open_) / 2:  # a wide table's faulty symbols get their own errors
            size = np.median([abs(each.typical) for each in chosen])
            faulty = [each for each in open_ if each not in chosen and (len(chosen) > 1 or each.move == 0)]
            chosen += [
                each for each in faulty if 0.1 < abs(each.typical) / size < 10 and not each.says(AVERAGE)
            ]
        # Names that have misled once are not believed again, and no volume is as small as a variance.
        misled = not chosen or any("measure" in casting.names(each) for each in columns)
        rivals = [each for each in columns if each not in open_ and _could_be_measure(each)]
        rivals = [each for each in rivals if misled or each.typical < 2e-3]
        if len(chosen) == 1 and chosen[0].typical > 2e-3:
            rivals += [each for each in prices if each not in chosen]
        if rivals and not found:
            raise _unsure(casting, chosen + rivals)
        chosen = chosen or ([] if found else casting.candidates("measure", possible)[:1] or possible)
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
            is_price = set(casting.names(each)) & set(PRICES) or (keys.intraday and each.move < 0.02)
            role = {"price": "close", "return": "return"}.get(units or "price" * bool(is_price), "measure")
            found[symbol] = Quantity({role: each.place}, each.field or each.name)
    return found or {"": Quantity({"measure": casting.place_of(column) or 0}, column)}


def _smoothing(column: Evidence, units: str | None = None) -> str | None:
    if names_an_index(column.field):
        return None
    is_calm = not units and column.move < 0.1 and not is_noisy(column.steps)
    if column.says(AVERAGE) or column.move < 0.025 or is_calm:
        return "it is an average, or moves as little as a price"
    return column.window and f"it looks like {column.window}"


def _is_something_else(casting: Casting, column: Evidence) -> bool:
    names = set(casting.names(column)) if len(column.field) > 1 else set()
    return "measure" not in names and bool(names or column.says(OTHER))


def _could_be_measure(column: Evidence) -> bool:
    return column.move > 0.05 and not (
        column.is_whole or SERIES["measure"].check(column) or _smoothing(column)
    )


def could_be_price(column: Evidence, move: float = 0.08) -> bool:
    return column.move < move and not (SERIES["close"].check(column) or column.says(AVERAGE) or column.window)


def _unsure(casting: Casting, columns: list[Evidence]) -> InputError:
    tests = {
        "measure": ("is a variance or a volatility", _could_be_measure),
        "close": (
            "is a price (closes are the weakest data)",
            lambda each: could_be_price(each) and not each.only_rises,
        ),
        "return": ("holds returns (the weakest data)", lambda each: not SERIES["return"].check(each)),
    }
    remedies = [
        (f"if {each.name!r} {meaning}", casting.with_columns(**{role: each}))
        for role, (meaning, test) in tests.items()
        for each in columns
        if test(each)
    ]
    return refusal(
        f"{casting.table.file} has no column that is clearly a realized measure, or highs and lows. Its columns are "
        f"{checks.listing(casting.table.names, 30)}. {casting.doubts() or ''}".strip(),
        *remedies,
    )
