"""Checks that a series is what it was declared to be: not prices, not a moving average, and in one unit and one period.

Most functions here take a `PreparedSeries`, which is a cleaned series. Its `kind` is what the user said it holds,
such as "variance" or "returns", and `given` has the usable values, untransformed. `scales` has its transforms by name,
which include "log volatility" for any variance or volatility, and `values` is the transform that is to be measured.

A `Check` has a name, says whether it passed, and has a finding for the user. A failure's finding includes remedies.
A `Remedy` is advice, made of words and of dicts of the keywords to pass, which are its `options`.

`CLOSES` are the kinds "prices" and "returns". `autocorrelations(x, 1)[1]` is the autocorrelation at lag 1.
`moving_window(steps)` names in words the moving average that the changes of a series suggest, or is None.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._math.correlation import autocorrelations
from roughstats._math.smoothing import is_noisy, moving_window
from roughstats._results.checks import Check, failed, failures, passed, warn_of
from roughstats._results.findings import as_finding
from roughstats._results.remedies import Remedy
from roughstats.errors import RoughstatsWarning
from roughstats.estimators.gate.indices import VOLATILITY_INDEX, index_checks
from roughstats.estimators.gate.outliers import (
    BAD_VALUES,
    UNITS,
    return_outlier_check,
    variance_outlier_checks,
)
from roughstats.estimators.intraday.returns import SOUND_RETURNS
from roughstats.estimators.sample import CLOSES, PreparedSeries, clean_series, prepare

_KIND = "kind of data"
_MOVING_WINDOW = "moving window"
PERSISTENCE = "persistence"
_STALE = "stale values"
_REGULAR = "regular periods"
_INPUT_CHECK_NAMES = (
    _KIND,
    PERSISTENCE,
    _MOVING_WINDOW,
    _STALE,
    _REGULAR,
    BAD_VALUES,
    UNITS,
    VOLATILITY_INDEX,
    SOUND_RETURNS,
)

# Fractional noise has this correlation at lag 1 only above H = 0.84.
_MOST_CORRELATION_OF_INCREMENTS = 0.6
_MOST_CORRELATION_OF_RETURNS = 0.8  # separates returns, near 0, from prices, near 1
_MOST_CORRELATION_OF_SIZES = 0.45  # of their roots: about 0.2 for returns, and 0.7 for a measured volatility
_LEAST_CORRELATION_OF_VOLATILITY = 0.1  # separates a persistent series from white noise
# Volatility moves by several percent a day, even an implied one.
_LEAST_MOVE_OF_VOLATILITY = 0.025
# An index with a long window, or of a currency, can move less. This still exceeds the move of a stock index's price.
_LEAST_MOVE_OF_INDEX = 0.01
_LEAST_PRICE = 0.5  # a series whose median is below this is never taken for prices
_NORMAL_MAD = 0.6745  # the median absolute deviation of a standard normal
_MOST_REPEATS = 0.1  # the share of periods without any change
_FEWEST_TURNS = 0.02  # the share of steps against the usual direction
# Holidays and weekends leave the usual gap between dates as it is. Weekly rows among daily ones multiply it by seven.
_MOST_CHANGE_IN_SPACING = 3
_SPACING_PARTS = 10
_FEWEST_GAPS_IN_A_PART = 20


class CheckedSeries(NamedTuple):
    """A clean series, the notes on how it was cleaned, and the checks of what it holds."""

    series: pd.Series
    notes: list[str]
    checks: list[Check]


def checked_variance(data: Any, stacklevel: int, *, allow_index: bool = False) -> CheckedSeries:
    """Return a realized variance after cleaning, with its notes and checks, and warn if it looks like something else.

    This is for public functions that take no other kind of series, and so have no argument `kind`. `stacklevel` is the
    one that the caller would give a warning of its own. An index of implied volatility fails a check, unless the
    caller's result holds for an index too and it sets `allow_index`.
    """
    # Cleaning drops zeros and missing values, and refuses a variance that a file reader made from closes alone.
    series, notes = clean_series(data)
    checks = [_for_variance_alone(check) for check in series_checks(prepare(series, "variance"))]
    if not allow_index:
        checks += index_checks(series)
    warn_of(wrong_kind_checks(checks), RoughstatsWarning, stacklevel + 1)
    return CheckedSeries(series, notes, checks)


def series_checks(
    sample: PreparedSeries, *, made_from_prices: bool = False, is_index: bool = False
) -> list[Check]:
    """Return all the checks that apply to this kind of series.

    A variance that this package has just `made_from_prices` cannot be of the wrong kind, so it skips the checks of
    kind, persistence and moving windows. Every series is checked for stale values, one with dates for their spacing,
    and a volatility, prices or returns for outliers. `is_index` says that the user declared it a volatility index.
    """
    is_volatility = "log volatility" in sample.scales
    checks = []
    if not made_from_prices:
        checks.append(_quarticity_as_volatility(sample) or kind_check(sample, is_index))
        if sample.kind not in (*CLOSES, "increments"):
            checks.append(_persistence_check(sample))
        if is_volatility:
            checks.append(_moving_window_check(sample))
    checks.append(_stale_check(sample))
    if isinstance(sample.index, pd.DatetimeIndex):
        checks.append(_spacing_check(sample.index))
    if is_volatility:
        log_variances = 2 * sample.scales["log volatility"]
        checks += variance_outlier_checks(log_variances, sample.index)
        if made_from_prices:  # log returns have no units, so a sudden change of size is the market's
            checks = [check for check in checks if check.name != UNITS]
    elif sample.kind in CLOSES:
        checks.append(return_outlier_check(sample.scales["absolute returns"], sample.index, power=1))
    return checks


def input_checks(checks: Iterable[Check]) -> list[Check]:
    """Return those of an estimate's checks that concern its series, and not its model."""
    return [check for check in checks if check.name in _INPUT_CHECK_NAMES]


