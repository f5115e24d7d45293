"""Matching another series, such as returns or a predictor, to the periods of a realized variance.

Series with dates are matched by date, and never by position. The other series may have shorter periods than the
variance, as daily returns have beside a weekly variance, and is then summed over each of the variance's periods.
A predictor, such as VIX, is not summed: each period gets the latest value that was known by then.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.findings import guess
from roughstats._results.notes import notes_of
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError
from roughstats.estimators.sample import ordered_values

FEWEST_SHARED = 100  # periods in which both series must have a value
_SHORTEST_DAILY_GAP = pd.Timedelta(hours=20)  # a median gap at least this long means periods of a day or more
_PERIOD_SLACK = 1.1  # a period may be this many times the median one, since months differ a little in length
# Two series whose median gaps differ by this factor have different periods.
_OTHER_PERIOD = 1.9
# A predictor's value stands for at most so many later periods, which bridges a week of holidays.
LONGEST_CARRY = 5


class AlignedSeries(NamedTuple):
    """The other series' `values` on the variance's index, NaN where it has none, and `notes` on the matching."""

    values: pd.Series
    notes: list[str]


class LatestValues(NamedTuple):
    """A predictor's latest `values` on the variance's index, or NaN. `is_new` is false where none has just arrived."""

    values: pd.Series
    is_new: pd.Series


def aligned(
    given: Any, realized: Any, series: pd.Series, noun: str, *, additive: bool = True
) -> AlignedSeries:
    """Return the values of `given` in each period of a realized variance, or refuse it if it cannot be matched.

    `realized` is the variance as the user passed it, and `series` is the same after cleaning. `noun`, such as
    "returns", names `given` in messages. Values that are `additive`, such as returns, are summed if their periods are
    shorter than the variance's, and refused if they are longer. Others, such as forecasts, are only looked up by date.
    The result is on the index of `series`, and must have a value in `FEWEST_SHARED` of its periods.
    """
    by_key, variance_keys = _keyed_values(given, realized, series, noun)

    # Compare the lengths of the two series' periods, and then either sum the values or look them up.
    # The notes start as those that a file reader attached. `ratio` is the variance's period over that of `given`.
    notes = notes_of(given) if isinstance(given, pd.Series) else []
    ratio = _period_ratio(by_key.dropna().index, variance_keys) if additive else 1.0
    if ratio < 1 / _OTHER_PERIOD:
        raise InputError(
            f"Each period of the {noun} is {1 / ratio:,.0f} times as long as a period of the variance. Supply "
            f"{noun} for the same periods as the variance, or sum the variance over the longer periods."
        )
    if ratio > _OTHER_PERIOD:
        matched, side = _summed_by_period(by_key.dropna(), variance_keys, series)
        # `guess` marks a note on something inferred, which would change the answer if it were wrong.
        notes.append(
            guess(
                f"The {noun} have shorter periods than the variance, so they were summed over each period of the "
                f"variance. Each date of the variance was taken to mark the {side} of its period, because the two "
                "series then match best."
            )
        )
    else:
        matched = by_key.reindex(variance_keys)

    _require_enough_shared(
        matched.count(), noun, advice="Check that both series are for the same asset and the same dates."
    )
    return AlignedSeries(matched.set_axis(series.index), notes)


def latest_known(given: Any, realized: Any, series: pd.Series, noun: str) -> LatestValues:
    """Return the latest positive value of `given` that is dated on or before each period of a realized variance.

    The arguments are those of `aligned`. A value is carried over at most `LONGEST_CARRY` periods that have none of
    their own, and never back in time. Values for longer periods than the variance's are refused, since their dates do
    not say when they became known.
    """
    by_key, variance_keys = _keyed_values(given, realized, series, noun)
    by_key = by_key[by_key > 0]
    ratio = _period_ratio(by_key.index, variance_keys)
    if ratio < 1 / _OTHER_PERIOD:
        raise InputError(
            f"Each period of the {noun} is {1 / ratio:,.0f} times as long as a period of the variance, so its "
            "dates do not say when a value became known. For each period of the variance, supply the latest value "
            "that was known at the end of that period."
        )

    # Labels that are not dates have no order, and must match exactly. A position of -1 means that there is no value.
    has_dates = isinstance(variance_keys, pd.DatetimeIndex)
    positions = by_key.index.get_indexer(variance_keys, method="ffill" if has_dates else None)
    is_new = (positions >= 0) & (positions != np.append(-1, positions[:-1]))
    _require_enough_shared(int(is_new.sum()), noun, advice="Check that their dates overlap.")
    new_values = pd.Series(np.where(is_new, by_key.to_numpy()[positions], np.nan), series.index)
    return LatestValues(new_values.ffill(limit=LONGEST_CARRY), pd.Series(is_new, series.index))


def _keyed_values(given: Any, realized: Any, series: pd.Series, noun: str) -> tuple[pd.Series, pd.Index]:
    """Return the values of `given` by keys that are comparable with the variance's, and then the variance's keys.

    The arguments are those of `aligned`. Infinite values are refused, and so are several values with one key.
    """
    values, index, _ = ordered_values(given)  # floats, sorted by date; an array gets the labels 0, 1, 2, ...
    index = _comparable_labels(given, index, realized, series, noun)
    if np.isinf(values).any():
        where = moment_text(index[np.isinf(values)][0])
        raise InputError(
            f"The {noun} must be finite, but the value at {where} is infinite. Correct it, or set it to NaN."
        )
    given_keys, variance_keys = _matching_keys(index, series.index)
    if not given_keys.is_unique:
        raise InputError(
            f"The {noun} must have one value for each period of the variance, but some periods have several. Sum "
            "the values by day first."
        )
    return pd.Series(values, given_keys), variance_keys


def _require_enough_shared(shared: int, noun: str, advice: str) -> None:
    """Raise InputError, with this `advice`, if the other series has a value in too few of the variance's periods."""
    if shared < FEWEST_SHARED:
        raise InputError(
            f"The {noun} and the variance share {counted(shared, 'period')}, but at least {FEWEST_SHARED} are "
            f"needed. {advice}"
        )


