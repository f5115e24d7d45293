"""The options that every reader shares."""

from typing import NamedTuple

from roughstats._types import FilePath
from roughstats.data.roles.casting import Casting, Columns
from roughstats.data.roles.catalogue import roles_of
from roughstats.data.table.table import Table


class Opening(NamedTuple):
    columns: Columns | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    decimal: str | None = None

    def table(self, path: FilePath) -> Table:
        return Table(path, roles_of, dayfirst=self.dayfirst, decimal=self.decimal, sheet=self.sheet)

    def casting(self, table: Table, family: str) -> Casting:
        table.is_history = family == "series"
        return Casting(table, family, self.columns)
