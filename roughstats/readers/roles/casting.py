"""One table's columns being given their roles, with a record of what was chosen and what was ruled out."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import IntArray
from roughstats.errors import InputError
from roughstats.readers.roles.catalogue import FAMILIES, SIDES, proposed
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.table.name_spelling import folded, splits
from roughstats.readers.table.table import Table

Columns: TypeAlias = Mapping[str, str | int | None]


class Casting:
    """`given` holds the user's choices, which no check overrules; a role given as None goes to no column."""

    def __init__(
        self, table: Table, family: str, columns: Columns | None = None, tickers: Collection[int] = ()
    ) -> None:
        self.table, self.family = table, family
        self.notes: list[str] = []
        self._tickers = tickers
        self.roles: dict[int, str] = {}
        self.ruled_out: dict[int, dict[str, str]] = defaultdict(dict)
        self.focus(np.arange(len(table.head)))
        if not isinstance(columns or {}, Mapping):
            raise InputError(f"columns must map roles to names, as in {{'date': 'Day'}}; got {columns!r}.")
        self.asked = dict(columns or {})
        self.given = {self._role(key): self.place_of(name) for key, name in self.asked.items()}
        if len(self.given) < len(self.asked):
            raise InputError(f"Two of {checks.listing(self.asked)} are one role. Leave one out.")

    def focus(self, rows: IntArray) -> None:
        self.columns = [
            Evidence(self.table, place, rows, name, place in self._tickers)
            for place, name in enumerate(self.table.headers)
        ]

    def all_notes(self) -> list[str]:
        return [*self.table.notes, *self.notes]

    def free(self) -> list[Evidence]:
        return [each for each in self.columns if each.place not in {*self.roles, *self.given.values()}]

    def names(self, column: Evidence) -> dict[str, int]:
        return {} if column.is_ticker else proposed(self.family, column.field)

    def passes(self, column: Evidence, role: str) -> bool:
        return self.holds(column, role, FAMILIES[self.family][role].check(column))

    def holds(self, column: Evidence, role: str, reason: str | None) -> bool:
        """Whether there is no reason against the role. A reason is recorded."""
        if reason:
            self.ruled_out[column.place][role] = reason
        return not reason

    def candidates(self, role: str, among: Iterable[Evidence] | None = None) -> list[Evidence]:
        """The user's column; else those whose names propose the role and whose values pass, the preferred first."""
        if role in self.given:
            return [self.columns[place] for place in [self.given[role]] if place is not None]
        named = [each for each in (self.free() if among is None else among) if role in self.names(each)]
        ranked = sorted(named, key=lambda each: (each.kind == "missing", self.names(each)[role], each.is_log))
        return [each for each in ranked if self.passes(each, role)]

    def cast(self, role: str, found: Iterable[Evidence]) -> int | None:
        """Give the role to the first of these."""
        place = next((each.place for each in found), None)
        if place is not None:
            self.roles[place] = role
        return place

    def with_columns(self, **roles: Evidence | None) -> dict[str, Any]:
        """The option that gives these roles, and keeps those that the user gave."""
        return {
            "columns": self.asked | {role: each and self.label(each.place) for role, each in roles.items()}
        }

    def doubts(self) -> str | None:
        """Columns that might have been taken for the data, and why they were not."""
        found = [
            f"{self.table.names[place]!r} as the {role}, since {reason}"
            for place, reasons in self.ruled_out.items()
            for role, reason in reasons.items()
            if role in ("measure", "high", "low") and place not in self.roles
        ]
        more = f"; and {len(found) - 4:,} more" * (len(found) > 4)
        return f"Ruled out {'; '.join(found[:4])}{more}." if found else None

    def label(self, place: int) -> str:
        name = self.table.names[place]
        is_plain = self.table.names.count(name) == 1 and name.isprintable() and not set(name) & set(",=")
        return name if is_plain and name.lower() != "none" else f"column {place + 1}"

    def place_of(self, name: str | int | None, *, strictly: bool = True) -> int | None:
        """By header, or by number from 1."""
        if name is None or str(name).lower() in ("", "none"):
            return None
        numbers = [f"column {place + 1}" for place in range(len(self.columns))]
        for names, spell in ((self.table.names, str), (self.table.names, folded), (numbers, folded)):
            if found := [place for place, each in enumerate(names) if spell(each) == spell(str(name))]:
                return found[0]
        if f"column {name}" in numbers:
            return int(name) - 1
        if strictly:
            raise checks.unknown("column", name, self.table.names)
        return None

    def _role(self, key: str) -> str:
        """Any name of a role stands for it, and in an option table a side may lead, as in call_bid."""
        sided = [(f"{SIDES[affix]}_", rest) for affix, rest in splits(str(key).lower()) if affix in SIDES]
        for side, name in [("", str(key)), *(sided if self.family == "options" else [])]:
            if name in FAMILIES[self.family] or proposed(self.family, name):
                return side + (
                    name if name in FAMILIES[self.family] else next(iter(proposed(self.family, name)))
                )
        raise checks.unknown("role", key, [*FAMILIES[self.family]])
