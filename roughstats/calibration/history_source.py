"""Where a joint fit takes the history's H from.

The family's own fit to the history comes first, but only if its paths pass: a wrong family can match a history at a
very wrong H. H is the kernel's exponent in every family, so Whittle's estimate can stand in. Failing that too, the
history is not used.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import Seed
from roughstats._results.checks import Check, failed, failure_names, failures, of_part, passed
from roughstats._results.findings import doubt
from roughstats._results.remedies import Remedy
from roughstats._results.text_tables import p_text
from roughstats._results.words import in_words
from roughstats.calibration import evidence
from roughstats.calibration.evidence import HistoryEstimate
from roughstats.calibration.parameters import plan_of
from roughstats.errors import InputError
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.history.observed import History
from roughstats.history.view import view_of
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance

USABLE_HISTORY = "usable history"
_RECENT_HISTORY = "recent history"
_LONGEST_GAP = pd.Timedelta(days=365)
_MOST_SCALE_RATIO = 6  # between the history's volatility and the options'


class Source(NamedTuple):
    """What was passed as `realized`: a `history`, or a `given` H with its standard error."""

    history: History | None
    given: tuple[float, float] | None
    checks: list[Check]
    notes: list[str]


class Chosen(NamedTuple):
    """The history's side of a joint fit. `method` is None if nothing could be taken from it."""

    estimate: HistoryEstimate
    method: str | None
    shared: list[str]
    checks: list[Check]


def checked_source(
    realized: Any, returns: Any, surface: Any, guess: ForwardVariance, returns_per_day: int, rng: Seed
) -> Source | None:
    """Check `realized` and `returns` before any search. None if there is no history."""
    is_pair = isinstance(realized, tuple | list) and len(realized) == 2
    is_estimate = is_pair or isinstance(realized, HurstEstimate)
    if returns is not None and (realized is None or is_estimate):
        raise InputError(
            "Returns need their variance.", Remedy("Pass the series as ", {"realized": ...}, ".")
        )
    if realized is None:
        return None
    quote_date = getattr(surface, "date", None)
    if is_estimate:
        return _given_source(realized, quote_date)

    history = History.checked(realized, returns_per_day, rng, quote_date, returns)
    implied = float(np.sqrt(np.median(guess.values)))
    history.check_scale(implied / _MOST_SCALE_RATIO, implied * _MOST_SCALE_RATIO)
    found = [*of_part("history", history.checks), *_recency_checks(history.series.index, quote_date)]
    return Source(history, None, found, list(history.notes))


def check_sharing(share: Sequence[str] | None, source: Source | None) -> None:
    """Refuse a choice of shared parameters that cannot work, as far as that is known before the search."""
    if not share:
        return
    if source is None:
        raise InputError("Sharing parameters needs a history.", Remedy("Pass ", {"realized": ...}, "."))
    if "rho" in np.ravel(share) and (source.history is None or source.history.returns is None):
        raise InputError(
            "Variance alone does not identify rho.", Remedy("To share it, pass ", {"returns": ...}, ".")
        )


def choose_estimate(
    source: Source,
    model: Model,
    share: Sequence[str] | None,
    day_shocks: bool,
    level: float,
    workers: int | None,
) -> Chosen:
    """Return the history's estimates from the best method that passes its checks."""
    history = source.history
    possible = ["hurst"] if history is None else evidence.shareable(model, history)
    shared = _shared(share, possible, model, has_history=history is not None)
    if failures(source.checks):
        return Chosen(evidence.unknown(possible), None, [], source.checks)
    if history is None:
        return Chosen(
            evidence.stated(*cast(tuple[float, float], source.given)), "given", shared, source.checks
        )

    estimate, problem = _from_family(history, model, day_shocks, level, workers, on_logs=False)
    if problem is not None:
        chosen = _from_whittle(history, estimate.withheld(), shared, problem)
        if chosen.method is not None or view_of(model).transform != "level":
            return chosen._replace(checks=[*source.checks, *chosen.checks])
        # Paths are tested on logs, which are so sensitive near zero that a true model fitted on levels often fails.
        estimate, problem = _from_family(history, model, day_shocks, level, workers, on_logs=True)
        if problem is not None:
            return chosen._replace(checks=[*source.checks, *chosen.checks])
    p_value = cast(float, estimate.paths_p_value)
    usable = passed(USABLE_HISTORY, f"This family's paths pass against the history ({p_text(p_value)}).")
    return Chosen(estimate, "family", shared, [*source.checks, usable])


