"""Decode a binary file in a subprocess, which is stopped if it takes far more memory or time than the file can need.

Workbooks and the files of R, Stata and Matlab state sizes and repeat counts that their libraries believe, in more ways
than can be checked one by one. A damaged file can also crash a compiled decoder.

The subprocess runs this module. It reads the file's decompressed bytes from its standard input. It writes one line of
JSON, which holds either an error, or the sheet's name and notes followed by the table as an Arrow stream. Notes and
messages are strings that also carry advice (`Finding`), which `to_record` and `from_record` preserve in JSON.
"""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from typing import IO, NamedTuple

import psutil
import pyarrow as pa

from roughstats._results.findings import from_record, to_record
from roughstats._runtime.memory import available_bytes
from roughstats._runtime.output import scratch_space
from roughstats.errors import InputError, message_of
from roughstats.readers.table import limits
from roughstats.readers.table.sheets import pick_sheet

# For each format, the module in `decoders` and the function in it that lists a file's sheets.
DECODERS = {
    "workbook": "workbook.sheets",
    "Feather file": "frames.feather_sheets",
    "Stata file": "frames.stata_sheets",
    "saved R object": "r_objects.sheets",
    "Matlab file": "matlab.sheets",
}
_REMEDY = "Save it again, preferably as CSV or Parquet."
_FILE_BYTES_PER_SECOND = 10**5  # the decoder gets a further second of CPU time for each so many bytes


class DecodedSheet(NamedTuple):
    """The `table` that was chosen from a file, its `name`, and the `notes` for the user on that choice."""

    table: pa.Table
    name: str
    notes: list[str]


def decode_in_subprocess(
    content: bytes, file_format: str, file: str, sheet: str | int | None
) -> DecodedSheet:
    """Return one table from the `content` of a binary file, or raise an InputError if it cannot be decoded.

    The content must already be decompressed. `file_format` is a key of `DECODERS`, and `file` is the name for
    messages. `sheet` is the user's choice of table, or None for the largest.
    """
    # -P keeps the working directory off the import path. The subprocess gets this process's own path instead.
    command = [sys.executable, "-P", "-m", __name__, json.dumps([file_format, file, sheet])]
    import_paths = os.pathsep.join(str(path) for path in sys.path if path)
    environment = os.environ | {"PYTHONPATH": import_paths, "OPENBLAS_NUM_THREADS": "1"}
    # `scratch_space` turns a failure to write the temporary files into an InputError.
    with scratch_space(), tempfile.TemporaryFile() as child_input, tempfile.TemporaryFile() as child_output:
        child_input.write(content)
        child_input.seek(0)

        # Run the decoder, and make sure that it has ended whatever happens.
        with psutil.Popen(
            command, stdin=child_input, stdout=child_output, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            try:
                _wait_within_limits(child, file, len(content))
            finally:
                with contextlib.suppress(psutil.Error):
                    child.kill()
        if child.returncode:
            raise InputError(
                f"Cannot read {file} as a {file_format}: it is damaged, or too large for memory or the scratch "
                f"disk. {_REMEDY}"
            )

        # Read what it wrote.
        child_output.seek(0)
        outcome = json.loads(child_output.readline())
        if "error" in outcome:
            raise InputError(from_record(outcome["error"]))
        table = pa.ipc.open_stream(child_output.read()).read_all()
        return DecodedSheet(table, outcome["name"], [from_record(note) for note in outcome["notes"]])


def _wait_within_limits(child: psutil.Popen, file: str, file_bytes: int) -> None:
    """Wait for the subprocess to end. Raise an InputError if it uses too much memory or CPU time for such a file.

    `file` is the name for messages, and `file_bytes` is its decompressed size. The caller kills the subprocess after
    an error.
    """
    # Allow a fixed amount plus a multiple of the file's size. Cap that at half of the available memory, but never
    # below the fixed amount.
    plausible_bytes = limits.DECODER_BYTES + limits.UNPACKED_RATIO * file_bytes
    affordable_bytes = max(limits.DECODER_BYTES, int(available_bytes()) // 2)
    most_bytes = min(plausible_bytes, affordable_bytes)
    most_seconds = limits.DECODER_SECONDS + file_bytes // _FILE_BYTES_PER_SECOND
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):  # the process may end at any moment
            # On Windows, python is a launcher, and a child of its own does the work.
            processes = [child, *child.children()] if os.name == "nt" else [child]
            used_bytes = sum(process.memory_info().rss for process in processes)
            limits.check(file, "the memory needed to load it", used_bytes, limit=most_bytes, remedy=_REMEDY)
            used_seconds = int(sum(processes[-1].cpu_times()[:2]))  # user and system time
            limits.check(
                file,
                "the loading time in seconds",
                used_seconds,
                limit=most_seconds,
                remedy=_REMEDY,
            )
        time.sleep(0.005)


def _decode(output: IO[bytes], file_format: str, file: str, sheet: str | int | None) -> None:
    """Decode the file on standard input, and write the chosen table or an error to `output`.

    This is the work of the subprocess. The other arguments are those of `decode_in_subprocess`.
    """
    module, _, function = DECODERS[file_format].partition(".")
    list_sheets = getattr(importlib.import_module(f"roughstats.readers.table.decoders.{module}"), function)
    try:
        content = sys.stdin.buffer.read()
        # Each sheet has its number of `cells`, a function to `load` it, and perhaps a `note`. Its size is checked
        # against the file's both before loading, at a byte for each cell, and after.
        sheets = list_sheets(content, file)
        name, notes = pick_sheet(file, {name: each.cells for name, each in sheets.items()}, sheet)
        chosen = sheets[name]
        limits.check_unpacked(file, packed=len(content), unpacked=chosen.cells)
        table = chosen.load()
        if chosen.note:
            notes.append(chosen.note)
        limits.check_unpacked(file, packed=len(content), unpacked=table.get_total_buffer_size())
    except Exception as error:  # the libraries raise all kinds of errors on a damaged file
        message = _failure_message(error, file_format, file)
        output.write(json.dumps({"error": to_record(message)}).encode())
        return
    output.write(json.dumps({"name": name, "notes": list(map(to_record, notes))}).encode() + b"\n")
    with pa.ipc.new_stream(output, table.schema) as writer:
        writer.write_table(table)


def _failure_message(error: Exception, file_format: str, file: str) -> str:
    """Return what to tell the user about an error that was raised in decoding."""
    if isinstance(error, InputError):
        return message_of(error)
    reason = str(error)[:200] or "it is damaged"
    if isinstance(error, MemoryError):
        reason = "it is too large for memory"
    return f"Cannot read {file} as a {file_format}: {reason}. {_REMEDY}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _decode(sys.stdout.buffer, *json.loads(sys.argv[1]))
