"""The series of a panel as members of a common factor: their logs on one calendar, and who is left out.

A `SeriesEstimates` has one symbol's estimates. Its `daily` is Whittle's estimate from the series itself, whose
`_sample` has the cleaned values as they were `given`, and as log volatility without any calendar pattern.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._results.checks import failure_names, failures
from roughstats._results.findings import doubt, fact_of
from roughstats._results.words import counted
from roughstats.errors import InputError
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.common.factor import FEWEST_SERIES, FEWEST_SHARED_PERIODS, LAGS
from roughstats.estimators.gate.series import input_checks
from roughstats.estimators.series_estimates import SeriesEstimates
from roughstats.estimators.tables import Row, error_row, fit_row

# A period counts if it has at least half as many series as the fullest of this many latest periods.
_RECENT_PERIODS = 10
# Two series are copies if their logs' changes agree to so many decimals, over so many of their first or last periods.
_COPY_DECIMALS = 4
_COPY_PERIODS = 20


class Member(NamedTuple):
    """What is kept of one series: its estimate's `row`, its `notes`, and its log variance.

    `logs` has the columns "given" and "adjusted", the second without any calendar pattern. It is None if the series
    cannot help to make the factor, and `objection` then says why.
    """

    row: Row
    notes: list[str]
    logs: pd.DataFrame | None = None
    objection: str = ""


class AlignedPanel(NamedTuple):
    """The log variances of the usable members on one calendar, with a column for each.

    `given` are the logs as they came, and `adjusted` those without calendar patterns. `left_out` has the reason for
    each other member. Members are known by their position in the panel.
    """

    given: pd.DataFrame
    adjusted: pd.DataFrame
    left_out: dict[int, str]
    notes: list[str]


def as_member(estimates: SeriesEstimates) -> Member:
    """Return what the common factor needs of one symbol's estimates, which is far less than the fits hold."""
    fit = estimates.daily
    if fit is None:
        error = estimates.errors[WHITTLE.name]
        return Member(error_row(error, observations=0), estimates.notes, objection=fact_of(error))
    row = Row(fit_row(fit), fit._checks)
    sample = fit._sample
    if sample.kind in ("prices", "returns"):
        objection = "The series has only closing prices, which do not measure the variance of each period."
        return Member(row, estimates.notes, objection=objection)
    if "log volatility" not in sample.scales:
        return Member(
            row,
            estimates.notes,
            objection="The series is not a measure of volatility, such as rv5 or a high-low range.",
        )
    # A series that its own model fits badly is still good data, unless it is also so smooth that it must have been
    # averaged or interpolated. One that fails a check of the data is not.
    looks_smoothed = row.values["lower"] > 0.5
    flaws = failures(fit._checks if looks_smoothed else input_checks(fit._checks))
    if flaws:
        return Member(row, estimates.notes, objection=f"The series fails a check ({failure_names(flaws)}).")

    adjusted = 2 * sample.scales["log volatility"]
    given = adjusted + 2 * sample.calendar.to_numpy()[sample.kept]
    index = sample.index
    if not (index.is_unique and index.is_monotonic_increasing):  # such labels cannot be matched
        index = pd.Index(np.flatnonzero(sample.kept))
    return Member(row, estimates.notes, pd.DataFrame({"given": given, "adjusted": adjusted}, index))


def aligned(members: Sequence[Member], symbols: Sequence[Any]) -> AlignedPanel:
    """Put the usable members on one calendar, or raise an InputError if too few of them overlap."""
    left_out = {place: member.objection for place, member in enumerate(members) if member.logs is None}
    logs = {place: member.logs for place, member in enumerate(members) if member.logs is not None}
    for place, original in _originals_of_copies(logs).items():
        left_out[place] = (
            f"The series is a copy of {symbols[original]}, at least at its start or its end. The idiosyncratic "
            "changes of the two series would be mistaken for common changes."
        )
        del logs[place]
    _refuse_too_few(len(logs), left_out, symbols)
    logs, notes = _with_comparable_times(logs)
    given = pd.concat({place: each["given"] for place, each in logs.items()}, axis=1, sort=True)

    # Leaving out a series can cost the others some periods, so repeat until all that remain have enough.
    while True:
        is_shared = _is_shared_period(given.count(axis=1))
        shared_counts = _usable_counts(given[is_shared].notna())
        too_short = shared_counts[shared_counts < FEWEST_SHARED_PERIODS]
        if too_short.empty:
            break
        for place, count in too_short.items():
            left_out[place] = (
                f"Only {count:,} changes in the series can be matched with changes in two other series, but "
                f"{FEWEST_SHARED_PERIODS} are needed. The series is too short, or its periods differ from those of "
                "the other series."
            )
        given = given.drop(columns=too_short.index).dropna(how="all")
        _refuse_too_few(given.shape[1], left_out, symbols)

    if not is_shared.all():
        notes.append(
            f"The common factor leaves out {counted(int((~is_shared).sum()), 'period')} in which most series have "
            "no value, or fewer than three series have one."
        )
    for place, reason in left_out.items():
        notes.append(doubt(f"{symbols[place]} is left out of the common factor. {reason}"))
    given = given[is_shared]
    adjusted = pd.DataFrame({place: logs[place]["adjusted"].reindex(given.index) for place in given})
    return AlignedPanel(given, adjusted, left_out, notes)


