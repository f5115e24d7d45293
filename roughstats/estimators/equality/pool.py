"""`pool_hurst`: one H for a panel.

The series' likelihoods are multiplied, and the product is flattened by as much as their shared errors and their
disagreement inflate the variance of a weighted mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.estimators.survey import Plan, panel_subjects, survey
from roughstats.estimators.tables import estimate_columns, interval_rows
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = np.linspace(0, 1, 2001)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PooledHurst(Result):
    """One H for many series.

    Attributes
    ----------
    hurst, std_error : float
        The pooled estimate, and its 95% interval's width over 2 x 1.96.
    p_value : float
        Of all series sharing one H. If it is small, `hurst` is only their centre.
    effective_series : float
        How many independent series would tell as much.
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
        """The interval of the pooled H.

        Parameters
        ----------
        level : float, default 0.95
            The interval's probability.

        Returns
        -------
        lower, upper : float
        """
        level = checks.number("level", level, 0, 1, "()")
        lower, upper = quantiles(self._density, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    @property
    def conclusion(self) -> str:
        """The result in words."""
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
    plan = Plan({WHITTLE.name: WHITTLE}, options)
    estimated = survey(panel_subjects(panel), plan, workers=workers, progress=progress)
    return pooled(dict(zip(panel.columns, estimated, strict=True)))


def pooled(by_symbol: Mapping[Any, SeriesEstimates]) -> PooledHurst:
    """Pool the Whittle estimates that pass their checks."""
    estimated = {}
    notes: list[str] = []
    for name, each in by_symbol.items():
        if each.spectral is None:
            notes.append(about(name, from_error("It was left out.", each.error or "")))
        else:
            estimated[name] = each.spectral
            notes += [about(name, note) for note in each.spectral.notes]
    if len(estimated) < 2:
        reason = next((f" {each.error}" for each in by_symbol.values() if each.error), "")
        raise InputError(
            f"Pooling needs estimates from two series or more, and has {len(estimated)}.{reason}"
        )

    fits = {name: fit for name, fit in estimated.items() if fit.reliable}
    fact = f"{len(fits):,} of the {len(estimated):,} series pass their own checks"
    enough = passed("enough series", f"{fact}.")
    if len(fits) < 2:
        enough = failed(enough.name, f"{fact}, and pooling needs two.", "See the notes on each series.")
        fits = estimated

    table = interval_rows(fits, "symbol")
    correlations = error_correlations(list(fits.values()))
    weights = 1 / table["std_error"].to_numpy()
    weights /= np.linalg.norm(weights)
    design_effect = max(float(weights @ correlations @ weights), 1.0)
    densities = np.array([np.interp(_GRID, fit.posterior.index, fit.posterior) for fit in fits.values()])
    logs = np.log(np.maximum(densities / densities.max(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    p_value, excess = _disagreement(-2 * logs.max(), weights, correlations)

    density = np.exp((logs - logs.max()) / (design_effect + excess))
    by_hurst = pd.Series(density / np.trapezoid(density, _GRID), _GRID)
    lower, median, upper = quantiles(by_hurst, [0.025, 0.5, 0.975])
    return PooledHurst(
        hurst=median,
        std_error=(upper - lower) / (2 * critical_value(0.95)),
        p_value=p_value,
        effective_series=len(fits) / design_effect,
        table=interval_rows(estimated, "symbol"),
        notes=tuple(notes),
        _density=by_hurst,
        _checks=(enough, _centre_check(median, table["hurst"], p_value)) if enough.passed else (enough,),
    )


def _centre_check(hurst: float, estimates: pd.Series, p_value: float) -> Check:
    """Return whether the pooled H stands for its series. If they disagree, the most precise one can rule it."""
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


def _disagreement(deviance: float, weights: FloatArray, correlations: FloatArray) -> tuple[float, float]:
    """The p-value of one shared H, and the deviance beyond its expected size, for each degree of freedom.

    Correlated errors make the deviance a weighted sum of chi-squares, which is matched by Satterthwaite's method.
    """
    centring = np.eye(len(weights)) - np.outer(weights, weights)
    covariance = centring @ correlations @ centring + 0.01 * centring  # no two estimates agree exactly
    mean = np.trace(covariance)
    scale = np.sum(covariance**2) / mean
    excess = max(deviance - mean, 0) / (len(weights) - 1)
    return float(chdtrc(mean / scale, math.fabs(deviance) / scale)), float(excess)
