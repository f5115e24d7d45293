"""`roughstats estimate`."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from roughstats.cli.inputs import Data, Reading, input_files, subjects_of
from roughstats.cli.paper import Paper
from roughstats.cli.printing import AsJson, emit
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import Workers
from roughstats.errors import InputError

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
    from roughstats._results.combined import Combined
    from roughstats.estimators.catalogue import USUAL_METHODS, estimator_for, options_for, takers_of
    from roughstats.estimators.panel_estimates import PanelEstimates
    from roughstats.estimators.survey import Plan, survey
    from roughstats.figures import intervals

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

    # A panel's table has only the number of smooth factors, which is much less work than their whole comparison.
    plan = Plan({each.name: each for each in methods}, options)
    if factors:
        plan = replace(plan, factors="full" if as_json or len(symbols) == 1 else "count")
    tables = {}
    with cluster.running():
        panel = PanelEstimates(survey(subjects_of(source, symbols), plan), all_methods=bool(method))
        first = panel.members[0]
        additions = paper.additions(panel, source, reading, options)
        if timescales:
            tables["timescales"] = rs.hurst_by_timescale(
                first.series, method=methods[0], **options_for(methods[0], options, same_period=False)
            )
        if rolling is not None:
            tables["rolling"] = rs.rolling_hurst(
                first.series, rolling, methods[0], **options_for(methods[0], options)
            )

    extra = next(iter(tables.values()), None)
    if output:
        save_table(panel.long_table() if extra is None else extra.reset_index(), output)
    if plot and len(symbols) > 1:
        save_figure(intervals.by_symbol(panel.quoted_table()), plot)
    elif plot:
        save_figure((first.quoted if extra is None else extra).plot(), plot)
    paper.save(panel)

    def record() -> dict[str, Any]:
        added = {name: value for each in additions.values() for name, value in each.fields.items()}
        if len(symbols) > 1:
            return panel._fields() | added
        return {"series": [first.to_dict() | tables | added]}

    others = tables | {label: each.result for label, each in additions.items()}
    emit(Combined(panel if len(symbols) > 1 else first, others, record), as_json)
