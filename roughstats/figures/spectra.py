"""Figures of Whittle's estimate of the Hurst exponent H: the periodogram with its fit, and the density of H.

`spectrum` is indexed by frequency, and has the columns periodogram, signal and noise. `density` is indexed by rising H.
`hurst` is the estimate, `interval` has the ends of its 95% interval, and `ax` is None for a new figure, or the user's
Axes: one for each panel, or a single one whose space is divided among the panels.
"""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, GREY, INK, ORANGE, Target, canvas, legend, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def whittle_fit(
    spectrum: pd.DataFrame,
    density: pd.Series,
    hurst: float,
    interval: tuple[float, float],
    title: str,
    ax: Target = None,
) -> "Figure":
    """Draw the periodogram with its fit, and beside it the density of H under the heading `title`."""
    figure, (left, right) = canvas(rows=1, columns=2, width_ratios=[3, 2], ax=ax)
    _draw_spectrum(left, spectrum)
    draw_density(right, density, hurst, interval, title)
    return figure


def periodogram(spectrum: pd.DataFrame) -> "Figure":
    figure, (axes,) = canvas(width=6)
    _draw_spectrum(axes, spectrum)
    return figure


def _draw_spectrum(axes: "Axes", spectrum: pd.DataFrame) -> None:
    """Draw the binned periodogram by frequency, with the fitted spectrum and its two parts, signal and noise."""
    axes.loglog(spectrum["periodogram"], "o", color=GREY, markersize=3, label="periodogram, binned")
    axes.plot(spectrum["signal"] + spectrum["noise"], color=INK, label="fit")
    axes.plot(spectrum["signal"], "--", color=BLUE, label="signal")
    if spectrum["noise"].iloc[0] > 0:
        axes.plot(spectrum["noise"], ":", color=ORANGE, linewidth=2, label="noise")
    # A part of the fit that lies far below the periodogram is cut off, so that it does not flatten the rest.
    axes.set_ylim(bottom=max(axes.get_ylim()[0], spectrum["periodogram"].min() / 30))
    axes.set(xlabel="frequency (cycles per period)", ylabel="spectral density", title="Periodogram")
    plain_log_ticks(axes.xaxis, axes.yaxis)
    legend(axes)


def draw_density(
    axes: "Axes", density: pd.Series, hurst: float, interval: tuple[float, float], title: str
) -> None:
    """Draw the density of H, with its 95% `interval` shaded, and lines at the estimate and at 1/2."""
    inside = density.loc[interval[0] : interval[1]]
    axes.fill_between(inside.index, inside, color=GREEN, alpha=0.2, linewidth=0, label="95%")
    axes.plot(density, color=BLUE)
    axes.axvline(hurst, color=INK, linewidth=1, label=f"H = {hurst:.2f}")
    axes.axvline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    axes.set(xlim=(0, 1), ylim=(0, None), xlabel="H", ylabel="density", title=title)
    legend(axes, loc="upper right" if hurst < 0.5 else "upper left", handlelength=1, borderaxespad=0)
