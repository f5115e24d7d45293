"""The assignment of roles to one table's columns, with a record of what was chosen and what was ruled out.

A role says what a column holds, such as "date", "close" or "strike"; `catalogue.py` lists them all. A column is
represented by a `ColumnEvidence`, which summarises its first rows. Its `place` is its position in the table, from 0,
and its `field` is its whole header. Only copies that are grouped by symbol or by side have that part removed.

A header "proposes" a role if it matches one of the role's names. `folded` gives a name in lower case and without
punctuation, and `splits` gives each way to cut a prefix or a suffix off it, as (affix, rest).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import IntArray
from roughstats.errors import InputError
from roughstats.readers.roles.catalogue import FAMILIES, SIDES, roles_proposed_by
from roughstats.readers.table.evidence import ColumnEvidence
from roughstats.readers.table.name_spelling import folded, splits
from roughstats.readers.table.table import Table

# The user's `columns=`: for each role, a header, a column number from 1, or None for no column.
Columns: TypeAlias = Mapping[str, str | int | None]

_MOST_REJECTIONS_LISTED = 4  # keeps the message short for a wide table


class RoleAssignment:
    """The roles assigned so far to the columns of one table.

    The constructor takes the user's `columns=`, and in `tickers` the positions of columns whose headers are tickers
    that only look like the names of roles, such as LOW. It raises an InputError if `columns=` names an unknown role or
    column, or one role twice.

    Attributes
    ----------
    table : Table
        The table being read.
    family : str
        "series" or "options", which selects the set of roles.
    columns : list of ColumnEvidence
        A summary of each column, in the table's order.
    roles : dict
        The role of each column that has one so far, by position.
    ruled_out : dict
        By position, each role that was rejected for the column, with the reason. `inspect_file` shows these.
    asked : dict
        The user's `columns=`, as it was written.
    given : dict
        The same choices as a position for each standard role name. No check overrules them, and a role given as None
        goes to no column.
    notes : list of str
        Notes for the user about the choice of columns.
    """

    def __init__(
        self, table: Table, family: str, columns: Columns | None = None, tickers: Collection[int] = ()
    ) -> None:
        self.table = table
        self.family = family
        self.notes: list[str] = []
        self._tickers = tickers
        self.roles: dict[int, str] = {}
        self.ruled_out: dict[int, dict[str, str]] = defaultdict(dict)
        self.use_rows(np.arange(len(table.head)))  # sets `columns`, from all of the table's first rows

        # Translate the user's choices into standard roles and positions.
        if not isinstance(columns or {}, Mapping):
            raise InputError(f"columns must map roles to names, as in {{'date': 'Day'}}; got {columns!r}.")
        self.asked = dict(columns or {})
        self.given = {self._standard_role(key): self.position_of(name) for key, name in self.asked.items()}
        if len(self.given) < len(self.asked):
            raise InputError(f"Two of {checks.listing(self.asked)} name the same role. Leave one out.")

    @property
    def removed(self) -> frozenset[str]:
        """The roles that the user gave to no column. No search by values may fill them."""
        return frozenset(role for role, position in self.given.items() if position is None)

    def use_rows(self, rows: IntArray) -> None:
        """Set `columns` to fresh summaries of the `rows` at these positions among the table's first, in this order."""
        self.columns = [
            ColumnEvidence(self.table, position, rows, field=header, is_ticker=position in self._tickers)
            for position, header in enumerate(self.table.headers)
        ]

    def all_notes(self) -> list[str]:
        """Return the notes on reading the table, followed by those on choosing its columns."""
        return [*self.table.notes, *self.notes]

    def unassigned(self) -> list[ColumnEvidence]:
        """Return the columns that have no role yet and that the user has not chosen for one."""
        taken = {*self.roles, *self.given.values()}
        return [column for column in self.columns if column.place not in taken]

    def proposed_roles(self, column: ColumnEvidence) -> dict[str, int]:
        """Return the roles that the column's header proposes, each with its rank of preference (0 is best)."""
        return {} if column.is_ticker else roles_proposed_by(self.family, column.field)

    def passes(self, column: ColumnEvidence, role: str) -> bool:
        """Return whether the column's values pass the role's checks, and record the reason if they do not."""
        return self.admits(column, role, FAMILIES[self.family][role].check(column))

    def admits(self, column: ColumnEvidence, role: str, objection: str | None) -> bool:
        """Return True if `objection` is None. Otherwise record it as the reason why the column cannot have the role."""
        if objection:
            self.ruled_out[column.place][role] = objection
        return not objection

    def candidates(self, role: str, among: Iterable[ColumnEvidence] | None = None) -> list[ColumnEvidence]:
        """Return the columns that could have this role, the best first.

        If the user chose a column for the role, it is the only candidate. Otherwise the candidates are those of `among`
        (by default the unassigned columns) whose headers propose the role and whose values pass its checks. Those that
        fail are recorded in `ruled_out`.
        """
        if role in self.given:
            position = self.given[role]
            return [] if position is None else [self.columns[position]]
        considered = self.unassigned() if among is None else among
        named = [column for column in considered if role in self.proposed_roles(column)]
        # Blank columns come last. Among equally good headers, a level is preferred to its logarithm.
        named.sort(
            key=lambda column: (column.kind == "missing", self.proposed_roles(column)[role], column.is_log)
        )
        return [column for column in named if self.passes(column, role)]

    def assign(self, role: str, candidates: Iterable[ColumnEvidence]) -> int | None:
        """Assign the role to the first of the candidates and return its position, or None if there is no candidate."""
        position = next((column.place for column in candidates), None)
        if position is not None:
            self.roles[position] = role
        return position

    def with_columns(self, **roles: ColumnEvidence | None) -> dict[str, Any]:
        """Return the keyword `columns=` that would assign these roles as well as the user's own, for use in advice."""
        columns = dict(self.asked)
        for role, column in roles.items():
            columns[role] = None if column is None else self.label(column.place)
        return {"columns": columns}

    def rejections_sentence(self) -> str | None:
        """Return sentences on the unused columns that were rejected as a volatility measure, a high or a low.

        The user may have expected those to be read, so the reasons are given. The result is None if there are none.
        """
        # Columns that were rejected for the same role and reason are listed together.
        names_by_reason: dict[tuple[str, str], list[str]] = defaultdict(list)
        for position, reasons in self.ruled_out.items():
            for role, reason in reasons.items():
                if role in ("measure", "high", "low") and position not in self.roles:
                    names_by_reason[role, reason].append(self.table.names[position])

        sentences = []
        for (role, reason), names in list(names_by_reason.items())[:_MOST_REJECTIONS_LISTED]:
            first, *others = names
            sentences.append(f"Ruled out {first!r} as the {role}, since {reason}.")
            if others:
                sentences.append(
                    f"The same holds for {checks.listing(others, most=_MOST_REJECTIONS_LISTED)}."
                )
        if len(names_by_reason) > _MOST_REJECTIONS_LISTED:
            sentences.append("Further columns were ruled out for other reasons.")
        return " ".join(sentences) or None

    def label(self, position: int) -> str:
        """Return how the user can refer to a column: its header if that is unique and can be typed, else "column N"."""
        name = self.table.names[position]
        is_plain = self.table.names.count(name) == 1 and name.isprintable() and not set(name) & set(",=")
        # On the command line, "," and "=" separate the choices of columns. "none" means no column.
        return name if is_plain and name.lower() != "none" else f"column {position + 1}"

    def required_position(self, name: str | int) -> int:
        """Return the position of the column that the user chose to read, and raise if they named none."""
        position = self.position_of(name)
        if position is None:
            names = checks.listing(self.table.names)
            raise InputError(f"The column to read cannot be {name!r}. Leave it out, or choose from {names}.")
        return position

    def position_of(self, name: str | int | None, *, strictly: bool = True) -> int | None:
        """Return the position, from 0, of the column that the user refers to by its header or by its number from 1.

        None, "" and "none" mean no column, and give None. A name that matches no column raises an InputError, or gives
        None if `strictly` is false.
        """
        if name is None or str(name).lower() in ("", "none"):
            return None
        headers = self.table.names
        numbered = [f"column {position + 1}" for position in range(len(self.columns))]
        # Try the exact header, then the header without case or punctuation, then "column N".
        for labels, normalise in ((headers, str), (headers, folded), (numbered, folded)):
            for position, label in enumerate(labels):
                if normalise(label) == normalise(str(name)):
                    return position
        if f"column {name}" in numbered:  # a bare number
            return int(name) - 1
        if strictly:
            raise checks.unknown("column", name, known=headers)
        return None

    def _standard_role(self, key: str) -> str:
        """Return the standard name of the role that a key of the user's `columns=` stands for.

        Any header that proposes a role stands for it, so "expiration" gives "expiry". If it proposes several, the
        first in the catalogue is taken. In an option table the key may also name a side (call or put), which then
        leads the result, as in "call_bid". An unknown key is an InputError.
        """
        known_roles = FAMILIES[self.family]
        prefixes_and_names = [("", str(key))]
        if self.family == "options":
            for affix, rest in splits(str(key).lower()):
                if affix in SIDES:
                    prefixes_and_names.append((f"{SIDES[affix]}_", rest))
        for prefix, name in prefixes_and_names:
            if name in known_roles:
                return prefix + name
            if proposals := roles_proposed_by(self.family, name):
                return prefix + next(iter(proposals))
        raise checks.unknown("role", key, known=[*known_roles])
