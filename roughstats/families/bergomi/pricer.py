"""Rough Bergomi's pricer.

For the Greeks, the curve makes the move that is expected with a small return of the spot. The kernel is
infinite at 0, so the spot variance has no such move; but its integral over each step is finite.
"""

import math
from dataclasses import replace

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import RoughBergomi
from roughstats.families.bergomi.price_paths import BergomiGrid
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.simulated.pricer import CurvePathPricer


class BergomiPricer(CurvePathPricer):
    model: RoughBergomi

    @property
    def order(self) -> float:
        """Friz, Salkeld and Wagenhofer's rate of the bias in the steps."""
        return min(3 * self.model.hurst + 0.5, 1.0)

    def grid(self, maturities: FloatArray, steps: int) -> BergomiGrid:
        return BergomiGrid(self.model, maturities, steps)

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> BergomiGrid:
        return _moved_grid(self.model, maturities, steps, size)


def _moved_grid(model: RoughBergomi, maturities: FloatArray, steps: int, size: float = 0.0) -> BergomiGrid:
    """d xi(t) = (xi(t) - floor) eta sqrt(2H) t^(H - 1/2) dW, and the return brings dW = rho size / sqrt(xi(0))."""
    if not size:
        return BergomiGrid(model, maturities, steps)
    curve, order = model.forward_variance, model.hurst + 0.5
    knots = np.union1d(np.outer(maturities, np.arange(steps + 1) / steps), curve.times)
    kernel = math.sqrt(2 * model.hurst) * np.diff(knots**order) / (order * np.diff(knots))
    levels = curve((knots[:-1] + knots[1:]) / 2)
    shock = model.rho * size / math.sqrt(curve(0.0))
    moved = levels + (levels - model.floor) * np.expm1(model.eta * kernel * shock)
    responded = replace(model, forward_variance=ForwardVariance(tuple(knots[1:]), tuple(moved)))
    return BergomiGrid(responded, maturities, steps)
