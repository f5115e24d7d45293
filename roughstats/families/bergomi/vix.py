"""VIX futures and options in the Bergomi family.

VIX^2 at a maturity is the mean forward variance over the *window* that follows it. The log of that forward variance,
less its floor, is Gaussian, so no time steps are needed. On a few dates in the window,

    VIX^2 = floor + sizes @ exp(loadings @ normals),

where the sum runs over the dates, and the standard `normals` are the first few principal components of the Gaussian
part.

In general the normals come from Sobol points, in antithetic pairs. For importance sampling, the first is shifted
towards high variance, and each draw has a weight that undoes the shift. A kernel of one or two exponentials has only
that many components, and they are integrated by quadrature instead.

The `window` is in years. A `Law` is the distribution of VIX at one maturity. An `Effort` holds numerical settings,
whose `level` of accuracy counts up from 0.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import roots_sh_legendre

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import both_exponentials
from roughstats._runtime.compiled import compiled
from roughstats.families.bergomi.kernels import FactorKernel
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.families.bergomi.vix_quadrature import FINEST, IntegratedVix
from roughstats.pricing.vix import sampled
from roughstats.pricing.vix.pricer import Effort, Law, VixPricer
from roughstats.simulator.random.increments import PAIRS, SLOW, sobol_normals

# The nodes and weights of Gauss-Legendre rules on [0, 1]: for the window's dates, and for the lags of past shocks.
_DATE_RULE = roots_sh_legendre(24)
_LAG_RULE = roots_sh_legendre(96)
# The shortest lag is exp(-_DEPTH) of the maturity.
_DEPTH = 25.0
# The shift of the first normal for importance sampling, in standard deviations.
_SHIFT = 0.6
# The default errors allowed in the implied volatilities of VIX options.
_SIMULATION_TOLERANCE = 2e-3
_QUADRATURE_TOLERANCE = 1e-4


def vix_pricer(model: BergomiFamily) -> VixPricer:
    """Return the model's VIX pricer: by quadrature for one or two exponentials, and otherwise by simulation.

    A `VixPricer` has a function for the laws at several maturities, one for ever finer laws at a single maturity, and
    the default tolerance in implied volatility.
    """
    kernel = model._kernel
    if not isinstance(kernel, FactorKernel) or len(kernel.rates) > 2:
        # `sampled.pricer` makes a Monte Carlo pricer from a source of weighted draws of VIX.
        return sampled.pricer(partial(BergomiVix, model), _SIMULATION_TOLERANCE)

    def refinements(maturity: float, window: float, effort: Effort) -> Iterator[Law]:
        """Return the distribution of VIX at one maturity, on ever finer grids from level 0. `effort` is not used."""
        sizes, loadings = _sizes_and_loadings(model, maturity, window, shift=0.0)
        return (IntegratedVix(model.floor, sizes, loadings, level) for level in range(FINEST + 1))

    def laws(maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
        """Return the distribution of VIX at each maturity, on the one grid that suits this `effort`."""
        level = min(effort.level, FINEST)
        by_maturity: list[Law] = []
        for maturity in maturities.tolist():
            sizes, loadings = _sizes_and_loadings(model, maturity, window, shift=0.0)
            by_maturity.append(IntegratedVix(model.floor, sizes, loadings, level))
        return by_maturity

    return VixPricer(laws, refinements, _QUADRATURE_TOLERANCE)


class BergomiVix:
    """Weighted random draws of VIX at each of the `maturities`, for the simulation engine.

    There are no time steps, so `steps` is ignored. For the same reason there is only one grid, and `shares`, the
    grids' weights in the engine's extrapolation, is a single 1.
    """

    shares = np.ones(1)

    def __init__(
        self, model: BergomiFamily, maturities: FloatArray, window: float, steps: int | None
    ) -> None:
        self._floor = model.floor
        self._by_maturity = [
            _sizes_and_loadings(model, maturity, window, shift=_SHIFT) for maturity in maturities.tolist()
        ]

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        """Return the draws of the block with this index, with shape (maturities, 1, 2, paths).

        The second axis is the one grid. The third has VIX, as a decimal, and then each path's weight. The second half
        of the paths are the antithetic twins of the first.
        """
        # The normals have shape (SLOW, PAIRS): a row for each principal component, and a column for each pair.
        normals = sobol_normals(seed, block)
        draws = np.empty((len(self._by_maturity), 1, 2, 2 * PAIRS))
        for expiry, (sizes, loadings) in enumerate(self._by_maturity):
            _fill_vix(self._floor, sizes, loadings, normals, draws[expiry, 0, 0].reshape(2, PAIRS))
        # The weight is the likelihood ratio of the first normal's shift.
        first_normals = np.append(normals[0], -normals[0])
        draws[:, 0, 1] = np.exp(-_SHIFT * (first_normals + _SHIFT / 2))
        return draws


def _sizes_and_loadings(
    model: BergomiFamily, maturity: float, window: float, shift: float
) -> tuple[FloatArray, FloatArray]:
    """Return the arrays in VIX^2 = floor + sizes @ exp(loadings @ normals), at this `maturity`.

    `sizes` has shape (dates,), and `loadings` has shape (dates, components). The sizes include the effect of adding
    `shift` to the first normal. With no shift, the mean of VIX^2 is exactly the curve's mean over the window.
    """
    # Cut the window into a cell for each date. Gauss's rule runs in the cube root of the time since the maturity.
    cube_roots, date_weights = _DATE_RULE
    dates = window * cube_roots**3
    edges = window * np.append(0, np.cumsum(3 * cube_roots**2 * date_weights))
    cell_widths = np.diff(edges)
    excess_totals = np.diff(model.forward_variance.integral(maturity + edges)) - model.floor * cell_widths

    # Each date's log variance loads on the shocks before the maturity, at lags that follow Gauss's rule in the log.
    depths, depth_weights = _LAG_RULE
    lags = maturity * np.exp(-_DEPTH * depths)
    # The square root is the standard deviation of dW over the stretch of lags for which a node stands.
    on_shocks = np.sqrt(_DEPTH * depth_weights * lags) * model._kernel(np.add.outer(dates, lags))

    # Keep the first SLOW principal components, which is as many as the Sobol points have coordinates.
    _, _, components = np.linalg.svd(np.sqrt(cell_widths)[:, np.newaxis] * on_shocks, full_matrices=False)
    loadings = on_shocks @ components[:SLOW].T
    loadings *= np.copysign(1, loadings[0])  # so that nearby models have the same signs

    # Apply the shift, and subtract half of each date's variance, so that the unshifted exponential has a mean of 1.
    offsets = shift * loadings[:, 0] - np.square(loadings).sum(axis=1) / 2
    return np.maximum(excess_totals, 0) / window * np.exp(offsets), loadings


@compiled
def _fill_vix(
    floor: float, sizes: FloatArray, loadings: FloatArray, normals: FloatArray, vix: FloatArray
) -> None:
    """Write VIX = sqrt(floor + sizes @ exp(loadings @ normals)) into vix[0], and that for -normals into vix[1].

    The shapes are (dates,) for `sizes`, (dates, SLOW) for `loadings`, (SLOW, PAIRS) for `normals`, and (2, PAIRS) for
    `vix`, which holds VIX^2 until the last loop.

    SLOW is the number of principal components, and `both_exponentials` gives exp(x) and exp(-x).
    """
    logs = np.empty(PAIRS)
    plain = vix[0]
    antithetic = vix[1]
    vix[:] = floor
    for date, size in enumerate(sizes):
        logs[:] = 0
        for component in range(SLOW):
            loading = loadings[date, component]
            draws = normals[component]
            for pair in range(PAIRS):
                logs[pair] += loading * draws[pair]
        for pair in range(PAIRS):
            growth, inverse_growth = both_exponentials(logs[pair])
            plain[pair] += size * growth
            antithetic[pair] += size * inverse_growth
    for pair in range(PAIRS):
        plain[pair] = math.sqrt(plain[pair])
        antithetic[pair] = math.sqrt(antithetic[pair])
