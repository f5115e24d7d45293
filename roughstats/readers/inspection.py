"""`inspect_file`: how a file would be read, and why."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, Verbatim, answer
from roughstats._results.checks import Check, passed
from roughstats._results.findings import fact_of, restated
from roughstats._results.remedies import as_flags, as_keywords
from roughstats._results.wrapping import WIDTH
from roughstats.errors import InputError, message_of
from roughstats.readers.opening import Opening
from roughstats.readers.options.files import read_options
from roughstats.readers.options.source import planned
from roughstats.readers.options.stated import Stated
from roughstats.readers.realized.sources import RealizedFiles
from roughstats.readers.realized.units import checked_units
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import is_field
from roughstats.readers.roles.chains.by_name import holds_options
from roughstats.readers.roles.chains.plan import plan_chain
from roughstats.readers.roles.series import find_layout
from roughstats.readers.symbols import pick_symbol
from roughstats.readers.table.sheets import side_of
from roughstats.readers.table.table import Table

_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 40
_OF_OPTIONS = {
    "date",
    "spot",
    "forward",
    "rate",
    "dividend",
    "exercise",
    "moneyness",
    "option_type",
    "expiry",
    "market",
}


@dataclass(frozen=True, repr=False, eq=False)
class Inspection(Result):
    """How a file is read, or how far reading got, as `inspect_file` returns it.

    Attributes
    ----------
    file : str
        The file's name.
    kind : str or None
        "series" or "options"; None if the file is no table.
    head : DataFrame
        The first rows, as text.
    columns : DataFrame
        Each column's `name`, its `role`, and what was `ruled_out` for it and why.
    symbols : tuple of str
        The series that the file holds.
    options : dict
        Keywords for the reader that fix this reading in place.
    notes : tuple of str
        What reading says.
    error : str or None
        Why the file is refused, if it is.

    Examples
    --------
    >>> import roughstats as rs
    >>> found = rs.inspect_file("datasets/examples/simulated_bars_investing.csv")
    >>> found.kind, found.options["dayfirst"]
    ('series', True)
    """

    file: str
    kind: str | None
    head: pd.DataFrame
    columns: pd.DataFrame
    symbols: tuple[str, ...]
    options: dict[str, Any]
    notes: tuple[str, ...]
    error: str | None

    @cached_property
    def _checks(self) -> list[Check]:
        if self.error:
            return [Check("readable", False, self.error)]
        return [passed("readable", f"{self.file} is read as {self.kind}.")]

    def _blocks(self) -> Iterator[Block]:
        outcome = "is refused" if self.error else f"is read as {self.kind}"
        symbols = f" Symbols: {checks.listing(self.symbols)}." if self.symbols else ""
        yield answer(f"{self.file} {outcome}.{symbols}")
        if len(self.columns):
            yield Verbatim(_first_rows(self.head))
        yield self._roles()
        if self.options:
            yield Verbatim(f"To fix this reading in place:\n  {as_flags(self.options)}")
            yield Verbatim(f"In Python:\n  {as_keywords(self.options)}", Depth.SUMMARY)
        # The notes are what an inspection is for, so none is held back.
        for note in self.notes:
            yield Sentence(restated(note, f"Note: {fact_of(note)}"))

    def _notes(self) -> list[str]:
        return []

    def _roles(self) -> TextTable:
        """Return each column's role. Of a very wide table, only the first columns and those that were ruled out."""
        is_shown = (self.columns.index < _COLUMNS_SHOWN) | (self.columns["ruled_out"] != "")
        cells = self.columns[is_shown][: 2 * _COLUMNS_SHOWN].rename(columns={"ruled_out": "ruled out"})
        rest = len(self.columns) - len(cells)
        legend = f"and {rest:,} more columns" if rest else ""
        return TextTable(cells, Depth.BRIEF if len(cells) else Depth.FULL, "Each column's role:", legend)

    def _fields(self) -> dict[str, Any]:
        record = self._attributes(*(each.name for each in fields(self)))
        record["head"] = [list(self.head.columns), *self.head.to_numpy().tolist()]
        record["flags"] = as_flags(self.options)
        return record

    def __repr__(self) -> str:
        return self.summary()


def _first_rows(head: pd.DataFrame) -> str:
    """With as many columns as fit."""
    for columns in range(12, 1, -1):
        text = str(head.to_string(index=False, max_cols=columns, max_colwidth=25))  # room for any float
        if max(map(len, text.split("\n"))) <= WIDTH:
            break
    return text


