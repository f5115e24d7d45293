"""The test of one model against a history of daily variance: fit it if asked, simulate it, and compute its p-values.

Each test places the observed history's statistics among those of histories simulated from the model. There are four
sets of statistics: the main ones; the "held-out" and the "blind" ones, which no fit matches; and those of returns. A
further test fits the first half of the history and checks the second. "Day shocks" are random factors on each day's
measured variance, which can be fitted with the model.

`Days` holds daily variances and any returns, with a row for each history. A frame of statistics has the observed
history in its first row. `joint_test` gives the data's `distance`, the root mean square of the normal scores of its
ranks, and the `p_value`, the share of the rows at least as distant. A model that was fitted to the data lies too close
to them. So `adjusted_for_fit` first regresses the statistics on the fit's "scores", which say how a fit to each history
would move the parameters, and keeps the residuals.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check
from roughstats._runtime.parallel import parallel_map
from roughstats.comparison.model_checks import fitted_model_checks
from roughstats.comparison.path_statistics import path_statistics
from roughstats.comparison.unfitted import unfitted_statistics
from roughstats.errors import InputError
from roughstats.history.days import Days
from roughstats.history.fitting import FittedToHistory, fit_family, fit_historical_parameters, held_shocks
from roughstats.history.leverage import RhoEstimate, fitted_rho, has_rho, return_statistics, with_rho
from roughstats.history.moments import all_moments
from roughstats.history.observed import History
from roughstats.history.shocks import DayShocks
from roughstats.history.significance import (
    JointTest,
    adjusted_for_fit,
    joint_test,
    normal_scores,
    worst_statistic,
)
from roughstats.history.simulated import simulate_by_return, simulated
from roughstats.models.base import Model

# So many histories are measured together, which keeps their arrays in the processor's cache.
_BATCH_SIZE = 32


@dataclass(frozen=True)
class TrialSpecification:
    """One model to be tested, and how to prepare it.

    Attributes
    ----------
    model
        A model with its parameters, or a family (a class), whose parameters are all fitted.
    fit
        Whether to fit. A model with its parameters then gets only the history's level, mean reversion and day shocks.
    shocks
        The day shocks to use, or whether a fit should estimate some.
    fixed
        The values at which to hold any of a family's parameters.
    """

    model: Model | type[Model]
    fit: bool
    shocks: DayShocks | bool
    fixed: Mapping[str, float]

    def fit_to(self, history: History) -> FittedToHistory:
        """Fit the model or the family to the history's variance."""
        held = {**self.fixed, **held_shocks(self.shocks)}
        if isinstance(self.model, Model):
            return fit_historical_parameters(history, self.model, held)
        return fit_family(history, self.model, held)


class RankingRow(NamedTuple):
    """One model's row of `Comparison.ranking`, which describes the fields. A test that was not run has NaN."""

    distance: float
    p_value: float
    held_out_p_value: float
    out_of_sample_p_value: float
    worst_statistic: str
    worst_z_score: float
    converged: bool | None
    blind_p_value: float
    returns_p_value: float


@dataclass(frozen=True)
class ModelTrial:
    """The outcome of testing one model against the history.

    Attributes
    ----------
    model, shocks
        The model and any day shocks, as they were simulated.
    fit
        The fit that gave them, or None if the model was tested as given.
    statistics, held_out, blind
        The three sets of statistics. Each has a row for the data, and then one for each simulated history. Any
        statistics of returns are among the main ones.
    ranking_row
        The p-values, and the statistic that fits worst.
    example
        The daily variances of one simulated history, for plots.
    checks
        The checks of the fit, if there was one.
    """

    model: Model
    shocks: DayShocks | None
    fit: FittedToHistory | None
    statistics: pd.DataFrame
    held_out: pd.DataFrame
    blind: pd.DataFrame
    ranking_row: RankingRow
    example: FloatArray
    checks: list[Check]

    def with_second_half(self, p_value: float) -> "ModelTrial":
        """Return this trial with the p-value of the test on the second half in its ranking row."""
        return replace(self, ranking_row=self.ranking_row._replace(out_of_sample_p_value=p_value))


