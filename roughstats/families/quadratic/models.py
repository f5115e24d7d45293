"""The quadratic rough Heston model (Gatheral, Jusselin and Rosenbaum, 2020), in Bourgey and Gatheral's form.

The variance is V = Y^2 + floor, with Y = y0 + k * sqrt(V) dW, where k is a kernel and ``*`` a convolution over the
past. The mean of V must be the forward variance curve xi, which fixes the function y0: y0^2 = xi - floor - k^2 * xi.

So a model exists only if that is never negative, and only if the *feedback*, the integral of k^2, is under 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.quadratic.gamma_kernel import GammaKernel
from roughstats.models.base import NoSuchModel
from roughstats.models.curves import ForwardVariance, as_curve, convolved
from roughstats.models.kernels import ExponentialKernel
from roughstats.models.parameters import Parameter, Range
from roughstats.models.registry import register
from roughstats.models.search_plan import SearchPlan
from roughstats.models.usual import FLOOR, HURST, HURST_IN_HISTORY, KAPPA
from roughstats.models.variance_model import FlooredModel

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.pricing.pricer import Pricer
    from roughstats.pricing.vix.pricer import VixPricer
    from roughstats.simulator.scheme import Builder

# The starting values are Bourgey and Gatheral's fit to SPX and VIX.
_HURST = replace(HURST, start=0.068, in_history=HURST_IN_HISTORY._replace(low=0.03))
_KAPPA = Parameter(
    low=0,
    high=1000,
    ends="(]",
    start=9.68,
    search=(0.05, 100.0),
    in_history=Range(low=0.02, start=2.0, high=60.0, step=0.3, logged=True),
    material=KAPPA.material,
    material_grows=True,
    rank=KAPPA.rank,
)
_NU = Parameter(low=0, high=50, start=0.572, search=(0.01, 12.0))
_FLOOR = replace(FLOOR, start=0.0081, search=(0.0, 1.0))
_USUAL_VARIANCE = 0.035

# The default error allowed in the implied volatilities of VIX options.
_VIX_TOLERANCE = 1e-2
# Where y0^2 is checked, as fractions of each piece of the curve.
_PROBES = np.array([1e-12, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1 - 1e-9])
# After this many times 1 / kappa, the kernel has forgotten the past.
_MEMORY = 10.0
# The relative error of the convolution k^2 * xi. A y0^2 that is negative by less than this share of xi counts as 0.
_CONVOLUTION_ERROR = 1e-5


@register(
    "quadratic",
    label="quadratic Heston",
    reference="Gatheral, Jusselin and Rosenbaum (2020). The quadratic rough Heston model and the joint S&P 500/VIX "
    "smile calibration problem. Risk.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QuadraticRoughHeston(FlooredModel):
    """The quadratic rough Heston model, in which past returns alone drive the variance.

    One Brownian motion W drives both the price and the variance, so the model has no correlation parameter. Options
    are priced by simulation. With ``*`` for a convolution over the past, the model is::

        dS / S = -sqrt(V) dW,    V = Y^2 + floor,    Y = y0 + k * sqrt(V) dW,
        k(t) = nu t^(H - 1/2) exp(-kappa t) / Gamma(H + 1/2)

    Parameters
    ----------
    hurst : float
        The Hurst exponent H, in (0, 1/2].
    kappa : float
        The rate at which the kernel k decays exponentially, per year.
    nu : float
        The scale of the kernel. It must be small enough that `feedback` is below 1.
    floor : float
        The lowest value that the annual variance can take, as a decimal.
    forward_variance : float, ForwardVariance, Series or function
        The expected annual variance as a function of time in years. It determines the function y0. A constant
        forward variance must be at least floor / (1 - feedback).

    References
    ----------
    Gatheral, Jusselin and Rosenbaum (2020). The quadratic rough Heston model and the joint S&P 500/VIX smile
    calibration problem. Risk.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.QuadraticRoughHeston(hurst=0.068, kappa=9.68, nu=0.572, floor=0.0081, forward_variance=0.035)
    >>> round(model.feedback, 2)
    0.61
    """

    hurst: float = _HURST.field()
    kappa: float = _KAPPA.field()
    nu: float = _NU.field()
    floor: float = _FLOOR.field()
    forward_variance: Any

    def __post_init__(self) -> None:
        """Check the parameters, and that a model with this feedback and this curve exists."""
        super().__post_init__()
        self._set("forward_variance", as_curve(self.forward_variance))
        _check_feedback(gamma_kernel_of(self))
        self._check_curve()

    @property
    def feedback(self) -> float:
        """The integral of the squared kernel, which is the share of the mean variance that is due to past returns."""
        return gamma_kernel_of(self).squared().mass

    def _schemes(self) -> Mapping[str, Builder]:
        from roughstats.families.quadratic.feedback import Feedback

        return {"feedback": lambda grid, _: Feedback(self, grid)}

    def _pricer(self) -> Pricer:
        from roughstats.families.quadratic.pricer import QuadraticPricer

        return QuadraticPricer(self)

    def _vix_pricer(self) -> VixPricer:
        from roughstats.families.quadratic.vix import QuadraticVix
        from roughstats.pricing.vix import sampled

        return sampled.pricer(partial(QuadraticVix, self), _VIX_TOLERANCE)

    def _rolled(self, log_return: float, elapsed: float) -> Self:
        from roughstats.families.quadratic.rolling import moved_curve

        return self._changed({"forward_variance": moved_curve(self, log_return, elapsed)})

    def _history_view(self) -> HistoryView:
        from roughstats.families.quadratic.history import QuadraticView

        return QuadraticView(self)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        from roughstats.families.quadratic.search import PLAN

        return PLAN

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        return super()._usual_values() | {"forward_variance": _USUAL_VARIANCE}

    def _check_curve(self) -> None:
        """Raise NoSuchModel unless the curve is positive, and always covers the floor plus what the past feeds back."""
        if min(self.forward_variance.values) <= 0:
            raise NoSuchModel("The forward variance falls to 0, but it must be positive. Raise the curve.")
        times = probes(self.forward_variance, self.kappa).ravel()
        variances = self.forward_variance(times)
        y0_squared = squared_start(self, times)
        if not (y0_squared < -_CONVOLUTION_ERROR * variances).any():
            return

        # Describe the worst time. A lower floor is a remedy only if the feedback alone stays below the curve.
        worst = np.argmin(y0_squared)
        when = "in the long run" if worst == len(times) - 1 else f"at {times[worst]:.3g} years"
        fed_back = variances[worst] - self.floor - y0_squared[worst]
        highest_floor = self.floor + y0_squared[worst]
        what_to_lower = f"floor to {highest_floor:.3g}" if fed_back < variances[worst] else "nu"
        raise NoSuchModel(
            f"No model has this curve: {when}, the forward variance is {variances[worst]:.4g}, but it must be at least "
            f"the floor ({self.floor:.4g}) plus the feedback from earlier variance ({fed_back:.4g}). "
            f"Lower {what_to_lower}, or make the curve higher or smoother."
        )


def gamma_kernel_of(model: QuadraticRoughHeston) -> GammaKernel:
    """Return the model's kernel k."""
    return GammaKernel(scale=model.nu, order=model.hurst + 0.5, rate=model.kappa)


