"""Forecasts with their intervals, and their scores."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import COLOURS, GREY, INK, Target, canvas, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def outlook(
    recent: pd.Series,
    table: pd.DataFrame,
    periods_per_year: float,
    scores: pd.DataFrame | None = None,
    ax: Target = None,
) -> "Figure":
    """`table` is indexed by method and horizon, with variance, lower and upper."""
    figure, panels = canvas(ax=ax) if scores is None else canvas(2, 1, height=3, ax=ax)
    axes, history, ahead = (
        panels[0],
        100 * np.sqrt(periods_per_year * recent),
        100 * np.sqrt(periods_per_year * table[["variance", "lower", "upper"]]),
    )
    axes.plot(np.arange(1 - len(history), 1), history, color=INK, linewidth=1, label="history")
    for place, (method, rows) in enumerate(ahead.groupby(level="method", sort=False)):
        horizons = rows.index.get_level_values("horizon")
        axes.plot(
            horizons, rows["variance"], ".-", color=_colour(place), label=method, linewidth=1 + (not place)
        )
        if not place:
            axes.fill_between(
                horizons, rows["lower"], rows["upper"], color=_colour(0), alpha=0.15, linewidth=0
            )
    axes.set(xlabel="periods from the last observation", ylabel="annual volatility (%)", ylim=(0, None))
    axes.set_title("Forecasts, with the first method's interval")
    legend(axes, ncols=4, loc="upper left")
    if scores is not None:
        _gains(panels[1], scores, "mse")
    return figure


def score_bars(scores: pd.DataFrame, ax: Target = None) -> "Figure":
    figure, panels = canvas(1, 2, ax=ax)
    for axes, loss in zip(panels, ("mse", "qlike"), strict=True):
        _gains(axes, scores, loss)
    return figure


def _gains(axes: "Axes", scores: pd.DataFrame, loss: str) -> None:
    losses = scores[loss].unstack("method", sort=False)
    gains = 100 * (1 - losses.drop(columns="har").div(losses["har"], axis=0))
    gains.plot.bar(ax=axes, rot=0, color=[_colour(losses.columns.get_loc(name)) for name in gains])
    axes.axhline(0, color=GREY)
    axes.set(xlabel="periods ahead", ylabel="gain over HAR (%)", title=f"{loss.upper()}, out of sample")
    legend(axes)


def _colour(place: int) -> str:
    palette = (*COLOURS, GREY, INK)
    return palette[place % len(palette)]
