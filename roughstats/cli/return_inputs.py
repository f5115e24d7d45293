"""The returns that go with a series on the command line."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FilePath
from roughstats.cli.inputs import DATA_SETS, Reading, companion_symbol, data_set_name, input_files
from roughstats.cli.printing import add_notes
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.readers.realized.sources import RealizedSource

_DATA_SETS = ("sp500", "index-returns")
_FEWEST = 250  # for a job that was not asked to use them


@dataclass(frozen=True)
class Returns:
    """Returns. By default they come from the series' own file, if it has closes or returns."""

    returns: Annotated[
        str | None, typer.Option(metavar="FILE", help="Another file, or a data set: sp500 or index-returns.")
    ] = None
    returns_column: Annotated[str | None, typer.Option(help="The column of closes or returns.")] = None
    returns_symbol: Annotated[
        str | None, typer.Option(help="The symbol in the file of --returns. [default: the series' own]")
    ] = None
    no_returns: Annotated[bool, typer.Option("--no-returns", help="Use the variance alone.")] = False

    @property
    def files(self) -> list[FilePath]:
        return input_files([self.returns] if self.returns else None)

    def beside(
        self, series: "pd.Series", source: "RealizedSource", data: list[str] | None, reading: Reading
    ) -> "pd.Series | None":
        from roughstats._results.findings import from_error
        from roughstats._results.notes import from_closes
        from roughstats.errors import message_of
        from roughstats.estimators.gate.returns import checked_returns

        if self.no_returns and (self.returns or self.returns_column):
            raise InputError("--no-returns goes against --returns and --returns-column. Leave one out.")
        if self.returns_symbol and not self.returns:
            raise InputError("--returns-symbol needs a file. Give it with --returns.")
        if self.returns or self.returns_column:
            return self._asked(str(series.name), data, reading)
        found = (
            None if self.no_returns or from_closes(series) else _own(str(series.name), source, data, reading)
        )
        if found is None:
            return None
        try:
            if checked_returns(found, series, series).series.count() < _FEWEST:
                raise InputError(f"They cover fewer than {_FEWEST} periods.")
        except InputError as error:
            add_notes([from_error("The file's returns were not used.", message_of(error))])
            return None
        return found

    def _asked(self, symbol: str, data: list[str] | None, reading: Reading) -> "pd.Series":
        from roughstats import datasets
        from roughstats.readers.realized.returns import ReturnFiles

        name = data_set_name(self.returns, _DATA_SETS) if self.returns else None
        if name == "sp500":
            return datasets.sp500_returns()
        if name:
            panel = datasets.index_returns()
            return panel[
                companion_symbol(list(panel), self.returns_symbol, symbol, "returns_symbol")
            ].dropna()
        if self.returns:
            files = ReturnFiles(
                self.returns, self.returns_column, dayfirst=reading.dayfirst, decimal=reading.decimal
            )
        elif _is_data_set(data):
            raise InputError("--returns-column needs a file. Give one with --returns.")
        else:
            options: dict[str, Any] = _for_companions(reading) | {"column": self.returns_column}
            files = ReturnFiles(data or [], **options)
        return files.returns(companion_symbol(files.symbols, self.returns_symbol, symbol, "returns_symbol"))


def series_and_returns(
    data: list[str] | None, reading: Reading, returns: Returns
) -> tuple["pd.Series", "pd.Series | None"]:
    from roughstats.readers.symbols import pick_symbol

    source = reading.open(data)
    series = source.series(pick_symbol(source.symbols, reading.symbol))
    return series, returns.beside(series, source, data, reading)


def quarticity_beside(series: "pd.Series", data: list[str] | None, reading: Reading) -> "pd.Series | None":
    from roughstats._results.notes import origin_of
    from roughstats.readers.realized.returns import QuarticityFiles

    origin = origin_of(series)
    if _is_data_set(data) or origin is None or origin["measure"] != "measure":
        return None
    with suppress(InputError):  # most files have none
        files = QuarticityFiles(data or [], **_for_companions(reading))
        if series.name not in files.symbols:
            return None
        quarticity = files.quarticity(str(series.name))
        if quarticity.nunique() > 1:
            return quarticity
        add_notes(["The file's quarticity is constant, and was not used."])
    return None


def _own(
    symbol: str, source: "RealizedSource", data: list[str] | None, reading: Reading
) -> "pd.Series | None":
    from roughstats import datasets
    from roughstats.readers.realized.returns import ReturnsBeside, log_returns

    if _is_data_set(data):
        return (
            datasets.sp500_returns() if data_set_name((data or ["sp500"])[0], DATA_SETS) == "sp500" else None
        )
    with suppress(InputError):  # a file need not have any
        if (closes := source.period_closes(symbol)) is not None:
            return log_returns(closes, symbol, "each period's last price")
        files = ReturnsBeside(data or [], **_for_companions(reading))
        return files.returns(symbol) if symbol in files.symbols else None
    return None


def _is_data_set(data: list[str] | None) -> bool:
    return not data or (len(data) == 1 and data_set_name(data[0], DATA_SETS) is not None)


def _for_companions(reading: Reading) -> dict[str, Any]:
    """The options that say how the table is laid out, without those that choose the measure."""
    return reading.options() | {"column": None, "units": None}
