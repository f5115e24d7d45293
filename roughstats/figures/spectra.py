"""The periodogram with its fit, and the profile likelihood."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, GREY, INK, ORANGE, canvas, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def whittle_fit(spectrum: pd.DataFrame, deviance: pd.Series, interval: tuple[float, float]) -> "Figure":
    figure, (left, right) = canvas(1, 2, width_ratios=[3, 2])
    left.loglog(spectrum["periodogram"], "o", color=GREY, markersize=3, label="periodogram, binned")
    left.plot(spectrum["signal"] + spectrum["noise"], color=INK, label="fit")
    left.plot(spectrum["signal"], "--", color=BLUE, label="signal")
    if spectrum["noise"].iloc[0] > 0:
        left.plot(spectrum["noise"], ":", color=ORANGE, linewidth=2, label="noise")
    left.set_ylim(bottom=max(left.get_ylim()[0], spectrum["periodogram"].min() / 30))
    left.set(xlabel="frequency (cycles a period)", ylabel="spectral density", title="Periodogram")
    legend(left)

    right.axvspan(*interval, color=GREEN, alpha=0.15, linewidth=0, label="95% interval")
    right.plot(deviance, color=BLUE)
    right.axvline(0.5, color=GREY, linestyle="--", label="H = 1/2")
    right.set(xlim=(0, 1), ylim=(0, 30), xlabel="H", ylabel="deviance above the best fit")
    right.set_title("Profile likelihood")
    legend(right, loc="lower right")
    return figure
