"""The backtest of a pooled fit: predict each date's surface from the one before it, using only the past.

A *move* is a pair of neighbouring dates. Its model is fitted to the first of them, with the common parameters held at
an estimate from that date and earlier ones. The dates on which that estimate is renewed are counted from the start, so
nothing about a prediction depends on later dates, or even on how many there are.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._results.checks import failures
from roughstats._results.findings import from_error, routine
from roughstats._results.remedies import Remedy
from roughstats._results.words import counted, moment_text
from roughstats._runtime.blas import one_blas_thread
from roughstats._runtime.parallel import parallel_map
from roughstats.calibration.calibrate import held_calibration
from roughstats.calibration.date_jobs import DATES_WORTH_PROCESSES
from roughstats.calibration.day_pairs import checked_surface
from roughstats.calibration.next_day import MoveScores, backtest_table, score_move
from roughstats.calibration.pooled.all_dates import DatedOptions
from roughstats.calibration.pooled.assessment import described_dates
from roughstats.calibration.pooled.checks import dates_fitted_check, left_out_note, price_checks
from roughstats.calibration.pooled.newton import CommonRanges, fit_common, starting_values
from roughstats.calibration.pooled.one_date import DateRecipe, Values, fit_with_common
from roughstats.calibration.search import Search
from roughstats.errors import InputError, message_of
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import deferred

USUAL_START = 10  # the number of dates before the first one that is predicted
# Neighbouring dates add little to each other, so an estimate uses only so many past dates, spread evenly.
_MOST_PAST_DATES = 32


class _Move(NamedTuple):
    """Two neighbouring dates, their `sources`, and the common parameters.

    A source is a surface, a function that builds one, or the reason why that date cannot be read. Likewise, `common`
    is the reason why there is no estimate of the common parameters, if there is none.
    """

    today: pd.Timestamp
    tomorrow: pd.Timestamp
    sources: tuple[Any, Any]
    common: Values | str


def backtest(options: DatedOptions, ranges: CommonRanges, start: int) -> pd.DataFrame:
    """Return the table of scores for every move that ends after the first `start` dates."""
    scores, left_out = scores_by_date(options, ranges, start)
    total = len(scores) + len(left_out)
    notes: list[str] = [
        routine(
            "The common parameters were estimated from past options only, and were estimated again each "
            "time that the number of past dates doubled."
        )
    ]
    if left_out:
        notes.append(left_out_note(left_out, total))
    return backtest_table(scores, notes, [dates_fitted_check(len(scores), left_out)])


def scores_by_date(
    options: DatedOptions, ranges: CommonRanges, start: int
) -> tuple[dict[pd.Timestamp, MoveScores | None], dict[pd.Timestamp, str]]:
    """Return each move's scores by its later date, and the reason for each date from which nothing is predicted."""
    dates = options.dates
    start = checks.count("start", start)
    if start >= len(dates):
        raise InputError(
            (
                f"The backtest starts after the first {counted(start, 'date')}, but there are only {len(dates)} "
                "in all."
            ),
            Remedy("Supply more dates, or pass a smaller ", {"start": ...}, "."),
        )

    estimates = {}  # by the number of dates that each one has seen
    seen = start
    while seen < len(dates):
        estimates[seen] = _estimate_from(options.only(dates[:seen]), ranges)
        seen *= 2

    outcomes = parallel_map(
        partial(_score, options.recipe),
        _moves(options, estimates),
        total=len(dates) - start,
        description="Predicting each next date",
        workers=options.workers,
        progress=options.progress,
        prefer="processes" if len(dates) >= DATES_WORTH_PROCESSES else "threads",
    )
    scores = {}
    left_out = {}
    for today, tomorrow, outcome in zip(dates[start - 1 :], dates[start:], outcomes, strict=False):
        if isinstance(outcome, str):
            left_out[today] = outcome
        else:
            scores[tomorrow] = outcome
    return scores, left_out


def _estimate_from(past: DatedOptions, ranges: CommonRanges) -> Values | str:
    """Return the common parameters that fit the `past` dates best, or the reason why that fit cannot be used.

    The fit must pass every check that affects its prices. A backtest does not use its standard errors.
    """
    sample = past.spread_evenly(_MOST_PAST_DATES)
    subject = (
        f"The common parameters could not be estimated from the dates up to {moment_text(past.dates[-1])}."
    )
    try:
        fit = fit_common(sample, ranges, starting_values(sample, ranges.names))
        problems = failures(price_checks(fit, described_dates(fit, probes=[])))
    except InputError as error:
        return from_error(subject, message_of(error))
    if problems:
        return from_error(subject, problems[0].finding)
    return fit.outcome.common


def _moves(options: DatedOptions, estimates: dict[int, Values | str]) -> Iterator[_Move]:
    """Yield each move with the latest of the `estimates` that has not seen its second date."""
    dates = options.dates
    for seen in range(min(estimates), len(dates)):
        today = dates[seen - 1]
        tomorrow = dates[seen]
        latest = max(count for count in estimates if count <= seen)
        sources = (_source(options, today), _source(options, tomorrow))
        yield _Move(today, tomorrow, sources, estimates[latest])


def _source(options: DatedOptions, date: pd.Timestamp) -> Any:
    """Return a date's surface, a function that builds it, or the reason why it cannot be read."""
    try:
        return deferred(options.surfaces, options.keys[date])
    except InputError as error:
        return message_of(error)


def _surface_from(source: Any) -> OptionSurface | str:
    """Return the surface of one of a move's sources, or the reason why there is none."""
    if isinstance(source, str):
        return source
    try:
        return checked_surface(source() if callable(source) else source)
    except InputError as error:
        return message_of(error)


def _score(recipe: DateRecipe, move: _Move) -> MoveScores | str | None:
    """Fit the first date of a move, and score its prediction of the second.

    Text is the reason why the first date predicts nothing. None means that the second has no options to compare.
    """
    today, tomorrow = map(_surface_from, move.sources)
    if isinstance(today, str):
        return today
    if isinstance(move.common, str):
        return move.common
    if isinstance(tomorrow, str):
        return None
    try:
        with one_blas_thread():
            problem = recipe.problem(today, move.today)
            search = Search(problem.objective, recipe.robust)
            found, _ = fit_with_common(search, problem, move.common, earlier=None)
            fit = held_calibration(today, problem, search, found)
            problems = failures(fit._model_checks)
            if problems:
                return problems[0].finding
            return score_move(fit.model, today, tomorrow, move.today, move.tomorrow)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return message_of(error)
