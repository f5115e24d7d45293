"""A volatility history, and the distribution of its increments."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.figures.canvas import BLUE, INK, brief_dates, canvas, legend, plain_log_ticks
from roughstats.figures.spectra import draw_density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def overview(
    annual_volatility: pd.Series, density: pd.Series, hurst: float, interval: tuple[float, float], title: str
) -> tuple["Figure", "Axes"]:
    """Draw the density of H on the left of a figure, and the volatility series on the right.

    Return the figure and its middle axes, which are left empty for the caller to draw the spectrum's local slopes on.
    `density` is indexed by the Hurst exponent H, `hurst` is the estimate, and `interval` has the ends of its 95%
    interval. `title` goes above the density. `annual_volatility` is a decimal.
    """
    figure, (density_axes, middle, series_axes) = canvas(
        rows=1, columns=3, width=10.4, height=3.1, width_ratios=[3.7, 4.9, 3.7]
    )
    draw_density(density_axes, density, hurst, interval, title)
    draw_volatility(series_axes, annual_volatility, colour=BLUE, title="The series")
    series_axes.tick_params(axis="x", labelsize="small")
    return figure, middle


def draw_volatility(axes: "Axes", annual_volatility: pd.Series, colour: str, title: str) -> None:
    """Draw a volatility series in percent, on a logarithmic axis."""
    axes.semilogy(100 * annual_volatility, color=colour, linewidth=0.4)
    axes.set_title(title, parse_math=False)
    axes.set_ylabel("annual volatility (%)")
    axes.margins(x=0.01)
    plain_log_ticks(axes.yaxis)
    brief_dates(axes, annual_volatility.index)


def scaled_increments(by_lag: dict[int, FloatArray]) -> "Figure":
    """Draw a histogram of the changes in log volatility at each lag, which the caller has scaled by lag^H.

    If the scaling holds, all match the normal density with the first lag's standard deviation, which is drawn too.
    """
    figure, (axes,) = canvas(width=6)
    first = next(iter(by_lag.values()))
    std = first.std()
    # There are more bins for a longer series, and they cover four standard deviations on each side.
    edge_count = int(np.clip(np.sqrt(len(first)) / 2, 10, 40))
    edges = np.linspace(-4 * std, 4 * std, edge_count)
    for lag, changes in by_lag.items():
        counts, _ = np.histogram(changes, edges)
        axes.stairs(counts / len(changes) / np.diff(edges), edges, label=f"lag {lag}")

    grid = np.linspace(edges[0], edges[-1], 200)
    density = np.exp(-((grid / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))
    axes.plot(grid, density, color=INK, linewidth=1, label="normal")
    axes.set(xlabel="scaled change in log volatility", ylabel="density")
    legend(axes, loc="upper right")
    return figure
