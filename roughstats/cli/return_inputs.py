"""Find the returns and the quarticity that go with a series of realized variance on the command line.

`data` is always the command's argument that names the variance: files, or one of the `DATA_SETS`. If it is
empty or None, it means the data set sp500. `series_flags` say how those files are read. `data_set_name` returns the
data set that an argument names, or None for a file. The docstring of `ReturnFlags` is its heading in --help.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FilePath
from roughstats.cli.inputs import DATA_SETS, SeriesFlags, companion_symbol, data_set_name, input_files
from roughstats.cli.printing import add_notes
from roughstats.cli.wording import for_second_file, renamed
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.readers.realized.sources import RealizedSource

_RETURN_DATA_SETS = ("sp500", "spx-measures", "index-returns")
# The reader's advice names its own keywords, which as flags would apply to the variance.
_OWN_FLAGS = {"column": "returns_column", "units": "returns_units", "symbol": "returns_symbol"}
_FEWEST_UNASKED = 250  # returns that the user did not ask for are used only if there are this many


@dataclass(frozen=True)
class ReturnFlags:
    """Returns.

    By default, returns come from the main file, if it has closing prices or returns.
    """

    returns: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A separate file of returns or closing prices, or a data set: sp500, spx-measures or "
            "index-returns.",
        ),
    ] = None
    returns_column: Annotated[
        str | None, typer.Option(help="The column that holds the closing prices or returns.")
    ] = None
    returns_symbol: Annotated[
        str | None,
        typer.Option(
            help="The symbol to read from the file of --returns. [default: same as the main series]"
        ),
    ] = None
    returns_units: Annotated[
        str | None, typer.Option(help="What that column holds, as in price, percent or simple-return-bp.")
    ] = None
    no_returns: Annotated[bool, typer.Option("--no-returns", help="Do not use returns.")] = False

    @property
    def files(self) -> list[FilePath]:
        return input_files([self.returns] if self.returns else None)

    def returns_for(
        self, series: "pd.Series", source: "RealizedSource", data: list[str] | None, series_flags: SeriesFlags
    ) -> "pd.Series | None":
        """Return the returns that go with a variance series, or None if there are none to use.

        They are those that the flags ask for, or else any in the series' own file. `source` is the opened file or data
        set, and `data` is the command's argument that names it. Returns that were not asked for are left out, with a
        note, if they are too few or cannot be matched to the series.
        """
        from roughstats._results.findings import from_error
        from roughstats._results.notes import from_closes
        from roughstats.estimators.gate.returns import checked_returns

        is_requested = bool(self.returns or self.returns_column or self.returns_units)
        if self.no_returns and is_requested:
            raise InputError(
                "--no-returns conflicts with --returns, --returns-column and --returns-units. Leave one out."
            )
        if self.returns_symbol and not self.returns:
            raise InputError("--returns-symbol needs a file. Give it with --returns.")
        if is_requested:
            return self._requested_returns(str(series.name), data, series_flags)

        # A variance that was made from closes is their squared returns, which therefore add nothing.
        if self.no_returns or from_closes(series):
            return None
        found = _own_returns(str(series.name), source, data, series_flags)
        if found is None:
            return None

        # Nobody asked for these returns, so a fault in them is a note, and not an error.
        try:
            # This aligns the returns to the variance's dates, with NaN where there is none, or raises InputError.
            if checked_returns(found, realized=series, series=series).series.count() < _FEWEST_UNASKED:
                raise InputError(f"They cover fewer than {_FEWEST_UNASKED} periods.")
        except InputError as error:
            add_notes([from_error("The file's returns were not used.", message_of(error))])
            return None
        return found

    def _requested_returns(
        self, symbol: str, data: list[str] | None, series_flags: SeriesFlags
    ) -> "pd.Series":
        """Return the log returns of `symbol` that --returns or --returns-column asks for.

        They come from a data set, from the file of --returns, or else from the series' own files, `data`.

        Where there are several symbols, --returns-symbol chooses among them, and by default the variance's `symbol`
        does.
        """
        from roughstats import datasets
        from roughstats.readers.realized.returns import ReturnFiles

        name = data_set_name(self.returns, _RETURN_DATA_SETS) if self.returns else None
        if name is not None and self.returns_units:
            raise InputError(f"The data set {name} holds log returns as decimals. Leave out --returns-units.")
        if name == "index-returns":  # it has a column for each index
            panel = datasets.index_returns()
            column = companion_symbol(
                list(panel), chosen=self.returns_symbol, main=symbol, keyword="returns_symbol"
            )
            return panel[column].dropna()
        own_returns = _returns_of_data_set(name)
        if own_returns is not None:
            return own_returns
        options: dict[str, Any]
        if self.returns:
            options = {"dayfirst": series_flags.dayfirst, "decimal": series_flags.decimal}
        elif _is_data_set(data):
            raise InputError("--returns-column and --returns-units need a file. Give one with --returns.")
        else:
            options = _layout_options(series_flags)
        options |= {"column": self.returns_column, "units": self.returns_units}
        reworded = for_second_file if self.returns else renamed
        try:
            files = ReturnFiles(self.returns or data or [], symbol=self.returns_symbol, **options)
            own = companion_symbol(
                files.symbols, chosen=self.returns_symbol, main=symbol, keyword="returns_symbol"
            )
            return _with_own_flags(files.returns(own), reworded)
        except InputError as error:
            raise InputError(reworded(message_of(error), _OWN_FLAGS)) from None


def series_and_returns(
    data: list[str] | None, series_flags: SeriesFlags, return_flags: ReturnFlags
) -> tuple["pd.Series", "pd.Series | None"]:
    """Read the one variance series that a command works on, and its returns if it has any."""
    from roughstats.readers.symbols import pick_symbol

    source = series_flags.open(data)
    series = source.series(pick_symbol(source.symbols, series_flags.symbol, source.series))
    return series, return_flags.returns_for(series, source, data, series_flags)


def quarticity_beside(
    series: "pd.Series", data: list[str] | None, series_flags: SeriesFlags
) -> "pd.Series | None":
    """Return the realized quarticity in the series' own file, or None.

    Intraday prices give one, and a file of realized measures may have a column of it. A constant column is not used,
    and a note says so.
    """
    from roughstats._results.notes import origin_of
    from roughstats.readers.realized.returns import QuarticityFiles

    # A reader records what it made the variance from: "measure" (a realized measure), "range", "closes" or "intraday".
    origin = origin_of(series)
    if _is_data_set(data) or origin is None or origin["measure"] not in ("measure", "intraday"):
        return None
    if origin["measure"] == "intraday":
        return _quarticity_of_prices(data, series_flags)
    with suppress(InputError):  # most files have none
        files = QuarticityFiles(data or [], **_layout_options(series_flags))
        if series.name not in files.symbols:
            return None
        quarticity = files.quarticity(str(series.name))
        if quarticity.nunique() > 1:
            return quarticity
        add_notes(["The file's quarticity is constant, and was not used."])
    return None


def _quarticity_of_prices(data: list[str] | None, series_flags: SeriesFlags) -> "pd.Series | None":
    """Return the realized quarticity of intraday prices, or None, with a note, if their periods allow none."""
    from roughstats._results.findings import from_error, routine

    try:
        quarticity = replace(series_flags, measure="quarticity", overnight=False).series(data)
    except InputError as error:
        add_notes([from_error("The prices give no quarticity.", message_of(error))])
        return None
    # The notes on reading the prices have come with the variance already.
    quarticity.attrs = {"notes": [routine("Realized quarticity was computed from the intraday prices.")]}
    return quarticity


def _own_returns(
    symbol: str, source: "RealizedSource", data: list[str] | None, series_flags: SeriesFlags
) -> "pd.Series | None":
    """Return a symbol's log returns from the same file or data set as its variance, or None if that has none.

    `source` is the opened `data`. The data set index-returns is a separate one, and is used only if --returns names it.
    """
    from roughstats._results.findings import from_error
    from roughstats.readers.realized.returns import ReturnsBeside, log_returns

    if _is_data_set(data):
        return _returns_of_data_set(data_set_name(data[0], DATA_SETS) if data else "sp500")

    with suppress(InputError):  # a file need not have any
        # Intraday prices have a close for each period. Other files may have a column of closes or of returns.
        closes = source.period_closes(symbol)
        if closes is not None:
            return log_returns(closes, symbol, read_as="each period's last price")
        # This reader takes a column only if its name says that it holds closes or returns, and never on its values.
        files = ReturnsBeside(data or [], **_layout_options(series_flags))
        if symbol in files.symbols:
            try:
                return _with_own_flags(files.returns(symbol))
            except InputError as error:
                add_notes(
                    [from_error("The file's returns were not used.", renamed(message_of(error), _OWN_FLAGS))]
                )
    return None


def _with_own_flags(returns: "pd.Series", reworded: Callable[..., str] = renamed) -> "pd.Series":
    """Return the returns, with any advice in their notes naming the flags for returns."""
    from roughstats._results.findings import as_finding

    returns.attrs["notes"] = [reworded(as_finding(note), _OWN_FLAGS) for note in returns.attrs["notes"]]
    return returns


def _returns_of_data_set(name: str | None) -> "pd.Series | None":
    """Return the log returns that come with the named data set of variance, or None if it has none."""
    from roughstats import datasets

    if name == "sp500":
        return datasets.sp500_returns()
    if name == "spx-measures":
        return datasets.spx_measures()["returns"].dropna()
    return None


def _is_data_set(data: list[str] | None) -> bool:
    return not data or (len(data) == 1 and data_set_name(data[0], DATA_SETS) is not None)


def _layout_options(series_flags: SeriesFlags) -> dict[str, Any]:
    """Return the reader's options for other columns of the series' file: its layout, but no choice of measure."""
    return series_flags.options() | {"column": None, "units": None}
