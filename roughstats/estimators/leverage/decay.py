"""The H of a leverage function.

A shock that is spread over one period raises the mean log variance k periods later by the second difference of
k^(H + 3/2), which is nearly k^(H - 1/2). That shape is fitted by generalised least squares to means over runs of lags.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

_HURSTS = np.linspace(-0.45, 1.0, 291)


class Decay(NamedTuple):
    """`misfits` has a chi-squared distance from the best fit, for each H that is tried."""

    hurst: float
    std_error: float
    misfits: FloatArray
    degrees: int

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
    return Decay(float(_HURSTS[best]), float(std_error), misfits, degrees)