def inspect_file(path: FilePath, **options: Any) -> Inspection:
    """Show how a file would be read, and why. It works on a file that is refused, too.

    Parameters
    ----------
    path : path
        A file of a series, or of options.
    **options
        Those of `read_realized` or `read_options`.

    Returns
    -------
    Inspection
        Each column's role, what was ruled out, and the options that fix this reading in place.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.inspect_file("datasets/examples/simulated_bars_investing.csv").columns["role"].tolist()
    ['date', 'close', 'open', 'high', 'low']
    """
    given = {name: value for name, value in options.items() if value is not None}
    opening = Opening(*map(given.get, Opening._fields))
    casting, symbols, notes, fixed, error = None, list[str](), list[str](), dict[str, Any](), None
    try:
        table, roles = opening.table(path, "options"), set(opening.columns or ())
        is_chain = (
            holds_options(table)
            or _OF_OPTIONS & set(given)
            or roles & {"strike", "moneyness", "expiry", "maturity"}
        )
        family = "options" if is_chain or _is_unnamed_chain(opening, table) else "series"
        table = table if family == "options" else table.as_history()
        casting = Casting(table, family)  # kept if the user's columns are the trouble
        casting = opening.casting(table, family)
        if family == "options":
            stated = Stated(**{name: given[name] for name in Stated._fields if name in given}).checked()
            casting = _planned(opening, path, casting, lambda each: planned(each, stated))
            notes += read_options(path, **given).notes
        else:
            symbol, units = given.get("symbol"), checked_units(given.get("units"))
            casting = _planned(
                opening, path, casting, lambda each: find_layout(each, given.get("column"), units, symbol)
            )
            source = RealizedFiles(path, **given)
            given.pop("symbol", None)
            symbols += source.symbols
            series = source.series(symbols[0] if symbol is None else pick_symbol(symbols, symbol))
            notes += series.attrs["notes"]
            fixed = source.settled(str(series.name))
    except InputError as refused:
        if casting is None and not Path(path).expanduser().exists():
            raise
        error = message_of(refused)
    if casting is None:
        return Inspection(Path(path).name, None, pd.DataFrame(), _explained(None), (), {}, (), error)
    table = casting.table
    head = pd.DataFrame([row[: len(table.names)] for row in table.head[:_ROWS_SHOWN]], columns=table.names)
    pinned = {} if error else given | table.settled | fixed | _pinned_columns(casting)
    if opening.sheet is None and casting.family == "options" and side_of(table.sheet):
        pinned.pop("sheet", None)  # to name it would leave out the other side
    return Inspection(
        table.file, casting.family, head, _explained(casting), tuple(symbols), pinned, tuple(notes), error
    )


def _is_unnamed_chain(opening: Opening, table: Table) -> bool:
    """No name says options, but the values obey a chain's laws. A history's columns do not repeat as expiries do."""
    casting = Casting(table, "options")
    has_few = any(
        1 < len(set(each.cells)) <= len(each.cells) / 5 and each.kind != "text" for each in casting.columns
    )
    if not has_few or opening.columns or any(map(is_field, table.headers)):
        return False
    try:
        return not plan_chain(casting, ["rate"]).is_grid
    except InputError as error:
        return any(isinstance(each.options.get("columns"), dict) for each in error.remedies)


def _planned(
    opening: Opening, path: FilePath, casting: Casting, plan: Callable[[Casting], object]
) -> Casting:
    """This casting keeps what was ruled out, if no other sheet serves either."""
    try:
        plan(casting)
    except InputError:
        return opening.planned(path, casting.family, plan)[0]
    return casting


def _explained(casting: Casting | None) -> pd.DataFrame:
    rows = (
        [
            (
                name,
                casting.roles.get(place, ""),
                "; ".join(
                    f"no {role}: {why}"
                    for role, why in casting.ruled_out[place].items()
                    if place not in casting.roles
                ),
            )
            for place, name in enumerate(casting.table.names)
        ]
        if casting
        else []
    )
    return pd.DataFrame(rows, columns=["name", "role", "ruled_out"])


def _pinned_columns(casting: Casting) -> dict[str, Any]:
    """Where the headers name symbols, a role has several columns, and is left to the names."""
    roles: Sequence[str] = list(casting.roles.values())
    is_wide = len(set(roles)) < len(roles) or {"measure", "close"} <= set(roles)
    keys = ("date", "time", "symbol", "variant")
    pinned = {
        role: casting.label(place) for place, role in casting.roles.items() if role in keys or not is_wide
    }
    return {"columns": pinned} if pinned else {}
