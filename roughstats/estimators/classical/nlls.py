"""The noise-robust non-linear least squares of Bennedsen, Lunde and Pakkanen (2022).

The mean squared increment at lag k is a + c k^(2H), with a and c >= 0: white noise adds only the constant.
The estimate is the mean of the fits over lags 1 to m, for m = 10 to 20.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import increment_moments, sum_std_error
from roughstats.estimators.result import MomentEstimate
from roughstats.estimators.sample import Sample
from roughstats.figures import scaling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOWEST, _HIGHEST = 0.001, 0.999


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class NLLSEstimate(MomentEstimate):
    """`variogram` is the mean squared increment by lag, and `noise_std` the root of half its constant."""

    method = "nlls"
    _reading = "the series less white noise"
    variogram: pd.Series
    noise_std: float

    def plot(self) -> "Figure":
        signal = self.variogram - 2 * self.noise_std**2
        return scaling.power_law(signal[signal > 0], self.hurst, "mean squared increment, less noise")

    def _findings(self) -> list[str]:
        return ["This method allows for white noise, but not for averaging over the period, which raises H."]


def nlls(sample: Sample, *, lags: int | None = None) -> NLLSEstimate:
    size = len(sample.values)
    longest = (
        min(20, size // 4)
        if lags is None
        else checks.count("lags (the longest, for nlls)", lags, 4, size // 2)
    )
    steps, square = np.arange(1, longest + 1), np.array([2.0])
    variogram = increment_moments(sample.values, steps, square, np.zeros((1, longest)))[0][0]
    fits = [_fit(variogram[:last]) for last in range(max(longest // 2, 4), longest + 1)]
    weights = np.mean([np.pad(gradient, (0, longest - len(gradient))) for *_, gradient in fits], axis=0)
    influence = increment_moments(sample.values, steps, square, weights[np.newaxis])[1]
    std_error, degrees = sum_std_error(influence, memory=longest)
    hurst = float(np.mean([fit[0] for fit in fits]))
    notes = [f"NLLS uses lags up to {longest}, not 20, because the series is short."] * (
        lags is None and longest < 20
    )
    if not 2 * _LOWEST < hurst < _HIGHEST - _LOWEST:
        notes.append("The NLLS fit sits on a boundary of (0, 1). Prefer the Whittle interval.")
    return NLLSEstimate(
        hurst=hurst,
        std_error=std_error,
        _degrees_of_freedom=degrees,
        observations=size,
        measured=sample.label,
        notes=tuple(notes),
        variogram=pd.Series(variogram, index=pd.Index(steps, name="lag")),
        noise_std=float(np.sqrt(np.mean([fit[1] for fit in fits]) / 2)),
    )


def _fit(variogram: FloatArray) -> tuple[float, float, FloatArray]:
    """H, a, and the derivatives of H in the log of each point."""
    lags, low, high = np.arange(1.0, len(variogram) + 1), _LOWEST, _HIGHEST
    for _ in range(3):  # a and c are linear, so search over H alone, on ever finer grids
        hursts = np.linspace(low, high, 60)
        powers = lags ** (2 * hursts[:, np.newaxis])
        centred = powers - powers.mean(axis=1, keepdims=True)
        slopes = np.maximum(centred @ variogram / np.square(centred).sum(axis=1), 0)
        constants = np.maximum(variogram.mean() - slopes * powers.mean(axis=1), 0)
        slopes = np.where(constants > 0, slopes, powers @ variogram / np.square(powers).sum(axis=1))
        best = int(
            np.square(constants[:, np.newaxis] + slopes[:, np.newaxis] * powers - variogram)
            .sum(axis=1)
            .argmin()
        )
        low, high = hursts[max(best - 1, 0)], hursts[min(best + 1, len(hursts) - 1)]
    # As if a were free: holding it at its bound would understate the error.
    jacobian = np.column_stack([2 * np.log(lags) * powers[best], powers[best], np.ones_like(lags)])
    gradient = np.linalg.pinv(jacobian)[0] * variogram / max(slopes[best], 1e-3 * variogram[0])
    return float(hursts[best]), float(constants[best]), gradient
