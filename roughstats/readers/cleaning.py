"""From rows as read to a realized series, with an account of every row that was dropped."""

from collections import Counter

import numpy as np
import pandas as pd

from roughstats._results.findings import READ, fact_of, of_kind, restated
from roughstats._results.notes import Origin
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.market.calendar import gap_note


def in_order_once(rows: pd.DataFrame, dropped: Counter[str], where: str) -> pd.DataFrame:
    """Rows indexed by time, sorted, without missing values or repeats. `line` is one of the columns."""
    dated = rows[rows.index.notna()]
    complete = dated.dropna()
    dropped["without a date"] += len(rows) - len(dated)
    dropped["with a missing value"] += len(dated) - len(complete)
    rows = complete.sort_index(kind="stable")
    repeated = rows.index.duplicated()
    if repeated.any():
        values = rows.drop(columns="line").to_numpy()
        differs = repeated & (values != np.roll(values, 1, axis=0)).any(axis=1)
        if differs.any():
            second = int(differs.argmax())
            raise InputError(
                f"{where}: {moment_text(rows.index[second])} is on lines {rows['line'].iloc[second - 1]:,} and "
                f"{rows['line'].iloc[second]:,} with different values. Keep one row for each date; if the rows "
                "are different assets, name them in a column called Symbol."
            )
        dropped["repeated"] += int(repeated.sum())
    return rows[~repeated]


def losses(dropped: Counter[str], noun: str) -> str:
    return (
        ", ".join(f"{counted(number, noun)} {reason}" for reason, number in dropped.items() if number)
        or "none"
    )


def finished(
    variance: pd.Series,
    name: str,
    read_as: str,
    dropped: Counter[str],
    notes: list[str],
    origin: Origin,
    noun: str = "row",
) -> pd.Series:
    """Drop zeros, and attach the account of what was read, and its origin."""
    dropped["with zero variance"] += int((variance == 0).sum())
    series, lost = variance[variance != 0].rename(name), losses(dropped, noun)
    what = fact_of(read_as)
    if series.empty:
        raise InputError(f"Found no usable {noun} in {what}: dropped {lost}. Check the column and symbol.")
    span = "no dates, in the file's order"
    if isinstance(series.index, pd.DatetimeIndex):
        span = f"{moment_text(series.index[0])} to {moment_text(series.index[-1])}"
    account = restated(read_as, f"Read {what}: {counted(len(series), noun)}, {span}; dropped {lost}.")
    series.attrs["notes"] = list(filter(None, [of_kind(READ, account), *notes, gap_note(series.index)]))
    series.attrs["origin"] = origin
    return series
