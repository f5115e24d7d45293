"""What Heston's model and its lifted and rough forms share: a variance with square-root noise.

With K a kernel, ``*`` a convolution over the past, and corr(B, W) = rho, the model is

    d log S = -V/2 dt + sqrt(V) dB,    V = level + K * (kappa (target - V) dt + nu sqrt(V) dW).

The *level* and the *target* are either the constants v0 and theta, or both the forward variance curve.

A market's forward variance curve jumps at weekends and events, which the mean of such a variance cannot do. So the
model may run on a *clock*. In business time it has the smooth curve `business_variance`. By each calendar date, it has
run for as much business time as makes its total variance equal to that of `forward_variance`.

The price may also jump, as `jumps.py` describes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.families.heston import jumps
from roughstats.families.heston.admissibility import ExcessFall, first_excess_fall
from roughstats.families.heston.curve_integrals import time_of_total
from roughstats.models.curves import ForwardVariance, as_curve, convolved, later_curve
from roughstats.models.kernels import ExponentialKernel
from roughstats.models.parameters import Parameter
from roughstats.models.search_plan import SearchPlan, Values
from roughstats.models.states import checked_factors
from roughstats.models.usual import RHO
from roughstats.models.variance_model import VarianceModel

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.pricing.pricer import Pricer
    from roughstats.pricing.vix.pricer import VixPricer
    from roughstats.simulator.scheme import Builder


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HestonFamily(VarianceModel):
    """The base class of the Heston models. Its subclasses differ only in the kernel K.

    `rho` is the correlation between the spot's noise and the variance's. `business_variance` is the curve in business
    time, or None for a model without a clock. `jump_rate`, `jump_mean` and `jump_std` describe the price's jumps.

    Methods import the pricing and simulation engines only when they need them, since importing them is slow.
    """

    _newest_format: ClassVar[int] = 3  # the highest result of `_format_version`

    rho: float = RHO.field()
    business_variance: Any = None
    jump_rate: float = jumps.JUMP_RATE.field(0.0)
    jump_mean: float = jumps.JUMP_MEAN.field(0.0)
    jump_std: float = jumps.JUMP_STD.field(0.0)

    def __post_init__(self) -> None:
        """Check the parameters, and turn any `business_variance` into a curve. With v0 and theta, it is dropped."""
        super().__post_init__()
        if self.v0 is not None:  # v0 and theta replace both curves
            self._set("business_variance", None)
        if self.business_variance is not None:
            self._set("business_variance", as_curve(self.business_variance))
            if min(self.business_variance.values + self.forward_variance.values) <= 0:  # over both tuples
                raise InputError(
                    "A model with a business clock needs both forward_variance and business_variance to be above "
                    "0 at all times. Raise the values that are 0."
                )

    def variance_swap_rate(self, maturity: ArrayLike) -> FloatArray:
        """Return the fair strike of a variance swap, which includes the squares of any jumps.

        Parameters
        ----------
        maturity : array_like
            The time to maturity, in years.

        Returns
        -------
        ndarray or float
            An annual variance, as a decimal.
        """
        diffusion = super().variance_swap_rate(maturity)
        return diffusion if self._jumps is None else diffusion + self._jumps.variance

    def business_time(self, times: ArrayLike) -> FloatArray:
        """Return the business time that has passed by each calendar time. Without a clock, the two are the same.

        Parameters
        ----------
        times : array_like
            Calendar times, in years.

        Returns
        -------
        ndarray or float
            The business times, in years.
        """
        return self._business_time(checks.numbers("time", checks.in_years(times), low=0))[()]

    def restarted(self, factors: ArrayLike, time: float) -> Self:
        """Return the model as it is seen from a later state, for prices, Greeks, VIX and paths.

        The Heston and lifted Heston models are Markovian, so their future depends on the past only through their
        factors. The new model has the forward variance curve that those factors imply, and its maturities count from
        `time`.

        Parameters
        ----------
        factors : array_like
            One value for each factor, as `simulate` stores them with ``keep_factors=True``. Values that could make
            the variance negative raise an InputError.
        time : float
            The time at which the factors have these values, in years.

        Returns
        -------
        model
            A new model of the same class.

        Examples
        --------
        >>> import roughstats as rs
        >>> model = rs.LiftedHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
        >>> paths = rs.simulate(model, horizon=0.5, steps=500, rng=0, keep_factors=True)
        >>> later = model.restarted(paths.factors[0, -1], time=0.5)
        >>> bool(rs.price(later, strike=1.0, maturity=0.5, forward=paths.spot[0, -1]) > 0)
        True
        """
        from roughstats.families.heston import restart

        if not isinstance(self._kernel, ExponentialKernel):
            raise InputError(
                "A rough model has no factors to restart from. Approximate it with model.lift(), and restart the "
                "lifted model."
            )
        time = checks.number("time", time, low=0)
        # This refuses a wrong number of factors, and values that would make the variance clearly negative.
        state = checked_factors(self, len(self._kernel.rates), factors, time)
        return restart.restarted(self, self._kernel, state, time)

    def _business_time(self, times: FloatArray) -> FloatArray:
        """Return `business_time` for calendar times that need no check."""
        if self.business_variance is None:
            return times
        return time_of_total(self.business_variance, self.forward_variance._integral(times))

    def _calendar_time(self, times: FloatArray) -> FloatArray:
        """Return the calendar times at which the model reaches these business times."""
        if self.business_variance is None:
            return times
        return time_of_total(self.forward_variance, self.business_variance._integral(times))

    @cached_property
    def _jumps(self) -> jumps.Jumps | None:
        """The distribution of the price's jumps, or None if all three of their parameters are 0."""
        given = jumps.Jumps(self.jump_rate, self.jump_mean, self.jump_std)
        return given if any(given) else None

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters by name. A model without jumps omits theirs, so that earlier releases can read it."""
        given = super()._parameters()
        if self._jumps is None:
            return {name: value for name, value in given.items() if name not in jumps.NAMES}
        return given

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return the jumps' parameters with their search ranges if a calibration should fit them, or else nothing.

        `given` has the parameters that the user has named. Naming any of the jumps' parameters frees all three, unless
        their rate is held at 0.
        """
        if given.keys().isdisjoint(jumps.NAMES) or given.get("jump_rate") == 0:
            return {}
        return jumps.SEARCHED

    def _with_curves(self, forward: ForwardVariance, business: ForwardVariance | None) -> Self:
        """Return a copy with these curves as its `forward_variance` and its `business_variance`.

        This is a quick `dataclasses.replace`, which skips every check and reuses the kernel. So the model must already
        have a curve in place of v0 and theta, and the new curves must be positive.
        """
        other = object.__new__(type(self))
        vars(other).update({each.name: getattr(self, each.name) for each in fields(self)})
        vars(other).update(forward_variance=forward, business_variance=business, _kernel=self._kernel)
        return other

    @cached_property
    def _unclocked(self) -> Self:
        """The model as it runs in business time: it has no clock, and the business curve is its forward variance."""
        if self.business_variance is None:
            return self
        return self._with_curves(forward=self.business_variance, business=None)

    def _clock_rates(self, times: FloatArray) -> FloatArray:
        """Return how fast business time passes, per unit of calendar time, just before each of these calendar times."""
        return self.forward_variance(times) / self._unclocked.forward_variance(self.business_time(times))

    def _later(self, elapsed: float) -> Self:
        """Return the model `elapsed` calendar years later, with each of its curves shifted by its own elapsed time."""
        later = super()._later(elapsed)
        if self.business_variance is None:
            return later
        business = later_curve(self.business_variance, float(self.business_time(elapsed)))
        return replace(later, business_variance=business)

    @cached_property
    def _excess_fall(self) -> ExcessFall | None:
        """Where the curve in business time first falls faster than the model can follow, or None if it never does."""
        curve = self._unclocked.forward_variance
        if not isinstance(curve, ForwardVariance):  # the curve of v0 and theta is always admissible
            return None
        return first_excess_fall(self._kernel, self.kappa, curve)

    def _doubts(self, horizon: float) -> list[str]:
        """Return a warning if no non-negative variance has this model's curve up to `horizon` years, or else none."""
        fall = self._excess_fall
        # A fall has a business `time`, and the `share` of the variance by which it is too large.
        if fall is None or fall.time >= self.business_time(horizon):
            return []
        name = "forward_variance" if self.business_variance is None else "business_variance"
        return [
            f"This is not an admissible model: near {fall.time:.3g} years its {name} falls by {fall.share:.1%} "
            "more than the model allows, so the curve cannot be the mean of a non-negative variance. Prices may "
            "allow arbitrage, and may differ from simulated prices. Calibrate again, or pass a smooth "
            "business_variance, so that the curve's jumps become changes in the speed of business time."
        ]

    def _format_version(self) -> int:
        """Return the oldest version of the saved format that can hold this model. A clock needs 2, and jumps need 3."""
        if self._jumps is not None:
            return 3
        return 1 if self.business_variance is None else 2

    def _features(self) -> list[str]:
        """Return phrases for the model's special features, which follow its name in its description.

        They are a clock, and jumps that lack a rate or a size, which are probably a mistake.
        """
        features = []
        if self.business_variance is not None:
            features.append("a clock")
        if self._jumps is not None and self._jumps.variance == 0:
            features.append(
                "jumps that have no effect (they need a jump_rate, and a jump_mean or a jump_std)"
            )
        return features

    def _schemes(self) -> Mapping[str, Builder]:
        """Return a builder for each simulation scheme, by the scheme's name. "ivi" is the inverse Gaussian scheme.

        A builder makes the scheme from a time grid and the starting factors. Each adds the price's jumps, if any.
        """
        from roughstats.families.heston.euler import Euler
        from roughstats.families.heston.ivi import InverseGaussian
        from roughstats.families.heston.jump_paths import WithJumps

        builders: dict[str, Builder] = {
            "ivi": partial(InverseGaussian, self),
            "explicit_implicit": partial(Euler, self, exponential=False),
            "exponential": partial(Euler, self, exponential=True),
        }
        if self._jumps is None:
            return builders
        return {name: partial(WithJumps, self._jumps, build) for name, build in builders.items()}

    def _factor_rates(self) -> FloatArray | None:
        return self._kernel.rates if isinstance(self._kernel, ExponentialKernel) else None

    def _variance_given(self, factors: FloatArray, time: float, later: FloatArray) -> FloatArray | None:
        """Return what the variance would be, given the `factors` at the calendar `time`, if nothing more drove them.

        `later` are business times counted from `time`. The variance is the input curve level + kappa K * target, which
        is g0 in "Lifting the Heston model", plus what is left of each factor as it decays. Return None for a kernel
        that has no factors.
        """
        model = self._unclocked
        kernel = model._kernel
        if not isinstance(kernel, ExponentialKernel):
            return None
        times = self.business_time(time) + later
        input_curve = model._level(times) + model.kappa * convolved(model._target, kernel, times)
        return input_curve + np.exp(-np.outer(later, kernel.rates)) @ (kernel.weights * factors)

    def _pricer(self) -> Pricer:
        """Return the Fourier pricer of options, which works in business time if the model has a clock."""
        from roughstats.families.heston.clocked_pricer import ClockedPricer
        from roughstats.families.heston.transform import HestonTransform
        from roughstats.pricing.fourier.pricer import FourierPricer

        if self.business_variance is None:
            return FourierPricer(HestonTransform(self))
        return ClockedPricer(self)

    def _vix_pricer(self) -> VixPricer:
        from roughstats.families.heston import vix

        return vix.pricer(self)

    def _rolled(self, log_return: float, elapsed: float) -> Self:
        from roughstats.families.heston.rolling import rolled

        return rolled(self, log_return, elapsed)

    def _history_view(self) -> HistoryView:
        from roughstats.families.heston.history import HestonView

        return HestonView(self)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        """Return the plan of a calibration. A fit with a curve gets a clock, and one without fits v0 and theta."""
        from roughstats.families.heston.clock_search import clock_for

        return SearchPlan(_starts, flat=("v0", "theta"), clock=clock_for)


