"""`hurst_break`, which tests whether the Hurst exponent H changed at an unknown date.

At each candidate date, the parts of the series before and after it get separate Whittle fits, and their H are compared
by a normal score z. Let t be the share of the series before the date. With no break, z sqrt(t (1 - t)) is a Brownian
bridge in t. The test statistic is its largest absolute value over the candidates, as in a CUSUM test.

A Whittle fit matches the spectrum of a mean-reverting fractional process plus measurement noise. A `ScaleFit` is one
such fit, to its `values` under the assumptions in its `setting`. Its `spectrum` holds the fitted parameters, and its
`evidence` is the posterior of H (or, with white noise, the profile likelihood), with a `density` and an `interval`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from roughstats._arguments.types import FloatArray
from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, of_part
from roughstats._results.text_tables import p_text
from roughstats._results.words import moment_text
from roughstats.errors import InputError
from roughstats.estimators.equality.dependence import prior_share
from roughstats.estimators.equality.gap import PosteriorDifference
from roughstats.estimators.estimate import as_whittle
from roughstats.estimators.gate.series import input_checks, wrong_kind_checks
from roughstats.estimators.spectral import fit_checks
from roughstats.estimators.spectral.result import notes_on_series
from roughstats.estimators.spectral.scale_fit import ScaleFit, fit_scale
from roughstats.estimators.spectral.verdict import SIGNIFICANCE
from roughstats.figures import intervals
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_FOR_A_BREAK = 400
_SHARES = np.linspace(0.15, 0.85, 9)  # of the series before each candidate
_QUADRATURE_NODES = 100
# What the priors leave open, such as the noise's correlation, is partly the same on both sides, and then cancels.
# This is the correlation that is assumed between those parts of the two sides' errors.
_SHARED_PRIOR = 0.5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HurstBreak(Result):
    """A test for a change in H at an unknown date.

    Attributes
    ----------
    p_value : float
        The p-value of the null hypothesis that H did not change. It is adjusted for the search over candidate
        dates.
    date : Timestamp or index label
        The first period after the most likely break. The candidate dates are about a tenth of the series apart.
    before, after : float
        The estimates of H before and after `date`. They overstate the change, because the date was chosen to make
        their difference as significant as possible.
    table : DataFrame
        A row for each candidate date, with the estimates `before` and `after`, their 95% intervals, and the z
        statistic `z` of their difference.
    notes : tuple of str
        Notes on how the data were read and cleaned, and on any doubts about them.

    Examples
    --------
    >>> import roughstats as rs
    >>> found = rs.hurst_break(rs.datasets.sp500())
    >>> round(found.before, 1), round(found.after, 1)
    (0.2, 0.1)
    """

    p_value: float
    date: Any
    before: float
    after: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _checks: tuple[Check, ...]

    @property
    def conclusion(self) -> str:
        """The result in words, or the names of the failed checks that withhold it."""
        if not self.reliable:
            return (
                f"No conclusion on a break is given, because a check failed ({failure_names(self._checks)})."
            )
        where = moment_text(self.date) if isinstance(self.date, pd.Timestamp) else f"period {self.date}"
        change = f"from {self.before:.2f} to {self.after:.2f}, near {where}"
        if self.p_value < SIGNIFICANCE:
            return f"H changed ({p_text(self.p_value)}), most likely {change}."
        return f"No break in H is found ({p_text(self.p_value)}). The most significant change is {change}."

    def _blocks(self) -> Iterator[Block]:
        yield answer(self.conclusion)
        yield TextTable(self._table(), Depth.SUMMARY)

    def plot(self, ax: Target = None) -> Figure:
        """Draw H before and after each candidate date.

        Parameters
        ----------
        ax : Axes, optional
            The Axes to draw on. By default a new figure is created.

        Returns
        -------
        Figure
        """
        return intervals.before_and_after(self.table, ax)

    def _fields(self) -> dict[str, Any]:
        return self._attributes("p_value", "date", "before", "after", "conclusion", "table", "notes")

    def _table(self) -> pd.DataFrame:
        """Return the summary's table as text: H on each side of each candidate date, with its interval, and z."""
        rows = []
        for date, row in self.table.iterrows():
            cells = {
                "date": moment_text(date),
                "H before": "{before:.2f} ({before_lower:.2f} to {before_upper:.2f})".format(**row),
                "H after": "{after:.2f} ({after_lower:.2f} to {after_upper:.2f})".format(**row),
                "z": f"{row['z']:z.1f}",
            }
            rows.append(cells)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return self._repr_of("HurstBreak", f"date={moment_text(self.date)}, p_value={self.p_value:.3g}")


