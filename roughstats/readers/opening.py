"""Open a file as a table, with the options that the readers of series and of options share.

A `family` is the kind of data that is expected: "series" or "options". A `RoleAssignment` is a table together with
the record of which column has been given which role (date, close, strike and so on).
"""

import copy
import glob
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.findings import restated
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, message_of
from roughstats.readers.realized.columns import mistaken_tickers
from roughstats.readers.roles.assignment import Columns, RoleAssignment
from roughstats.readers.roles.catalogue import roles_of
from roughstats.readers.table.sheets import instead_of, other_sheets
from roughstats.readers.table.table import Table

PlanT = TypeVar("PlanT")
_MOST_SHEETS = 4  # how many other sheets are tried, if the largest does not serve


class KeptFile(os.PathLike[str]):
    """A path that keeps the tables opened from it, so that the file can be read in several ways and decoded once.

    `assignment` has the roles of the latest reading, even if that was refused. It is None if no table was opened.
    """

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(path).__name__}.")
        self.assignment: RoleAssignment | None = None
        self.is_longer_than_sample = False  # known once a sample has been read
        self._path = path
        self._tables: dict[str, Table] = {}  # by the options that opened them
        self.most_rows: int | None = None
        self._original = self

    def __fspath__(self) -> str:
        return os.fspath(self._path)

    def __str__(self) -> str:
        return str(self._path)

    def sample(self, most_rows: int | None) -> "KeptFile":
        """Return the same file for a trial, with tables that end after so many rows, or are whole for None."""
        sample = copy.copy(self)
        sample.most_rows = most_rows
        return sample

    def table(self, **options: Any) -> Table:
        """Return the file's table under these options of `Table`, as if it had just been opened."""
        key = repr(options)
        if key not in self._tables:
            self._tables[key] = Table(self._path, roles_of, **options)
        table = self._tables[key].fresh_copy()
        if self.most_rows is not None:
            table.cut_off(self.most_rows, on_cut=self._original._record_cut)
        return table

    def _record_cut(self) -> None:
        self.is_longer_than_sample = True


class TableOptions(NamedTuple):
    """The user's options for opening a table.

    `columns` maps roles to columns. `sheet` chooses among a file's tables. `dayfirst` is the order of day and month,
    and `decimal` is the decimal mark. Whatever is None is inferred.
    """

    columns: Columns | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None

    def table(self, path: FilePath, family: str) -> Table:
        """Open the file. A table of the family "series" is read as a history of past dates."""
        file = path if isinstance(path, KeptFile) else KeptFile(path)
        table = file.table(dayfirst=self.dayfirst, decimal=self.decimal, sheet=self.sheet)
        return table.as_history() if family == "series" else table

    def assignment(self, table: Table, family: str) -> RoleAssignment:
        """Start the assignment of roles to the table's columns, from the user's own choices."""
        # In a series, a header such as LOW may be a ticker, and must then not be taken for a role.
        tickers = mistaken_tickers(table) if table.is_history else ()
        return RoleAssignment(table, family, self.columns, tickers)

    def planned(
        self, path: FilePath, family: str, plan: Callable[[RoleAssignment], PlanT]
    ) -> tuple[RoleAssignment, PlanT]:
        """Open the file and work out how to read it. Return its columns' roles, and the result of `plan`.

        `plan` assigns the roles, and raises an InputError if the columns do not hold the data that are wanted. Unless
        the user chose a sheet, the largest is tried first, and then up to `_MOST_SHEETS` others in order of size. If
        one of those serves, a note in its assignment says so. If none does, the largest sheet's error is raised, with
        advice to choose one. A `KeptFile` is told the assignment in either case.
        """
        file = path if isinstance(path, KeptFile) else KeptFile(path)
        table = self.table(file, family)
        assignment = None
        try:
            file.assignment = assignment = self.assignment(table, family)
            return assignment, plan(assignment)
        except InputError as error:
            # The largest first. There are none if the user chose the sheet, so the call below recurses only once.
            others = other_sheets(table.notes)
            if not others:
                raise
            for name in others[:_MOST_SHEETS]:
                with suppress(InputError):
                    of_other, found = self._replace(sheet=name).planned(file, family, plan)
                    of_other.notes.append(instead_of(largest=str(table.sheet), read=name, others=others))
                    return of_other, found
            file.assignment = assignment
            # The search tries each sheet, and keeps those that some further option would make readable.
            message = message_of(error)
            fact = f"{message.fact} The file also holds {checks.listing(others)}."
            remedies = [
                Remedy.passing(f"to read {name!r}", {"sheet": name}) for name in others[:_MOST_SHEETS]
            ]
            raise InputError(restated(message, fact), *remedies) from None


def expand_paths(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    """Return a list of files from one path or several, with patterns such as *.csv expanded.

    Patterns are expanded here because Python and Windows' shells do not do it. One that matches nothing is kept, so
    that opening it reports the missing file.
    """
    given = path if isinstance(path, list | tuple) else [path]
    paths: list[FilePath] = []
    for each in given:
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(each).__name__}.")
        full = Path(each).expanduser()
        if full.exists():
            paths.append(each)
        else:
            paths += sorted(glob.glob(str(full))) or [each]  # noqa: PTH207
    if not paths:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return paths
