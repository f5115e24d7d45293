"""`inspect_file`: show how a file would be read, and why.

A file is read as one of two families: "series" (a history of variance or prices) or "options". A `RoleAssignment` is
the file's table together with the record of which role each column was given, and why other roles were ruled out. Its
`roles` and `ruled_out` are keyed by the columns' positions. `TableOptions` holds the user's `columns`, `sheet`,
`dayfirst` and `decimal`, and opens a file with them. A `settled` dictionary holds the options that would repeat what
was inferred.

A `Result` is printed from the blocks that `_blocks` yields. A block's `Depth` (BRIEF, SUMMARY or FULL) is the shortest
form of the report that shows it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property, partial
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
from roughstats.readers.opening import KeptFile, TableOptions
from roughstats.readers.options.files import read_options
from roughstats.readers.options.headings import first_heading
from roughstats.readers.realized.sources import RealizedFiles
from roughstats.readers.realized.units import checked_units
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import names_measure_or_price
from roughstats.readers.roles.chains.by_name import holds_options
from roughstats.readers.roles.chains.plan import plan_chain
from roughstats.readers.roles.series import find_layout
from roughstats.readers.symbols import pick_symbol
from roughstats.readers.table.sheets import side_of
from roughstats.readers.table.table import Table

_ROWS_SHOWN = 5
_COLUMNS_SHOWN = 40
_KIND_IN_WORDS = {"series": "a time series", "options": "option quotes"}
# The keywords that only `read_options` takes, and the roles that only a table of options has.
_OPTION_KEYWORDS = {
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
    "price_unit",
}

_OPTION_ROLES = {"strike", "moneyness", "expiry", "maturity"}


@dataclass(frozen=True, repr=False, eq=False)
class Inspection(Result):
    """The result of `inspect_file`, which describes how a file is read or why it is refused.

    Attributes
    ----------
    file : str
        The file's name.
    kind : str or None
        "series" or "options", or None if the file is not a table.
    head : DataFrame
        The first rows, as text.
    columns : DataFrame
        A row for each column of the file, with its `name` and its `role`. `ruled_out` lists the roles that were
        rejected for the column, with the reasons.
    symbols : tuple of str
        The symbols of the series in the file.
    options : dict
        Keywords that make the reader read the file in this same way, without inferring anything.
    notes : tuple of str
        The reader's notes on what it read, assumed and dropped.
    error : str or None
        The reason why the file is refused, or None if it can be read.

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
        return [passed("readable", f"{self.file} is read as {_KIND_IN_WORDS[str(self.kind)]}.")]

    def _blocks(self) -> Iterator[Block]:
        """Yield the outcome, the first rows, the columns' roles, the options that repeat the reading, and notes."""
        outcome = "is refused" if self.error else f"is read as {_KIND_IN_WORDS[str(self.kind)]}"
        symbols = f" Symbols: {checks.listing(self.symbols)}." if self.symbols else ""
        yield answer(f"{self.file} {outcome}.{symbols}")
        if len(self.columns):
            yield Verbatim(_first_rows(self.head))
        yield self._roles()
        if self.options:
            yield Verbatim(f"To read the file in exactly this way again, pass:\n  {as_flags(self.options)}")
            yield Verbatim(f"In Python:\n  {as_keywords(self.options)}", Depth.SUMMARY)
        # The notes are what an inspection is for, so none is held back.
        for note in self.notes:
            yield Sentence(restated(note, f"Note: {fact_of(note)}"))

    def _notes(self) -> list[str]:
        """Return no notes for `Result` to choose from, since `_blocks` has shown them all."""
        return []

    def _roles(self) -> TextTable:
        """Return the table of each column's role.

        A very wide file shows only its first columns, and as many of those with a role ruled out as there is room for.
        """
        is_shown = (self.columns.index < _COLUMNS_SHOWN) | (self.columns["ruled_out"] != "")
        cells = self.columns[is_shown][: 2 * _COLUMNS_SHOWN].rename(columns={"ruled_out": "ruled out"})
        hidden = len(self.columns) - len(cells)
        legend = f"and {hidden:,} more columns" if hidden else ""
        return TextTable(cells, Depth.BRIEF if len(cells) else Depth.FULL, "The role of each column:", legend)

    def _fields(self) -> dict[str, Any]:
        record = self._attributes(*(each.name for each in fields(self)))
        record["head"] = [list(self.head.columns), *self.head.to_numpy().tolist()]
        record["flags"] = as_flags(self.options)
        return record

    def __repr__(self) -> str:
        return self.summary()


