"""The Bergomi family's option pricer, which works by simulation.

The variance is V = floor + (xi - floor) exp(X - Var X / 2), where xi is the forward variance curve, and X is the
convolution of a kernel k with the Brownian increments dW.

For the minimum-variance delta, the curve makes the move that is expected with a small return of the spot. A rough
kernel is infinite at 0, so the spot variance has no such move, but its integral over each time step has one.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.bergomi.models import BergomiFamily
from roughstats.families.bergomi.price_paths import BergomiGrid
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.simulated.pricer import CurvePathPricer

# A typical time step in years, at which the kernel's roughness is measured.
_USUAL_STEP = 1 / 512


class BergomiPricer(CurvePathPricer):
    """The pricer of a model of the Bergomi family. It gives the simulation engine its paths and their order of bias."""

    model: BergomiFamily

    @property
    def order(self) -> float:
        """The order of the bias in the time step: 3H + 1/2, up to 1 (Friz, Salkeld and Wagenhofer).

        H is the exponent that the kernel shows over a typical step, from Var X(t) = constant * t^(2H).
        """
        over_half_step, over_step = self.model._kernel.variance(np.array([_USUAL_STEP / 2, _USUAL_STEP]))
        if not over_half_step:  # the variance is not random
            return 1.0
        twice_hurst = math.log2(over_step / over_half_step)
        return min(1.5 * twice_hurst + 0.5, 1.0)

    def grid(self, maturities: FloatArray, steps: int) -> BergomiGrid:
        """Return the paths with so many `steps` to each maturity."""
        return BergomiGrid(self.model, maturities, steps)

    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> BergomiGrid:
        """Return the same paths, after the curve has responded to a return of this `size` in the spot."""
        return _moved_grid(self.model, maturities, steps, spot_return=size)


def _moved_grid(
    model: BergomiFamily, maturities: FloatArray, steps: int, spot_return: float = 0.0
) -> BergomiGrid:
    """Return the pricer's paths after the curve has made the move that is expected with this `spot_return`.

    The curve moves by d xi(t) = (xi(t) - floor) k(t) dW, and the return implies dW = rho spot_return / sqrt(xi(0)).
    The move is applied as the factor exp(k dW) on xi - floor, which keeps the curve above the floor.
    """
    if not spot_return:
        return BergomiGrid(model, maturities, steps)
    # The moved curve is flat between the edges of every maturity's steps and the curve's own knots.
    curve = model.forward_variance
    knots = np.union1d(np.outer(maturities, np.arange(steps + 1) / steps), curve.times)
    kernel_means = np.diff(model._kernel.integral(knots)) / np.diff(knots)
    variances = curve((knots[:-1] + knots[1:]) / 2)

    shock = model.rho * spot_return / math.sqrt(curve(0.0))
    moved_variances = variances + (variances - model.floor) * np.expm1(kernel_means * shock)
    # A flat curve is given by the end of each piece, and its value there.
    moved_curve = ForwardVariance(tuple(knots[1:]), tuple(moved_variances))
    return BergomiGrid(model._changed({"forward_variance": moved_curve}), maturities, steps)
