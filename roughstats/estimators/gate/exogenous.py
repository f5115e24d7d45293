"""Checks of outside series, such as VIX or another market's variance, and their matching to a realized variance.

An outside series is only a predictor, so it may be smooth, or even noise, and still leave a forecast sound. A check
fails if the series is of the wrong kind, has large errors, or seems to be dated too early. The gate's other findings
become notes.

A `Check` has a name, says whether it passed, and has a finding for the user. `about` heads a note with a name.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.frames import as_pandas
from roughstats._results.checks import Check, failed, of_part, passed
from roughstats._results.findings import about, doubt, fact_of, routine
from roughstats._results.words import counted, moment_text
from roughstats.errors import InputError, message_of
from roughstats.estimators.gate.alignment import FEWEST_SHARED, LONGEST_CARRY, latest_known
from roughstats.estimators.gate.outliers import BAD_VALUES, UNITS
from roughstats.estimators.gate.series import CheckedSeries, kind_check, series_checks
from roughstats.estimators.sample import clean_series, ordered_values, prepare
from roughstats.estimators.seasonality import find_pattern

_UNNAMED = "exogenous"
_TIMING = (
    "Each value of an outside series is assumed to be known at the end of the period in which it is dated. If a "
    "value is published after the next period starts, date it one period later."
)
# A surprise is a log less its moving mean up to the period before, with this half-life in periods.
_SURPRISE_HALF_LIFE = 1.5
# Changes in VIX or in New York's variance have a correlation of about 0.3 or less with the next day's surprise in a
# stock index, and hardly any with later ones. More than these is a sign of look-ahead.
_MOST_WITH_NEXT = 0.5
_MOST_WITH_LATER = 0.35
_LONGEST_LEAD = 30
_CLEAR = 4.5  # in a short series, a correlation must also exceed this many standard errors
# VIX's largest rise, in February 2018, was 1.5 times its largest before, in logs.
_MOST_TIMES_LARGEST_MOVE = 3


class CheckedExogenous(NamedTuple):
    """Outside series on a variance's index, with their `notes` and `checks`.

    `values` has a column for each series, with its latest known value in each period, or NaN. `is_new` has the same
    shape, and is false where a value is missing or was carried over from an earlier period.
    """

    values: pd.DataFrame
    is_new: pd.DataFrame
    notes: list[str]
    checks: list[Check]


def checked_exogenous(exogenous: Any, realized: Any, series: pd.Series) -> CheckedExogenous:
    """Clean and check a user's outside series, and match them to the periods of a variance.

    `exogenous` is one series, a table with a column for each, or a dict of them by name. `realized` is the variance as
    the user passed it, and `series` is the same after cleaning. Raise InputError, with its name, if a series is not
    positive or shares too few periods with the variance.
    """
    values = {}
    is_new = {}
    notes: list[str] = [routine(_TIMING)]
    checks = []
    for name, given in _by_name(exogenous).items():
        try:
            own = _checked_alone(given)
            matched = latest_known(given, realized, series, noun="outside series")
        except InputError as error:
            raise InputError(about(f"Cannot use {name}", message_of(error))) from None
        values[name] = matched.values
        is_new[name] = matched.is_new
        notes += [about(name, note) for note in [*own.notes, *_matching_notes(*matched)]]
        checks += of_part(name, [*own.checks, _look_ahead_check(matched.values, series)])
    return CheckedExogenous(pd.DataFrame(values), pd.DataFrame(is_new), notes, checks)


def latest_value_check(values: pd.Series) -> Check:
    """Return the check that an outside series' last move is not far beyond all earlier ones.

    The gate lets a single wrong value pass, since it hardly changes a fit. But a forecast rests on the last one.
    """
    name = f"{values.name}: latest value"
    moves = np.log(values).diff().abs()
    if not moves.iloc[-1] > _MOST_TIMES_LARGEST_MOVE * moves.iloc[:-1].max():
        return passed(
            name, "The latest change in the outside series is not much larger than its earlier changes."
        )
    return failed(
        name,
        f"The outside series goes from {values.iloc[-2]:.4g} to {values.iloc[-1]:.4g} in the last period, which is "
        "a much larger change than any before.",
        "Correct the last value, or forecast without this series.",
    )


def _by_name(exogenous: Any) -> dict[str, Any]:
    """Return each of the user's outside series by its name, or raise InputError if there is none or a name repeats."""
    exogenous = as_pandas(exogenous)
    if isinstance(exogenous, pd.DataFrame | Mapping):
        named = [(str(name), given) for name, given in exogenous.items()]
    elif isinstance(exogenous, np.ndarray) and exogenous.ndim == 2:
        named = [(f"{_UNNAMED} {number}", column) for number, column in enumerate(exogenous.T, start=1)]
    else:
        name = getattr(exogenous, "name", None)
        named = [(_UNNAMED if name is None else str(name), exogenous)]
    by_name = dict(named)
    if not named or len(by_name) < len(named):
        raise InputError(
            "exogenous must contain at least one series, and each series must have a different name."
        )
    return by_name


