"""The flags that say how to read a series. A command's data argument is one or more paths, or a data set's name.

The docstring of a dataclass of flags is their heading in --help.

A `RealizedSource` lists its `symbols`, and gives each one's series of variance. `pick_symbol(symbols, wanted)` returns
the symbol that matches, whatever its case and punctuation, or the only one if `wanted` is None. Otherwise it raises
InputError, with advice to pass --symbol.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FilePath
from roughstats.cli.wording import renamed
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.estimators.survey import Subject
    from roughstats.readers.realized.sources import RealizedSource

# Each data set's function in `roughstats.datasets` has the same name, with an underscore for the hyphen.
DATA_SETS = ("sp500", "oxford-man", "spx-measures", "dow-stocks", "risk-lab", "vix")
_PRICES = "Computing variance from prices"
Data = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="FILE", help=f"One or more files, or a data set: {', '.join(DATA_SETS)}. [default: sp500]"
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--dayfirst/--monthfirst",
        help="Whether the day or the month comes first in a date such as 01/02/2024.",
    ),
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, '.' or ','.")]
ColumnRoles = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=NAME", help="Say which column has which role, as in high=ASKHI,low=BIDLO."),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet, R object or archive member to read.")]
SourceTimezone = Annotated[
    str | None,
    typer.Option(
        help="The time zone in which the file's times are written, as in America/Chicago or -05:00."
    ),
]


@dataclass(frozen=True)
class SeriesFlags:
    """Reading the data."""

    symbol: Annotated[str | None, typer.Option(help="The symbol to read, if the data have several.")] = None
    column: Annotated[
        str | None, typer.Option(help="The column that holds the realized measure or the price.")
    ] = None
    units: Annotated[
        str | None,
        typer.Option(help="What that column holds, as in variance, annual-volatility-percent or price."),
    ] = None
    dayfirst: DayFirst = None
    decimal: Decimal = None
    period: Annotated[
        str | None,
        typer.Option(
            rich_help_panel=_PRICES, help="The period that each variance covers, as in 30min. [default: 1D]"
        ),
    ] = None
    sampling: Annotated[
        str | None,
        typer.Option(rich_help_panel=_PRICES, help="The length of each intraday return. [default: 5min]"),
    ] = None
    measure: Annotated[
        str | None,
        typer.Option(
            rich_help_panel=_PRICES,
            help="The measure of variance: rv, subsampled, bipower, medrv, kernel, parkinson or "
            "garman_klass.",
        ),
    ] = None
    hours: Annotated[
        str | None, typer.Option(rich_help_panel=_PRICES, help="The trading hours, as in 09:30-16:00.")
    ] = None
    timezone: Annotated[
        str | None,
        typer.Option(
            rich_help_panel=_PRICES, help="The time zone in which the prices are divided into days."
        ),
    ] = None
    overnight: Annotated[
        bool,
        typer.Option(
            "--overnight", rich_help_panel=_PRICES, help="Include overnight returns in each day's variance."
        ),
    ] = False

    columns: ColumnRoles = None
    sheet: Sheet = None
    source_timezone: SourceTimezone = None
    outliers: Annotated[
        str | None,
        typer.Option(help="What to do with values that look like errors: keep or drop. [default: keep]"),
    ] = None

    def options(self) -> dict[str, Any]:
        """Return the flags, other than --symbol, as the readers' keyword arguments."""
        given = {key: value for key, value in asdict(self).items() if key != "symbol"}
        return given | {"columns": column_roles(self.columns)}

    def open(self, data: list[str] | None, *, keep_minute_prices: bool = False) -> "RealizedSource":
        """Return the source from which each symbol's series is read: the named files, or a data set.

        Without `data` it is the data set sp500. With `keep_minute_prices`, a file's intraday prices are also kept at
        one-minute steps, for an intraday estimate of H. That does not change the series of variance.
        """
        from roughstats import datasets
        from roughstats.readers.realized.sources import LoadedPanel, RealizedFiles

        paths = data or ["sp500"]
        name = data_set_name(paths[0], DATA_SETS) if len(paths) == 1 else None
        if name is None:
            return RealizedFiles(
                paths, by_the_minute=keep_minute_prices, symbol=self.symbol, **self.options()
            )

        # Refuse any flag that is not at its default. --dayfirst and --decimal are let through, since they may be
        # meant for another file of the same command.
        allowed = SeriesFlags(symbol=self.symbol, dayfirst=self.dayfirst, decimal=self.decimal)
        if name == "spx-measures":
            if self != replace(allowed, column=self.column):
                raise InputError(
                    f"The data set {name} holds measures that are already computed, so only --column "
                    "applies to it."
                )
            return LoadedPanel(_spx_measure(self.column or "rv5"))
        load = getattr(datasets, name.replace("-", "_"))
        if name in ("dow-stocks", "risk-lab") and self == replace(allowed, outliers=self.outliers):
            return LoadedPanel(load(outliers=self.outliers or "keep"))
        if self != allowed:
            raise InputError(
                f"The data set {name} holds a measure that is already computed, so only --symbol "
                "applies to it."
            )
        return LoadedPanel(load())

    def symbols(self, source: "RealizedSource") -> list[str]:
        """Return the symbols to read: the one that --symbol names, or else all of the source's."""
        from roughstats.readers.symbols import pick_symbol

        return source.symbols if self.symbol is None else [pick_symbol(source.symbols, self.symbol)]

    def series(self, data: list[str] | None) -> "pd.Series":
        """Read the variance of the symbol that --symbol names, or of the only symbol."""
        from roughstats.readers.symbols import pick_symbol

        source = self.open(data)
        return source.series(pick_symbol(source.symbols, self.symbol, source.series))


