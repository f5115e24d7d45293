"""The noise-robust non-linear least squares (NLLS) of Bennedsen, Lunde and Pakkanen (2022), for the Hurst exponent H.

The variogram of a series is its mean squared increment at each lag k. It is fitted by a + c k^(2H), where the
constant a and the scale c are not negative. White noise adds only to a, by twice its variance, and so does not bias H.
The estimate is the mean of the fits over lags 1 to m, for each m from half the longest lag to the longest: by default
m = 10 to 20.

The standard error comes from the delta method. `increment_moments` returns the moments of increments, by power and
lag, and the "influence series" of a weighted sum of their logs: a term for each period, whose total is that sum's
error. `sum_std_error` gives the total's standard error and degrees of freedom, for terms that depend on each other
over `memory` periods.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.checks import Check, failed, passed
from roughstats._runtime.compiled import compiled_inner, compiled_strictly
from roughstats.estimators.classical.moments import increment_moments, sum_std_error
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import PreparedSeries
from roughstats.figures import scaling
from roughstats.figures.canvas import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOWEST_HURST = 0.001
_HIGHEST_HURST = 0.999
_GRID_POINTS = 60
_GRID_ROUNDS = 3  # each round narrows the search for H to two cells of the last grid
_DEFAULT_LONGEST_LAG = 20
_FEWEST_LAGS = 4  # one more than there are parameters
# The derivatives of H divide by the scale c, which may be 0. It is floored at this share of the variogram at lag 1.
_LEAST_SCALE_SHARE = 1e-3


class _VariogramFit(NamedTuple):
    """One fit of a + c k^(2H): H, the constant a, and the derivative of H with respect to each log variogram value."""

    hurst: float
    constant: float
    gradient: FloatArray


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NLLSEstimate(MomentEstimate):
    """The `HurstEstimate` of the method "nlls", non-linear least squares.

    Attributes
    ----------
    variogram : Series
        The mean squared increment, by lag.
    noise_std : float
        The estimated standard deviation of white noise in the series that `measured` names, such as log volatility.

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
    _reading = "the series without white noise"  # what its H measures, for a table of methods
    variogram: pd.Series
    noise_std: float

    def plot(self, ax: Target = None) -> Figure:
        signal = self.variogram - 2 * self.noise_std**2
        return scaling.power_law(signal[signal > 0], self.hurst, "mean squared increment minus noise", ax)

    def _findings(self) -> list[str]:
        return ["This method allows for white noise, but not for averaging over the period, which raises H."]


