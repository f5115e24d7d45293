"""The Whittle likelihood profiled over H, and the interval and test that follow from it.

H and the mean reversion can trade off along a curved ridge with several minima. A Wald interval then
covers far too little; the set of H that the likelihood ratio does not reject stays honest.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.normal import critical_value
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.posterior import density_from_logs
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Spectrum
from roughstats.estimators.spectral.white_noise import best_fits

_GRID = np.clip(np.arange(21) / 20, LOWEST, HIGHEST)


@dataclass(frozen=True)
class Profile:
    """The best fit, and the deviance above it at each H that was tried, in increasing order of H."""

    spectrum: Spectrum
    hursts: FloatArray
    excess: FloatArray

    def interval(self, level: float) -> tuple[float, float]:
        """The smallest interval that holds every H not rejected."""
        critical = critical_value(level)
        roots = np.sqrt(self.excess)  # nearly linear on each side of a minimum
        first, last = np.flatnonzero(roots <= critical)[[0, -1]]

        def crossing(inside: int, outside: int) -> float:
            return float(np.interp(critical, roots[[inside, outside]], self.hursts[[inside, outside]]))

        return (
            crossing(first, first - 1) if first > 0 else 0.0,
            crossing(last, last + 1) if last < len(roots) - 1 else 1.0,
        )

    @property
    def gain(self) -> float:
        """How much the best H beats 1/2 in log likelihood."""
        return float(self.excess[self.hursts == 0.5][0] / 2)

    @property
    def density(self) -> pd.Series:
        """The profile likelihood, scaled to integrate to 1."""
        return density_from_logs(self.hursts, -self.excess / 2)


def profile_likelihood(data: Periodogram, averaged: bool, *, sharpen: bool = True) -> Profile:
    """`sharpen` adds the points that make intervals accurate; the test does not need them."""
    from scipy.optimize import minimize_scalar  # a slow import, which the default fit does not need

    fits: dict[float, tuple[float, Spectrum]] = {}

    def visit(hursts: FloatArray) -> Profile:
        fits.update(zip(hursts.tolist(), best_fits(data, hursts, averaged), strict=True))
        tried = sorted(fits)
        deviances = np.array([fits[hurst][0] for hurst in tried])
        best = tried[int(deviances.argmin())]
        return Profile(fits[best][1], np.array(tried), deviances - deviances.min())

    def deviance(hurst: float) -> float:
        fits[float(hurst)] = fit = best_fits(data, np.array([hurst]), averaged)[0]
        return fit[0]

    excess = np.concatenate([[math.inf], visit(_GRID).excess, [math.inf]])
    dips = np.flatnonzero((excess[1:-1] <= excess[:-2]) & (excess[1:-1] <= excess[2:]))
    for dip in dips[np.argsort(excess[dips + 1])][:2]:
        bounds = _GRID[max(dip - 1, 0)], _GRID[min(dip + 1, len(_GRID) - 1)]
        minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-4})

    profile = visit(np.empty(0))
    for levels in ((0.7, 0.95, 0.999), (0.95,)) if sharpen else ():
        ends = np.array([profile.interval(level) for level in levels]).ravel()
        profile = visit(ends[(ends > LOWEST) & (ends < HIGHEST)])
    return profile
