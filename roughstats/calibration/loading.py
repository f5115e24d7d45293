"""Read a saved calibration back from its JSON file.

Every later release must read whatever a release wrote, so any migration of the format belongs here. A saved fit's
"record" is its parsed JSON: a dict with an entry for each public field of `Calibration`, and tables as lists of rows.
"""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any

import pandas as pd

from roughstats._arguments.types import FilePath
from roughstats._results.checks import Check, failed, from_records
from roughstats._results.findings import of_kind
from roughstats.calibration.fit_checks import fit_checks
from roughstats.calibration.history_source import USABLE_HISTORY, rejection_text, rejects
from roughstats.calibration.intervals import ParameterProfile
from roughstats.calibration.profiling import KappaHeld
from roughstats.calibration.result import Calibration
from roughstats.errors import InputError
from roughstats.models.loading import model_from_record, read_record

_SKEW_COLUMNS = ["maturity", "skew", "model_skew"]
_SURFACE_COLUMNS = ["maturity", "log_moneyness", "forward", "bid_vol", "ask_vol", "mid_vol", "model_vol"]
# The columns that each optional table must have.
_TABLES = {
    "frontier": ["hurst", "rmse", "z_score", "accepted"],
    "vix_quotes": [*_SURFACE_COLUMNS, "model_future"],
}
# Tables that are saved with their index as a column: the name of that column, and the others that they must have.
_INDEXED_TABLES = {
    "market": ("maturity", ["forward", "discount", "market_swap", "model_swap"]),
    "evidence": ("parameter", ["options", "options_error", "history", "history_error", "p_value"]),
    "correlations": ("parameter", []),
}
# The values that these fields may take.
_CHOICES = {
    "target": ("surface", "skew"),
    "converged": (True, False),
    "agreement": ("agree", "conflict", "rejected", None),
    "history_method": ("family", "whittle", "given", None),
}


def load_fit(path: FilePath) -> Calibration:
    """Read a fit that was saved with `Calibration.save`, in this or any earlier release.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    Calibration
        The saved fit. Any attribute that an earlier release did not save is None. If the file has no checks, they
        are computed from what it does contain.

    Examples
    --------
    >>> import roughstats as rs
    >>> surface = rs.datasets.spx_options()
    >>> fit = rs.calibrate(surface, "heston")
    >>> fit.save("fit.json")
    >>> rs.load_fit("fit.json").model == fit.model
    True
    """
    record = read_record(path)  # it accepts only a saved fit or a saved model
    if record["format"] != "roughstats-fit":
        raise InputError(f"{path} holds a model, not a fit. Use load_model.")
    try:
        return _calibration(record, str(path))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The fit in {path} is damaged ({error!r}). Calibrate again.") from None


def _calibration(record: dict[str, Any], path: str) -> Calibration:
    """Build a fit from its record, checking each field. `path` is the file's name, for messages.

    A missing field or a value of the wrong type raises KeyError, TypeError or ValueError.
    """
    # Take each public field from the record. An earlier release may lack those that have a default.
    values = {}
    for field in fields(Calibration):
        if field.name.startswith("_"):
            continue
        if field.default is MISSING:
            values[field.name] = record[field.name]
        else:
            values[field.name] = record.get(field.name, field.default)

    # Check the simple fields.
    for name, choices in _CHOICES.items():
        if values[name] not in choices:
            raise ValueError(f"{name} is {values[name]!r}")
    for name in ("rmse", "options_rmse", "level"):
        values[name] = _number(name, values[name])
    for name in ("vix_rmse", "vix_weight", "paths_p_value"):
        if values[name] is not None:
            values[name] = _number(name, values[name])
    for name in ("on_bound", "unidentified", "notes", "shared"):
        values[name] = _strings(name, values[name])

    # Give each note its kind again (such as doubtful or routine), if the kinds were saved.
    kinds = _strings("note_kinds", record.get("note_kinds", []))
    if len(kinds) == len(values["notes"]):
        values["notes"] = tuple(map(of_kind, kinds, values["notes"]))

    # Rebuild the models and the tables.
    for name in ("model", "options_model"):
        values[name] = model_from_record(values[name], path)
    values |= _tables(values)
    values |= _interval_fields(record)

    if "checks" in record:
        return Calibration(**values, _checks=from_records(record["checks"]))
    return _with_new_checks(values)


