"""What an option table's names propose: the terms and the quotes, and for which side."""

import re
from dataclasses import replace

import numpy as np

from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import OPTIONS, SIDES, TENOR, names_sides, proposed
from roughstats.readers.table.cells import kind_of
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.name_spelling import folded, splits
from roughstats.readers.table.table import Table

SIDED = ("bid", "ask", "price", "bid_vol", "ask_vol", "mid_vol", "contract")


def holds_options(table: Table) -> bool:
    columns = Casting(table, "options").columns
    codes = any(each.kind == "text" and not OPTIONS["contract"].check(each) for each in columns[:40])
    roles = {role for each in columns if len(each.field) > 1 for role in proposed("options", each.field)}
    is_grid = len(grid_places(table)) > 2 and roles & {"maturity", "expiry"}
    return bool(codes or is_grid or roles & {"strike", "moneyness", "log_moneyness"})


def grid_places(table: Table) -> list[int]:
    """The columns that are headed by a strike, a moneyness or a maturity."""
    return [
        p
        for p, name in enumerate(table.headers)
        if kind_of(name) in ("number", "date") or TENOR.fullmatch(name)
    ]


def find_sides(casting: Casting) -> dict[str, int]:
    """Each role's column. Where calls and puts stand side by side, a role is led by its side, as in call_bid."""
    across = grid_places(casting.table)
    by_side = _by_side(casting, [each for each in casting.free() if each.place not in across])
    roles: dict[str, int] = {}
    for role in OPTIONS:
        for side, columns in by_side.items():
            key = f"{side}_{role}" if side else role
            free = [each for each in columns if each.place not in casting.roles and each.cells]
            if side and (role in casting.given or (role in roles and role not in SIDED)):
                continue
            found = casting.candidates(key if key in casting.given else role, free)
            if not found and key not in casting.given:
                found = _unmistakable(casting, role, free, roles)
            if (place := casting.cast(key, found)) is not None:
                roles[key] = place
    return roles


def _unmistakable(casting: Casting, role: str, free: list[Evidence], roles: dict[str, int]) -> list[Evidence]:
    """Columns that show their role alone, without a name or the other columns."""
    texts = [each for each in free if each.kind == "text"]
    dates = [
        each for each in free if each.kind == "date" and not casting.names(each) and "last" not in each.words
    ]
    if role == "contract":
        return [each for each in texts if not OPTIONS[role].check(each)]
    if role == "kind":
        return [each for each in texts if names_sides(each)]
    if role == "expiry":
        # Reading one of these names its first cell that is no date.
        unread = [each for each in texts if role in casting.names(each) and OPTIONS["maturity"].check(each)]
        varied = [each for each in dates if _count_dates(each) > 1 and "trade" not in each.words]
        has_lengths = any(casting.names(each).keys() & {"maturity", "days"} for each in free)
        is_one = len(varied) == 1 and len(set(varied[0].cells)) <= len(varied[0].cells) / 2
        return unread or (varied if is_one and (has_lengths or _names_strikes(casting)) else [])
    if role == "quote_date" and "expiry" in roles:
        steady = [each for each in dates if _count_dates(each) == 1]
        latest = casting.table.first_times(roles["expiry"])
        return steady if len(steady) == 1 and np.any(latest > steady[0].start) else []
    return []


def _count_dates(column: Evidence) -> int:
    return sum(kind_of(cell) == "date" for cell in set(column.cells))


def _names_strikes(casting: Casting) -> bool:
    return any("strike" in casting.names(each) and len(each.field) > 1 for each in casting.columns)


def _by_side(casting: Casting, columns: list[Evidence]) -> dict[str, list[Evidence]]:
    """A side is in the name, as in C_BID. Where names repeat, it is that of a heading before or above them."""
    table, sides, section = casting.table, {"": list[Evidence](), "call": [], "put": []}, ""
    quotes = [folded(each.field) for each in columns if set(casting.names(each)) & set(SIDED[:-1])]
    twice = len(set(quotes)) < len(quotes)
    for each in columns:
        headings = [
            folded(row[each.place]) for row in [*table.above[-1:], table.headers] if each.place < len(row)
        ]
        section = next((SIDES[text] for text in headings if len(text) > 2 and text in SIDES), section)
        affixed = [
            (SIDES[folded(affix)], rest)
            for affix, rest in splits(re.sub("^([cp])(?=[A-Z][a-z])", r"\1_", each.field.strip("[] ")))
            if folded(affix) in SIDES
        ]
        if len(folded(each.field)) > 2 and folded(each.field) in SIDES and not names_sides(each):
            sides[section].append(replace(each, field="price" if each.kind == "number" else "contract"))
        elif affixed and not casting.names(each):
            sides[affixed[0][0]].append(replace(each, field=affixed[0][1]))
        elif twice and set(casting.names(each)) & set(SIDED) and quotes.count(folded(each.field)) > 1:
            seen = any(folded(other.field) == folded(each.field) for other in sides[section or "call"])
            sides[{"call": "put", "put": "call"}[section or "call"] if seen else section or "call"].append(
                each
            )
        else:
            sides[""].append(each)
    return sides
