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
from roughstats._results.base import counted, moment_text, plain, summarise
from roughstats._results.findings import about, from_record, joined, to_record
from roughstats._results.tables import DrawnTable
from roughstats._runtime.output import check_output, writing
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.calibrate import calibrate
from roughstats.calibration.columns import shape_columns
from roughstats.calibration.parameters import calibrated_family, settled
from roughstats.data.options.surface import OptionSurface
from roughstats.data.options.surfaces import deferred
from roughstats.errors import InputError, RoughstatsWarning, message_of
from roughstats.figures import through_time
from roughstats.models.base import Model
from roughstats.models.parameters import label_of, search_bounds, shape_parameters, variance_parameters
from roughstats.models.registry import registration_of

INTERRUPTED = "Interrupted before this date."
_FIGURES = ["atm_vol", "rmse", "quotes", "expiries"]
_KEPT_IF_EMPTY = ("hurst", "rho")
_TEXTS = ["on_bound", "unidentified", "notes", "error"]
_WORTH_PROCESSES = 12
Row = dict[str, Any]


class FitsByDate(DrawnTable):
    @property
    def _shown(self) -> list[str]:
        """The parameters, which come first, and the error."""
        return [*self.columns[: self.columns.get_loc(_FIGURES[0])], "rmse"]

    def summary(self) -> str:
        fitted = self[self["error"] == ""]
        spread = fitted.filter(self._shown).dropna(axis=1).quantile([0.1, 0.5, 0.9])
        marks = [
            f"H is {words} on {counted(int(fitted[column].str.contains('hurst').sum()), 'date')}."
            for column, words in (("on_bound", "on a bound"), ("unidentified", "not identified"))
        ]
        medians = fitted.filter(like="_error").median().dropna()
        errors = ", ".join(f"{name.removesuffix('_error')} {value:.2g}" for name, value in medians.items())
        failures = self[self["error"] != ""].groupby("error", sort=False).groups
        return summarise(
            f"Fitted {len(fitted):,} of {counted(len(self), 'date')}, from {moment_text(self.index[0])} to "
            f"{moment_text(self.index[-1])}.",
            spread.set_axis(["10% below", "median", "90% below"]).to_string(float_format="{:.4f}".format)
            * bool(len(fitted)),
            " ".join(marks) * ("hurst" in spread),
            f"Median standard errors: {errors}." if errors else "",
            notes=[
                f"{moment_text(dates[0])}{f' and {len(dates) - 1:,} more' * (len(dates) > 1)}: {error}"
                for error, dates in list(failures.items())[:10]
            ],
        )

    def _text(self) -> pd.DataFrame:
        numbers = self.filter(self._shown).dropna(axis=1, how="all")
        text = {
            name: column.map(f"{{:z.{4 if name == 'rmse' else 2}f}}".format, na_action="ignore")
            for name, column in numbers.items()
        }
        return pd.DataFrame(text).fillna("").rename(index=moment_text).reset_index()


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
        `expiries`, `converged`, the names that are `on_bound` or `unidentified`, `notes`, `error`, and
        standard errors such as `hurst_error`. A date that fails gets its reason in `error`, and does not stop
        the rest. The table has `summary()`, `to_latex()`, and a `plot()` of the parameters through time.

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
    dates = sorted(surfaces, key=pd.Timestamp)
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
            "notes": joined(fit.notes),
        }
    )


def _add_to(checkpoint: FilePath | None, text: str) -> None:
    if checkpoint:
        with writing(checkpoint), Path(checkpoint).expanduser().open("a", encoding="utf-8") as log:
            log.write(text)


def _checkpoint_line(key: str, row: Row) -> str:
    worded = {name: to_record(row[name]) for name in ("notes", "error") if name in row}
    return json.dumps({"key": key, "row": row, "worded": worded})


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
                    worded = {name: from_record(each) for name, each in record.get("worded", {}).items()}
                    rows[record["key"]] = dict(record["row"]) | worded
    return rows


def _table(rows: list[Row], dates: list[Any], family: type[Model], given: dict[str, Any]) -> FitsByDate:
    parameters = ["hurst", *shape_columns(shape_parameters(family, given)), *variance_parameters(family)]
    numbers = [*parameters, *_FIGURES]
    frame = pd.DataFrame(rows, pd.DatetimeIndex(dates, name="date"), [*numbers, "converged"])
    frame = frame.astype(dict.fromkeys(numbers, float)).assign(converged=frame["converged"].eq(True))
    for name in _TEXTS:  # as objects, so that an error keeps its remedies
        frame[name] = pd.Series([row.get(name) or "" for row in rows], frame.index, object)
    for name in search_bounds(family, given):
        if any(f"{name}_error" in row for row in rows):
            frame[f"{name}_error"] = np.array([row.get(f"{name}_error") for row in rows], float)
    empty = [name for name in parameters if frame[name].isna().all() and name not in _KEPT_IF_EMPTY]
    drawn = [name for name in parameters if name != "kappa" and name not in variance_parameters(family)]
    labels = {name: label_of(family, name) for name in drawn if name not in empty}
    return FitsByDate(frame.drop(columns=empty)).drawn_by(partial(through_time.parameters, labels))