def _comparable_labels(given: Any, index: pd.Index, realized: Any, series: pd.Series, noun: str) -> pd.Index:
    """Return the labels by which to match `given`, whose own are `index`. The other arguments are those of `aligned`.

    If only one of the series has dates, they are refused. If both have dates, or both are pandas objects, `index` is
    returned as it is. Otherwise one is a plain array, and they are matched by position: they must be equally long, and
    `given` takes the labels that the variance had before it was cleaned.
    """
    variance_has_dates = isinstance(series.index, pd.DatetimeIndex)
    if variance_has_dates != isinstance(index, pd.DatetimeIndex):
        having, lacking = ("variance", noun) if variance_has_dates else (noun, "variance")
        raise InputError(
            f"There are dates on the {having} but not on the {lacking}, so the two series cannot be matched. Pass "
            "both as Series with dates."
        )
    both_labelled = all(isinstance(data, pd.Series | pd.DataFrame) for data in (given, realized))
    if both_labelled or variance_has_dates:
        return index
    _, labels, _ = ordered_values(realized)
    if len(labels) != len(index):
        raise InputError(
            f"Without dates, the {noun} must be as long as the variance, but their lengths are {len(index):,} and "
            f"{len(labels):,}. Pass series of equal length, or Series with dates."
        )
    return labels


def _matching_keys(given: pd.Index, variance: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return the other series' labels and the variance's, in a form in which equal labels mean the same period.

    If the variance's periods are a day or longer, labels match by their local dates, whatever the time of day. If they
    are shorter, labels match by the instant if both have a time zone, and otherwise by the local time. Labels that are
    not dates are returned as they are.
    """
    if not (isinstance(given, pd.DatetimeIndex) and isinstance(variance, pd.DatetimeIndex)):
        return given, variance
    if _median_gap(variance) >= _SHORTEST_DAILY_GAP:
        return given.tz_localize(None).normalize(), variance.tz_localize(None).normalize()
    if given.tz is not None and variance.tz is not None:
        return given.tz_convert(variance.tz), variance
    return given.tz_localize(None), variance.tz_localize(None)


def _median_gap(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return (dates[1:] - dates[:-1]).median()


def _period_ratio(given: pd.Index, variance: pd.Index) -> float:
    """Return how many of the other series' periods make one of the variance's, or 1 if there are no dates."""
    if not isinstance(given, pd.DatetimeIndex) or len(given) < 2:
        return 1.0
    return float(_median_gap(variance) / _median_gap(given))


def _summed_by_period(
    values: pd.Series, dates: pd.DatetimeIndex, variance: pd.Series
) -> tuple[pd.Series, str]:
    """Return the sums of `values` over each period of the variance, and whether its `dates` mark a "start" or an "end".

    Both ways of dating a period are common, so both are tried. The right one puts large values in the periods of high
    variance, and so has the higher rank correlation between their mean size and the variance. A tie goes to "end".

    `dates` has a sorted label for each row of `variance`, comparable with the index of `values`. The sums are indexed
    by row number, and a period without values gets NaN.
    """
    period = _median_gap(dates)
    all_rows = range(len(dates))
    candidates = []
    for side in ("end", "start"):
        # Find the row of the variance to which each value would belong, and its distance from that row's date.
        if side == "end":
            rows = np.clip(dates.searchsorted(values.index, side="left"), 0, len(dates) - 1)
            offsets = dates[rows] - values.index
        else:
            rows = np.clip(dates.searchsorted(values.index, side="right") - 1, 0, len(dates) - 1)
            offsets = values.index - dates[rows]

        # A value in a gap of the variance, or beyond its ends, belongs to no period.
        belongs = (offsets >= pd.Timedelta(0)) & (offsets < _PERIOD_SLACK * period)
        members = values[belongs]
        sums = members.groupby(rows[belongs]).sum().reindex(all_rows)
        mean_sizes = members.abs().groupby(rows[belongs]).mean().reindex(all_rows)

        rank_correlation = -1.0  # the worst score, if too few periods have values for a correlation
        if mean_sizes.count() > 2:
            rank_correlation = mean_sizes.rank().corr(pd.Series(variance.to_numpy()).rank())
        candidates.append((rank_correlation, side, sums))
    _, side, sums = max(candidates, key=lambda candidate: candidate[0])
    return sums, side
