"""Many estimates of H with their intervals. Each frame has the columns hurst, lower and upper."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from roughstats.figures.canvas import BLUE, GREY, ORANGE, Target, brief_dates, canvas, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 80


def by_symbol(table: pd.DataFrame, ax: Target = None) -> "Figure":
    return in_order(table.dropna(subset="hurst").sort_values("hurst"), ax)


def in_order(table: pd.DataFrame, ax: Target = None) -> "Figure":
    """A line for each row, the first on top."""
    named = len(table) <= _MOST_NAMES
    figure, (axes,) = canvas(ax=ax, width=7, height=1.2 + 0.2 * len(table) if named else 5)
    places = range(len(table))
    axes.hlines(places, table["lower"], table["upper"], color=BLUE, alpha=0.5)
    axes.plot(table["hurst"], places, "o", color=BLUE, markersize=4 if named else 1)
    axes.axvline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    if named:
        axes.set_yticks(places, [printable(name) for name in table.index], fontsize="small", parse_math=False)
    axes.set(xlabel="H", ylabel=None if named else "symbols, in order of H", ylim=(len(table) - 0.3, -0.7))
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def by_method(hursts: pd.DataFrame, ax: Target = None) -> "Figure":
    """A line for each symbol, with a mark for each method's column."""
    figure, (axes,) = canvas(ax=ax, width=7, height=1.6 + 0.2 * min(len(hursts), _MOST_NAMES))
    ordered = hursts.sort_values(hursts.columns[0])
    places = range(len(ordered))
    for (method, column), marker in zip(ordered.items(), cycle("osD^vx+"), strict=False):
        axes.plot(column.to_numpy(), places, marker, markersize=4, label=method)
    axes.axvline(0.5, color=GREY, linestyle="--")
    if len(ordered) <= _MOST_NAMES:
        axes.set_yticks(
            places, [printable(name) for name in ordered.index], fontsize="small", parse_math=False
        )
    axes.set(xlabel="H", ylim=(len(ordered) - 0.3, -0.7))
    legend(axes, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def before_and_after(table: pd.DataFrame, ax: Target = None) -> "Figure":
    figure, (axes,) = canvas(ax=ax, width=7, height=3)
    for side, colour in (("before", BLUE), ("after", ORANGE)):
        lower, upper = table[f"{side}_lower"], table[f"{side}_upper"]
        axes.fill_between(table.index, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(table.index, table[side], "o-", color=colour, markersize=4, label=f"{side}, 95% interval")
    axes.set(xlabel="date of the break", ylabel="H")
    legend(axes, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    brief_dates(axes, table.index)
    return figure


def across(table: pd.DataFrame) -> "Figure":
    figure, (axes,) = canvas(width=7.5, height=2.9)
    ordered, places = table.sort_values("hurst"), range(1, len(table) + 1)
    axes.vlines(places, ordered["lower"], ordered["upper"], color=BLUE, alpha=0.4, label="95% interval")
    axes.plot(places, ordered["hurst"], "o", color=BLUE, markersize=4 if len(table) <= _MOST_NAMES else 1)
    _mark_half(axes)
    axes.set_xlabel("symbols, in order of H")
    axes.locator_params(axis="x", integer=True)
    return figure


def over_time(table: pd.DataFrame, ax: Target = None) -> "Figure":
    figure, (axes,) = canvas(height=3, ax=ax)
    _band(axes, table.index, table, "-" if len(table) > 1 else "o")
    axes.set_xlabel("end of the window")
    brief_dates(axes, table.index)
    return figure


def by_timescale(table: pd.DataFrame, ax: Target = None) -> "Figure":
    figure, (axes,) = canvas(width=7, height=3, ax=ax)
    ordered = table.sort_values("periods")
    _band(axes, ordered["periods"], ordered, "o-")
    axes.set_xscale("log")
    axes.set_xticks(ordered["periods"], [str(step) for step in ordered.index])
    axes.minorticks_off()
    axes.set_xlabel("step")
    return figure


def printable(name: object) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in str(name)[:40])


def _band(axes: "Axes", x: Any, table: pd.DataFrame, style: str) -> None:
    axes.fill_between(
        x, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0, label="95% interval"
    )
    axes.plot(x, table["hurst"], style, color=BLUE, markersize=4)
    _mark_half(axes)


def _mark_half(axes: "Axes") -> None:
    axes.axhline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    axes.set_ylabel("H")
    legend(axes, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
