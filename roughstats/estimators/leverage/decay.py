"""The H of a leverage function.

A shock that is spread over one period raises the mean log variance k periods later by the second difference of
k^(H + 3/2), which is nearly k^(H - 1/2). That shape is fitted by generalised least squares to means over runs of lags.
Its rival is one smooth factor, whose effect falls as exp(-rate k), and which is fitted in the same way.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

_HURSTS = np.linspace(-0.45, 1.0, 291)
_RATES = np.geomspace(1e-4, 3.0, 250)  # a period


class Decay(NamedTuple):
    """The power law and its rival, fitted to a leverage function.

    `misfits` has a chi-squared distance from the best power law, for each H that is tried. `chi_square` and
    `factor_chi_square` are the two shapes' distances from the means of so many `runs` of lags.
    """

    hurst: float
    std_error: float
    misfits: FloatArray
    degrees: int
    chi_square: float
    factor_chi_square: float
    factor_rate: float
    runs: int

    @property
    def is_on_bound(self) -> bool:
        return self.hurst in (_HURSTS[0], _HURSTS[-1])

    def conf_int(self, level: float) -> tuple[float, float]:
        allowed = _HURSTS[self.misfits <= stdtrit(self.degrees, (1 + level) / 2) ** 2]
        return float(allowed[0]), float(allowed[-1])


def run_weights(most: int) -> FloatArray:
    """A column for the mean over each run of lags: 1, 2, 3 to 4, 5 to 8 and so on."""
    runs = np.ceil(np.log2(np.arange(1, most + 1))).astype(int)
    members = runs[:, np.newaxis] == np.arange(runs[-1] + 1)
    return members / members.sum(axis=0)


def shapes(hursts: FloatArray, most: int) -> FloatArray:
    orders = hursts[:, np.newaxis] + 1.5
    return np.diff(np.arange(most + 2.0) ** orders, 2) / (orders * (orders - 1))


def fitted_decay(terms: FloatArray) -> Decay:
    periods, most = terms.shape
    weights = run_weights(most)
    runs = terms @ weights
    means = runs.mean(axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(runs.T) / periods))
    tried = shapes(_HURSTS, most) @ weights @ whiten.T
    tried /= np.linalg.norm(tried, axis=1, keepdims=True)
    sizes = tried @ (whiten @ means)
    best = int(np.argmax(sizes**2))

    # Neighbouring periods' terms overlap, which the weights leave out. This measures what that does to H.
    turn = np.gradient(tried, _HURSTS, axis=0)[best]
    along = (runs - means) @ whiten.T @ turn / (periods * np.linalg.norm(turn))
    inflation, degrees = sum_std_error(along, memory=most // 2)
    std_error = inflation / abs(sizes[best] * np.linalg.norm(turn))
    misfits = (sizes[best] ** 2 - sizes**2) / inflation**2

    factors = np.exp(-np.outer(_RATES, np.arange(most))) @ weights @ whiten.T
    factor_sizes = factors @ (whiten @ means) / np.linalg.norm(factors, axis=1)
    best_factor = int(np.argmax(factor_sizes**2))
    total = float(np.sum((whiten @ means) ** 2))
    return Decay(
        hurst=float(_HURSTS[best]),
        std_error=float(std_error),
        misfits=misfits,
        degrees=degrees,
        chi_square=total - float(sizes[best] ** 2),
        factor_chi_square=total - float(factor_sizes[best_factor] ** 2),
        factor_rate=float(_RATES[best_factor]),
        runs=len(means),
    )
