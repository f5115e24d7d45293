"""Another series set beside a variance, by date."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.findings import guess
from roughstats._results.notes import notes_of
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.estimators.sample import ordered_values

FEWEST_SHARED = 100
_DAY = pd.Timedelta(hours=20)  # a usual gap at least this long is a day's
# Two series whose usual gaps differ by this factor have different periods.
_OTHER_PERIOD = 1.9


class Aligned(NamedTuple):
    """`values` are on the variance's labels, with NaN where there is none."""

    values: pd.Series
    notes: list[str]


def aligned(given: Any, realized: Any, series: pd.Series, noun: str, *, additive: bool = True) -> Aligned:
    """Match `given` to `series`, which is `realized` after cleaning. `noun` names it in messages.

    Values that are `additive`, such as returns, are summed if their periods are shorter than the variance's.
    """
    values, index, _ = ordered_values(given)
    index = _comparable_labels(given, index, realized, series, noun)
    if np.isinf(values).any():
        where = moment_text(index[np.isinf(values)][0])
        raise InputError(f"The {noun} must be finite; the value at {where} is not.")
    own, wanted = _keys(index, series.index)
    if not own.is_unique:
        raise InputError(
            f"The {noun} must have one value for each period of the variance. Sum them by day first."
        )

    notes = notes_of(given) if isinstance(given, pd.Series) else []
    by_key = pd.Series(values, own)
    ratio = _period_ratio(by_key.dropna().index, wanted) if additive else 1.0
    if ratio < 1 / _OTHER_PERIOD:
        raise InputError(
            f"Each period of the {noun} is {1 / ratio:,.0f} times as long as the variance's. Supply {noun} for the "
            "variance's own periods, or sum the variance to theirs."
        )
    if ratio > _OTHER_PERIOD:
        found, side = _summed(by_key.dropna(), wanted, series)
        notes.append(
            guess(
                f"The {noun} have shorter periods than the variance, so they were summed over each of its periods. "
                f"Judging by their sizes, each date of the variance is its period's {side}."
            )
        )
    else:
        found = by_key.reindex(wanted)

    if found.count() < FEWEST_SHARED:
        raise InputError(
            f"The {noun} and the variance share {counted(found.count(), 'period')}, and {FEWEST_SHARED} are "
            "needed. Check that they are of one asset and span."
        )
    return Aligned(found.set_axis(series.index), notes)


def _comparable_labels(given: Any, index: pd.Index, realized: Any, series: pd.Series, noun: str) -> pd.Index:
    """Return the labels by which to match `given`. An array without dates takes those of the variance."""
    variance_has_dates = isinstance(series.index, pd.DatetimeIndex)
    if variance_has_dates != isinstance(index, pd.DatetimeIndex):
        having, lacking = ("variance", noun) if variance_has_dates else (noun, "variance")
        raise InputError(
            f"There are dates on the {having} but not on the {lacking}, and rows are never matched by position. "
            "Pass both as Series with dates."
        )
    both_labelled = isinstance(given, pd.Series | pd.DataFrame) and isinstance(
        realized, pd.Series | pd.DataFrame
    )
    if both_labelled or variance_has_dates:
        return index
    labels = ordered_values(realized)[1]
    if len(labels) != len(index):
        raise InputError(
            f"Without dates, the {noun} must be as long as the variance: {len(index):,} against {len(labels):,}."
        )
    return labels


def _keys(own: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return both sets of labels in one form. Daily data match by their local dates, whatever the time of day."""
    if not (isinstance(own, pd.DatetimeIndex) and isinstance(wanted, pd.DatetimeIndex)):
        return own, wanted
    if _usual_gap(wanted) >= _DAY:
        return own.tz_localize(None).normalize(), wanted.tz_localize(None).normalize()
    if own.tz is not None and wanted.tz is not None:
        return own.tz_convert(wanted.tz), wanted
    return own.tz_localize(None), wanted.tz_localize(None)


def _usual_gap(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return (dates[1:] - dates[:-1]).median()


def _period_ratio(own: pd.Index, wanted: pd.Index) -> float:
    """Return how many of the other series' periods make one of the variance's."""
    if not isinstance(own, pd.DatetimeIndex) or len(own) < 2:
        return 1.0
    return float(_usual_gap(wanted) / _usual_gap(own))


def _summed(values: pd.Series, dates: pd.DatetimeIndex, variance: pd.Series) -> tuple[pd.Series, str]:
    """Return the sums over each period of the variance, and whether a date is its period's "start" or "end".

    Both ways of dating are common. The right one sets large values beside high variance.
    """
    period = _usual_gap(dates)
    candidates = []
    for side in ("end", "start"):
        if side == "end":
            places = dates.searchsorted(values.index, side="left")
        else:
            places = dates.searchsorted(values.index, side="right") - 1
        places = np.clip(places, 0, len(dates) - 1)
        # A value in a gap of the variance, or beyond its ends, belongs to no period. Months differ a little in length.
        offsets = dates[places] - values.index if side == "end" else values.index - dates[places]
        belongs = (offsets >= pd.Timedelta(0)) & (offsets < 1.1 * period)
        members = values[belongs]
        rows = range(len(dates))
        sums = members.groupby(places[belongs]).sum().reindex(rows)
        sizes = members.abs().groupby(places[belongs]).mean().reindex(rows)
        agreement = sizes.rank().corr(pd.Series(variance.to_numpy()).rank()) if sizes.count() > 2 else -1.0
        candidates.append((agreement, side, sums))
    _, side, sums = max(candidates, key=lambda candidate: candidate[0])
    return sums, side
