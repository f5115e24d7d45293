"""Decide where a joint fit to options and a history of realized variance takes the history's estimate of H from.

The first choice is to fit the options' family of models to the history. That is used only if its "paths pass", which
means that a test cannot tell the history from the fitted model's simulated paths: a wrong family can match a history
at a very wrong H. H is the kernel's exponent in every family, so Whittle's estimate can stand in. If that fails its
checks too, a family that was fitted to the levels of volatility is tested again after a fit on logs. If nothing passes,
the history is not used.

A family is a class of models. A `HistoryEstimate` holds the history's values of the parameters that it could share
with the options, and the p-value of the test of paths. Its `withheld()` copy keeps the p-value, and has NaN for the
values. A `Remedy` is an error's advice, in which `{"name": ...}` stands for an argument that the user should pass.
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

# The names of checks.
USABLE_HISTORY = "usable history"
_RECENT_HISTORY = "recent history"

# A p-value from simulation can equal 1 - level exactly. This margin makes that a rejection in spite of rounding.
P_VALUE_ROUNDING = 1e-9
_LONGEST_GAP = pd.Timedelta(days=365)  # between the end of the history and the date of the options
_MOST_SCALE_RATIO = 6  # a history whose volatility differs more from the options' is in the wrong units


class HistoryInput(NamedTuple):
    """What the user passed as `realized`: either a `history`, or a `given` pair of H and its standard error.

    Both are None if it was an estimate that failed its checks. `checks` and `notes` are about this input.
    """

    history: History | None
    given: tuple[float, float] | None
    checks: list[Check]
    notes: list[str]


class HistoryContribution(NamedTuple):
    """The history's side of a joint fit.

    `method` says where the `estimate` comes from: "family", "whittle" or "given", or None if nothing could be used.
    `shared` names the parameters that the joint fit takes from it, and `checks` say whether it can be trusted.
    """

    estimate: HistoryEstimate
    method: str | None
    shared: list[str]
    checks: list[Check]


class _FamilyFit(NamedTuple):
    """A family's `estimate` from a history, and whether its search `converged`.

    `problem` is the start of a sentence on why not to use the estimate, or None.
    """

    estimate: HistoryEstimate
    problem: str | None
    converged: bool


def checked_history_input(
    realized: Any, returns: Any, surface: Any, first_curve: ForwardVariance, returns_per_day: int, rng: Seed
) -> HistoryInput | None:
    """Check the arguments `realized` and `returns` of `calibrate` before any search. Returns None without a history.

    `realized` is a series of daily variance, a HurstEstimate, or a pair of H and its standard error. A series is cut at
    the date of the options in `surface`, and its scale is compared with their forward variance, `first_curve`.

    `returns_per_day` is how many returns each day's variance sums, and `rng` seeds the simulated histories.
    """
    is_pair = isinstance(realized, tuple | list) and len(realized) == 2
    is_estimate = is_pair or isinstance(realized, HurstEstimate)
    if returns is not None and (realized is None or is_estimate):
        raise InputError(
            "The returns can only be used together with a series of realized variance.",
            Remedy("Pass the series as ", {"realized": ...}, "."),
        )
    if realized is None:
        return None
    quote_date = getattr(surface, "date", None)
    if is_estimate:
        return _checked_given_estimate(realized, quote_date)

    history = History.checked(realized, returns_per_day, rng, until=quote_date, returns=returns)
    implied_volatility = float(np.sqrt(np.median(first_curve.values)))
    # This raises InputError if the history's annual volatility is outside the range.
    history.check_scale(
        lowest=implied_volatility / _MOST_SCALE_RATIO, highest=implied_volatility * _MOST_SCALE_RATIO
    )
    input_checks = [*of_part("history", history.checks), *_recency_checks(history.series.index, quote_date)]
    return HistoryInput(history, given=None, checks=input_checks, notes=list(history.notes))


def check_sharing(share: Sequence[str] | None, source: HistoryInput | None) -> None:
    """Raise InputError if the user asks to `share` parameters without a history, or to share rho without returns."""
    if not share:
        return
    if source is None:
        raise InputError(
            "Sharing parameters needs a history of realized variance.",
            Remedy("Pass ", {"realized": ...}, "."),
        )
    has_returns = source.history is not None and source.history.returns is not None
    if "rho" in np.ravel(share) and not has_returns:
        raise InputError(
            "Realized variance alone does not identify rho.",
            Remedy("To share it, pass ", {"returns": ...}, "."),
        )


def choose_estimate(
    source: HistoryInput,
    model: Model,
    share: Sequence[str] | None,
    day_shocks: bool,
    level: float,
    workers: int | None,
) -> HistoryContribution:
    """Return the history's estimates from the first method that passes its checks.

    An estimate of H that the user gave is taken as it is. For a series, the methods are the family's own fit, then
    Whittle's estimate, and lastly the family's own fit again if a second fit, on logs, shows that its paths can pass.
    The result's `method` is None if none passes, or if the input `source` itself failed a check.

    `model` is the fit to the options, whose family is fitted to the history. `share` is the user's choice of shared
    parameters, or None for the default. `day_shocks` says whether to fit short-lived daily noise too, and `level` is
    the confidence level of the test of the family's paths.
    """
    history = source.history
    shareable = ["hurst"] if history is None else evidence.shareable(model, history)
    shared = _shared_names(share, shareable, model, has_history=history is not None)
    if failures(source.checks):
        return HistoryContribution(
            evidence.no_estimate(shareable), method=None, shared=[], checks=source.checks
        )
    if history is None:
        hurst, std_error = cast(tuple[float, float], source.given)
        return HistoryContribution(evidence.hurst_only(hurst, std_error), "given", shared, source.checks)

    # Try the family's own fit, and then Whittle's estimate.
    estimate, problem, converged = _from_family(history, model, day_shocks, level, workers, on_logs=False)
    if problem is not None:
        fallback = _from_whittle(history, estimate.withheld(), shared, problem)
        fallback = fallback._replace(checks=[*source.checks, *fallback.checks])
        # The view's transform says whether the family is fitted to the levels of volatility or to their logs.
        if fallback.method is not None or view_of(model).transform != "level" or not converged:
            return fallback
        # Paths are tested on logs, which are so sensitive near zero that even a true model often fails if it was
        # fitted on levels. So the family gets a second test, after a fit on logs. That same sensitivity biases the
        # second fit's H, so the estimates stay those of the first.
        second = _from_family(history, model, day_shocks, level, workers, on_logs=True)
        if second.problem is not None:
            return fallback
        estimate = estimate._replace(paths_p_value=second.estimate.paths_p_value)

    p_value = cast(float, estimate.paths_p_value)
    usable = passed(USABLE_HISTORY, f"The history does not reject this model family ({p_text(p_value)}).")
    return HistoryContribution(estimate, "family", shared, [*source.checks, usable])


def _from_family(
    history: History, model: Model, day_shocks: bool, level: float, workers: int | None, *, on_logs: bool
) -> _FamilyFit:
    """Fit the model's family to the history, and test its paths at this `level`.

    `on_logs` matches the statistics of log variance, even in a family that is usually matched on levels.
    """
    estimate, fit = evidence.estimate_from_history(history, model, day_shocks, on_logs=on_logs)
    p_value = evidence.paths_p_value(history, fit, workers)
    estimate = estimate._replace(paths_p_value=p_value)
    problem = None
    if rejects(p_value, level):
        problem = rejection_text(p_value)
    elif not fit.converged:
        problem = "The fit of this model family to the history did not converge"
    return _FamilyFit(estimate, problem, fit.converged)


def rejects(paths_p_value: float | None, level: float) -> bool:
    """Return whether the history rejects a family's paths at this confidence level. None means no test."""
    return paths_p_value is not None and paths_p_value <= 1 - level + P_VALUE_ROUNDING


