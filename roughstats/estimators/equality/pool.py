"""`pool_hurst`, which estimates one Hurst exponent H from a panel of series, and tests whether they share it.

The series' posterior densities of H are multiplied, as if they were independent and had one H. That product is too
narrow if their errors are correlated, or if they disagree. So it is raised to the power 1 / (design effect + excess
deviance), which flattens it by as much as those two inflate the variance of a weighted mean.

The design effect is the variance of that mean over what it would be for independent errors. The deviance measures how
far the series disagree, and its excess is the part beyond its expected value, per degree of freedom.

Each symbol comes as a `SeriesEstimates`. Its `spectral` is Whittle's estimate, or None, and its `error` then says why.
An estimate has a `posterior`, which is a density indexed by H, and is `reliable` if all its checks pass.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failed, failure_names, passed
from roughstats._results.findings import about, from_error
from roughstats._results.text_tables import p_text
from roughstats._results.words import in_words
from roughstats.errors import InputError
from roughstats.estimators.catalogue import WHITTLE
from roughstats.estimators.equality.dependence import error_correlations
from roughstats.estimators.series_estimates import SeriesEstimates
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.estimators.survey import SurveyPlan, panel_subjects, survey
from roughstats.estimators.tables import estimate_columns, interval_rows
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = np.linspace(0, 1, 2001)  # of H
_LEAST_DENSITY = 1e-300  # keeps the logarithm of a density finite
# No two estimates agree exactly, so each is given an independent error with this share of its variance.
_INDEPENDENT_SHARE = 0.01


class _Combination(NamedTuple):
    """The pooled `density` indexed by H, the `p_value` of one shared H, and the `design_effect`.

    The design effect is the factor by which correlated errors inflate the variance of the series' weighted mean.
    """

    density: pd.Series
    p_value: float
    design_effect: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PooledHurst(Result):
    """One estimate of H from many series, with a test of whether they share it.

    Attributes
    ----------
    hurst, std_error : float
        The pooled estimate, and its standard error, which is the 95% interval's width divided by 2 x 1.96.
    p_value : float
        The p-value of the hypothesis that all the series share one H. If it is small, `hurst` is only their centre.
    effective_series : float
        The number of independent series that would hold as much information.
    table : DataFrame
        A row for each series: observations, hurst, std_error, the 95% interval from lower to upper, and whether
        its estimate is reliable. One that is not is left out of the pooled H.
    notes : tuple of str
        What was read, dropped or doubtful, and any series that was left out.

    Examples
    --------
    >>> import roughstats as rs
    >>> pooled = rs.pool_hurst(rs.datasets.oxford_man()[[".SPX", ".FTSE"]])
    >>> list(pooled.table.index)
    ['.SPX', '.FTSE']
    """

    hurst: float
    std_error: float
    p_value: float
    effective_series: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _density: pd.Series
    _checks: tuple[Check, ...]

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return the equal-tailed interval of the pooled H.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, low=0, high=1, ends="()")
        lower, upper = quantiles(self._density, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    @property
    def conclusion(self) -> str:
        """The result in words, or the names of the failed checks that withhold it."""
        if not self.reliable:
            return f"No pooled H is given, because a check failed ({failure_names(self._checks)})."
        lower, upper = self.conf_int()
        pooled_count = int(self.table["reliable"].sum())
        if self.p_value < SIGNIFICANCE:
            shared = f"They do not share one H ({p_text(self.p_value)}), so this is only their centre."
        else:
            shared = f"They may all share one H ({p_text(self.p_value)})."
        return (
            f"Pooled H = {self.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f}, from {pooled_count:,} series "
            f"that count as {self.effective_series:.1f} independent ones. {shared}"
        )

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        left_out = [str(name) for name in self.table.index[~self.table["reliable"]]]
        if self.reliable and left_out:
            yield answer(f"It leaves out {in_words(left_out)}, for which a check failed.")
        yield TextTable(estimate_columns(self._with_pooled(self.table)), Depth.SUMMARY)

    def plot(self, ax: Target = None) -> Figure:
        """Draw each series' estimate and the pooled one.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
        """
        return intervals.in_order(self._with_pooled(self.table.sort_values("hurst")), ax)

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes(
            "hurst", "std_error", "p_value", "effective_series", "conclusion", "table", "notes"
        )
        return fields | {"conf_int": self.conf_int()}

    def _with_pooled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table of series with a last row for the pooled estimate, unless a failed check withholds that."""
        if not self.reliable:
            return table
        lower, upper = self.conf_int()
        row = {
            "hurst": self.hurst,
            "std_error": self.std_error,
            "lower": lower,
            "upper": upper,
            "reliable": True,
        }
        return pd.concat([table, pd.DataFrame([row], pd.Index(["pooled"], name=table.index.name))])

    def __repr__(self) -> str:
        return self._repr_of("PooledHurst", f"hurst={self.hurst:.4f}, std_error={self.std_error:.4f}")


