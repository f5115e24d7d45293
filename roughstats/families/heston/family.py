"""What Heston's model and its lifted and rough forms share: a variance with a square-root noise.

    d log S = -V/2 dt + sqrt(V) dB,    V = level + K * (kappa (target - V) dt + nu sqrt(V) dW),

with corr(B, W) = rho. The level and target are v0 and theta, or both are the forward variance curve.

A market's curve jumps at weekends and events, as no such variance can. So the model may run on a clock: in business
time it has the smooth curve `business_variance`, and by each date it has run until its total variance is that of
`forward_variance`. The price may also jump, as in `jumps.py`.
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
from roughstats.families.heston.admissibility import Fault, first_fault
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
    """Subclasses differ only in the kernel K. Engines are imported when they are needed, since that is slow."""

    _newest_format: ClassVar[int] = 3

    rho: float = RHO.field()
    business_variance: Any = None
    jump_rate: float = jumps.JUMP_RATE.field(0.0)
    jump_mean: float = jumps.JUMP_MEAN.field(0.0)
    jump_std: float = jumps.JUMP_STD.field(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.v0 is not None:  # v0 and theta replace both curves
            self._set("business_variance", None)
        if self.business_variance is not None:
            self._set("business_variance", as_curve(self.business_variance))
            if min(self.business_variance.values + self.forward_variance.values) <= 0:
                raise InputError("A model on a clock needs both its curves above 0. Raise them.")

    def variance_swap_rate(self, maturity: ArrayLike) -> FloatArray:
        """Return the fair strike of a variance swap, with the squares of any jumps.

        Parameters
        ----------
        maturity : array_like
            In years.

        Returns
        -------
        ndarray or float
            An annual variance, as a decimal.
        """
        diffusion = super().variance_swap_rate(maturity)
        return diffusion if self._jumps is None else diffusion + self._jumps.variance

    def business_time(self, times: ArrayLike) -> FloatArray:
        """How long the model has run on its clock. Without a clock, that is the calendar's time.

        Parameters
        ----------
        times : array_like
            By the calendar, in years.

        Returns
        -------
        ndarray or float
            In years of business time.
        """
        return self._business_time(checks.numbers("time", checks.in_years(times), 0))[()]

    def restarted(self, factors: ArrayLike, time: float) -> Self:
        """Return the model as it is seen from a later state, for prices, Greeks, VIX and paths.

        Heston's model and the lifted one are Markovian, so their factors hold all that matters of the past. The
        new model has the forward variance that those factors imply, and its maturities count from `time`.

        Parameters
        ----------
        factors : array_like
            One value for each factor, as `simulate` keeps them. A state that no variance can have is refused.
        time : float
            When the factors hold, in years.

        Returns
        -------
        model
            Of the same class.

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
            raise InputError("A rough model has no factors to restart from. Use its lift, from model.lift().")
        time = checks.number("time", time, 0)
        state = checked_factors(self, len(self._kernel.rates), factors, time)
        return restart.restarted(self, self._kernel, state, time)

    def _business_time(self, times: FloatArray) -> FloatArray:
        """For times that need no check."""
        if self.business_variance is None:
            return times
        return time_of_total(self.business_variance, self.forward_variance._integral(times))

    def _calendar_time(self, times: FloatArray) -> FloatArray:
        """Return when the model has run this long on its clock."""
        if self.business_variance is None:
            return times
        return time_of_total(self.forward_variance, self.business_variance._integral(times))

    @cached_property
    def _jumps(self) -> jumps.Jumps | None:
        """None if all three of their parameters are 0."""
        given = jumps.Jumps(self.jump_rate, self.jump_mean, self.jump_std)
        return given if any(given) else None

    def _parameters(self) -> dict[str, Any]:
        """A model without jumps does not mention them, so that earlier releases can read it."""
        given = super()._parameters()
        if self._jumps is None:
            return {name: value for name, value in given.items() if name not in jumps.NAMES}
        return given

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Naming any of the jumps' parameters frees all three, unless their rate is held at 0."""
        if given.keys().isdisjoint(jumps.NAMES) or given.get("jump_rate") == 0:
            return {}
        return jumps.SEARCHED

    def _with_curves(self, forward: ForwardVariance, business: ForwardVariance | None) -> Self:
        """As `replace` on a model with a curve, for positive curves, without checking the rest and finding the kernel
        again."""
        other = object.__new__(type(self))
        vars(other).update({each.name: getattr(self, each.name) for each in fields(self)})
        vars(other).update(forward_variance=forward, business_variance=business, _kernel=self._kernel)
        return other

    @cached_property
    def _unclocked(self) -> Self:
        """The model as it runs in business time."""
        if self.business_variance is None:
            return self
        return self._with_curves(self.business_variance, None)

    def _clock_rates(self, times: FloatArray) -> FloatArray:
        """Just before each time."""
        return self.forward_variance(times) / self._unclocked.forward_variance(self.business_time(times))

    def _later(self, elapsed: float) -> Self:
        later = super()._later(elapsed)
        if self.business_variance is None:
            return later
        business = later_curve(self.business_variance, float(self.business_time(elapsed)))
        return replace(later, business_variance=business)

    @cached_property
    def _fault(self) -> Fault | None:
        curve = self._unclocked.forward_variance
        return first_fault(self._kernel, self.kappa, curve) if isinstance(curve, ForwardVariance) else None

    def _doubts(self, horizon: float) -> list[str]:
        if self._fault is None or self._fault.time >= self.business_time(horizon):
            return []
        name = "forward_variance" if self.business_variance is None else "business_variance"
        return [
            f"This is not an admissible model: near {self._fault.time:.3g} years its {name} falls by "
            f"{self._fault.share:.1%} more than the model can follow, so no non-negative variance has that curve. "
            "Prices may allow arbitrage, and differ from a simulation's. Calibrate again, or give a smooth "
            "business_variance, which puts the jumps in a clock."
        ]

    def _format_version(self) -> int:
        """Version 2 added the clock, and version 3 jumps."""
        if self._jumps is not None:
            return 3
        return 1 if self.business_variance is None else 2

    def _features(self) -> list[str]:
        return [] if self.business_variance is None else ["a clock"]

    def _schemes(self) -> Mapping[str, Builder]:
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
        """The paper's g0 plus what is left of each factor, in business time."""
        model = self._unclocked
        kernel = model._kernel
        if not isinstance(kernel, ExponentialKernel):
            return None
        times = self.business_time(time) + later
        start = model._level(times) + model.kappa * convolved(model._target, kernel, times)
        return start + np.exp(-np.outer(later, kernel.rates)) @ (kernel.weights * factors)

    def _pricer(self) -> Pricer:
        from roughstats.families.heston.clocked_pricer import ClockedPricer
        from roughstats.families.heston.transform import HestonTransform
        from roughstats.pricing.fourier.pricer import FourierPricer

        if self.business_variance is None:
            return FourierPricer(HestonTransform(self))
        return ClockedPricer(self)

    def _vix_pricer(self) -> VixPricer:
        from roughstats.families.heston import vix

        return vix.pricer(self)

    def _history_view(self) -> HistoryView:
        from roughstats.families.heston.history import HestonView

        return HestonView(self)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        from roughstats.families.heston.clock_search import clock_for

        return SearchPlan(_starts, flat=("v0", "theta"), clock=clock_for)


def _starts(short: float, long: float) -> list[Values]:
    """Return a rough, a smooth and a rising start. If jumps are free, they are rare, frequent and symmetric."""
    shapes = (
        {"hurst": 0.1, "nu": 2.0 * long**0.5, "rho": -0.6, "kappa": 0.3},
        {"hurst": 0.4, "nu": 4.0 * long**0.5, "rho": -0.6, "kappa": 3.0},
        {"hurst": 0.25, "nu": 1.5 * long**0.5, "rho": 0.2, "kappa": 1.0},
    )
    size = long**0.5
    sizes = ((0.1, -0.7 * size, 0.5 * size), (2.0, -0.1 * size, 0.15 * size), (0.5, 0.0, 0.4 * size))
    return [
        shape | dict(zip(jumps.NAMES, jump, strict=True)) | {"v0": short, "theta": long}
        for shape, jump in zip(shapes, sizes, strict=True)
    ]