def wrong_kind_checks(checks: Iterable[Check]) -> list[Check]:
    """Return the checks whose failure means that the series is of the wrong kind, which also deserves a warning."""
    return [check for check in checks if check.name in (_KIND, _MOVING_WINDOW)]


def failures_of_whole(series: pd.Series, kind: str, implied_days: float | None = None) -> list[Check]:
    """Return the failed checks that show the wrong kind of series, which its windows and sums may hide.

    A volatility index is of the wrong kind too, unless the user gave the option `implied_days`.
    """
    checks = wrong_kind_checks(series_checks(prepare(series, kind), is_index=bool(implied_days)))
    if implied_days is None:
        checks += index_checks(series)
    return failures(checks)


def _for_variance_alone(check: Check) -> Check:
    """Return the check with any advice to pass `kind` replaced, for a public function that has no such argument."""
    finding = as_finding(check.finding)
    if not any("kind" in remedy.options for remedy in finding.remedies):
        return check
    advice = (
        "Supply a variance for each period. read_realized computes one from daily bars or intraday prices."
    )
    return failed(check.name, finding.fact, advice)


def kind_check(sample: PreparedSeries, is_index: bool) -> Check:
    """Return the check that the series behaves like its declared kind: the first mix-up found, or else a pass.

    No mix-up is looked for in the kinds "prices" and "path", so they always pass.
    """
    if sample.kind == "returns":
        failure = _prices_as_returns(sample) or _sizes_as_returns(sample)
    elif sample.kind == "increments":
        failure = _levels_as_increments(sample)
    else:
        least_move = _LEAST_MOVE_OF_INDEX if is_index else _LEAST_MOVE_OF_VOLATILITY
        failure = _running_total(sample) or _prices_as_volatility(sample, least_move)
    return failure or passed(
        _KIND,
        f"The series is consistent with the kind of data that was declared ({sample.kind.replace('_', ' ')}).",
    )


def _quarticity_as_volatility(sample: PreparedSeries) -> Check | None:
    """Return a failed check if a reader made a supposed variance or volatility as a quarticity, and otherwise None."""
    if not sample.is_quarticity:
        return None
    return failed(
        _KIND,
        "The series was read as realized quarticity, which is a sum of fourth powers of returns and not a variance.",
        Remedy("Read the prices again with ", {"measure": "rv"}, "."),
        "If you have converted the series to a variance yourself, clear its attrs.",
    )


def _prices_as_returns(sample: PreparedSeries) -> Check | None:
    """Return a failed check if supposed returns are as autocorrelated as prices, and otherwise None."""
    if autocorrelations(sample.given, 1)[1] < _MOST_CORRELATION_OF_RETURNS:
        return None
    return failed(
        _KIND,
        "These returns look like prices, because each value is close to the previous one.",
        Remedy.passing("if they are prices", {"kind": "prices"}),
    )


def _sizes_as_returns(sample: PreparedSeries) -> Check | None:
    """Return a failed check if supposed returns look like a volatility or a variance, and otherwise None.

    They must be both never negative and persistent. Absolute returns are never negative either, but they serve as
    well as returns, and are far less persistent.
    """
    if (sample.given < 0).any() or autocorrelations(np.sqrt(sample.given), 1)[1] < _MOST_CORRELATION_OF_SIZES:
        return None
    return failed(
        _KIND,
        "These returns are never negative and are strongly autocorrelated, so they may be a volatility or a "
        "variance.",
        Remedy.passing("if they are a volatility", {"kind": "volatility"}),
    )


def _running_total(sample: PreparedSeries) -> Check | None:
    """Return a failed check if a supposed variance or volatility nearly always moves one way, and otherwise None."""
    if "log volatility" not in sample.scales:
        return None
    steps = np.diff(sample.given)
    rarer_direction = min(np.sum(steps > 0), np.sum(steps < 0))
    if rarer_direction > _FEWEST_TURNS * np.count_nonzero(steps):
        return None
    return failed(
        _KIND,
        "The series almost never changes direction, so it looks like a running total or like values that were "
        "sorted by size.",
        "Supply a separate value for each period, in time order.",
    )


