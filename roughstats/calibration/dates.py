"""`calibrate_dates`."""

from __future__ import annotations

import contextlib
import inspect
import json
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import joblib
import numpy as np
import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, over_rows
from roughstats._results.findings import about, from_record, joined, to_record
from roughstats._results.render_json import plain
from roughstats._results.tables import ResultTable
from roughstats._results.text_tables import formatted
from roughstats._results.words import counted, moment_text
from roughstats._runtime.output import check_output, writing
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.calibrate import calibrate
from roughstats.calibration.parameters import calibrated_family, settled
from roughstats.errors import InputError, RoughstatsWarning, message_of
from roughstats.figures import through_time
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys, deferred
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
_FIGURES = ["atm_vol", "rmse", "quotes", "expiries"]
_KEPT_IF_EMPTY = ("hurst", "rho")
_TEXTS = ["on_bound", "unidentified", "notes", "error"]
_WORTH_PROCESSES = 12
Row = dict[str, Any]


class FitsByDate(ResultTable):
    """A row for each date. Its summary counts only the fits that pass their checks."""

    @property
    def _shown(self) -> list[str]:
        """The parameters, which come first, and the error."""
        return [*self.columns[: self.columns.get_loc(_FIGURES[0])], "rmse"]

    def _blocks(self) -> Iterator[Block]:
        fitted = self[self["error"] == ""]
        trusted = self[self["reliable"]]
        yield answer(
            f"Fitted {len(fitted):,} of {counted(len(self), 'date')}, from {moment_text(self.index[0])} to "
            f"{moment_text(self.index[-1])}. Of those, {len(trusted):,} passed every check."
        )
        yield TextTable(self._cells(), Depth.FULL)
        if len(trusted):
            spread = trusted.filter(self._shown).dropna(axis=1).quantile([0.1, 0.5, 0.9]).map("{:.4f}".format)
            spread.insert(0, "dates", ["10% below", "median", "90% below"])
            yield TextTable(spread, heading="Over the dates that passed:")
        if fitted["hurst"].notna().any():
            on_bound = counted(int(fitted["on_bound"].str.contains("hurst").sum()), "date")
            unidentified = counted(int(fitted["unidentified"].str.contains("hurst").sum()), "date")
            yield Sentence(f"H is on a bound on {on_bound}. H is not identified on {unidentified}.")
        medians = trusted.filter(like="_error").median().dropna()
        if len(medians):
            errors = ", ".join(
                f"{name.removesuffix('_error')} {value:.2g}" for name, value in medians.items()
            )
            yield Sentence(f"Median standard errors: {errors}.")

    def _cells(self) -> pd.DataFrame:
        cells = pd.DataFrame(index=self.index)
        for name, column in self.filter(self._shown).dropna(axis=1, how="all").items():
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
    """Calibrate each date's options, in parallel. After Ctrl-C, the rows so far are returned with a warning.

    Parameters
    ----------
    surfaces : mapping from dates to OptionSurface
        As from `read_surfaces`.
    model : str or class, default "rough"
        The family, as for `calibrate`.
    checkpoint : path, optional
        Each row is added to this file as it is finished. A later call with the same quotes and options takes
        it from there.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.
    **options
        For `calibrate`.

    Returns
    -------
    DataFrame
        A row for each date: the parameters, `atm_vol` at three months, `rmse`, the numbers of `quotes` and
        `expiries`, `converged`, the names that are `on_bound` or `unidentified`, `notes`, `error`,
        standard errors such as `hurst_error`, whether it is `reliable`, and the names of its `failed_checks`. A
        date that cannot be fitted gets its reason in `error`, and does not stop the rest. The table has `checks`,
        `summary()`, `to_latex()`, and a `plot()` of the parameters through time.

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
    inspect.signature(calibrate).bind(None, family, **options)
    dates = [key for _, key in dated_keys(surfaces)]
    settings = {"model": registration_of(family).name} | options
    finished, rows = _finished_rows(checkpoint), list[Row]()

    def jobs() -> Iterator[tuple[str, Any]]:
        for date in dates:
            try:
                job = deferred(surfaces, date)
            except InputError as error:
                yield "", {"error": message_of(error)}
            else:
                key = joblib.hash((str(date), job, settings)) if checkpoint else ""
                yield key, finished.get(key, job)

    prefer = "processes" if len(dates) >= _WORTH_PROCESSES else "threads"
    outcomes = parallel_map(
        partial(_row, family, options),
        jobs(),
        len(dates),
        "Calibrating",
        workers=workers,
        progress=progress,
        prefer=prefer,
    )
    _add_to(checkpoint, "")  # before any work, in case it cannot be written
    try:
        for key, row in outcomes:
            rows.append(row)
            if key and key not in finished:
                _add_to(checkpoint, "\n" + _checkpoint_line(key, row))
    except KeyboardInterrupt:
        warnings.warn(
            f"Interrupted after {len(rows):,} of {len(dates):,} dates.", RoughstatsWarning, stacklevel=2
        )
    if len(rows) == len(dates) and all(row.get("error") for row in rows):
        raise InputError(
            about(f"No date could be fitted. {moment_text(pd.Timestamp(dates[0]))}", rows[0]["error"])
        )
    given = settled(options.get("fixed") or {}, options.get("bounds") or {})
    return _table(rows + [{"error": INTERRUPTED}] * (len(dates) - len(rows)), dates, family, given)


def _row(family: type[Model], options: dict[str, Any], keyed: tuple[str, Any]) -> tuple[str, Row]:
    key, job = keyed
    if isinstance(job, dict):
        return key, job
    try:
        surface = job() if callable(job) else job
        fit = calibrate(surface, family, **options, workers=1, progress=False)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return key, {"error": message_of(error)}
    levels = surface.atm_vol() if isinstance(surface, OptionSurface) else pd.Series([np.nan])
    return key, plain(
        fit.model._numbers()
        | {
            **{f"{name}_error": error for name, error in cast(pd.Series, fit.std_errors).items()},
            "atm_vol": np.interp(0.25, levels.index, levels),
            "rmse": fit.rmse,
            "quotes": len(fit.quotes),
            "expiries": fit.quotes["maturity"].nunique(),
            "converged": fit.converged,
            "on_bound": ", ".join(fit.on_bound),
            "unidentified": ", ".join(fit.unidentified),
            "notes": fit.notes,
            "checks": fit._checks,
        }
    )


def _add_to(checkpoint: FilePath | None, text: str) -> None:
    if checkpoint:
        with writing(checkpoint), Path(checkpoint).expanduser().open("a", encoding="utf-8") as log:
            log.write(text)


def _checkpoint_line(key: str, row: Row) -> str:
    findings = {"notes": [to_record(note) for note in row.get("notes", ())]}
    if "error" in row:
        findings["error"] = to_record(row["error"])
    return json.dumps({"key": key, "row": row, "findings": findings})


def _checkpoint_row(record: dict[str, Any]) -> Row:
    """Return a row with its remedies again. One that an earlier release wrote raises KeyError, and is fitted anew."""
    findings = record["findings"]
    row = dict(record["row"]) | {"notes": [from_record(each) for each in findings["notes"]]}
    if "error" in findings:
        row["error"] = from_record(findings["error"])
    return row


def _finished_rows(checkpoint: FilePath | None) -> dict[str, Row]:
    if checkpoint is None:
        return {}
    check_output(checkpoint)
    path, rows = Path(checkpoint).expanduser(), {}
    if path.exists():
        with path.open("rb") as lines:
            if lines.read(10) not in (b"", b'\n{"key": "', b'\r\n{"key": '):
                raise InputError(f"{path} is not a checkpoint. Choose a name that is not in use.")
            lines.seek(0)
            for line in iter(lambda: lines.readline(10**6), b""):
                with contextlib.suppress(
                    ValueError, KeyError, TypeError, RecursionError
                ):  # cut short by a crash
                    record = json.loads(line)
                    rows[record["key"]] = _checkpoint_row(record)
    return rows


def _table(rows: list[Row], dates: list[Any], family: type[Model], given: dict[str, Any]) -> FitsByDate:
    parameters = ["hurst", *shape_columns(shape_parameters(family, given)), *variance_parameters(family)]
    numbers = [*parameters, *_FIGURES]
    frame = pd.DataFrame(rows, pd.DatetimeIndex(dates, name="date"), [*numbers, "converged"])
    frame = frame.astype(dict.fromkeys(numbers, float)).assign(converged=frame["converged"].eq(True))
    for name in _TEXTS:  # as objects, so that an error keeps its remedies
        frame[name] = pd.Series([row.get(name) or "" for row in rows], frame.index, object)
    frame["notes"] = pd.Series([joined(row.get("notes", ())) for row in rows], frame.index, object)
    for name in search_bounds(family, given):
        if any(f"{name}_error" in row for row in rows):
            frame[f"{name}_error"] = np.array([row.get(f"{name}_error") for row in rows], float)
    by_date = [(moment_text(date), _checks_of(row)) for date, row in zip(frame.index, rows, strict=True)]
    frame["reliable"] = [not failures(checks) for _, checks in by_date]
    frame["failed_checks"] = [failure_names(checks) for _, checks in by_date]

    empty = [name for name in parameters if frame[name].isna().all() and name not in _KEPT_IF_EMPTY]
    hidden = {name for name, each in declared(family, given).items() if each.is_variance or each.historical}
    drawn = [name for name in parameters if name not in hidden]
    labels = {name: label_of(family, name) for name in drawn if name not in empty}
    first_notes: list[str] = next((row["notes"] for row in rows if row.get("notes")), [])
    notes = [about("On the first date that was fitted", note) for note in first_notes]
    table = FitsByDate(frame.drop(columns=empty))
    return table.described_by(partial(through_time.parameters, labels), over_rows(by_date, "dates"), notes)


def _checks_of(row: Row) -> list[Check]:
    if row.get("error"):
        return [Check("has a fit", False, row["error"])]
    return [Check(*each) for each in row["checks"]]
