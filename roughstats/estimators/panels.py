"""H across symbols, and over time."""

from typing import Any

import pandas as pd

from roughstats import _checks
from roughstats._frames import as_pandas
from roughstats.errors import InputError
from roughstats.estimators.sample import FEWEST_OBSERVATIONS, clean_series, with_true_kind
from roughstats.estimators.tables import hurst_table
from roughstats.figures import intervals


def estimate_panel(
    panel: pd.DataFrame,
    method: str = "whittle",
    kind: str = "variance",
    *,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """`estimate_hurst` for each column, in parallel; other options go to it.

    Each row has observations, hurst, std_error, lower and upper (95%), verdict, notes and error. A symbol
    that fails gets its reason in `error` and does not stop the rest. `plot()` draws the intervals.
    """
    panel = as_pandas(panel)
    if not isinstance(panel, pd.DataFrame):
        raise InputError("The panel must be a DataFrame with a column for each symbol. See read_panel.")
    columns = [column for _, column in panel.items()]
    index = pd.Index(panel.columns, name="symbol")
    return hurst_table(
        columns, index, intervals.by_symbol, {"method": method, "kind": kind} | options, workers, progress
    )


def rolling_hurst(
    data: Any,
    window: int = 500,
    method: str = "whittle",
    kind: str = "variance",
    *,
    step: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """H over each `window` of observations, moved by `step` (window / 25), indexed by the window's end.

    The last window ends with the data. The columns are those of `estimate_panel`.
    """
    data, kind = with_true_kind(data, kind)
    series, notes = clean_series(data, kind, closes=True)
    window = _checks.count(
        f"window (for {len(series):,} observations)", window, FEWEST_OBSERVATIONS, len(series)
    )
    ends = range(
        len(series), window - 1, -_checks.count("step", max(window // 25, 1) if step is None else step)
    )[::-1]
    windows = [series.iloc[end - window : end] for end in ends]
    index = series.index[[end - 1 for end in ends]].rename("end")
    table = hurst_table(
        windows, index, intervals.over_time, {"method": method, "kind": kind} | options, workers, progress
    )
    table.attrs["notes"] = notes
    return table
