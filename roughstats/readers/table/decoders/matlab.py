"""Decode Matlab files up to version 7. A table is a matrix, or several arrays of one length side by side.

`sheet_of` wraps a frame as a `Sheet`, with a note that the user sees if that table is the one that is read.
"""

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

# Matlab's day numbers (datenums) of 1 January in these years.
_DATENUM_1800 = 657_438
_DATENUM_1970 = 719_529
_DATENUM_2100 = 767_011
# The codes of numpy's kinds of dtype.
_NUMBER_KINDS = "iuf"
_TEXT_KINDS = "UO"
_DATE_KIND = "M"


def sheets(content: bytes, file: str) -> dict[str, Sheet]:
    """Return each table that a Matlab file's variables can form, by name, or raise an InputError if there is none.

    `content` is the file's bytes after any decompression, and `file` is its name for messages. Every table has the same
    note, on any objects that were not read and on the first matrix that was transposed.
    """
    remedy = "Save plain arrays with save(..., '-v7'), or a table with writetable."
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file} is in Matlab's format 7.3, which is not supported. {remedy}")
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    # Objects such as tables and datetimes are stored as raw bytes under this name, which must not be read as data.
    has_objects = variables.pop("__function_workspace__", None) is not None
    frames = dict(_frames(variables, prefix=""))
    if not frames:
        raise InputError(
            f"{file} holds no plain vector or matrix. Matlab's tables and datetimes are not supported. {remedy}"
        )

    notes = []
    if has_objects:
        notes.append(f"{file} also holds tables or datetimes, which are not read.")
    transposed = [name for name, value in variables.items() if _is_wide_matrix(value)]
    if transposed:
        notes.append(
            guess(
                f"The matrix {transposed[0]!r} has more columns than rows, so each of its rows was read as a column."
            )
        )
    return {name: sheet_of(frame, " ".join(notes)) for name, frame in frames.items()}


def _is_wide_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 and len(value) < value.shape[1]


def _frames(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the frame of each table that can be formed from a file's variables or a struct's fields.

    `prefix` is the struct's path, such as "data.", or "" for the file itself.
    """
    # Group the vectors and matrices by their longer side, which is taken to be time.
    by_length: dict[int, dict[str, np.ndarray]] = defaultdict(dict)
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _frames(value, f"{prefix}{name}.")
        elif _is_plain_array(value):
            length = max(value.shape)
            by_length[length][name] = value if len(value) == length else value.T

    for length, arrays in by_length.items():
        has_numbers = any(array.dtype.kind in _NUMBER_KINDS for array in arrays.values())
        if length > 2 and has_numbers:  # a table needs three rows, and some numbers
            frames = {name: _frame(name, array, by_length) for name, array in arrays.items()}
            yield from _combinations(frames, prefix)


def _is_plain_array(value: Any) -> bool:
    """Return whether a variable is a vector or a matrix of numbers or text."""
    if not isinstance(value, np.ndarray):
        return False
    return value.ndim in (1, 2) and value.dtype.kind in _NUMBER_KINDS + _TEXT_KINDS


def _combinations(frames: dict[str, pd.DataFrame], prefix: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the named tables that variables of one length form. `prefix` is the path of their struct, or "".

    The first table has all the variables side by side. If several are numeric, each of those also forms a table of
    its own, together with the variables that hold dates or text.
    """
    if len(frames) == 1:
        ((name, frame),) = frames.items()
        yield prefix + name, frame
        return
    yield prefix.rstrip(".") or "+".join(frames), pd.concat(frames.values(), axis=1)

    labels = [frame for frame in frames.values() if _holds_dates_or_text(frame)]
    numeric = {name: frame for name, frame in frames.items() if not _holds_dates_or_text(frame)}
    if len(numeric) > 1:
        for name, frame in numeric.items():
            yield prefix + name, pd.concat([*labels, frame], axis=1)


def _holds_dates_or_text(frame: pd.DataFrame) -> bool:
    return all(dtype.kind in _DATE_KIND + _TEXT_KINDS for dtype in frame.dtypes)


def _frame(name: str, array: np.ndarray, by_length: Mapping[int, Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """Return the variable `name`, a vector or a matrix, as a frame with named columns.

    `array` already has its longer side down the rows. `by_length` holds the arrays of the same struct or file, by
    their length and name. If exactly one of them is a list with a string for each column, it gives the names.
    Otherwise the columns are named after the variable. A column of Matlab's day numbers becomes timestamps.
    """
    columns = array.reshape(len(array), -1).T
    of_same_length = by_length.get(len(columns), {}).values()
    name_lists = [other for other in of_same_length if other.dtype.kind in _TEXT_KINDS and other.ndim == 1]
    if len(name_lists) == 1:
        names = [str(label).strip() for label in name_lists[0]]
    elif len(columns) == 1:
        names = [name]
    else:
        names = [f"{name}_{place + 1}" for place in range(len(columns))]
    by_place = {place: _with_dates(column) for place, column in enumerate(columns)}  # names may repeat
    return pd.DataFrame(by_place).set_axis(names, axis=1)


def _with_dates(column: np.ndarray) -> Any:
    """Return the column as timestamps if it holds datenums, and otherwise unchanged.

    All its values must be datenums from 1800 to 2100, and over 90% of its steps must go in one direction.
    """
    if column.dtype.kind not in _NUMBER_KINDS:
        return column
    if not np.all((column > _DATENUM_1800) & (column < _DATENUM_2100)):
        return column
    days = column.astype(float) - _DATENUM_1970
    steps = np.diff(days)
    share_in_order = max(np.mean(steps >= 0), np.mean(steps <= 0))
    if share_in_order > 0.9:
        return pd.to_datetime(days, unit="D").round("s")
    return column
