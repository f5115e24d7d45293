"""`roughstats calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats._output import check_output
from roughstats.cli.inputs import Reading, input_files
from roughstats.cli.option_inputs import Fitting, OptionFile, OptionReading, Simulating
from roughstats.cli.printing import AsJson, say, say_notes, show, show_json, show_table
from roughstats.cli.saving import FigureFile, check_files, save_figure
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError


def calibrate(
    options: Annotated[
        str, typer.Argument(metavar="OPTIONS", help="An option file, or the data set spx-options.")
    ],
    *,
    model: Annotated[str, typer.Option(help="rough, lifted or heston.")] = "rough",
    realized: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A history to fit jointly with.")
    ] = None,
    hurst_estimate: Annotated[
        tuple[float, float] | None, typer.Option(metavar="H ERROR", help="An estimate in place of a history.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the fit as JSON.")] = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    fitting: Fitting,
    option_reading: OptionReading,
    option_file: OptionFile,
    reading: Reading,
    simulating: Simulating,
    cluster: Workers,
) -> None:
    """Fit a model to options and, with --realized, jointly to the roughness of a history."""
    import roughstats as rs
    from roughstats.reporting.models import frontier_table

    if realized and hurst_estimate:
        raise InputError("Give --realized or --hurst-estimate, not both.")
    inputs = [options, *input_files(realized)]
    check_files(None, plot, inputs)
    if output:
        check_output(output, inputs)
    beside = option_file if realized or option_file != OptionFile() else None
    surface = option_reading.surface(options, reading, beside)
    history: Any = reading.series(realized) if realized else hurst_estimate
    with cluster.running():
        fit = rs.calibrate(surface, model, history, **fitting.arguments(), **simulating.arguments())
    say_notes(fit.notes)
    if output:
        fit.save(output)
        say(f"Wrote {output}")
    if plot:
        save_figure(fit.plot(), plot)
    if as_json:
        show_json(fit.to_dict())
        return
    show("\n".join(fit._findings()))
    if fit.frontier is not None:
        show("")
        show_table(frontier_table(fit.frontier))
