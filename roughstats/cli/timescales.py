"""The command `roughstats timescales`, which sets the data's H beside models' at timescales from minutes to months.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. This module also has
what `estimate --timescales` and `report` share with that command.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import Data, SeriesFlags, input_files
from roughstats.cli.model_options import load_saved
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import WorkerFlags
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.estimators.catalogue import Estimator
    from roughstats.readers.realized.sources import RealizedSource


def timescales(
    data: Data = None,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help="A model to fit to the daily series: <families>. May be repeated."),
    ] = None,
    fit: Annotated[
        list[Path] | None,
        typer.Option(help="A saved model or fit, which is simulated unchanged. May be repeated."),
    ] = None,
    periods: Annotated[
        str | None,
        typer.Option(help="The timescales, as in 10min,1h,1D,5D. [default: all that the data allow]"),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help="An estimator of H. May be repeated. [default: qvariation and autocorrelation]"),
    ] = None,
    no_data: Annotated[
        bool,
        typer.Option(
            "--no-data", help="Simulate the models without any data. A --model then has typical parameters."
        ),
    ] = False,
    true_variance: Annotated[
        bool,
        typer.Option(
            "--true-variance",
            help="Use the models' true variance instead of a realized measure, as --no-data does.",
        ),
    ] = False,
    days: Annotated[
        int | None, typer.Option(help="The length of each simulated history, with --no-data. [default: 500]")
    ] = None,
    returns_per_day: Annotated[
        int | None,
        typer.Option(help="The number of intraday returns in each day's realized variance. [default: 78]"),
    ] = None,
    histories: Annotated[int, typer.Option(help="The number of histories to simulate from each model.")] = 99,
    level: Annotated[float, typer.Option(help="The confidence level of the intervals and bands.")] = 0.95,
    seed: Annotated[int, typer.Option(help="The random seed for the simulated histories.")] = 0,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    series_flags: SeriesFlags,
    worker_flags: WorkerFlags,
) -> None:
    """Estimate H at timescales from minutes to months.

    Any models are simulated and measured in the same way as the data, so that their estimates can be compared.
    """
    import roughstats as rs

    check_files(output, plot, [*input_files(data), *(fit or [])])
    models: dict[str, Any] = {path.name: load_saved(path) for path in fit or []}
    if len(models) < len(set(fit or [])):  # files in different folders share a name
        models = {str(path): load_saved(path) for path in fit or []}
    models |= {name: name for name in model or []}

    arguments: dict[str, Any]
    if no_data:
        _check_without_data(data, models, series_flags)
        arguments = {"data": None, "measure": series_flags.measure, "sampling": series_flags.sampling}
    else:
        arguments = _data_arguments(data, series_flags)
    if true_variance:
        arguments["measure"] = "true"
    if method:
        arguments["methods"] = method
    with worker_flags.running():  # applies --workers and --scheduler
        result = rs.compare_timescales(
            models=models,
            periods=None if periods is None else [period.strip() for period in periods.split(",")],
            days=days,
            returns_per_day=returns_per_day,
            histories=histories,
            level=level,
            rng=seed,
            **arguments,
        )
    if output:
        save_table(result.table.reset_index(), output)
    if plot:
        save_figure(result.plot(), plot)
    emit(result, as_json)


def _check_without_data(data: list[str] | None, models: dict[str, Any], series_flags: SeriesFlags) -> None:
    """Refuse --no-data without a model, or with a file or a flag for reading one."""
    if not models:
        raise InputError("--no-data needs a model. Add --model lifted, or --fit with a saved one.")
    if data or series_flags != SeriesFlags(measure=series_flags.measure, sampling=series_flags.sampling):
        raise InputError(
            "--no-data reads no file. Leave out either --no-data, or the file and the flags for reading it."
        )


def _data_arguments(data: list[str] | None, series_flags: SeriesFlags) -> dict[str, Any]:
    """Return the data for `compare_timescales`, with the --sampling and --measure that apply to intraday prices.

    Prices are passed on as they are, unless a flag asks for a series that only the reader can make.
    """
    from roughstats.comparison.timescales.design import PRICE_MEASURES
    from roughstats.readers.realized.intraday.prices import described_prices
    from roughstats.readers.symbols import pick_symbol

    source = series_flags.open(data, keep_minute_prices=True)
    symbol = pick_symbol(source.symbols, series_flags.symbol, source.series)
    series = source.series(symbol)
    prices = described_prices(source, symbol, series)
    needs_reader = series_flags.period or series_flags.overnight
    if prices is None or needs_reader or series_flags.measure not in (None, *PRICE_MEASURES):
        return {"data": series}
    return {
        "data": prices,
        "kind": "prices",
        "measure": series_flags.measure,
        "sampling": series_flags.sampling,
    }


def finest_data(
    source: "RealizedSource", symbol: str, series: "pd.Series", series_flags: SeriesFlags
) -> "pd.Series":
    """Return the symbol's intraday prices, or its `series` if it has none or a flag says how to make that series."""
    from roughstats.readers.realized.intraday.prices import described_prices

    if series_flags.period or series_flags.sampling or series_flags.measure or series_flags.overnight:
        return series
    prices = described_prices(source, symbol, series)
    return series if prices is None else prices


def hurst_by_steps(data: "pd.Series", methods: list["Estimator"], options: dict[str, Any]) -> "pd.DataFrame":
    """Return the table of `estimate --timescales`, by one method or several, with those `options` that still apply."""
    import roughstats as rs
    from roughstats.estimators.catalogue import options_for

    # A known size of the noise is dropped, since the period changes.
    shared: dict[str, Any] = {}
    for method in methods:
        shared |= options_for(method, options, same_period=False)
    return rs.hurst_by_timescale(data, method=methods if len(methods) > 1 else methods[0], **shared)
