"""A model on the command line: a saved one, or a family and its parameters."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.option_inputs import assigned_values
from roughstats.cli.printing import say_last
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats.models.base import Model


@dataclass(frozen=True)
class ModelOptions:
    """The model. A parameter that is left out gets its family's usual value, and the model is shown."""

    model: Annotated[str | None, typer.Option(help="<families>. [default: rough]")] = None
    fit: Annotated[Path | None, typer.Option(help="A saved model or fit; other options change it.")] = None
    hurst: Annotated[float | None, typer.Option(help="H.")] = None
    v0: Annotated[float | None, typer.Option(help="The first variance.")] = None
    theta: Annotated[float | None, typer.Option(help="The long-run variance.")] = None
    kappa: Annotated[float | None, typer.Option(help="Mean reversion, a year.")] = None
    nu: Annotated[float | None, typer.Option(help="Volatility of volatility.")] = None
    rho: Annotated[float | None, typer.Option(help="Correlation with the spot.")] = None
    n_factors: Annotated[int | None, typer.Option(help="Of a lifted model.")] = None
    ratio: Annotated[float | None, typer.Option(help="Between a lifted model's rates.")] = None
    eta: Annotated[float | None, typer.Option(help="Volatility of log variance, in place of nu.")] = None
    forward_variance: Annotated[float | None, typer.Option(help="A flat one.")] = None
    floor: Annotated[float | None, typer.Option(help="The least variance, where a model has one.")] = None
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any parameter; may be repeated.")
    ] = None

    def build(self) -> "Model":
        from roughstats._arguments import checks
        from roughstats.models.loading import load_model
        from roughstats.models.registry import family_of

        if self.fit and self.model:
            raise InputError("--fit holds its own model. Leave out --model.")
        from roughstats.models.wording import described

        saved = None if self.fit is None else load_model(self.fit)
        family = type(saved) if saved else family_of(self.model or "rough")
        known = [each.name for each in fields(family)]
        flags = {
            name: value for name, value in asdict(self).items() if name not in ("model", "fit", "settings")
        }
        given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
        for name in given.keys() - known:
            raise InputError(f"{family.__name__} has no {name}. Leave out --{name.replace('_', '-')}.")
        for name, value in assigned_values(self.settings, "--set kappa=2").items():
            given[checks.one_of("parameter", name, known)] = value

        # A curve and a pair of v0 and theta each replace the other.
        if {"v0", "theta"} <= set(known) and "forward_variance" in given:
            given = {"v0": None, "theta": None} | given
        if "forward_variance" in known and {"v0", "theta"} <= set(given):
            given = {"forward_variance": None} | given
        model = family(**family._usual_values() | given) if saved is None else replace(saved, **given)
        say_last(f"Model: {described(model)}.")
        return model
