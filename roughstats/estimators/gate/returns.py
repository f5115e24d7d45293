"""Checks that returns belong with a realized variance: of the same asset, on the same dates, and free of errors.

A `Check` has a name, says whether it passed, and has a finding for the user. `failed` takes the name, what is wrong,
and a remedy.
"""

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
from roughstats.estimators.leverage.moments import standardised_returns

_MATCH = "returns match variance"
_OVERLAP = "overlapping returns"
_CLEAR = 4.0  # a correlation must exceed this many standard errors to count
_LEAST_SHARE_OF_EACH_SIGN = 0.1  # separates returns from prices and squares, which have one sign
_LARGEST_STANDARDISED_RETURN = 4  # larger ones are capped, so that a few cannot set a correlation
# Two-period returns that are given every period overlap, and have an autocorrelation of 1/2. Markets stay far below.
_MOST_CORRELATION = 0.35
# The log size of a return rises one for one with log volatility. Noise in the measure lowers that to about 0.5.
_LEAST_SLOPE = 0.3


class SharedSpan(NamedTuple):
    """The `rows` of a variance from its first return to its last, and `notes` that say so if that leaves some out."""

    rows: slice
    notes: list[str]


def checked_returns(returns: Any, realized: Any, series: pd.Series) -> CheckedSeries:
    """Return the returns on the variance's index, with NaN where there is none, and with their notes and checks.

    `realized` is the variance as the user passed it, and `series` is the same after cleaning. The checks look for huge
    returns, overlapping returns, and returns that do not match the variance. The values are refused if under a tenth
    of them are positive, or under a tenth negative, or if they cannot be matched to enough of the variance's periods.
    """
    # Match by date, and sum returns whose periods are shorter than the variance's.
    matched, notes = aligned(returns, realized, series, noun="returns")
    known = matched.dropna()
    if min((known > 0).mean(), (known < 0).mean()) < _LEAST_SHARE_OF_EACH_SIGN:
        raise InputError(
            "The returns almost never change sign, so they may be prices or squared returns. Pass "
            "np.log(closes).diff(), or read the returns with read_returns."
        )
    within_span = matched.iloc[shared_span(matched).rows]
    missing = int(within_span.iloc[1:].isna().sum())  # the first close of a history never has a return
    if missing:
        notes.append(
            f"There is no return for {counted(missing, 'period')} of the variance. Each missing return is treated "
            "as an average return."
        )
    # The outlier check fails if a few huge returns make up much of the sum of squares.
    checks = [
        return_outlier_check(known.abs().to_numpy(), known.index, power=2, name="bad returns"),
        _overlap_check(known.to_numpy()),
        _match_check(series.to_numpy(), matched.to_numpy()),
    ]
    return CheckedSeries(matched, notes, checks)


def shared_span(returns: pd.Series) -> SharedSpan:
    """Return the slice of rows from the first return to the last, and a note if that leaves any rows out.

    `returns` are on a variance's index, with NaN where there is none, and there must be at least one. If they start in
    the second row, the first is kept too: the first close of a history never has a return.
    """
    known = np.flatnonzero(returns.notna())
    first = 0 if known[0] == 1 else known[0]
    rows = slice(first, known[-1] + 1)
    outside = len(returns) - len(returns.iloc[rows])
    if not outside:
        return SharedSpan(rows, [])
    start = moment_text(returns.index[known[0]])
    end = moment_text(returns.index[known[-1]])
    note = (
        f"The returns run from {start} to {end}, so {counted(outside, 'period')} of the variance outside these "
        "dates could not be used."
    )
    return SharedSpan(rows, [note])


def _overlap_check(returns: FloatArray) -> Check:
    """Return the check that each return covers one period only. Overlapping returns have a high autocorrelation."""
    # Signs are used, so that a few large returns cannot set the correlation. For normal returns, the sine turns the
    # signs' correlation back into that of the returns.
    correlation = np.sin(np.pi / 2 * autocorrelations(np.sign(returns), lags=1)[1])
    fact = f"The returns have an autocorrelation of {correlation:z.2f} at lag 1"
    if correlation < max(_MOST_CORRELATION, _CLEAR / np.sqrt(len(returns))):
        return passed(_OVERLAP, f"{fact}.")
    return failed(
        _OVERLAP,
        f"{fact}, so each return seems to span several periods.",
        "Supply non-overlapping returns, one for each period.",
    )


def _match_check(variance: FloatArray, returns: FloatArray) -> Check:
    """Return the check that large returns fall in the periods of high variance. Both arrays have the same rows.

    It fails if the returns seem to be dated one period off, or if their size clearly rises too little with volatility.
    Clearly means by more than two standard errors.
    """
    shift = _likely_shift(variance, returns)
    if shift:
        timing, side = ("late", "after") if shift > 0 else ("early", "before")
        return failed(
            _MATCH,
            f"The returns seem to be dated one period too {timing}, because large returns occur {side} the peaks "
            "of the variance.",
            "Each return should have the date of its closing price. To correct the dates, pass "
            f"returns.shift({-shift}).",
        )
    slope, std_error = _size_on_volatility(variance, returns)
    if slope + 2 * std_error < _LEAST_SLOPE:
        return failed(
            _MATCH,
            "The returns are barely larger when the variance is high than when it is low.",
            "Check that the returns and the variance are for the same asset and the same dates.",
        )
    return passed(_MATCH, "Large returns occur in the periods of high variance.")


def _likely_shift(variance: FloatArray, returns: FloatArray) -> int:
    """Return 1 if the returns seem to be dated one period late, -1 if one period early, and otherwise 0.

    A large return and a peak of variance fall on the same day. So a shift is reported if their correlation is negative
    as they are dated, and clearly higher after that shift. Both arrays have the same rows, and returns may be NaN.
    """
    logs = np.log(variance)
    peaks = logs[1:-1] - (logs[2:] + logs[:-2]) / 2  # how far each period stands above its two neighbours
    # A standardised return is over its recent volatility, with a standard deviation of 1, and is 0 if it is missing.
    sizes = np.minimum(np.abs(standardised_returns(returns, variance)), _LARGEST_STANDARDISED_RETURN)
    has_return = ~np.isnan(returns[1:-1])

    correlations = {}
    for shift in (-1, 0, 1):
        shifted = sizes[1 + shift : len(sizes) - 1 + shift]
        correlations[shift] = np.corrcoef(peaks[has_return], shifted[has_return])[0, 1]
    best = max(correlations, key=lambda shift: correlations[shift])
    # The standard error of a correlation is about 1 / sqrt(n).
    is_clear = (correlations[best] - correlations[0]) * np.sqrt(has_return.sum()) > _CLEAR
    if correlations[0] < 0 and is_clear:
        return best
    return 0


def _size_on_volatility(variance: FloatArray, returns: FloatArray) -> tuple[float, float]:
    """Return the least-squares slope of the log absolute return on log volatility, and its standard error.

    Returns that are zero or NaN are left out. A constant variance holds no evidence, so it gives the expected slope of
    1 with an infinite error.
    """
    has_moved = np.abs(returns) > 0
    log_volatilities = np.log(variance[has_moved]) / 2
    log_volatilities -= log_volatilities.mean()
    log_sizes = np.log(np.abs(returns[has_moved]))
    sum_of_squares = log_volatilities @ log_volatilities
    if not sum_of_squares:
        return 1.0, np.inf
    slope = log_volatilities @ log_sizes / sum_of_squares
    residuals = log_sizes - slope * log_volatilities  # these still hold the intercept, which `std` removes
    return float(slope), float(residuals.std() / np.sqrt(sum_of_squares))
