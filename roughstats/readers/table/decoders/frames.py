"""Stata and Feather files, and pandas frames from any decoder."""

import io
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from roughstats.readers.table.decoders import Sheet


def stata_sheets(content: bytes, file: str) -> dict[str, Sheet]:
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except ValueError:  # value labels that repeat
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    return {file: sheet_of(frame)}


def feather_sheets(content: bytes, file: str) -> dict[str, Sheet]:
    table = pyarrow.feather.read_table(pa.BufferReader(content), use_threads=False)
    table.validate(full=True)
    return {file: Sheet(table.num_rows * table.num_columns, lambda: table)}


def sheet_of(frame: pd.DataFrame) -> Sheet:
    return Sheet(frame.size, partial(_table, frame))


def _table(frame: pd.DataFrame) -> pa.Table:
    def cells(column: pd.Series) -> pa.Array:
        return pa.array(column.astype("string") if column.dtype.kind in "Oc" else column, from_pandas=True)

    return pa.table([cells(column) for _, column in frame.items()], names=[str(name) for name in frame])
