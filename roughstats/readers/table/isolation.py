"""Decode a binary file in a process of its own, which is stopped if it takes far more than the file can need.

These formats state sizes and repeat counts that their libraries believe, in more ways than can be checked one by
one, and a damaged file can crash a compiled decoder.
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
from typing import IO

import psutil
import pyarrow as pa

from roughstats._results.findings import from_record, to_record
from roughstats._runtime.memory import available_bytes
from roughstats._runtime.output import scratch_space
from roughstats.errors import InputError, message_of
from roughstats.readers.table import limits
from roughstats.readers.table.sheets import pick_sheet

DECODERS = {
    "workbook": "workbook.sheets",
    "Feather file": "frames.feather_sheets",
    "Stata file": "frames.stata_sheets",
    "saved R object": "r_objects.sheets",
    "Matlab file": "matlab.sheets",
}
_REMEDY = "Save it again, or as CSV or Parquet."


def decoded(content: bytes, kind: str, file: str, sheet: str | int | None) -> tuple[pa.Table, str, list[str]]:
    """The chosen table, its name, and the notes on that choice."""
    command = [sys.executable, "-P", "-m", __name__, json.dumps([kind, file, sheet])]
    paths = os.pathsep.join(str(each) for each in sys.path if each)
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    with scratch_space(), tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as returned:
        given.write(content)
        given.seek(0)
        with psutil.Popen(
            command, stdin=given, stdout=returned, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            try:
                _watch(child, file, len(content))
            finally:
                with contextlib.suppress(psutil.Error):
                    child.kill()
        if child.returncode:
            raise InputError(
                f"Cannot read {file} as a {kind}: it is damaged, or too large for memory or the scratch disk. {_REMEDY}"
            )
        returned.seek(0)
        outcome = json.loads(returned.readline())
        if "error" in outcome:
            raise InputError(from_record(outcome["error"]))
        return (
            pa.ipc.open_stream(returned.read()).read_all(),
            outcome["name"],
            list(map(from_record, outcome["notes"])),
        )


def _watch(child: psutil.Popen, file: str, size: int) -> None:
    memory = limits.DECODER_BYTES + limits.UNPACKED_RATIO * size
    memory = min(memory, max(limits.DECODER_BYTES, int(available_bytes()) // 2))
    seconds = limits.DECODER_SECONDS + size // 10**5
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [child, *child.children()] if os.name == "nt" else [child]  # there, python is a launcher
            limits.check(
                file, "the memory to load it", sum(each.memory_info().rss for each in family), memory, _REMEDY
            )
            limits.check(
                file, "the seconds to load it", int(sum(family[-1].cpu_times()[:2])), seconds, _REMEDY
            )
        time.sleep(0.005)


def _decode(output: IO[bytes], kind: str, file: str, sheet: str | int | None) -> None:
    module, _, function = DECODERS[kind].partition(".")
    decoder = getattr(importlib.import_module(f"roughstats.readers.table.decoders.{module}"), function)
    try:
        content = sys.stdin.buffer.read()
        sheets = decoder(content, file)
        name, notes = pick_sheet(file, {name: each.cells for name, each in sheets.items()}, sheet)
        limits.check_unpacked(file, len(content), sheets[name].cells)
        table = sheets[name].load()
        notes += filter(None, [sheets[name].note])
        limits.check_unpacked(file, len(content), table.get_total_buffer_size())
    except Exception as error:  # the libraries raise whatever they like on a damaged file
        reason = (
            "it is too large for memory"
            if isinstance(error, MemoryError)
            else str(error)[:200] or "it is damaged"
        )
        message = (
            message_of(error)
            if isinstance(error, InputError)
            else f"Cannot read {file} as a {kind}: {reason}. {_REMEDY}"
        )
        output.write(json.dumps({"error": to_record(message)}).encode())
        return
    output.write(json.dumps({"name": name, "notes": list(map(to_record, notes))}).encode() + b"\n")
    with pa.ipc.new_stream(output, table.schema) as writer:
        writer.write_table(table)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _decode(sys.stdout.buffer, *json.loads(sys.argv[1]))