def _checked_alone(given: Any) -> CheckedSeries:
    """Return one outside series without its missing values and zeros, with the notes and checks that it has alone."""
    values, _, notes = ordered_values(given)
    if np.any(values < 0):
        raise InputError(
            "An outside series cannot be negative. Pass a variance or a volatility, rather than logarithms or "
            "returns."
        )
    positive = int(np.sum(values > 0))
    if positive < FEWEST_SHARED:
        raise InputError(
            f"An outside series needs at least {FEWEST_SHARED} positive values, but this one has {positive}. "
            "Supply a longer series."
        )
    zeros = int(np.sum(values == 0))
    if zeros:
        notes.append(f"Treated {counted(zeros, 'zero')} as missing.")
    # This refuses a series that is constant or infinite, or that a file reader made from closes alone. Its
    # notes are not needed, since a gap in an outside series is filled from the period before.
    cleaned, _ = clean_series(given)

    # The series may be a variance or a volatility, so each check takes it for the one on which it is more lenient.
    kind = kind_check(prepare(cleaned, "volatility"), is_index=False)
    if not kind.passed:
        advice = (
            "Pass a variance or a volatility. If it is an implied volatility in percent, divide it by 100."
        )
        kind = failed(kind.name, fact_of(kind.finding), advice)
    checks = [kind]
    for check in series_checks(prepare(cleaned, "variance")):
        if check.name in (BAD_VALUES, UNITS):
            checks.append(check)
        elif not check.passed and check.name != kind.name:
            notes.append(doubt(fact_of(check.finding)))
    return CheckedSeries(cleaned, notes, checks)


def _matching_notes(values: pd.Series, is_new: pd.Series) -> list[str]:
    """Return notes on the variance's periods in which an outside series was carried over, or has no value."""
    notes: list[str] = []
    carried = int((values.notna() & ~is_new).sum())
    if carried:
        notes.append(
            f"The series has no new value in {counted(carried, 'period')} of the variance, for example on its own "
            f"holidays. Its last value is carried over in those periods, for at most {LONGEST_CARRY} periods in a "
            "row."
        )
    missing = int(values.isna().sum())
    if missing:
        first, last = values.index[is_new][[0, -1]]
        notes.append(
            f"The matched values run from {moment_text(first)} to {moment_text(last)}. The series has no value in "
            f"{counted(missing, 'period')} of the variance, and forecasts from those periods are made without it."
        )
    return notes


def _look_ahead_check(values: pd.Series, variance: pd.Series) -> Check:
    """Return the check that an outside series' changes do not foretell later surprises in the variance too well.

    That finds a measure of the same market which is dated too early, or is a centred moving mean. It cannot find every
    wrong date.
    """
    name = "look-ahead"
    changes = _adjusted_logs(values).diff()
    logs = _adjusted_logs(variance)
    surprises = logs - logs.ewm(halflife=_SURPRISE_HALF_LIFE).mean().shift(1)
    for lead in range(1, _LONGEST_LEAD + 1):
        pairs = np.column_stack([changes.to_numpy()[:-lead], surprises.to_numpy()[lead:]])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if not np.all(np.ptp(pairs, axis=0) > 0):  # a constant has no correlation
            continue
        correlation = np.corrcoef(pairs.T)[0, 1]
        most = _MOST_WITH_NEXT if lead == 1 else _MOST_WITH_LATER
        if correlation > max(most, _CLEAR / np.sqrt(len(pairs))):
            return failed(
                name,
                f"Changes in the outside series have a correlation of {correlation:.2f} with unexpected changes in "
                f"the variance {counted(lead, 'period')} later, so the series seems to contain future information.",
                "Date each value by when it became known, and do not use a centred moving average.",
            )
    return passed(name, "The outside series shows no sign of containing future information.")


def _adjusted_logs(values: pd.Series) -> pd.Series:
    """Return the logs less any calendar pattern, which two series could share without either foretelling the other."""
    logs = np.log(values)
    known = logs.dropna()
    return logs - find_pattern(known.to_numpy(), known.index, however_weak=True).at(logs.index)
