"""The profile likelihood of the Hurst exponent H under white noise, and the interval and test that follow from it.

H and the mean reversion can trade off along a curved ridge with several optima. A Wald interval then covers the truth
far too rarely. The set of H that a likelihood-ratio test does not reject keeps its coverage.

"Deviance" means -2 times Whittle's log likelihood, at the best other parameters for a given H.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.posterior import density_from_logs
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, Spectrum
from roughstats.estimators.spectral.white_noise import FitAtHurst, best_fits

_GRID = np.clip(np.arange(21) / 20, LOWEST_HURST, HIGHEST_HURST)
_MINIMA_REFINED = 2
# In each round, the model is also fitted at the ends of the intervals with these levels.
_SHARPENING_ROUNDS = ((0.7, 0.95, 0.999), (0.95,))


@dataclass(frozen=True)
class Profile:
    """The profile likelihood of H.

    `spectrum` is the best fit. `hursts` are the values of H that were tried, in increasing order. `excess` is the
    deviance at each of them less that of the best fit, which is the likelihood-ratio statistic of that H.
    """

    spectrum: Spectrum
    hursts: FloatArray
    excess: FloatArray

    def interval(self, level: float) -> tuple[float, float]:
        """Return the smallest interval that holds every H that a likelihood-ratio test at `level` does not reject.

        `level` is the confidence level, such as 0.95. An end is 0 or 1 if the lowest or the highest H that was tried
        is not rejected.
        """
        critical = critical_value(level)  # the two-sided normal quantile, such as 1.96
        roots = np.sqrt(self.excess)  # nearly linear on each side of a minimum, so they interpolate well
        first, last = np.flatnonzero(roots <= critical)[[0, -1]]

        def crossing(inside: int, outside: int) -> float:
            """Return the H between these two points at which the root reaches the critical value."""
            return float(np.interp(critical, roots[[inside, outside]], self.hursts[[inside, outside]]))

        lower = crossing(first, first - 1) if first > 0 else 0.0
        upper = crossing(last, last + 1) if last < len(roots) - 1 else 1.0
        return lower, upper

    @property
    def gain(self) -> float:
        """How much the best H beats H = 1/2 in log likelihood. The first grid has 1/2, so it is among the `hursts`."""
        return float(self.excess[self.hursts == 0.5][0] / 2)

    @property
    def density(self) -> pd.Series:
        """The profile likelihood by H, scaled to integrate to 1."""
        return density_from_logs(self.hursts, -self.excess / 2)


def profile_likelihood(data: Periodogram, averaged: bool, *, sharpen: bool = True) -> Profile:
    """Return the profile likelihood of H, given a series' periodogram.

    `averaged` says whether each value of the series is a mean over its period. `sharpen` adds fits near the ends of
    the usual intervals, which makes those accurate. The test of H = 1/2 does not need them.
    """
    from scipy.optimize import minimize_scalar  # a slow import, which the default fit does not need

    fits: dict[float, FitAtHurst] = {}  # every fit made so far, by its H

    def fit_at(hursts: FloatArray) -> None:
        """Fit the other parameters at each of these H, and record the results in `fits`."""
        fits.update(zip(hursts.tolist(), best_fits(data, hursts, averaged), strict=True))

    def deviance_at(hurst: float) -> float:
        fit_at(np.array([hurst]))
        return fits[float(hurst)].deviance

    # Search a grid, and then around its lowest local minima. The searches matter only for the fits that they record.
    fit_at(_GRID)
    for index in _local_minima(_profile_of(fits).excess)[:_MINIMA_REFINED]:
        below = _GRID[max(index - 1, 0)]
        above = _GRID[min(index + 1, len(_GRID) - 1)]
        minimize_scalar(deviance_at, bounds=(below, above), method="bounded", options={"xatol": 1e-4})

    if sharpen:
        for levels in _SHARPENING_ROUNDS:
            profile = _profile_of(fits)
            ends = np.array([profile.interval(level) for level in levels]).ravel()
            fit_at(ends[(ends > LOWEST_HURST) & (ends < HIGHEST_HURST)])
    return _profile_of(fits)


def _profile_of(fits: dict[float, FitAtHurst]) -> Profile:
    """Return the profile that these fits make up. They are keyed by their H."""
    hursts = sorted(fits)
    deviances = np.array([fits[hurst].deviance for hurst in hursts])
    best_hurst = hursts[int(deviances.argmin())]
    return Profile(fits[best_hurst].spectrum, np.array(hursts), deviances - deviances.min())


def _local_minima(values: FloatArray) -> list[int]:
    """Return the indices of the values that no neighbour lies below, the lowest value first."""
    padded = np.concatenate([[math.inf], values, [math.inf]])
    minima = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    return minima[np.argsort(values[minima])].tolist()
