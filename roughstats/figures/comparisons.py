"""Data against models."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import COLOURS, INK, Target, canvas, plain_log_ticks
from roughstats.figures.history import draw_volatility
from roughstats.figures.intervals import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 4


def comparison(volatilities: pd.DataFrame, table: pd.DataFrame, ax: Target = None) -> "Figure":
    """`volatilities` has the data, then a path of each model. `table` is indexed by model and statistic."""
    names, statistics = list(volatilities.columns[1:]), list(table.index.unique("statistic"))
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(names)}
    paths = len(names) + 1
    if ax is None:
        figure, panels = _two_parts(paths, len(statistics))
    else:
        count = paths + len(statistics)
        figure, panels = canvas(-(-count // _COLUMNS), _COLUMNS, ax=ax, panels=count)

    for axes, (name, path) in zip(panels, volatilities.items(), strict=False):
        axes.semilogy(100 * path, color=colours.get(name, INK), linewidth=0.35)
        axes.set_ylabel(printable(name), parse_math=False)
        axes.set_ylim(_limits(volatilities))
        axes.margins(x=0.005)
        plain_log_ticks(axes.yaxis)

    for axes, statistic in zip(panels[paths:], statistics, strict=True):
        bands, places = table.xs(statistic, level="statistic").loc[names], np.arange(len(names))
        axes.hlines(places, bands["lower"], bands["upper"], list(colours.values()), linewidth=4, alpha=0.55)
        axes.scatter(bands["median"], places, c=list(colours.values()), s=12)
        axes.axvline(bands["data"].iloc[0], color=INK, linewidth=1.2)
        axes.set_title(statistic, fontsize="small", pad=3)
        axes.set_yticks(places, [printable(name) for name in names], parse_math=False)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.tick_params(labelsize="x-small")
        axes.locator_params(axis="x", nbins=4)
    return figure


def _two_parts(paths: int, statistics: int) -> tuple["Figure", list["Axes"]]:
    """A wide panel for each path, above a grid of the statistics."""
    rows = -(-statistics // _COLUMNS)
    heights = [1.25 * paths + 0.4, rows * (0.59 + 0.13 * paths) + 0.4]
    figure, (placeholder,) = canvas(height=sum(heights))
    placeholder.remove()
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    top.suptitle("Annual volatility (%), on equal axes")
    bottom.suptitle("Each model's band and median; the data's value is the black line")
    panels = [
        *top.subplots(paths, sharex=True, sharey=True),
        *bottom.subplots(rows, _COLUMNS, sharey=True).flat,
    ]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    for unused in panels[paths + statistics :]:
        unused.remove()
    return figure, panels[: paths + statistics]


def side_by_side(volatilities: pd.DataFrame) -> "Figure":
    """Each panel has its own labels, and can stand alone."""
    figure, panels = canvas(-(-volatilities.shape[1] // 2), 2, panels=volatilities.shape[1], height=1.75)
    for place, (axes, name) in enumerate(zip(panels, volatilities, strict=False)):
        colour = COLOURS[(place - 1) % len(COLOURS)] if place else INK
        axes.set(yscale="log", ylim=_limits(volatilities))
        draw_volatility(axes, volatilities[name], colour, printable(name) if place else "the series")
        axes.set_ylabel("volatility (%)")
    return figure


def _limits(volatilities: pd.DataFrame) -> tuple[float, float]:
    lowest = max(volatilities.min().min(), volatilities["data"].min() / 30)
    return 100 * lowest, 130 * volatilities.max().max()
