"""Matlab files up to version 7: matrices, and vectors of one length side by side."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

from roughstats._results.findings import guess
from roughstats.errors import InputError
from roughstats.readers.table.decoders import Sheet
from roughstats.readers.table.decoders.frames import sheet_of

_DATENUM_1800, _DATENUM_1970, _DATENUM_2100 = 657_438, 719_529, 767_011


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    remedy = "Save plain arrays with save(..., '-v7'), or a table with writetable."
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file} is in Matlab's format 7.3, which is not read. {remedy}")
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    has_objects = variables.pop("__function_workspace__", None) is not None  # their bytes, which are no data
    found = dict(_frames(variables, ""))
    if not found:
        raise InputError(
            f"{file} holds no plain vector or matrix; tables and datetimes are not read. {remedy}"
        )
    notes = [f"{file} also holds tables or datetimes, which are not read."] if has_objects else []
    if turned := [
        name
        for name, each in variables.items()
        if getattr(each, "ndim", 0) == 2 and len(each) < each.shape[1]
    ]:
        notes.append(
            guess(f"The matrix {turned[0]!r} is wider than long, so each of its rows was read as a column.")
        )
    return {name: sheet_of(frame)._replace(note=" ".join(notes)) for name, frame in found.items()}


def _frames(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, pd.DataFrame]]:
    by_length: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _frames(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.dtype.kind in "iufUO":
            by_length[max(value.shape)][name] = value if len(value) == max(value.shape) else value.T
    for length, arrays in by_length.items():
        if length > 2 and any(each.dtype.kind in "iuf" for each in arrays.values()):
            frames = {name: _frame(name, array, by_length) for name, array in arrays.items()}
            dates = [frame for frame in frames.values() if all(kind.kind in "MOU" for kind in frame.dtypes)]
            if len(frames) > 1:
                yield prefix.rstrip(".") or "+".join(frames), pd.concat(frames.values(), axis=1)
            for name, frame in frames.items():
                if len(frames) == 1 or (
                    len(frames) > len(dates) + 1 and all(frame is not each for each in dates)
                ):
                    yield prefix + name, pd.concat([*dates[: len(frames) - 1], frame], axis=1)


def _frame(name: str, array: np.ndarray, by_length: Mapping[int, Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """A matrix takes its names from a list of as many strings, if there is just one."""
    columns = array.reshape(len(array), -1).T
    labels = [
        each
        for each in by_length.get(len(columns), {}).values()
        if each.dtype.kind in "UO" and each.ndim == 1
    ]
    names = [name] if len(columns) == 1 else [f"{name}_{place + 1}" for place in range(len(columns))]
    names = [str(label).strip() for label in labels[0]] if len(labels) == 1 else names
    return pd.DataFrame(dict(enumerate(map(_with_dates, columns)))).set_axis(names, axis=1)


def _with_dates(column: np.ndarray) -> Any:
    if column.dtype.kind in "iuf" and np.all((column > _DATENUM_1800) & (column < _DATENUM_2100)):
        days = column.astype(float) - _DATENUM_1970
        if max(np.mean(np.diff(days) >= 0), np.mean(np.diff(days) <= 0)) > 0.9:
            return pd.to_datetime(days, unit="D").round("s")
    return column
