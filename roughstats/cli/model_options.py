"""A model on the command line: a saved one, or a kind and its parameters."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats.cli.printing import say
from roughstats.errors import InputError

# Those of "Lifting the Heston model".
_USUAL = {"hurst": 0.1, "v0": 0.02, "theta": 0.02, "kappa": 0.3, "nu": 0.3, "rho": -0.7}
_USUAL |= {"eta": 1.9}  # Bayer, Friz and Gatheral's
_OWN_USUAL = {
    "bergomi": {"forward_variance": _USUAL["v0"]},
    # Bourgey and Gatheral's fit to SPX and VIX.
    "quadratic": {"hurst": 0.068, "kappa": 9.68, "nu": 0.572, "floor": 0.0081, "forward_variance": 0.035},
}


@dataclass(frozen=True)
class ModelOptions:
    """The model."""

    model: Annotated[
        str | None,
        typer.Option(
            help="rough (the default), lifted, heston, bergomi, rfsv or quadratic, whose own defaults are hurst 0.068, "
            "kappa 9.68, nu 0.572, floor 0.0081 and forward variance 0.035."
        ),
    ] = None
    fit: Annotated[Path | None, typer.Option(help="A saved model or fit; other options change it.")] = None
    hurst: Annotated[float | None, typer.Option(help="H. [default: 0.1]")] = None
    v0: Annotated[float | None, typer.Option(help="The first variance. [default: 0.02]")] = None
    theta: Annotated[float | None, typer.Option(help="The long-run variance. [default: 0.02]")] = None
    kappa: Annotated[float | None, typer.Option(help="Mean reversion, a year. [default: 0.3]")] = None
    nu: Annotated[float | None, typer.Option(help="Volatility of volatility. [default: 0.3]")] = None
    rho: Annotated[float | None, typer.Option(help="Correlation with the spot. [default: -0.7]")] = None
    n_factors: Annotated[int | None, typer.Option(help="For lifted. [default: 20]")] = None
    ratio: Annotated[float | None, typer.Option(help="For lifted. [default: 2.5]")] = None
    eta: Annotated[float | None, typer.Option(help="For bergomi, in place of nu. [default: 1.9]")] = None
    forward_variance: Annotated[
        float | None, typer.Option(help="A flat one. [default for bergomi: 0.02]")
    ] = None
    floor: Annotated[
        float | None, typer.Option(help="The least variance, where a model has one. [default: 0]")
    ] = None

    def build(self) -> Any:
        from roughstats._arguments import checks
        from roughstats.models.loading import MODEL_NAMES, load_model

        given = {name: value for name, value in asdict(self).items() if value is not None}
        if given.pop("fit", None) and given.get("model"):
            raise InputError("--fit holds its own model. Leave out --model.")
        saved = None if self.fit is None else load_model(self.fit)
        named = checks.one_of("model", given.pop("model", "rough"), MODEL_NAMES)
        kind = type(saved) if saved else MODEL_NAMES[named]
        known = {each.name for each in fields(kind)}
        for name in given.keys() - known:
            raise InputError(f"{kind.__name__} has no {name}. Leave out --{name.replace('_', '-')}.")
        if "v0" in known and "forward_variance" in given:
            given = {"v0": None, "theta": None} | given
        if saved is None:
            usual = _USUAL | _OWN_USUAL.get(named, {})
            model = kind(**{name: value for name, value in usual.items() if name in known} | given)
        else:
            model = replace(
                saved, **({"forward_variance": None} if {"v0", "theta"} <= set(given) else {}) | given
            )
        say(f"Model: {model!r}")
        return model
