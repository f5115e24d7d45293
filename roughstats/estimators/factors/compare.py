"""`compare_factors`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import Seed
from roughstats._math.normal import critical_value
from roughstats._results.checks import Check, failures
from roughstats._results.words import counted
from roughstats.estimators.estimate import as_whittle
from roughstats.estimators.estimate_checks import length_check
from roughstats.estimators.factors.contest import FRACTIONAL, MOST_FACTORS, Contest
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.factors.slopes import LocalFit
from roughstats.estimators.gate.series import mix_ups, of_inputs
from roughstats.estimators.spectral.fit_checks import MISFIT_LEVEL, goodness_check
from roughstats.estimators.spectral.residuals import Residuals
from roughstats.estimators.spectral.result import WhittleEstimate, notes_on_series
from roughstats.estimators.spectral.verdict import SIGNIFICANCE, longest_seen
from roughstats.simulator.random.seeds import generator

_SMOOTH_MODELS = range(1, MOST_FACTORS + 1)
_TIMESCALES = 40
_CLEARLY_ROUGH = 0.4  # enough data put even a local H of 0.49 surely below 1/2


def compare_factors(
    data: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    rng: Seed = 0,
) -> FactorComparison:
    """Fit the fractional model and one to four smooth factors to a series, and say how few factors it allows.

    Each smooth factor is an Ornstein-Uhlenbeck process. All models have the same noise, averaging and nights.

    Parameters
    ----------
    data : Series, array or HurstEstimate
        Any series that `estimate_hurst` takes, or Whittle's estimate from one.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    averaged : bool, optional
        Whether each value is a mean over its period. By default true, except for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default all but a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of measurement noise, or its known standard deviation in log variance.
    rng : int, Generator or None, default 0
        The seed of the simulations behind the p-values.

    Returns
    -------
    FactorComparison
        Each model's fit, and the fewest factors that pass.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.compare_factors(rs.datasets.sp500()).fewest
    3
    """
    return factors_of(
        as_whittle(data, kind, averaged=averaged, deseasonalize=deseasonalize, noise=noise), rng
    )


def factors_of(fit: WhittleEstimate, rng: Seed = 0) -> FactorComparison:
    contest = _contest(fit, rng)
    p_values = {model: _p_value(fit, contest, model) for model in (FRACTIONAL, *_SMOOTH_MODELS)}
    fewest = next((model for model in _SMOOTH_MODELS if p_values[model] >= SIGNIFICANCE), None)
    rows = {_name(model): _row(contest, model, p_value) for model, p_value in p_values.items()}
    passing = [model for model, p_value in p_values.items() if p_value >= SIGNIFICANCE]
    slopes = _slope_table(contest, passing or list(p_values))
    shortest, longest = fit.timescales
    if FRACTIONAL not in passing:  # its mean reversion then says nothing
        longest = max(longest, longest_seen(fit.observations))
    checks = _checks(fit, contest, fewest)
    scaling = None if fewest == 1 or failures(checks) else _rough_range(slopes, (shortest, longest))
    return FactorComparison(
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"),
        fewest=fewest,
        timescales=scaling,
        slopes=slopes,
        measured=_scale(fit),
        observations=fit.observations,
        notes=notes_on_series(fit),
        _unit=fit._verdict.unit,
        _checks=checks,
    )


def fewest_factors(fit: WhittleEstimate) -> float:
    """Return the count that `factors_of` finds, with no other work. Infinity if four fail, and NaN if a check does."""
    if failures(of_inputs(fit._checks)):
        return math.nan
    contest = _contest(fit, 0)
    fewest = next((model for model in _SMOOTH_MODELS if _p_value(fit, contest, model) >= SIGNIFICANCE), None)
    if failures(_checks(fit, contest, fewest)):
        return math.nan
    return fewest or math.inf


def _checks(fit: WhittleEstimate, contest: Contest, fewest: int | None) -> tuple[Check, ...]:
    """Return the checks of the series, and whether either of the two leading models describes it.

    The fractional model may fail its own checks here, since finding a better one is the point. But the p-values compare
    models with each other, and mean little if all are wrong.
    """
    if failures(mix_ups(fit._checks)):
        return tuple(of_inputs(fit._checks))
    scale = contest.fit
    day = scale.spectrum.sampling.day
    misfit = fit._fit.residuals.goodness_of_fit(day, allow_calendar=True)
    if misfit.p_value < MISFIT_LEVEL:
        signal, noise = contest.signal_and_noise(fewest or MOST_FACTORS)
        residuals = Residuals.under(scale.values, signal + noise, scale.data.frequencies)
        misfit = max(misfit, residuals.goodness_of_fit(day, allow_calendar=True))
    fits = goodness_check(misfit, "The better of the fractional and the smooth model")
    return (*of_inputs(fit._checks), length_check(fit._sample), fits)


def _scale(fit: WhittleEstimate) -> str:
    """The logarithm of a square-root variance is no sum of smooth factors, but the variance itself is."""
    return "variance" if "variance" in fit.tested_on else fit.tested_on[0]


def _contest(fit: WhittleEstimate, rng: Seed) -> Contest:
    return Contest(fit._fits[_scale(fit)], int(generator(rng).integers(2**62)))


def _p_value(fit: WhittleEstimate, contest: Contest, model: int) -> float:
    """One factor has the verdict's test against it too, so that the two cannot disagree."""
    p_value = contest.p_value(model)
    if model == 1 and fit.verdict != "undecided":
        return min(p_value, fit._verdict.p_value)
    return p_value


