"""Figures of implied volatility smiles, and of their skew, the slope at the money, by maturity.

Maturities are in years, and volatilities are decimals. `ax` is None for a new figure, or the user's Axes: one for
each panel, or a single one whose space is divided among the panels.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from roughstats.figures.canvas import (
    BLUE,
    GREY,
    Target,
    canvas,
    legend,
    next_colour,
    plain_log_ticks,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 10


def tenor(maturity: float) -> str:
    """Return a maturity in years as a short label: in days below a year, and else in years."""
    return f"{365 * maturity:.3g} d" if maturity < 0.99 else f"{maturity:.3g} y"


def surface(
    quotes: pd.DataFrame,
    volatility: str,
    skews: pd.Series,
    power_law: tuple[float, float] | None = None,
    ax: Target = None,
) -> "Figure":
    """Draw the smiles, and beside them the size of the skew by maturity.

    `quotes` has the columns maturity, log_moneyness and the one that `volatility` names. `skews` is indexed by
    maturity. `power_law` is the level and the exponent of a line, |level| T^exponent, to draw through the skews.
    """
    figure, (left, right) = canvas(rows=1, columns=2, height=3.8, width_ratios=[3, 2], ax=ax)
    draw_smiles(left, quotes, volatility)
    right.plot(skews.index, skews.abs(), "o" if power_law else "o-", color=BLUE, markersize=3)
    if power_law:
        level, exponent = power_law
        right.plot(
            skews.index,
            abs(level) * skews.index**exponent,
            color=GREY,
            label=f"{abs(level):.2f} $T^{{{exponent:.2f}}}$",
        )
        legend(right, math=True)
    format_skew_axes(right, skews)
    return figure


def skew_shapes(table: pd.DataFrame, curves: pd.DataFrame, ax: Target = None) -> "Figure":
    """Draw the market's skew by maturity with its 95% errors, and the curves that were fitted to its size.

    Both frames are indexed by maturity. `table` has the columns skew and std_error, and `curves` has a column for each
    fitted shape, such as a power law. At most four are drawn, with the skews' sizes on log-log axes. If there is
    none, the skews keep their signs, on a linear y-axis.
    """
    figure, (axes,) = canvas(ax=ax, width=6.5)
    skews = table["skew"] if curves.empty else table["skew"].abs()
    axes.errorbar(
        table.index, skews, 1.96 * table["std_error"], fmt="o", color=GREY, markersize=3, label="market, 95%"
    )
    for (name, curve), style in zip(curves.items(), ("-", "-.", ":", "--"), strict=False):
        axes.plot(curve, style, label=name)
    if curves.empty:
        axes.axhline(0, color=GREY, linewidth=1)
        axes.set(xscale="log", xlabel="maturity (years)", ylabel="slope at the money", title="Skew")
        plain_log_ticks(axes.xaxis)
    else:
        format_skew_axes(axes, skews)
    legend(axes)
    return figure


def vix_surface(quotes: pd.DataFrame) -> "Figure":
    """Draw VIX smiles and futures. `quotes` has the columns maturity, log_moneyness, implied_vol and future."""
    figure, (left, right) = canvas(rows=1, columns=2, height=3.8, width_ratios=[3, 2])
    draw_smiles(left, quotes, "implied_vol")
    left.set(title="VIX smiles", xlabel="log(strike / future)")
    right.plot(quotes.groupby("maturity")["future"].first(), "o-", color=BLUE, markersize=3)
    right.set(title="VIX futures", xlabel="maturity (years)", ylabel="index points")
    return figure


def draw_smiles(axes: "Axes", quotes: pd.DataFrame, volatility: str) -> None:
    """Draw each expiry's smile in percent, coloured by maturity. Only some expiries get an entry in the legend.

    `quotes` has the columns maturity, log_moneyness and the one that `volatility` names.
    """
    from matplotlib import colormaps

    smiles = list(quotes.groupby("maturity"))
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(smiles)))
    labelled = set(np.linspace(0, len(smiles) - 1, _MOST_LABELS).round())
    for index, (maturity, smile) in enumerate(smiles):
        ordered = smile.sort_values("log_moneyness")
        label = tenor(maturity) if index in labelled else None
        marker = "o" if len(smile) == 1 else ""  # a line through one quote would not show
        axes.plot(
            ordered["log_moneyness"],
            100 * ordered[volatility],
            color=colours[index],
            label=label,
            marker=marker,
        )
    axes.set(xlabel="log(strike / forward)", ylabel="implied volatility (%)", title="Smiles")
    legend(axes, ncols=2)


def format_skew_axes(axes: "Axes", skews: pd.Series) -> None:
    """Label axes for the skew's size by maturity, and make them log-log. y stays linear if any of `skews` is near 0."""
    axes.set(xscale="log", xlabel="maturity (years)", ylabel="|slope| at the money", title="Skew")
    plain_log_ticks(axes.xaxis)
    if (skews.abs() > 1e-5).all():
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)


def stickiness(
    table: pd.DataFrame,
    ax: Target = None,
    label: str | None = None,
    color: Any = None,
    title: str | None = None,
) -> "Figure":
    """Draw the skew-stickiness ratio by maturity, with its band.

    That ratio is the move in at-the-money volatility per unit of log return, over the skew. `table` is indexed by
    maturity, and has the columns ratio, lower and upper. `label`, `color` and `title` are the user's, if any.
    """
    figure, (axes,) = canvas(ax=ax, width=6.5)
    colour = next_colour(axes, color)
    axes.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0)
    axes.plot(table["ratio"], ".-", color=colour, label=label)
    axes.set(xscale="log", xlabel="maturity (years)", ylabel="skew-stickiness ratio, with 95% band")
    plain_log_ticks(axes.xaxis)
    if label is not None:
        legend(axes)
    set_title(axes, title)
    return figure
