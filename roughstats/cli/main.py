"""The `roughstats` command: it registers the subcommands, and turns errors and signals into exit statuses.

`catch_termination` makes SIGTERM raise `Terminated`. An error's or a warning's message is a string that also carries
its kind and its advice, which `for_terminal` and `worded` rewrite from Python's arguments to flags.
"""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any, cast

import typer

from roughstats import __version__
from roughstats._results.findings import FAILED_CHECK
from roughstats._results.wrapping import WIDTH
from roughstats.cli import (
    calibrate,
    compare,
    dynamics,
    estimate,
    forecast,
    inspect,
    price,
    report,
    simulate,
    skew,
    timescales,
)
from roughstats.cli.option_groups import grouped_help, with_option_groups
from roughstats.cli.printing import say, say_error, worded
from roughstats.cli.stopping import Terminated, catch_termination, give_up_output, stop_workers
from roughstats.cli.wording import for_terminal
from roughstats.errors import RoughstatsError, message_of

_STATUS_AFTER_SIGTERM = 143  # 128 plus the signal's number, as a shell reports it

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": WIDTH},
)
for command in (
    estimate.estimate,
    report.report,
    inspect.inspect,
    timescales.timescales,
    compare.compare,
    forecast.forecast,
    calibrate.calibrate,
    skew.skew,
    dynamics.dynamics,
    price.price,
    simulate.simulate,
):
    app.command(cls=grouped_help(command))(with_option_groups(command))


@app.callback(invoke_without_command=True)
def _start(
    show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Measure how rough a volatility is, and fit rough and smooth models to its history and to options.

    To get started, run `roughstats report`, which writes a page on the S&P 500. Each command has its own --help.
    """
    if show_version:
        print(f"roughstats {__version__}")
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status.

    Without `arguments` they come from the shell. The process is then ours alone, so its settings may be changed.
    """
    os.environ["MPLBACKEND"] = "agg"  # figures go to files
    owns_process = arguments is None
    if owns_process:
        # Imports make many objects and no garbage, and searching them for cycles would take a tenth of a short run.
        # So the collector runs rarely, and skips them at exit.
        gc.set_threshold(700_000)
        atexit.register(gc.freeze)
        catch_termination()
    try:
        _run(arguments)
    except Terminated:
        if owns_process:
            # joblib warns of the tasks that are cancelled, as late as at exit.
            warnings.simplefilter("ignore")
        stop_workers()
        say("Stopped by SIGTERM.")
        sys.exit(_STATUS_AFTER_SIGTERM)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line, with its advice in the command's flags and without Python's file and line."""
    finding = message_of(cast(Warning, message))
    if finding.kind != FAILED_CHECK:  # failed checks are printed with the result instead
        say(f"Warning: {worded(finding)}")


def _run(arguments: list[str] | None) -> None:
    """Run a command, and turn each expected error into a one-line message and the exit status 2."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="roughstats")
        except RoughstatsError as error:
            say_error(for_terminal(message_of(error)))
            sys.exit(2)
        except MemoryError:
            say_error("Out of memory. Split the file, or ask for fewer paths or histories.")
            sys.exit(2)
        except OSError as error:
            if arguments is None:
                # The process is ours. Discard standard output, or Python could fail to flush it again at exit.
                give_up_output()
            where = error.filename or "Standard output"
            say_error(f"{where}: {error.strerror or error}. Check the disk's space and permissions.")
            sys.exit(2)
