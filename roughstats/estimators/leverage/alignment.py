"""Returns set beside a variance, by date."""

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.base import counted, moment_text
from roughstats._results.notes import notes_of
from roughstats.errors import InputError
from roughstats.estimators.leverage.moments import standardised
from roughstats.estimators.sample import ordered_values

FEWEST_RETURNS = 100
_DAY = pd.Timedelta(hours=20)  # a usual gap at least this long is a day's
_CLEAR = 4.0  # standard errors


def aligned(given: Any, realized: Any, series: pd.Series, noun: str, notes: list[str]) -> pd.Series:
    """On the labels of `series`, the cleaned `realized`, with NaN where there is no value."""
    values, index, _ = ordered_values(given)
    dated, has_dates = (isinstance(each, pd.DatetimeIndex) for each in (series.index, index))
    if dated != has_dates:
        having, lacking = ("variance", noun) if dated else (noun, "variance")
        raise InputError(
            f"There are dates on the {having} but not on the {lacking}, and rows are never matched by position. "
            "Pass both as Series with dates."
        )
    labelled = isinstance(given, pd.Series | pd.DataFrame) and isinstance(realized, pd.Series | pd.DataFrame)
    if not labelled and not dated:
        index = ordered_values(realized)[1]
        if len(index) != len(values):
            raise InputError(
                f"Without dates, the {noun} must be as long as the variance: {len(values):,} against {len(index):,}."
            )
    if np.isinf(values).any():
        raise InputError(
            f"The {noun} must be finite; the value at {moment_text(index[np.isinf(values)][0])} is not."
        )
    own, wanted = _keys(index, series.index)
    if not own.is_unique:
        raise InputError(
            f"The {noun} must have one value for each period of the variance. Sum them by day first."
        )
    found = pd.Series(values, own).reindex(wanted).set_axis(series.index)
    if found.count() < FEWEST_RETURNS:
        raise InputError(
            f"The {noun} and the variance share {counted(found.count(), 'period')}, and {FEWEST_RETURNS} are "
            "needed. Check that they are of one asset and span."
        )
    notes += notes_of(given) if isinstance(given, pd.Series) else []
    return found


def aligned_returns(returns: Any, realized: Any, series: pd.Series, notes: list[str]) -> pd.Series:
    found = aligned(returns, realized, series, "returns", notes)
    known = found.dropna()
    if min((known > 0).mean(), (known < 0).mean()) < 0.1:
        raise InputError(
            "The returns hardly ever change sign, so they may be prices or squares. Pass np.log(closes).diff(), or "
            "read them with read_returns."
        )
    if missing := int(found.iloc[shared_span(found, [])].iloc[1:].isna().sum()):
        notes.append(
            f"No return is dated on {counted(missing, 'period')} of the variance; each counts as an average one."
        )
    if shift := _likely_shift(series.to_numpy(), found.to_numpy()):
        notes.append(
            f"The returns seem to be dated one period too {'late' if shift > 0 else 'early'}: large ones fall "
            f"{'after' if shift > 0 else 'before'} the variance's peaks. A return belongs to the day of its close. "
            f"If so, pass returns.shift({-shift})."
        )
    return found


def shared_span(returns: pd.Series, notes: list[str]) -> slice:
    """The places from the first return to the last. One missing at the start is only the first close's."""
    known = np.flatnonzero(returns.notna())
    span = slice(0 if known[0] == 1 else known[0], known[-1] + 1)
    if outside := len(returns) - len(returns.iloc[span]):
        first, last = (moment_text(returns.index[place]) for place in known[[0, -1]])
        notes.append(
            f"The returns run from {first} to {last}, which leaves out {counted(outside, 'period')} of variance."
        )
    return span


def _keys(own: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Daily data match by their local dates, whatever the time of day."""
    if not (isinstance(own, pd.DatetimeIndex) and isinstance(wanted, pd.DatetimeIndex)):
        return own, wanted
    if (wanted[1:] - wanted[:-1]).median() >= _DAY:
        return own.tz_localize(None).normalize(), wanted.tz_localize(None).normalize()
    if own.tz is not None and wanted.tz is not None:
        return own.tz_convert(wanted.tz), wanted
    return own.tz_localize(None), wanted.tz_localize(None)


def _likely_shift(variance: FloatArray, returns: FloatArray) -> int:
    """A large return and a peak of variance fall on the same day."""
    logs = np.log(variance)
    peaks = logs[1:-1] - (logs[2:] + logs[:-2]) / 2
    sizes = np.minimum(np.abs(standardised(returns, variance)), 4)
    known = ~np.isnan(returns[1:-1])
    scores = {
        shift: np.corrcoef(peaks[known], sizes[1 + shift : len(sizes) - 1 + shift][known])[0, 1]
        for shift in (-1, 0, 1)
    }
    best = max(scores, key=lambda shift: scores[shift])
    return best if scores[0] < 0 and (scores[best] - scores[0]) * np.sqrt(known.sum()) > _CLEAR else 0