def _originals_of_copies(logs: Mapping[int, pd.DataFrame]) -> dict[int, int]:
    """Return the original of each member that repeats another in any units. The longer of two is the original.

    Members are looked up by their first and their last few changes, which is far quicker than comparing all pairs.
    """
    seen: dict[tuple[float, ...], int] = {}
    originals = {}
    for place in sorted(logs, key=lambda place: -len(logs[place])):
        changes = np.diff(logs[place]["given"]).round(_COPY_DECIMALS)
        ends = [tuple(changes[:_COPY_PERIODS]), tuple(changes[-_COPY_PERIODS:])]
        ends = [end for end in ends if any(end)]  # two stale series are not copies
        matches = [seen[end] for end in ends if end in seen]
        if matches:
            originals[place] = matches[0]
        else:
            seen |= dict.fromkeys(ends, place)
    return originals


def _refuse_too_few(usable: int, left_out: Mapping[int, str], symbols: Sequence[Any]) -> None:
    """Raise an InputError, with the first reason why a series was left out, unless enough series are `usable`."""
    if usable >= FEWEST_SERIES:
        return
    fact = f"A common factor needs {FEWEST_SERIES} usable series or more, but the panel has {usable}."
    if left_out:
        place, reason = next(iter(left_out.items()))
        opening = "For example, " if len(left_out) > 1 else ""
        fact += f" {opening}{symbols[place]} is left out. {reason}"
    raise InputError(
        fact,
        "Supply more series over the same dates, with realized variance, highs and lows, or intraday prices.",
    )


def _with_comparable_times(logs: dict[int, pd.DataFrame]) -> tuple[dict[int, pd.DataFrame], list[str]]:
    """Return the members' logs with indexes that can be matched, and a note if times of day had to be dropped.

    Daily values are matched by their local date, since each market may stamp them with its own close.
    """
    is_dated = [isinstance(each.index, pd.DatetimeIndex) for each in logs.values()]
    if not any(is_dated):
        return logs, []
    if not all(is_dated):
        raise InputError(
            "Some series have dates and others have none, so they cannot be matched. Give every series dates."
        )

    by_date = {}
    has_times = False
    for place, each in logs.items():
        local_times = each.index.tz_localize(None)
        by_date[place] = each.set_axis(local_times.normalize())
        has_times |= not local_times.is_normalized

    is_intraday = any(each.index.has_duplicates for each in by_date.values())
    if is_intraday:
        if len({each.index.tz is None for each in logs.values()}) > 1:
            raise InputError(
                "Some series have a time zone and others have none. Give every series a time zone."
            )
        return logs, []
    if has_times:
        return by_date, ["The series were matched by date, and their times of day were ignored."]
    return by_date, []


def _usable_counts(is_present: pd.DataFrame) -> pd.Series:
    """Return how many changes each series has at the lag at which it has fewest, given where it has values."""
    counts = [(is_present & is_present.shift(lag, fill_value=False)).sum() for lag in LAGS]
    return pd.DataFrame(counts).min()


def _is_shared_period(counts: pd.Series) -> pd.Series:
    """Return whether each period has enough series to count, given how many it has. No later period is consulted.

    This leaves out the weekends of a few coins among many stocks, and the holidays of most of the panel.
    """
    usual_counts = counts.rolling(_RECENT_PERIODS, min_periods=1).max()
    return (counts >= FEWEST_SERIES) & (2 * counts >= usual_counts)
