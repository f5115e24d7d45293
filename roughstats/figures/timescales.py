"""The figure of H against the timescale, for data and for models, with a panel for each method.

Its `table` is indexed by source, method and period, and has the columns hurst, lower, upper, reliable and days, which
is the period in trading days. The source "data" is drawn as points with intervals, and any other as a line with a band.
Each model has its own dashes and marker as well as its colour, so that the figure can be printed in grey.
"""

import math
from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from roughstats.figures.canvas import COLOURS, GREY, INK, Target, canvas, legend
from roughstats.figures.intervals import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DATA = "data"
_PAGE_INCHES = 7.0  # the width of two columns in a journal
_MOST_COLUMNS = 2
_MARGIN = 1.4  # the factor by which the time axis runs beyond the periods
_LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "s^Dv<>P"


class TradingTime(NamedTuple):
    """The minutes in a trading day, and the trading days in a year."""

    day_minutes: float
    days_per_year: float

    def landmarks(self) -> dict[str, float]:
        """Return round spans of time by name, each in trading days."""
        return {
            "1 min": 1 / self.day_minutes,
            "10 min": 10 / self.day_minutes,
            "1 hour": 60 / self.day_minutes,
            "1 day": 1.0,
            "1 week": round(self.days_per_year / 52),
            "1 month": self.days_per_year / 12,
            "1 year": self.days_per_year,
        }


def curves_by_method(
    table: pd.DataFrame,
    labels: Mapping[str, str],
    clock: TradingTime,
    level: float,
    ax: Target = None,
    *,
    is_sound: bool = True,
) -> "Figure":
    """Draw each source's H against the period. `level` is that of the intervals.

    A panel's title is the method's entry in `labels`, or else its name. The titles say if the result is not sound.
    """
    methods = list(table.index.unique("method"))
    models = [source for source in table.index.unique("source") if source != _DATA]
    columns = min(len(methods), _MOST_COLUMNS)
    width = _PAGE_INCHES if columns > 1 else 0.65 * _PAGE_INCHES
    rows = math.ceil(len(methods) / columns)
    figure, panels = canvas(rows, columns, ax=ax, panels=len(methods), width=width, height=3.1, sharey=True)

    for number, (method, axes) in enumerate(zip(methods, panels, strict=True)):
        curves = table.xs(method, level="method")
        axes.axhline(0.5, color=GREY, linewidth=0.8, linestyle=(0, (2, 2)))
        for model, colour, style, marker in zip(models, cycle(COLOURS), cycle(_LINE_STYLES), cycle(_MARKERS)):
            _draw_band(axes, curves.loc[model], printable(model), colour, linestyle=style, marker=marker)
        if _DATA in curves.index:
            _draw_data(axes, curves.loc[_DATA], level)
        _set_time_axis(axes, curves["days"].droplevel("source"), clock)
        title = printable(labels.get(method, method))
        if len(methods) > 1:
            title = f"({chr(ord('a') + number)}) {title}"
        if not is_sound:
            title += " (a check failed)"
        axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
        if number % columns == 0 or ax is not None:
            axes.set_ylabel("estimate of H")

    if ax is None:
        figure.set_layout_engine("constrained", wspace=0.06)  # so that neighbouring panels' ticks stay apart
        _add_legend_above(figure, panels, columns=2 * columns)
    else:
        legend(panels[0])
    return figure


def _draw_band(axes: "Axes", rows: pd.DataFrame, label: str, colour: str, **style: object) -> None:
    """Draw one model's median as a line, inside its band. At a single period, the band is a bar."""
    if len(rows) > 1:
        axes.fill_between(rows["days"], rows["lower"], rows["upper"], color=colour, alpha=0.16, linewidth=0)
        edge = {"color": colour, "linewidth": 0.5, "linestyle": style["linestyle"]}
        axes.plot(rows["days"], rows[["lower", "upper"]], **edge)  # type: ignore[arg-type]
    else:
        axes.vlines(rows["days"], rows["lower"], rows["upper"], color=colour, alpha=0.3, linewidth=10)
    line = {"color": colour, "linewidth": 1.3, "markersize": 3, "label": label, **style}
    axes.plot(rows["days"], rows["hurst"], **line)  # type: ignore[arg-type]


def _draw_data(axes: "Axes", rows: pd.DataFrame, level: float) -> None:
    """Draw the data's estimates with their intervals. One that failed a check is hollow."""
    axes.vlines(rows["days"], rows["lower"], rows["upper"], color=INK, linewidth=1, zorder=3)
    for is_reliable, points in rows.groupby("reliable"):
        axes.plot(
            points["days"],
            points["hurst"],
            "o",
            color=INK,
            markerfacecolor=INK if is_reliable else "white",
            markersize=4,
            zorder=4,
            label=f"data, {100 * level:g}% interval" if is_reliable else "data, failed a check",
        )


def _set_time_axis(axes: "Axes", days: pd.Series, clock: TradingTime) -> None:
    """Make the x-axis logarithmic in trading time, for periods of so many `days`, which are indexed by their labels.

    Its ticks are round spans of time or, if fewer than three lie within the axis, the periods themselves.
    """
    low = days.min() / _MARGIN
    high = days.max() * _MARGIN
    ticks = {name: span for name, span in clock.landmarks().items() if low <= span <= high}
    if len(ticks) < 3:
        ticks = days.to_dict()
    axes.set(xscale="log", xlim=(low, high), xlabel="timescale (trading time)")
    axes.set_xticks(list(ticks.values()), list(ticks))
    axes.minorticks_off()
    axes.tick_params(labelsize="small")


def _add_legend_above(figure: "Figure", panels: list["Axes"], columns: int) -> None:
    """Add one legend for all the panels, in which each label stands once."""
    by_label: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        by_label.update(zip(labels, handles, strict=True))
    box = figure.legend(
        handles=list(by_label.values()),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=2.6,
    )
    for text in box.get_texts():
        text.set_parse_math(False)  # users' labels may hold dollar signs
