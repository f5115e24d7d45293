"""How to read options, and how to fit them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import Reading, column_roles, data_set_name
from roughstats.cli.wording import renamed
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    from roughstats.market.surface import OptionSurface

_DATA_SETS = {"spx-options": "spx_options", "vix-options": "vix_options"}


@dataclass(frozen=True)
class OptionFile:
    """Reading options beside a history."""

    option_columns: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="--columns for the options, beside a history."),
    ] = None
    option_sheet: Annotated[str | None, typer.Option(help="--sheet for the options, beside a history.")] = (
        None
    )
    option_timezone: Annotated[
        str | None, typer.Option(help="--source-timezone for the options, beside a history.")
    ] = None


@contextmanager
def own_flags(beside: OptionFile | None) -> Iterator[None]:
    """Advice on an option file names the flags that reach it."""
    flags = {"symbol": "underlying"}
    if beside:
        flags |= {"columns": "option_columns", "sheet": "option_sheet", "source_timezone": "option_timezone"}
    try:
        yield
    except InputError as error:
        raise InputError(renamed(message_of(error), flags)) from None


@dataclass(frozen=True)
class OptionReading:
    """Reading options."""

    date: Annotated[str | None, typer.Option(help="The quote date, if the file has none or several.")] = None
    underlying: Annotated[str | None, typer.Option(help="The options' symbol, if the file has several.")] = (
        None
    )
    spot: Annotated[float | None, typer.Option(help="The spot, where parity gives no forward.")] = None
    forward: Annotated[float | None, typer.Option(help="One forward for every expiry.")] = None
    rate: Annotated[float | None, typer.Option(help="The interest rate, continuous, as a decimal.")] = None
    dividend: Annotated[float, typer.Option(help="The dividend yield that goes with --spot.")] = 0.0

    exercise: Annotated[str | None, typer.Option(help="american or european. [default: by the root]")] = None
    moneyness: Annotated[str | None, typer.Option(help="What it is against: spot or forward.")] = None
    option_type: Annotated[str | None, typer.Option(help="call or put: of all rows, or which to take.")] = (
        None
    )
    expiry: Annotated[str | None, typer.Option(help="The expiry of all rows, or which to take.")] = None
    market: Annotated[
        str | None, typer.Option(help="As in us, eurex, india or crypto. [default: by the root]")
    ] = None

    def arguments(self, reading: Reading, beside: "OptionFile | None") -> dict[str, Any]:
        given = asdict(self) | {"symbol": self.underlying or (None if beside else reading.symbol)}
        own = beside or OptionFile(reading.columns, reading.sheet, reading.source_timezone)
        return {name: value for name, value in given.items() if name != "underlying"} | {
            "dayfirst": reading.dayfirst,
            "decimal": reading.decimal,
            "columns": column_roles(own.option_columns),
            "sheet": own.option_sheet,
            "source_timezone": own.option_timezone,
        }

    def surface(self, options: str, reading: Reading, beside: "OptionFile | None") -> "OptionSurface":
        """`beside` is given where a history is read too, which `reading` then describes."""
        import roughstats as rs

        if (name := data_set_name(options, _DATA_SETS)) is None:
            with own_flags(beside):
                return rs.read_options(options, **self.arguments(reading, beside))
        if self != OptionReading():
            raise InputError(
                f"The data set {name} has its own date and forwards. Leave out the options that set them."
            )
        return getattr(rs.datasets, _DATA_SETS[name])()

    def vix_surface(self, options: str, reading: Reading) -> "OptionSurface":
        """The index's spot, forward and columns are not VIX's."""
        import roughstats as rs

        if name := data_set_name(options, _DATA_SETS):
            return getattr(rs.datasets, _DATA_SETS[name])()
        return rs.read_options(
            options, date=self.date, rate=self.rate, dayfirst=reading.dayfirst, decimal=reading.decimal
        )


@dataclass(frozen=True)
class Fitting:
    """The fit."""

    target: Annotated[str, typer.Option(help="surface or skew.")] = "surface"
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Fix a parameter; may be repeated.")
    ] = None
    bound: Annotated[list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Bound a parameter.")] = (
        None
    )
    curve: Annotated[bool, typer.Option(help="Fit a forward variance curve, or else v0 and theta.")] = True
    window: Annotated[bool, typer.Option(help="Use only 7 days to 2 years and -3 to 1.5 deviations.")] = True
    weights: Annotated[str, typer.Option(help="equal, spread or vega.")] = "equal"
    robust: Annotated[bool, typer.Option("--robust", help="Discount large errors.")] = False
    share: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Take it from the history too; may be repeated. [default: hurst]"),
    ] = None
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this saved fit or model.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        from roughstats.models.loading import load_model

        given = asdict(self)
        texts = given.pop("fix") or []
        words = dict(
            text.split("=", 1) for text in texts if text.partition("=")[2].isalpha()
        )  # as in lift=fitted
        fixed = fixed_values([text for text in texts if text.partition("=")[0] not in words]) | words
        bounds = _assignments(given.pop("bound"), 2, "--bound hurst=0.05:0.2")
        return given | {"fixed": fixed, "bounds": bounds, "start": self.start and load_model(self.start)}


@dataclass(frozen=True)
class Simulating:
    """Simulated histories."""

    level: Annotated[float, typer.Option(help="The confidence level of the history's tests.")] = 0.95
    returns_per_day: Annotated[int, typer.Option(help="How many returns made each day of the history.")] = 78
    day_shocks: Annotated[bool, typer.Option(help="Fit an independent shock to each day's variance.")] = True
    seed: Annotated[int, typer.Option(help="The seed of the simulated histories.")] = 0

    def arguments(self) -> dict[str, Any]:
        return {
            "level": self.level,
            "returns_per_day": self.returns_per_day,
            "rng": self.seed,
            "day_shocks": self.day_shocks,
        }


def fixed_values(texts: list[str] | None) -> dict[str, float]:
    return {name: value for name, (value,) in _assignments(texts, 1, "--fix kappa=0").items()}


def _assignments(texts: list[str] | None, size: int, example: str) -> dict[str, tuple[float, ...]]:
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
