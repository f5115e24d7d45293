"""Saved fits. Whatever a release wrote, every later release must read: migrate here."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.checks import Check, failed, from_records
from roughstats._results.findings import of_kind
from roughstats.calibration.fit_checks import fit_checks
from roughstats.calibration.history_source import USABLE_HISTORY, rejection_text, rejects
from roughstats.calibration.result import Calibration
from roughstats.errors import InputError
from roughstats.models.loading import model_from_record, read_record

_SKEW_COLUMNS = ["maturity", "skew", "model_skew"]
_SURFACE_COLUMNS = ["maturity", "log_moneyness", "forward", "bid_vol", "ask_vol", "mid_vol", "model_vol"]
# The columns that each table must have. Those of the second kind are saved with their index as a column.
_TABLES = {
    "frontier": ["hurst", "rmse", "z_score", "accepted"],
    "vix_quotes": [*_SURFACE_COLUMNS, "model_future"],
}
_INDEXED_TABLES = {
    "market": ("maturity", ["forward", "discount", "market_swap", "model_swap"]),
    "evidence": ("parameter", ["options", "options_error", "history", "history_error", "p_value"]),
    "correlations": ("parameter", []),
}
_CHOICES = {
    "target": ("surface", "skew"),
    "converged": (True, False),
    "agreement": ("agree", "conflict", "rejected", None),
    "history_method": ("family", "whittle", "given", None),
}


def load_fit(path: FilePath) -> Calibration:
    """Read a fit that `Calibration.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    Calibration
        What an earlier release did not save is None, but its checks are made from what it did save.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface, "heston")
    >>> fit.save("fit.json")
    >>> rs.load_fit("fit.json").model == fit.model
    True
    """
    record = read_record(path)
    if record["format"] != "roughstats-fit":
        raise InputError(f"{path} holds a model, not a fit. Use load_model.")
    try:
        return _calibration(record, str(path))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit in {path} is damaged ({error!r}). Calibrate again.") from None


def _calibration(record: dict[str, Any], where: str) -> Calibration:
    """Build a fit from its record. A value of the wrong type raises KeyError, TypeError or ValueError."""
    saved = [each for each in fields(Calibration) if not each.name.startswith("_")]
    defaults = {each.name: each.default for each in saved if each.default is not MISSING}
    values = {each.name: (defaults | record)[each.name] for each in saved}

    for name, choices in _CHOICES.items():
        if values[name] not in choices:
            raise ValueError(f"{name} is {values[name]!r}")
    for name in ("rmse", "options_rmse", "level"):
        values[name] = _number(name, values[name])
    for name in ("vix_rmse", "vix_weight", "paths_p_value"):
        if values[name] is not None:
            values[name] = _number(name, values[name])
    for name in ("on_bound", "unidentified", "notes", "shared"):
        values[name] = _texts(name, values[name])
    kinds = _texts("note_kinds", record.get("note_kinds", []))
    if len(kinds) == len(values["notes"]):
        values["notes"] = tuple(map(of_kind, kinds, values["notes"]))
    for name in ("model", "options_model"):
        values[name] = model_from_record(values[name], where)
    values |= _tables(values)

    if "checks" in record:
        return Calibration(**values, _checks=from_records(record["checks"]))
    return _with_checks_of_today(values)


def _tables(values: dict[str, Any]) -> dict[str, Any]:
    quote_columns = _SURFACE_COLUMNS if values["target"] == "surface" else _SKEW_COLUMNS
    tables = {"quotes": _frame(values["quotes"], quote_columns)}
    for name, columns in _TABLES.items():
        if values[name] is not None:
            tables[name] = _frame(values[name], columns)
    for name, (label, columns) in _INDEXED_TABLES.items():
        if values[name] is not None:
            tables[name] = _indexed(values[name], label, columns, may_be_empty=name != "market")
    if values["std_errors"] is not None:
        errors = pd.Series(dict(values["std_errors"]), dtype=float, name="std_error")
        tables["std_errors"] = errors.rename_axis("parameter")
    if "evidence" in tables and not set(values["shared"]) <= set(tables["evidence"].index):
        raise ValueError("a shared parameter has no evidence")
    return tables


def _with_checks_of_today(values: dict[str, Any]) -> Calibration:
    """Return a fit from a release that saved no checks, with those that its contents allow."""
    checks: list[Check] = fit_checks(
        values["model"], values["quotes"], values["converged"], values["on_bound"], values["vix_quotes"]
    )
    p_value = values["paths_p_value"]
    if p_value is not None:
        values["history_method"] = "family"
    elif values["evidence"] is not None:
        values["history_method"] = "given"
    if rejects(p_value, values["level"]):
        fact = f"{rejection_text(p_value)}, but the release that saved this fit used its estimates."
        checks.append(failed(USABLE_HISTORY, fact, "Calibrate again."))
    return Calibration(**values, _checks=tuple(checks))


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} is {value!r}, and not a number")
    return float(value)


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise TypeError(f"{name} is not a list of texts")
    return tuple(value)


def _frame(rows: list[dict[str, Any]], needed: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    missing = [name for name in needed if name not in frame]
    if missing:
        raise ValueError(f"a table has no column {missing[0]}")
    frame = frame.astype(dict.fromkeys(frame.columns.difference(["expiry", "accepted"]), float))
    if "expiry" in frame:
        frame["expiry"] = pd.to_datetime(frame["expiry"], format="ISO8601").dt.as_unit("ns")
    return frame


def _indexed(rows: list[dict[str, Any]], label: str, needed: list[str], may_be_empty: bool) -> pd.DataFrame:
    if rows == [] and may_be_empty:
        return pd.DataFrame(columns=[label, *needed]).set_index(label).astype(float)
    frame = pd.DataFrame(rows)
    missing = [name for name in (label, *needed) if name not in frame]
    if missing:
        raise ValueError(f"a table has no column {missing[0]}")
    return frame.set_index(label).astype(float)
