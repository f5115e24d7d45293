"""`roughstats estimate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import Data, Reading, input_files
from roughstats.cli.paper import Addition, Paper
from roughstats.cli.printing import (
    AsJson,
    say_notes,
    say_panel_notes,
    show,
    show_json,
    show_table,
    wants_details,
)
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import Workers
from roughstats.cli.wording import for_terminal
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.reporting.survey import Surveyed

Deseasonalize = Annotated[
    bool | None, typer.Option(help="Remove calendar patterns. [default: for Whittle only]")
]
Noise = Annotated[
    str,
    typer.Option(help="For Whittle: correlated, white, or the noise's standard deviation in log variance."),
]


def noise_model(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def estimate(
    data: Data = None,
    *,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Only this method; may be repeated. gmm runs only if it is named."),
    ] = None,
    timescales: Annotated[
        bool, typer.Option("--timescales", help="Add H at longer and longer steps.")
    ] = False,
    rolling: Annotated[int | None, typer.Option(metavar="WINDOW", help="Add H over rolling windows.")] = None,
    deseasonalize: Deseasonalize = None,
    noise: Noise = "correlated",
    returns_per_day: Annotated[
        int | None, typer.Option(help="For gmm: the returns in each realized variance. [default: 78]")
    ] = None,
    factors: Annotated[
        bool, typer.Option(help="Fit smooth factors too, which is slow on a large panel.")
    ] = True,
    paper: Paper,
    reading: Reading,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    cluster: Workers,
) -> None:
    """Estimate H by six methods, and say how few smooth factors would do. Several symbols get a row each.

    --timescales and --rolling use the first method; --output and --plot then save their table and figure.
    """
    import roughstats as rs
    from roughstats._results.base import plain
    from roughstats.estimators.catalogue import USUAL_METHODS, estimator_for, options_for, takers_of
    from roughstats.estimators.side_by_side import leading
    from roughstats.figures import intervals
    from roughstats.reporting.survey import leading_table, long_table, survey

    check_files(output, plot, input_files(data))
    methods = [estimator_for(each) for each in dict.fromkeys(method or USUAL_METHODS)]
    spectral = any(each.spectral for each in methods)
    options: dict[str, Any] = {"deseasonalize": deseasonalize}
    if noise != "correlated":
        options["noise"] = noise_model(noise)
    if returns_per_day is not None:
        options["returns_per_day"] = returns_per_day
    for name in options:
        if (takers := takers_of(name)) and not any(each.takes(name) for each in methods):
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} is for the method {takers[0]}. Add --method {takers[0]}, or leave it out."
            )
    source = reading.open(data, by_the_minute=spectral)
    symbols = reading.symbols(source)
    if len(symbols) > 1 and (timescales or rolling is not None):
        raise InputError("--timescales and --rolling take one series. Choose it with --symbol.")
    if timescales and rolling is not None and (output or plot):
        raise InputError("--output and --plot save one result. Run --timescales and --rolling apart.")
    paper.check(len(symbols), spectral, factors, [*input_files(data)])
    extras = {}
    with cluster.running():
        surveyed = survey(source, symbols, methods, factors=factors, **options)
        first = surveyed[0]
        of_series = paper.of_series(first, source, reading, options)
        of_panel = paper.of_panel(surveyed)
        if timescales:
            extras["timescales"] = rs.hurst_by_timescale(
                first.series, method=methods[0], **options_for(methods[0], options, same_period=False)
            )
        if rolling is not None:
            extras["rolling"] = rs.rolling_hurst(
                first.series, rolling, methods[0], **options_for(methods[0], options)
            )

    extra, table = next(iter(extras.values()), None), long_table(surveyed)
    if output:
        save_table(table if extra is None else extra.reset_index(), output)
    if plot and len(surveyed) > 1:
        save_figure(intervals.by_symbol(leading_table(surveyed)), plot)
    elif plot:
        save_figure((leading(first.fits) if extra is None else extra).plot(), plot)
    paper.save(surveyed)
    if len(surveyed) > 1:
        say_panel_notes({each.name: each.notes for each in surveyed})
    else:
        say_notes(first.notes)
    if as_json:
        records = [each.to_dict() | plain(extras) | _fields(of_series) for each in surveyed]
        show_json({"series": records} | _fields(of_panel))
        return
    if len(surveyed) > 1:
        _show_panel(surveyed, named=bool(method))
    else:
        _show_series(first, extras)
    for addition in of_series + of_panel:
        show(f"\n{addition.text}")


def _fields(additions: list[Addition]) -> dict[str, Any]:
    return {name: value for addition in additions for name, value in addition.fields.items()}


def _show_panel(surveyed: list["Surveyed"], named: bool) -> None:
    """Other methods stand beside the first if they were `named`."""
    from roughstats.reporting.survey import panel_answer, text_table

    show(f"{panel_answer(surveyed)}\n")
    table = text_table(surveyed, for_terminal)
    others = [
        name for each in surveyed for name in list(each.fits)[1:] if name in table and name != "whittle"
    ]
    if others and not named and not wants_details():
        table = table.drop(columns=others)
    show_table(table)
    show("\nOnly whittle allows for both noise and averaging. --json gives every interval and timescale.")
    if "smooth factors" in table:
        show(
            "A verdict of rough means that one smooth factor is rejected. The fewest that fit stand beside it."
        )


def _show_series(first: "Surveyed", extras: dict[str, "pd.DataFrame"]) -> None:
    from roughstats.estimators.classical.autocorrelation import AutocorrelationEstimate, memory_sentence
    from roughstats.estimators.factors import result as factor_result
    from roughstats.estimators.side_by_side import interval_table, method_table

    lead = first.quoted
    method = next(name for name, fit in first.fits.items() if fit is lead)
    span = "{name}: {observations:,} observations, {start} to {end}".format(name=first.name, **first.span)
    lower, upper = lead.conf_int()
    show(f"H = {lead.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f} ({span}).")
    if first.spectral:
        show(" ".join(filter(None, [first.spectral.conclusion, first.advice])))
    if first.factors:
        show(first.factors.conclusion)
    show("")
    show_table(method_table(first.fits))
    if first.spectral and len(first.fits) > 1:
        show(f"\nQuote the {method} row: only Whittle allows for both noise and averaging.")

    if first.factors and wants_details():
        show("")
        show_table(factor_result.text_table(first.factors))
    for fit in first.fits.values():
        if isinstance(fit, AutocorrelationEstimate) and (fit is lead or wants_details()):
            show(f"\n{memory_sentence(fit)}")
    for table in extras.values():
        show("")
        show_table(interval_table(table, for_terminal))
