"""The paths and options that every reader shares."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from roughstats._arguments.types import FilePath
from roughstats.data.realized.columns import mistaken_tickers
from roughstats.data.roles.casting import Casting, Columns
from roughstats.data.roles.catalogue import roles_of
from roughstats.data.table.table import Table
from roughstats.errors import InputError


class Opening(NamedTuple):
    columns: Columns | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None

    def table(self, path: FilePath) -> Table:
        return Table(path, roles_of, dayfirst=self.dayfirst, decimal=self.decimal, sheet=self.sheet)

    def casting(self, table: Table, family: str) -> Casting:
        table.is_history = family == "series"
        if table.is_history:
            table.join_split_keys()
            table.tickers = mistaken_tickers(table)
        return Casting(table, family, self.columns)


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
