"""Figures that compare a market's volatility with paths simulated from models."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import COLOURS, GREY, INK, Target, canvas, plain_log_ticks
from roughstats.figures.history import draw_volatility
from roughstats.figures.intervals import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 4
_MARKERS = "os^Dv<>PX"  # these distinguish the models in a figure that is printed without colour
_FURTHEST_POSITION = 10  # in half-bands; the compact figure's axis ends here, and its last tick says so


def comparison(volatilities: pd.DataFrame, table: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw the data and a path of each model, and then each statistic against the models' bands for it.

    `volatilities` holds annual volatilities as decimals, in the column "data" and then in one for each model. `table`
    is indexed by model and statistic. Its columns are the observed value, `data`, and the `median`, `lower` and
    `upper` of the simulated values. `ax` is None for a new figure, or the user's Axes: one for each panel, or a
    single one whose space is divided among the panels.
    """
    models = list(volatilities.columns[1:])
    statistics = list(table.index.unique("statistic"))
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(models)}
    path_count = len(models) + 1
    if ax is None:
        figure, panels = _figure_in_two_parts(path_count, len(statistics))
    else:
        count = path_count + len(statistics)
        figure, panels = canvas(rows=math.ceil(count / _COLUMNS), columns=_COLUMNS, ax=ax, panels=count)

    # The paths.
    for axes, (name, path) in zip(panels, volatilities.items(), strict=False):
        axes.semilogy(100 * path, color=colours.get(name, INK), linewidth=0.35)
        axes.set_ylabel(printable(name), parse_math=False)
        axes.set_ylim(_limits(volatilities))
        axes.margins(x=0.005)
        plain_log_ticks(axes.yaxis)

    # The statistics, with a row for each model.
    rows = np.arange(len(models))
    for axes, statistic in zip(panels[path_count:], statistics, strict=True):
        bands = table.xs(statistic, level="statistic").loc[models]
        axes.hlines(rows, bands["lower"], bands["upper"], list(colours.values()), linewidth=4, alpha=0.55)
        axes.scatter(bands["median"], rows, c=list(colours.values()), s=12)
        axes.axvline(bands["data"].iloc[0], color=INK, linewidth=1.2)
        axes.set_title(statistic, fontsize="small", pad=3)
        axes.set_yticks(rows, [printable(name) for name in models], parse_math=False)
        axes.set_ylim(len(models) - 0.4, -0.6)  # reversed, so that the first model is on top
        axes.tick_params(labelsize="x-small")
        axes.locator_params(axis="x", nbins=4)
    return figure


def _figure_in_two_parts(paths: int, statistics: int) -> tuple["Figure", list["Axes"]]:
    """Return a figure and its axes: a wide panel for each of the paths, above a grid of panels for the statistics.

    The arguments count the panels of each kind, and the list has those of the paths first.
    """
    rows = math.ceil(statistics / _COLUMNS)
    # These are the two parts' heights in inches. A statistic's panel grows with the number of models that it shows.
    heights = [1.25 * paths + 0.4, rows * (0.59 + 0.13 * paths) + 0.4]
    figure, (placeholder,) = canvas(height=sum(heights))
    placeholder.remove()  # only the figure is wanted
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    top.suptitle("Annual volatility (%), on equal axes")
    bottom.suptitle("Each model's band and median; the black line is the data")
    panels = [
        *top.subplots(paths, sharex=True, sharey=True),
        *bottom.subplots(rows, _COLUMNS, sharey=True).flat,
    ]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    for unused in panels[paths + statistics :]:
        unused.remove()
    return figure, panels[: paths + statistics]


