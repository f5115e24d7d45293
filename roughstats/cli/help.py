"""The layout of each command's --help: the few flags that most users need, then the rest in groups, then examples.

Flags that several commands share are the fields of a dataclass (see `option_groups`). The first line of that class's
docstring is their heading, and any further text is printed under the heading.
"""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_args

_ARGUMENTS = "Arguments"
_MAIN = "Main options"
_OUTPUT = "Output"
_OTHER = "More options"
_PLACEHOLDERS = {Path: "FILE", int: "N", float: "NUMBER"}
_OUTPUT_FLAGS = ("--output", "--assets", "--plot", "--compact", "--json", "--verbose", "--help")

# The commands that read only options accept the flags for a series too, but these have no meaning for them.
_ONLY_FOR_SERIES = (
    "--column", "--units", "--outliers", "--period", "--sampling", "--measure", "--hours", "--timezone", "--overnight",
)  # fmt: skip


class HelpLayout(NamedTuple):
    """One command's `main` flags in the order in which they are shown, its `examples`, and any `hidden` flags."""

    main: tuple[str, ...]
    examples: tuple[str, ...]
    hidden: tuple[str, ...] = ()


LAYOUTS = {
    "estimate": HelpLayout(
        main=("--symbol", "--column", "--units", "--method"),
        examples=("estimate sp500", "estimate prices.csv --rolling 1000 --plot h.png", "estimate dow-stocks --common"),
    ),
    "report": HelpLayout(
        main=("--output", "--symbol", "--options", "--compare"),
        examples=("report prices.csv --output page.html", "report oxford-man --symbol .SPX --options spx-options"),
    ),
    "inspect": HelpLayout(
        main=("--columns", "--sheet", "--symbol"),
        examples=("inspect prices.csv", "inspect prices.csv --columns high=ASKHI,low=BIDLO"),
    ),
    "simulate": HelpLayout(
        main=("--model", "--fit", "--hurst", "--horizon", "--paths", "--output"),
        examples=("simulate --model rough --hurst 0.1 --horizon 20", "simulate --fit fit.json --paths 10"),
    ),
    "price": HelpLayout(
        main=("--model", "--fit", "--maturities", "--strikes", "--spot", "--greeks"),
        examples=("price --model rough --hurst 0.1", "price --fit fit.json --maturities 3m --strikes 4000,4200"),
    ),
    "skew": HelpLayout(
        main=("--date", "--underlying"),
        examples=("skew spx-options --plot skew.png",),
        hidden=_ONLY_FOR_SERIES,
    ),
    "calibrate": HelpLayout(
        main=("--model", "--date", "--realized", "--fix", "--output"),
        examples=(
            "calibrate spx-options --output fit.json",
            "calibrate spx-options --realized oxford-man --symbol .SPX",
            "calibrate many_dates.csv --pooled",
        ),
    ),
    "dynamics": HelpLayout(
        main=("--maturities", "--volatility", "--underlying"),
        examples=("dynamics many_dates.csv --plot moves.png",),
        hidden=(*_ONLY_FOR_SERIES, "--date"),
    ),
    "compare": HelpLayout(
        main=("--model", "--fit", "--symbol", "--histories"),
        examples=("compare sp500 --model rfsv --model heston", "compare oxford-man --symbol .SPX --fit fit.json"),
    ),
    "timescales": HelpLayout(
        main=("--model", "--fit", "--periods", "--symbol"),
        examples=("timescales minute_bars.csv --model lifted --model rfsv", "timescales --no-data --model lifted"),
    ),
    "forecast": HelpLayout(
        main=("--horizon", "--method", "--exogenous", "--symbol"),
        examples=("forecast sp500 --horizon 20", "forecast oxford-man --symbol .SPX --exogenous vix"),
    ),
}  # fmt: skip


