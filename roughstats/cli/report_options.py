"""The part of `roughstats report` that reads options, and adds their sections to the page.

One date of options gives a joint calibration with the series. Several dates give a pooled fit, the surface's moves, and
a figure with every reading of H.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from roughstats.cli.all_dates import pooled_arguments
from roughstats.cli.inputs import SeriesFlags
from roughstats.cli.option_inputs import FitFlags, OptionFileFlags, OptionFlags, SimulationFlags
from roughstats.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from roughstats.estimators.leverage.result import Leverage
    from roughstats.estimators.series_estimates import SeriesEstimates
    from roughstats.market.surface import OptionSurface
    from roughstats.reporting.page import Page


class ReportedHistory(NamedTuple):
    """What the page has found from the series: its `estimates` of H, any `returns`, and any `leverage` from those."""

    estimates: "SeriesEstimates"
    returns: "pd.Series | None"
    leverage: "Leverage | None"


def read_report_options(
    options: str, option_flags: OptionFlags, series_flags: SeriesFlags, file_flags: OptionFileFlags
) -> "OptionSurface | Mapping[pd.Timestamp, OptionSurface]":
    """Return the surface of one date or, if there are several dates and --date chooses none, all of their surfaces."""
    try:
        return option_flags.surface(options, series_flags, file_flags)
    except InputError:
        # The reader of one date refuses several. If that is not the reason, its error is the more helpful one.
        if option_flags.date is None:
            with suppress(InputError):
                surfaces = option_flags.surfaces([options], series_flags, file_flags)
                if len(surfaces) > 1:
                    return surfaces
        raise


def read_volatility_index(argument: str, series_flags: SeriesFlags) -> "pd.Series":
    """Return the history of a volatility index, as a variance, from the file or the data set that `argument` names.

    The file may hold other symbols too. --symbol belongs to the main series, so it cannot choose among them.
    """
    from roughstats._results.notes import implied_days_of

    own_flags = SeriesFlags(dayfirst=series_flags.dayfirst, decimal=series_flags.decimal)
    source = own_flags.open([argument])
    indices = []
    for symbol in source.symbols:
        try:
            series = source.series(symbol)
        except InputError:
            if len(source.symbols) == 1:
                raise
            continue
        if implied_days_of(series):
            indices.append(series)
    if len(indices) != 1:
        problem = "holds several volatility indices" if indices else "was not read as a volatility index"
        raise InputError(
            f"{argument} {problem}. The file needs one column of dates, and one column named after the index, such "
            "as VIX."
        )
    return indices[0]


def add_one_date(
    page: "Page",
    surface: "OptionSurface",
    model: str,
    history: ReportedHistory,
    fit_flags: FitFlags,
    simulation_flags: SimulationFlags,
) -> None:
    """Add the sections on one date's skew, and on the joint fit of `model` to its options and the history."""
    import roughstats as rs
    from roughstats.reporting.models import add_calibration, add_skew

    arguments = fit_flags.arguments() | simulation_flags.arguments()
    fit = rs.calibrate(
        surface, model, realized=history.estimates.series, returns=history.returns, **arguments
    )
    add_skew(page, surface)
    add_calibration(page, fit)


def add_many_dates(
    page: "Page",
    surfaces: "Mapping[Any, OptionSurface]",
    model: str,
    history: ReportedHistory,
    index: "pd.Series | None",
    fit_flags: FitFlags,
    simulation_flags: SimulationFlags,
) -> None:
    """Add the sections on options of many dates, with every reading of H. `index` is any volatility index's history."""
    from roughstats._results.findings import about
    from roughstats._results.notes import implied_days_of
    from roughstats.estimators.estimate import quiet_estimate
    from roughstats.reporting.option_history import add_option_history, add_readings
    from roughstats.reporting.readings import reading_of

    if fit_flags.share:
        raise InputError(
            "With several dates, the page only compares the options with the history. Leave out --share."
        )
    series = cast("pd.Series", history.estimates.series)  # it can be None only in a panel
    source = "volatility index" if implied_days_of(series) else "realized variance"
    readings = [reading_of(source, history.estimates.spectral).covering(series.index)]
    if history.leverage is not None and history.returns is not None:
        matched = series.index.intersection(history.returns.index)
        readings.append(reading_of("leverage", history.leverage).covering(matched))
    arguments = pooled_arguments(fit_flags) | {"rng": simulation_flags.seed}
    readings += add_option_history(page, surfaces, model, arguments)
    if index is not None:
        behind_index = quiet_estimate(index, implied_days=implied_days_of(index))
        readings.append(reading_of(f"history of {index.name}", behind_index).covering(index.index))
        page.add_notes(about(index.name, note) for note in behind_index.notes)
    add_readings(page, readings)
