"""The one pipeline for many estimates of the Hurst exponent: several methods on each of several series.

Such a run is a "survey". Its "subjects" are the series, which may be symbols, windows or timescales, and its plan says
what to do with each. A series that cannot be estimated gets its reason recorded, and does not stop the rest.

A subject's result is a `SeriesEstimates`, with `fits` and `errors` by method, and `remarks`, which are notes that
belong to no one method. The `spectral` method is Whittle's. It alone can also use intraday prices, and that estimate
is kept under the key `INTRADAY`. Its estimate of the volatility behind an index is kept under `IMPLIED`. The first
Whittle estimate in `fits` is "quoted": it is the one that is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

import pandas as pd

from roughstats._results.checks import Check
from roughstats._results.findings import about, from_error
from roughstats._results.notes import Origin, from_closes, implied_days_of, notes_of, origin_of
from roughstats._results.remedies import Remedy
from roughstats.errors import InputError, message_of
from roughstats.estimators.batches import in_batches
from roughstats.estimators.catalogue import WHITTLE, Estimator, options_for
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.estimate_checks import SHORT_SAMPLE
from roughstats.estimators.factors.compare import factors_of, fewest_factors
from roughstats.estimators.gate.indices import checked_implied_days
from roughstats.estimators.intraday.estimate import IntradayEstimate
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.series_estimates import IMPLIED, INTRADAY, SeriesEstimates
from roughstats.estimators.spectral.result import WhittleEstimate

Kept = TypeVar("Kept")
_WORTH_THREADS = 3000  # observations; shorter fits are mostly Python, which threads only slow


class Subject(NamedTuple):
    """One `series` to estimate, with its `name` and any intraday `prices` from which it was made.

    If it could not be read, `series` is None and `error` says why.
    """

    name: str
    series: pd.Series | None
    prices: pd.Series | None = None
    error: str | None = None


@dataclass(frozen=True)
class SurveyPlan:
    """What to do with each series of a survey.

    estimators : the methods to run, by the name under which their results are kept.
    options : the options of `estimate_hurst`.
    factors : whether to compare Whittle's fit with models of smooth factors: not at all, only to count the fewest that
        are not rejected, or in full.
    inherited : the failed checks of a series from which all the subjects were cut. Each estimate gets them too.
    implied : whether a volatility index gets one more Whittle estimate, of the volatility behind it, which then leads.
    """

    estimators: Mapping[str, Estimator]
    options: Mapping[str, Any]
    factors: Literal["none", "count", "full"] = "none"
    inherited: Sequence[Check] = ()
    implied: bool = False


class _SubjectOutcome(NamedTuple):
    """What a worker sends back: the methods that `estimated` the series, the others' `errors`, and what is `kept`."""

    estimated: list[str]
    errors: Mapping[str, str]
    kept: Any


def panel_subjects(panel: pd.DataFrame) -> list[Subject]:
    """Return a subject for each column."""
    return [Subject(str(name), column) for name, column in panel.items()]


def with_implied_days(subjects: Sequence[Subject], implied_days: float | None) -> list[Subject]:
    """Return the subjects with their volatility indices set to look `implied_days` ahead, or as they are for None.

    The indices are the series that a reader recognised as such or, if it recognised none, all the series. With 0, no
    series is an index any more.
    """
    if implied_days is None:
        return list(subjects)
    days = checked_implied_days(implied_days)
    any_recognised = any(implied_days_of(subject.series) for subject in subjects)
    declared = []
    for subject in subjects:
        if subject.series is None or (any_recognised and not implied_days_of(subject.series)):
            declared.append(subject)
            continue
        origin = origin_of(subject.series) or Origin(source=subject.name, measure="measure")
        if days and origin["measure"] != "measure":
            raise InputError(
                f"{subject.name} was read as prices, so it cannot be treated as an index of implied volatility.",
                Remedy.passing(
                    "if it is an index in percent, like VIX", {"units": "annual-volatility-percent"}
                ),
            )
        series = subject.series.copy()
        series.attrs["origin"] = origin | {"implied_days": days}
        declared.append(subject._replace(series=series))
    return declared


