"""Whether returns belong with a variance: of the same asset, on the same dates, and free of errors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.correlation import autocorrelations
from roughstats._results.checks import Check, failed, passed
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.estimators.gate.alignment import aligned
from roughstats.estimators.gate.outliers import return_outlier_check
from roughstats.estimators.gate.series import CheckedSeries
from roughstats.estimators.leverage.moments import standardised

_MATCH = "returns match variance"
_OVERLAP = "overlapping returns"
_CLEAR = 4.0  # standard errors
# Returns over two periods, given each period, have a correlation of 1/2. Those of markets stay far below this.
_MOST_CORRELATION = 0.35
# The log size of a return rises one for one with log volatility. Noise in the measure lowers that to about 0.5.
_LEAST_SLOPE = 0.3


class SharedSpan(NamedTuple):
    """The rows of a variance from its first return to its last, and a note if that leaves some out."""

    rows: slice
    notes: list[str]


def checked_returns(returns: Any, realized: Any, series: pd.Series) -> CheckedSeries:
    """Match returns to `series`, which is `realized` after cleaning, and check them."""
    found, notes = aligned(returns, realized, series, "returns")
    known = found.dropna()
    if min((known > 0).mean(), (known < 0).mean()) < 0.1:
        raise InputError(
            "The returns hardly ever change sign, so they may be prices or squares. Pass np.log(closes).diff(), or "
            "read them with read_returns."
        )
    missing = int(found.iloc[shared_span(found).rows].iloc[1:].isna().sum())
    if missing:
        notes.append(
            f"No return is dated on {counted(missing, 'period')} of the variance; each counts as an average one."
        )
    checks = [
        return_outlier_check(known.abs().to_numpy(), known.index, power=2, name="bad returns"),
        _overlap_check(known.to_numpy()),
        _match_check(series.to_numpy(), found.to_numpy()),
    ]
    return CheckedSeries(found, notes, checks)


def shared_span(returns: pd.Series) -> SharedSpan:
    """Return the rows from the first return to the last. One missing at the start is only the first close's."""
    known = np.flatnonzero(returns.notna())
    first = 0 if known[0] == 1 else known[0]
    rows = slice(first, known[-1] + 1)
    outside = len(returns) - len(returns.iloc[rows])
    if not outside:
        return SharedSpan(rows, [])
    start = moment_text(returns.index[known[0]])
    end = moment_text(returns.index[known[-1]])
    note = (
        f"The returns run from {start} to {end}, which leaves out {counted(outside, 'period')} of variance."
    )
    return SharedSpan(rows, [note])


def _overlap_check(returns: FloatArray) -> Check:
    # Signs are used, so that a few large returns cannot set the correlation. The sine turns it back into the returns'.
    correlation = np.sin(np.pi / 2 * autocorrelations(np.sign(returns), 1)[1])
    fact = f"The returns have an autocorrelation of {correlation:z.2f} at lag 1"
    if correlation < max(_MOST_CORRELATION, _CLEAR / np.sqrt(len(returns))):
        return passed(_OVERLAP, f"{fact}.")
    return failed(
        _OVERLAP,
        f"{fact}, so each seems to span several periods.",
        "Supply the return of each period alone.",
    )


def _match_check(variance: FloatArray, returns: FloatArray) -> Check:
    shift = _likely_shift(variance, returns)
    if shift:
        timing, side = ("late", "after") if shift > 0 else ("early", "before")
        return failed(
            _MATCH,
            f"The returns seem to be dated one period too {timing}: large ones fall {side} the variance's peaks.",
            f"A return belongs to the day of its close. If so, pass returns.shift({-shift}).",
        )
    slope, std_error = _size_on_volatility(variance, returns)
    if slope + 2 * std_error < _LEAST_SLOPE:
        return failed(
            _MATCH,
            "The returns are hardly larger when the variance is high than when it is low.",
            "Check that both are of one asset, and on the same dates.",
        )
    return passed(_MATCH, "Large returns fall in the periods of high variance.")


def _likely_shift(variance: FloatArray, returns: FloatArray) -> int:
    """Return by how many periods the returns are late. A large return and a peak of variance fall on the same day."""
    logs = np.log(variance)
    peaks = logs[1:-1] - (logs[2:] + logs[:-2]) / 2
    sizes = np.minimum(np.abs(standardised(returns, variance)), 4)
    known = ~np.isnan(returns[1:-1])
    correlations = {}
    for shift in (-1, 0, 1):
        shifted = sizes[1 + shift : len(sizes) - 1 + shift]
        correlations[shift] = np.corrcoef(peaks[known], shifted[known])[0, 1]
    best = max(correlations, key=correlations.__getitem__)
    is_clear = (correlations[best] - correlations[0]) * np.sqrt(known.sum()) > _CLEAR
    return best if correlations[0] < 0 and is_clear else 0


def _size_on_volatility(variance: FloatArray, returns: FloatArray) -> tuple[float, float]:
    """Return the slope of a return's log size on log volatility, and its standard error."""
    moved = np.abs(returns) > 0
    volatilities = np.log(variance[moved]) / 2
    volatilities -= volatilities.mean()
    sizes = np.log(np.abs(returns[moved]))
    spread = volatilities @ volatilities
    if not spread:
        return 1.0, np.inf
    slope = volatilities @ sizes / spread
    residuals = sizes - slope * volatilities
    return float(slope), float(residuals.std() / np.sqrt(spread))
