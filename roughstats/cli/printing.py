"""Results go to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from roughstats.cli.wording import for_terminal

if TYPE_CHECKING:
    import pandas as pd

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
# Control and direction codes in a symbol or file name must not act on the terminal.
_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def show(text: str) -> None:
    _write(text, sys.stdout)


def say(text: str) -> None:
    _write(text, sys.stderr)


def say_notes(notes: Iterable[str], about: str = "") -> None:
    for note in notes:
        say(f"Note: {about}{for_terminal(note)}")


def show_json(value: Any) -> None:
    print(json.dumps(_with_flags(value), indent=2, allow_nan=False))


def show_table(table: "pd.DataFrame") -> None:
    rows = [[str(cell).replace("\n", " ") for cell in row] for row in [table.columns, *table.to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    show("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def _with_flags(value: Any) -> Any:
    """An error's advice is for whoever runs the command."""
    if isinstance(value, dict):
        return {
            key: for_terminal(item) if key == "error" and isinstance(item, str) else _with_flags(item)
            for key, item in value.items()
        }
    return list(map(_with_flags, value)) if isinstance(value, list) else value


def _write(text: str, stream: TextIO) -> None:
    inert = _CODES.sub(lambda code: code[0].encode("unicode_escape").decode(), text)
    encoding = stream.encoding or "utf-8"
    print(inert.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
