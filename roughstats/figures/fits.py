"""Figures of a calibration: smiles against bid and ask, the skew by maturity, and a joint fit's frontier.

The frontier is the best fit to the options at each H, together with how far that H is from the history's estimate.
Its table has the columns hurst, rmse and z_score. A joint fit is one to both options and a history of variance.

A table of quotes has a row for each option, with its maturity in years, its log_moneyness, and its implied volatilities
as decimals: bid_vol, ask_vol, mid_vol and model_vol. For VIX options it also has the market's future, `forward`, and
the `model_future`. A skew is the slope of a smile at the money.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats.figures.canvas import BLUE, GREEN, GREY, INK, RED, Target, canvas, legend
from roughstats.figures.smiles import format_skew_axes, tenor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_COLUMNS = 3
_FEWEST_FOR_A_TREND = 7  # expiries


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
    """Draw a fit: some of its smiles, any VIX smiles and futures, its skew, and any frontier.

    `quotes` and `vix` have the market's and the model's volatilities, and `quotes` is None for a fit to skews alone.
    The skews are by rising maturity, and their sizes are drawn. `critical` is the largest z-score that the history
    allows, and `hurst` is the fit's H. Those two are used only with a `frontier`.

    `ax` is None for a new figure, or the user's Axes: one for each panel, or a single one whose space is divided
    among the panels.
    """
    # With nothing but smiles and the skew, five smiles fill two rows.
    most_smiles = 5 if frontier is None and vix is None else 6
    smiles = _spaced_smiles(quotes, prefix="", most=most_smiles) + _spaced_smiles(vix, prefix="VIX, ", most=6)
    # Beside the smiles, the skew takes one panel, VIX futures one, and the frontier two.
    count = len(smiles) + 1
    if vix is not None:
        count += 1
    if frontier is not None:
        count += 2
    width, row_height = (9, 2.8) if count > 1 else (6, 3.5)
    rows = math.ceil(count / _COLUMNS)
    figure, panels = canvas(
        rows=rows, columns=min(count, _COLUMNS), panels=count, width=width, height=row_height, ax=ax
    )

    for axes, (title, smile) in zip(panels, smiles, strict=False):
        _draw_smile(axes, title, smile)
    if smiles:
        legend(panels[0])

    rest = panels[len(smiles) :]
    if vix is not None:
        _draw_futures(rest.pop(0), vix)

    skew_axes = rest.pop(0)
    skew_axes.plot(market_skews.abs(), "o", color=GREY, markersize=3, label="market")
    _draw_model_skews(skew_axes, model_skews.abs())
    # This labels the axes and makes them log-log. The y-axis stays linear if one of the model's skews is about zero.
    format_skew_axes(skew_axes, model_skews)
    legend(skew_axes)

    if frontier is not None:
        error_axes, score_axes = rest
        _draw_frontier(error_axes, score_axes, frontier, critical, hurst, in_points=quotes is not None)
    return figure


def frontier(table: pd.DataFrame, critical: float, hurst: float, in_points: bool) -> "Figure":
    """Draw a joint fit's frontier alone. `_draw_frontier` explains the arguments."""
    figure, (error_axes, score_axes) = canvas(rows=1, columns=2, height=2.7)
    _draw_frontier(error_axes, score_axes, table, critical, hurst, in_points)
    return figure


def _draw_model_skews(axes: "Axes", skews: pd.Series) -> None:
    """Draw the size of the model's skew by maturity.

    Weekends and events in a fit make the skew jump between expiries, so with many expiries, and no skew of zero, the
    line is a smooth trend: a parabola in log skew against log maturity. `skews` holds absolute values, by rising
    maturity in years.
    """
    if len(skews) < _FEWEST_FOR_A_TREND or not (skews > 0).all():
        axes.plot(skews, color=BLUE, label="model")
        return
    trend = np.polynomial.Polynomial.fit(np.log(skews.index), np.log(skews), deg=2)
    times = np.geomspace(skews.index[0], skews.index[-1], 60)
    axes.plot(skews, "+", color=BLUE, markersize=3, alpha=0.6, label="model")
    axes.plot(times, np.exp(trend(np.log(times))), color=BLUE, label="its trend")


def _spaced_smiles(quotes: pd.DataFrame | None, prefix: str, most: int) -> list[tuple[str, pd.DataFrame]]:
    """Return the title and the quotes of up to `most` expiries, evenly spaced from the first to the last.

    The spacing is by position among the expiries, not by time. A title is `prefix` and the maturity, such as "30 d".
    """
    if quotes is None:
        return []
    smiles = [(prefix + tenor(maturity), rows) for maturity, rows in quotes.groupby("maturity")]
    positions = np.linspace(0, len(smiles) - 1, min(len(smiles), most))
    chosen = np.unique(positions.round().astype(int))
    return [smiles[index] for index in chosen]


def _draw_futures(axes: "Axes", vix: pd.DataFrame) -> None:
    """Draw the market's and the model's VIX futures by maturity."""
    futures = vix.groupby("maturity")[["forward", "model_future"]].first()
    axes.plot(365 * futures.index, futures["forward"], "o", color=GREY, markersize=4, label="market")
    axes.plot(365 * futures.index, futures["model_future"], ".-", color=BLUE, label="model")
    axes.set(title="VIX futures", xlabel="maturity (days)", ylabel="index points")
    legend(axes)


def _draw_smile(axes: "Axes", title: str, smile: pd.DataFrame) -> None:
    """Draw one expiry: the model's volatilities against the bids and asks, or against the mids if there are no bids."""
    log_moneyness = smile["log_moneyness"]
    has_spreads = smile["bid_vol"].notna().any()
    colours = {"bid": RED, "ask": GREEN} if has_spreads else {"mid": GREY}
    for side, colour in colours.items():
        axes.plot(log_moneyness, 100 * smile[f"{side}_vol"], ".", color=colour, markersize=2.5, label=side)
    axes.plot(log_moneyness, 100 * smile["model_vol"], color=BLUE, linewidth=1.2, label="model")
    axes.set(title=title, xlabel="log(strike / forward)", ylabel="implied volatility (%)")
    axes.locator_params(axis="x", nbins=4)


def _draw_frontier(
    error_axes: "Axes",
    score_axes: "Axes",
    frontier: pd.DataFrame,
    critical: float,
    hurst: float,
    in_points: bool,
) -> None:
    """Draw the options' error at each H on one axes, and the history's z-score for that H on the other.

    The history allows z-scores up to `critical` in size. `hurst` is the fit's own H. With `in_points` the errors
    are volatilities, and are shown in volatility points.
    """
    scale = 100 if in_points else 1
    error_label = "error (volatility points)" if in_points else "error"
    error_axes.plot(frontier["hurst"], scale * frontier["rmse"], "o-", color=BLUE, markersize=3)
    error_axes.set(title="Best option fit at each H", xlabel="H", ylabel=error_label, ylim=(0, None))

    score_axes.axhspan(-critical, critical, color=GREEN, alpha=0.15, linewidth=0, label="allowed")
    score_axes.plot(frontier["hurst"], frontier["z_score"], "o-", color=BLUE, markersize=3)
    score_axes.set(title="The history's verdict", xlabel="H", ylabel="z-score")
    for axes in (error_axes, score_axes):
        axes.axvline(hurst, color=INK, linestyle=":", label="this fit")
    legend(score_axes)
