"""Options that several commands share are declared once, as the fields of a dataclass.

A command takes such a dataclass as one parameter. `with_option_groups` expands it into a flag for each field, and
`grouped_help` lists those flags under one heading. "Options" here are those of the command line.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

from typer.core import TyperCommand

from roughstats.cli.help import write_options
from roughstats.cli.printing import Verbose, running_command
from roughstats.cli.saving import check_distinct


def grouped_help(command: Callable[..., None]) -> type[TyperCommand]:
    """Return the class with which typer runs a command and shows its help."""

    class GroupedCommand(TyperCommand):
        """A command that knows its own flags when it words advice, and groups them in its help."""

        def invoke(self, context: Any) -> Any:
            """Run the command, or raise InputError if two of its outputs have the same path.

            This overrides click's method, and `context.params` holds the parsed values by name. `running_command`
            collects the notes, and drops advice that needs a flag which is not among `flags`. A parameter's `opts` are
            its spellings, and its `secondary_opts` are negative ones such as --no-curve.
            """
            flags = []
            values_by_flag = {}
            for parameter in self.params:
                flags += [*parameter.opts, *parameter.secondary_opts]
                values_by_flag[parameter.opts[0]] = context.params[str(parameter.name)]
            with running_command(context.params["verbose"], flags):
                check_distinct(values_by_flag)
                return super().invoke(context)

        def format_options(self, context: Any, formatter: Any) -> None:
            """Write the help of the arguments and flags. This overrides the method that typer calls for plain help."""
            write_options(command, self.get_params(context), context, formatter)

    return GroupedCommand


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return a wrapper of `command` whose signature has the fields of each dataclass in place of the dataclass.

    typer makes a flag of each parameter in that signature. When it calls the wrapper, the dataclasses are built from
    their flags and passed on. Every command also gets --verbose.
    """
    parameters = []
    groups = {}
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
        # `verbose` is dropped here, since `GroupedCommand.invoke` has already read it.
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})
        command(**values)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
