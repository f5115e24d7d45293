"""The function `compare_factors`, which asks how few smooth factors describe a series as well as the fractional model.

A smooth factor is an Ornstein-Uhlenbeck process. A model is named by an integer: its number of smooth factors, or
`FRACTIONAL`. The work starts from Whittle's `estimate` of the series, and uses its periodogram, its assumptions about
noise and nights, and its checks. `tests`, a `FactorModelTests`, fits the models and simulates their p-values.

A scale is a transformation of the data, such as log volatility or variance. `tests.fit` is the fractional model's fit
on the scale on which the smooth factors are compared with it. The rivals with H of 0 or less are in `rival_tests`.
`input_checks` picks the checks that concern the series and not its model, and `failures` those that failed.
Timescales are in periods.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, Seed
from roughstats._math.normal import critical_value
from roughstats._results.checks import Check, failures
from roughstats._results.words import counted
from roughstats.estimators.estimate import as_whittle
from roughstats.estimators.estimate_checks import length_check
from roughstats.estimators.factors.model_tests import FRACTIONAL, MOST_FACTORS, FactorModelTests
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.factors.rival_tests import LONG_MEMORY, RivalTests
from roughstats.estimators.factors.scales import chosen_scales, fit_on_scale
from roughstats.estimators.factors.slopes import LocalSlopeFitter
from roughstats.estimators.gate.series import input_checks, wrong_kind_checks
from roughstats.estimators.spectral.fit_checks import MISFIT_LEVEL, goodness_check
from roughstats.estimators.spectral.residuals import Misfit, Residuals
from roughstats.estimators.spectral.result import WhittleEstimate, notes_on_series
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.spectral.verdict import SIGNIFICANCE, longest_seen, seen_timescales
from roughstats.simulator.random.seeds import generator

_SMOOTH_MODELS = range(1, MOST_FACTORS + 1)
_ALL_MODELS = (FRACTIONAL, *_SMOOTH_MODELS)
_SLOPE_TIMESCALES = 40  # the number of timescales at which the spectrum's local slope is measured
# A timescale counts as rough only if its local H is below this, since enough data would put even 0.49 surely below 1/2.
_CLEARLY_ROUGH = 0.4


def compare_factors(
    data: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    rng: Seed = 0,
    scale: str | None = None,
) -> FactorComparison:
    """Test whether models without roughness describe a series as well as the fractional model does.

    The models are sums of one to four smooth (Ornstein-Uhlenbeck) factors, multifractal volatility (H = 0) and long
    memory (H < 0). All of them treat measurement noise, averaging and overnight gaps as the fractional model does.

    Parameters
    ----------
    data : Series, array or HurstEstimate
        Any series that `estimate_hurst` accepts, or the Whittle estimate that it returned.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    averaged : bool, optional
        Whether each value is an average over its period. The default is True, except for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default, every significant pattern is removed
        except a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of measurement noise, or its known standard deviation in log variance.
    rng : int, Generator or None, default 0
        The seed of the simulations behind the p-values.
    scale : {"log", "level", "variance"}, optional
        Whether to fit the models to log volatility, volatility or variance. "log" and "level" have the same
        meaning as in the `transform` of `estimate_hurst`. The default is the scale on which H was estimated, with one
        exception. If the series behaves like the variance in Heston's model, the smooth factors are fitted to
        variance, and the summary says so.

    Returns
    -------
    FactorComparison
        Each model's fit, the smallest number of factors that is not rejected, and the tests of the other `rivals`.

    Examples
    --------
    >>> import roughstats as rs
    >>> rs.compare_factors(rs.datasets.sp500()).fewest
    3
    """
    estimate = as_whittle(data, kind, averaged=averaged, deseasonalize=deseasonalize, noise=noise)
    return factors_of(estimate, rng, scale)


def factors_of(estimate: WhittleEstimate, rng: Seed = 0, scale: str | None = None) -> FactorComparison:
    """Fit and test every model on the series of Whittle's `estimate`, and return their comparison.

    `rng` seeds the simulations behind the p-values, and `scale` is as for `compare_factors`. The rivals with H of 0 or
    less are not fitted until the result is asked for them.
    """
    scales = chosen_scales(estimate, scale)
    seed = _seed_from(rng)
    tests = FactorModelTests(fit_on_scale(estimate, scales.factors), seed)
    p_values = {model: _p_value(estimate, tests, model, scales.factors) for model in _ALL_MODELS}
    rows = {_model_name(model): _model_row(tests, model, p_value) for model, p_value in p_values.items()}
    not_rejected = [model for model, p_value in p_values.items() if p_value >= SIGNIFICANCE]
    fewest = min((model for model in not_rejected if model != FRACTIONAL), default=None)
    # If every model is rejected, the slopes' band covers the noise of them all.
    slopes = _slope_table(tests, plausible=not_rejected or list(_ALL_MODELS))
    checks = _checks(estimate, tests, fewest)

    # Look for a range of rough scaling, unless one smooth factor is enough or a check has failed.
    rough_timescales = None
    if fewest != 1 and not failures(checks):
        is_own_scale = scales.factors not in estimate.tested_on
        # These are the timescales at which the fractional model sees its signal. `longest_seen` is the limit that the
        # series' length alone would set.
        shortest, longest = seen_timescales(tests.fit) if is_own_scale else estimate.timescales
        if FRACTIONAL not in not_rejected:  # a rejected model's mean reversion must not limit the range
            longest = max(longest, longest_seen(estimate.observations))
        rough_timescales = _rough_range(slopes, shortest, longest)

    rivals_fit = tests.fit if scales.rivals == scales.factors else fit_on_scale(estimate, scales.rivals)
    return FactorComparison(
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"),
        fewest=fewest,
        timescales=rough_timescales,
        slopes=slopes,
        measured=scales.factors,
        observations=estimate.observations,
        notes=notes_on_series(estimate),
        _unit=estimate._verdict.unit,
        _checks=checks,
        _scale_reason=scales.reason,
        _test_rivals=partial(
            _rivals_table, rivals_fit, scales.rivals, seed, is_checked=rivals_fit is tests.fit
        ),
    )


def fewest_factors(estimate: WhittleEstimate) -> float:
    """Return the smallest number of smooth factors that is not rejected, for the series of Whittle's `estimate`.

    It is infinity if even four are rejected, and NaN if a check fails. This is the count that `factors_of` finds by
    default, but it is quicker, since it stops at the first model that passes and makes no tables.
    """
    if failures(input_checks(estimate._checks)):
        return math.nan
    scale = chosen_scales(estimate).factors
    tests = FactorModelTests(fit_on_scale(estimate, scale), _seed_from(0))
    fewest = None
    for model in _SMOOTH_MODELS:
        if model == 1 and _verdict_rejects_one_factor(estimate, scale):
            continue  # no simulation could change that
        if _p_value(estimate, tests, model, scale) >= SIGNIFICANCE:
            fewest = model
            break
    if failures(_checks(estimate, tests, fewest)):
        return math.nan
    return fewest or math.inf


def _checks(estimate: WhittleEstimate, tests: FactorModelTests, fewest: int | None) -> tuple[Check, ...]:
    """Return the checks of the series and its length, and the check that one of the two leading models describes it.

    Those are the fractional model, and the smooth one with the `fewest` factors that pass, or with the most if none do.
    The fractional model may fail its own checks here, since the aim is to find a better one. But the p-values compare
    models with each other, and mean little if all of them are wrong.
    """
    series_checks = input_checks(estimate._checks)
    # If the data are of the wrong kind, or were smoothed by a moving window, return the series' checks alone.
    if failures(wrong_kind_checks(estimate._checks)):
        return tuple(series_checks)

    misfit = _lesser_misfit(tests.fit, partial(tests.spectrum, fewest or MOST_FACTORS))
    goodness = goodness_check(misfit, model="The better of the fractional and the smooth model")
    return (*series_checks, length_check(estimate._sample), goodness)


def _lesser_misfit(fit: ScaleFit, rival_spectrum: Callable[[], FloatArray]) -> Misfit:
    """Test the fractional model's residuals for autocorrelation and, if they fail, a rival's, and return the better.

    Both are on the scale of `fit`, and a weak calendar pattern is excused. `rival_spectrum` returns the rival's fitted
    spectrum in each bin. A misfit is the pair (p-value, worst lag).
    """
    day = fit.spectrum.sampling.day  # the number of periods in a trading day
    misfit = fit.residuals.goodness_of_fit(day, allow_calendar=True)
    if misfit.p_value >= MISFIT_LEVEL:
        return misfit
    residuals = Residuals.under(fit.values, rival_spectrum(), fit.periodogram.frequencies)
    return max(misfit, residuals.goodness_of_fit(day, allow_calendar=True))


def _rivals_table(fit: ScaleFit, scale: str, seed: int, is_checked: bool) -> pd.DataFrame:
    """Fit and test the rivals with H of 0 or less, and return `FactorComparison.rivals`.

    `fit` is the fractional model's on the named `scale`. `is_checked` says whether the comparison's check of fit was
    made on that scale. If not, it is made here, and the p-values are NaN if no model describes the series.
    """
    tests = RivalTests(fit, seed)
    table = tests.table().assign(scale=scale)
    if is_checked:
        return table
    misfit = _lesser_misfit(fit, partial(tests.best[LONG_MEMORY].spectrum, fit.periodogram.frequencies))
    if misfit.p_value < MISFIT_LEVEL:
        table["p_value"] = math.nan
    return table


def _seed_from(rng: Seed) -> int:
    """Return a seed that is drawn from `rng` now, so that a p-value does not depend on when it is computed."""
    return int(generator(rng).integers(2**62))


def _p_value(estimate: WhittleEstimate, tests: FactorModelTests, model: int, scale: str) -> float:
    """Return a model's p-value, from `tests` on the named `scale`.

    If the verdict's test at the series' own period has rejected one smooth factor on that scale, that model gets the
    lower of the two tests' p-values, so that the verdict and this comparison cannot disagree.
    """
    p_value = tests.p_value(model)
    if model == 1 and _verdict_rejects_one_factor(estimate, scale):
        return min(p_value, estimate._verdict.p_value)
    return p_value


def _verdict_rejects_one_factor(estimate: WhittleEstimate, scale: str) -> bool:
    """Return whether the verdict's test at the series' own period has rejected one smooth factor on this `scale`."""
    # The other verdicts, "rough" and "smooth" (H above 1/2), both reject one smooth factor.
    is_decided = estimate.reliable and estimate._verdict.at_own_period != "undecided"
    return is_decided and scale in estimate.tested_on


def _model_name(model: int) -> str:
    """Return a model's label: "fractional", "1 factor", "2 factors" and so on."""
    return "fractional" if model == FRACTIONAL else counted(model, "factor")


