"""The time that whole commands take, as a user at a terminal sees it."""

import os
import tempfile

from reports.studies.timing import in_new_process
from reports.studies.writing import Report

# The slowest of the usual commands, by what they do.
SLOW_COMMANDS = {
    "Estimate H for a panel of indices": "estimate oxford-man",
    "Compare all models with a history": "compare oxford-man --symbol .SPX",
    "Fit rough Bergomi to options": "calibrate spx-options --model bergomi",
    "Fit options and a history together": "calibrate spx-options --realized oxford-man --symbol .SPX",
    "Fit SPX and VIX options together": "calibrate spx-options --vix vix-options --model quadratic",
}
FIRST_COMMANDS = ["report", "price", "calibrate spx-options"]


def command_seconds(command: str, **options: object) -> float:
    """Return the elapsed time of one run of a roughstats command, in a new process."""
    code = f"""
from roughstats.cli.main import main
try:
    main({command.split()!r})
except SystemExit as end:
    assert not end.code
"""
    return in_new_process(code, **options).seconds


def first_and_second_run(command: str) -> dict[str, object]:
    """Return a row with the time of a command that starts with no compiled code, and the time of its next run."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "cwd": folder}
        first = command_seconds(command, **options)
        second = command_seconds(command, **options)
    return {"command": f"`roughstats {command}`", "first run, s": first, "second run, s": second}


def build(report: Report) -> list[float]:
    """Write the section, and return the time of each slow command in seconds."""
    rows = []
    for task, command in report.size(SLOW_COMMANDS, {"Estimate H for one series": "estimate sp500"}).items():
        # The first run may have to compile some loops, so the faster run counts.
        fastest = min(command_seconds(command) for _ in range(report.size(2, 1)))
        rows.append({"task": task, "command": f"`roughstats {command}`", "seconds": fastest})
    report.heading("Whole commands")
    report.say("""
        The table gives the elapsed time of the slowest common commands, including start-up. Each command may use all
        cores, and the faster of two runs is shown. The data sets are already downloaded.""")
    report.table(rows, ".1f")

    if not report.quick:
        report.say("""
            After installation, the first run of a command also has to compile its numerical loops. Later runs reuse
            the compiled code.""")
        report.table([first_and_second_run(command) for command in FIRST_COMMANDS], ".1f")
    return [row["seconds"] for row in rows]
