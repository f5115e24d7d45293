"""`roughstats calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from roughstats._runtime.output import check_output
from roughstats.cli.all_dates import fit_all_dates
from roughstats.cli.inputs import Reading, input_files
from roughstats.cli.option_inputs import Fitting, OptionFile, OptionReading, Simulating
from roughstats.cli.printing import AsJson, emit, say_last
from roughstats.cli.return_inputs import Returns, series_and_returns
from roughstats.cli.saving import FigureFile, check_files, save_figure
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError


def calibrate(
    options: Annotated[
        list[str],
        typer.Argument(
            metavar="OPTIONS",
            help="An option file, or the data set spx-options; with --all-dates, any number.",
        ),
    ],
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help="<priced families>. Repeat it to rank them; the best is saved. [default: rough]"),
    ] = None,
    realized: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A history to fit jointly with.")
    ] = None,
    hurst_estimate: Annotated[
        tuple[float, float] | None, typer.Option(metavar="H ERROR", help="An estimate in place of a history.")
    ] = None,
    vix: Annotated[
        str | None, typer.Option(metavar="FILE", help="VIX options to fit too, or the data set vix-options.")
    ] = None,
    vix_weight: Annotated[
        float | None, typer.Option(help="What an error in a VIX volatility counts. [default: by the spreads]")
    ] = None,
    all_dates: Annotated[bool, typer.Option("--all-dates", help="Fit each quote date, a row each.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Save the fit as JSON; with --all-dates, the table as .csv or .parquet."
        ),
    ] = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    fitting: Fitting,
    option_reading: OptionReading,
    option_file: OptionFile,
    reading: Reading,
    moves: Returns,
    simulating: Simulating,
    cluster: Workers,
) -> None:
    """Fit a model to options and, with --realized, jointly to the roughness of a history."""
    import roughstats as rs
    from roughstats.calibration.parameters import calibrated_family
    from roughstats.calibration.ranking import RankedFits
    from roughstats.models.registry import registration_of

    usual = "rough" if fitting.start is None else registration_of(type(rs.load_model(fitting.start))).name
    named = " ".join(model or []).replace(",", " ").split() or [usual]
    kinds = list(dict.fromkeys(named))
    for kind in kinds:
        calibrated_family(kind)
    if realized and hurst_estimate:
        raise InputError("Give --realized or --hurst-estimate, not both.")
    inputs = input_files([*options, *(realized or []), *([vix] if vix else [])]) + moves.files
    inputs += [fitting.start] if fitting.start else []
    if moves.returns and not realized:
        raise InputError("--returns needs their variance. Give it with --realized.")
    if all_dates:
        if realized or hurst_estimate or option_reading.date:
            raise InputError(
                "--all-dates fits the options alone. Leave out --realized, --hurst-estimate and --date."
            )
        if vix or vix_weight is not None:
            raise InputError(
                "--vix takes one day's options. Leave out --all-dates, and choose it with --date."
            )
        if len(kinds) > 1:
            raise InputError("--all-dates fits one model. Run it once for each.")
        check_files(output, plot, inputs)
        how = option_reading.arguments(reading, option_file if option_file != OptionFile() else None)
        surfaces = rs.read_surfaces(options, **{name: value for name, value in how.items() if name != "date"})
        with cluster.running():
            fit_all_dates(surfaces, kinds[0], fitting, output, plot, as_json)
        return
    if len(options) > 1:
        raise InputError("A calibration takes one file. To fit each date of several, add --all-dates.")
    check_files(None, plot, inputs)
    if output:
        check_output(output, inputs)
    beside = option_file if realized or option_file != OptionFile() else None
    surface = option_reading.surface(options[0], reading, beside)
    history, returns = series_and_returns(realized, reading, moves) if realized else (hurst_estimate, None)
    on_vix = option_reading.vix_surface(vix, reading) if vix else None
    with cluster.running():
        how = fitting.arguments() | simulating.arguments() | {"vix": on_vix, "vix_weight": vix_weight}
        fits = {kind: rs.calibrate(surface, kind, history, returns=returns, **how) for kind in kinds}
    ranked = RankedFits(fits)
    if output:
        ranked.best.save(output)
        say_last(f"Wrote {output}")
    if plot:
        save_figure(ranked.best.plot(), plot)
    emit(ranked, as_json)
