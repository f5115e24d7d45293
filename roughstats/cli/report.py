"""`roughstats report`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats._runtime.output import check_output, write_text
from roughstats.cli.compare import Histories
from roughstats.cli.estimate import Deseasonalize, Noise, noise_model
from roughstats.cli.inputs import Data, Reading, input_files, subjects_of
from roughstats.cli.option_inputs import Fitting, OptionFile, OptionReading, Simulating
from roughstats.cli.printing import command_notes, emit, say_last
from roughstats.cli.return_inputs import Returns
from roughstats.cli.saving import save_assets
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError

_NOT_CONTENT = ("data", "output", "assets", "workers", "scheduler", "verbose")


def report(
    context: typer.Context,
    data: Data = None,
    *,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    options: Annotated[
        str | None, typer.Option(metavar="FILE", help="Add a joint calibration to these options.")
    ] = None,
    model: Annotated[str, typer.Option(help="The model of that calibration: <priced families>.")] = "rough",
    compare: Annotated[bool, typer.Option("--compare", help="Add a comparison with models' paths.")] = False,
    histories: Histories = 200,
    assets: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write each figure (PDF, PNG) and table (LaTeX, CSV) here."),
    ] = None,
    deseasonalize: Deseasonalize = None,
    noise: Noise = "correlated",
    reading: Reading,
    moves: Returns,
    option_reading: OptionReading,
    option_file: OptionFile,
    fitting: Fitting,
    simulating: Simulating,
    cluster: Workers,
) -> None:
    """Write one self-contained HTML page: the verdict, the evidence, and what was read."""
    import roughstats as rs
    from roughstats.estimators.catalogue import ESTIMATORS
    from roughstats.estimators.panel_estimates import PanelEstimates
    from roughstats.estimators.survey import Plan, survey
    from roughstats.reporting.leverage import add_leverage
    from roughstats.reporting.panel import panel_page
    from roughstats.reporting.roughness import roughness_page

    inputs = [*input_files(data), options, *moves.files, fitting.start]
    check_output(output, inputs)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is a web page: end {output} in .html. For a PDF, print it from a browser."
        )
    if assets and assets.expanduser().is_file():
        raise InputError(f"{assets} is a file. Give --assets a folder.")
    source = reading.open(data, by_the_minute=True)
    symbols = reading.symbols(source)
    if len(symbols) > 1 and (options or compare or moves.returns):
        raise InputError("--returns, --options and --compare take one series. Choose it with --symbol.")
    surface = None if options is None else option_reading.surface(options, reading, option_file)
    with cluster.running():
        choices: dict[str, Any] = {"deseasonalize": deseasonalize, "noise": noise_model(noise)}
        usual = {name: each for name, each in ESTIMATORS.items() if each.usual}
        surveyed = survey(
            subjects_of(source, symbols), Plan(usual, choices, "count" if len(symbols) > 1 else "full")
        )
        series = surveyed[0].series
        if len(symbols) > 1:
            page = panel_page(PanelEstimates(surveyed), choices)
        else:
            page = roughness_page(surveyed[0], choices)
        returns = None if series is None or len(symbols) > 1 else moves.beside(series, source, data, reading)
        if returns is not None:
            add_leverage(page, series, returns)
        if surface is not None or compare:
            from roughstats.models.registry import our_families
            from roughstats.reporting.models import add_calibration, add_comparison, add_skew
        if surface is not None:
            fit = rs.calibrate(
                surface, model, series, returns=returns, **fitting.arguments(), **simulating.arguments()
            )
            add_skew(page, surface)
            add_calibration(page, fit)
        if compare:
            add_comparison(
                page,
                rs.compare(
                    list(our_families()),
                    series,
                    histories=histories,
                    returns=returns,
                    **simulating.arguments(),
                ),
            )
    page.add_notes(command_notes())
    write_text(output, page.html(_command(context)))
    if assets:
        save_assets(page, assets, inputs)
    say_last(f"Wrote {output}")
    emit(page)


def _command(context: Any) -> str:
    """What decides the page's content. Files go by name alone, since a page that is sent should not show folders."""
    words = ["roughstats", "report", *(Path(each).name for each in context.params["data"] or ["sp500"])]
    for option in context.command.params:
        value = context.params[option.name]
        if option.name in _NOT_CONTENT or value in (option.default, None, (), []):
            continue
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
            continue
        for each in value if isinstance(value, list | tuple) else [value]:
            text = Path(each).name if option.name in ("options", "returns") else str(each)
            words += [f"{option.opts[0]}={text}"] if text.startswith("-") else [option.opts[0], text]
    return shlex.join(words)
