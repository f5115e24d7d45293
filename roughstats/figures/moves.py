"""Figures of how option surfaces move from one day to the next.

`ax` is None for a new figure, or the user's Axes: one for each panel, or a single one whose space is divided among the
panels.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats.figures.canvas import GREY, Target, canvas, legend, next_colour, plain_log_ticks, set_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def backtest(
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw each method's error in tomorrow's volatilities and in its hedge, over the benchmark's, with 95% intervals.

    `table` is indexed by method. It has the columns ratio, lower and upper, and the same three after "hedge_". `label`,
    `color` and `title` are the user's, if any.
    """
    figure, panels = canvas(rows=1, columns=2, height=2.6, ax=ax)
    axis_labels = {
        "": "next-day RMSE, relative to sticky strike",
        "hedge_": "hedged variance, relative to Black's delta",
    }
    heights = -np.arange(len(table))
    for axes, (prefix, axis_label) in zip(panels, axis_labels.items(), strict=True):
        colour = next_colour(axes, color)
        axes.axvline(1, color=GREY, linewidth=1)
        axes.hlines(heights, table[f"{prefix}lower"], table[f"{prefix}upper"], color=colour)
        axes.plot(table[f"{prefix}ratio"], heights, "o", color=colour, label=label)
        axes.set_yticks(heights, table.index)
        axes.set(xlabel=axis_label, ylim=(heights[-1] - 0.5, 0.5))
    if label is not None:
        legend(panels[0])
    set_title(panels[0], title)
    return figure


def responses(table: pd.DataFrame, curves: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw the response to a return by maturity with its 95% intervals, and the curves that were fitted to it.

    Both frames are indexed by maturity. `table` has the columns response, lower and upper, and `curves` has a column
    for each of at most four fitted forms. With any of those, the axes are log-log and show the responses' sizes.
    """
    figure, (axes,) = canvas(ax=ax, width=6.5)
    values = table["response"] if curves.empty else table["response"].abs()
    half_widths = (table["upper"] - table["lower"]) / 2
    axes.errorbar(table.index, values, half_widths, fmt="o", color=GREY, markersize=3, label="market, 95%")
    for (name, curve), style in zip(curves.abs().items(), ("-", "-.", ":", "--"), strict=False):
        axes.plot(curve, style, label=name)
    axes.set(xscale="log", xlabel="maturity (years)", title="Response of log volatility to a return")
    if curves.empty:
        axes.axhline(0, color=GREY, linewidth=1)
        axes.set_ylabel("fall per standardised return")
    else:
        axes.set(yscale="log", ylabel="|change| per standardised return")
        plain_log_ticks(axes.yaxis)
    plain_log_ticks(axes.xaxis)
    legend(axes)
    return figure
