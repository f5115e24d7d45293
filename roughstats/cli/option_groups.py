"""Options that several commands share are declared once, as the fields of a dataclass."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

from typer.core import TyperCommand

from roughstats.cli.printing import Verbose, running_command
from roughstats.cli.saving import check_distinct


def grouped_help(command: Callable[..., None]) -> type[TyperCommand]:
    """Return the class that runs a command and shows its help.

    The command's own options come first; each dataclass's then stand under its docstring.
    """
    headings = {
        each.name: str(group.annotation.__doc__).removesuffix(".")
        for group in inspect.signature(command).parameters.values()
        if is_dataclass(group.annotation)
        for each in fields(group.annotation)
    }

    class Grouped(TyperCommand):
        def invoke(self, context: Any) -> Any:
            flags = [flag for each in self.params for flag in (*each.opts, *each.secondary_opts)]
            with running_command(context.params["verbose"], flags):
                check_distinct({each.opts[0]: context.params[str(each.name)] for each in self.params})
                return super().invoke(context)

        def format_options(self, context: Any, formatter: Any) -> None:
            sections: dict[str, list[Any]] = {"Arguments": [], "Options": []}
            for parameter in self.get_params(context):
                own = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or headings.get(
                    str(parameter.name), own
                )
                sections.setdefault(heading, []).append(parameter.get_help_record(context))
            for heading, records in sections.items():
                if any(records):
                    with formatter.section(heading):
                        formatter.write_dl(
                            [(flags, _with_families(text)) for flags, text in filter(None, records)]
                        )

    return Grouped


def _with_families(text: str) -> str:
    """Their names are filled in only when help is shown, since finding them is slow."""
    if "families>" not in text:
        return text
    from roughstats.models.registry import families

    priced = [name for name, family in families().items() if family._search_plan()]
    return text.replace("<families>", ", ".join(families())).replace("<priced families>", ", ".join(priced))


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass parameter of `command` as its fields, and put them together again.

    Every command also gets --verbose.
    """
    parameters, groups = [], {}
    for name, parameter in inspect.signature(command).parameters.items():
        members = [parameter]
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            members = list(inspect.signature(parameter.annotation).parameters.values())
            groups[name] = parameter.annotation, [member.name for member in members]
        parameters += [member.replace(kind=inspect.Parameter.KEYWORD_ONLY) for member in members]

    parameters.append(
        inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Verbose)
    )

    @functools.wraps(command)
    def run(verbose: bool, **values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})
        command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