def rejection_text(paths_p_value: float) -> str:
    """Return the start of a sentence on a family whose paths are rejected."""
    figure = p_text(paths_p_value, evidence.SIMULATED_HISTORIES)
    return f"The history rejects this model family, even at its best-fitting parameters ({figure})"


def _from_whittle(
    history: History, withheld: HistoryEstimate, shared: list[str], problem: str
) -> HistoryContribution:
    """Return Whittle's estimate of H in place of the family's, or a contribution with no method if that is unusable.

    It is unusable if H is not shared, if it fails its checks, or if the series moves as a square-root variance does.

    `withheld` is the family's estimate with its values set to NaN, and `problem` is the start of a sentence on what was
    wrong with it. Whittle's estimate supplies only H, so if other parameters were to be `shared` too, H is still used
    but the check fails.
    """

    def unusable(reason: str) -> HistoryContribution:
        advice = (
            "Try a model family that the history does not reject, or supply an estimate of H instead of the "
            "history."
        )
        failure = failed(USABLE_HISTORY, f"{problem}, and {reason}.", advice)
        return HistoryContribution(withheld, method=None, shared=[], checks=[failure])

    if "hurst" not in shared:
        return unusable(
            "the Whittle estimator cannot be used instead, because it estimates only H, which is not a shared "
            "parameter"
        )
    whittle = cast(WhittleEstimate, quiet_estimate(history.series))  # it gives no warning for a failed check
    if not whittle.reliable:
        return unusable(f"the Whittle estimate of H fails its checks ({failure_names(whittle._checks)})")
    # `tested_on` lists the scales on which the estimator tested for roughness. It includes "variance" only if log
    # volatility moves more when it is low, as Heston's does.
    if "variance" in whittle.tested_on:
        return unusable(
            "the Whittle estimator cannot be used instead, because the series behaves like a square-root "
            "(Heston) variance, for which it underestimates H"
        )

    others = [name for name in shared if name != "hurst"]
    if others:
        fact = f"{problem}, so {in_words(others)} cannot be estimated from the history."
        check = failed(USABLE_HISTORY, fact, "Share only H.")
    else:
        check = passed(USABLE_HISTORY, f"{problem}, but the Whittle estimate of H passes its checks.")
    estimate = withheld.with_hurst(whittle.hurst, whittle.std_error)
    return HistoryContribution(estimate, "whittle", ["hurst"], [check])