def _starts(short: float, long: float) -> list[Values]:
    """Return three starting points for a calibration: a rough one, a smooth one, and one with a rising smile.

    `short` and `long` are the market's variances at its shortest maturity and over its longest, from which v0 and
    theta start. The jumps' values count only if they are fitted. They are rare in the first start, frequent in the
    second and symmetric in the third. nu and the jumps' sizes are in proportion to the market's volatility, so that
    the starts suit any level of it.
    """
    volatility = long**0.5
    diffusion_starts = (
        {"hurst": 0.1, "nu": 2.0 * volatility, "rho": -0.6, "kappa": 0.3},
        {"hurst": 0.4, "nu": 4.0 * volatility, "rho": -0.6, "kappa": 3.0},
        {"hurst": 0.25, "nu": 1.5 * volatility, "rho": 0.2, "kappa": 1.0},
    )
    jump_starts = (
        {"jump_rate": 0.1, "jump_mean": -0.7 * volatility, "jump_std": 0.5 * volatility},
        {"jump_rate": 2.0, "jump_mean": -0.1 * volatility, "jump_std": 0.15 * volatility},
        {"jump_rate": 0.5, "jump_mean": 0.0, "jump_std": 0.4 * volatility},
    )
    levels = {"v0": short, "theta": long}
    return [diffusion | jump | levels for diffusion, jump in zip(diffusion_starts, jump_starts, strict=True)]
