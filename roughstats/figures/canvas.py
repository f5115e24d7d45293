"""The look that all figures share."""

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8A8F98", "#22262B"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)


def canvas(
    rows: int = 1, columns: int = 1, *, width: float = 9.0, height: float = 3.5, **options: Any
) -> tuple["Figure", list["Axes"]]:
    """A figure and its axes, row by row. `height` is that of one row, in inches."""
    from matplotlib import pyplot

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
    return figure, list(grid.flat)


def on_axes(axes: "Axes | None", **options: Any) -> tuple["Figure", "Axes"]:
    """The user's axes with their figure, or else a new `canvas` with one."""
    if axes is not None:
        return cast("Figure", axes.figure), axes
    figure, (new,) = canvas(**options)
    return figure, new


def legend(axes: "Axes", **options: Any) -> None:
    axes.legend(frameon=False, fontsize="small", **options)


def plain_log_ticks(*axis_list: Any) -> None:
    """Label logarithmic axes 1, 2, 5, 10 where they are short, and by decades where they are long."""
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
    """Whole dates would run into each other on narrow axes."""
    from matplotlib import dates

    if getattr(index, "inferred_type", "") == "datetime64":
        locator = dates.AutoDateLocator(minticks=3, maxticks=6, tz=index.tz)
        axes.xaxis.set(
            major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=index.tz)
        )