def _checked_given_estimate(realized: Any, quote_date: pd.Timestamp | None) -> HistoryInput:
    """Check an estimate that the user gave in place of a history: a HurstEstimate, or a pair of H and its error.

    A HurstEstimate brings its own checks, and is not used if one fails. `quote_date` is the date of the options.
    """
    input_checks = []
    if isinstance(realized, HurstEstimate):
        input_checks += of_part("estimate", realized._checks)
        if isinstance(realized, WhittleEstimate):  # it keeps its data, and so their dates
            input_checks += _recency_checks(realized._sample.index, quote_date)
        if failures(input_checks):
            return HistoryInput(history=None, given=None, checks=input_checks, notes=[])
        realized = (realized.hurst, realized.std_error)
    hurst = checks.number("The estimate of H", realized[0], low=0, high=1)
    std_error = checks.number("The standard error of H", realized[1], low=0, high=1, ends="(]")
    note = doubt(
        "The estimate that you supplied is used as the model's H. Estimators tend to underestimate H if the "
        "variance follows a square-root (Heston) process."
    )
    return HistoryInput(history=None, given=(hurst, std_error), checks=input_checks, notes=[note])


def _recency_checks(dates: pd.Index, quote_date: pd.Timestamp | None) -> list[Check]:
    """Check that the history ends within a year of the options' date. The list is empty if either is undated."""
    if quote_date is None or not isinstance(dates, pd.DatetimeIndex):
        return []
    last = dates[-1].tz_localize(None).normalize()
    fact = f"The history ends on {last:%Y-%m-%d}, and the options were quoted on {quote_date:%Y-%m-%d}"
    if quote_date - last <= _LONGEST_GAP:
        return [passed(_RECENT_HISTORY, f"{fact}.")]
    advice = "Supply a history of the same underlying that ends within a year of the options' date."
    return [failed(_RECENT_HISTORY, f"{fact}, over a year later.", advice)]


def _shared_names(
    share: Sequence[str] | None, shareable: list[str], model: Model, has_history: bool
) -> list[str]:
    """Return the parameters to share: the user's choice, which must be among the `shareable` ones, or the default.

    With a history, the model's family sets the default. With only an estimate of H, the default is H.
    """
    if share is None:
        return plan_of(type(model)).shared(shareable) if has_history else shareable
    names = [share] if isinstance(share, str) else share
    return [checks.one_of("parameter to share", name, shareable) for name in dict.fromkeys(names)]
