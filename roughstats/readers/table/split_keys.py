"""Dates, times and symbols that are written over several columns."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from roughstats.readers.table.cells import Column, Kind, kind_of
from roughstats.readers.table.grid import Row
from roughstats.readers.table.name_spelling import folded

# Each part's names, and its lowest and highest value.
_PARTS = {
    "year": ("year|yr|yyyy|yy|y|jahr|annee|anno|ano|年", 0, 2200),
    "month": ("month|mon|mo|mm|m|monat|mois|mese|mes|月", 1, 12),
    "day": ("day(ofmonth)?|dd|d|dom|date|tag|jour|giorno|dia|日", 1, 31),
    "hour": ("hours?|hr|hh|h|stunde|heure|hora", 0, 24),
    "minute": ("minutes?|min|mi|mm|minuto", 0, 59),
    "second": ("seconds?|sec|ss|sekunde", 0, 60),
}
_WHOLE_DATE = "date|timestamp|datetime"
_DAYS_IN_A_SHORT_MONTH = 15


class SplitKey(NamedTuple):
    """A column to be made by joining those at `places`."""

    header: str
    kind: Kind
    places: list[int]
    join: Callable[[list[Column]], pa.Array]


def split_keys(headers: list[str], kinds: list[Kind], head: list[Row]) -> list[SplitKey]:
    names, found = [folded(header) for header in headers], dict[str, int]()
    for part, (pattern, lowest, highest) in _PARTS.items():
        for place, name in enumerate(names):
            is_free = part not in found and place not in found.values()
            if is_free and re.fullmatch(pattern, name) and _holds(part, place, head, lowest, highest):
                found[part] = place

    def key(role: str, kind: Kind, places: list[int], join: Callable[[list[Column]], pa.Array]) -> SplitKey:
        return SplitKey(f"{role} ({' + '.join(headers[place] for place in places)})", kind, places, join)

    keys = []
    has_date = "date" in kinds or any(
        re.search(_WHOLE_DATE, name) for place, name in enumerate(names) if place not in found.values()
    )
    if {"year", "month"} <= set(found) and not has_date:
        places = [found[part] for part in ("year", "month", "day") if part in found]
        months = {(row[places[0]], row[places[1]]) for row in head}
        if "day" in found or len(head) < _DAYS_IN_A_SHORT_MONTH * len(months):
            keys.append(key("date", "date", places, _date))
    if {"hour", "minute"} <= set(found) and "time" not in kinds:
        places = [found[part] for part in ("hour", "minute", "second") if part in found]
        if not any(":" in cell for cell in head[0]):
            keys.append(key("time", "time", places, _time))
    for place, name in enumerate(names):
        if re.fullmatch("(sym|symbol|ticker)suffix", name):
            stem = name.removesuffix("suffix")
            roots = [names.index(root) for root in (f"{stem}root", stem) if root in names]
            keys += [key("symbol", "text", [root, place], _symbol) for root in roots[:1]]
    return keys


def _holds(part: str, place: int, head: list[Row], lowest: int, highest: int) -> bool:
    """Whether nearly all its cells do; reading names the others."""
    cells = [row[place].removesuffix(".0") for row in head if row[place]]
    fits = [
        (cell.isascii() and cell.isdigit() and len(cell) < 5 and lowest <= int(cell) <= highest)
        or (part == "month" and cell.isalpha() and kind_of(f"1 {cell} 2000") == "date")
        or (part == "second" and bool(re.fullmatch(r"[0-5]?\d[.,]\d+", cell)))
        for cell in cells
    ]
    return sum(fits) > 0.9 * len(fits)


def _padded(columns: list[Column]) -> list[pa.Array]:
    whole = (pc.replace_substring_regex(column.text(), r"\.0$", "") for column in columns)
    return [pc.replace_substring_regex(cells, r"^(\d)([.,]|$)", r"0\1\2") for cells in whole]


def _date(columns: list[Column]) -> pa.Array:
    year, *rest = _padded(columns)
    year = pc.replace_substring_regex(year, r"^([7-9]\d)$", r"19\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"20\1")
    return pc.binary_join_element_wise(year, *[*rest, "01"][:2], "-")


def _time(columns: list[Column]) -> pa.Array:
    return pc.binary_join_element_wise(*_padded(columns), ":")


def _symbol(columns: list[Column]) -> pa.Array:
    root, suffix = pa.array(columns[0].labels(), pa.string()), columns[1].text()
    return pc.binary_join_element_wise(root, suffix, ".", null_handling="skip")