class _PreparedModel(NamedTuple):
    """A `model` and its day `shocks`, ready to simulate.

    `fit` is the fit to the whole history, and `rho` is the estimate of rho from its returns. Each is None if it was not
    made.
    """

    model: Model
    shocks: DayShocks | None
    fit: FittedToHistory | None = None
    rho: RhoEstimate | None = None


def run_trial(
    history: History, specification: TrialSpecification, histories: int, workers: int | None
) -> ModelTrial:
    """Fit one model as specified, simulate so many `histories` from it, and test the observed one against them.

    The test on the second half is a separate piece of work, `second_half_p_value`. Its p-value is NaN here.
    """
    model, shocks, fit, rho = _prepare(history, specification)

    # Simulate. A model that is taken as given, without shocks, has every intraday return simulated. Any other is drawn
    # in the quickest way that is accurate for it. From here on, every array and frame has the observed history in its
    # first row.
    if fit is None and shocks is None:
        drawn = simulate_by_return(history, model, count=histories, workers=workers)
    else:
        drawn = simulated(history, model, shocks, count=histories, workers=workers)
    days = _with_data_first(history, drawn)

    # Measure every history.
    statistics, held_out, blind = _measured(days.variance, history.days_per_year, workers)
    of_returns = None if days.returns is None else return_statistics(days)
    statistics = pd.concat([statistics, of_returns], axis=1)  # concat skips None

    # Test each set of statistics, allowing for any fit.
    scores = _fit_scores(fit, rho, days)
    main_test = _test_after_fit(statistics, scores)
    # The worst statistic is the main or held-out one with the largest z-score in size, with no allowance for the fit.
    worst_name, worst_z_score = worst_statistic(pd.concat([statistics, held_out], axis=1))
    ranking_row = RankingRow(
        distance=main_test.distance,
        p_value=main_test.p_value,
        held_out_p_value=_unfitted_p_value(held_out, scores),
        out_of_sample_p_value=math.nan,
        worst_statistic=worst_name,
        worst_z_score=worst_z_score,
        converged=None if fit is None else fit.converged,
        blind_p_value=_unfitted_p_value(blind, scores),
        returns_p_value=math.nan if of_returns is None else _test_after_fit(of_returns, scores).p_value,
    )
    checks = [] if fit is None else fitted_model_checks(fit, statistics)
    return ModelTrial(
        model=model,
        shocks=shocks,
        fit=fit,
        statistics=statistics,
        held_out=held_out,
        blind=blind,
        ranking_row=ranking_row,
        example=days.variance[1].copy(),
        checks=checks,
    )


def _prepare(history: History, specification: TrialSpecification) -> _PreparedModel:
    """Return the model as it was given or, if it is to be fitted, its fit to the whole history."""
    if isinstance(specification.model, Model) and not specification.fit:
        given_shocks = specification.shocks if isinstance(specification.shocks, DayShocks) else None
        return _PreparedModel(specification.model, given_shocks)
    fit, rho = _fit_whole_history(specification, history)
    shocks = fit.shocks if specification.shocks else None  # None if the user turned the shocks off
    return _PreparedModel(fit.model, shocks, fit, rho)


