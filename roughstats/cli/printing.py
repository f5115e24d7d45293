"""A command prints its answer and a small table to standard output, and then its notes to standard error."""

import json
import os
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from roughstats._results.findings import ROUTINE, as_finding
from roughstats._results.inert import inert
from roughstats.cli.wording import for_terminal

if TYPE_CHECKING:
    import pandas as pd

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Also print the full tables, and every note.")]
_MOST_OF_A_KIND = 3
_WIDTH = 100
_NOTE = "Note: "


@dataclass
class _Run:
    """`closing` waits for the end. `withheld` says that --verbose would have printed more."""

    verbose: bool = False
    withheld: bool = False
    closing: list[str] = field(default_factory=list)


_runs: list[_Run] = []


@contextmanager
def notes_last(verbose: bool) -> Iterator[None]:
    """Around a command. If it fails, its notes still come, before the error."""
    run = _Run(verbose)
    _runs.append(run)
    try:
        yield
        if run.withheld:
            run.closing.append("For more, add --verbose.")
    finally:
        _runs.pop()
        if run.closing and _is_for_a_person(sys.stderr):
            say("")
        for line in sorted(run.closing, key=lambda line: not line.startswith(_NOTE)):
            say(line)


def wants_details() -> bool:
    """Whether to print something that only --verbose shows. If not, the command ends by saying that there is more."""
    run = _runs[-1]
    run.withheld |= not run.verbose
    return run.verbose


def show(text: str) -> None:
    """Prose, or a summary."""
    _write(_wrapped(text, sys.stdout), sys.stdout)


def say(text: str) -> None:
    _write(_wrapped(text, sys.stderr), sys.stderr)


def say_error(message: str) -> None:
    """On one line, so that its advice can be pasted."""
    _write(f"Error: {message}", sys.stderr)


def say_last(text: str) -> None:
    _runs[-1].closing.append(text)


def say_notes(notes: Iterable[str], about: str = "") -> None:
    for note in notes:
        if as_finding(note).kind != ROUTINE or wants_details():
            say_last(f"{_NOTE}{about}{for_terminal(note)}")


def say_panel_notes(notes: Mapping[str, Sequence[str]]) -> None:
    """By symbol. Of notes that differ only in their names and figures, a few stand for the rest."""
    counts: Counter[str] = Counter()
    is_brief = len(notes) > 2 * _MOST_OF_A_KIND and not _runs[-1].verbose
    for name, own in notes.items():
        for note in own:
            kind = as_finding(note).kind or " ".join(
                word for word in note.split()[:6] if word.isalpha() and word.islower()
            )
            counts[kind] += 1
            if counts[kind] <= _MOST_OF_A_KIND or not is_brief:
                say_notes([note], f"{name}: ")
    rest = sum(max(count - _MOST_OF_A_KIND, 0) for count in counts.values())
    if rest and is_brief:
        say_last(f"{_NOTE}There are {rest:,} more notes like these. See them with --symbol or --verbose.")


def show_json(value: Any) -> None:
    print(json.dumps(_with_flags(value), indent=2, allow_nan=False), flush=True)


def show_table(table: "pd.DataFrame", keys: int = 1) -> None:
    """A table that is too wide comes in parts, each with the first `keys` columns."""
    from roughstats._results.text_tables import as_text

    _write(as_text(table, keys), sys.stdout)


def _is_for_a_person(stream: TextIO) -> bool:
    return stream.isatty() or "COLUMNS" in os.environ


def _wrapped(text: str, stream: TextIO) -> str:
    """A pipe gets each paragraph on one line. No flag is ever split."""
    if not _is_for_a_person(stream):
        return text
    width = min(shutil.get_terminal_size().columns, _WIDTH)
    lines = [
        textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False)
        if len(line) > width and "  " not in line
        else line
        for line in text.split("\n")
    ]
    return "\n".join(lines)


def _with_flags(value: Any) -> Any:
    """An error's advice is for whoever runs the command."""
    if isinstance(value, dict):
        return {
            key: for_terminal(item) if key == "error" and isinstance(item, str) else _with_flags(item)
            for key, item in value.items()
        }
    return list(map(_with_flags, value)) if isinstance(value, list) else value


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(inert(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