def compact_comparison(tables: dict[str, pd.DataFrame], level: float, ax: Target = None) -> "Figure":
    """Draw where the data lie in each model's band, with a row for each statistic, in two panels that fit a page.

    Each of the `tables` is like that of `comparison`, and its key is added to the names of its statistics. `level` is
    the bands' probability. `ax` is None for a new figure, or the user's Axes: two, or one whose space is divided.
    """
    # Make a row for each statistic, and a column for each model.
    parts = []
    for suffix, table in tables.items():
        by_model = {name: _band_positions(table.loc[name]) for name in table.index.unique("model")}
        parts.append(pd.DataFrame(by_model).add_suffix(suffix, axis=0))
    positions = pd.concat(parts)

    rows_per_panel = math.ceil(len(positions) / 2)
    figure, panels = canvas(columns=2, ax=ax, width=7, height=1 + 0.17 * rows_per_panel)
    halves = (positions.iloc[:rows_per_panel], positions.iloc[rows_per_panel:])
    for axes, half in zip(panels, halves, strict=True):
        _draw_band_positions(axes, half)
        axes.set_ylim(rows_per_panel - 0.5, -0.5)  # reversed, so that the first statistic is on top
        axes.set_xlabel(f"data minus median\n(shaded: {100 * level:g}% band)", fontsize=8)

    # The legend has a strip above the panels, unless the figure is the user's.
    names = [printable(name) for name in positions]
    handles = panels[0].collections[-len(names) :]
    if ax is None:
        box = figure.legend(handles, names, loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    else:
        box = panels[0].legend(handles, names, fontsize=7)
    for text in box.get_texts():
        text.set_parse_math(False)
    return figure


def _band_positions(bands: pd.DataFrame) -> pd.Series:
    """Return where the data lie in each of a model's bands: 0 at its median, and -1 and 1 at its two ends."""
    gaps = bands["data"] - bands["median"]
    half_widths = (bands["upper"].where(gaps > 0, bands["lower"]) - bands["median"]).abs()
    positions = (gaps / half_widths).mask(gaps == 0, 0.0)  # a band may have no width
    return positions.clip(-_FURTHEST_POSITION, _FURTHEST_POSITION)


def _draw_band_positions(axes: "Axes", positions: pd.DataFrame) -> None:
    """Draw a marker for each model and statistic, on an axis that is linear within the band and logarithmic beyond."""
    rows = np.arange(len(positions))
    axes.axvspan(-1, 1, color=GREY, alpha=0.2, linewidth=0)
    for index, name in enumerate(positions):
        axes.scatter(
            positions[name],
            rows,
            s=20,
            marker=_MARKERS[index % len(_MARKERS)],
            facecolors="none",
            edgecolors=COLOURS[index % len(COLOURS)],
            linewidths=1,
        )
    axes.set_xscale("symlog", linthresh=1, linscale=0.6)
    axes.set_xlim(-1.3 * _FURTHEST_POSITION, 1.3 * _FURTHEST_POSITION)
    labels = [f"≤−{_FURTHEST_POSITION}", "−1", "0", "1", f"≥{_FURTHEST_POSITION}"]  # noqa: RUF001
    axes.set_xticks([-_FURTHEST_POSITION, -1, 0, 1, _FURTHEST_POSITION], labels)
    axes.set_yticks(rows, positions.index)
    axes.minorticks_off()
    axes.tick_params(labelsize=7.5)


def side_by_side(volatilities: pd.DataFrame) -> "Figure":
    """Draw the data and each model's path, in two columns of titled panels with the same logarithmic scale.

    `volatilities` holds annual volatilities as decimals, in the column "data" and then in one for each model.
    """
    count = volatilities.shape[1]
    figure, panels = canvas(rows=math.ceil(count / 2), columns=2, panels=count, height=1.75)
    for index, (axes, name) in enumerate(zip(panels, volatilities, strict=False)):
        if index == 0:
            colour = INK
            title = "the series"
        else:
            colour = COLOURS[(index - 1) % len(COLOURS)]
            title = printable(name)
        axes.set(yscale="log", ylim=_limits(volatilities))
        draw_volatility(axes, volatilities[name], colour, title)
        axes.set_ylabel("volatility (%)")
    return figure


def _limits(volatilities: pd.DataFrame) -> tuple[float, float]:
    """Return common limits for the paths, in percent.

    A path that nears zero is cut off at a thirtieth of the data's lowest value, or it would flatten the rest. The upper
    limit is 30% above the highest value.
    """
    lowest = max(volatilities.min().min(), volatilities["data"].min() / 30)
    return 100 * lowest, 130 * volatilities.max().max()
