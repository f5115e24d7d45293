"""A volatility history, and the distribution of its increments."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._types import FloatArray
from roughstats.figures.canvas import BLUE, INK, canvas, legend, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def volatility_history(annual_volatility: pd.Series) -> "Figure":
    figure, (axes,) = canvas(height=2.8)
    axes.semilogy(100 * annual_volatility, color=BLUE, linewidth=0.5)
    axes.set_ylabel("annual volatility (%)")
    axes.margins(x=0.01)
    plain_log_ticks(axes.yaxis)
    return figure


def increment_histograms(values: FloatArray, hurst: float) -> "Figure":
    """Histograms at several lags, each with the lag-1 normal density widened by lag^H."""
    lags = [lag for lag in (1, 5, 25, 125) if 5 * lag <= len(values)]
    figure, panels = canvas(1, len(lags), height=2.8, sharex=True, sharey=True)
    increments = [values[lag:] - values[:-lag] for lag in lags]
    reach = max(np.abs(each).max() for each in increments)
    grid = np.linspace(-reach, reach, 200)
    for axes, lag, each in zip(panels, lags, increments, strict=True):
        spread = increments[0].std() * lag**hurst
        bins = int(np.clip(np.sqrt(len(values)), 15, 60))
        axes.hist(each, bins=bins, range=(-reach, reach), density=True, color=BLUE, alpha=0.55)
        density = np.exp(-((grid / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
        axes.plot(grid, density, color=INK, linewidth=1, label="normal")
        axes.set_title(f"lag {lag}")
    figure.supxlabel("change in log volatility", fontsize="medium")
    panels[0].set_ylabel("density")
    legend(panels[-1])
    return figure