def _levels_as_increments(sample: PreparedSeries) -> Check | None:
    """Return a failed check if supposed increments are as autocorrelated as levels, and otherwise None."""
    correlation = autocorrelations(sample.given, 1)[1]
    if correlation <= _MOST_CORRELATION_OF_INCREMENTS:
        return None
    return failed(
        _KIND,
        f"These increments look like levels (autocorrelation {correlation:.2f} at lag 1).",
        Remedy.passing("if they are the path itself", {"kind": "path"}),
        Remedy.passing("if they are a variance", {"kind": "variance"}),
    )


def _persistence_check(sample: PreparedSeries) -> Check:
    """Return the check that the series has a clearly positive autocorrelation at lag 1, as any volatility has.

    In a short series, it must also exceed two standard errors of white noise's autocorrelation.
    """
    correlation = autocorrelations(sample.values, 1)[1]
    least = max(_LEAST_CORRELATION_OF_VOLATILITY, 2 / np.sqrt(len(sample.values)))
    if correlation >= least:
        return passed(PERSISTENCE, f"The series has an autocorrelation of {correlation:.2f} at lag 1.")
    return failed(
        PERSISTENCE,
        "The series looks like white noise or returns, rather than volatility. Its autocorrelation at lag 1 is "
        f"{correlation:z.2f}, and at least {least:.2f} is needed.",
        Remedy.passing("if these are the increments of a path", {"kind": "increments"}),
        Remedy(
            "If they are squared or absolute returns, pass the returns themselves with ",
            {"kind": "returns"},
            ".",
        ),
    )


def _prices_as_volatility(sample: PreparedSeries, least_move: float) -> Check | None:
    """Return a failed check if a supposed variance or volatility looks like prices, and otherwise None.

    Prices stand well above zero, typically move by less than `least_move` each period, and do not undo their moves as a
    noisy measure does. The kinds that are logarithms are not tested, and neither is a series that looks like a moving
    average.
    """
    if sample.kind not in ("variance", "volatility"):
        return None
    steps = np.diff(sample.scales["log volatility"])
    typical_move = np.median(np.abs(steps - np.median(steps))) / _NORMAL_MAD  # a robust standard deviation
    level = np.median(sample.given)
    # `is_noisy` says whether each step tends to undo the one before.
    if level < _LEAST_PRICE or not 0 < typical_move < least_move or is_noisy(steps):
        return None
    if moving_window(steps):  # a long window moves slowly too, and has a check of its own
        return None
    return failed(
        _KIND,
        f"The series looks like prices, not a {sample.kind}: its median is {level:,.4g}, and it changes very "
        "little from one period to the next. If these are prices, the result describes the prices and not their "
        "volatility.",
        Remedy("Pass ", {"kind": "prices"}, "."),
    )


def _moving_window_check(sample: PreparedSeries) -> Check:
    """Return the check that the volatility is not a moving average, with equal or exponential weights."""
    window = moving_window(np.diff(sample.scales["log volatility"]))
    if window is None:
        return passed(_MOVING_WINDOW, "The series shows no sign of being an average over a moving window.")
    return failed(
        _MOVING_WINDOW,
        f"The series looks like a volatility from {window}. Such a series appears smooth and predictable "
        "even if the true volatility is rough.",
        "Use a measure that is computed separately for each period, such as realized variance or the daily "
        "high-low range.",
    )


def _stale_check(sample: PreparedSeries) -> Check:
    """Return the check that the series seldom repeats its last value. In increments and returns, that is a zero."""
    steps = sample.given if sample.kind in ("increments", "returns") else np.diff(sample.given)
    share = np.mean(steps == 0)
    fact = f"The series repeats its last value in {share:.0%} of periods"
    if share < _MOST_REPEATS:
        return passed(_STALE, f"{fact}.")
    return failed(
        _STALE,
        f"{fact}. It was probably rounded coarsely, or its gaps were filled forward, and either one distorts the "
        "changes in the series.",
        "Export the series again with more digits, and leave any gaps empty.",
    )


def _spacing_check(dates: pd.DatetimeIndex) -> Check:
    """Return the check that the dates are spaced alike throughout, since every row counts as one period.

    The series is cut into up to ten parts, whose typical gaps between dates are compared. The `dates` must be sorted
    and distinct.
    """
    gaps = np.diff(dates.asi8)
    part_count = np.clip(len(gaps) // _FEWEST_GAPS_IN_A_PART, 1, _SPACING_PARTS)
    parts = np.array_split(gaps, part_count)
    # The lower quartile ignores nights and weekends, even with two periods a day.
    spacings = [np.quantile(part, 0.25, method="lower") for part in parts]
    ratio = max(spacings) / min(spacings)
    if ratio < _MOST_CHANGE_IN_SPACING:
        return passed(_REGULAR, "The dates have the same spacing throughout.")
    return failed(
        _REGULAR,
        f"The dates are {ratio:,.0f} times further apart in one part of the series than in another, but every row "
        "is treated as one period.",
        "Use only one of the parts, or sum the more frequent part over the periods of the other.",
    )