def _from_family(
    history: History, model: Model, day_shocks: bool, level: float, workers: int | None, *, on_logs: bool
) -> tuple[HistoryEstimate, str | None]:
    """Return the family's own estimates from the history, and what is wrong with them, if anything."""
    estimate, fit = evidence.estimated(history, model, day_shocks, on_logs=on_logs)
    p_value = evidence.paths_p_value(history, fit, workers)
    estimate = estimate._replace(paths_p_value=p_value)
    if rejects(p_value, level):
        return estimate, rejection_text(p_value)
    if not fit.converged:
        return estimate, "This family's fit to the history did not converge"
    return estimate, None


def rejects(paths_p_value: float | None, level: float) -> bool:
    """Return whether the history rejects a family's paths. A p-value from simulation can equal the level."""
    return paths_p_value is not None and paths_p_value <= 1 - level + 1e-9


def rejection_text(paths_p_value: float) -> str:
    """Return the start of a sentence on a family whose paths are rejected."""
    return f"Even when it is fitted to the history, this family's paths fail against it ({p_text(paths_p_value)})"


def _from_whittle(history: History, withheld: HistoryEstimate, shared: list[str], problem: str) -> Chosen:
    """Return Whittle's H in place of the family's, or nothing. `problem` says what was wrong with the family's."""

    def unusable(reason: str) -> Chosen:
        advice = "Try a family whose paths pass, or give an estimate of H in place of the history."
        return Chosen(withheld, None, [], [failed(USABLE_HISTORY, f"{problem}, and {reason}.", advice)])

    if "hurst" not in shared:
        return unusable("H, which Whittle's estimate could supply, is not a shared parameter")
    whittle = cast(WhittleEstimate, quiet_estimate(history.series))
    if not whittle.reliable:
        return unusable(f"Whittle's estimate fails its checks ({failure_names(whittle._checks)})")
    if "variance" in whittle.tested_on:
        return unusable(
            "the series moves as a square-root variance does, which Whittle's estimate reads too low"
        )

    estimate = withheld.with_hurst(whittle.hurst, whittle.std_error)
    usable = passed(USABLE_HISTORY, f"{problem}, but Whittle's estimate passes its checks.")
    others = [name for name in shared if name != "hurst"]
    if others:
        usable = failed(
            USABLE_HISTORY, f"{problem}, so {in_words(others)} cannot be taken from it.", "Share H alone."
        )
    return Chosen(estimate, "whittle", ["hurst"], [usable])


def _given_source(realized: Any, quote_date: pd.Timestamp | None) -> Source:
    found = []
    if isinstance(realized, HurstEstimate):
        found += of_part("estimate", realized._checks)
        if isinstance(realized, WhittleEstimate):
            found += _recency_checks(realized._sample.index, quote_date)
        if failures(found):
            return Source(None, None, found, [])
        realized = realized.hurst, realized.std_error
    hurst = checks.number("The estimate of H", realized[0], 0, 1)
    std_error = checks.number("Its standard error", realized[1], 0, 1, "(]")
    note = doubt(
        "The estimate is taken as the model's own H, though estimators read a square-root variance low."
    )
    return Source(None, (hurst, std_error), found, [note])


def _recency_checks(dates: pd.Index, quote_date: pd.Timestamp | None) -> list[Check]:
    """Return the check that the history reaches the options' time, if both have dates."""
    if quote_date is None or not isinstance(dates, pd.DatetimeIndex):
        return []
    last = dates[-1].tz_localize(None).normalize()
    fact = f"The history ends on {last:%Y-%m-%d}, and the options are of {quote_date:%Y-%m-%d}"
    if quote_date - last <= _LONGEST_GAP:
        return [passed(_RECENT_HISTORY, f"{fact}.")]
    advice = "Supply a history of the same underlying that runs to within a year of the options."
    return [failed(_RECENT_HISTORY, f"{fact}, over a year later.", advice)]


def _shared(share: Sequence[str] | None, possible: list[str], model: Model, has_history: bool) -> list[str]:
    if share is None:
        return plan_of(type(model)).shared(possible) if has_history else possible
    names = [share] if isinstance(share, str) else share
    return [checks.one_of("parameter to share", name, possible) for name in dict.fromkeys(names)]
