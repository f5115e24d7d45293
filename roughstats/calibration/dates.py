"""`calibrate_dates`: calibrate one family of models to each date's options, and collect the fits in a table.

Each date gives a row: a dict of its parameters, errors, notes and checks, or only an "error" if it could not be
fitted. Rows can be saved in a checkpoint file as they finish, each under a key that identifies its inputs.

The word "error" has three uses. The column `error` is the message on why a date has no fit, and is empty if it has
one. A column such as `hurst_error` is a parameter's standard error, and `rmse` is the pricing error. Notes and error
messages are strings that may also carry remedies, which are advice that the command line rewords.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, over_rows
from roughstats._results.findings import about, joined
from roughstats._results.render_json import plain
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted, moment_text
from roughstats.calibration import checkpoint as checkpoint_file
from roughstats.calibration.calibrate import calibrate
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.date_jobs import DateJob, run_jobs
from roughstats.calibration.parameters import calibrated_family, given_values
from roughstats.calibration.profiling import Profiler
from roughstats.calibration.result import Calibration
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.figures import through_time
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys, notes_on_keys
from roughstats.models.base import Model
from roughstats.models.parameters import (
    declared,
    label_of,
    search_bounds,
    shape_columns,
    shape_parameters,
    variance_parameters,
)
from roughstats.models.registry import registration_of

INTERRUPTED = "Interrupted before this date."
# The table's columns are the parameters, then these statistics, then `converged`, and then these texts.
_STATISTIC_COLUMNS = ["atm_vol", "rmse", "quotes", "expiries"]
_TEXT_COLUMNS = ["on_bound", "unidentified", "notes", "error"]
_KEPT_IF_EMPTY = ("hurst", "rho")  # any other parameter that no date has is dropped

_ATM_VOL_MATURITY = 0.25  # in years


class FitsByDate(ResultTable):
    """The table that `calibrate_dates` returns, with a row for each date.

    The quantiles and intervals in its summary cover only the fits that pass their checks.
    """

    @property
    def _summary_columns(self) -> list[str]:
        """The columns that the summary shows: the parameters, which come first in the table, and `rmse`."""
        parameter_count = self.columns.get_loc(_STATISTIC_COLUMNS[0])
        return [*self.columns[:parameter_count], "rmse"]

    def _blocks(self) -> Iterator[Block]:
        """Yield the parts of the summary: counts of dates, every fit, quantiles, and how well parameters are known.

        `ResultTable` renders these parts. An `answer` is always shown, and a part at `Depth.FULL` only on request.
        """
        fitted = self[self["error"] == ""]
        reliable = self[self["reliable"]]
        yield answer(
            f"Fitted {len(fitted):,} of {counted(len(self), 'date')}, from {moment_text(self.index[0])} to "
            f"{moment_text(self.index[-1])}. Of these fits, {len(reliable):,} passed every check."
        )
        yield TextTable(self._cells(), Depth.FULL)

        if len(reliable):
            values = reliable.filter(self._summary_columns).dropna(axis=1)
            quantiles = values.quantile([0.1, 0.5, 0.9]).map("{:.4f}".format)
            quantiles.insert(0, "dates", ["10th percentile", "median", "90th percentile"])
            yield TextTable(quantiles, heading="The estimates on the dates that passed every check:")

        if fitted["hurst"].notna().any():
            on_bound = counted(int(fitted["on_bound"].str.contains("hurst").sum()), "date")
            unidentified = counted(int(fitted["unidentified"].str.contains("hurst").sum()), "date")
            yield Sentence(
                f"On {on_bound}, the estimate of H is at an end of its allowed range. On {unidentified}, the quotes "
                "do not identify H."
            )

        phrases = []
        for column in reliable.filter(regex="_lower$").dropna(axis=1, how="all"):
            name = column.removesuffix("_lower")
            widths = reliable[f"{name}_upper"] - reliable[column]
            phrases.append(f"{name} {widths.median():.2g}")
        if phrases:
            yield Sentence(f"Median widths of the 95% intervals: {', '.join(phrases)}.")

    def _cells(self) -> pd.DataFrame:
        """Return each date's parameters and RMSE as text, with a column of failed checks if any date has one."""
        cells = pd.DataFrame(index=self.index)
        for name, column in self.filter(self._summary_columns).dropna(axis=1, how="all").items():
            cells[name] = formatted(column, "{:z.4f}" if name == "rmse" else "{:z.2f}")
        if not self["reliable"].all():
            cells["failed checks"] = self["failed_checks"]
        return cells.rename(index=moment_text).reset_index()


