"""Data passed from Python, as pandas with its dates in a DatetimeIndex."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats.errors import InputError

_DATE_TEXT = re.compile(
    r"\s*(\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|(19|20)\d{6}$)"
)


def as_pandas(data: Any) -> Any:
    """Arrow and polars data become pandas, and dates of any type its index. Anything else is returned as it is."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        if not (hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")):
            return data
        try:
            data = (pa.table(data) if hasattr(data, "columns") else pa.chunked_array(data)).to_pandas()
        except (pa.ArrowException, TypeError):
            data = pa.array(data).to_pandas()
    if isinstance(data.index, pd.DatetimeIndex):
        return data
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    if (dates := next((found for level in levels if (found := _dates(level)) is not None), None)) is not None:
        return data.set_axis(dates)
    for place in range(data.shape[1] if data.ndim == 2 and data.shape[1] > 1 else 0):
        column = data.iloc[:, place]
        if column.dtype.kind in "MO" and (dates := _dates(pd.Index(column))) is not None:
            return data.iloc[:, np.arange(data.shape[1]) != place].set_axis(dates)
    return data


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.RangeIndex) or not len(known := index.dropna()):
        return None
    first = known[0]
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(index).to_timestamp()
    if isinstance(first, date | np.datetime64):
        try:
            return pd.DatetimeIndex(index)
        except (TypeError, ValueError):  # the offset changes with the season; keep the local clock
            index = index.map(str, na_action="ignore")
    elif not _DATE_TEXT.match(str(first)):
        return None
    texts = index.astype("string").str.strip().str.replace(r"(?<=:\d\d)(Z|[-+]\d\d:?\d\d)$", "", regex=True)
    readings: list[pd.DatetimeIndex] = []
    for dayfirst in (False, True)[: 1 if re.match(r"\d{4}", str(first).strip()) else 2]:
        layout = pd.tseries.api.guess_datetime_format(_neutral(texts.dropna()[0]), dayfirst=dayfirst)
        parsed = pd.to_datetime(texts, format=layout or "mixed", errors="coerce")
        if parsed.notna().sum() == len(known) and not any(parsed.equals(each) for each in readings):
            readings.append(parsed)
    if len(readings) == 1:
        return readings[0]
    if index.dtype.kind in "iu":
        return None
    raise InputError(
        f"The dates, such as {first!r}, cannot be read in one sure way. Convert them with "
        "pandas.to_datetime, giving its format."
    )


def _neutral(text: str) -> str:
    """The same spelling, with a day and month that could stand in either order."""
    return re.sub(r"^\d{1,2}([-./])\d{1,2}(?=[-./])", r"01\g<1>02", text)
