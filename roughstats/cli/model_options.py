"""A model on the command line: a saved one, or a family and its parameters.

A family is a dataclass of models, such as RoughHeston, whose fields are the parameters. Its `_usual_values()` are the
arguments of a typical model. A model's `_numbers()` are its scalar parameters, including each entry of a list under a
name such as rate_1, and `_changed` returns a copy with any of those replaced. The docstring of `ModelFlags` is its
heading in --help.
"""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from roughstats.cli.printing import say_last
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats._results.checks import Check
    from roughstats.calibration.result import Calibration
    from roughstats.models.base import Model


@dataclass(frozen=True)
class ModelFlags:
    """The model's parameters.

    A parameter that you leave out gets a typical value. The command prints the model that it used.
    """

    model: Annotated[str | None, typer.Option(help="The model: <families>. [default: rough]")] = None
    fit: Annotated[
        Path | None, typer.Option(help="A saved model or fit. Any parameter flags override its values.")
    ] = None
    hurst: Annotated[float | None, typer.Option(help="The Hurst exponent H.")] = None
    v0: Annotated[float | None, typer.Option(help="The initial variance.")] = None
    theta: Annotated[float | None, typer.Option(help="The long-run variance.")] = None
    kappa: Annotated[float | None, typer.Option(help="The rate of mean reversion, per year.")] = None
    nu: Annotated[float | None, typer.Option(help="The volatility of volatility.")] = None
    rho: Annotated[float | None, typer.Option(help="The correlation between the spot and its variance.")] = (
        None
    )
    n_factors: Annotated[int | None, typer.Option(help="The number of factors in a lifted model.")] = None
    ratio: Annotated[
        float | None,
        typer.Option(help="The ratio between successive mean reversion rates in a lifted model."),
    ] = None
    eta: Annotated[
        float | None,
        typer.Option(help="The volatility of log variance. The Bergomi models have it in place of nu."),
    ] = None
    forward_variance: Annotated[
        float | None, typer.Option(help="The level of a flat forward variance curve.")
    ] = None
    floor: Annotated[float | None, typer.Option(help="The minimum variance, in models that have one.")] = None
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Set any parameter by name, as in jump_rate=0.5 or rates=20,1. May be repeated.",
        ),
    ] = None

    def build(self) -> "BuiltModel":
        """Return the model that the flags describe: a saved one or a family's typical one, with the flags' changes.

        The model is also described in a closing line of the command's output. A saved fit passes on those of its
        checks that affect prices and paths.
        """
        from roughstats.calibration.result import Calibration
        from roughstats.models.base import inherited_checks
        from roughstats.models.registry import family_of
        from roughstats.models.wording import described

        if self.fit and self.model:
            raise InputError("The file of --fit already contains a model. Leave out --model.")
        saved = None if self.fit is None else load_saved(self.fit)
        fit = saved if isinstance(saved, Calibration) else None
        saved_model = saved.model if isinstance(saved, Calibration) else saved
        family = type(saved_model) if saved_model else family_of(self.model or "rough")

        given, list_entries = self._values_set(family)
        if saved_model is None:
            model = family(**family._usual_values() | given)
        else:
            model = replace(saved_model, **given)
        if list_entries:
            model = _with_entries(model, list_entries)
        say_last(f"Model: {described(model)}.")
        return BuiltModel(model, fit, inherited_checks(fit))

    def _values_set(self, family: "type[Model]") -> tuple[dict[str, Any], dict[str, Any]]:
        """Return two dicts of what the flags set: the family's own arguments, and any other names given with --set.

        Those other names may be single entries of a list parameter, such as rate_1.
        """
        known = [each.name for each in fields(family)]
        given: dict[str, Any] = {}
        for name, value in asdict(self).items():
            if value is None or name in ("model", "fit", "settings"):
                continue
            if name not in known:
                raise InputError(f"{family.__name__} has no {name}. Leave out --{name.replace('_', '-')}.")
            given[name] = value

        list_entries: dict[str, Any] = {}
        for name, numbers in map(_setting, self.settings or []):
            is_list = len(numbers) > 1 or isinstance(family._usual_values().get(name), tuple | list)
            target = given if name in known else list_entries
            target[name] = numbers if is_list else numbers[0]

        # A curve and a pair of v0 and theta each replace the other, so whichever was not given is set to None. A new
        # curve also clears `business_variance`, the change of time that was fitted along with the old curve.
        if "forward_variance" in given:
            given = dict.fromkeys({"v0", "theta", "business_variance"} & set(known)) | given
        if "forward_variance" in known and given.get("v0") is not None and given.get("theta") is not None:
            given = {"forward_variance": None} | given
        return given, list_entries


class BuiltModel(NamedTuple):
    """A model, with the saved `fit` that it came from and the checks that it inherits."""

    model: "Model"
    fit: "Calibration | None"
    checks: list["Check"]


def load_saved(path: Path) -> "Model | Calibration":
    """Return the fit in a file, with its market and checks, or else its model."""
    import roughstats as rs
    from roughstats.models.loading import read_record

    if read_record(path)["format"] == "roughstats-fit":
        return rs.load_fit(path)
    return rs.load_model(path)


def _setting(text: str) -> tuple[str, tuple[float, ...]]:
    """Return the name and the numbers of one --set, such as "kappa=2" or "rates=20,1"."""
    name, _, listed = text.partition("=")
    try:
        numbers = tuple(float(each) for each in listed.strip("[]() ,").split(","))
    except ValueError:
        raise InputError(
            f"Cannot read {text!r}. Write it as in --set kappa=2, or --set rates=20,1."
        ) from None
    return name.strip().replace("-", "_"), numbers


def _with_entries(model: "Model", list_entries: dict[str, Any]) -> "Model":
    """Return the model with single entries of its lists changed, such as rate_1. An unknown name is an error."""
    from roughstats._arguments import checks

    field_names = [each.name for each in fields(model)]
    known = dict.fromkeys([*field_names, *model._numbers()])
    for name, value in list_entries.items():
        checks.one_of("parameter", name, known)
        checks.number(name, value)
    return model._changed(list_entries)