def pool_hurst(
    panel: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    workers: int | None = None,
    progress: bool = True,
) -> PooledHurst:
    """Estimate one H from many series, and test whether they share it.

    Each series has its own scale, noise and mean reversion. The interval allows for series that move
    together. A bias that they all share does not average out, so it matters more here than for one series.

    Parameters
    ----------
    panel : DataFrame
        A column for each series, as from `read_panel`.
    kind : str, default "variance"
        What the data hold, as for `estimate_hurst`.
    averaged : bool, optional
        Whether each value is a mean over its period. By default true, except for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default all but a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of measurement noise, or its known standard deviation in log variance.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.
    progress : bool, default True
        Whether a long run shows a progress bar.

    Returns
    -------
    PooledHurst
        The pooled H, its interval, and the p-value of its being shared.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.datasets.sp500()
    >>> eras = rv.to_frame("early")[:"2008"].join(rv.rename("late")["2009":], how="outer")
    >>> round(rs.pool_hurst(eras).hurst, 1)
    0.1
    """
    panel = as_pandas(panel)
    if not isinstance(panel, pd.DataFrame) or not panel.columns.is_unique:
        raise InputError("The panel must be a DataFrame with one column for each symbol. See read_panel.")
    options = {"kind": kind, "averaged": averaged, "deseasonalize": deseasonalize, "noise": noise}
    plan = SurveyPlan({WHITTLE.name: WHITTLE}, options)
    # Estimate the columns in parallel. One that fails gets its error recorded, and does not stop the rest.
    estimated = survey(panel_subjects(panel), plan, workers=workers, progress=progress)
    return pooled(dict(zip(panel.columns, estimated, strict=True)))


def pooled(by_symbol: Mapping[Any, SeriesEstimates]) -> PooledHurst:
    """Pool the Whittle estimates that pass their checks, given each symbol's estimates.

    If fewer than two pass, all the estimates are pooled, and the result has a failed check. If fewer than two symbols
    have an estimate at all, raise an InputError. The pooled H is the median of the pooled density.
    """
    estimated, notes = _whittle_estimates(by_symbol)
    fits = {name: fit for name, fit in estimated.items() if fit.reliable}
    count_check = _count_check(reliable=len(fits), estimated=len(estimated))
    if not count_check.passed:
        fits = estimated

    combination = _combine(list(fits.values()))
    lower, median, upper = quantiles(combination.density, [0.025, 0.5, 0.975])
    all_checks = [count_check]
    if count_check.passed:
        hursts = pd.Series([fit.hurst for fit in fits.values()])
        all_checks.append(_centre_check(median, hursts, combination.p_value))
    return PooledHurst(
        hurst=median,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        p_value=combination.p_value,
        effective_series=len(fits) / combination.design_effect,
        table=interval_rows(estimated, label="symbol"),
        notes=tuple(notes),
        _density=combination.density,
        _checks=tuple(all_checks),
    )


def _whittle_estimates(
    by_symbol: Mapping[Any, SeriesEstimates],
) -> tuple[dict[Any, WhittleEstimate], list[str]]:
    """Return the Whittle estimate of each symbol that has one, and the notes on all symbols, headed by their names.

    The estimates need not pass their checks. A symbol without one gets a note that says why it was left out. If fewer
    than two have one, raise an InputError.
    """
    estimated = {}
    notes: list[str] = []
    for name, estimates in by_symbol.items():
        if estimates.spectral is None:
            notes.append(about(name, from_error("It was left out.", estimates.error or "")))
        else:
            estimated[name] = estimates.spectral
            notes += [about(name, note) for note in estimates.spectral.notes]
    if len(estimated) < 2:
        errors = [estimates.error for estimates in by_symbol.values() if estimates.error]
        reason = f" {errors[0]}" if errors else ""
        raise InputError(
            f"Pooling needs estimates from two series or more, and has {len(estimated)}.{reason}"
        )
    return estimated, notes


