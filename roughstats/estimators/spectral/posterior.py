"""The posterior of the Hurst exponent H, under Whittle's likelihood with the other parameters integrated out.

With correlated noise the likelihood has long ridges and several peaks, between which a best fit jumps from one
sample to the next. Integrating over them gives a median that moves smoothly, and an interval that spans them.

At one H, `integrate_at` splits the posterior's mass into "cells", with a row for each mean reversion of a grid. A row
has the log of its mass in the column `LOG_MASS`, and then the best values of the other parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.numerics import akima
from roughstats.estimators.spectral.marginal import LOG_MASS, Priors, integrate_at
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, Sampling, Spectrum

PRIORS = Priors()
# The log density is computed on the coarse grid, and where that needs refining. It is interpolated to the fine one.
_COARSE_GRID = np.clip(np.arange(21) / 20, LOWEST_HURST, HIGHEST_HURST)
_FINE_GRID = np.arange(501) / 500
_CLOSE_POINTS = 0.01  # between computed points that are closer than this, the fine grid gets more points too
_POINTS_BETWEEN_CLOSE = 9  # how many it gets there, with both ends counted

_RELEVANT_DEPTH = 10.0  # an interval whose log density is further than this below the peak is not refined
_STEEPEST_CHANGE = 4.0  # an interval is halved if its log density changes by more than this,
_MOST_WIDTH_RATIO = 2.5  # or if it is this many times as wide as a neighbour,
_NARROWEST_WIDTH = 2e-4  # but only while it is wider than this


@dataclass(frozen=True)
class Posterior:
    """The posterior of H.

    `density` is indexed by H on [0, 1]. `spectrum` has the median H, and the other parameters that are typical at
    that H.
    """

    spectrum: Spectrum
    density: pd.Series

    def interval(self, level: float) -> tuple[float, float]:
        """Return the interval of H that has the probability `level`, and equal tails."""
        lower, upper = quantiles(self.density, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    @property
    def gain(self) -> float:
        """How much the best H beats H = 1/2 in log likelihood, with the other parameters integrated out."""
        density_at_half = max(self.density.loc[0.5], 1e-300)
        return float(np.log(self.density.max() / density_at_half))


def posterior(
    data: Periodogram,
    samplings: Sequence[Sampling],
    known_noise: float = 0.0,
    weight: float = 1.0,
    priors: Priors = PRIORS,
) -> Posterior:
    """Return the posterior of H, given a series' periodogram.

    `samplings` are the ways in which the series may have been observed, which differ in how far volatility moves
    overnight. They have equal prior probabilities. `known_noise` is the noise's spectral density, or 0 if it is to be
    estimated. The likelihood is raised to the power `weight`, which is below 1 to widen the posterior.
    """
    # Each of these maps H to the part of the signal's spectrum that does not depend on the mean reversion.
    term_functions = [sampling.terms(data.frequencies) for sampling in samplings]

    def cells_at(hurst: float) -> FloatArray:
        """Return each cell's log mass and parameters, in an array by sampling, mean reversion and column."""
        cells = []
        for sampling, terms_at in zip(samplings, term_functions, strict=True):
            terms = terms_at(hurst)
            rows = integrate_at(data, terms, hurst, known_noise, weight, priors, window=sampling.window)
            cells.append(rows)
        return np.array(cells)

    # Compute the log density on a coarse grid of H, and add midpoints until it can be interpolated.
    hursts = np.empty(0)
    log_densities = np.empty(0)
    new_hursts = _COARSE_GRID
    while len(new_hursts):
        new_logs = []
        for hurst in new_hursts.tolist():
            new_logs.append(np.logaddexp.reduce(cells_at(hurst)[..., LOG_MASS], axis=None))
        hursts, order = np.unique(np.append(hursts, new_hursts), return_index=True)
        log_densities = np.append(log_densities, new_logs)[order]
        new_hursts = _midpoints_needed(hursts, log_densities)
    density = density_from_logs(hursts, log_densities)

    median = quantiles(density, [0.5])[0]
    return Posterior(_typical_spectrum(cells_at(median), samplings, median), density)


def _typical_spectrum(cells: FloatArray, samplings: Sequence[Sampling], hurst: float) -> Spectrum:
    """Return the spectrum at this H that has the likeliest sampling, and the median mean reversion under it.

    `cells` is indexed by sampling, by mean reversion in increasing order, and by column. Its first column is the log of
    the posterior mass, and the others are the best parameters, in the order of `Spectrum`'s fields.
    """
    likeliest = int(np.logaddexp.reduce(cells[..., LOG_MASS], axis=1).argmax())
    log_masses = cells[likeliest, :, LOG_MASS]
    cumulative = np.cumsum(np.exp(log_masses - log_masses.max()))
    median_cell = cells[likeliest, np.searchsorted(cumulative, cumulative[-1] / 2)]
    return Spectrum(samplings[likeliest], hurst, *median_cell[1:].tolist())


def density_from_logs(hursts: FloatArray, logs: FloatArray) -> pd.Series:
    """Return a normalised density of H on [0, 1], from its unnormalised `logs` at the increasing points `hursts`.

    The result's index has steps of 0.002, or finer ones where the given points are close together.
    """
    close = np.flatnonzero(np.diff(hursts) < _CLOSE_POINTS)
    # Rounding lets the union merge points that differ only by rounding error.
    extra_points = np.linspace(hursts[close], hursts[close + 1], _POINTS_BETWEEN_CLOSE).round(decimals=9)
    grid = np.union1d(_FINE_GRID, extra_points)
    # Interpolate by Akima's piecewise cubic, and hold the end values beyond the given points.
    interpolated = akima(hursts, logs - logs.max(), np.clip(grid, hursts[0], hursts[-1]))
    density = np.exp(np.minimum(interpolated, 1))  # the cap limits how far the interpolation can overshoot
    return pd.Series(density / np.trapezoid(density, grid), pd.Index(grid, name="hurst"), name="density")


def quantiles(density: pd.Series, levels: list[float]) -> list[float]:
    """Return the quantiles at `levels` of a normalised density, which is indexed by increasing H.

    The density is integrated by the trapezoidal rule.
    """
    hursts = density.index.to_numpy()
    values = density.to_numpy()
    cumulative = np.append(0, np.cumsum(np.diff(hursts) * (values[1:] + values[:-1]) / 2))
    return np.interp(levels, cumulative, hursts).tolist()


def _midpoints_needed(hursts: FloatArray, logs: FloatArray) -> FloatArray:
    """Return the midpoints of those intervals between `hursts` that are too coarse to interpolate the log density.

    `logs` has the log density at each of the `hursts`. The result is empty once the grid is fine enough.
    """
    widths = np.diff(hursts)
    # The width of each interval's narrower neighbour. A missing neighbour counts as 1, the whole range of H.
    narrower_neighbours = np.minimum(np.append(widths[1:], 1), np.append(1, widths[:-1]))
    is_relevant = np.maximum(logs[1:], logs[:-1]) > logs.max() - _RELEVANT_DEPTH
    is_steep = np.abs(np.diff(logs)) > _STEEPEST_CHANGE
    is_wide = widths > _MOST_WIDTH_RATIO * narrower_neighbours
    midpoints = hursts[:-1] + widths / 2
    return midpoints[is_relevant & (is_steep | is_wide) & (widths > _NARROWEST_WIDTH)]
