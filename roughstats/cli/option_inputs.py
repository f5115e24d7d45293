"""The flags that say how to read options, and how to fit them.

A command may read a history as well as options. Flags such as --columns then describe the history, and the options
have their own, such as --option-columns. The docstring of a dataclass of flags is their heading in --help.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import SeriesFlags, column_roles, data_set_name
from roughstats.cli.price import parsed_numbers
from roughstats.cli.wording import for_second_file, renamed
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.market.surface import OptionSurface

# Each data set's name on the command line, and the function of `roughstats.datasets` that loads it.
_DATA_SETS = {"spx-options": "spx_options", "vix-options": "vix_options"}


@dataclass(frozen=True)
class OptionFileFlags:
    """Reading both options and a history.

    If the command reads both, the flags for a series apply to the history, and these apply to the options.
    """

    option_columns: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="Like --columns, for the option file."),
    ] = None
    option_sheet: Annotated[str | None, typer.Option(help="Like --sheet, for the option file.")] = None
    option_timezone: Annotated[
        str | None, typer.Option(help="Like --source-timezone, for the option file.")
    ] = None


@contextmanager
def _advice_in_option_flags(file_flags: OptionFileFlags | None) -> Iterator[None]:
    """Reword the advice of an error inside the block, so that it names the flags which reach the option file.

    The reader's advice names its own keywords, such as `symbol`, which on the command line is --underlying.
    `file_flags` is None if the options use the plain --columns, --sheet and --source-timezone, which then need no
    renaming.
    """
    try:
        yield
    except InputError as error:
        raise InputError(_in_option_flags(message_of(error), file_flags)) from None


def _in_option_flags(note: str, file_flags: OptionFileFlags | None) -> str:
    flags = {"symbol": "underlying"}
    if file_flags:
        flags |= {"columns": "option_columns", "sheet": "option_sheet", "source_timezone": "option_timezone"}
    return renamed(note, flags)


@dataclass(frozen=True)
class OptionFlags:
    """Reading options."""

    date: Annotated[str | None, typer.Option(help="The quote date, if the file has no date or several.")] = (
        None
    )
    underlying: Annotated[
        str | None, typer.Option(help="The underlying's symbol, if the file has several.")
    ] = None
    spot: Annotated[
        float | None, typer.Option(help="The spot price. It is needed if put-call parity gives no forward.")
    ] = None
    forward: Annotated[float | None, typer.Option(help="A forward price to use for every expiry.")] = None
    rate: Annotated[
        float | None, typer.Option(help="The continuously compounded interest rate, as a decimal.")
    ] = None
    dividend: Annotated[float, typer.Option(help="The continuous dividend yield to use with --spot.")] = 0.0

    exercise: Annotated[
        str | None,
        typer.Option(help="The exercise style: american or european. [default: inferred from the symbol]"),
    ] = None
    moneyness: Annotated[
        str | None, typer.Option(help="What the file's moneyness is relative to: spot or forward.")
    ] = None
    option_type: Annotated[
        str | None,
        typer.Option(
            help="The option type, call or put. It selects rows, or states their type if the file does not."
        ),
    ] = None
    expiry: Annotated[
        str | None,
        typer.Option(help="An expiry date. It selects rows, or states their expiry if the file does not."),
    ] = None
    market: Annotated[
        str | None,
        typer.Option(
            help="The market whose trading hours apply, as in us, eurex, india or crypto. [default: "
            "inferred from the symbol]"
        ),
    ] = None
    price_unit: Annotated[
        str | None,
        typer.Option(
            help="The unit of the option prices: currency, cents or coins. [default: inferred from put-call "
            "parity]"
        ),
    ] = None

    def arguments(self, series_flags: SeriesFlags, file_flags: OptionFileFlags | None) -> dict[str, Any]:
        """Return the keyword arguments of `read_options`.

        If `file_flags` is None, the command reads no history, and --symbol, --columns and their like are the options'.
        """
        arguments = asdict(self)
        symbol = arguments.pop("underlying") or None
        if file_flags is None:
            symbol = symbol or series_flags.symbol
            file_flags = OptionFileFlags(
                option_columns=series_flags.columns,
                option_sheet=series_flags.sheet,
                option_timezone=series_flags.source_timezone,
            )
        return arguments | {
            "symbol": symbol,
            "dayfirst": series_flags.dayfirst,
            "decimal": series_flags.decimal,
            "columns": column_roles(file_flags.option_columns),
            "sheet": file_flags.option_sheet,
            "source_timezone": file_flags.option_timezone,
        }

    def surface(
        self, options: str, series_flags: SeriesFlags, file_flags: OptionFileFlags | None
    ) -> "OptionSurface":
        """Read one day's options from the file or the data set that `options` names. See `arguments` for the flags."""
        import roughstats as rs

        name = data_set_name(options, _DATA_SETS)  # None for a file
        if name is None:
            with _advice_in_option_flags(file_flags):
                surface = rs.read_options(options, **self.arguments(series_flags, file_flags))
            return replace(surface, notes=tuple(_in_option_flags(note, file_flags) for note in surface.notes))
        if self != OptionFlags():  # some flag is not at its default
            raise InputError(
                f"The data set {name} has its own date and forwards. Leave out the flags that set them."
            )
        return getattr(rs.datasets, _DATA_SETS[name])()

    def surfaces(
        self, files: list[str], series_flags: SeriesFlags, file_flags: OptionFileFlags | None = None
    ) -> "Mapping[pd.Timestamp, OptionSurface]":
        """Read the options of every date in these files. See `arguments` for the flags."""
        import roughstats as rs

        arguments = self.arguments(series_flags, file_flags)
        if arguments.pop("date"):
            raise InputError("This command uses every date in the files. Leave out --date.")
        with _advice_in_option_flags(file_flags):
            return rs.read_surfaces(files, **arguments)

    def vix_surface(self, options: str, series_flags: SeriesFlags) -> "OptionSurface":
        """Read VIX options from the file or the data set that `options` names.

        A file shares the index's --date and --rate, and --dayfirst and --decimal, but no other flag.
        """
        import roughstats as rs

        if name := data_set_name(options, _DATA_SETS):
            return getattr(rs.datasets, _DATA_SETS[name])()
        shared = {"date": "date", "rate": "rate"}
        try:
            surface = rs.read_options(
                options,
                date=self.date,
                rate=self.rate,
                dayfirst=series_flags.dayfirst,
                decimal=series_flags.decimal,
            )
        except InputError as error:
            raise InputError(for_second_file(message_of(error), shared)) from None
        return replace(surface, notes=tuple(for_second_file(note, shared) for note in surface.notes))