def write_options(command: Callable[..., None], parameters: list[Any], context: Any, formatter: Any) -> None:
    """Write the help of a command's arguments and flags under their headings, and then its examples.

    `parameters`, `context` and `formatter` are click's objects for this command.
    """
    layout = LAYOUTS[command.__name__]
    annotations, shared_headings = _declarations(command)

    # The main flags go first, in the layout's order. The sort keeps the others in the order of their declaration.
    rank = {flag: position for position, flag in enumerate(layout.main)}
    parameters = sorted(parameters, key=lambda parameter: rank.get(parameter.opts[0], len(rank)))

    sections: dict[str, list[tuple[str, str]]] = {_ARGUMENTS: [], _MAIN: [], _OUTPUT: [], _OTHER: []}
    for parameter in parameters:
        flag = parameter.opts[0]
        if flag in layout.hidden:
            continue
        if parameter.metavar is None and parameter.name in annotations:
            parameter.metavar = _placeholder(flag, annotations[parameter.name])
        heading = _heading(parameter, layout, shared_headings)
        sections.setdefault(heading, []).append(_help_row(parameter, context))

    for heading, rows in sections.items():
        if not rows:
            continue
        title, _, explanation = heading.partition("\n\n")
        with formatter.section(title.removesuffix(".")):
            if explanation:
                formatter.write_text(explanation)
            formatter.write_dl(rows)

    with formatter.section("Examples"):
        for example in layout.examples:
            formatter.write_text(f"roughstats {example}")


def _declarations(command: Callable[..., None]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return each flag's type annotation and, for the fields of a dataclass of flags, the docstring of their class."""
    annotations = dict(command.__annotations__)
    headings = {}
    for group in filter(is_dataclass, command.__annotations__.values()):
        for field in fields(group):
            annotations[field.name] = field.type
            headings[field.name] = inspect.cleandoc(str(group.__doc__))
    return annotations, headings


def _heading(parameter: Any, layout: HelpLayout, shared_headings: dict[str, str]) -> str:
    """Return the heading of one argument or flag. A flag may name a heading of its own as `rich_help_panel`."""
    flag = parameter.opts[0]
    if parameter.param_type_name == "argument":
        return _ARGUMENTS
    if flag in layout.main:
        return _MAIN
    if flag in _OUTPUT_FLAGS:
        return _OUTPUT
    return getattr(parameter, "rich_help_panel", None) or shared_headings.get(parameter.name, _OTHER)


def _help_row(parameter: Any, context: Any) -> tuple[str, str]:
    """Return the two columns of help for one argument or flag: how it is written, and what it does."""
    usage, text = parameter.get_help_record(context)
    if parameter.param_type_name == "argument":  # typer would add the Python type
        usage = parameter.metavar
    return usage, _with_choices(text)


def _placeholder(flag: str, annotation: Any) -> str:
    """Return the word that stands for a flag's value: FILE, N, NUMBER, or the last word of the flag's own name."""
    # Unwrap a type such as Annotated[list[Path] | None, ...] down to Path.
    while get_args(annotation):
        annotation = get_args(annotation)[0]
    last_word = flag.rsplit("-", 1)[-1].upper()
    return _PLACEHOLDERS.get(annotation, last_word)


def _with_choices(text: str) -> str:
    """Replace <methods>, <families> and <priced families> in a help text with their names.

    This waits until help is shown, because importing the estimators and the models is slow.
    """
    if "<methods>" in text:
        from roughstats.estimators.catalogue import ESTIMATORS

        text = text.replace("<methods>", ", ".join(ESTIMATORS))
    if "families>" in text:
        from roughstats.models.registry import families, registration_of

        # A family is a class of models. Only those that can price options have a plan for calibration.
        described = {
            family: _with_label(name, registration_of(family).label) for name, family in families().items()
        }
        priced = [words for family, words in described.items() if family._search_plan()]
        text = text.replace("<families>", ", ".join(described.values()))
        text = text.replace("<priced families>", ", ".join(priced))
    return text


def _with_label(name: str, label: str) -> str:
    """Return a family's name with its label, as in "rough (rough Heston)", or alone if the label adds nothing."""
    if label.lower() == name.lower().replace("_", " "):
        return name
    return f"{name} ({label})"
