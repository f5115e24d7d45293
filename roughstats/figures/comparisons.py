"""Data against models."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import COLOURS, INK, canvas, plain_log_ticks
from roughstats.figures.history import draw_volatility
from roughstats.figures.intervals import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4


def comparison(volatilities: pd.DataFrame, table: pd.DataFrame) -> "Figure":
    """`volatilities` has the data, then a path of each model. `table` is indexed by model and statistic."""
    names, statistics = list(volatilities.columns[1:]), list(table.index.unique("statistic"))
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(names)}
    rows = -(-len(statistics) // _COLUMNS)
    heights = [1.25 * (len(names) + 1) + 0.4, rows * (0.72 + 0.13 * len(names)) + 0.4]
    figure, (placeholder,) = canvas(height=sum(heights))
    placeholder.remove()
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat

    top.suptitle("Annual volatility (%), on equal axes")
    for axes, (name, path) in zip(
        top.subplots(len(names) + 1, sharex=True, sharey=True), volatilities.items(), strict=True
    ):
        axes.semilogy(100 * path, color=colours.get(name, INK), linewidth=0.35)
        axes.set_ylabel(printable(name), parse_math=False)
        axes.set_ylim(_limits(volatilities))
        axes.margins(x=0.005)
    plain_log_ticks(axes.yaxis)

    bottom.suptitle("Each model's band and median; the data's value is the black line")
    panels = list(bottom.subplots(rows, _COLUMNS, sharey=True).flat)
    for axes, statistic in zip(panels, statistics, strict=False):
        bands, places = table.xs(statistic, level="statistic").loc[names], np.arange(len(names))
        axes.hlines(places, bands["lower"], bands["upper"], list(colours.values()), linewidth=4, alpha=0.55)
        axes.scatter(bands["median"], places, c=list(colours.values()), s=12)
        axes.axvline(bands["data"].iloc[0], color=INK, linewidth=1.2)
        axes.set_title(statistic, fontsize="small", pad=3)
        axes.set_yticks(places, [printable(name) for name in names], parse_math=False)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.tick_params(labelsize="x-small")
        axes.locator_params(axis="x", nbins=4)
    for unused in panels[len(statistics) :]:
        unused.remove()
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def side_by_side(volatilities: pd.DataFrame) -> "Figure":
    """Each panel has its own labels, and can stand alone."""
    figure, panels = canvas(-(-volatilities.shape[1] // 2), 2, height=1.75)
    for place, (axes, name) in enumerate(zip(panels, volatilities, strict=False)):
        colour = COLOURS[(place - 1) % len(COLOURS)] if place else INK
        axes.set(yscale="log", ylim=_limits(volatilities))
        draw_volatility(axes, volatilities[name], colour, printable(name) if place else "the series")
        axes.set_ylabel("volatility (%)")
    for unused in panels[volatilities.shape[1] :]:
        unused.remove()
    return figure


def _limits(volatilities: pd.DataFrame) -> tuple[float, float]:
    lowest = max(volatilities.min().min(), volatilities["data"].min() / 30)
    return 100 * lowest, 130 * volatilities.max().max()
