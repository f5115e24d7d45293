"""The command `roughstats report`, which writes an HTML page on the roughness of one series or of many.

Each `...Flags` argument is a dataclass of related flags, which is filled in from the command line. `data` names the
series' files or a data set, and a panel is data with several symbols. `survey` runs the given estimators of H on every
symbol. Each `add_...` function appends sections to the page, and `emit` prints the page's summary in the terminal.
"""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roughstats._arguments.types import FilePath
from roughstats._runtime.output import check_output, write_text
from roughstats.cli.compare import Histories
from roughstats.cli.estimate import Deseasonalize, ImpliedDays, Noise, noise_model
from roughstats.cli.inputs import Data, SeriesFlags, input_files, subjects_of
from roughstats.cli.option_inputs import FitFlags, OptionFileFlags, OptionFlags, SimulationFlags
from roughstats.cli.printing import command_notes, emit, say_last
from roughstats.cli.report_options import (
    ReportedHistory,
    add_many_dates,
    add_one_date,
    read_report_options,
    read_volatility_index,
)
from roughstats.cli.return_inputs import ReturnFlags
from roughstats.cli.saving import save_assets
from roughstats.cli.scaling_out import WorkerFlags
from roughstats.cli.timescales import finest_data
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats.comparison.result import Comparison
    from roughstats.reporting.page import Page

# Parameters that do not affect what the page says, and are left out of the command that it shows.
_NOT_CONTENT = ("data", "output", "assets", "workers", "scheduler", "verbose")


def report(
    context: typer.Context,
    data: Data = None,
    *,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    options: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="An option file. With one quote date, the page adds a joint calibration. With "
            "several, it compares the estimates of H from the options and from the history.",
        ),
    ] = None,
    vix_history: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The history of a volatility index, or the data set vix. With --options of several "
            "dates, it adds one more estimate of H.",
        ),
    ] = None,
    model: Annotated[str, typer.Option(help="The model to fit to the options: <priced families>.")] = "rough",
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Also compare the series with paths simulated from each built-in model."
        ),
    ] = False,
    histories: Histories = 200,
    assets: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Also write each figure (PDF and PNG) and each table (LaTeX and CSV) to this folder.",
        ),
    ] = None,
    deseasonalize: Deseasonalize = None,
    noise: Noise = "correlated",
    implied_days: ImpliedDays = None,
    series_flags: SeriesFlags,
    return_flags: ReturnFlags,
    option_flags: OptionFlags,
    option_file_flags: OptionFileFlags,
    fit_flags: FitFlags,
    simulation_flags: SimulationFlags,
    worker_flags: WorkerFlags,
) -> None:
    """Write an HTML report on a volatility's roughness.

    The page is a single file that you can send or print. It gives H, the evidence behind it, and how the data were
    read.
    """
    import roughstats as rs
    from roughstats.estimators.catalogue import ESTIMATORS
    from roughstats.estimators.panel_estimates import PanelEstimates
    from roughstats.estimators.survey import SurveyPlan, survey, with_implied_days
    from roughstats.reporting.leverage import add_leverage
    from roughstats.reporting.panel import panel_page
    from roughstats.reporting.roughness import roughness_page

    # Check the outputs and read the inputs, before any long work starts.
    start_file = fit_flags.start  # a saved fit or model from which the calibration starts, or None
    inputs = [*input_files(data), options, *return_flags.files, start_file, vix_history]
    _check_outputs(output, assets, inputs)
    source = series_flags.open(data, keep_minute_prices=True)  # they allow an intraday estimate of H too
    symbols = series_flags.symbols(source)
    is_panel = len(symbols) > 1
    if is_panel and (options or compare or return_flags.returns):
        raise InputError("--returns, --options and --compare take one series. Choose it with --symbol.")
    quoted = None  # one date's surface, or a mapping of several
    if options is not None:
        quoted = read_report_options(options, option_flags, series_flags, option_file_flags)
    if vix_history and not isinstance(quoted, Mapping):
        raise InputError(
            "--vix-history needs --options with several dates. To report on the index alone, give it as the main "
            "file."
        )
    index = read_volatility_index(vix_history, series_flags) if vix_history else None

    with worker_flags.running():  # applies --workers and --scheduler
        # The page starts with the estimates of H, by the methods that run by default. That leaves out GMM.
        choices: dict[str, Any] = {"deseasonalize": deseasonalize, "noise": noise_model(noise)}
        usual_methods = {name: each for name, each in ESTIMATORS.items() if each.usual}
        # Rival models of smooth factors are compared in full for one series. A panel only counts how many would do.
        plan = SurveyPlan(usual_methods, choices, factors="count" if is_panel else "full", implied=True)
        estimates = survey(with_implied_days(subjects_of(source, symbols), implied_days), plan)
        # Only in a panel can this be None, for a symbol that could not be read. `survey` raises for a lone one.
        series = estimates[0].series
        if is_panel:
            page = panel_page(PanelEstimates(estimates), choices)
        else:
            page = roughness_page(estimates[0], choices)

        # One series may also get sections on leverage, on options, and on models' paths.
        returns = None
        if series is not None and not is_panel:
            # These are the returns that the flags ask for, or else any in the series' own file.
            returns = return_flags.returns_for(series, source, data, series_flags)
        leverage = None if returns is None else add_leverage(page, series, returns)
        history = ReportedHistory(estimates[0], returns, leverage)
        if isinstance(quoted, Mapping):
            add_many_dates(page, quoted, model, history, index, fit_flags, simulation_flags)
        elif quoted is not None:
            add_one_date(page, quoted, model, history, fit_flags, simulation_flags)
        comparison = None
        if compare:
            from roughstats.models.registry import our_families
            from roughstats.reporting.models import add_comparison

            arguments = simulation_flags.arguments()
            built_in_families = list(our_families())
            comparison = rs.compare(
                built_in_families, series, histories=histories, returns=returns, **arguments
            )
            add_comparison(page, comparison)
        if series is not None and not is_panel:
            finest = finest_data(source, symbols[0], series, series_flags)
            _add_timescales(page, finest, finest is not series, comparison, simulation_flags)

    # Add the notes that the command itself made, as when it left out a file's returns.
    page.add_notes(command_notes())
    write_text(output, page.html(_command(context)))
    if assets:
        save_assets(page, assets, inputs)
    say_last(f"Wrote {output}")  # printed after the summary and its notes
    emit(page)


