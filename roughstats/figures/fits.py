"""A calibration: smiles against bid and ask, the skew, and the frontier."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, GREY, INK, RED, Target, canvas, legend
from roughstats.figures.smiles import skew_axes, tenor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def calibration(
    quotes: pd.DataFrame | None,
    market_skews: pd.Series,
    model_skews: pd.Series,
    frontier: pd.DataFrame | None,
    critical: float,
    hurst: float,
    vix: pd.DataFrame | None = None,
    ax: Target = None,
) -> "Figure":
    shown = _spaced(quotes, "", 5 if frontier is None and vix is None else 6) + _spaced(vix, "VIX, ", 6)
    size = len(shown) + (1 if frontier is None else 3) + (vix is not None)
    figure, panels = canvas(
        -(-size // 3),
        min(size, 3),
        panels=size,
        width=9 if size > 1 else 6,
        height=2.8 if size > 1 else 3.5,
        ax=ax,
    )
    for axes, (title, smile) in zip(panels, shown, strict=False):
        _smile(axes, title, smile)
    if shown:
        legend(panels[0])
    rest = panels[len(shown) :]
    if vix is not None:
        _futures(rest.pop(0), vix)
    skew = rest.pop(0)
    skew.plot(market_skews.abs(), "o", color=GREY, markersize=3, label="market")
    _model_skews(skew, model_skews.abs())
    skew_axes(skew, model_skews)
    legend(skew)
    if frontier is not None:
        _frontier(rest.pop(0), rest.pop(0), frontier, critical, hurst, 1 if quotes is None else 100)
    return figure


def frontier(table: pd.DataFrame, critical: float, hurst: float, in_points: bool) -> "Figure":
    figure, (errors, scores) = canvas(1, 2, height=2.7)
    _frontier(errors, scores, table, critical, hurst, 100 if in_points else 1)
    return figure


def _model_skews(axes: "Axes", skews: pd.Series) -> None:
    """Weekends and events in a fit make the skew jump between expiries, so the line shows its trend."""
    if len(skews) <= 6 or not (skews > 0).all():
        axes.plot(skews, color=BLUE, label="model")
        return
    trend = np.polynomial.Polynomial.fit(np.log(skews.index), np.log(skews), 2)
    times = np.geomspace(skews.index[0], skews.index[-1], 60)
    axes.plot(skews, "+", color=BLUE, markersize=3, alpha=0.6, label="model")
    axes.plot(times, np.exp(trend(np.log(times))), color=BLUE, label="its trend")


def _spaced(quotes: pd.DataFrame | None, prefix: str, most: int) -> list[tuple[str, pd.DataFrame]]:
    """Some of the smiles, with their titles."""
    smiles = (
        [] if quotes is None else [(prefix + tenor(time), rows) for time, rows in quotes.groupby("maturity")]
    )
    places = np.unique(np.linspace(0, len(smiles) - 1, min(len(smiles), most)).round().astype(int))
    return [smiles[place] for place in places]


def _futures(axes: "Axes", vix: pd.DataFrame) -> None:
    futures = vix.groupby("maturity")[["forward", "model_future"]].first()
    axes.plot(365 * futures.index, futures["forward"], "o", color=GREY, markersize=4, label="market")
    axes.plot(365 * futures.index, futures["model_future"], ".-", color=BLUE, label="model")
    axes.set(title="VIX futures", xlabel="maturity (days)", ylabel="index points")
    legend(axes)


def _smile(axes: "Axes", title: str, smile: pd.DataFrame) -> None:
    k = smile["log_moneyness"]
    quoted = smile["bid_vol"].notna().any()
    for column, colour in ({"bid": RED, "ask": GREEN} if quoted else {"mid": GREY}).items():
        axes.plot(k, 100 * smile[f"{column}_vol"], ".", color=colour, markersize=2.5, label=column)
    axes.plot(k, 100 * smile["model_vol"], color=BLUE, linewidth=1.2, label="model")
    axes.set(title=title, xlabel="log(strike / forward)", ylabel="implied volatility (%)")
    axes.locator_params(axis="x", nbins=4)


def _frontier(
    errors: "Axes", scores: "Axes", frontier: pd.DataFrame, critical: float, hurst: float, scale: int
) -> None:
    errors.plot(frontier["hurst"], scale * frontier["rmse"], "o-", color=BLUE, markersize=3)
    errors.set(
        title="Best option fit at each H",
        xlabel="H",
        ylabel="error" + " (volatility points)" * (scale == 100),
        ylim=(0, None),
    )
    scores.axhspan(-critical, critical, color=GREEN, alpha=0.15, linewidth=0, label="allowed")
    scores.plot(frontier["hurst"], frontier["z_score"], "o-", color=BLUE, markersize=3)
    scores.set(title="The history's verdict", xlabel="H", ylabel="z-score")
    for axes in (errors, scores):
        axes.axvline(hurst, color=INK, linestyle=":", label="this fit")
    legend(scores)
