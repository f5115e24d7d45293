"""The command `roughstats compare`, which tests whether models' simulated paths resemble a realized variance.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. `data` names the
series' files or a data set, by default sp500. `check_files` refuses an output that cannot be written or that is an
input, and `emit` prints a result.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from roughstats.cli.inputs import Data, SeriesFlags, input_files
from roughstats.cli.model_options import load_saved
from roughstats.cli.option_inputs import SimulationFlags, fixed_values
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.return_inputs import ReturnFlags, series_and_returns
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import WorkerFlags

Histories = Annotated[int, typer.Option(help="The number of histories to simulate from each model.")]


def compare(
    data: Data = None,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(
            help="A model to fit to the series: <families>. May be repeated. [default: all built-in models]"
        ),
    ] = None,
    fit: Annotated[
        list[Path] | None, typer.Option(help="A saved model or fit to compare. May be repeated.")
    ] = None,
    as_saved: Annotated[
        bool,
        typer.Option(
            "--as-saved",
            help="Simulate a saved model unchanged. By default its level, mean reversion and day shocks "
            "are refitted to the series.",
        ),
    ] = False,
    fix: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Fix a parameter, as in hurst=0.5. May be repeated."),
    ] = None,
    histories: Histories = 200,
    output: TableFile = None,
    plot: FigureFile = None,
    compact: Annotated[
        bool, typer.Option("--compact", help="Draw a smaller version of the --plot figure, for print.")
    ] = False,
    as_json: AsJson = False,
    series_flags: SeriesFlags,
    return_flags: ReturnFlags,
    simulation_flags: SimulationFlags,
    worker_flags: WorkerFlags,
) -> None:
    """Test whether models' paths look like the data.

    Each model is fitted to the series and simulated many times. The command then tests whether the statistics of the
    data are typical of the simulated histories.
    """

    import roughstats as rs
    from roughstats.models.registry import our_families

    if compact and not plot:
        raise rs.InputError("--compact changes the figure. Name the figure's file with --plot.")
    check_files(output, plot, [*input_files(data), *(fit or []), *return_flags.files])
    # Each entry is a saved model or fit under its path, or a family's name, which `rs.compare` fits to the series.
    models: dict[str, Any] = {str(path): load_saved(path) for path in fit or []}
    family_names = model or []
    if not model and not fit:
        family_names = list(our_families())  # every built-in family
    models |= {name: name for name in family_names}
    series, returns = series_and_returns(data, series_flags, return_flags)
    with worker_flags.running():  # applies --workers and --scheduler
        result = rs.compare(
            models,
            series,
            fit=not as_saved,  # whether saved models get the series' level, mean reversion and day shocks
            histories=histories,
            fixed=fixed_values(fix),
            returns=returns,
            **simulation_flags.arguments(),
        )
    if output:
        save_table(result.table.reset_index(), output)
    if plot:
        save_figure(result.plot(compact=compact), plot)
    emit(result, as_json)
