"""The pictures of docs/roughness.md."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import roughstats as rs
from roughstats.figures.canvas import BLUE, GREY, INK, ORANGE, canvas, legend, plain_log_ticks

_DAYS = 1000
_LAGS = np.unique(np.geomspace(1, 100, 20).round().astype(int))


def draw_all(folder: Path) -> None:
    for name, draw in (("paths", paths), ("noise", noise), ("factors", factors)):
        draw().savefig(folder / f"roughness_{name}.png", dpi=120, metadata={"Software": None})


def paths() -> Figure:
    figure, panels = canvas(3, 1, width=8, height=1.6, sharex=True)
    for axes, hurst in zip(panels, (0.5, 0.1), strict=False):
        path = rs.fractional_gaussian_noise(hurst, _DAYS, rng=4)[0].cumsum()
        axes.plot(path, color=BLUE, linewidth=0.6)
        axes.set_title(f"Simulated, with H = {hurst}", loc="left")
    market = np.log(rs.datasets.oxford_man()[".SPX"].dropna()["2007":].to_numpy()[:_DAYS]) / 2
    panels[2].plot(market, color=INK, linewidth=0.6)
    panels[2].set_title("The S&P 500's log volatility, 2007 to 2010", loc="left")
    panels[2].set_xlabel("days")
    for axes in panels:
        axes.set_yticks([])
    return figure


def noise() -> Figure:
    """A volatility whose true H is 1/2, measured from half-hourly returns."""
    model = rs.RFSV(hurst=0.5, nu=0.8, kappa=1.0, theta=0.03)
    days = rs.simulate_realized(model, 5000, returns_per_day=13, full=True, rng=0)
    figure, (axes,) = canvas(width=7)
    for column, label, colour in (("realized", "as measured", ORANGE), ("variance", "the truth", BLUE)):
        variance = days[column][0].to_numpy()
        slope = rs.estimate_hurst(variance, "qvariation", lags=30).hurst
        sizes = _typical_changes(np.log(variance) / 2)
        axes.loglog(
            _LAGS, sizes, "o-", color=colour, markersize=3, label=f"{label}: the slope says H = {slope:.2f}"
        )
    lower, upper = rs.estimate_hurst(days["realized"][0]).conf_int()
    axes.set_title(f"From the measured series, Whittle's interval is {lower:.2f} to {upper:.2f}", loc="left")
    _label(axes)
    return figure


def factors() -> Figure:
    """Two smooth factors, fitted to a power law over the lags that a daily history shows well."""

    def of_factors(logs: np.ndarray, lags: np.ndarray) -> np.ndarray:
        sizes, rates = np.exp(logs).reshape(2, 2)
        return np.sqrt(-np.expm1(-np.outer(lags, rates)) @ sizes)

    def of_rough(lags: np.ndarray) -> np.ndarray:
        return 0.25 * lags**0.14

    seen, lags = np.geomspace(2, 200, 30), np.geomspace(0.1, 3000, 200)
    fitted = least_squares(lambda logs: np.log(of_factors(logs, seen) / of_rough(seen)), [-2, -2, -1, -4]).x
    figure, (axes,) = canvas(width=7)
    axes.axvspan(seen[0], seen[-1], color=GREY, alpha=0.15, linewidth=0, label="what daily data show well")
    axes.loglog(lags, of_rough(lags), color=BLUE, label="rough, with H = 0.14")
    axes.loglog(lags, of_factors(fitted, lags), "--", color=ORANGE, label="two smooth factors")
    _label(axes)
    return figure


def _typical_changes(logs: np.ndarray) -> list[float]:
    return [float(np.std(logs[lag:] - logs[:-lag])) for lag in _LAGS]


def _label(axes: Axes) -> None:
    axes.set(xlabel="lag (days)", ylabel="typical change of log volatility")
    plain_log_ticks(axes.xaxis, axes.yaxis)
    legend(axes, loc="lower right")
