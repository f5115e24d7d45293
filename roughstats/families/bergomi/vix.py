"""VIX in the Bergomi family. The log of the forward variance, less its floor, is Gaussian, and needs no time steps.

Its few principal components over the window are drawn from Sobol points. The first is shifted towards high variance,
and each draw has a weight that undoes that. One or two exponentials have as many components, which are integrated.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import roots_sh_legendre

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled
from roughstats.families.bergomi.kernels import Exponentials
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.families.bergomi.vix_quadrature import FINEST, IntegratedVix
from roughstats.pricing.vix import sampled
from roughstats.pricing.vix.pricer import Effort, Law, VixPricer
from roughstats.simulator.random.increments import PAIRS, SLOW, sobol_normals

_DATES, _LAGS = roots_sh_legendre(24), roots_sh_legendre(96)
_DEPTH = 25.0  # the shortest lag is exp(-_DEPTH) of the maturity
_SHIFT = 0.6  # in standard deviations


def vix_pricer(model: BergomiFamily) -> VixPricer:
    kernel = model._kernel
    if not isinstance(kernel, Exponentials) or len(kernel.rates) > 2:
        return sampled.pricer(partial(BergomiVix, model), 2e-3)

    def refinements(maturity: float, window: float, effort: Effort) -> Iterator[Law]:
        terms = _terms(model, maturity, window, 0.0)
        return (IntegratedVix(model.floor, *terms, level) for level in range(FINEST + 1))

    def laws(maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
        level = min(effort.level, FINEST)
        return [
            IntegratedVix(model.floor, *_terms(model, each, window, 0.0), level)
            for each in maturities.tolist()
        ]

    return VixPricer(laws, refinements, 1e-4)


class BergomiVix:
    shares = np.ones(1)

    def __init__(
        self, model: BergomiFamily, maturities: FloatArray, window: float, steps: int | None
    ) -> None:
        self._floor = model.floor
        self._terms = [_terms(model, maturity, window, _SHIFT) for maturity in maturities.tolist()]

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        normals, found = sobol_normals(seed, block), np.empty((len(self._terms), 1, 2, 2 * PAIRS))
        for (sizes, loadings), (values, _) in zip(self._terms, found[:, 0], strict=True):
            _fill_values(self._floor, sizes, loadings, normals, values.reshape(2, PAIRS))
        found[:, 0, 1] = np.exp(-_SHIFT * (np.append(normals[0], -normals[0]) + _SHIFT / 2))
        return found


def _terms(
    model: BergomiFamily, maturity: float, window: float, shift: float
) -> tuple[FloatArray, FloatArray]:
    """VIX^2 = floor + sizes @ exp(loadings @ normals). Gauss's rule runs in the cube root of the time ahead."""
    roots, weights = _DATES
    edges = window * np.append(0, np.cumsum(3 * roots**2 * weights))
    masses = np.diff(model.forward_variance.integral(maturity + edges)) - model.floor * np.diff(edges)
    depths, widths = _LAGS
    lags = maturity * np.exp(-_DEPTH * depths)
    exact = np.sqrt(_DEPTH * widths * lags) * model._kernel(np.add.outer(window * roots**3, lags))
    axes = np.linalg.svd(np.sqrt(np.diff(edges))[:, np.newaxis] * exact, full_matrices=False)[2][:SLOW]
    loadings = exact @ axes.T
    loadings *= np.copysign(1, loadings[0])  # the same signs for nearby models
    offsets = shift * loadings[:, 0] - np.square(loadings).sum(axis=1) / 2
    return np.maximum(masses, 0) / window * np.exp(offsets), loadings


@compiled
def _fill_values(
    floor: float, sizes: FloatArray, loadings: FloatArray, normals: FloatArray, values: FloatArray
) -> None:
    logs, own, mirrored = np.empty(PAIRS), values[0], values[1]
    values[:] = floor
    for date, size in enumerate(sizes):
        logs[:] = 0
        for component in range(SLOW):
            loading, draws = loadings[date, component], normals[component]
            for pair in range(PAIRS):
                logs[pair] += loading * draws[pair]
        for pair in range(PAIRS):
            up, down = both_exponentials(logs[pair])
            own[pair] += size * up
            mirrored[pair] += size * down
    for pair in range(PAIRS):
        own[pair], mirrored[pair] = math.sqrt(own[pair]), math.sqrt(mirrored[pair])
