"""The checkpoint file of a fit to many dates, which lets an interrupted run go on where it stopped.

Each finished date adds a line of JSON with three entries. "key" is a hash of the date, its quotes and the settings.
"row" holds the date's results. "findings" holds its notes and error with their remedies (the advice that comes with a
message), which plain strings would lose. Each record starts with a newline, so that a line that a crash cut short
does not spoil the next one.
"""

import contextlib
import json
from pathlib import Path
from typing import Any

from roughstats._arguments.types import FilePath
from roughstats._results.findings import from_record, to_record
from roughstats._runtime.output import check_output, writing
from roughstats.errors import InputError

DateRow = dict[str, Any]

# The first ten bytes of a checkpoint: empty, or the start of a record with a Unix or a Windows newline.
_OPENING_LENGTH = 10
_OPENINGS = (b"", b'\n{"key": "', b'\r\n{"key": ')
_LONGEST_LINE = 10**6  # bytes. A longer line is read in parts, which do not parse and so count as damaged


def finished_rows(checkpoint: FilePath | None) -> dict[str, DateRow]:
    """Return the rows in a checkpoint file by their keys, or an empty dict if there is no file.

    A damaged line is skipped, so that its date is fitted again. A file that is not a checkpoint raises InputError,
    since rows would be appended to it.
    """
    if checkpoint is None:
        return {}
    check_output(checkpoint)  # raises InputError if the path cannot be written
    path = Path(checkpoint).expanduser()
    if not path.exists():
        return {}

    rows = {}
    with path.open("rb") as file:
        if file.read(_OPENING_LENGTH) not in _OPENINGS:
            raise InputError(
                f"{path} already exists and is not a checkpoint. Choose a file name that is not in use."
            )
        file.seek(0)
        while line := file.readline(_LONGEST_LINE):
            with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
                record = json.loads(line)
                rows[record["key"]] = _row_from_record(record)
    return rows


def create(checkpoint: FilePath | None) -> None:
    """Create the checkpoint file if it is missing, so that a path that cannot be written is refused at once."""
    _append(checkpoint, "")


def add_row(checkpoint: FilePath | None, key: str, row: DateRow) -> None:
    """Append a finished date's row to the checkpoint file, under this key."""
    findings = {"notes": [to_record(note) for note in row.get("notes", ())]}
    if "error" in row:
        findings["error"] = to_record(row["error"])
    _append(checkpoint, "\n" + json.dumps({"key": key, "row": row, "findings": findings}))


def _append(checkpoint: FilePath | None, text: str) -> None:
    if checkpoint:
        with writing(checkpoint), Path(checkpoint).expanduser().open("a", encoding="utf-8") as file:
            file.write(text)


def _row_from_record(record: dict[str, Any]) -> DateRow:
    """Return the row in one line of a checkpoint, with the remedies of its notes and error restored.

    A line from an earlier release has no "findings". It raises KeyError, and its date is fitted again.
    """
    findings = record["findings"]
    row = dict(record["row"])
    row["notes"] = [from_record(note) for note in findings["notes"]]
    if "error" in findings:
        row["error"] = from_record(findings["error"])
    return row