def _first_rows(head: pd.DataFrame) -> str:
    """Return the rows as text, with as many columns, from 2 to 12, as fit the page. The middle ones are left out."""
    for columns in range(12, 1, -1):
        text = str(head.to_string(index=False, max_cols=columns, max_colwidth=25))  # room for any float
        if max(map(len, text.split("\n"))) <= WIDTH:
            break
    return text


def inspect_file(path: FilePath, **options: Any) -> Inspection:
    """Show how a file would be read, and why. This also works on a file that the readers refuse.

    Parameters
    ----------
    path : path
        A file that holds a time series or option quotes.
    **options
        Any keyword arguments of `read_realized` or `read_options`.

    Returns
    -------
    Inspection
        The role of each column, the roles that were ruled out, and the options that make a reader repeat these
        choices.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.inspect_file("datasets/examples/simulated_bars_investing.csv").columns["role"].tolist()
    ['date', 'close', 'open', 'high', 'low']
    """
    given = {name: value for name, value in options.items() if value is not None}
    trial = _TrialRead(path, given)
    try:
        trial.run()
    except InputError as refused:
        # A refusal is part of the result, unless there is no such file.
        if trial.assignment is None and not Path(path).expanduser().exists():
            raise
        return trial.inspection(message_of(refused))
    return trial.inspection(None)


class _TrialRead:
    """An attempt to read a file with the user's `options`, which keeps what it has found if the file is refused.

    `assignment` holds the columns' roles, and is None until the file has been opened as a table.
    """

    def __init__(self, path: FilePath, options: dict[str, Any]) -> None:
        self._path = path
        self._options = options
        self._opening = TableOptions(*map(options.get, TableOptions._fields))
        self.assignment: RoleAssignment | None = None
        self._symbols: list[str] = []
        self._notes: list[str] = []
        self._inferred: dict[str, Any] = {}  # the options that would repeat what reading a series inferred

    def run(self) -> None:
        """Read the file as options or as a series, whichever it holds. Raise an InputError if it is refused."""
        # Opening it as options leaves the table as it stands. For a series, dates split over columns are then joined.
        table = self._opening.table(self._path, family="options")
        family = "options" if self._holds_options(table) else "series"
        if family == "series":
            table = table.as_history()
        # Start without the user's choice of columns, so that the table can be shown even if that choice is refused.
        self.assignment = RoleAssignment(table, family)
        self.assignment = self._opening.assignment(table, family)
        if family == "options":
            self._read_options(self.assignment)
        else:
            self._read_series(self.assignment)

    def _holds_options(self, table: Table) -> bool:
        """Return whether the table's names, the user's options or the table's values say that it holds options."""
        given_roles = set(self._opening.columns or ())
        if holds_options(table) or _OPTION_KEYWORDS & set(self._options) or _OPTION_ROLES & given_roles:
            return True
        return _is_unnamed_chain(self._opening, table)

    def _read_options(self, assignment: RoleAssignment) -> None:
        """Assign the roles of an option table's columns, and read it for its notes."""
        file = KeptFile(self._path)
        try:
            self._notes += read_options(file, **self._options).notes
        finally:  # the roles are those of the reading that was taken, or else of the first
            self.assignment = file.assignment or assignment

    def _read_series(self, assignment: RoleAssignment) -> None:
        """Assign the roles of a series' columns, and read the user's symbol, or else the first, for its notes."""
        symbol = self._options.get("symbol")
        column = self._options.get("column")
        units = checked_units(self._options.get("units"))
        plan = partial(find_layout, column=column, units=units, symbol=symbol)
        with suppress(InputError):  # the reader raises it again, with the advice that it has tried
            self._assign_roles(assignment, plan)

        files = RealizedFiles(self._path, **self._options)
        self._symbols += files.symbols
        series = files.series(files.symbols[0] if symbol is None else pick_symbol(files.symbols, symbol))
        self._notes += series.attrs["notes"]
        self._inferred = files.settled(str(series.name))
        if files.adopted:
            self.assignment, _ = self._opening._replace(**files.adopted).planned(self._path, "series", plan)

    def _assign_roles(self, assignment: RoleAssignment, plan: Callable[[RoleAssignment], object]) -> None:
        """Let `plan` assign roles to the columns of the largest sheet or, if it refuses them, of another sheet.

        `assignment` is that of the largest sheet, or of the user's. If another sheet serves, its assignment replaces
        `self.assignment`. If none does, the InputError is raised, and the first assignment stays in place with its
        record of what was ruled out.
        """
        try:
            plan(assignment)
        except InputError:
            self.assignment, _ = self._opening.planned(self._path, assignment.family, plan)

    def inspection(self, error: str | None) -> Inspection:
        """Return what has been found. `error` is why the file was refused, or None if it was read."""
        if self.assignment is None:
            no_columns = _roles_table(None)
            return Inspection(
                file=Path(self._path).name,
                kind=None,
                head=pd.DataFrame(),
                columns=no_columns,
                symbols=(),
                options={},
                notes=(),
                error=error,
            )
        table = self.assignment.table
        first_rows = [row[: len(table.names)] for row in table.head[:_ROWS_SHOWN]]
        return Inspection(
            file=table.file,
            kind=self.assignment.family,
            head=pd.DataFrame(first_rows, columns=table.names),
            columns=_roles_table(self.assignment),
            symbols=tuple(self._symbols),
            options={} if error else self._repeating_options(self.assignment),
            notes=tuple(self._notes),
            error=error,
        )

    def _repeating_options(self, assignment: RoleAssignment) -> dict[str, Any]:
        """Return the options that make a reader repeat this reading: the user's own, and all that was inferred."""
        options = dict(self._options)
        if assignment.family == "series":
            options.pop("symbol", None)  # the reading is the same for every symbol
        options |= assignment.table.settled | self._inferred | _columns_option(assignment)
        # Sheets of calls and of puts are read together, and naming one of them would leave out the other.
        # `side_of` is None unless the sheet's name says "call" or "put".
        # The same goes for sheets that each have an expiry in a heading.
        is_joined = side_of(assignment.table.sheet) or first_heading(assignment.table)
        if self._opening.sheet is None and assignment.family == "options" and is_joined:
            options.pop("sheet", None)
        return options


