"""`roughstats report`."""

from pathlib import Path
from typing import Annotated

import typer

from roughstats._output import check_output, write_text
from roughstats.cli.estimate import Deseasonalize, Noise, noise_model
from roughstats.cli.inputs import Data, Reading, input_files
from roughstats.cli.option_inputs import Fitting, OptionFile, OptionReading, Simulating
from roughstats.cli.printing import say_notes, show
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError


def report(
    data: Data = None,
    *,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    options: Annotated[
        str | None, typer.Option(metavar="FILE", help="Add a joint calibration to these options.")
    ] = None,
    model: Annotated[
        str, typer.Option(help="The model of that calibration: rough, lifted, heston or bergomi.")
    ] = "rough",
    compare: Annotated[bool, typer.Option("--compare", help="Add a comparison with models' paths.")] = False,
    deseasonalize: Deseasonalize = None,
    noise: Noise = "correlated",
    reading: Reading,
    option_reading: OptionReading,
    option_file: OptionFile,
    fitting: Fitting,
    simulating: Simulating,
    cluster: Workers,
) -> None:
    """Write one self-contained HTML page: the verdict, the evidence, and what was read."""
    import roughstats as rs
    from roughstats.estimators.estimate import METHODS
    from roughstats.history.families import FITTED_KINDS
    from roughstats.reporting.models import calibration_section, comparison_section
    from roughstats.reporting.panel import panel_page
    from roughstats.reporting.roughness import roughness_page
    from roughstats.reporting.survey import survey

    check_output(output, [*input_files(data), options])
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is a web page: end {output} in .html. For a PDF, print it from a browser."
        )
    source = reading.open(data, by_the_minute=True)
    symbols = reading.symbols(source)
    if len(symbols) > 1 and (options or compare):
        raise InputError("--options and --compare take one series. Choose it with --symbol.")
    surface = None if options is None else option_reading.surface(options, reading, option_file)
    with cluster.running():
        choices = {"deseasonalize": deseasonalize, "noise": noise_model(noise)}
        surveyed = survey(source, symbols, list(METHODS), **choices)
        series = surveyed[0].series
        page = panel_page(surveyed) if len(symbols) > 1 else roughness_page(surveyed[0], choices)
        if surface is not None:
            fit = rs.calibrate(surface, model, series, **fitting.arguments(), **simulating.arguments())
            page.add(calibration_section(fit), fit.notes)
            page.verdict += f" {fit.conclusion}"
        if compare:
            comparison = rs.compare(FITTED_KINDS, series, **simulating.arguments())
            page.add(comparison_section(comparison), comparison.notes)
    write_text(output, page.html())
    say_notes(page.notes)
    show(f"{page.headline}\n{page.verdict}\nWrote {output}")
