"""The command `roughstats estimate`, which estimates the Hurst exponent H of each symbol in some files.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. `paper` holds those
for further tests and files, such as --break and --table. `survey` runs the chosen methods on every symbol, and a
panel has a member with each symbol's estimates. The `quoted` estimate is Whittle's, the only `spectral` method, or
else the first. "Smooth factors" are rival models without roughness, which are sums of mean-reverting factors.

`check_files` refuses an output that cannot be written or that is an input. `emit` prints a result, and `Combined` makes
one result of a main one, others by label, and a function that returns the JSON.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats.cli.inputs import Data, SeriesFlags, input_files, subjects_of
from roughstats.cli.paper import PaperFlags
from roughstats.cli.printing import AsJson, emit, is_verbose
from roughstats.cli.saving import FigureFile, TableFile, check_files, save_figure, save_table
from roughstats.cli.scaling_out import WorkerFlags
from roughstats.cli.timescales import finest_data, hurst_by_steps
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats.estimators.catalogue import Estimator

Deseasonalize = Annotated[
    bool | None,
    typer.Option(help="Remove calendar patterns, such as the weekday's effect. [default: only for whittle]"),
]
Noise = Annotated[
    str,
    typer.Option(
        help="Whittle's model of the measurement noise: correlated, white, or a known standard deviation "
        "of the noise in log variance."
    ),
]
ImpliedDays = Annotated[
    float | None,
    typer.Option(
        metavar="DAYS",
        help="Treat the series as a volatility index that looks this many calendar days ahead, as VIX "
        "does with 30. Give 0 if it is not an index. [default: inferred from its name]",
    ),
]


def noise_model(text: str) -> str | float:
    """Return the value of --noise as a number if it is one, and otherwise as the name of a noise model."""
    try:
        return float(text)
    except ValueError:
        return text


def estimate(
    data: Data = None,
    *,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="Run only this estimator: <methods>. May be repeated. [default: all except gmm; a panel's "
            "brief table shows only whittle]"
        ),
    ] = None,
    timescales: Annotated[
        bool,
        typer.Option(
            "--timescales",
            help="Also estimate H on the variance summed over longer and longer periods, with each "
            "--method. --output and --plot then save this result.",
        ),
    ] = False,
    rolling: Annotated[
        int | None,
        typer.Option(
            metavar="WINDOW",
            help="Also estimate H over rolling windows of this many periods, with the first --method. --output "
            "and --plot then save this result.",
        ),
    ] = None,
    deseasonalize: Deseasonalize = None,
    noise: Noise = "correlated",
    returns_per_day: Annotated[
        int | None,
        typer.Option(
            help="The number of intraday returns in each realized variance. Only gmm uses it. [default: 78]"
        ),
    ] = None,
    implied_days: ImpliedDays = None,
    factors: Annotated[
        bool,
        typer.Option(
            help="Also fit models with one to four smooth factors. Skipping them saves time on a large panel."
        ),
    ] = True,
    paper: PaperFlags,
    series_flags: SeriesFlags,
    output: TableFile = None,
    plot: FigureFile = None,
    as_json: AsJson = False,
    worker_flags: WorkerFlags,
) -> None:
    """Estimate the Hurst exponent H of volatility.

    The data may be realized measures, daily bars or intraday prices. The command prints H with a 95% interval, says
    whether the data show roughness, and gives the smallest number of smooth factors that would fit as well. If the
    data have several symbols, each gets a row.
    """
    import roughstats as rs
    from roughstats._results.combined import Combined
    from roughstats._results.notes import implied_days_of
    from roughstats.estimators.catalogue import USUAL_METHODS, estimator_for, options_for
    from roughstats.estimators.panel_estimates import PanelEstimates
    from roughstats.estimators.survey import SurveyPlan, survey, with_implied_days
    from roughstats.figures import intervals

    check_files(output, plot, [*input_files(data), paper.versus])
    methods = [estimator_for(each) for each in dict.fromkeys(method or USUAL_METHODS)]
    has_whittle = any(each.spectral for each in methods)
    options = _method_options(methods, deseasonalize, noise, returns_per_day)
    if implied_days and not has_whittle:
        raise InputError("--implied-days is for the method whittle. Add --method whittle, or leave it out.")

    # Open the data, and refuse flags that do not suit it before any long work starts.
    source = series_flags.open(data, keep_minute_prices=has_whittle or timescales)
    symbols = series_flags.symbols(source)
    if len(symbols) > 1 and (timescales or rolling is not None):
        raise InputError("--timescales and --rolling take one series. Choose it with --symbol.")
    if timescales and rolling is not None and (output or plot):
        raise InputError(
            "--output and --plot can save only one result. Run --timescales and --rolling separately."
        )
    paper.check(symbols=symbols, whittle=has_whittle, factors=factors, inputs=[*input_files(data)])

    # A panel's brief table shows Whittle's estimate alone, so the other methods run only if something will show them.
    shows_all_methods = method or as_json or output or paper.table or is_verbose()
    if len(symbols) > 1 and not shows_all_methods:
        methods = [each for each in methods if each.spectral]

    # A panel's table has only the number of smooth factors, which is much less work than their whole comparison.
    plan = SurveyPlan({each.name: each for each in methods}, options, implied=True)
    if factors:
        plan = replace(plan, factors="full" if as_json or len(symbols) == 1 else "count")
    tables = {}
    with worker_flags.running():  # applies --workers and --scheduler
        subjects = with_implied_days(subjects_of(source, symbols), implied_days)
        panel = PanelEstimates(survey(subjects, plan), all_methods=bool(method))
        first = panel.members[0]
        # These are the results of --parameters, --break, --versus and --pool, by label.
        additions = paper.additions(panel, source, series_flags, options)
        if implied_days_of(first.series):
            options = options | {"implied_days": implied_days_of(first.series)}
        if timescales:
            finest = finest_data(source, first.name, first.series, series_flags)
            tables["timescales"] = hurst_by_steps(finest, methods if method else methods[:1], options)
        if rolling is not None:
            tables["rolling"] = rs.rolling_hurst(
                first.series, rolling, methods[0], **options_for(methods[0], options)
            )

    # A table of timescales or windows, if one was asked for, is what --output and --plot save.
    extra_table = next(iter(tables.values()), None)
    if output:
        save_table(panel.long_table() if extra_table is None else extra_table.reset_index(), output)
    if plot and len(symbols) > 1:
        save_figure(intervals.by_symbol(panel.quoted_table()), plot)
    elif plot:
        save_figure((first.quoted if extra_table is None else extra_table).plot(), plot)
    paper.save(panel)  # writes the files of --smoothed, --plot-factors and --table

    def record() -> dict[str, Any]:
        """Return the command's JSON."""
        added: dict[str, Any] = {}
        for addition in additions.values():
            added |= addition.fields
        if len(symbols) > 1:
            return panel._fields() | added
        return {"series": [first.to_dict() | tables | added]}

    others = tables | {label: each.result for label, each in additions.items()}
    emit(Combined(panel if len(symbols) > 1 else first, others, record), as_json)


def _method_options(
    methods: list["Estimator"], deseasonalize: bool | None, noise: str, returns_per_day: int | None
) -> dict[str, Any]:
    """Return the estimators' keyword options from their flags. Raise for a flag that no chosen method takes."""
    from roughstats.estimators.catalogue import estimators_taking

    # A flag at its default is left out, so that it is not refused. Every method takes `deseasonalize`.
    options: dict[str, Any] = {"deseasonalize": deseasonalize}
    if noise != "correlated":
        options["noise"] = noise_model(noise)
    if returns_per_day is not None:
        options["returns_per_day"] = returns_per_day

    for name in options:
        takers = estimators_taking(name)  # empty for an option that all methods take
        if takers and not any(method.takes(name) for method in methods):
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} is for the method {takers[0]}. Add --method {takers[0]}, or leave it out."
            )
    return options