def _tables(values: dict[str, Any]) -> dict[str, Any]:
    """Return the fit's tables as pandas objects, by field name, from their saved forms in `values`.

    A field that is None is left out. Raises ValueError if a table lacks a column, or a shared parameter lacks its row
    in the evidence.
    """
    quote_columns = _SURFACE_COLUMNS if values["target"] == "surface" else _SKEW_COLUMNS
    tables = {"quotes": _frame(values["quotes"], quote_columns)}
    for name, columns in _TABLES.items():
        if values[name] is not None:
            tables[name] = _frame(values[name], columns)
    for name, (index_name, columns) in _INDEXED_TABLES.items():
        if values[name] is not None:
            tables[name] = _indexed_frame(values[name], index_name, columns, may_be_empty=name != "market")
    if values["std_errors"] is not None:
        errors = pd.Series(dict(values["std_errors"]), dtype=float, name="std_error")
        tables["std_errors"] = errors.rename_axis("parameter")
    if "evidence" in tables and not set(values["shared"]) <= set(tables["evidence"].index):
        raise ValueError("a shared parameter has no evidence")
    return tables


def _interval_fields(record: dict[str, Any]) -> dict[str, Any]:
    """Return the private fields behind a fit's intervals and its H at a held kappa, for those that were saved."""
    found: dict[str, Any] = {}
    for key in ("profiles", "options_profiles"):
        if record.get(key) is not None:
            found[f"_{key}"] = {row["parameter"]: ParameterProfile.from_record(row) for row in record[key]}
    held = record.get("kappa_held")
    if held is not None:
        found["_saved_kappa_held"] = KappaHeld(*(_number(name, held[name]) for name in KappaHeld._fields))
    return found


def _with_new_checks(values: dict[str, Any]) -> Calibration:
    """Build a fit from the fields of a release that saved no checks, by running those that the fields allow.

    Such a release did not save `history_method` either, so that is inferred and written into `values`.
    """
    checks: list[Check] = fit_checks(
        values["model"], values["quotes"], values["converged"], values["on_bound"], values["vix_quotes"]
    )
    # This p-value tests the family's simulated paths against the history. If it was saved, the joint fit used that
    # family's estimates, whether or not the test passed.
    p_value = values["paths_p_value"]
    if p_value is not None:
        values["history_method"] = "family"
    elif values["evidence"] is not None:
        values["history_method"] = "given"
    if rejects(p_value, values["level"]):
        fact = f"{rejection_text(p_value)}, but the release that saved this fit still used the family's estimates."
        checks.append(failed(USABLE_HISTORY, fact, "Calibrate again."))
    return Calibration(**values, _checks=tuple(checks))


def _number(name: str, value: Any) -> float:
    """Return the value of the field `name` as a float, or raise TypeError if it is not a number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} is {value!r}, and not a number")
    return float(value)


def _strings(name: str, value: Any) -> tuple[str, ...]:
    """Return the value of the field `name` as a tuple of strings, or raise TypeError if it is not a list of them."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise TypeError(f"{name} is not a list of strings")
    return tuple(value)


def _frame(rows: list[dict[str, Any]], needed: list[str]) -> pd.DataFrame:
    """Return saved rows as a DataFrame that has the `needed` columns.

    Every column becomes floats, except the dates in `expiry` and the flags in `accepted`.
    """
    frame = pd.DataFrame(rows)
    _require_columns(frame, needed)
    numeric_columns = frame.columns.difference(["expiry", "accepted"])
    frame = frame.astype(dict.fromkeys(numeric_columns, float))
    if "expiry" in frame:
        frame["expiry"] = pd.to_datetime(frame["expiry"], format="ISO8601").dt.as_unit("ns")
    return frame


def _indexed_frame(
    rows: list[dict[str, Any]], index_name: str, needed: list[str], may_be_empty: bool
) -> pd.DataFrame:
    """Return saved rows as a DataFrame of floats that has the `needed` columns, indexed by the column `index_name`.

    An empty list of rows gives an empty table if `may_be_empty`, and otherwise raises ValueError.
    """
    if rows == [] and may_be_empty:
        frame = pd.DataFrame(columns=[index_name, *needed])
    else:
        frame = pd.DataFrame(rows)
        _require_columns(frame, [index_name, *needed])
    return frame.set_index(index_name).astype(float)


def _require_columns(frame: pd.DataFrame, names: list[str]) -> None:
    """Raise ValueError for the first of these columns that the table lacks."""
    for name in names:
        if name not in frame:
            raise ValueError(f"a table has no column {name}")
