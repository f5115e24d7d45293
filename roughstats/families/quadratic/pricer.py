"""Quadratic rough Heston's option pricer, which works by simulation, and its paths for the Greeks.

The variance is V = Y^2 + floor, where Y is a function y0 minus past returns weighted by a kernel k. The forward
variance curve fixes y0.

For prices, nearby maturities share a time grid. For the Greeks, each maturity ends a grid of its own, which stretches
with it. Theta then follows the whole path, and not only its last step.

One Brownian motion drives everything. So a return r moves y0 by exactly -r k, and the minimum-variance delta is a
perfect hedge.

The paths follow a `FeedbackRecursion`. In it a step has the integrated variance scale (Y^2 + floor), and there is a
`y0` and a scale for each step. A move of the martingale that is l steps old has the weight gains @ decays^l in Y, and
`newest` more if l = 1.

An `Octave` is a time grid with its recursion and its drift for importance sampling. For each of its maturities, `stops`
has the step in which that falls, and `shares` the part of that step's variance that comes before it.
"""

import warnings
from dataclasses import replace

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, Seed, SingleArray
from roughstats.errors import RoughstatsWarning
from roughstats.families.quadratic.feedback import FeedbackRecursion
from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of, squared_start
from roughstats.families.quadratic.plain_pricer import PlainQuadraticPricer
from roughstats.families.quadratic.price_paths import STEPS, QuadraticGrid, octaves, weak_order
from roughstats.pricing.price_derivatives import PriceDerivatives
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.pricer import CurvePathPricer
from roughstats.simulator.random.single_increments import single_increments

# The relative finite-difference step of the Greeks. It is large because the paths are in single precision.
_DIFFERENCE_STEP = 1e-3
# A model is at the edge of those that exist if y0^2 is within so many such steps of 0, for over this share of the time.
_EDGE_STEPS = 10
_EDGE_SHARE = 0.05


class QuadraticPricer(CurvePathPricer):
    """The pricer of quadratic rough Heston. It gives the simulation engine its paths and their order of bias."""

    model: QuadraticRoughHeston
    tolerance = 1e-3
    steps = STEPS
    bump_size = _DIFFERENCE_STEP

    @property
    def order(self) -> float:
        return weak_order(self.model)

    def grid(self, maturities: FloatArray, steps: int) -> QuadraticGrid:
        """Return the paths for prices, on which nearby maturities share a grid of so many `steps`."""
        return QuadraticGrid(self.model, maturities, steps)

    def plain_pricer(self, seed: np.random.SeedSequence, blocks: int, steps: int) -> PlainQuadraticPricer:
        return PlainQuadraticPricer(self.model, seed, blocks, steps)

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> "StretchedGrid":
        """Return the paths for the Greeks, after the spot has made a return of this `size`."""
        return StretchedGrid(self.model, maturities, steps, size)

    def price_derivatives(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> PriceDerivatives:
        """Return the derivatives of the quotes' prices from which the Greeks are made. Warn if some are unreliable."""
        _warn_at_edge(self.model, quotes.maturities)
        return super().price_derivatives(quotes, tolerance, steps, rng, workers)


class StretchedGrid:
    """Paths with exactly `steps` steps to each of the `maturities`, just after a spot return of this `size`.

    `totals` is the mean integrated variance to each maturity, which that return changes.
    """

    def __init__(
        self, model: QuadraticRoughHeston, maturities: FloatArray, steps: int, size: float = 0.0
    ) -> None:
        """Build a grid for each maturity, as an `Octave` that holds that maturity alone."""
        self.totals = model.forward_variance.integral(maturities)
        self._steps = steps
        self._octaves = []
        for expiry, maturity in enumerate(maturities.tolist()):
            width = maturity / steps
            recursion = FeedbackRecursion.of(model, width, steps, memory=maturity)
            if size:
                # The return lowers y0 by its size times the kernel's mean over each step.
                kernel_means = np.diff(gamma_kernel_of(model).integral(width * np.arange(steps + 1))) / width
                recursion = recursion._replace(y0=recursion.y0 - size * kernel_means)
                self.totals[expiry] = _mean_total(recursion)
            # Take the drift from the grid that prices use, and replace the rest. The maturity falls at the very end of
            # the last step.
            (price_octave,) = octaves(model, maturities[[expiry]], steps, ahead=0.0)
            last_step = np.array([steps - 1])
            self._octaves.append(
                replace(price_octave, recursion=recursion, width=width, stops=last_step, shares=np.ones(1))
            )

    def normals(self, seed: np.random.SeedSequence, block: int) -> SingleArray:
        """Return the standard normals of the block of paths with this index, with shape (steps, pairs)."""
        return single_increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        """Return the normals themselves, since the maturities share nothing else."""
        return normals

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        """Write each path's inputs to Black's formula into `sums`, for the maturities with the indices `expiries`.

        `sums` has shape (expiries, 4, 2 antithetic sides, pairs). The four are the log forward, the variance left for
        Black's formula, the integrated variance, and the path's weight. `driver` is not used.
        """
        for index, expiry in enumerate(expiries):
            sums[index] = self._octaves[expiry].sums(normals)[0]


def _mean_total(recursion: FeedbackRecursion) -> float:
    """Return the scheme's own mean of the integrated variance over its grid, which a control variate must know exactly.

    A step's mean is scale (y0^2 + floor + Var Y). Since past moves are uncorrelated, Var Y is the sum of the earlier
    steps' means, each times its squared weight in Y.
    """
    means = np.empty(len(recursion.y0))
    lags = np.arange(1, len(means) + 1)
    weights = recursion.gains @ recursion.decays[:, np.newaxis] ** lags
    weights[0] += recursion.newest
    for step, (y0, scale) in enumerate(zip(recursion.y0, recursion.scales, strict=True)):
        y_variance = np.square(weights[:step]) @ means[:step][::-1]
        means[step] = scale * (y0**2 + recursion.floor + y_variance)
    return float(means.sum())


def _warn_at_edge(model: QuadraticRoughHeston, maturities: FloatArray) -> None:
    """Warn once, at the first of the `maturities` before which y0 spends a material share of the time near 0.

    y0 is the square root of what the floor and the feedback leave of the curve. So near 0 its derivatives have no
    bound, and finite differences in the curve and the parameters cannot be trusted.
    """
    for maturity in maturities.tolist():
        times = maturity * (np.arange(100) + 0.5) / 100  # the midpoints of 100 equal cells
        y0_squared = squared_start(model, times)
        near_zero = y0_squared < _EDGE_STEPS * _DIFFERENCE_STEP * model.forward_variance(times)
        if np.mean(near_zero) > _EDGE_SHARE:
            warnings.warn(
                "This model is at the edge of the valid parameters, because the floor and the feedback account for "
                f"almost all of the forward variance. For maturities of {maturity:.3g} years or more, vega and the "
                "sensitivities to the parameters are unreliable. The deltas, gamma and theta are not affected. Lower "
                "the floor or nu.",
                RoughstatsWarning,
                stacklevel=4,
            )
            return