def _is_unnamed_chain(opening: TableOptions, table: Table) -> bool:
    """Return whether the table's values behave like an option chain's, although no column name says that it is one."""
    # A chain has a column with few distinct values, such as its expiries. A history's columns do not repeat so.
    # "Few" is at least five rows to a value on average.
    assignment = RoleAssignment(table, "options")
    has_repeating_column = any(
        1 < len(set(each.cells)) <= len(each.cells) / 5 and each.kind != "text" for each in assignment.columns
    )
    if not has_repeating_column or opening.columns or any(map(names_measure_or_price, table.headers)):
        return False
    try:
        # Try to find a chain's columns, as if the user had supplied a rate, so that none is asked for. A volatility
        # grid (strikes by expiries) is no proof.
        return not plan_chain(assignment, supplied=["rate"]).is_grid
    except InputError as error:
        # If the refusal proposes columns for the user to choose from, a chain was found, but in more than one way.
        return any(isinstance(remedy.options.get("columns"), dict) for remedy in error.remedies)


def _roles_table(assignment: RoleAssignment | None) -> pd.DataFrame:
    """Return a row for each column: its name, and either its role or the reasons why roles were ruled out for it."""
    rows = []
    if assignment is not None:
        for place, name in enumerate(assignment.table.names):
            if place in assignment.roles:
                rows.append((name, assignment.roles[place], ""))
            else:
                reasons = [
                    f"not the {role}: {reason}" for role, reason in assignment.ruled_out[place].items()
                ]
                rows.append((name, "", "; ".join(reasons)))
    return pd.DataFrame(rows, columns=["name", "role", "ruled_out"])


def _columns_option(assignment: RoleAssignment) -> dict[str, Any]:
    """Return {"columns": ...}, the option that gives each role to its present column, or {} if there is none to give.

    In a wide table, whose headers name symbols, a role has a column for each symbol. The option cannot say that, so it
    then gives only the columns that identify the rows, such as the date.
    """
    roles = list(assignment.roles.values())
    # A table counts as wide if a role repeats, or if it has both a measure and a close.
    is_wide = len(set(roles)) < len(roles) or {"measure", "close"} <= set(roles)
    columns: dict[str, str | None] = dict.fromkeys(sorted(assignment.removed))
    for place, role in assignment.roles.items():
        if not is_wide or role in ("date", "time", "symbol", "variant"):
            columns[role] = assignment.label(place)  # its header, or "column 3" if that would not identify it
    return {"columns": columns} if columns else {}
