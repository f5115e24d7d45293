"""The noise-robust non-linear least squares of Bennedsen, Lunde and Pakkanen (2022).

The mean squared increment at lag k is a + c k^(2H), with a and c >= 0: white noise adds only the constant.
The estimate is the mean of the fits over lags 1 to m, for m = 10 to 20.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import failed, passed
from roughstats._runtime.compiled import compiled_inner, compiled_strictly
from roughstats.estimators.classical.moments import increment_moments, sum_std_error
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import Sample
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOWEST, _HIGHEST = 0.001, 0.999
_GRID = 60


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NLLSEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "nlls", non-linear least squares.

    Attributes
    ----------
    variogram : Series
        The mean squared increment, by lag.
    noise_std : float
        The standard deviation of white noise in what was `measured`.

    References
    ----------
    Bennedsen, Lunde and Pakkanen (2022). Decoupling the short- and long-term behavior of stochastic
    volatility. Journal of Financial Econometrics.

    Examples
    --------
    >>> import roughstats as rs
    >>> round(rs.estimate_hurst(rs.datasets.sp500(), "nlls").noise_std, 2)
    0.35
    """

    method = "nlls"
    _reading = "the series less white noise"
    variogram: pd.Series
    noise_std: float

    def plot(self, ax: Target = None) -> Figure:
        signal = self.variogram - 2 * self.noise_std**2
        return scaling.power_law(signal[signal > 0], self.hurst, "mean squared increment, less noise", ax)

    def _findings(self) -> list[str]:
        return ["This method allows for white noise, but not for averaging over the period, which raises H."]


def nlls(sample: Sample, *, lags: int | None = None) -> NLLSEstimate:
    size = len(sample.values)
    longest = _usual_lags(size)
    if lags is not None:
        longest = checks.count("lags (the longest, for nlls)", lags, 4, size // 2)
    steps, square = np.arange(1, longest + 1), np.array([2.0])
    variogram = _variogram(sample.values, longest)
    fits = [_fit(part) for part in _parts(variogram)]
    weights = np.mean([np.pad(gradient, (0, longest - len(gradient))) for *_, gradient in fits], axis=0)
    influence = increment_moments(sample.values, steps, square, weights[np.newaxis])[1]
    std_error, degrees = sum_std_error(influence, memory=longest)
    hurst = float(np.mean([fit[0] for fit in fits]))
    notes = []
    if lags is None and longest < 20:
        notes.append(f"NLLS uses lags up to {longest}, not 20, because the series is short.")
    inside = passed("bounds of H", "The NLLS fit lies inside (0, 1).")
    if not 2 * _LOWEST < hurst < _HIGHEST - _LOWEST:
        inside = failed(
            inside.name,
            "The NLLS fit sits on a boundary of (0, 1), where its standard error does not hold.",
            "Use the method 'whittle'.",
        )
    return NLLSEstimate(
        hurst=hurst,
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=size,
        measured=sample.label,
        notes=tuple(notes),
        _checks=(inside,),
        variogram=pd.Series(variogram, index=pd.Index(steps, name="lag")),
        noise_std=float(np.sqrt(np.mean([fit[1] for fit in fits]) / 2)),
    )


def nlls_hurst(values: FloatArray) -> float:
    """The default estimate alone, for simulated histories by the hundred."""
    parts = _parts(_variogram(values, _usual_lags(len(values))))
    return float(np.mean([_best_fit(np.log(np.arange(1.0, len(part) + 1)), part)[0] for part in parts]))


def _usual_lags(size: int) -> int:
    return min(20, size // 4)


def _variogram(values: FloatArray, longest: int) -> FloatArray:
    return increment_moments(values, np.arange(1, longest + 1), np.array([2.0]), np.zeros((1, longest)))[0][0]


def _parts(variogram: FloatArray) -> list[FloatArray]:
    """Up to each lag in the second half."""
    return [variogram[:last] for last in range(max(len(variogram) // 2, 4), len(variogram) + 1)]


def _fit(variogram: FloatArray) -> tuple[float, float, FloatArray]:
    """H, a, and the derivatives of H in the log of each point."""
    lags = np.arange(1.0, len(variogram) + 1)
    hurst, constant, slope = _best_fit(np.log(lags), variogram)
    powers = lags ** (2 * hurst)
    # As if a were free: holding it at its bound would understate the error.
    jacobian = np.column_stack([2 * np.log(lags) * powers, powers, np.ones_like(lags)])
    gradient = np.linalg.pinv(jacobian)[0] * variogram / max(slope, 1e-3 * variogram[0])
    return hurst, constant, gradient


@compiled_strictly
def _best_fit(log_lags: FloatArray, variogram: FloatArray) -> tuple[float, float, float]:
    """H, a and c. The last two are linear, so the search is over H alone, on ever finer grids."""
    powers, low, high = np.empty(len(variogram)), _LOWEST, _HIGHEST
    best = math.nan, math.nan, math.nan
    for _ in range(3):
        spacing, least = (high - low) / (_GRID - 1), math.inf
        for place in range(_GRID):
            hurst = low + place * spacing
            for lag in range(len(powers)):
                powers[lag] = math.exp(2 * hurst * log_lags[lag])
            constant, slope, error = _line(powers, variogram)
            if error < least:
                best, least = (hurst, constant, slope), error
        low, high = max(best[0] - spacing, low), min(best[0] + spacing, high)
    return best


@compiled_inner
def _line(x: FloatArray, y: FloatArray) -> tuple[float, float, float]:
    """The constant and the slope, neither below 0, and the sum of squared errors."""
    mean_x = mean_y = spread = covariance = error = 0.0
    for place in range(len(x)):
        mean_x += x[place] / len(x)
        mean_y += y[place] / len(x)
    for place in range(len(x)):
        spread += (x[place] - mean_x) ** 2
        covariance += (x[place] - mean_x) * y[place]
    slope = max(covariance / spread, 0.0)
    constant = max(mean_y - slope * mean_x, 0.0)
    if not constant:
        slope = (covariance / len(x) + mean_x * mean_y) / (spread / len(x) + mean_x * mean_x)
    for place in range(len(x)):
        error += (constant + slope * x[place] - y[place]) ** 2
    return constant, slope, error
