"""The command `roughstats calibrate`, which fits models to one day's options or to those of many dates.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. `series_flags` and
`return_flags` say how to read a history of realized variance and its returns. `option_flags` say how to read options,
and `option_file_flags` are the options' own versions of --columns, --sheet and --source-timezone. `check_files` refuses
an output that cannot be written or that is an input. `emit` prints a result, and `say_last` queues a closing line.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats._runtime.output import check_output
from roughstats.cli.all_dates import DatesFlags, fit_all_dates, fit_pooled, pooled_arguments
from roughstats.cli.inputs import SeriesFlags, input_files
from roughstats.cli.option_inputs import FitFlags, OptionFileFlags, OptionFlags, SimulationFlags
from roughstats.cli.printing import AsJson, emit, say_last
from roughstats.cli.return_inputs import ReturnFlags, series_and_returns
from roughstats.cli.saving import FigureFile, check_files, save_figure
from roughstats.cli.scaling_out import WorkerFlags
from roughstats.errors import InputError


def calibrate(
    options: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="An option file, or the data set spx-options. --all-dates and --pooled accept several "
            "files.",
        ),
    ],
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(
            help="The model to fit: <priced families>. Repeat the flag to rank several models; --output "
            "then saves the best. [default: rough]"
        ),
    ] = None,
    realized: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A history of realized variance or prices. The model is then fitted jointly to the "
            "options and to the H of this history.",
        ),
    ] = None,
    hurst_estimate: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="H ERROR", help="An estimate of H and its standard error, to use in place of --realized."
        ),
    ] = None,
    vix: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A file of VIX options to fit as well, or the data set vix-options."
        ),
    ] = None,
    vix_weight: Annotated[
        float | None,
        typer.Option(
            help="The weight of an error in a VIX implied volatility, relative to an error on the index. "
            "[default: chosen from the bid-ask spreads]"
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Save the fit as JSON. With many dates, save their table as .csv or .parquet.",
        ),
    ] = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    fit_flags: FitFlags,
    dates_flags: DatesFlags,
    option_flags: OptionFlags,
    option_file_flags: OptionFileFlags,
    series_flags: SeriesFlags,
    return_flags: ReturnFlags,
    simulation_flags: SimulationFlags,
    worker_flags: WorkerFlags,
) -> None:
    """Fit a model to options, alone or with a history.

    One day's options rarely identify H. Add a history of volatility with --realized, or fit many quote dates together
    with --pooled.
    """
    import roughstats as rs
    from roughstats.calibration.ranking import RankedFits

    start_file = fit_flags.start  # a saved fit or model from which the search starts, or None
    families = _family_names(model, start_file)
    if realized and hurst_estimate:
        raise InputError("Give --realized or --hurst-estimate, not both.")

    # No output may overwrite one of these.
    data_arguments = [*options, *(realized or [])]
    if vix:
        data_arguments.append(vix)
    inputs = input_files(data_arguments) + return_flags.files
    if start_file:
        inputs.append(start_file)
    if return_flags.returns and not realized:
        raise InputError("--returns goes with a history of variance. Give that history with --realized.")

    # --columns and its like describe the options, unless there is a history or the options have flags of their own.
    file_flags = None
    if realized or option_file_flags != OptionFileFlags():  # unequal if any of them was given
        file_flags = option_file_flags

    def history_arguments() -> dict[str, Any]:
        """Return the history as keyword arguments: a series and its returns, or a pair of H and its error, or None."""
        if not realized:
            return {"realized": hurst_estimate, "returns": None}
        series, returns = series_and_returns(realized, series_flags, return_flags)
        return {"realized": series, "returns": returns}

    many_dates = dates_flags.flag  # "--all-dates", "--pooled" or None
    if many_dates:
        if dates_flags.all_dates and (realized or hurst_estimate):
            raise InputError(
                "--all-dates fits only the options. Leave out --realized and --hurst-estimate, or use --pooled."
            )
        if vix or vix_weight is not None:
            raise InputError(
                f"--vix works with the options of one date. Leave out {many_dates}, and choose the date with "
                "--date."
            )
        if len(families) > 1:
            raise InputError(f"{many_dates} fits one model at a time. Run the command once for each model.")
        check_files(output, plot, inputs)
        surfaces = option_flags.surfaces(options, series_flags, file_flags)
        with worker_flags.running():  # applies --workers and --scheduler
            if dates_flags.all_dates:
                fit_all_dates(surfaces, families[0], fit_flags, output, plot, as_json)
            else:
                arguments = pooled_arguments(fit_flags) | simulation_flags.arguments() | history_arguments()
                fit_pooled(surfaces, families[0], dates_flags, arguments, output, plot, as_json)
        return

    # Read one day's options, and any history or VIX options to fit with them.
    if len(options) > 1:
        raise InputError(
            "A calibration takes one file. To fit the dates of several files, add --all-dates or --pooled."
        )
    check_files(table=None, figure=plot, inputs=inputs)
    if output:  # it is JSON here, so it need not have a table's ending
        check_output(output, inputs)
    surface = option_flags.surface(options[0], series_flags, file_flags)
    history = history_arguments()
    vix_surface = option_flags.vix_surface(vix, series_flags) if vix else None

    # Fit each family, and save the best.
    with worker_flags.running():
        arguments = fit_flags.arguments() | simulation_flags.arguments()
        arguments |= history | {"vix": vix_surface, "vix_weight": vix_weight}
        fits = {family: rs.calibrate(surface, family, **arguments) for family in families}
    ranked = RankedFits(fits)
    if output:
        ranked.best.save(output)
        say_last(f"Wrote {output}")
    if plot:
        save_figure(ranked.best.plot(), plot)
    emit(ranked, as_json)


def _family_names(model_flags: list[str] | None, start_file: Path | None) -> list[str]:
    """Return the distinct families that --model names, and raise if one cannot be calibrated.

    Each value of --model may list several, separated by commas or spaces. The default is the family of the saved model
    in `start_file`, or else rough Heston.
    """
    import roughstats as rs
    from roughstats.calibration.parameters import calibrated_family
    from roughstats.models.registry import registration_of

    default = "rough"
    if start_file is not None:
        default = registration_of(type(rs.load_model(start_file))).name
    named = " ".join(model_flags or []).replace(",", " ").split()
    families = list(dict.fromkeys(named or [default]))
    for family in families:
        calibrated_family(family)
    return families