def _model_row(tests: FactorModelTests, model: int, p_value: float) -> dict[str, Any]:
    """Return a model's row of the table: its log likelihood, number of parameters, BIC, p-value and half-lives.

    The half-lives are those of the smooth factors, in periods and in increasing order. The fractional model has none.
    """
    # The noise has a size and a correlation, unless one of the two is fixed.
    setting = tests.fit.setting
    noise_parameters = 1 if setting.white or setting.known_noise else 2
    if model == FRACTIONAL:
        signal_parameters = 3  # the amplitude, H and the mean reversion
        half_lives = []
    else:
        signal_parameters = 2 * model  # each factor's amplitude and rate
        rates = tests.best(model).rates[0]  # the only row, since one series was fitted
        half_lives = sorted((math.log(2) / rates).tolist())

    parameters = noise_parameters + signal_parameters
    log_likelihood = tests.log_likelihood(model)
    changes = len(tests.fit.values) - 1
    return {
        "log_likelihood": log_likelihood,
        "parameters": parameters,
        "bic": parameters * math.log(changes) - 2 * log_likelihood,
        "p_value": p_value,
        "half_lives": tuple(half_lives),
    }


def _slope_table(tests: FactorModelTests, plausible: list[int]) -> pd.DataFrame:
    """Return the spectrum's local slope by timescale, expressed as an H, for the data and for each fitted model.

    The data's slope is measured after taking out a model's noise, and the `plausible` models differ in their noise. So
    the column `hurst` uses the first of them, and the band from `lower` to `upper` holds the 95% bands under them all.
    Each further column has the local slope of one model's own spectrum.
    """
    # The timescales run from one period to a tenth of the series, or to four periods if that is more.
    scale_fit = tests.fit
    timescales = np.geomspace(1, max(len(scale_fit.values) / 10, 4), _SLOPE_TIMESCALES)

    # `fitter.fit` measures its first argument: a model's spectrum, or the data's mean periodogram in each bin.
    fitter = LocalSlopeFitter(scale_fit.periodogram, scale_fit.spectrum.sampling, timescales)
    model_curves = {}
    data_slopes = {}
    for model in _ALL_MODELS:
        signal, noise = tests.signal_and_noise(model)
        model_curves[_model_name(model)] = fitter.fit(signal + noise, signal, noise).hursts
        if model in plausible:
            # The model's spectrum serves only to remove the leakage from the series' ends.
            mean_periodogram = scale_fit.periodogram.ordinates(signal + noise)
            data_slopes[model] = fitter.fit(mean_periodogram, signal, noise)

    # The standard errors assume Gaussian data. The fit's weight is below 1 if shocks cluster, and widens them.
    multiple = critical_value(0.95) / math.sqrt(scale_fit.weight)
    lower_ends = [local.hursts - multiple * local.std_errors for local in data_slopes.values()]
    upper_ends = [local.hursts + multiple * local.std_errors for local in data_slopes.values()]
    columns = {
        "hurst": data_slopes[plausible[0]].hursts,
        "lower": np.min(lower_ends, axis=0),
        "upper": np.max(upper_ends, axis=0),
    }
    return pd.DataFrame(columns | model_curves, pd.Index(timescales, name="timescale"))


