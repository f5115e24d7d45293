"""Figures of a calibration: smiles, residuals, the skew, the variance curve, the clock, and a joint fit's frontier.

The frontier is the best fit to the options at each H, together with how far that H is from the history's estimate.
Its table has the columns hurst, rmse and z_score. A joint fit is one to both options and a history of variance.

A table of quotes has a row for each option, with its maturity in years, its log_moneyness, and its implied volatilities
as decimals: bid_vol, ask_vol, mid_vol and model_vol. For VIX options it also has the market's future, `forward`, and
the `model_future`. A skew is the slope of a smile at the money.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from roughstats.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    SKY,
    Target,
    canvas,
    legend,
    plain_log_ticks,
)
from roughstats.figures.smiles import format_skew_axes, tenor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_COLUMNS = 3
_FEWEST_FOR_A_TREND = 7  # expiries


class CurveAndClock(NamedTuple):
    """A fitted model's variance and clock over time. Each Series is indexed by years, and its values are decimals.

    `forward_volatility` is the square root of the forward variance, and `clock_rate` is business time per unit of
    calendar time, or None without a clock. In both, a value holds over the period that ends at its time. `swaps` has
    the columns market_swap and model_swap, which are the variance swaps' volatilities, and may be None.
    """

    forward_volatility: pd.Series
    clock_rate: pd.Series | None
    swaps: pd.DataFrame | None


def calibration(
    quotes: pd.DataFrame | None,
    market_skews: pd.Series,
    model_skews: pd.Series,
    frontier: pd.DataFrame | None,
    critical: float,
    hurst: float,
    vix: pd.DataFrame | None = None,
    curve_and_clock: CurveAndClock | None = None,
    ax: Target = None,
) -> "Figure":
    """Draw a fit: some smiles, any VIX smiles and futures, its skew, residuals, curve and clock, and any frontier.

    `quotes` and `vix` have the market's and the model's volatilities, and `quotes` is None for a fit to skews alone.
    The skews are by rising maturity, and their sizes are drawn. `critical` is the largest z-score that the history
    allows, and `hurst` is the fit's H. Those two are used only with a `frontier`.

    `ax` is None for a new figure, or the user's Axes: one for each panel, or a single one whose space is divided
    among the panels.
    """
    # Five smiles and the skew fill two rows. A frontier's two panels leave room for one more.
    most_smiles = 5 if frontier is None and vix is None else 6
    smiles = _spaced_smiles(quotes, prefix="", most=most_smiles) + _spaced_smiles(vix, prefix="VIX, ", most=6)
    # Beside the smiles, the skew takes one panel, and so do VIX futures. The frontier takes two.
    count = len(smiles) + 1
    if vix is not None:
        count += 1
    if frontier is not None:
        count += 2
    diagnostics = _diagnostic_panels(quotes, curve_and_clock)
    # A program may pass one Axes for each panel above, and then gets just those.
    if count > 1 and ax is not None and np.size(np.asarray(ax, dtype=object)) == count:
        diagnostics = []
    count += len(diagnostics)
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

    for draw in diagnostics:
        draw(rest.pop(0))
    if frontier is not None:
        error_axes, score_axes = rest
        _draw_frontier(error_axes, score_axes, frontier, critical, hurst, in_points=quotes is not None)
    return figure


def frontier(table: pd.DataFrame, critical: float, hurst: float, in_points: bool) -> "Figure":
    """Draw a joint fit's frontier alone. `_draw_frontier` explains the arguments."""
    figure, (error_axes, score_axes) = canvas(rows=1, columns=2, height=2.7)
    _draw_frontier(error_axes, score_axes, table, critical, hurst, in_points)
    return figure


def _diagnostic_panels(
    quotes: pd.DataFrame | None, curve_and_clock: CurveAndClock | None
) -> list[Callable[["Axes"], None]]:
    """Return a function that draws each of the residuals, the curve and the clock, for those that the fit has."""
    panels: list[Callable[[Axes], None]] = []
    if quotes is not None:
        panels.append(partial(_draw_residuals, quotes=quotes))
    if curve_and_clock is not None:
        panels.append(partial(_draw_curve, curve_and_clock=curve_and_clock))
        if curve_and_clock.clock_rate is not None:
            panels.append(partial(_draw_clock, rates=curve_and_clock.clock_rate))
    return panels


def _draw_residuals(axes: "Axes", quotes: pd.DataFrame) -> None:
    """Draw every quote by maturity and strike, coloured by the model's volatility less the market's."""
    residuals = 100 * (quotes["model_vol"] - quotes["mid_vol"])
    nearest_the_money = quotes["log_moneyness"].abs().groupby(quotes["maturity"]).transform("idxmin")
    atm_volatilities = quotes.loc[nearest_the_money, "mid_vol"].to_numpy()
    deviations = quotes["log_moneyness"] / (atm_volatilities * np.sqrt(quotes["maturity"]))
    # A few large residuals in the wings must not wash out the rest.
    limit = max(residuals.abs().quantile(0.98), 1e-3)
    dots = axes.scatter(
        365 * quotes["maturity"],
        deviations,
        c=residuals,
        s=7 if len(quotes) > 500 else 22,
        cmap="coolwarm",
        vmin=-limit,
        vmax=limit,
        linewidths=0,
    )
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend="both")
    axes.set(title="Model minus market (points)", ylabel="strike (standard deviations)")
    _format_days_axis(axes, "maturity (days)")


def _draw_curve(axes: "Axes", curve_and_clock: CurveAndClock) -> None:
    """Draw the forward volatility, with the model's and the market's variance swaps."""
    _draw_steps(axes, 100 * curve_and_clock.forward_volatility, color=SKY, linewidth=1, label="forward")
    swaps = curve_and_clock.swaps
    if swaps is not None:
        days = 365 * swaps.index
        axes.plot(days, 100 * swaps["model_swap"], color=BLUE, label="model's swaps")
        axes.plot(days, 100 * swaps["market_swap"], "o", color=GREY, markersize=2.5, label="market's")
    axes.set(title="Variance curve", ylabel="volatility (%)")
    _format_days_axis(axes, "time (days)")
    legend(axes)


def _draw_clock(axes: "Axes", rates: pd.Series) -> None:
    """Draw how fast business time runs, beside the rate of 1 at which it would be calendar time."""
    axes.axhline(1, color=GREY, linewidth=1)
    _draw_steps(axes, rates, color=BLUE, linewidth=1)
    axes.set(title="Clock", ylabel="business days per day", ylim=(0, None))
    _format_days_axis(axes, "time (days)")


def _draw_steps(axes: "Axes", values: pd.Series, **style: Any) -> None:
    """Draw values that each hold up to their own time. A logarithmic axis has no 0, so the first starts halfway."""
    days = 365 * values.index.to_numpy()
    axes.step([days[0] / 2, *days], [values.iloc[0], *values], where="pre", **style)


def _format_days_axis(axes: "Axes", label: str) -> None:
    """Make the x-axis logarithmic, with few enough plain labels for a narrow panel."""
    from matplotlib import ticker

    axes.set(xscale="log", xlabel=label)
    plain_log_ticks(axes.xaxis)
    low, high = axes.get_xlim()
    if high / low > 20:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))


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
    score_axes.set(title="Distance from the history's H", xlabel="H", ylabel="z-score")
    for axes in (error_axes, score_axes):
        axes.axvline(hurst, color=INK, linestyle=":", label="this fit")
    legend(score_axes)
