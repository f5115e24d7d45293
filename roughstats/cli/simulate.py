"""The command `roughstats simulate`, which writes a model's simulated paths or their daily realized variance.

`ModelFlags` are the flags that describe the model. Their `build()` returns it with the saved fit that it came from, if
any, and that fit's checks. `check_files` refuses an output that cannot be written or that is an input, and `emit`
prints a result.
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from roughstats.cli.model_options import ModelFlags
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.saving import FigureFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import WorkerFlags


def simulate(
    *,
    model_flags: ModelFlags,
    horizon: Annotated[
        float, typer.Option(help="The length of each path in years, with 252 trading days in a year.")
    ] = 10.0,
    steps_per_day: Annotated[
        int, typer.Option(help="The number of time steps in a day. 78 steps give 5-minute returns.")
    ] = 78,
    paths: Annotated[int, typer.Option(help="The number of paths.")] = 1,
    scheme: Annotated[
        str, typer.Option(help="The simulation scheme: ivi, explicit_implicit or exponential.")
    ] = "ivi",
    burn_in: Annotated[float, typer.Option(help="The number of years to simulate first and discard.")] = 0.0,
    seed: Annotated[int, typer.Option(help="The random seed. The same seed gives the same paths.")] = 0,
    every_step: Annotated[
        bool,
        typer.Option(
            "--every-step",
            help="Write the spot and the variance at every step, instead of daily realized variance.",
        ),
    ] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write, as .csv or .parquet.")
    ] = Path("simulated.csv"),
    plot: FigureFile = None,
    as_json: AsJson = False,
    worker_flags: WorkerFlags,
) -> None:
    """Simulate a model, and write its realized variance.

    The file has a row for each path and day, and `roughstats estimate` can read it.
    """
    import roughstats as rs
    from roughstats._arguments import checks
    from roughstats.reporting.sheets import SimulationSheet
    from roughstats.simulator.paths import floor_check

    check_files(output, plot, inputs=[model_flags.fit])  # the file of --fit, if any
    days = max(round(252 * checks.number("--horizon", horizon, low=0, ends="()")), 1)
    steps = days * checks.count("--steps-per-day", steps_per_day)
    model, fit, inherited_checks = model_flags.build()
    # A fit brings its market, which sets the spot.
    source = model if fit is None else replace(fit, model=model)
    with worker_flags.running():  # applies --workers and --scheduler
        # Whole paths take far more memory than daily variances, so they are kept only if they are needed.
        if every_step or plot:
            simulated = rs.simulate(
                source, horizon=days / 252, steps=steps, paths=paths, scheme=scheme, rng=seed, burn_in=burn_in
            )
            floored = simulated.floored
            table = simulated.to_frame() if every_step else simulated.realized_variance()
        else:
            table = rs.simulate_realized(
                model, days, paths, returns_per_day=steps_per_day, burn_in=burn_in, scheme=scheme, rng=seed
            )
            floored = table.attrs["floored"]
            table.attrs = {}
    if not every_step:
        # Turn a column for each path into a row for each path and day.
        table = table.unstack().to_frame("daily_variance")
    table = table.reset_index()
    save_table(table, output)
    if plot:
        save_figure(simulated.plot(), plot)
    # `floored` is the share of steps on which the scheme raised a negative variance to zero, which must be small.
    all_checks = [*inherited_checks, floor_check(floored)]
    sheet = SimulationSheet(model, days, paths, floored, table, output=str(output), _checks=all_checks)
    emit(sheet, as_json)
