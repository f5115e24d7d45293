"""The last check on a series, whatever its columns: a market could have its size and its dates."""

import numpy as np
import pandas as pd

from roughstats._results.findings import doubt
from roughstats._results.remedies import Choice
from roughstats._results.words import moment_text
from roughstats.errors import InputError, refusal
from roughstats.market.calendar import periods_per_year

_CALMEST, _WILDEST = 5e-4, 20.0  # annual volatility
_EARLIEST = pd.Timestamp("1800-01-01")


def guarded(series: pd.Series, where: str, date_remedy: Choice | None) -> pd.Series:
    """`date_remedy` names the dates' column. It is None if the user did, who may have simulated the future."""
    volatility = float(np.sqrt(series.median() * periods_per_year(series.index)))
    if not _CALMEST < volatility < _WILDEST:
        raise InputError(
            f"{where} would have an annual volatility of {100 * volatility:.3g}%, which no market has. Check the "
            "column and its units with `roughstats inspect`, and rescale values in other units."
        )
    if isinstance(series.index, pd.DatetimeIndex):
        first, last, soon = series.index[0], series.index[-1], pd.Timestamp.now() + pd.Timedelta(days=366)
        problem = f"{where} runs from {moment_text(first)} to {moment_text(last)}, which no history does."
        if date_remedy and not _EARLIEST <= first <= soon:
            raise refusal(problem, date_remedy)
        if last > soon:
            series.attrs["notes"].append(doubt(f"The dates run into the future, to {moment_text(last)}."))
    return series
