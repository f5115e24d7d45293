"""The periodogram with its fit, and the density of H."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, GREY, INK, ORANGE, canvas, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def whittle_fit(
    spectrum: pd.DataFrame, density: pd.Series, hurst: float, interval: tuple[float, float], title: str
) -> "Figure":
    figure, (left, right) = canvas(1, 2, width_ratios=[3, 2])
    left.loglog(spectrum["periodogram"], "o", color=GREY, markersize=3, label="periodogram, binned")
    left.plot(spectrum["signal"] + spectrum["noise"], color=INK, label="fit")
    left.plot(spectrum["signal"], "--", color=BLUE, label="signal")
    if spectrum["noise"].iloc[0] > 0:
        left.plot(spectrum["noise"], ":", color=ORANGE, linewidth=2, label="noise")
    left.set_ylim(bottom=max(left.get_ylim()[0], spectrum["periodogram"].min() / 30))
    left.set(xlabel="frequency (cycles a period)", ylabel="spectral density", title="Periodogram")
    legend(left)

    inside = density.loc[interval[0] : interval[1]]
    right.fill_between(inside.index, inside, color=GREEN, alpha=0.2, linewidth=0, label="95% interval")
    right.plot(density, color=BLUE)
    right.axvline(hurst, color=INK, linewidth=1, label=f"H = {hurst:.2f}")
    right.axvline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    right.set(xlim=(0, 1), ylim=(0, None), xlabel="H", ylabel="density", title=title)
    legend(right, loc="upper right" if hurst < 0.5 else "upper left")
    return figure
