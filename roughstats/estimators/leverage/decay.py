"""The Hurst exponent H that is implied by the decay of a leverage function.

The leverage at lag k is the mean change in log variance k periods after a return of one standard deviation. In a rough
model, a shock that is spread over one period moves the mean log variance k periods later in proportion to the second
difference of k^(H + 3/2), which is nearly k^(H - 1/2). That "power law" is fitted by generalised least squares to the
means of the leverage over runs of lags that double in length.

The alternative is one smooth factor, whose effect falls as exp(-rate k). It is fitted in the same way.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error

# The grids on which the two shapes are fitted. The rates are per period.
_HURSTS = np.linspace(-0.45, 1.0, 291)
_RATES = np.geomspace(1e-4, 3.0, 250)


class Decay(NamedTuple):
    """The power law and one smooth factor, both fitted to a leverage function.

    `hurst` and `std_error` are the power law's H and its standard error, which has so many `degrees` of freedom.
    `misfits` has a value for each H of the grid: how much its chi-square exceeds the best one's, corrected for serial
    dependence. It is the square of a t statistic for that H.

    `chi_square` and `factor_chi_square` are the two shapes' distances from the measured means, of which there is one
    for each of so many `runs` of lags. `factor_rate` is the smooth factor's rate of decay, per period.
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
        """Whether the best H is at an end of the grid."""
        return self.hurst in (_HURSTS[0], _HURSTS[-1])

    def conf_int(self, level: float) -> tuple[float, float]:
        """Return the lowest and the highest H of the grid that a t test at this confidence `level` does not reject."""
        critical = stdtrit(self.degrees, (1 + level) / 2)
        not_rejected = _HURSTS[self.misfits <= critical**2]
        return float(not_rejected[0]), float(not_rejected[-1])


def run_weights(most: int) -> FloatArray:
    """Return the matrix that averages the lags 1 to `most` over runs: lag 1, lag 2, lags 3 to 4, 5 to 8 and so on.

    It has a row for each lag and a column for each run.
    """
    run_of_lag = np.ceil(np.log2(np.arange(1, most + 1))).astype(int)
    is_member = run_of_lag[:, np.newaxis] == np.arange(run_of_lag[-1] + 1)
    return is_member / is_member.sum(axis=0)


def power_law_shapes(hursts: FloatArray, lags: int) -> FloatArray:
    """Return the power law at the lags 1 to `lags`, with a row for each H. At a long lag k it is near k^(H - 1/2)."""
    # The second difference of k^a is near a (a - 1) k^(a - 2), so that factor is divided out.
    exponents = hursts[:, np.newaxis] + 1.5
    return np.diff(np.arange(lags + 2.0) ** exponents, 2) / (exponents * (exponents - 1))


def fitted_decay(terms: FloatArray) -> Decay:
    """Fit the power law and one smooth factor to a leverage function, and return both fits.

    `terms` has a row for each period and a column for each lag from 1. The columns' means are the leverage function,
    and the spread of the rows gives its covariance.
    """
    # Average over runs of lags, and whiten the means, so that generalised least squares becomes ordinary.
    periods, lags = terms.shape
    weights = run_weights(lags)
    run_terms = terms @ weights
    means = run_terms.mean(axis=0)
    whitener = np.linalg.inv(np.linalg.cholesky(np.cov(run_terms.T) / periods))
    whitened_means = whitener @ means

    # Scale each H's whitened shape to a length of 1. Its best amplitude is then its inner product with the means, and
    # its chi-square is the total less that amplitude squared.
    total_chi_square = float(np.sum(whitened_means**2))
    directions = power_law_shapes(_HURSTS, lags) @ weights @ whitener.T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    amplitudes = directions @ whitened_means
    best = int(np.argmax(amplitudes**2))

    # Neighbouring periods' terms overlap, which the covariance above leaves out. An error in the means moves H through
    # its component along the shape's derivative in H. That component would have a standard error of 1 if the periods
    # were independent, and `inflation` is the one that it really has.
    derivative = np.gradient(directions, _HURSTS, axis=0)[best]
    derivative_length = np.linalg.norm(derivative)
    influence = (run_terms - means) @ whitener.T @ derivative / (periods * derivative_length)
    # This is the standard error of the sum of terms that depend on each other over `memory` periods.
    inflation, degrees = sum_std_error(influence, memory=lags // 2)
    std_error = inflation / abs(amplitudes[best] * derivative_length)
    misfits = (amplitudes[best] ** 2 - amplitudes**2) / inflation**2

    # Fit the smooth factor in the same way.
    factor_shapes = np.exp(-np.outer(_RATES, np.arange(lags))) @ weights @ whitener.T
    factor_amplitudes = factor_shapes @ whitened_means / np.linalg.norm(factor_shapes, axis=1)
    best_factor = int(np.argmax(factor_amplitudes**2))
    return Decay(
        hurst=float(_HURSTS[best]),
        std_error=float(std_error),
        misfits=misfits,
        degrees=degrees,
        chi_square=total_chi_square - float(amplitudes[best] ** 2),
        factor_chi_square=total_chi_square - float(factor_amplitudes[best_factor] ** 2),
        factor_rate=float(_RATES[best_factor]),
        runs=len(means),
    )
