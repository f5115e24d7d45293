"""`roughstats calibrate` on many dates: each alone with --all-dates, or all together with --pooled."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats.cli.option_inputs import FitFlags
from roughstats.cli.printing import emit, say_last, worded
from roughstats.cli.saving import save_figure, save_table
from roughstats.errors import InputError

_LONGEST_STEM = 200  # characters of the output's name that the checkpoint keeps, within a file system's limit
_STATUS_AFTER_CTRL_C = 130


@dataclass(frozen=True)
class DatesFlags:
    """Many dates."""

    all_dates: Annotated[
        bool,
        typer.Option("--all-dates", help="Fit each quote date separately, and print one row for each date."),
    ] = False
    pooled: Annotated[
        bool,
        typer.Option(
            "--pooled", help="Fit all quote dates together, with some parameters shared by every date."
        ),
    ] = False
    common: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A parameter that all dates of a pooled fit share. May be repeated. [default: hurst, kappa]",
        ),
    ] = None
    backtest: Annotated[
        bool,
        typer.Option(
            "--backtest",
            help="With --pooled, also test how well the model predicts and hedges the next day's surface.",
        ),
    ] = False

    @property
    def flag(self) -> str | None:
        """The flag that asks for many dates, or None for one date. Raises InputError if the flags conflict."""
        if self.all_dates and self.pooled:
            raise InputError(
                "--all-dates fits each date separately, and --pooled fits them together. Give only one of the "
                "two."
            )
        if (self.common or self.backtest) and not self.pooled:
            raise InputError("--common and --backtest apply only to a pooled fit. Add --pooled.")
        if self.pooled:
            return "--pooled"
        return "--all-dates" if self.all_dates else None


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

    checkpoint = _checkpoint_beside(output)
    table = rs.calibrate_dates(surfaces, model, checkpoint=checkpoint, **fit_flags.arguments())
    interrupted = (table["error"] == INTERRUPTED).any()
    # Reword each message, so that its advice names flags and not Python's arguments.
    table["error"] = table["error"].map(worded)

    if output and checkpoint:
        save_table(table.reset_index(), output)
        if interrupted:
            say_last("Run the same command again to resume.")
        else:
            checkpoint.unlink(missing_ok=True)  # another run may have ended first
    if plot:
        save_figure(table.plot(), plot)
    # `Combined` is needed only for its `record`, which puts the table under "dates" in the JSON.
    emit(Combined(table, others={}, record=lambda: {"dates": table}), as_json)
    if interrupted:
        raise typer.Exit(_STATUS_AFTER_CTRL_C)


def pooled_arguments(fit_flags: FitFlags) -> dict[str, Any]:
    """Return the fit's flags as keyword arguments of `calibrate_pooled`, or raise InputError for one that it lacks."""
    if fit_flags.target != "surface" or fit_flags.start:
        raise InputError(
            "A pooled fit always fits whole surfaces, and chooses its own starting point. Leave out --target and "
            "--start."
        )
    arguments = fit_flags.arguments()
    del arguments["target"], arguments["start"]
    return arguments


def fit_pooled(
    surfaces: Mapping[Any, Any],
    model: str,
    dates_flags: DatesFlags,
    arguments: dict[str, Any],
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Fit a model to all dates at once, with these further `arguments`, and print the result and any backtest.

    `output` and `plot` are the paths for the table of dates and the figure. If there is an `output`, a checkpoint file
    stays beside it until the fit is done, so that the same command can resume the run.
    """
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats.calibration.pooled.out_of_sample import USUAL_START

    if dates_flags.backtest and len(surfaces) <= USUAL_START:
        raise InputError(
            f"--backtest uses the first {USUAL_START} dates for fitting and predicts the rest, but there are only "
            f"{len(surfaces)} dates. Supply more dates, or leave out --backtest."
        )
    common = " ".join(dates_flags.common or []).replace(",", " ").replace("-", "_").split() or None
    checkpoint = _checkpoint_beside(output)
    pooled = rs.calibrate_pooled(surfaces, model, common, checkpoint=checkpoint, **arguments)
    # Reword each message, so that its advice names flags and not Python's arguments.
    pooled.table["error"] = pooled.table["error"].map(worded)
    if output and checkpoint:
        save_table(pooled.table.reset_index(), output)
        checkpoint.unlink(missing_ok=True)
    if plot:
        save_figure(pooled.plot(), plot)

    others = {}
    if dates_flags.backtest:
        try:
            others["backtest"] = pooled.backtest()
        except InputError:
            emit(pooled, as_json)  # the fit may have taken long, and does not depend on the backtest
            raise
    emit(Combined(pooled, others, record=lambda: pooled._fields() | others), as_json)


def _checkpoint_beside(output: Path | None) -> Path | None:
    """Return the path of the checkpoint that goes with an output, or None without one."""
    if output is None:
        return None
    return output.expanduser().with_name(f"{output.name[-_LONGEST_STEM:]}.partial")
