"""`roughstats forecast`."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from roughstats.cli.inputs import Data, Reading, input_files
from roughstats.cli.printing import AsJson, say_notes, show, show_json, wants_details
from roughstats.cli.return_inputs import Returns, quarticity_beside, series_and_returns
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError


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
    from roughstats.forecasting.backtest import record_in_words

    check_files(output, plot, [*input_files(data), *moves.files])
    series, returns = series_and_returns(data, reading, moves)
    how: dict[str, Any] = {
        "returns": returns,
        "quarticity": quarticity_beside(series, data, reading),
        "methods": method or None,
        "target": target,
    }
    outlook, scores = rs.forecast(series, horizon, **how), None
    say_notes(outlook.notes)
    if backtest:
        with cluster.running():
            try:
                scores = rs.backtest(
                    series, sorted({1, 5, 20, horizon}), start=min(500, len(series) // 2), **how
                )
                say_notes(note for note in scores.notes if note not in outlook.notes)
            except InputError:
                say_notes(["The history is too short for a backtest at these horizons."])
    if output:
        save_table(outlook.table.reset_index(), output)
    if plot:
        save_figure(outlook.plot(scores), plot)
    if as_json:
        show_json(
            {"name": series.name, "forecast": outlook.to_dict(), "backtest": scores and scores.to_dict()}
        )
        return
    show(replace(outlook, notes=()).summary())
    if scores is None:
        return
    if record := record_in_words(scores, outlook.table.index[0][0]):
        show(f"\n{record}")
    if wants_details():
        show(f"\n{replace(scores, notes=()).summary()}")