@dataclass(frozen=True)
class FitFlags:
    """The fit."""

    target: Annotated[
        str,
        typer.Option(help="What to fit: surface (all implied volatilities) or skew (the at-the-money skew)."),
    ] = "surface"
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Fix a parameter, as in kappa=0. May be repeated."),
    ] = None
    bound: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH", help="Set a parameter's bounds, as in hurst=0.05:0.2. May be repeated."
        ),
    ] = None
    curve: Annotated[
        bool, typer.Option(help="Fit a forward variance curve. With --no-curve, fit v0 and theta instead.")
    ] = True
    window: Annotated[
        bool,
        typer.Option(
            help="Fit only the standard window: maturities from 7 days to 2 years, and strikes from -3 to 1.5 "
            "standard deviations."
        ),
    ] = True
    maturities: Annotated[
        str | None,
        typer.Option(
            metavar="LOW:HIGH",
            help="The range of maturities to fit, in years or with a unit (d, w, m or y). [default: 7d:2y]",
        ),
    ] = None
    strikes: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="The range of strikes to fit, in the underlying's units."),
    ] = None
    deviations: Annotated[
        str | None,
        typer.Option(
            metavar="LOW:HIGH",
            help="The range of strikes to fit, in standard deviations from the forward. [default: -3:1.5]",
        ),
    ] = None
    weights: Annotated[str, typer.Option(help="How to weight the quotes: equal, spread or vega.")] = "equal"
    robust: Annotated[
        bool, typer.Option("--robust", help="Use a robust loss, which gives less weight to large errors.")
    ] = False
    share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A parameter to estimate from both the options and the --realized history. May be repeated. "
            "[default: hurst]",
        ),
    ] = None
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start the search from this saved fit or model.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return the flags as keyword arguments of `calibrate`, with the model in the file of --start loaded."""
        from roughstats.models.loading import load_model

        arguments = asdict(self)

        # Most values of --fix are numbers, but a setting may be a word, as in lift=fitted.
        texts = arguments.pop("fix") or []
        words = {}
        for text in texts:
            name, _, value = text.partition("=")
            if value.isalpha():
                words[name] = value
        numeric_texts = [text for text in texts if text.partition("=")[0] not in words]
        arguments["fixed"] = fixed_values(numeric_texts) | words

        arguments["bounds"] = _assignments(arguments.pop("bound"), size=2, example="--bound hurst=0.05:0.2")
        arguments["start"] = load_model(self.start) if self.start else None
        for name in ("maturities", "strikes", "deviations"):
            del arguments[name]
        arguments["window"] = self._chosen_window()
        return arguments

    def _chosen_window(self) -> bool | dict[str, Any]:
        """Return the `window` of `calibrate`. With --no-window, only the ranges that were given limit the quotes."""
        from roughstats.readers.options.rows import YEARS

        ranges: dict[str, Any] = {}
        if self.maturities is not None:
            ranges["maturity"] = _parsed_range("--maturities", self.maturities, "2d:3m", YEARS)
        if self.strikes is not None:
            ranges["strike"] = _parsed_range("--strikes", self.strikes, "3600:4200", {})
        if self.deviations is not None:
            ranges["deviations"] = _parsed_range("--deviations", self.deviations, "-2:1", {})
        if not ranges:
            return self.window
        if self.window:
            return ranges
        return {"maturity": None, "deviations": None} | ranges


@dataclass(frozen=True)
class SimulationFlags:
    """Simulated histories."""

    level: Annotated[float, typer.Option(help="The confidence level of the tests against the history.")] = (
        0.95
    )
    returns_per_day: Annotated[
        int | None,
        typer.Option(
            help="The number of intraday returns in each day's realized variance. [default: counted in "
            "a file of intraday prices, and otherwise 78]"
        ),
    ] = None
    day_shocks: Annotated[
        bool,
        typer.Option(
            help="Multiply each day's simulated variance by an independent random shock, which stands for news "
            "and jumps."
        ),
    ] = True
    seed: Annotated[int, typer.Option(help="The random seed for the simulated histories.")] = 0

    def arguments(self) -> dict[str, Any]:
        """Return the flags as keyword arguments of `calibrate` and `compare`."""
        arguments: dict[str, Any] = {"level": self.level, "rng": self.seed, "day_shocks": self.day_shocks}
        if self.returns_per_day is not None:
            arguments["returns_per_day"] = self.returns_per_day
        return arguments


def fixed_values(texts: list[str] | None) -> dict[str, float]:
    """Return the number that each --fix NAME=VALUE gives its name."""
    return {name: value for name, (value,) in _assignments(texts, size=1, example="--fix kappa=0").items()}


def _parsed_range(flag: str, text: str, example: str, units: dict[str, float]) -> tuple[float, float]:
    """Parse the `text` of a flag, such as "2d:3m", into its low and high ends. Errors show the `example`.

    `units` gives the multiple for each letter that a number may end in.
    """
    problem = InputError(
        f"Cannot read {flag} {text!r}. Give both ends, the lower first, as in {flag} {example}."
    )
    try:
        (low,), (high,) = (parsed_numbers(flag, end, units | {"": 1}) for end in text.split(":"))
    except (InputError, ValueError):
        raise problem from None
    if not low <= high:
        raise problem
    return low, high


def _assignments(texts: list[str] | None, size: int, example: str) -> dict[str, tuple[float, ...]]:
    """Parse texts such as "hurst=0.05:0.2" into a tuple of `size` numbers for each name. Errors show the `example`."""
    found = {}
    for text in texts or []:
        name, _, numbers = text.partition("=")
        try:
            values = tuple(float(number) for number in numbers.split(":"))
        except ValueError:
            values = ()
        if len(values) != size:
            raise InputError(f"Cannot read {text!r}. Write it as in {example}.")
        found[name.strip().replace("-", "_")] = values
    return found
