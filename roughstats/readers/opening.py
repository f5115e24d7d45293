"""The paths and options that every reader shares."""

import glob
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from roughstats._arguments import checks
from roughstats._arguments.types import FilePath
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, message_of
from roughstats.readers.realized.columns import mistaken_tickers
from roughstats.readers.roles.casting import Casting, Columns
from roughstats.readers.roles.catalogue import roles_of
from roughstats.readers.table.sheets import instead_of, other_sheets
from roughstats.readers.table.table import Table

Planned = TypeVar("Planned")
_MOST_SHEETS = 4


class Opening(NamedTuple):
    columns: Columns | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None

    def table(self, path: FilePath, family: str) -> Table:
        table = Table(path, roles_of, dayfirst=self.dayfirst, decimal=self.decimal, sheet=self.sheet)
        return table.as_history() if family == "series" else table

    def casting(self, table: Table, family: str) -> Casting:
        return Casting(table, family, self.columns, mistaken_tickers(table) if table.is_history else ())

    def planned(
        self, path: FilePath, family: str, plan: Callable[[Casting], Planned]
    ) -> tuple[Casting, Planned]:
        """From the largest sheet; or, if its columns cannot serve, from the next that can."""
        table = self.table(path, family)
        try:
            casting = self.casting(table, family)
            return casting, plan(casting)
        except InputError as error:
            others = other_sheets(table.notes)
            for name in others[:_MOST_SHEETS]:
                with suppress(InputError):
                    casting, found = self._replace(sheet=name).planned(path, family, plan)
                    casting.notes.append(instead_of(str(table.sheet), name, others))
                    return casting, found
            if others:
                remedy = Remedy(
                    f"It also holds {checks.listing(others)}; choose one with ", {"sheet": ...}, "."
                )
                raise InputError(message_of(error), remedy) from None
            raise


def expanded(path: FilePath | Sequence[FilePath]) -> list[FilePath]:
    """Patterns are expanded here, since Python and Windows' shells do not."""
    paths: list[FilePath] = []
    for each in path if isinstance(path, list | tuple) else [path]:
        if not isinstance(each, str | os.PathLike):
            raise InputError(f"Expected the path of a file; got a {type(each).__name__}.")
        full = Path(each).expanduser()
        paths += [each] if full.exists() else sorted(glob.glob(str(full))) or [each]  # noqa: PTH207
    if not paths:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return paths
