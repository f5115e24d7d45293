"""Run a command in this process only as far as its reading of a file, and return what it read and what it printed."""

import contextlib
import functools
import io
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from unittest import mock

import typer.main

from roughstats.cli.main import main
from roughstats.cli.option_inputs import OptionFlags
from roughstats.cli.printing import add_notes
from roughstats.cli.return_inputs import ReturnFlags
from testbed.files import EXAMPLES

_HISTORY = EXAMPLES / "simulated_realized_logs.csv"
_built_once = functools.cache(typer.main.get_command)  # building the commands takes longer than most readings


class Command(NamedTuple):
    """A command that reads a file as one of the public readers does.

    `arguments` turns a list of paths into the command's arguments. `flags` has the flag's name for each keyword that
    the command spells differently, or None if no flag reaches the file.
    """

    arguments: Callable[[list], list]
    flags: Mapping[str, str | None]


_BESIDE_A_HISTORY = {
    "columns": "option_columns",
    "sheet": "option_sheet",
    "source_timezone": "option_timezone",
}
_OF_THE_VARIANCE = "columns sheet source_timezone period sampling measure hours timezone overnight outliers"
_OF_RETURNS = {name: f"returns_{name}" for name in ("symbol", "column", "units")}
# No command reads as `read_panel` or `read_prices` does. Commands read such files as `read_realized` does.
COMMANDS = {
    "read_options": [
        Command(lambda paths: ["skew", *paths], {"symbol": "underlying"}),
        Command(
            lambda paths: ["calibrate", *paths, "--realized", _HISTORY],
            {"symbol": "underlying", **_BESIDE_A_HISTORY},
        ),
    ],
    "read_surfaces": [Command(lambda paths: ["dynamics", *paths], {"symbol": "underlying"})],
    "read_realized": [Command(lambda paths: ["forecast", *paths, "--no-returns"], {})],
    "read_returns": [
        Command(
            lambda paths: ["forecast", _HISTORY, "--returns", *paths],
            dict.fromkeys(_OF_THE_VARIANCE.split()) | _OF_RETURNS,
        )
    ],
}


class _FileWasRead(BaseException):
    """Stops a command once it has read its file. Its argument is what was read."""


def _stopping_after(read):
    def read_and_stop(*arguments, **options):
        result = read(*arguments, **options)
        add_notes(getattr(result, "notes", None) or getattr(result, "attrs", {}).get("notes", []))
        raise _FileWasRead(result)

    return read_and_stop


_returns_for = ReturnFlags.returns_for


def _series_or_returns(flags, series, *others):
    return series if flags.no_returns else _returns_for(flags, series, *others)


def read_by_command(arguments) -> tuple[Any, str]:
    """Return what the command read, or None if it refused the file, and its error output as one line."""
    printed = io.StringIO()
    with (
        mock.patch.object(typer.main, "get_command", _built_once),
        mock.patch.object(OptionFlags, "surface", _stopping_after(OptionFlags.surface)),
        mock.patch.object(OptionFlags, "surfaces", _stopping_after(OptionFlags.surfaces)),
        mock.patch.object(ReturnFlags, "returns_for", _stopping_after(_series_or_returns)),
        contextlib.redirect_stderr(printed),
    ):
        result = None
        try:
            main([str(argument) for argument in arguments])
        except _FileWasRead as stopped:
            (result,) = stopped.args
        except SystemExit:
            pass
    return result, printed.getvalue().replace("\n", " ")