def _name(model: int) -> str:
    return "fractional" if model == FRACTIONAL else counted(model, "factor")


def _row(contest: Contest, model: int, p_value: float) -> dict[str, Any]:
    setting = contest.fit.setting
    of_noise = 1 if setting.white or setting.known_noise else 2
    parameters = of_noise + (3 if model == FRACTIONAL else 2 * model)
    log_likelihood = contest.log_likelihood(model)
    half_lives = [] if model == FRACTIONAL else sorted((math.log(2) / contest.best(model).rates[0]).tolist())
    return {
        "log_likelihood": log_likelihood,
        "parameters": parameters,
        "bic": parameters * math.log(len(contest.fit.values) - 1) - 2 * log_likelihood,
        "p_value": p_value,
        "half_lives": tuple(half_lives),
    }


def _slope_table(contest: Contest, passing: list[int]) -> pd.DataFrame:
    """Models that pass differ in their noise, and so in the slope that is left. The band holds them all."""
    fit = contest.fit
    timescales = np.geomspace(1, max(len(fit.values) / 10, 4), _TIMESCALES)
    local = LocalFit(fit.data, fit.spectrum.sampling, timescales)
    curves, found = {}, {}
    for model in (FRACTIONAL, *_SMOOTH_MODELS):
        signal, noise = contest.signal_and_noise(model)
        curves[_name(model)] = local.slopes(signal + noise, signal, noise).hursts
        if model in passing:
            found[model] = local.slopes(fit.data.ordinates(signal + noise), signal, noise)
    reach = critical_value(0.95) / math.sqrt(fit.weight)
    columns = {
        "hurst": found[passing[0]].hursts,
        "lower": np.min([each.hursts - reach * each.errors for each in found.values()], axis=0),
        "upper": np.max([each.hursts + reach * each.errors for each in found.values()], axis=0),
    }
    return pd.DataFrame(columns | curves, pd.Index(timescales, name="timescale"))


def _rough_range(slopes: pd.DataFrame, seen: tuple[float, float]) -> tuple[float, float] | None:
    """The longest run of seen timescales at which the band lies below 1/2 and allows a positive H."""
    slopes = slopes.loc[seen[0] : seen[1]]
    rough = slopes["upper"].between(0, 0.5) & (slopes["hurst"] < _CLEARLY_ROUGH)
    runs = [run for _, run in slopes[rough].groupby((~rough).cumsum()[rough])]
    longest = max(runs, key=len, default=slopes.iloc[:0])
    if len(longest) < 2:
        return None
    shortest_end = seen[0] if longest.index[0] == slopes.index[0] else longest.index[0]
    longest_end = seen[1] if longest.index[-1] == slopes.index[-1] else longest.index[-1]
    return (float(shortest_end), float(longest_end)) if longest_end >= 2 * shortest_end else None
