"""`pool_hurst`: one H for a panel.

The series' likelihoods are multiplied, and the product is flattened by as much as their shared errors and their
disagreement inflate the variance of a weighted mean.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from roughstats._arguments import checks
from roughstats._arguments.frames import as_pandas
from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats._results.base import Result, plain, summarise
from roughstats._results.findings import about, from_error
from roughstats._results.text_tables import p_text
from roughstats.errors import InputError, message_of
from roughstats.estimators.equality.dependence import error_correlations
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.estimators.tables import estimate_columns, in_batches, interval_rows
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
        A row for each series: observations, hurst, std_error, and the 95% interval from lower to upper.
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
        lower, upper = self.conf_int()
        if self.p_value < SIGNIFICANCE:
            shared = f"They do not share one H ({p_text(self.p_value)}), so this is only their centre."
        else:
            shared = f"They may all share one H ({p_text(self.p_value)})."
        return (
            f"Pooled H = {self.hurst:.3f}, 95% interval {lower:.3f} to {upper:.3f}, from {len(self.table):,} series "
            f"that count as {self.effective_series:.1f} independent ones. {shared}"
        )

    def summary(self) -> str:
        """The conclusion, each series' estimate and the notes."""
        return summarise(self.conclusion, self._table().to_string(index=False), notes=self.notes)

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

    def to_dict(self) -> dict[str, Any]:
        """The result in JSON's types. `conf_int` is at 95%."""
        names = ("hurst", "std_error", "p_value", "effective_series", "conclusion", "table", "notes")
        return plain({name: getattr(self, name) for name in names} | {"conf_int": self.conf_int()})

    def _table(self) -> pd.DataFrame:
        return estimate_columns(self._with_pooled(self.table))

    def _with_pooled(self, table: pd.DataFrame) -> pd.DataFrame:
        lower, upper = self.conf_int()
        row = {"hurst": self.hurst, "std_error": self.std_error, "lower": lower, "upper": upper}
        return pd.concat([table, pd.DataFrame([row], pd.Index(["pooled"], name=table.index.name))])

    def __repr__(self) -> str:
        return f"PooledHurst(hurst={self.hurst:.4f}, std_error={self.std_error:.4f})"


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
    columns = [column for _, column in panel.items()]
    found = in_batches(partial(_fit_or_error, options), columns, workers=workers, progress=progress)
    return pooled(dict(zip(panel.columns, found, strict=True)))


def pooled(outcomes: Mapping[Any, WhittleEstimate | str]) -> PooledHurst:
    """From each series' fit, or the reason why it has none."""
    fits, notes = {}, []
    for name, outcome in outcomes.items():
        if isinstance(outcome, str):
            notes.append(about(name, from_error("It was left out.", outcome)))
        else:
            fits[name] = outcome
            notes += [about(name, note) for note in outcome.notes]
    if len(fits) < 2:
        reason = next((f" {each}" for each in outcomes.values() if isinstance(each, str)), "")
        raise InputError(f"Pooling needs estimates from two series or more, and has {len(fits)}.{reason}")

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
        table=table,
        notes=tuple(notes),
        _density=by_hurst,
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


def _fit_or_error(options: dict[str, Any], series: pd.Series) -> Any:
    try:
        return quiet_estimate(series, **options)[0]
    except InputError as error:
        return message_of(error)
