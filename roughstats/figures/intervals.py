"""Figures of many estimates of the Hurst exponent H, with their intervals.

A `table` has a row for each estimate, with the columns hurst, lower and upper, unless a function says otherwise. Its
column `reliable` says whether a row passed its checks, and a cross marks one that did not. Each figure has one panel.
A user may give it the Axes `ax` to draw on, which may show another table already, and a `label` for the legend, a
`color` and a `title`.
"""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats.figures.canvas import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    RED,
    Target,
    brief_dates,
    canvas,
    legend,
    next_colour,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 80  # with more rows than this, their names would not be legible
_MINUTES_A_DAY = 1440
_LONGEST_LABEL = 40  # characters


def by_symbol(table: pd.DataFrame, ax: Target = None, **options: Any) -> "Figure":
    """Draw a line for each symbol that has an estimate, in order of H."""
    return in_order(table.dropna(subset="hurst").sort_values("hurst"), ax, **options)


def in_order(
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw each row's H as a point on its horizontal interval, the first on top, named by the table's index.

    A table of more than `_MOST_NAMES` rows gets no names. In a shorter one, a row whose name is on the axes already
    is drawn at that name. The column `reliable` is optional.
    """
    named = len(table) <= _MOST_NAMES
    figure, (axes,) = canvas(ax=ax, width=7, height=1.2 + 0.2 * len(table) if named else 5)
    colour = next_colour(axes, color)
    positions = _named_rows(axes, table.index) if named else _unnamed_rows(axes, len(table))
    axes.hlines(positions, table["lower"], table["upper"], color=colour, alpha=0.5)
    axes.plot(table["hurst"], positions, "o", color=colour, markersize=4 if named else 1, label=label)
    _mark_failures(axes, table["hurst"], positions, table.get("reliable"))
    axes.axvline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    axes.set_xlabel("H")
    legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    set_title(axes, title)
    return figure


def by_group(table: pd.DataFrame, groups: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw each group in a colour of its own: its symbols in order of H, and then its pooled estimate.

    `table` has a row for each symbol, with the column `group`, and `groups` a row for each group. If the symbols are
    too many to name, only the groups are drawn.
    """
    if len(table) + len(groups) > _MOST_NAMES:
        return in_order(groups, ax)
    figure, (axes,) = canvas(ax=ax, width=7, height=1.2 + 0.2 * (len(table) + len(groups)))
    for group, colour in zip(groups.index, cycle(COLOURS), strict=False):
        rows = table[table["group"] == group].sort_values("hurst")
        if groups.loc[group, "reliable"] and len(rows) > 1:
            rows = pd.concat([rows, groups.loc[[group]].set_axis([f"{group}, pooled"])])
        in_order(rows, axes, label=printable(group), color=colour)
    return figure


def by_method(
    hursts: pd.DataFrame,
    reliable: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw a row for each symbol, with a mark at each method's H, in order of the first method's.

    `hursts` and `reliable` both have a row for each symbol and a column for each method. They hold the estimates, and
    whether each passed its checks. A cross marks one that did not, unless it is missing.
    """
    figure, (axes,) = canvas(ax=ax, width=7, height=1.6 + 0.2 * min(len(hursts), _MOST_NAMES))
    order = np.argsort(hursts.iloc[:, 0].to_numpy())
    ordered = hursts.iloc[order]
    named = len(ordered) <= _MOST_NAMES
    positions = _named_rows(axes, ordered.index) if named else _unnamed_rows(axes, len(ordered))
    for (method, column), marker in zip(ordered.items(), cycle("osD^v<>"), strict=False):
        name = method if label is None else f"{label}, {method}"
        axes.plot(column.to_numpy(), positions, marker, markersize=4, label=name, color=color)
        _mark_failures(axes, column, positions, reliable[method].iloc[order] | column.isna())
    axes.axvline(0.5, color=GREY, linestyle="--")
    axes.set_xlabel("H")
    legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    set_title(axes, title)
    return figure


def before_and_after(table: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw H before and after each candidate date of a break in H, with intervals.

    `table` is indexed by those dates. It has the columns before and after, and each one's ends, such as before_lower.
    """
    figure, (axes,) = canvas(ax=ax, width=7, height=3)
    for side, colour in (("before", BLUE), ("after", ORANGE)):
        lower = table[f"{side}_lower"]
        upper = table[f"{side}_upper"]
        axes.fill_between(table.index, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(table.index, table[side], "o-", color=colour, markersize=4, label=f"{side}, 95% interval")
    axes.set(xlabel="date of the break", ylabel="H")
    legend(axes, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    brief_dates(axes, table.index)
    return figure


def across(table: pd.DataFrame) -> "Figure":
    """Draw all symbols from left to right in order of H, without their names, for a page's overview."""
    figure, (axes,) = canvas(width=7.5, height=2.9)
    ordered = table.sort_values("hurst")
    positions = range(1, len(table) + 1)
    axes.vlines(positions, ordered["lower"], ordered["upper"], color=BLUE, alpha=0.4, label="95% interval")
    axes.plot(positions, ordered["hurst"], "o", color=BLUE, markersize=4 if len(table) <= _MOST_NAMES else 1)
    _mark_failures(axes, positions, ordered["hurst"], ordered["reliable"])
    _add_half_line_and_legend(axes)
    axes.set_xlabel("symbols, in order of H")
    axes.locator_params(axis="x", integer=True)
    return figure


def over_time(
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw H and its interval in rolling windows. `table` is indexed by the end of each window."""
    figure, (axes,) = canvas(height=3, ax=ax)
    _draw_hurst_band(axes, table.index, table, "-" if len(table) > 1 else "o", label, color)
    axes.set_xlabel("end of the window")
    brief_dates(axes, table.index)
    set_title(axes, title)
    return figure


def by_timescale(
    days: Mapping[Any, float | None],
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw H and its interval against the step, the length of the periods to which the series was aggregated.

    `table` is indexed by step, and its column `periods` counts the original periods in each. `days` maps each step to
    its length in days, or to None for a series without dates. The axis is then in periods.
    """
    figure, (axes,) = canvas(width=7, height=3, ax=ax)
    is_dated = None not in days.values()
    lengths = table.index.map(days) if is_dated else table["periods"]
    ordered = table.assign(length=np.asarray(lengths, dtype=float)).sort_values("length")

    # Another table may be on these axes already, and its steps keep their ticks.
    earlier = list(axes.get_xticks()) if axes.has_data() and axes.get_xscale() == "log" else []
    _draw_hurst_band(axes, ordered["length"], ordered, "o-", label, color)
    ticks = sorted({*earlier, *ordered["length"]})
    axes.set_xscale("log")
    tick_text = _duration_text if is_dated else "{:g}".format
    axes.set_xticks(ticks, [tick_text(tick) for tick in ticks])
    axes.minorticks_off()
    axes.set_xlabel("step" if is_dated else "step, in periods")
    set_title(axes, title)
    return figure


def printable(name: object) -> str:
    """Return the start of a name as a label, with a question mark for each character that cannot be printed."""
    letters = []
    for letter in str(name)[:_LONGEST_LABEL]:
        letters.append(letter if letter.isprintable() else "?")
    return "".join(letters)


def _duration_text(days: float) -> str:
    """Return a length in days as a short label, such as "5D", "2h" or "10min"."""
    minutes = days * _MINUTES_A_DAY
    if days >= 1:
        return f"{days:.4g}D"
    if minutes >= 60:
        return f"{minutes / 60:.3g}h"
    return f"{minutes:.3g}min"


def _named_rows(axes: "Axes", index: pd.Index) -> list[int]:
    """Label the rows, and return the y position of each. Names that are on the axes already keep their positions."""
    earlier = []
    if axes.has_data():
        earlier = [tick.get_text() for tick in axes.get_yticklabels()]
    names = list(earlier)
    positions = []
    for name in map(printable, index):
        if name in earlier:
            positions.append(earlier.index(name))
        else:
            positions.append(len(names))
            names.append(name)
    axes.set_yticks(range(len(names)), names, fontsize="small", parse_math=False)
    axes.set_ylim(len(names) - 0.3, -0.7)  # reversed, so that the first row is on top
    return positions


def _unnamed_rows(axes: "Axes", count: int) -> list[int]:
    """Set up the y-axis for so many rows without names, the first on top, and return the y position of each."""
    axes.set(ylabel="symbols, in order of H", ylim=(count - 0.3, -0.7))
    return list(range(count))


def _mark_failures(axes: "Axes", x: Any, y: Any, reliable: pd.Series | None) -> None:
    """Put a cross on each point (x, y) that is not `reliable`."""
    if reliable is None or reliable.all():
        return
    failed = ~reliable.to_numpy(bool)
    axes.scatter(
        pd.Index(x)[failed],
        pd.Index(y)[failed],
        marker="x",
        color=RED,
        s=45,
        zorder=3,
        label="failed a check",
    )


def _draw_hurst_band(
    axes: "Axes", x: Any, table: pd.DataFrame, style: str, label: str | None, color: Any
) -> None:
    """Draw a table's H against `x`, with its interval as a band. `style` is the line's format in matplotlib.

    This also adds crosses on the rows that failed a check, the line at H = 1/2, and the legend.
    """
    colour = next_colour(axes, color)
    # The band gets an entry in the legend only for a first table without a label.
    band_label = "95% interval" if label is None and not axes.has_data() else None
    axes.fill_between(
        x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0, label=band_label
    )
    axes.plot(x, table["hurst"], style, color=colour, markersize=4, label=label)
    _mark_failures(axes, x, table["hurst"], table["reliable"])
    _add_half_line_and_legend(axes)


def _add_half_line_and_legend(axes: "Axes") -> None:
    axes.axhline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    axes.set_ylabel("H")
    legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 1))
