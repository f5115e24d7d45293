"""`roughstats calibrate --all-dates`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from roughstats.cli.option_inputs import Fitting
from roughstats.cli.printing import emit, say_last, worded
from roughstats.cli.saving import save_figure, save_table


def fit_all_dates(
    surfaces: Mapping[Any, Any],
    model: str,
    fitting: Fitting,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Beside the output stands a checkpoint until the run is whole, so that the same command takes it up again."""
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats.calibration.dates import INTERRUPTED

    checkpoint = output and output.expanduser().with_name(f"{output.name[-200:]}.partial")
    table = rs.calibrate_dates(surfaces, model, checkpoint=checkpoint, **fitting.arguments())
    interrupted = (table["error"] == INTERRUPTED).any()
    table["error"] = table["error"].map(worded)
    if output and checkpoint:
        save_table(table.reset_index(), output)
        if interrupted:
            say_last("Run the same command again to go on from here.")
        else:
            checkpoint.unlink(missing_ok=True)  # another run may have ended first
    if plot:
        save_figure(table.plot(), plot)
    emit(Combined(table, {}, lambda: {"dates": table}), as_json)
    if interrupted:
        raise typer.Exit(130)
