"""Figures of forecasts of variance, with their intervals, and of their scores in a backtest.

A table of `scores` is indexed by horizon and method, and has the mean losses in the columns mse and qlike. One method
is "har", the heterogeneous autoregression, which is the benchmark. `ax` is None for a new figure, or the user's Axes:
one for each panel, or a single one whose space is divided among the panels.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import COLOURS, GREY, INK, Target, canvas, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def outlook(
    recent: pd.Series,
    table: pd.DataFrame,
    periods_per_year: float,
    scores: pd.DataFrame | None = None,
    ax: Target = None,
) -> "Figure":
    """Draw the recent history and each method's forecasts as annual volatility, with any backtest's scores below.

    `recent` holds the latest variances per period. `table` is indexed by method and horizon, and has the columns
    variance, lower and upper, per period too. The first method is the main one, and only its interval is drawn. With
    `scores`, a second panel shows each method's gain over HAR in mean squared error.
    """
    if scores is None:
        figure, panels = canvas(ax=ax)
    else:
        figure, panels = canvas(rows=2, columns=1, height=3, ax=ax)
    axes = panels[0]
    history = 100 * np.sqrt(periods_per_year * recent)
    ahead = 100 * np.sqrt(periods_per_year * table[["variance", "lower", "upper"]])

    axes.plot(np.arange(1 - len(history), 1), history, color=INK, linewidth=1, label="history")
    for index, (method, rows) in enumerate(ahead.groupby(level="method", sort=False)):
        is_main = index == 0
        colour = _colour(index)
        horizons = rows.index.get_level_values("horizon")
        axes.plot(horizons, rows["variance"], ".-", color=colour, label=method, linewidth=2 if is_main else 1)
        if is_main:
            axes.fill_between(horizons, rows["lower"], rows["upper"], color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="periods from the last observation", ylabel="annual volatility (%)", ylim=(0, None))
    axes.set_title("Forecasts, with the first method's interval")
    legend(axes, ncols=4, loc="upper left")

    if scores is not None:
        _draw_gains(panels[1], scores, "mse")
    return figure


def score_bars(scores: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw each method's gain over HAR by horizon, in mean squared error and in QLIKE."""
    figure, panels = canvas(rows=1, columns=2, ax=ax)
    for axes, loss in zip(panels, ("mse", "qlike"), strict=True):
        _draw_gains(axes, scores, loss)
    return figure


def _draw_gains(axes: "Axes", scores: pd.DataFrame, loss: str) -> None:
    """Draw bars of the percentage by which each method's `loss` is below HAR's."""
    losses = scores[loss].unstack("method", sort=False)
    gains = 100 * (1 - losses.drop(columns="har").div(losses["har"], axis=0))
    # A method's colour follows its position among all the methods, HAR included.
    gains.plot.bar(ax=axes, rot=0, color=[_colour(losses.columns.get_loc(name)) for name in gains])
    axes.axhline(0, color=GREY)
    axes.set(xlabel="periods ahead", ylabel="gain over HAR (%)", title=f"{loss.upper()}, out of sample")
    # Leave room above the bars for the legend.
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.2 * (top - bottom))
    legend(axes, ncols=3, loc="upper right")


def _colour(index: int) -> str:
    palette = (*COLOURS, GREY, INK)
    return palette[index % len(palette)]
