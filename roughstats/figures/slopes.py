"""The spectrum's local slope by timescale, beside each model's."""

from typing import TYPE_CHECKING

import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Target,
    canvas,
    legend,
    plain_log_ticks,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = {
    "fractional": (BLUE, "-"),
    "1 factor": (RED, ":"),
    "2 factors": (ORANGE, "--"),
    "3 factors": (GREEN, "-."),
    "4 factors": (PURPLE, (0, (1, 1))),
}


def local_slopes(slopes: pd.DataFrame, unit: str, ax: Target = None) -> "Figure":
    """Draw the H that the spectrum's slope implies at each timescale: the data's with its band, and each model's.

    `slopes` is indexed by timescale, in periods that `unit` names, such as "day". It has the data's local Hurst
    exponent in the columns hurst, lower and upper. It also has a column for each fitted model in `_STYLES`: the
    fractional one, and sums of smooth mean-reverting factors. `ax` is the user's Axes, or None for a new figure.
    """
    figure, (axes,) = canvas(ax=ax, width=7)
    axes.fill_between(slopes.index, slopes["lower"], slopes["upper"], color=GREY, alpha=0.2, linewidth=0)
    axes.plot(slopes["hurst"], color=INK, linewidth=2, label="data, 95% band")
    for model, (colour, style) in _STYLES.items():
        axes.plot(slopes[model], color=colour, linestyle=style, linewidth=1.4, label=model)
    axes.axhline(0.5, color=GREY, linestyle="--", linewidth=1)
    # The axis reaches higher for a series that is smoother than Brownian motion.
    top = 0.7 if slopes["hurst"].median() < 0.55 else 1.1
    axes.set(xscale="log", xlim=slopes.index[[0, -1]], ylim=(-0.65, top), title="Rough, or smooth factors?")
    axes.set(xlabel=f"timescale ({unit}s)", ylabel="local H")
    plain_log_ticks(axes.xaxis)
    legend(axes, loc="lower left", ncols=2, columnspacing=1, labelspacing=0.2, borderaxespad=0.1)
    return figure


def gains_by_factors(gains: FloatArray) -> "Figure":
    """Draw the log likelihoods of one, two and more smooth factors, as differences from the fractional model's."""
    figure, (axes,) = canvas(width=6)
    counts = range(1, len(gains) + 1)
    axes.axhline(0, color=BLUE, label="fractional")
    axes.plot(counts, gains, "o-", color=ORANGE, label="smooth factors")
    axes.set(xticks=counts, xlabel="factors", ylabel="log likelihood")
    legend(axes, loc="lower right")
    return figure
