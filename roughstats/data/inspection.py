"""`inspect_file`: how a file would be read, and why."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.base import Result, plain, summarise
from roughstats._results.remedies import as_flags, as_keywords
from roughstats._results.text_tables import WIDTH
from roughstats.data.opening import Opening
from roughstats.data.options.files import read_options
from roughstats.data.options.source import planned
from roughstats.data.options.stated import Stated
from roughstats.data.realized.sources import RealizedFiles
from roughstats.data.realized.units import checked_units
from roughstats.data.roles.casting import Casting
from roughstats.data.roles.catalogue import is_field
from roughstats.data.roles.chains.by_name import holds_options
from roughstats.data.roles.chains.plan import plan_chain
from roughstats.data.roles.series import find_layout
from roughstats.data.symbols import pick_symbol
from roughstats.data.table.sheets import side_of
from roughstats.data.table.table import Table
from roughstats.errors import InputError, message_of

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

    def summary(self) -> str:
        """The first rows, each column's role, the options that fix this reading, and the notes."""
        return account(self, with_keywords=True)

    def _table(self) -> pd.DataFrame:
        return self.columns

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<p>{html.escape(self.error or as_keywords(self.options))}</p>"

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types."""
        head = {
            "head": [list(self.head.columns), *self.head.to_numpy().tolist()],
            "flags": as_flags(self.options),
        }
        return plain(vars(self) | head)

    def __repr__(self) -> str:
        return self.summary()


def account(found: Inspection, with_keywords: bool) -> str:
    """The flags that fix the reading come with Python's keywords, if asked."""
    outcome = "is refused" if found.error else f"is read as {found.kind}"
    blocks = [
        f"{found.file} {outcome}." + f" Symbols: {checks.listing(found.symbols)}." * bool(found.symbols)
    ]
    if len(found.columns):
        shown = found.columns[(found.columns.index < _COLUMNS_SHOWN) | (found.columns["ruled_out"] != "")]
        listed = shown[["name", "role", "ruled_out"]][: 2 * _COLUMNS_SHOWN]
        lines = [
            line
            for row in _padded(listed)
            for line in textwrap.wrap(row, WIDTH - 2, subsequent_indent="    ")
        ]
        if len(listed) < len(found.columns):
            lines.append(f"and {len(found.columns) - len(listed):,} more columns")
        blocks += [
            "\n" + _first_rows(found.head),
            "\nEach column's role:\n" + "\n".join(f"  {line}" for line in lines) + "\n",
        ]
    if found.options:
        keywords = f"  {as_keywords(found.options)}\n" if with_keywords else ""
        blocks.append(f"To fix this reading in place:\n  {as_flags(found.options)}\n{keywords}")
    return summarise(*blocks, f"{found.error}\n" * bool(found.error), notes=found.notes)


def _first_rows(head: pd.DataFrame) -> str:
    """With as many columns as fit."""
    for columns in range(12, 1, -1):
        text = str(head.to_string(index=False, max_cols=columns, max_colwidth=20))
        if max(map(len, text.split("\n"))) <= WIDTH:
            break
    return text


def _padded(columns: pd.DataFrame) -> pd.Series:
    names, roles = (columns[each].str.ljust(columns[each].str.len().max()) for each in ("name", "role"))
    return (names + "  " + roles + "  " + columns["ruled_out"]).str.rstrip()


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
