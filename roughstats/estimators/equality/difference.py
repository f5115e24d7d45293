"""`hurst_difference`, which tests whether two series have the same Hurst exponent H.

Each series gets a Whittle estimate, with a posterior density of H. `PosteriorDifference` joins the two by a normal
copula, with the correlation of the estimates' errors, capped at 0.99 in size. Its `score` is the z statistic of the
difference. `of_part` and `about` put a series' name on its checks and notes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from roughstats._arguments import checks
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failure_names, of_part
from roughstats._results.findings import about
from roughstats._results.text_tables import p_text
from roughstats.errors import InputError
from roughstats.estimators.equality.dependence import error_correlations
from roughstats.estimators.equality.gap import PosteriorDifference
from roughstats.estimators.estimate import as_whittle
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.estimators.tables import estimate_columns, interval_rows
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HurstDifference(Result):
    """A test of whether two series have the same H.

    Attributes
    ----------
    difference : float
        The H of the first series minus the H of the second series.
    p_value : float
        The two-sided p-value of the null hypothesis that the two series have the same H.
    correlation : float
        The correlation between the errors of the two estimates.
    table : DataFrame
        A row for each series. The columns are observations, hurst, std_error, lower and upper (the 95% interval),
        and reliable.
    notes : tuple of str
        Notes on how each series was read and cleaned, and on any doubts about it.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.datasets.sp500()
    >>> lower, upper = rs.hurst_difference(rv[:"2008"], rv["2009":]).conf_int()
    >>> lower < 0 < upper
    True
    """

    difference: float
    p_value: float
    correlation: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _distribution: PosteriorDifference
    _checks: tuple[Check, ...]

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return the equal-tailed interval of the difference.

        Parameters
        ----------
        level : float, default 0.95
            The coverage probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        return self._distribution.interval(checks.number("level", level, low=0, high=1, ends="()"))

    @property
    def conclusion(self) -> str:
        """The result in words, or the names of the failed checks that withhold it."""
        if not self.reliable:  # a check of either series failed
            return f"The two series are not compared, because a check failed ({failure_names(self._checks)})."
        first, second = self.table.index
        lower, upper = self.conf_int()
        finding = "differs between" if self.p_value < SIGNIFICANCE else "may be the same in"
        return (
            f"H {finding} {first} and {second} ({p_text(self.p_value)}). The difference is {self.difference:z.3f}, "
            f"with a 95% interval of {lower:z.3f} to {upper:z.3f}. The test allows for a correlation of "
            f"{self.correlation:z.2f} between the errors of the two estimates."
        )

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        yield TextTable(estimate_columns(self.table), Depth.SUMMARY)

    def plot(self, ax: Target = None) -> Figure:
        """Draw both estimates with their intervals.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        return intervals.in_order(self.table, ax)

    def _fields(self) -> dict[str, Any]:
        fields = self._attributes("difference", "p_value", "correlation", "conclusion", "table", "notes")
        return fields | {"conf_int": self.conf_int()}

    def __repr__(self) -> str:
        return self._repr_of(
            "HurstDifference", f"difference={self.difference:.4f}, p_value={self.p_value:.3g}"
        )


def hurst_difference(
    a: Any,
    b: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
    names: tuple[str, str] | None = None,
) -> HurstDifference:
    """Test whether two series have the same H.

    The scale, the measurement noise and the mean reversion are fitted separately for each series. The series may
    overlap in time and be correlated, as two indices or two measures of the same index are.

    Parameters
    ----------
    a, b : Series, array or HurstEstimate
        Two series, as for `estimate_hurst`, or Whittle's estimates from them. The series are matched by date, or by
        position if they have no dates.
    kind : str, default "variance"
        What the data contain, as for `estimate_hurst`.
    averaged : bool, optional
        Whether each value is an average over its period, as realized variance is. By default this is true, except
        for a path or increments.
    deseasonalize : bool, optional
        Whether to remove time-of-day and day-of-week patterns. By default every significant pattern is removed,
        except a weak weekday pattern.
    noise : {"correlated", "white"} or float, default "correlated"
        The model of the measurement noise: "correlated" allows it to be correlated from one period to the next, and
        "white" does not. A number gives the known standard deviation of the noise in log variance.
    names : (str, str), optional
        The names of the two series in the result. By default the names of the Series are used, if they differ.

    Returns
    -------
    HurstDifference
        The difference, its interval and its p-value.

    Examples
    --------
    >>> import roughstats as rs
    >>> rv = rs.datasets.sp500()
    >>> rs.hurst_difference(rv[:"2008"], rv["2009":]).p_value > 0.05
    True
    """
    if names is not None and (isinstance(names, str) or np.shape(names) != (2,)):
        raise InputError(f"names must be a pair, with one name for each series; got {names!r}.")

    # If one input is a finished estimate and the other a series, the options apply to the series alone.
    # `as_whittle` estimates a series. It returns a finished estimate as it is, but refuses one made with other options.
    options = {"averaged": averaged, "deseasonalize": deseasonalize, "noise": noise}
    is_mixed = isinstance(a, WhittleEstimate) != isinstance(b, WhittleEstimate)
    estimates = []
    for data in (a, b):
        if is_mixed and isinstance(data, WhittleEstimate):
            estimates.append(data)
        else:
            estimates.append(as_whittle(data, kind, **options))
    first, second = estimates

    if names is None:
        names = (_name_of(a), _name_of(b))
    if not all(names) or names[0] == names[1]:
        names = ("the first series", "the second")
    fits = dict(zip(names, estimates, strict=True))
    all_checks = []
    notes: list[str] = []
    for name, fit in fits.items():
        all_checks += of_part(name, fit._checks)
        notes += [about(name, note) for note in fit.notes]

    correlation = error_correlations(estimates)[0, 1]
    distribution = PosteriorDifference.between(first.posterior, second.posterior, correlation)
    return HurstDifference(
        difference=first.hurst - second.hurst,
        p_value=float(2 * ndtr(-abs(distribution.score))),
        correlation=distribution.correlation,  # as it was used, capped at 0.99 in size
        table=interval_rows(fits, label="series"),
        notes=tuple(notes),
        _distribution=distribution,
        _checks=tuple(all_checks),
    )


def _name_of(data: Any) -> str:
    """Return a Series' name as text, or "" for anything without one."""
    return str(getattr(data, "name", None) or "")
