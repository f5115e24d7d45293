"""The figure of the leverage function: the mean change in log variance at each lag after a standardised return."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from roughstats.figures.canvas import BLUE, GREY, ORANGE, Target, canvas, legend, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_lag(table: pd.DataFrame, hurst: float, ax: Target = None) -> "Figure":
    """Draw the response of log variance to a return at each lag, with its band and any fitted power law.

    `table` is indexed by lag, and has the columns leverage, lower, upper and fitted. `hurst` is the power law's Hurst
    exponent, or NaN to leave the power law out. `ax` is the user's Axes, or None for a new figure.
    """
    figure, (axes,) = canvas(ax=ax, width=5.0)
    axes.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(table["leverage"], ".", color=BLUE, label="measured, with its band")
    if not math.isnan(hurst):
        axes.plot(table["fitted"], color=ORANGE, label=f"power law, H = {hurst:z.2f}")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xscale="log", xlabel="periods after the return", ylabel="change in log variance")
    plain_log_ticks(axes.xaxis)
    legend(axes)
    return figure
