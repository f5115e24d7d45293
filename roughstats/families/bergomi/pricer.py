"""The Bergomi family's pricer.

For the Greeks, the curve makes the move that is expected with a small return of the spot. A rough kernel is
infinite at 0, so the spot variance has no such move; but its integral over each step is finite.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.families.bergomi.price_paths import BergomiGrid
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.simulated.pricer import CurvePathPricer

_USUAL_STEP = 1 / 512


class BergomiPricer(CurvePathPricer):
    model: BergomiFamily

    @property
    def order(self) -> float:
        """Friz, Salkeld and Wagenhofer's rate of the bias, 3H + 1/2, for the H that the kernel shows over a step."""
        half, whole = self.model._kernel.variance(np.array([_USUAL_STEP / 2, _USUAL_STEP]))
        return min(1.5 * math.log2(whole / half) + 0.5, 1.0) if half else 1.0

    def grid(self, maturities: FloatArray, steps: int) -> BergomiGrid:
        return BergomiGrid(self.model, maturities, steps)

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> BergomiGrid:
        return _moved_grid(self.model, maturities, steps, size)


def _moved_grid(model: BergomiFamily, maturities: FloatArray, steps: int, size: float = 0.0) -> BergomiGrid:
    """d xi(t) = (xi(t) - floor) k(t) dW, and the return brings dW = rho size / sqrt(xi(0))."""
    if not size:
        return BergomiGrid(model, maturities, steps)
    curve = model.forward_variance
    knots = np.union1d(np.outer(maturities, np.arange(steps + 1) / steps), curve.times)
    kernel = np.diff(model._kernel.integral(knots)) / np.diff(knots)
    levels = curve((knots[:-1] + knots[1:]) / 2)
    shock = model.rho * size / math.sqrt(curve(0.0))
    moved = levels + (levels - model.floor) * np.expm1(kernel * shock)
    responded = model._changed({"forward_variance": ForwardVariance(tuple(knots[1:]), tuple(moved))})
    return BergomiGrid(responded, maturities, steps)