def hurst_break(
    data: Any,
    kind: str = "variance",
    *,
    averaged: bool | None = None,
    deseasonalize: bool | None = None,
    noise: str | float = "correlated",
) -> HurstBreak:
    """Test whether H changed at an unknown date within the middle 70% of a series.

    The scale, the measurement noise and the mean reversion are fitted separately before and after each candidate
    date. A change in those parameters alone therefore does not count as a break.

    Parameters
    ----------
    data : Series, array or HurstEstimate
        A series with at least 400 observations, as for `estimate_hurst`, or Whittle's estimate from such a series.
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

    Returns
    -------
    HurstBreak
        The p-value of the null hypothesis of no change, and the most likely date of a change.

    Examples
    --------
    >>> import roughstats as rs
    >>> round(rs.hurst_break(rs.datasets.sp500()).p_value, 1)
    0.3
    """
    # Estimate the whole series, unless `data` is a finished estimate.
    whole = as_whittle(data, kind, averaged=averaged, deseasonalize=deseasonalize, noise=noise)
    if whole.observations < FEWEST_FOR_A_BREAK:
        raise InputError(
            f"A test for a break needs {FEWEST_FOR_A_BREAK} observations, but the series has {whole.observations}. "
            "Supply a longer history."
        )

    # Fit both sides of each candidate, which is keyed by the position of the first observation after it.
    # `whole._fit` is the whole series' `ScaleFit`, and `whole._sample.index` has its dates.
    splits = {}
    for position in np.round(_SHARES * whole.observations).astype(int).tolist():
        with suppress(InputError):  # one side has no movement to measure; a note says so
            splits[position] = _fit_both_sides(whole._fit, position)
    if not splits:
        raise InputError(
            "The series is constant or repeats over most of its length. Remove that part of the series."
        )
    positions = list(splits)
    rows = [_comparison_row(sides) for sides in splits.values()]
    table = pd.DataFrame(rows, whole._sample.index[positions].rename("date"))
    notes = notes_on_series(whole)  # without those on failed checks of the whole series' model
    if len(rows) < len(_SHARES):
        notes += (
            f"Only {len(rows)} dates were tested. At the other dates, the series is constant or repeats on one "
            "side.",
        )

    # The p-value comes from the largest value of the bridge, and the date from the largest score.
    shares = np.array(positions) / whole.observations
    bridge = np.abs(table["z"].to_numpy()) * np.sqrt(shares * (1 - shares))
    likeliest = int(table["z"].abs().argmax())
    likeliest_row = table.iloc[likeliest]

    # One model need not fit the whole series, if H did change. So keep only the checks of the data, and, unless those
    # show the wrong kind of series, check the model on each side of the likeliest break.
    checks = input_checks(whole._checks)
    if not failures(wrong_kind_checks(checks)):
        for name, side in splits[positions[likeliest]].items():
            checks += of_part(name, _side_checks(side))
    return HurstBreak(
        p_value=bridge_crossing_probability(float(bridge.max()), shares),
        date=table.index[likeliest],
        before=float(likeliest_row["before"]),
        after=float(likeliest_row["after"]),
        table=table,
        notes=notes,
        _checks=tuple(checks),
    )


def bridge_crossing_probability(bound: float, times: FloatArray) -> float:
    """Return the probability that a standard Brownian bridge is beyond +-`bound` at any of the rising `times`.

    The distribution of the paths that have not crossed yet is carried from each time to the next, as probability
    masses on Gauss-Legendre nodes between the two bounds. The times must lie strictly between 0 and 1.
    """
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    nodes = bound * unit_nodes
    weights = bound * unit_weights

    # Every path starts at 0.
    positions = np.zeros(1)
    masses = np.ones(1)
    probability = 0.0
    for earlier, later in pairwise([0.0, *times]):
        # From each position, the bridge's next value is normal, with a mean that is pulled towards 0.
        shrinkage = (1 - later) / (1 - earlier)
        means = shrinkage * positions
        step_std = math.sqrt((later - earlier) * shrinkage)
        # By symmetry, as many paths leave through the lower bound as through the upper one.
        probability += 2 * float(masses @ ndtr((means - bound) / step_std))
        transitions = _normal_density((nodes[:, np.newaxis] - means) / step_std)
        masses = weights * (transitions @ masses) / step_std
        positions = nodes
    return min(probability, 1.0)


def _fit_both_sides(whole: ScaleFit, position: int) -> dict[str, ScaleFit]:
    """Return separate fits "before" and "after" this position, under the same assumptions as the whole series' fit."""
    return {
        "before": fit_scale(whole.values[:position], whole.setting),
        "after": fit_scale(whole.values[position:], whole.setting),
    }


def _side_checks(side: ScaleFit) -> list[Check]:
    """Return the checks on one side of a break: that the model fits, and that no bound sets H or mean reversion."""
    # Test the residuals for autocorrelation, excusing what a time-of-day pattern or a yearly calendar leaves.
    periods_per_day = side.spectrum.sampling.day
    misfit = side.residuals.goodness_of_fit(periods_per_day, allow_calendar=True)
    return [
        fit_checks.goodness_check(misfit),
        fit_checks.hurst_bound_check(side.evidence),
        fit_checks.reversion_bound_check(side.evidence),
    ]


def _comparison_row(sides: dict[str, ScaleFit]) -> dict[str, float]:
    """Return one candidate's row of the table, from its fits "before" and "after".

    The row has each side's H and 95% interval, and the normal score z, which is positive if H rose.
    """
    row: dict[str, float] = {}
    for name, side in sides.items():
        lower, upper = side.evidence.interval(0.95)
        row |= {name: side.spectrum.hurst, f"{name}_lower": lower, f"{name}_upper": upper}

    # The sides have no data in common, so their errors are correlated only through what their priors leave open.
    # `prior_share` is the share of the posterior variance of H that comes from the other parameters' priors.
    before = sides["before"]
    after = sides["after"]
    correlation = _SHARED_PRIOR * math.sqrt(prior_share(before) * prior_share(after))
    change = PosteriorDifference.between(after.evidence.density, before.evidence.density, correlation)
    return row | {"z": change.score}  # the normal quantile of the probability that H is higher after


def _normal_density(values: FloatArray) -> FloatArray:
    return np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)
