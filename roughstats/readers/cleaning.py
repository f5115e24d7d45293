"""The last steps from rows as they were read to a series of variance, with an account of every row that was dropped.

Dropped rows are counted in a `Counter` whose keys are reasons, worded to follow a count: "3 rows without a date".

A note or a phrase may be a `Finding`, which is a string that also has a kind and advice. `fact_of` gives its text
without the advice.
"""

from collections import Counter

import numpy as np
import pandas as pd

from roughstats._results.findings import READ, Finding, as_finding, fact_of
from roughstats._results.notes import Origin
from roughstats._results.words import counted, dropped_rows_text, moment_text
from roughstats.errors import InputError
from roughstats.market.calendar import gap_note


def sorted_and_unique(rows: pd.DataFrame, where: str) -> tuple[pd.DataFrame, Counter[str]]:
    """Return the rows in order of time, without missing values or repeats; and the counts of those that were dropped.

    `rows` is indexed by time, and its column "line" holds each row's line in the file. A time that comes twice with
    different values raises an InputError, in which `where` names the file or the symbol.
    """
    dated = rows[rows.index.notna()]
    complete = dated.dropna()
    dropped: Counter[str] = Counter()
    dropped["without a date"] = len(rows) - len(dated)
    dropped["with a missing value"] = len(dated) - len(complete)

    rows = complete.sort_index(kind="stable")
    repeated = rows.index.duplicated()
    if repeated.any():
        values = rows.drop(columns="line").to_numpy()
        # The roll compares the first row with the last, which is harmless since the first is never a repeat.
        differs_from_previous = (values != np.roll(values, 1, axis=0)).any(axis=1)
        conflicts = repeated & differs_from_previous
        if conflicts.any():
            second = int(conflicts.argmax())
            first_line, second_line = rows["line"].iloc[second - 1 : second + 1]
            # Rows that were joined from several files have no line numbers, and hold 0 instead.
            places = (
                f"on lines {first_line:,} and {second_line:,}"
                if first_line or second_line
                else "in two files"
            )
            raise InputError(
                f"{where}: {moment_text(rows.index[second])} is {places} "
                "with different values. Keep one row for each date. If the rows "
                "belong to different assets, name the assets in a column called Symbol."
            )
        dropped["repeated"] = int(repeated.sum())
    return rows[~repeated], dropped


def span_text(index: pd.Index) -> str:
    """Return the first and last dates of a series as text, or say that it has none."""
    if isinstance(index, pd.DatetimeIndex):
        return f"{moment_text(index[0])} to {moment_text(index[-1])}"
    return "no dates, in the file's order"


def finished_series(
    variance: pd.Series,
    name: str,
    read_as: str,
    dropped: Counter[str],
    notes: list[str],
    origin: Origin,
    noun: str = "row",
) -> pd.Series:
    """Return the variance without its zeros, under this `name`, with its notes and its `origin` in `attrs`.

    `variance` must be in order of time. The first note is an account of what was read. It quotes `read_as`, a phrase
    such as "prices.csv, column 'rv' as variance", and the counts of rows that were `dropped`; `noun` is its word for
    a row. The other `notes` follow it, and then one on any long gaps in the dates. `origin` records the source and
    the kind of data. An InputError is raised if no value is left.
    """
    dropped = dropped.copy()
    dropped["with zero variance"] += int((variance == 0).sum())
    series = variance[variance != 0].rename(name)
    lost = dropped_rows_text(dropped, noun)
    what = fact_of(read_as)
    if series.empty:
        raise InputError(
            f"Found no usable {noun} in {what}: dropped {lost}. Check the column and the symbol."
        )

    fact = f"Read {what}: {counted(len(series), noun)}, {span_text(series.index)}; dropped {lost}."
    span = []
    if isinstance(series.index, pd.DatetimeIndex):
        span = [moment_text(series.index[0]), moment_text(series.index[-1])]
    # A panel sums these figures over its symbols.
    figures = {"what": what, "rows": len(series), "noun": noun, "span": span, "dropped": dict(+dropped)}
    account = Finding(READ, fact, *as_finding(read_as).remedies, **figures)
    series.attrs["notes"] = [note for note in (account, *notes, gap_note(series.index)) if note]
    series.attrs["origin"] = origin
    return series
