"""`roughstats forecast`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import Data, Reading, input_files
from roughstats.cli.printing import AsJson, add_notes, emit
from roughstats.cli.return_inputs import Returns, quarticity_beside, series_and_returns
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.forecasting.backtest import Backtest

_USUAL_HORIZONS = (1, 5, 20)


def forecast(
    data: Data = None,
    *,
    horizon: Annotated[int, typer.Option(help="Periods ahead.")] = 5,
    backtest: Annotated[bool, typer.Option(help="Also score the methods out of sample.")] = True,
    method: Annotated[
        list[str] | None,
        typer.Option(help="kalman, whittle, rfsv, har, lhar, harq, garch or level_har; may be repeated."),
    ] = None,
    target: Annotated[str, typer.Option(help="day, or the sum over the horizon.")] = "day",
    reading: Reading,
    moves: Returns,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    cluster: Workers,
) -> None:
    """Forecast realized variance by a Kalman filter and its rivals, and score them out of sample."""
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats.reporting.addenda import TrackRecord

    check_files(output, plot, [*input_files(data), *moves.files])
    series, returns = series_and_returns(data, reading, moves)
    how: dict[str, Any] = {
        "returns": returns,
        "quarticity": quarticity_beside(series, data, reading),
        "methods": method or None,
        "target": target,
    }
    outlook = rs.forecast(series, horizon, **how)
    scores = None
    if backtest:
        with cluster.running():
            scores = _backtest(series, horizon, how)
    if output:
        save_table(outlook.table.reset_index(), output)
    if plot:
        save_figure(outlook.plot(scores), plot)

    def record() -> dict[str, Any]:
        return {"name": series.name, "forecast": outlook.to_dict(), "backtest": scores and scores.to_dict()}

    others = {} if scores is None else {"backtest": TrackRecord(scores, outlook.table.index[0][0])}
    emit(Combined(outlook, others, record), as_json)


def _backtest(series: "pd.Series", horizon: int, how: dict[str, Any]) -> "Backtest | None":
    """Return the scores at those of the usual horizons, and the user's, that the history is long enough to test."""
    import roughstats as rs
    from roughstats.forecasting.confidence_set import FEWEST_SPANS

    start = min(500, len(series) // 2)
    wanted = sorted({*_USUAL_HORIZONS, horizon})
    horizons = [each for each in wanted if len(series) - start >= (FEWEST_SPANS + 1) * each]
    try:
        scores = rs.backtest(series, horizons, start=start, **how)
    except InputError:
        add_notes(["The history is too short for a backtest at these horizons."])
        return None
    if len(horizons) < len(wanted):
        add_notes([f"The history is too short for a backtest beyond the horizon {horizons[-1]}."])
    return scores
