"""The look that all figures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from roughstats.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Where a user wants a figure: on one Axes, on one for each panel, or on a new figure.
Target: TypeAlias = "Axes | Sequence[Axes] | None"

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A8F98"
INK = "#22262B"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)


def canvas(
    rows: int = 1,
    columns: int = 1,
    *,
    ax: Target = None,
    panels: int | None = None,
    width: float = 9.0,
    height: float = 3.5,
    **options: Any,
) -> tuple["Figure", list["Axes"]]:
    """Return a figure with a grid of axes in our style, and a list of its first `panels` axes, row by row.

    `width` is the figure's and `height` is one row's, in inches. Other options go to `pyplot.subplots`. Cells of the
    grid beyond `panels` are removed.

    `ax` may hold the user's Axes: one for each panel, or a single one whose space is divided into the grid. They keep
    their own style, and the sizes and options are then ignored.
    """
    count = rows * columns if panels is None else panels
    if ax is not None:
        given = _users_axes(ax, rows, columns, count)
        return cast("Figure", given[0].figure), given

    from matplotlib import pyplot

    # A notebook shows a figure of this class once, even if it is a cell's result.
    from roughstats.figures.notebooks import ShownOnce

    figure, grid = pyplot.subplots(
        rows,
        columns,
        figsize=(width, height * rows),
        layout="constrained",
        squeeze=False,
        FigureClass=ShownOnce,
        **options,
    )
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E6E8EB", linewidth=0.6)
        axes.set_axisbelow(True)
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


def _users_axes(ax: Target, rows: int, columns: int, count: int) -> list["Axes"]:
    """Return `count` axes from those that the user passed.

    If one subplot was passed for several panels, its space is divided into a grid, and it becomes the first cell. Any
    other mismatch in their number raises InputError.
    """
    from matplotlib.axes import Axes

    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise InputError(f"ax must be a matplotlib Axes, or several; got {type(ax).__name__}.")
    if len(given) == count:
        return given
    space = given[0].get_subplotspec() if len(given) == 1 else None
    if space is None:
        raise InputError(f"Pass one subplot as ax, or one Axes for each panel: this figure has {count}.")
    cells = space.subgridspec(rows, columns)
    given[0].set_subplotspec(cells[0])
    return given + [given[0].figure.add_subplot(cells[index]) for index in range(1, count)]


def legend(axes: "Axes", *, math: bool = False, **options: Any) -> None:
    """Add a legend in which each label stands once. Users' labels may hold dollar signs, so `math` is off."""
    handles, labels = axes.get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))
    box = axes.legend(list(by_label.values()), list(by_label), frameon=False, fontsize="small", **options)
    for text in box.get_texts():
        text.set_parse_math(math)


def set_title(axes: "Axes", title: str | None) -> None:
    """Give axes the user's title, if there is one, with room for a legend below it."""
    if title is not None:
        axes.set_title(title, pad=24, parse_math=False)


def next_colour(axes: "Axes", color: Any) -> Any:
    """Return the user's colour or, by default, the first of ours that no line on these axes has, or else grey."""
    if color is not None:
        return color
    taken = [line.get_color() for line in axes.lines]
    return next((colour for colour in COLOURS if colour not in taken), GREY)


def plain_log_ticks(*axis_list: Any) -> None:
    """Label logarithmic axes with plain numbers, and no minor ticks. Each argument is an `xaxis` or a `yaxis`.

    An axis that spans less than a factor of 4 gets evenly spaced ticks, and one below a factor of 300 gets 1, 2, 5, 10
    and so on. A longer one keeps its decades. The present limits decide, so call this after plotting.
    """
    from matplotlib import ticker

    for axis in axis_list:
        low, high = sorted(axis.get_view_interval())
        if high / low < 4:
            axis.set_major_locator(ticker.MaxNLocator(5))
        elif high / low < 300:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())


def brief_dates(axes: "Axes", index: Any) -> None:
    """Label the x-axis concisely if `index` holds dates, because whole dates would overlap on narrow axes."""
    from matplotlib import dates

    if getattr(index, "inferred_type", "") == "datetime64":
        locator = dates.AutoDateLocator(minticks=3, maxticks=6, tz=index.tz)
        axes.xaxis.set(
            major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=index.tz)
        )
