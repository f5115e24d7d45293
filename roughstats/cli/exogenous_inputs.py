"""Read the outside series that `roughstats forecast --exogenous` names.

`SeriesFlags` say how files are read, and their `open` gives a source, which lists its `symbols` and has a series for
each. The docstring of `ExogenousFlags` is its heading in --help.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from roughstats._arguments.types import FilePath
from roughstats.cli.inputs import DATA_SETS, SeriesFlags, data_set_name, input_files
from roughstats.cli.wording import for_second_file
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.readers.realized.sources import RealizedSource

# The readers' advice names their own keywords, which for an outside file have these flags.
_FLAGS = {"symbol": "exogenous_symbol", "column": "exogenous_column", "units": "exogenous_units"}


@dataclass(frozen=True)
class ExogenousFlags:
    """Reading an outside series.

    The methods kalman and harx use it as a predictor. Each value must have been known before the next period began.
    """

    exogenous: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="An outside series: a file, a data set such as vix, or another symbol in the main "
            "file. May be repeated.",
        ),
    ] = None
    exogenous_symbol: Annotated[
        list[str] | None,
        typer.Option(help="The symbol to read from a file of --exogenous that has several. May be repeated."),
    ] = None
    exogenous_column: Annotated[
        str | None, typer.Option(help="Like --column, for the file of --exogenous.")
    ] = None
    exogenous_units: Annotated[
        str | None, typer.Option(help="Like --units, for the file of --exogenous.")
    ] = None

    @property
    def files(self) -> list[FilePath]:
        return input_files([name for name in self.exogenous or [] if _is_file(name)])

    def read(self, own: "RealizedSource", series_flags: SeriesFlags) -> "dict[str, pd.Series] | None":
        """Return the outside series by name, or None if none was asked for. `own` is the main series' opened data."""
        names = self.exogenous or []
        elsewhere = [name for name in names if _is_file(name) or _is_data_set(name)]
        if not elsewhere and (self.exogenous_symbol or self.exogenous_column or self.exogenous_units):
            raise InputError(
                "--exogenous-symbol, --exogenous-column and --exogenous-units need a file. Give it with --exogenous."
            )

        found: dict[str, pd.Series] = {}
        for name in names:
            if name in elsewhere:
                from_name = self._from_elsewhere(name, series_flags)
            else:
                from_name = [own.series(_own_symbol(own, name))]
            for series in from_name:
                # Two files may hold the same symbol.
                label = f"{series.name} of {name}" if str(series.name) in found else str(series.name)
                found[label] = series
        return found or None

    def _from_elsewhere(self, name: str, series_flags: SeriesFlags) -> "list[pd.Series]":
        """Read the chosen series of another file or data set, with any advice in terms of these flags."""
        from roughstats._results.notes import notes_of
        from roughstats.readers.symbols import pick_symbol

        # The flags on how dates and numbers are written hold for every file of a command.
        flags = SeriesFlags(dayfirst=series_flags.dayfirst, decimal=series_flags.decimal)
        if _is_file(name):
            flags = replace(flags, column=self.exogenous_column, units=self.exogenous_units)
        elif self.exogenous_column and len(self.exogenous or []) == 1:
            flags = replace(flags, column=self.exogenous_column)  # a data set may have several measures
        try:
            source = flags.open([name])
            symbols = source.symbols
            if len(symbols) > 1 and self.exogenous_symbol:
                symbols = [pick_symbol(symbols, wanted) for wanted in self.exogenous_symbol]
            else:
                symbols = [pick_symbol(symbols, None)]  # the only one, or else an error that lists them
            found = [source.series(symbol) for symbol in symbols]
        except InputError as error:
            raise InputError(for_second_file(message_of(error), _FLAGS)) from None
        for series in found:
            series.attrs["notes"] = [for_second_file(note, _FLAGS) for note in notes_of(series)]
        return found


def _is_file(name: str) -> bool:
    """Return whether an argument is a file's path, or a pattern with wildcards."""
    return Path(name).expanduser().is_file() or bool(set(name) & set("*?["))


def _is_data_set(name: str) -> bool:
    with suppress(InputError):  # raised if it is neither a data set nor a file
        return data_set_name(name, DATA_SETS) is not None
    return False


def _own_symbol(own: "RealizedSource", name: str) -> str:
    """Return the symbol of the main series' own data that `name` stands for, or raise InputError."""
    from roughstats._results.words import in_words
    from roughstats.readers.symbols import pick_symbol

    try:
        return pick_symbol(own.symbols, name)
    except InputError:
        raise InputError(
            f"There is no file, data set or symbol {name} for --exogenous. The data sets are "
            f"{in_words(DATA_SETS)}, and the main file has the symbols {in_words(own.symbols)}."
        ) from None
