"""The checks that a pooled fit must pass before its common parameters can be quoted.

One bad date does not spoil a pooled fit, since a date's weight falls as its error grows. Many do.
"""

from collections.abc import Sequence

import pandas as pd

from roughstats._results.checks import Check, failed, passed
from roughstats._results.findings import Finding, about, doubt
from roughstats._results.words import counted, moment_text
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.dates import checks_of_row
from roughstats.calibration.fit_checks import CONVERGENCE, GOODNESS, bounds_check
from roughstats.calibration.pooled.newton import CommonFit
from roughstats.models.base import ADMISSIBLE, Model

FEWEST_DATES = 10  # fewer do not show how alike the dates are
_MOST_BAD_SHARE = 0.2  # of the dates


def pooled_checks(fit: CommonFit, rows: list[DateRow], model: Model, on_bound: Sequence[str]) -> list[Check]:
    """Return the checks of a pooled fit to the options.

    `rows` describe the dates that were fitted, and `model` is that of any one of them. `on_bound` names the common
    parameters that the search left on a bound.
    """
    return [_enough_dates_check(len(rows)), *price_checks(fit, rows), bounds_check(model, on_bound)]


def price_checks(fit: CommonFit, rows: list[DateRow]) -> list[Check]:
    """Return the checks that affect a pooled fit's prices. The others affect only its standard errors."""
    checks_by_date = {}
    for date, row in zip(fit.options.dates, rows, strict=True):
        checks_by_date[date] = {check.name: check for check in checks_of_row(row)}

    convergence = _check_of_most_dates(CONVERGENCE, checks_by_date)
    if not fit.converged:
        convergence = failed(
            CONVERGENCE,
            "The optimization of the common parameters did not converge, so other values may fit better.",
            "Fix one of the common parameters, or make fewer parameters common.",
        )
    return [
        dates_fitted_check(len(rows), fit.left_out),
        convergence,
        _check_of_most_dates(GOODNESS, checks_by_date),
        _check_of_most_dates(ADMISSIBLE, checks_by_date),
    ]


def _enough_dates_check(count: int) -> Check:
    """Check that there are enough dates for the standard errors, which come from how the dates differ."""
    fact = f"The fit has {counted(count, 'date')}"
    if count >= FEWEST_DATES:
        return passed("enough dates", f"{fact}.")
    return failed(
        "enough dates",
        f"{fact}, which is too few to estimate the standard errors of the common parameters.",
        f"Supply at least {FEWEST_DATES} dates.",
    )


def dates_fitted_check(count: int, left_out: dict[pd.Timestamp, str]) -> Check:
    """Check that few dates were `left_out`, beside the `count` that were fitted. The rest might not be typical."""
    total = count + len(left_out)
    if len(left_out) <= _MOST_BAD_SHARE * total:
        return passed("dates fitted", f"{count:,} of {counted(total, 'date')} could be fitted.")
    note = left_out_note(left_out, total)
    return failed("dates fitted", note.fact, *note.remedies)


def left_out_note(left_out: dict[pd.Timestamp, str], total: int) -> Finding:
    """Return a note on the dates that could not be fitted, out of this `total`, with the first one's reason."""
    date, reason = next(iter(left_out.items()))
    example = about(moment_text(date), reason)
    extent = f"Left out {len(left_out):,} of {counted(total, 'date')}, which could not be fitted."
    return doubt(f"{extent} {example.fact}", *example.remedies)


def _check_of_most_dates(name: str, checks_by_date: dict[pd.Timestamp, dict[str, Check]]) -> Check:
    """Return a check that passes if few dates fail their own check of this name. A failure quotes the first."""
    failing = {}
    for date, checks in checks_by_date.items():
        if name in checks and not checks[name].passed:
            failing[date] = checks[name].finding
    extent = f"This check fails on {len(failing):,} of {counted(len(checks_by_date), 'date')}."
    if len(failing) <= _MOST_BAD_SHARE * len(checks_by_date):
        return passed(name, extent)
    date, finding = next(iter(failing.items()))
    example = about(moment_text(date), finding)
    return failed(name, f"{extent} {example.fact}", *example.remedies)
