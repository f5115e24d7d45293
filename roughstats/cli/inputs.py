"""A data argument is a path or the name of a data set."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.data.realized_files import RealizedSource

Data = Annotated[str, typer.Argument(metavar="FILE", help="A file, or a data set: sp500 or oxford-man.")]


@dataclass(frozen=True)
class Reading:
    """How to read realized data."""

    symbol: Annotated[str | None, typer.Option(help="The symbol to read, if there are several.")] = None
    column: Annotated[str | None, typer.Option(help="The column that holds the measure.")] = None
    units: Annotated[
        str | None, typer.Option(help="What it holds, as in variance or annual-volatility-percent.")
    ] = None
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="The order of dates such as 01/02/2024.")
    ] = None
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, '.' or ','.")] = None

    def open(self, data: str) -> "RealizedSource":
        from roughstats import datasets
        from roughstats.data.realized_files import LoadedPanel, open_realized

        loaders = {"sp500": datasets.sp500, "oxford-man": datasets.oxford_man}
        name = data.lower().replace("_", "-")
        if Path(data).expanduser().is_file() or name not in loaders:
            if not Path(data).expanduser().exists():
                raise InputError(f"There is no file {data}. Give a path, or a data set: sp500 or oxford-man.")
            return open_realized(data, self.column, self.units, dayfirst=self.dayfirst, decimal=self.decimal)
        if self != Reading(symbol=self.symbol):
            raise InputError(f"The data set {name} holds one ready measure: only --symbol applies to it.")
        return LoadedPanel(loaders[name]())

    def symbols(self, source: "RealizedSource") -> list[str]:
        from roughstats.data.realized_files import pick_symbol

        return source.symbols if self.symbol is None else [pick_symbol(source.symbols, self.symbol)]

    def series(self, data: str) -> "pd.Series":
        from roughstats.data.realized_files import pick_symbol

        source = self.open(data)
        return source.series(pick_symbol(source.symbols, self.symbol))