def squared_start(model: QuadraticRoughHeston, times: FloatArray) -> FloatArray:
    """Return y0^2 = xi - floor - k^2 * xi at these increasing times. It is negative where no model has the curve."""
    curve = model.forward_variance
    return curve(times) - model.floor - convolved(curve, _squared_exponentials(gamma_kernel_of(model)), times)


@lru_cache(16)
def _squared_exponentials(kernel: GammaKernel) -> ExponentialKernel:
    """Return k^2 as a sum of exponentials, whose rates per year are evenly spaced in the log."""
    return kernel.squared().exponentials(slowest=2e-3 * kernel.rate, fastest=1e9, spacing=0.6)


def _check_feedback(kernel: GammaKernel) -> None:
    """Raise NoSuchModel if the integral of the squared kernel is 1 or more, since the variance then explodes."""
    feedback = kernel.squared().mass
    if feedback >= 1:
        raise NoSuchModel(
            f"The feedback (the integral of the squared kernel) is {feedback:.4g} and must be under 1, because "
            f"otherwise the variance explodes. Keep nu below {kernel.scale / feedback**0.5:.4g}, or raise kappa or "
            "hurst."
        )


def probes(curve: ForwardVariance, kappa: float) -> FloatArray:
    """Return the times at which to check y0^2, with a row for each piece of the curve.

    The last piece has no end, so its times go on until a kernel with this `kappa` has forgotten the past.
    """
    # A piecewise flat curve's `times` are the ends of its pieces. The last starts no new piece, since that value
    # continues. A linear curve's `times` are its knots, and it is constant after the last.
    knots = curve.times[:-1] if curve.interpolation == "flat" else curve.times
    starts = np.unique((0.0, *knots))
    widths = np.append(np.diff(starts), _MEMORY / kappa)
    return starts[:, np.newaxis] + np.outer(widths, _PROBES)
