"""The posterior of H.

With correlated noise the likelihood has long ridges and several peaks, between which a best fit jumps from one
sample to the next. Integrating over them gives a median that moves smoothly, and an interval that spans them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.numerics import akima
from roughstats.estimators.spectral.marginal import Priors, integrate_at
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Sampling, Spectrum

PRIORS = Priors()
_COARSE = np.clip(np.arange(21) / 20, LOWEST, HIGHEST)
_FINE = np.arange(501) / 500
_RELEVANT, _STEEPEST = 10.0, 4.0  # in log density: below the peak, and between neighbours


@dataclass(frozen=True)
class Posterior:
    """`spectrum` has the median H, and the other parameters that are typical at that H."""

    spectrum: Spectrum
    density: pd.Series

    def interval(self, level: float) -> tuple[float, float]:
        """With equal tails."""
        lower, upper = quantiles(self.density, [(1 - level) / 2, (1 + level) / 2])
        return lower, upper

    @property
    def gain(self) -> float:
        """How much the best H beats 1/2 in log likelihood, with the other parameters integrated out."""
        return float(np.log(self.density.max() / max(self.density.loc[0.5], 1e-300)))


def posterior(
    data: Periodogram,
    samplings: Sequence[Sampling],
    known_noise: float = 0.0,
    weight: float = 1.0,
    priors: Priors = PRIORS,
) -> Posterior:
    """The samplings are equally likely beforehand. The other arguments are those of `integrate_at`."""
    terms = [sampling.terms(data.frequencies) for sampling in samplings]

    def cells(hurst: float) -> FloatArray:
        return np.array(
            [integrate_at(data, each(hurst), hurst, known_noise, weight, priors) for each in terms]
        )

    hursts, logs, wanted = np.empty(0), np.empty(0), _COARSE
    while len(wanted):
        found = [np.logaddexp.reduce(cells(hurst)[..., 0], axis=None) for hurst in wanted.tolist()]
        hursts, order = np.unique(np.append(hursts, wanted), return_index=True)
        logs = np.append(logs, found)[order]
        wanted = _midpoints_needed(hursts, logs)
    density = density_from_logs(hursts, logs)

    median = quantiles(density, [0.5])[0]
    at_median = cells(median)
    best = int(np.logaddexp.reduce(at_median[..., 0], axis=1).argmax())
    masses = np.cumsum(np.exp(at_median[best, :, 0] - at_median[best, :, 0].max()))
    typical = at_median[best, np.searchsorted(masses, masses[-1] / 2)]  # at the median k
    return Posterior(Spectrum(samplings[best], median, *typical[1:].tolist()), density)


def density_from_logs(hursts: FloatArray, logs: FloatArray) -> pd.Series:
    """A density on [0, 1], with steps of 0.002, or finer where the given points are close."""
    close = np.flatnonzero(np.diff(hursts) < 0.01)
    grid = np.union1d(_FINE, np.linspace(hursts[close], hursts[close + 1], 9).round(9))
    curve = akima(hursts, logs - logs.max(), np.clip(grid, hursts[0], hursts[-1]))
    density = np.exp(np.minimum(curve, 1))
    return pd.Series(density / np.trapezoid(density, grid), pd.Index(grid, name="hurst"), name="density")


def quantiles(density: pd.Series, levels: list[float]) -> list[float]:
    hursts, values = density.index.to_numpy(), density.to_numpy()
    masses = np.append(0, np.cumsum(np.diff(hursts) * (values[1:] + values[:-1]) / 2))
    return np.interp(levels, masses, hursts).tolist()


def _midpoints_needed(hursts: FloatArray, logs: FloatArray) -> FloatArray:
    widths = np.diff(hursts)
    neighbours = np.minimum(np.append(widths[1:], 1), np.append(1, widths[:-1]))
    relevant = np.maximum(logs[1:], logs[:-1]) > logs.max() - _RELEVANT
    coarse = (np.abs(np.diff(logs)) > _STEEPEST) | (widths > 2.5 * neighbours)
    return (hursts[:-1] + widths / 2)[relevant & coarse & (widths > 2e-4)]
