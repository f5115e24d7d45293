"""Converts the data that users pass from Python to pandas, with any dates in a DatetimeIndex."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats.errors import InputError

# Text that looks like a date: 2020-01-31 or 31 Jan 2020, Jan 31, 2020, or 20200131.
_DATE_TEXT = re.compile(
    r"\s*(\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|(19|20)\d{6}$)"
)


def as_pandas(data: Any) -> Any:
    """Return a table or a column as a pandas object that is indexed by its dates, if it has any.

    Arrow and polars data are converted. Anything else that is not pandas, such as a list, is returned as it is.

    The first level of the index that holds dates replaces the whole index, so any other levels are dropped. Failing
    that, the first column of dates becomes the index, if there are other columns. Integers such as 20200131 count as
    dates in the index, but not in a column. It raises InputError for dates that cannot be read in exactly one way.
    """
    if not isinstance(data, pd.Series | pd.DataFrame):
        is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
        if not is_arrow:
            return data
        data = _from_arrow(data)
    if isinstance(data.index, pd.DatetimeIndex):
        return data

    # The dates may be a level of the index.
    for level in range(data.index.nlevels):
        dates = _as_dates(data.index.get_level_values(level))
        if dates is not None:
            return data.set_axis(dates)

    # Or they may be one of several columns, which then becomes the index.
    column_count = data.shape[1] if data.ndim == 2 else 1
    if column_count == 1:
        return data
    for position in range(column_count):
        column = data.iloc[:, position]
        if column.dtype.kind not in "MO":  # only timestamps and objects can be dates
            continue
        dates = _as_dates(pd.Index(column))
        if dates is not None:
            others = data.iloc[:, np.arange(column_count) != position]
            return others.set_axis(dates)
    return data


def _from_arrow(data: Any) -> Any:
    """Convert an object with Arrow's interface to a DataFrame if it has columns, and else to a Series.

    An object that Arrow cannot read as a table or as a stream of chunks is read as a single array.
    """
    try:
        if hasattr(data, "columns"):
            return pa.table(data).to_pandas()
        return pa.chunked_array(data).to_pandas()
    except (pa.ArrowException, TypeError):
        return pa.array(data).to_pandas()


def _as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the index's values as dates, or None if they are not dates. Missing values stay missing.

    A period becomes its start, and text loses its UTC offset. Text is read with the month first and, unless it starts
    with the year, with the day first too. It raises InputError if the two readings both work and differ, or if
    neither reads every value. Integers that cannot be read give None instead.
    """
    if isinstance(index, pd.RangeIndex):
        return None
    present = index.dropna()
    if not len(present):
        return None

    # The first value shows what type the dates have.
    first = present[0]
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(index).to_timestamp()
    if isinstance(first, date | np.datetime64):
        try:
            return pd.DatetimeIndex(index)
        except (TypeError, ValueError):
            # The UTC offset changes with the season, so read the local clock as text.
            index = index.map(str, na_action="ignore")
    elif not _DATE_TEXT.match(str(first)):
        return None

    # Parse the text without its UTC offsets. Unless the year comes first, either the day or the month may.
    texts = index.astype("string").str.strip().str.replace(r"(?<=:\d\d)(Z|[-+]\d\d:?\d\d)$", "", regex=True)
    year_is_first = re.match(r"\d{4}", str(first).strip())
    orders = (False,) if year_is_first else (False, True)
    readings: list[pd.DatetimeIndex] = []
    for dayfirst in orders:
        # Guess from a date that suits both orders, since pandas overrides `dayfirst` for one such as 31/01/2020.
        example = _with_ambiguous_day(texts.dropna()[0])
        date_format = pd.tseries.api.guess_datetime_format(example, dayfirst=dayfirst)
        parsed = pd.to_datetime(texts, format=date_format or "mixed", errors="coerce")
        reads_all = parsed.notna().sum() == len(present)
        if reads_all and not any(parsed.equals(each) for each in readings):
            readings.append(parsed)

    if len(readings) == 1:
        return readings[0]
    if index.dtype.kind in "iu":  # integers that only resemble dates such as 20200131
        return None
    raise InputError(
        f"The format of the dates, such as {first!r}, is ambiguous or not recognised. Convert them with "
        "pandas.to_datetime, and pass their format to it."
    )


def _with_ambiguous_day(text: str) -> str:
    """Return a date in the same format, with 01 and 02 as its first two fields, so that either can be the month."""
    return re.sub(r"^\d{1,2}([-./])\d{1,2}(?=[-./])", r"01\g<1>02", text)