def _rough_range(slopes: pd.DataFrame, shortest: float, longest: float) -> tuple[float, float] | None:
    """Return the ends of the longest unbroken run of timescales at which the series scales as a rough process.

    `slopes` has the local `hurst` and its band's `upper` end by timescale. Only the timescales from `shortest` to
    `longest` count, since the data show the signal only there. One is rough if its H is clearly low, and its band lies
    below 1/2 but allows a positive H. The result is None if the run has fewer than two timescales, or spans
    less than a factor of two.
    """
    visible = slopes.loc[shortest:longest]
    is_rough = visible["upper"].between(0, 0.5) & (visible["hurst"] < _CLEARLY_ROUGH)

    # The count of the other timescales so far stays the same along a rough run, so it labels the runs.
    run_labels = (~is_rough).cumsum()[is_rough]
    runs = [run.index for _, run in visible[is_rough].groupby(run_labels)]
    longest_run = max(runs, key=len, default=visible.index[:0])
    if len(longest_run) < 2:
        return None

    # A run that reaches the first or the last visible timescale of the grid is extended to the limit itself.
    start = shortest if longest_run[0] == visible.index[0] else longest_run[0]
    end = longest if longest_run[-1] == visible.index[-1] else longest_run[-1]
    if end < 2 * start:
        return None
    return float(start), float(end)