def _measured(
    variances: FloatArray, days_per_year: float, workers: int | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the main, the held-out and the blind statistics of these histories, of which the first is the data's.

    A main statistic that the data do not admit is left out.
    """

    def measure(first: int) -> list[pd.DataFrame]:
        batch = variances[first : first + _BATCH_SIZE]
        return [path_statistics(batch, days_per_year), *unfitted_statistics(batch)]

    starts = range(0, len(variances), _BATCH_SIZE)
    batches = parallel_map(
        measure, starts, total=len(starts), description="", workers=workers, progress=False
    )
    main, held_out, blind = (pd.concat(frames, ignore_index=True) for frames in zip(*batches, strict=True))
    return main.loc[:, main.iloc[0].notna()], held_out, blind


def _fit_whole_history(
    specification: TrialSpecification, history: History
) -> tuple[FittedToHistory, RhoEstimate | None]:
    """Return the fit to the whole history, and the estimate of rho that is part of it, or None if there is none.

    rho, the correlation between price and volatility, is estimated only for a family, and only from returns. A model
    that comes with its parameters keeps its rho, which is the same under the pricing and the historical measure.
    A rho that the user fixed is not estimated. Whether fixed or estimated, it is put into the fit's model and its
    table of parameters.
    """
    fit = specification.fit_to(history)
    if "rho" in specification.fixed:
        return with_rho(fit, specification.fixed["rho"], std_error=math.nan, status="held"), None
    if history.returns is None or isinstance(specification.model, Model) or not has_rho(specification.model):
        return fit, None
    rho = fitted_rho(history, fit)
    status = "at a bound" if rho.at_bound else "fitted"
    return with_rho(fit, rho.value, rho.std_error, status), rho


def _fit_first_half(specification: TrialSpecification, history: History) -> FittedToHistory | None:
    """Return the fit to the first half of the history, for the test out of sample.

    Return None if that half is too short or has nothing to measure, or if the search does not converge.
    """
    if history.first_half is None:
        return None
    with suppress(InputError):
        fit = specification.fit_to(history.first_half)
        if fit.converged:
            return fit
    return None


def _with_data_first(history: History, drawn: Days) -> Days:
    """Return the simulated histories with the observed one added as the first row."""
    variance = np.vstack([history.values, drawn.variance])
    if history.returns is None or drawn.returns is None:
        return Days(variance)
    return Days(variance, np.vstack([history.returns, drawn.returns]))


def _fit_scores(fit: FittedToHistory | None, rho: RhoEstimate | None, days: Days) -> FloatArray | None:
    """Return how a fit to each history would move each estimated parameter, or None if nothing was fitted.

    The result has a row for each history. If rho was estimated inside its bounds, it has the last column.
    """
    if fit is None:
        return None
    scores = fit.scores(days.variance)
    if rho is None or rho.at_bound:
        return scores
    return np.column_stack([scores, rho.estimates(days)])


def _test_after_fit(statistics: pd.DataFrame, scores: FloatArray | None) -> JointTest:
    """Test the statistics together, after subtracting what the fit's `scores`, if there are any, explain of them."""
    if scores is None:
        return joint_test(statistics)
    return joint_test(adjusted_for_fit(statistics, scores))


def _unfitted_p_value(statistics: pd.DataFrame, scores: FloatArray | None) -> float:
    """Return the joint p-value of the held-out or the blind statistics, allowing for any fit's `scores`.

    These statistics are far from normal, and a linear regression would follow their most extreme draws. So, if there
    was a fit, both they and the scores are first replaced by the normal quantiles of their ranks.
    """
    if scores is None:
        return joint_test(statistics).p_value
    ranked_scores = normal_scores(pd.DataFrame(scores)).to_numpy()
    return joint_test(adjusted_for_fit(normal_scores(statistics), ranked_scores)).p_value


def second_half_p_value(
    history: History, specification: TrialSpecification, histories: int, workers: int | None
) -> float:
    """Fit the model to the history's first half, and return the p-value of its second half, or NaN if that fit fails.

    The statistics are `all_moments`, those of log variance that a fit of a whole family matches. `histories` is how
    many are simulated. They are whole ones, so that each second half depends on its first half as the data's does.
    From each second half's statistics, the test subtracts what a fit to the first half would have predicted.
    """
    first_half_fit = _fit_first_half(specification, history)
    if first_half_fit is None:
        return math.nan
    drawn = simulated(
        history.without_returns, first_half_fit.model, first_half_fit.shocks, count=histories, workers=workers
    )
    variances = np.vstack([history.values, drawn.variance])
    half = variances.shape[1] // 2
    first_halves = variances[:, :half]
    first_statistics = pd.DataFrame(all_moments(first_halves))
    second_statistics = pd.DataFrame(all_moments(variances[:, -half:]))
    adjusted = adjusted_for_fit(
        second_statistics, first_half_fit.scores(first_halves), fitted_on=first_statistics
    )
    return joint_test(adjusted).p_value
