"""Simulated paths, and the convergence of a Monte Carlo estimate."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.figures.canvas import BLUE, Target, canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def paths(
    times: FloatArray, spot: FloatArray, variance: FloatArray, factors: pd.DataFrame | None, ax: Target = None
) -> "Figure":
    """Draw the spot and the volatility of some paths, and the first path's factors if they were kept.

    `spot` has shape (paths, times), and the annualised `variance` has one column fewer, since it belongs to the steps.
    `factors` are the mean-reverting parts of a lifted model's variance, indexed by time. Each column is named by its
    rate of mean reversion, which sets its shade. `ax` is None for a new figure, or the user's Axes: one for each
    panel, or a single one whose space is divided among the panels.
    """
    figure, panels = canvas(rows=2 if factors is None else 3, height=2.3, sharex=True, ax=ax)
    panels[0].plot(times, spot.T, linewidth=0.7)
    panels[0].set_ylabel("spot")
    panels[1].plot(times[1:], 100 * np.sqrt(variance.T), linewidth=0.5)
    panels[1].set_ylabel("volatility (%)")
    if factors is not None:
        from matplotlib import cm, colormaps, colors

        # The colour scale is logarithmic, so it needs positive rates, and ends that differ even if the rates do not.
        rates = np.maximum(factors.columns.to_numpy(dtype=float), 1e-6)
        blues = colors.ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 128)))
        shades = cm.ScalarMappable(colors.LogNorm(rates.min() / 1.01, rates.max() * 1.01), blues)
        for factor in np.argsort(rates):
            panels[2].plot(factors.iloc[:, factor], color=blues(shades.norm(rates[factor])), linewidth=0.6)
        panels[2].set_ylabel("factors of the first path")
        figure.colorbar(shades, ax=panels[2], label="rate (a year)", pad=0.01)
    panels[-1].set_xlabel("time (years)")
    return figure


def convergence(counts: FloatArray, means: FloatArray, errors: FloatArray, ax: Target = None) -> "Figure":
    """Draw a Monte Carlo mean with its 95% band, against the number of paths used so far.

    `means` and `errors` are the estimate and its standard error after each of the `counts` of paths. `ax` is the
    user's Axes, or None for a new figure.
    """
    figure, (axes,) = canvas(width=6, ax=ax)
    axes.fill_between(
        counts, means - 1.96 * errors, means + 1.96 * errors, color=BLUE, alpha=0.2, linewidth=0
    )
    axes.semilogx(counts, means, ".-", color=BLUE)
    axes.set(xlabel="paths", ylabel="estimate, with its 95% band")
    return figure
