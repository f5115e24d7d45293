"""`roughstats calibrate --all-dates`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from roughstats.cli.option_inputs import Fitting
from roughstats.cli.printing import say_last, say_notes, show, show_json
from roughstats.cli.saving import save_figure, save_table
from roughstats.cli.wording import for_terminal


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
    from roughstats._results.base import plain
    from roughstats.calibration.dates import INTERRUPTED

    checkpoint = output and output.expanduser().with_name(f"{output.name[-200:]}.partial")
    table = rs.calibrate_dates(surfaces, model, checkpoint=checkpoint, **fitting.arguments())
    interrupted = (table["error"] == INTERRUPTED).any()
    say_notes(table["notes"][table["notes"] != ""][:1], "On the first date that was fitted: ")
    table["error"] = table["error"].map(for_terminal)
    if output and checkpoint:
        save_table(table.reset_index(), output)
        if interrupted:
            say_last("Run the same command again to go on from here.")
        else:
            checkpoint.unlink(missing_ok=True)  # another run may have ended first
    if plot:
        save_figure(table.plot(), plot)
    if as_json:
        show_json({"dates": plain(table)})
    else:
        show(table.summary())
    if interrupted:
        raise typer.Exit(130)
