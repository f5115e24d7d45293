"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from roughstats._results.findings import as_finding
from roughstats._results.inert import inert
from roughstats.cli.wording import for_terminal

if TYPE_CHECKING:
    import pandas as pd

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]
_MOST_OF_A_KIND = 3


def show(text: str) -> None:
    _write(text, sys.stdout)


def say(text: str) -> None:
    _write(text, sys.stderr)


def say_notes(notes: Iterable[str], about: str = "") -> None:
    for note in notes:
        say(f"Note: {about}{for_terminal(note)}")


def say_panel_notes(notes: Mapping[str, Sequence[str]]) -> None:
    """By symbol. Of notes that differ only in their names and figures, a few stand for the rest."""
    counts: Counter[str] = Counter()
    for name, own in notes.items():
        for note in own:
            kind = as_finding(note).kind or " ".join(
                word for word in note.split()[:6] if word.isalpha() and word.islower()
            )
            counts[kind] += 1
            if counts[kind] <= _MOST_OF_A_KIND or len(notes) <= 2 * _MOST_OF_A_KIND:
                say_notes([note], f"{name}: ")
    rest = sum(max(count - _MOST_OF_A_KIND, 0) for count in counts.values())
    if rest and len(notes) > 2 * _MOST_OF_A_KIND:
        say(f"Note: There are {rest:,} more notes like these. See them with --symbol or --json.")


def show_json(value: Any) -> None:
    print(json.dumps(_with_flags(value), indent=2, allow_nan=False), flush=True)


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
    encoding = stream.encoding or "utf-8"
    print(inert(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
