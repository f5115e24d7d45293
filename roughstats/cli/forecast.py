"""The command `roughstats forecast`, which forecasts realized variance and backtests the methods.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. `data` names the
series' files or a data set, by default sp500. `check_files` refuses an output that cannot be written or that is an
input. `emit` prints a result, and `Combined` makes one result of a main one, others by label, and a function that
returns the JSON.
"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.exogenous_inputs import ExogenousFlags
from roughstats.cli.inputs import Data, SeriesFlags, input_files
from roughstats.cli.printing import AsJson, add_notes, emit
from roughstats.cli.return_inputs import ReturnFlags, quarticity_beside
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import WorkerFlags
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.forecasting.backtest import Backtest

_USUAL_HORIZONS = (1, 5, 20)
_TRAINING_PERIODS = 500  # before a backtest's first forecast, unless that is over half of the series


def forecast(
    data: Data = None,
    *,
    horizon: Annotated[int, typer.Option(help="How many periods ahead to forecast.")] = 5,
    backtest: Annotated[
        bool, typer.Option(help="Also score the methods out of sample, on the history of the series.")
    ] = True,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="A forecasting method: kalman, whittle, rfsv, har, lhar, harx, harq, garch or "
            "level_har. May be repeated."
        ),
    ] = None,
    target: Annotated[
        str,
        typer.Option(
            help="What to forecast: day (the variance of the last period of the horizon) or sum (the total "
            "over the horizon)."
        ),
    ] = "day",
    series_flags: SeriesFlags,
    return_flags: ReturnFlags,
    exogenous_flags: ExogenousFlags,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    worker_flags: WorkerFlags,
) -> None:
    """Forecast realized variance, and backtest the methods.

    The main method is a Kalman filter for rough volatility. HAR and other benchmarks are shown for comparison.
    """
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats.readers.symbols import pick_symbol
    from roughstats.reporting.addenda import TrackRecord

    check_files(output, plot, [*input_files(data), *return_flags.files, *exogenous_flags.files])
    source = series_flags.open(data)
    series = source.series(pick_symbol(source.symbols, series_flags.symbol, source.series))
    arguments: dict[str, Any] = {
        "returns": return_flags.returns_for(series, source, data, series_flags),
        "quarticity": quarticity_beside(series, data, series_flags),  # for HARQ, if the series' file has one
        "exogenous": exogenous_flags.read(source, series_flags),
        "methods": method or None,
        "target": target,
    }
    outlook = rs.forecast(series, horizon, **arguments)
    scores = None
    if backtest:
        with worker_flags.running():  # applies --workers and --scheduler
            scores = _backtest(series, horizon, arguments)
    if output:
        save_table(outlook.table.reset_index(), output)
    if plot:
        save_figure(outlook.plot(scores), plot)

    def record() -> dict[str, Any]:
        """Return the command's JSON, in which the backtest is None if there was none."""
        return {"name": series.name, "forecast": outlook.to_dict(), "backtest": scores and scores.to_dict()}

    others = {}
    if scores is not None:
        # The table is indexed by method and horizon, with the main method first. `TrackRecord` prints that method's
        # losses as ratios to the HAR benchmark's, and every method's scores only with --verbose.
        main_method = outlook.table.index[0][0]
        others["backtest"] = TrackRecord(scores, main_method)
    emit(Combined(outlook, others, record), as_json)


def _backtest(series: "pd.Series", horizon: int, arguments: dict[str, Any]) -> "Backtest | None":
    """Return out-of-sample scores at the usual horizons and the user's, as far as the history is long enough.

    A note names any shortfall. If the backtest is refused, as when no horizon is left, return None. `arguments` are
    the keywords that the forecast had.
    """
    import roughstats as rs
    from roughstats.forecasting.confidence_set import FEWEST_SPANS

    training_periods = min(_TRAINING_PERIODS, len(series) // 2)
    wanted = sorted({*_USUAL_HORIZONS, horizon})
    # The tests need FEWEST_SPANS times as many forecasts as the horizon has periods. The 1 more allows for the last
    # periods, whose forecasts have no outcome yet.
    horizons = [each for each in wanted if len(series) - training_periods >= (FEWEST_SPANS + 1) * each]
    try:
        scores = rs.backtest(series, horizons, start=training_periods, **arguments)
    except InputError:
        add_notes(["The history is too short for a backtest at these horizons."])
        return None
    if len(horizons) < len(wanted):
        add_notes([f"The history is too short for a backtest beyond a horizon of {horizons[-1]}."])
    return scores
