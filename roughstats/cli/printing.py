"""A command prints its failed checks and its answer to standard output, and then its notes to standard error.

A note, an error's message or a check's finding is a string that may also carry advice, which names Python's arguments.
`within_reach` drops the advice that needs a flag which the running command lacks, and `for_terminal` spells the rest as
flags, so that window=False becomes --no-window.
"""

import json
import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from roughstats._results.inert import inert
from roughstats._results.wrapping import WIDTH, wrapped
from roughstats.cli.wording import for_terminal, within_reach
from roughstats.errors import InputError, message_of

if TYPE_CHECKING:
    from roughstats._results.base import Result

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Also print the full tables and every note.")]


@dataclass
class _CommandRun:
    """One command at work. `notes` are the command's own, and `closing` are lines that wait for its end."""

    verbose: bool
    flags: Collection[str]
    notes: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)


_runs: list[_CommandRun] = []  # a stack, whose last entry is the command that is running


@contextmanager
def running_command(verbose: bool, flags: Collection[str]) -> Iterator[None]:
    """Run a command inside this block, and print its notes and closing lines to standard error at the end.

    They are printed even if it fails, before the error. `flags` are all the flags that the command accepts. An
    InputError is raised again without the advice that needs any other flag.
    """
    run = _CommandRun(verbose, flags)
    _runs.append(run)
    try:
        yield
    except InputError as error:
        raise InputError(within_reach(message_of(error), flags)) from None
    finally:
        lines = [*(f"Note: {worded(note)}" for note in run.notes), *run.closing]
        _runs.pop()
        if lines and _is_for_a_person(sys.stderr):
            say("")
        for line in lines:
            say(line)


def emit(result: "Result", as_json: bool = False) -> None:
    """Print a command's result to standard output, and queue its notes for the end of `running_command`.

    With `as_json`, any failed checks go to standard error too, before the notes. Without --verbose, only the brief
    part of the result and the most important notes are shown, and a closing line says that there is more.
    """
    from roughstats._results.blocks import Depth
    from roughstats._results.note_order import choose_notes
    from roughstats._results.render_text import body_text, failure_lines, hidden_count, note_lines

    run = _runs[-1]
    failed_check_lines = []
    has_more = False
    if as_json:
        print(json.dumps(_with_advice_reworded(result.to_dict()), indent=2, allow_nan=False), flush=True)
        failed_check_lines = failure_lines(result._checks, worded)
    else:
        document = result._document()
        depth = Depth.FULL if run.verbose else Depth.BRIEF
        _write(body_text(document, depth, worded, _width(sys.stdout)), sys.stdout)
        has_more = len(document.down_to(depth)) < len(document.blocks)  # some blocks were not printed

    notes = choose_notes([*result._notes(), *run.notes], result._checks, everything=run.verbose)
    run.notes = []  # they are among `notes`, and must not be printed twice
    run.closing[:0] = [*failed_check_lines, *note_lines(notes, worded)]  # before lines such as "Wrote ..."
    if notes.hidden:
        run.closing.append(hidden_count(notes))
    if notes.hidden or has_more:
        run.closing.append("For more, add --verbose.")


def is_verbose() -> bool:
    """Return whether the command that is running was given --verbose."""
    return _runs[-1].verbose


def add_notes(notes: Iterable[str]) -> None:
    """Add notes of the command's own, which are ranked with those of its result."""
    _runs[-1].notes += notes


def command_notes() -> list[str]:
    """Return the notes that the command has added so far."""
    return list(_runs[-1].notes)


def say_last(text: str) -> None:
    """Queue a line for standard error, to be printed after the notes when the command ends."""
    _runs[-1].closing.append(text)


def say(text: str) -> None:
    """Print a line to standard error at once."""
    _write(wrapped(text, _width(sys.stderr)), sys.stderr)


def say_error(message: str) -> None:
    """Print an error on one line, so that its advice can be pasted."""
    _write(f"Error: {message}", sys.stderr)


def worded(note: str) -> str:
    """Return a note with its advice in the flags of the command that is running."""
    if _runs:
        note = within_reach(note, _runs[-1].flags)
    return for_terminal(note)


def _is_for_a_person(stream: TextIO) -> bool:
    return stream.isatty() or "COLUMNS" in os.environ


def _width(stream: TextIO) -> int | None:
    """Return the width at which to wrap text, or None for a pipe, which gets each paragraph on one line."""
    if not _is_for_a_person(stream):
        return None
    return min(shutil.get_terminal_size().columns, WIDTH)


def _with_advice_reworded(value: Any) -> Any:
    """Return a copy of a result's JSON in which advice names the command's flags, and not Python's arguments.

    Only the strings under the keys "error" (an error's message) and "finding" (a check's text) are reworded, at any
    depth.
    """
    if isinstance(value, list):
        return [_with_advice_reworded(item) for item in value]
    if not isinstance(value, dict):
        return value
    reworded = {}
    for key, item in value.items():
        has_advice = key in ("error", "finding") and isinstance(item, str)
        reworded[key] = worded(item) if has_advice else _with_advice_reworded(item)
    return reworded


def _write(text: str, stream: TextIO) -> None:
    """Print text with its control codes spelled out, and with escapes for what the stream cannot encode."""
    encoding = stream.encoding or "utf-8"
    print(inert(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
