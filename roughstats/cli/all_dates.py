"""`roughstats calibrate --all-dates`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from roughstats.cli.option_inputs import FitFlags
from roughstats.cli.printing import emit, say_last, worded
from roughstats.cli.saving import save_figure, save_table

_LONGEST_STEM = 200  # characters of the output's name that the checkpoint keeps, within a file system's limit
_STATUS_AFTER_CTRL_C = 130


def fit_all_dates(
    surfaces: Mapping[Any, Any],
    model: str,
    fit_flags: FitFlags,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Calibrate a model to each date's surface, and print and save the table of fits.

    If there is an `output`, a checkpoint file stays beside it until every date is done, so that the same command can
    resume the run.

    `model` is a family's name, and `output` and `plot` are the paths for the table and the figure. After Ctrl-C the
    table is still saved and printed, with INTERRUPTED as the `error` of each remaining date, and the exit status is
    130.
    """
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats.calibration.dates import INTERRUPTED

    checkpoint = None
    if output:
        checkpoint = output.expanduser().with_name(f"{output.name[-_LONGEST_STEM:]}.partial")
    table = rs.calibrate_dates(surfaces, model, checkpoint=checkpoint, **fit_flags.arguments())
    interrupted = (table["error"] == INTERRUPTED).any()
    # Reword each message, so that its advice names flags and not Python's arguments.
    table["error"] = table["error"].map(worded)

    if output and checkpoint:
        save_table(table.reset_index(), output)
        if interrupted:
            say_last("Run the same command again to go on from here.")
        else:
            checkpoint.unlink(missing_ok=True)  # another run may have ended first
    if plot:
        save_figure(table.plot(), plot)
    # `Combined` is needed only for its `record`, which puts the table under "dates" in the JSON.
    emit(Combined(table, others={}, record=lambda: {"dates": table}), as_json)
    if interrupted:
        raise typer.Exit(_STATUS_AFTER_CTRL_C)