def _add_timescales(
    page: "Page", data: Any, are_prices: bool, comparison: "Comparison | None", flags: SimulationFlags
) -> None:
    """Add the section on H from minutes to months, if there are intraday prices or models to set beside the data."""
    if not are_prices and comparison is None:
        return
    from roughstats.reporting.timescales import add_timescales

    options: dict[str, Any] = {"day_shocks": flags.day_shocks, "rng": flags.seed}
    # Prices show how many returns a day has, and so does the reader's record, unless the user says otherwise.
    if not are_prices and flags.returns_per_day is not None:
        options["returns_per_day"] = flags.returns_per_day
    add_timescales(page, data, comparison, **options)


def _check_outputs(output: Path, assets: Path | None, inputs: list[FilePath | None]) -> None:
    """Raise if the page's path is unwritable, is an input or is not for a web page, or if `assets` is a file."""
    check_output(output, inputs)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"The report is a web page, so the name {output} must end in .html. For a PDF, print the page from a "
            "browser."
        )
    if assets and assets.expanduser().is_file():
        raise InputError(f"{assets} is a file. Give --assets a folder.")


def _command(context: Any) -> str:
    """Return the command that would write this page again, from typer's record of the running one.

    Flags at their defaults, and those in `_NOT_CONTENT`, are left out. Files go by name alone, since a page that is
    sent should not show folders. `context.params` holds the parsed values by name, with an entry for each field of the
    `...Flags` dataclasses, and `context.command.params` describes each flag.
    """
    file_names = [Path(each).name for each in context.params["data"] or ["sp500"]]  # the default data set
    words = ["roughstats", "report", *file_names]
    for option in context.command.params:
        value = context.params[option.name]
        if option.name in _NOT_CONTENT or value in (option.default, None, (), []):
            continue
        if isinstance(value, bool):
            spellings = option.opts if value else option.secondary_opts  # as in --curve and --no-curve
            words.append(spellings[0])
            continue

        flag = option.opts[0]
        values = value if isinstance(value, list | tuple) else [value]
        for each in values:
            text = (
                Path(each).name
                if option.name in ("options", "returns", "start", "vix_history")
                else str(each)
            )
            if text.startswith("-"):  # after a space, it would be taken for a flag
                words.append(f"{flag}={text}")
            else:
                words += [flag, text]
    return shlex.join(words)
