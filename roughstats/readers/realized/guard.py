"""The last check on a series of variance, whatever its columns were: its size and its dates must be plausible."""

import numpy as np
import pandas as pd

from roughstats._results.findings import doubt
from roughstats._results.remedies import Choice, Remedy
from roughstats._results.words import moment_text
from roughstats.errors import InputError, contradiction
from roughstats.market.calendar import periods_per_year

# No market has an annual volatility outside these, which are 0.05% and 2,000%.
_CALMEST = 5e-4
_WILDEST = 20.0
# A reading that is only being tried is held to narrower limits, of 0.2% and 500%.
_CALMEST_LIKELY = 2e-3
_WILDEST_LIKELY = 5.0
_EARLIEST = pd.Timestamp("1800-01-01")


def checked_series(series: pd.Series, where: str, date_remedy: Choice | None) -> pd.Series:
    """Return the series of variance, or raise an InputError if no market could have its size or its dates.

    The series is a variance per period, in order of time. `where` names the data in the error. `date_remedy` is the
    advice to name the column of dates, by which the user can insist on them, as a pair of a condition and the
    keywords to pass. It is None if the user has named that column, and then any dates are accepted, since they may be
    those of a simulation. Otherwise the first date must lie between 1800 and a year from now. In either case, if the
    last date is over a year from now, a note is appended to the series' own ``attrs["notes"]``.
    """
    volatility = float(np.sqrt(series.median() * periods_per_year(series.index)))
    if not _CALMEST < volatility < _WILDEST:
        raise InputError(
            f"{where} would have an annual volatility of {100 * volatility:.3g}%, which is implausible. Check the "
            "column and its units with `roughstats inspect`, and rescale the values if their units are unusual."
        )
    if not isinstance(series.index, pd.DatetimeIndex):
        return series

    first = series.index[0]
    last = series.index[-1]
    in_a_year = pd.Timestamp.now() + pd.Timedelta(days=366)
    if date_remedy and not _EARLIEST <= first <= in_a_year:
        problem = f"{where} runs from {moment_text(first)} to {moment_text(last)}, which is implausible for a history."
        raise contradiction(problem, Remedy.passing(*date_remedy), suspects=["date"])
    if last > in_a_year:
        series.attrs["notes"].append(doubt(f"The dates run into the future, to {moment_text(last)}."))
    return series


def size_objection(variance: pd.Series) -> str | None:
    """Return why a series of variance per period is unlikely to be a right reading, or None if it is plausible."""
    volatility = float(np.sqrt(variance[variance > 0].median() * periods_per_year(variance.index)))
    if _CALMEST_LIKELY < volatility < _WILDEST_LIKELY:
        return None
    return f"The annual volatility would be {100 * volatility:.3g}%."