def _spx_measure(measure: str) -> "pd.Series":
    """Return one measure of the data set spx-measures. As in its file, the symbol is .SPX whatever the measure."""
    from roughstats import datasets
    from roughstats._arguments import checks
    from roughstats._results.notes import notes_of, origin_of

    measures = datasets.spx_measures().drop(columns="returns")
    if measure not in measures:
        raise checks.unknown("column", measure, list(measures))
    column = measures[measure]
    series = column.rename(".SPX")
    series.attrs = {"notes": notes_of(column), "origin": origin_of(column)}
    return series


def subjects_of(source: "RealizedSource", symbols: list[str]) -> list["Subject"]:
    """Read each symbol's variance and any intraday prices into a `Subject`, which is what `survey` estimates H from.

    A symbol that cannot be read gets its reason in place of a series, and does not stop the rest.
    """
    from roughstats.estimators.survey import Subject

    subjects = []
    for symbol in symbols:
        try:
            subjects.append(Subject(symbol, source.series(symbol), source.intraday_prices(symbol)))
        except InputError as error:
            subjects.append(Subject(symbol, None, error=message_of(error)))
    return subjects


def companion_symbol(symbols: list[str], chosen: str | None, main: str | None, keyword: str) -> str:
    """Return the symbol to read in a second file: the one `chosen`, its only one, or the `main` series' own.

    `symbols` are the second file's. `keyword` names the flag that chooses among them, such as "returns_symbol". If no
    symbol can be picked, the error's advice names that flag.
    """
    from roughstats.readers.symbols import pick_symbol

    if chosen is not None:
        return pick_symbol(symbols, chosen)
    with suppress(InputError):
        return pick_symbol(symbols, main if len(symbols) > 1 else None)
    # The main symbol is not there. Ask again without it, to get the error that tells the user to choose.
    try:
        return pick_symbol(symbols, None)
    except InputError as error:
        raise InputError(renamed(message_of(error), {"symbol": keyword})) from None


def column_roles(texts: list[str] | None) -> dict[str, str] | None:
    """Return the column of each role from the values of --columns, such as "high=ASKHI,low=BIDLO", or None."""
    roles = {}
    for text in texts or []:
        # A column's name may hold a comma, so split only where another ROLE= follows.
        for pair in re.split(r",\s*(?=\w+=)", text):
            role, equals, name = pair.partition("=")
            if not equals:
                raise InputError(
                    f"Cannot read --columns {' '.join(texts or [])}. Write it as in high=ASKHI,low=BIDLO."
                )
            roles[role.strip()] = name.strip()
    return roles or None


def data_set_name(argument: str, known: Collection[str]) -> str | None:
    """Return the known data set that an argument names, or None if it names files. Raise if it is neither.

    A file that has a data set's name is taken as a file. A pattern with wildcards counts as files, matched or not.
    """
    path = Path(argument).expanduser()
    name = argument.lower().replace("_", "-")
    if name in known and not path.is_file():
        return name
    has_wildcard = bool(set(argument) & set("*?["))
    if not path.exists() and not has_wildcard:
        *others, last = known
        names = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"There is no file {argument}. Give a path, or a data set: {names}.")
    return None


def input_files(data: list[str] | None) -> list[FilePath]:
    """Return the paths that data arguments stand for, with any wildcards expanded."""
    from roughstats.readers.opening import expand_paths

    return expand_paths(data) if data else []