def survey(
    subjects: Sequence[Subject], plan: SurveyPlan, *, workers: int | None = None, progress: bool = True
) -> list[SeriesEstimates]:
    """Return every estimate of every subject."""
    return reduced_survey(subjects, plan, _keep_everything, workers=workers, progress=progress)


def reduced_survey(
    subjects: Sequence[Subject],
    plan: SurveyPlan,
    keep: Callable[[SeriesEstimates], Kept],
    *,
    workers: int | None = None,
    progress: bool = True,
) -> list[Kept]:
    """Run the plan on every subject in parallel, and return what `keep` takes from each one's estimates, in order.

    Keeping only a part means that a large panel need not hold all its fits in memory. `workers` is the number of
    cores, by default all, and `progress` allows a progress bar. A method that fails on every subject raises an
    InputError, unless some subject has an intraday estimate.
    """
    if not subjects:
        raise InputError("There is nothing to estimate: the data have no columns.")
    lengths = [len(subject.series) for subject in subjects if subject.series is not None]
    longest = max(lengths, default=0)
    # A panel's columns share one index. pandas works out whether an index is unique and sorted when it is first asked,
    # and can answer wrongly if two threads ask at once. So ask now.
    for subject in subjects:
        if isinstance(subject.series, pd.Series):
            _ = subject.series.index.is_unique
            _ = subject.series.index.is_monotonic_increasing
    # `fits_each` and `short` only choose between processes, threads and a single thread.
    outcomes = in_batches(
        partial(_outcome, plan, keep),
        subjects,
        fits_each=len(plan.estimators),
        short=longest < _WORTH_THREADS and plan.factors == "none",
        workers=workers,
        progress=progress,
    )
    _refuse_if_a_method_never_ran(subjects, plan, outcomes)
    return [outcome.kept for outcome in outcomes]


def _keep_everything(estimates: SeriesEstimates) -> SeriesEstimates:
    return estimates


def _refuse_if_a_method_never_ran(
    subjects: Sequence[Subject], plan: SurveyPlan, outcomes: list[_SubjectOutcome]
) -> None:
    """Raise the first subject's error if a method failed on every subject.

    Such a method was given a wrong option or the wrong kind of data, which is the user's mistake and not one series'
    flaw.

    Nothing is raised if any subject has an intraday estimate, since that is an answer even where the daily methods all
    fail. `outcomes` has an entry for each of the `subjects`, in order.
    """
    estimated: set[str] = set()
    for outcome in outcomes:
        estimated.update(outcome.estimated)
    if INTRADAY in estimated:  # a few days of prices are too few for the daily methods
        return
    for method in plan.estimators:
        error = outcomes[0].errors.get(method)
        if method in estimated or error is None:  # without an error, the method was left out on purpose
            continue
        if len(subjects) > 1:
            error = about(f"No series could be estimated. {subjects[0].name}", error)
        raise InputError(error)


def _outcome(plan: SurveyPlan, keep: Callable[[SeriesEstimates], Kept], subject: Subject) -> _SubjectOutcome:
    """Estimate one subject, in a worker, and return only what has to be sent back."""
    estimates = _estimates(plan, subject)
    return _SubjectOutcome(list(estimates.fits), estimates.errors, keep(estimates))


