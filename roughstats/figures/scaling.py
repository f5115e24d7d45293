"""Figures of the estimators of the Hurst exponent H that measure how a series' increments grow with the lag.

`hurst` is the estimate, and `ax` is None for a new figure, or the user's Axes: one for each panel, or a single one
whose space is divided among the panels.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import BLUE, GREY, INK, Target, canvas, legend, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def moment_scaling(moments: pd.DataFrame, zeta: pd.Series, hurst: float, ax: Target = None) -> "Figure":
    """Draw the increments' moments against the lag, and beside them the slope of each against its power q.

    `moments` is indexed by lag, with a column for each q, and `zeta` has their log-log slopes. If one H describes all
    the moments, the slopes lie on the line H q.
    """
    figure, (left, right) = canvas(rows=1, columns=2, width_ratios=[5, 4], ax=ax)
    for power, slope in zeta.items():
        _points_and_line(left, moments[power], slope, f"q = {power:g}")
    left.set(xlabel="lag (periods)", ylabel="mean of |increment|^q", title="Moments of increments")
    plain_log_ticks(left.xaxis, left.yaxis)
    legend(left, loc="center left", bbox_to_anchor=(1, 0.5))

    ends = np.array([0, zeta.index.max()])
    right.plot(ends, hurst * ends, color=BLUE, label=f"H = {hurst:.3f}")
    right.plot(zeta.index, zeta, "o", color=BLUE)
    right.plot(ends, ends / 2, "--", color=GREY, label="H = 1/2")
    right.set(xlabel="q", ylabel="slope", title="Slopes against q")
    legend(right)
    return figure


def power_law(values: pd.Series, hurst: float, ylabel: str, ax: Target = None) -> "Figure":
    """Draw values by lag on log-log axes, with a line of slope 2 H."""
    figure, (axes,) = canvas(width=6, ax=ax)
    _points_and_line(axes, values, 2 * hurst, f"slope 2H, with H = {hurst:.3f}")
    axes.set(xlabel="lag (periods)", ylabel=ylabel)
    plain_log_ticks(axes.xaxis, axes.yaxis)
    legend(axes)
    return figure


def _points_and_line(axes: "Axes", values: pd.Series, slope: float, label: str) -> None:
    """Draw values by lag, and the line of this slope that fits them best on log-log axes."""
    lags = values.index.to_numpy(dtype=float)
    level = np.exp(np.mean(np.log(values) - slope * np.log(lags)))
    (line,) = axes.loglog(lags, level * lags**slope, linewidth=1, label=label)
    axes.plot(lags, values, "o", color=line.get_color(), markersize=3 if len(lags) > 30 else 5)


def crossing(log_statistic: pd.Series, hurst: float, ax: Target = None) -> "Figure":
    """Draw the log of the normalised p-variation against 1 / p. The estimate of H is where it crosses zero.

    That statistic compares the p-th power of the move over a block of periods with the sum of the p-th powers of its
    increments. `log_statistic` is indexed by 1 / p. Values above 6 are cut off.
    """
    figure, (axes,) = canvas(width=6, ax=ax)
    axes.plot(log_statistic, "o-", color=BLUE, markersize=3)
    axes.axhline(0, color=GREY)
    axes.axvline(hurst, color=GREY, linestyle="--", label=f"H = {hurst:.3f}")
    axes.set(xlabel="1 / p", ylabel="log normalised p-variation", ylim=(min(log_statistic.min(), 0) - 0.5, 6))
    legend(axes)
    return figure


def matched_moments(moments: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw the moments that the generalised method of moments matches: the data's as points, the model's as a line.

    `moments` is indexed by lag, and has the columns data and model. The axis is linear up to lag 1, so that it can show
    lag 0, and logarithmic beyond.
    """
    figure, (axes,) = canvas(width=6, ax=ax)
    axes.plot(moments["data"], "o", color=INK, label="data")
    axes.plot(moments["model"], color=BLUE, label="model")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_xticks(moments.index, [str(lag) for lag in moments.index])
    axes.set(xlabel="lag", ylabel="mean product of variances / squared mean")
    legend(axes)
    return figure
