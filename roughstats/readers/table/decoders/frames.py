"""Decode Stata and Feather files, and convert any decoder's pandas frame to Arrow."""

import io
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from roughstats.readers.table.decoders import Sheet


def stata_sheets(content: bytes, file: str) -> dict[str, Sheet]:
    """Return the one table of a Stata file, under the file's name."""
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except ValueError:  # value labels that repeat cannot be categories
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    return {file: sheet_of(frame)}


def feather_sheets(content: bytes, file: str) -> dict[str, Sheet]:
    """Return the one table of a Feather file, under the file's name."""
    table = pyarrow.feather.read_table(pa.BufferReader(content), use_threads=False)
    table.validate(full=True)
    return {file: Sheet(table.num_rows * table.num_columns, lambda: table)}


def sheet_of(frame: pd.DataFrame, note: str = "") -> Sheet:
    """Return a frame as a sheet, which is converted to Arrow only if it is chosen."""
    return Sheet(frame.size, partial(_as_arrow, frame), note)


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    """Return the frame's columns as an Arrow table. Objects and complex numbers become text."""
    arrays = []
    for _, column in frame.items():
        if column.dtype.kind in "Oc":
            column = column.astype("string")
        arrays.append(pa.array(column, from_pandas=True))
    return pa.table(arrays, names=[str(name) for name in frame])