def _estimates(plan: SurveyPlan, subject: Subject) -> SeriesEstimates:
    """Return all that the plan asks for one subject: each method's estimate or error, and any smooth factors.

    If the subject has intraday prices and the plan includes Whittle's (spectral) method, an intraday estimate is added.
    Likewise a volatility index gets an estimate of the volatility behind it, if the plan asks for that.
    """
    if subject.series is None:
        reading_errors = dict.fromkeys(plan.estimators, subject.error or "")
        return SeriesEstimates(subject.name, series=None, fits={}, errors=reading_errors)

    # A series of squared close-to-close returns is so noisy that it suits only Whittle's method. If that is among
    # several, leave the others out. The remarks start as the notes that the file's reader attached to the series.
    remarks = notes_of(subject.series)
    estimators = dict(plan.estimators)
    spectral = {name: estimator for name, estimator in estimators.items() if estimator.spectral}
    if from_closes(subject.series) and 0 < len(spectral) < len(estimators):
        estimators = spectral
        remarks.append("The other methods need a realized variance, and were left out.")

    fits: dict[str, HurstEstimate] = {}
    errors = {}
    for name, estimator in estimators.items():
        try:
            fits[name] = _one_estimate(plan, estimator, subject.series)
        except InputError as error:
            errors[name] = message_of(error)

    if subject.prices is not None and spectral:
        try:
            fits = _with_intraday(fits, subject.prices, plan.options)
        except InputError as error:
            remarks.append(from_error("There is no intraday estimate.", message_of(error)))
    implied_days = implied_days_of(subject.series)
    if implied_days and spectral and plan.implied:
        options = options_for(WHITTLE, dict(plan.options))
        try:
            fits = {IMPLIED: quiet_estimate(subject.series, implied_days=implied_days, **options), **fits}
        except InputError as error:
            remarks.append(from_error("The underlying volatility has no estimate of H.", message_of(error)))
    return _with_factors(SeriesEstimates(subject.name, subject.series, fits, errors, tuple(remarks)), plan)


def _one_estimate(plan: SurveyPlan, estimator: Estimator, series: pd.Series) -> HurstEstimate:
    """Return one estimator's fit, with the options of the plan that it takes, and with the plan's inherited failures.

    An inherited check replaces the fit's own check of the same name, and its finding joins the notes.
    """
    # A lone estimator gets every option, so that one which it does not take is refused. Among several, `options_for`
    # leaves out those that belong only to other estimators.
    options = dict(plan.options)
    if len(plan.estimators) > 1:
        options = options_for(estimator, options)
    fit = quiet_estimate(series, estimator, **options)
    if not plan.inherited:
        return fit
    checks = {check.name: check for check in (*fit._checks, *plan.inherited)}
    findings = [check.finding for check in plan.inherited if check not in fit._checks]
    return replace(fit, _checks=tuple(checks.values()), notes=(*fit.notes, *findings))


def _with_intraday(
    fits: dict[str, HurstEstimate], prices: pd.Series, options: Mapping[str, Any]
) -> dict[str, HurstEstimate]:
    """Return the `fits` with Whittle's estimate from the intraday `prices` added, either first or last.

    The first Whittle estimate is the one that is quoted. The intraday one comes first if there is no daily one, or if
    it alone passes its checks. If both pass or both fail, it comes first when the daily series is short or its
    verdict on roughness is undecided. Prices that allow no intraday estimate raise an InputError. `options` are the
    plan's, and must not include `kind`.
    """
    # A known size of the daily noise does not hold for intraday periods, so `options_for` drops it.
    intraday = quiet_estimate(prices, kind="prices", **options_for(WHITTLE, dict(options), same_period=False))
    if not isinstance(intraday, IntradayEstimate):  # too few prices a day, so they were taken as closes
        raise InputError("Too few prices per day were kept. Use a shorter sampling interval.")
    daily = next((fit for fit in fits.values() if isinstance(fit, WhittleEstimate)), None)
    if daily is None:
        intraday_leads = True
    elif daily.reliable != intraday.reliable:
        intraday_leads = intraday.reliable
    else:
        intraday_leads = daily.observations < SHORT_SAMPLE or daily.verdict == "undecided"
    if intraday_leads:
        return {INTRADAY: intraday, **fits}
    return {**fits, INTRADAY: intraday}


def _with_factors(estimates: SeriesEstimates, plan: SurveyPlan) -> SeriesEstimates:
    """Return the estimates with what the plan asks about smooth factors: nothing, their count, or the full comparison.

    The comparison starts from Whittle's estimate, so without one nothing is added.
    """
    fit = estimates.spectral
    if fit is None or plan.factors == "none":
        return estimates
    if plan.factors == "count":
        return replace(estimates, fewest_factors=fewest_factors(fit))
    factors = factors_of(fit)
    # `_as_number` is the same count. It is infinity if every number of factors is rejected, and NaN if a check failed.
    return replace(estimates, factors=factors, fewest_factors=factors._as_number)
