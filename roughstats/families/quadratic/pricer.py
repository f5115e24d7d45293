"""Quadratic rough Heston's pricer, and its paths for the Greeks.

There, each maturity ends a grid of its own, which stretches with it: theta then follows the whole path, and not only
its last
step. One Brownian motion drives everything, so a return r moves y0 by exactly -r k, and the minimum-variance delta
is a perfect hedge.
"""

import warnings
from dataclasses import replace

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray, Seed, SingleArray
from roughstats.errors import RoughstatsWarning
from roughstats.families.quadratic.feedback import Recursion
from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of, squared_start
from roughstats.families.quadratic.price_paths import STEPS, QuadraticGrid, octaves, weak_order
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.simulated.pricer import CurvePathPricer
from roughstats.pricing.slopes import Slopes
from roughstats.simulator.random.single_increments import single_increments

_NUDGE = 1e-3  # the paths are in single precision


class QuadraticPricer(CurvePathPricer):
    model: QuadraticRoughHeston
    tolerance = 1e-3
    steps = STEPS
    nudge = _NUDGE

    @property
    def order(self) -> float:
        return weak_order(self.model)

    def grid(self, maturities: FloatArray, steps: int) -> QuadraticGrid:
        return QuadraticGrid(self.model, maturities, steps)

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> "StretchedGrid":
        return StretchedGrid(self.model, maturities, steps, size)

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        _warn_at_edge(self.model, quotes.maturities)
        return super().slopes(quotes, tolerance, steps, rng, workers)


class StretchedGrid:
    """`steps` steps to each of the `maturities`, after the spot has made the return `size`."""

    def __init__(
        self, model: QuadraticRoughHeston, maturities: FloatArray, steps: int, size: float = 0.0
    ) -> None:
        self.totals = model.forward_variance.integral(maturities)
        self._steps = steps
        self._octaves = []
        for place, maturity in enumerate(maturities.tolist()):
            width = maturity / steps
            recursion = Recursion.of(model, width, steps, maturity)
            if size:
                kernel = np.diff(gamma_kernel_of(model).integral(width * np.arange(steps + 1))) / width
                recursion = recursion._replace(starts=recursion.starts - size * kernel)
                self.totals[place] = _mean_total(recursion)
            (usual,) = octaves(model, maturities[[place]], steps, 0.0)
            last = np.array([steps - 1])
            self._octaves.append(
                replace(usual, recursion=recursion, width=width, stops=last, shares=np.ones(1))
            )

    def normals(self, seed: np.random.SeedSequence, block: int) -> SingleArray:
        return single_increments(seed, block, self._steps)

    def driver(self, normals: FloatArray) -> FloatArray:
        return normals

    def fill_sums(
        self, expiries: IntArray, normals: FloatArray, driver: FloatArray, sums: FloatArray
    ) -> None:
        for place, expiry in enumerate(expiries):
            sums[place] = self._octaves[expiry].sums(normals)[0]


def _mean_total(recursion: Recursion) -> float:
    """The scheme's own mean of the integrated variance, which a control must know exactly."""
    means = np.empty(len(recursion.starts))
    weights = recursion.gains @ recursion.decays[:, np.newaxis] ** np.arange(1, len(means) + 1)
    weights[0] += recursion.newest
    for step, (start, scale) in enumerate(zip(recursion.starts, recursion.scales, strict=True)):
        means[step] = scale * (start**2 + recursion.floor + np.square(weights[:step]) @ means[:step][::-1])
    return float(means.sum())


def _warn_at_edge(model: QuadraticRoughHeston, maturities: FloatArray) -> None:
    """y0 is a square root, so where it stays near 0 its derivatives have no bound."""
    for maturity in maturities.tolist():
        times = maturity * (np.arange(100) + 0.5) / 100
        if np.mean(squared_start(model, times) < 10 * _NUDGE * model.forward_variance(times)) > 0.05:
            warnings.warn(
                "This model is at the edge of those that exist: the floor and the feedback leave next to none of the "
                f"curve to y0. From maturity {maturity:.3g}, vega and the parameters' sensitivities are not to be "
                "trusted; the deltas, gamma and theta are. Lower the floor or nu.",
                RoughstatsWarning,
                stacklevel=4,
            )
            return