def calibrate_dates(
    surfaces: Mapping[Any, OptionSurface],
    model: str | type[Model] = "rough",
    *,
    checkpoint: FilePath | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit a model separately to the options of each date, in parallel.

    If you interrupt the run with Ctrl-C, the dates that are finished are returned, with a warning.

    Parameters
    ----------
    surfaces : mapping from dates to OptionSurface
        The options of each date, as returned by `read_surfaces`. Keys such as "01/02/2024" are refused if the order
        of the dates depends on whether the day or the month comes first.
    model : str or class, default "rough"
        The model family, as in `calibrate`.
    checkpoint : path, optional
        A file in which each date's result is saved as soon as it is finished. A later call with the same quotes and
        arguments reuses those results.
    workers : int, optional
        The number of cores to use. By default all are used. The results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    **options
        Further arguments of `calibrate`, which apply to every date.

    Returns
    -------
    DataFrame
        A row for each date. The columns are the parameters, their standard errors (such as `hurst_error`) and 95%
        intervals (such as `hurst_lower` and `hurst_upper`), the three-month at-the-money volatility `atm_vol`, the
        `rmse`, the numbers of `quotes` and `expiries`, `converged`, the parameters that are `on_bound` or
        `unidentified`, `notes`, `error`, `reliable`, and the names of the `failed_checks`. To save time, the
        intervals come from a linear approximation, whereas `Calibration.conf_int` refits the model. If a date
        cannot be fitted, `error` gives the reason and the other dates go on. If no date can be fitted, InputError
        is raised. The table also has `checks`, `summary()`, `to_latex()`, and a `plot()` of the parameters through
        time.

    Examples
    --------
    >>> import roughstats as rs
    >>> surfaces = rs.read_surfaces("datasets/examples/simulated_options_optionsdx.csv")
    >>> rs.calibrate_dates(surfaces)["rho"].round(1).tolist()
    [-0.7, -0.7]
    """
    if not isinstance(surfaces, Mapping) or not surfaces:
        raise InputError("Expected a mapping from dates to surfaces. Make one with read_surfaces.")
    family = calibrated_family(model)
    inspect.signature(calibrate).bind(None, family, **options)  # raises TypeError for an unknown option
    dates_and_keys = dated_keys(surfaces)
    # The table's index keeps any time zone that the keys have.
    dates = [key if pd.Timestamp(key).tzinfo else date for date, key in dates_and_keys]
    # These go into each date's checkpoint key, so that a row from other settings is not reused.
    settings = {"model": registration_of(family).name} | options
    finished = checkpoint_file.finished_rows(checkpoint)

    fit_date = partial(_fit_date, family, options)
    jobs = [DateJob(key, fit_date, settings) for _, key in dates_and_keys]
    outcomes = run_jobs(
        surfaces,
        jobs,
        "Calibrating",
        checkpoint=checkpoint,
        finished=finished,
        workers=workers,
        progress=progress,
    )

    # Collect the rows one at a time, so that those which are finished survive an interruption.
    rows: list[DateRow] = []
    try:
        for row in outcomes:
            rows.append(row)
    except KeyboardInterrupt:
        warnings.warn(
            f"Interrupted after {len(rows):,} of {len(dates):,} dates.", RoughstatsWarning, stacklevel=2
        )
    if len(rows) == len(dates) and all(row.get("error") for row in rows):
        raise InputError(
            about(f"No date could be fitted. {moment_text(pd.Timestamp(dates[0]))}", rows[0]["error"])
        )

    # After an interruption, mark the dates that were not reached.
    while len(rows) < len(dates):
        rows.append({"error": INTERRUPTED})
    # What the user fixed or bounded decides which optional parameters get a column.
    given = given_values(options.get("fixed") or {}, options.get("bounds") or {})
    return table_of_fits(rows, dates, family, given, notes_on_keys(surfaces))


def _fit_date(family: type[Model], options: dict[str, Any], surface: OptionSurface) -> DateRow:
    """Calibrate one date's surface with these `options` of `calibrate`, and return its row."""
    fit = calibrate(surface, family, **options, workers=1, progress=False)  # the dates run in parallel
    return row_of_fit(surface, fit)


def row_of_fit(surface: OptionSurface | pd.Series, fit: Calibration) -> DateRow:
    """Return a date's row for this fit to its surface, in types that JSON can hold."""
    atm_vol = np.nan  # a Series of skews has none
    if isinstance(surface, OptionSurface):
        by_maturity = surface.atm_vol()
        atm_vol = np.interp(_ATM_VOL_MATURITY, by_maturity.index, by_maturity)
    std_errors = {f"{name}_error": error for name, error in cast(pd.Series, fit.std_errors).items()}
    row = {
        **fit.model._numbers(),  # the model's parameters that are single numbers, by name
        **std_errors,
        **_interval_cells(fit),
        "atm_vol": atm_vol,
        "rmse": fit.rmse,
        "quotes": len(fit.quotes),
        "expiries": fit.quotes["maturity"].nunique(),
        "converged": fit.converged,
        "on_bound": ", ".join(fit.on_bound),
        "unidentified": ", ".join(fit.unidentified),
        "notes": fit.notes,
        "checks": fit._checks,
    }
    return plain(row)


def _interval_cells(fit: Calibration) -> dict[str, float]:
    """Return the ends of each parameter's 95% interval, under names such as `hurst_lower`.

    The profiles are those of the linearised problem, since refits would take several times as long as the fits do.
    """
    profiles = fit._known_profiles
    if isinstance(profiles, Profiler):
        profiles = profiles.without_refits()
    cells = {}
    for name, profile in profiles.items():
        cells[f"{name}_lower"], cells[f"{name}_upper"] = profile.interval(0.95)
    return cells


def table_of_fits(
    rows: list[DateRow],
    dates: list[Any],
    family: type[Model],
    given: dict[str, Any],
    notes: Sequence[str] = (),
) -> FitsByDate:
    """Assemble the dates' rows into the result, with its checks, notes and plot.

    `given` holds the values that the user fixed or bounded, which decide which optional parameters the family has.
    `notes` concern all of the dates.
    """
    # The shape parameters are all the fitted ones except H and the levels of variance, such as nu and rho.
    parameters = ["hurst", *shape_columns(shape_parameters(family, given)), *variance_parameters(family)]
    frame = _frame(rows, dates, parameters, fittable=list(search_bounds(family, given)))

    # Add each date's verdict.
    checks_by_date = []
    for date, row in zip(frame.index, rows, strict=True):
        checks_by_date.append((moment_text(date), checks_of_row(row)))
    frame["reliable"] = [not failures(checks) for _, checks in checks_by_date]
    frame["failed_checks"] = [failure_names(checks) for _, checks in checks_by_date]

    # Drop the parameters that no date has, except H and rho. The plot also leaves out variances, and parameters such as
    # mean reversion that differ under the historical measure.
    empty = [name for name in parameters if frame[name].isna().all() and name not in _KEPT_IF_EMPTY]
    not_plotted = set(empty)
    for name, parameter in declared(family, given).items():
        if parameter.is_variance or parameter.historical:
            not_plotted.add(name)
    plot_labels = {name: label_of(family, name) for name in parameters if name not in not_plotted}

    # Add the notes of the first date that has any.
    first_notes: list[str] = next((row["notes"] for row in rows if row.get("notes")), [])
    date_notes = [about("On the first date that was fitted", note) for note in first_notes]

    table = FitsByDate(frame.drop(columns=empty))
    plot = partial(through_time.parameters, plot_labels)
    table_checks = over_rows(checks_by_date, noun="dates")  # each passes only if it passes on every date
    return table.described_by(draw=plot, checks=table_checks, notes=[*notes, *date_notes])


def _frame(rows: list[DateRow], dates: list[Any], parameters: list[str], fittable: list[str]) -> pd.DataFrame:
    """Return the rows as a DataFrame by date, with columns for the `parameters`, the statistics and the texts.

    Each of the `fittable` parameters also gets columns for its standard error and interval, if any date has them.
    """
    numbers = [*parameters, *_STATISTIC_COLUMNS]
    frame = pd.DataFrame(rows, index=pd.DatetimeIndex(dates, name="date"), columns=[*numbers, "converged"])
    frame = frame.astype(dict.fromkeys(numbers, float))
    frame["converged"] = frame["converged"].eq(True)  # it is missing where there is no fit

    # Texts are stored as objects, since an error is a subclass of str that also carries its remedies.
    for name in _TEXT_COLUMNS:
        frame[name] = pd.Series([row.get(name) or "" for row in rows], frame.index, object)
    # A date's list of notes is then replaced by one text.
    frame["notes"] = pd.Series([joined(row.get("notes", ())) for row in rows], frame.index, object)

    uncertainty_columns = [f"{name}_error" for name in fittable]
    for name in fittable:
        uncertainty_columns += [f"{name}_lower", f"{name}_upper"]
    for column in uncertainty_columns:
        if any(column in row for row in rows):
            frame[column] = np.array([row.get(column) for row in rows], float)
    return frame


def checks_of_row(row: DateRow) -> list[Check]:
    """Return the checks that are stored in a date's row, or one failed check if the date has no fit."""
    if row.get("error"):
        return [Check("has a fit", passed=False, finding=row["error"])]
    return [Check(*fields) for fields in row["checks"]]