def _combine(fits: list[WhittleEstimate]) -> _Combination:
    """Multiply the fits' posterior densities of H, and widen the product for correlated errors and disagreement.

    Return that density, normalised, with the p-value of one shared H and the design effect. There must be two fits
    or more.
    """
    # With these weights, the design effect is the variance of the precision-weighted mean over what it would be for
    # independent errors. Negative correlations are not allowed to narrow the interval.
    correlations = error_correlations(fits)
    weights = 1 / np.array([fit.std_error for fit in fits])
    weights /= np.linalg.norm(weights)
    design_effect = max(float(weights @ correlations @ weights), 1.0)

    # Each density is scaled to a peak of 1. The product's peak is then the likelihood ratio of one shared H against
    # a separate H for each series.
    densities = np.array([np.interp(_GRID, fit.posterior.index, fit.posterior) for fit in fits])
    relative_densities = densities / densities.max(axis=1, keepdims=True)
    log_product = np.log(np.maximum(relative_densities, _LEAST_DENSITY)).sum(axis=0)
    deviance = -2 * log_product.max()
    p_value, excess_deviance = _heterogeneity_test(deviance, weights, correlations)

    flattened = np.exp((log_product - log_product.max()) / (design_effect + excess_deviance))
    density = pd.Series(flattened / np.trapezoid(flattened, _GRID), _GRID)
    return _Combination(density, p_value, design_effect)


def _count_check(reliable: int, estimated: int) -> Check:
    """Return the check that at least two of the `estimated` series are `reliable`, which pooling needs."""
    fact = f"{reliable:,} of the {estimated:,} series pass their own checks"
    if reliable >= 2:
        return passed("enough series", f"{fact}.")
    return failed("enough series", f"{fact}, and pooling needs two.", "See the notes on each series.")


def _centre_check(hurst: float, estimates: pd.Series, p_value: float) -> Check:
    """Return the check that the pooled `hurst` is typical of the series' own `estimates` of H.

    If the series disagree, as a small `p_value` of one shared H shows, the most precise one can dominate the pooled
    H. It must then lie between the quartiles of the estimates.
    """
    name = "typical of its series"
    if p_value >= SIGNIFICANCE:
        return passed(name, f"The series may all share one H ({p_text(p_value)}).")
    low, high = estimates.quantile([0.25, 0.75])
    fact = f"The series do not share one H ({p_text(p_value)})"
    if low <= hurst <= high:
        return passed(name, f"{fact}, but the pooled H lies among the middle half of their estimates.")
    return failed(
        name,
        f"{fact}, and a few of them draw the pooled H outside the middle half of their estimates.",
        "Pool only series of one kind, or quote each series' own H.",
    )


def _heterogeneity_test(
    deviance: float, weights: FloatArray, correlations: FloatArray
) -> tuple[float, float]:
    """Return the p-value of one shared H, and the deviance beyond its expected value, per degree of freedom.

    `deviance` is minus twice the log likelihood ratio of one shared H, which for normal estimates is Cochran's Q.
    `weights` are the inverse standard errors, scaled to unit length, and `correlations` are those of the errors.
    """
    # The deviance is the sum of the squared standardised errors about their weighted mean. This is their covariance.
    centring = np.eye(len(weights)) - np.outer(weights, weights)
    covariance = centring @ correlations @ centring + _INDEPENDENT_SHARE * centring

    # Correlated errors make it a weighted sum of chi-squares. Satterthwaite's method takes it for one scaled
    # chi-square with the same mean and variance.
    expected = np.trace(covariance)
    scale = np.sum(covariance**2) / expected
    degrees_of_freedom = expected / scale
    # The deviance cannot be negative, except by rounding.
    p_value = chdtrc(degrees_of_freedom, math.fabs(deviance) / scale)
    excess = max(deviance - expected, 0) / (len(weights) - 1)
    return float(p_value), float(excess)