def nlls(sample: PreparedSeries, *, lags: int | None = None) -> NLLSEstimate:
    """Estimate H and the size of white noise, by fitting a constant plus a power law to the variogram.

    `sample.values` is the cleaned series, usually log volatility. `lags` is the longest lag, by default 20, or a
    quarter of the series' length if that is less.
    """
    size = len(sample.values)
    notes = []
    if lags is None:
        longest = _default_longest_lag(size)
        if longest < _DEFAULT_LONGEST_LAG:
            notes.append(f"NLLS uses lags up to {longest} instead of 20, because the series is short.")
    else:
        longest = checks.count("lags (the longest, for nlls)", lags, low=_FEWEST_LAGS, high=size // 2)
    used_lags = np.arange(1, longest + 1)

    variogram = _variogram(sample.values, longest)
    fits = [_fit_with_gradient(part) for part in _truncated_variograms(variogram)]
    hurst = float(np.mean([fit.hurst for fit in fits]))
    noise_variance = np.mean([fit.constant for fit in fits]) / 2  # an increment holds the noise of two values

    # To first order, H is a weighted sum of the log variogram, whose weights are the fits' mean gradient. A fit's
    # gradient is 0 at the lags beyond its own.
    gradients = [np.pad(fit.gradient, (0, longest - len(fit.gradient))) for fit in fits]
    weights = np.mean(gradients, axis=0)
    _, influence = increment_moments(
        sample.values, used_lags, powers=np.array([2.0]), weights=weights[np.newaxis]
    )
    std_error, degrees_of_freedom = sum_std_error(influence, memory=longest)

    return NLLSEstimate(
        hurst=hurst,
        std_error=std_error,
        _degrees_of_freedom=degrees_of_freedom,
        observations=size,
        measured=sample.label,
        notes=tuple(notes),
        _checks=(_bound_check(hurst),),
        variogram=pd.Series(variogram, index=pd.Index(used_lags, name="lag")),
        noise_std=float(np.sqrt(noise_variance)),
    )


def nlls_hurst(values: FloatArray) -> float:
    """Return only the estimate of H at the default lags, which is fast enough for hundreds of simulated series."""
    return nlls_hurst_of_variogram(_variogram(values, _default_longest_lag(len(values))))


def nlls_hurst_of_variogram(variogram: FloatArray) -> float:
    """Return the estimate of H from the mean squared increments at the lags 1, 2 and so on."""
    hursts = []
    for part in _truncated_variograms(variogram):
        log_lags = np.log(np.arange(1.0, len(part) + 1))
        hurst, _, _ = _best_fit(log_lags, part)
        hursts.append(hurst)
    return float(np.mean(hursts))


def _bound_check(hurst: float) -> Check:
    """Return the check that H is not on a bound of the search, where its standard error does not hold."""
    margin = _LOWEST_HURST  # an H within 0.001 of a bound counts as lying on it
    if _LOWEST_HURST + margin < hurst < _HIGHEST_HURST - margin:
        return passed("bounds of H", "The NLLS estimate of H lies inside (0, 1).")
    return failed(
        "bounds of H",
        "The NLLS estimate is on a boundary of (0, 1), where its standard error is not valid.",
        "Use the method 'whittle'.",
    )


def _default_longest_lag(size: int) -> int:
    return min(_DEFAULT_LONGEST_LAG, size // 4)


def _variogram(values: FloatArray, longest: int) -> FloatArray:
    """Return the mean squared increment at each lag from 1 to `longest`."""
    moments, _ = increment_moments(
        values, lags=np.arange(1, longest + 1), powers=np.array([2.0]), weights=np.zeros((1, longest))
    )
    return moments[0]


def _truncated_variograms(variogram: FloatArray) -> list[FloatArray]:
    """Return the variogram up to lag m, for each m from half its length to the whole. Each is fitted separately."""
    shortest = max(len(variogram) // 2, _FEWEST_LAGS)
    return [variogram[:last] for last in range(shortest, len(variogram) + 1)]


def _fit_with_gradient(variogram: FloatArray) -> _VariogramFit:
    """Fit a + c k^(2H) to a variogram that starts at lag 1, and find how H responds to each of its values."""
    lags = np.arange(1.0, len(variogram) + 1)
    hurst, constant, scale = _best_fit(np.log(lags), variogram)

    # The columns are the curve's derivatives in H (divided by c), in c and in a. The constant a counts as free even
    # where it is 0, since holding it at its bound would understate the error.
    powers = lags ** (2 * hurst)
    jacobian = np.column_stack([2 * np.log(lags) * powers, powers, np.ones_like(lags)])
    # The pseudo-inverse's first row is c dH / d(variogram). Multiplying by the variogram gives derivatives in its log.
    gradient = np.linalg.pinv(jacobian)[0] * variogram / max(scale, _LEAST_SCALE_SHARE * variogram[0])
    return _VariogramFit(hurst, constant, gradient)


@compiled_strictly
def _best_fit(log_lags: FloatArray, variogram: FloatArray) -> tuple[float, float, float]:
    """Return the H, a and c for which a + c k^(2H) has the least squared error from the variogram.

    Both arrays have a value for each lag k, and neither is written. Given H, the best a and c come from a linear
    regression. So the search is over H alone, on ever finer grids.
    """
    powers = np.empty(len(variogram))
    ratios = np.empty(len(variogram))
    low = _LOWEST_HURST
    high = _HIGHEST_HURST
    best = (math.nan, math.nan, math.nan)
    for _ in range(_GRID_ROUNDS):
        spacing = (high - low) / (_GRID_POINTS - 1)
        least_error = math.inf
        # From one point of the grid to the next, each power k^(2H) grows by a constant ratio.
        for lag in range(len(powers)):
            powers[lag] = math.exp(2 * low * log_lags[lag])
            ratios[lag] = math.exp(2 * spacing * log_lags[lag])
        for point in range(_GRID_POINTS):
            hurst = low + point * spacing
            constant, scale, error = _non_negative_line(powers, variogram)
            for lag in range(len(powers)):
                powers[lag] *= ratios[lag]
            if error < least_error:
                best = (hurst, constant, scale)
                least_error = error
        # The next grid covers one cell on each side of the best H.
        low = max(best[0] - spacing, low)
        high = min(best[0] + spacing, high)
    return best


@compiled_inner
def _non_negative_line(x: FloatArray, y: FloatArray) -> tuple[float, float, float]:
    """Regress y on x, with neither coefficient below 0. Return the constant, the slope and the squared error."""
    mean_x = mean_y = sum_xx = sum_xy = error = 0.0
    for i in range(len(x)):
        mean_x += x[i]
        mean_y += y[i]
    mean_x /= len(x)
    mean_y /= len(x)
    for i in range(len(x)):
        sum_xx += (x[i] - mean_x) ** 2
        sum_xy += (x[i] - mean_x) * y[i]
    slope = max(sum_xy / sum_xx, 0.0)
    constant = max(mean_y - slope * mean_x, 0.0)
    if not constant:
        # The constant is on its bound, so fit a line through the origin: mean(x y) / mean(x^2).
        slope = (sum_xy / len(x) + mean_x * mean_y) / (sum_xx / len(x) + mean_x * mean_x)
    for i in range(len(x)):
        error += (constant + slope * x[i] - y[i]) ** 2
    return constant, slope, error
