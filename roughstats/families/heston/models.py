"""Heston's model and its lifted and rough forms (Abi Jaber, "Lifting the Heston model", 2019).

They differ only in their kernel. What they share is in `family.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.families.heston import lifting
from roughstats.families.heston.family import HestonFamily
from roughstats.models.kernels import ExponentialKernel, FractionalKernel
from roughstats.models.parameters import Range
from roughstats.models.registry import register
from roughstats.models.search_plan import SearchPlan
from roughstats.models.usual import HURST

_HURST = replace(HURST, search=(0.005, 0.5), in_history=Range(low=0.01, start=0.15, high=0.49, step=0.04))
MOST_FACTORS = 1000
# Pricing warns if a geometric kernel has less than this share of the rough kernel's integral over a year.
_FAILED_KERNEL_SHARE = 0.5


class Derived(tuple[float, ...]):
    """Weights or rates that a lifted model has computed from its other parameters.

    The type marks them, so that `dataclasses.replace` computes them again and does not take them for the user's own.
    """


@register(
    "heston",
    label="Heston",
    reference="Heston (1993). A closed-form solution for options with stochastic volatility with applications to bond "
    "and currency options. Review of Financial Studies.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Heston(HestonFamily):
    """Heston's model, whose variance is smooth (H = 1/2).

    With corr(B, W) = rho, the spot S and its variance V follow::

        dS / S = sqrt(V) dB,    dV = kappa (theta - V) dt + nu sqrt(V) dW

    Parameters
    ----------
    v0 : float, optional
        Today's annual variance, as a decimal: 0.04 is a volatility of 20%. Give it with `theta`.
    theta : float, optional
        The long-run variance, in the same units.
    kappa : float
        The speed of mean reversion, per year. Its half-life is log(2) / kappa years.
    nu : float
        The volatility of variance, which multiplies sqrt(V) dW.
    forward_variance : float, ForwardVariance, Series or function, optional
        The expected variance as a function of time in years. Give it instead of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        The forward variance curve in business time. If it is given, the model runs on a business clock, which passes
        faster on some dates than on others. `forward_variance` remains the curve in calendar time, and can then jump
        at weekends and events.
    jump_rate : float, default 0
        The mean number of price jumps per year, as in Bates's model. `v0`, `theta` and the forward variance curves do
        not include the variance of the jumps.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. Jumps in the log price are normally distributed.

    References
    ----------
    Heston (1993). A closed-form solution for options with stochastic volatility with applications to bond and
    currency options. Review of Financial Studies.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.Heston(v0=0.04, theta=0.04, kappa=1.5, nu=0.5, rho=-0.7)
    >>> print(rs.implied_vol(model, 0.0, 1.0).round(4))
    0.1763
    """

    _is_smooth_benchmark: ClassVar[bool] = True


@register(
    "lifted",
    label="lifted Heston",
    reference="Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiftedHeston(HestonFamily):
    """The lifted Heston model, a Markovian approximation of rough Heston with a finite number of factors.

    The equations are those of `RoughHeston`, with the kernel K(t) = sum(weights * exp(-rates t)). Each exponential is
    one factor. Give `hurst` to get the geometric kernel of Abi Jaber's paper, which is a poor approximation above H =
    0.25. Give `weights` and `rates` to define your own kernel. `RoughHeston.lift` gives a fitted kernel that is
    accurate for every H.

    Parameters
    ----------
    hurst : float, optional
        The Hurst exponent H, in (0, 1/2]. If `weights` and `rates` are given, `hurst` only records the H that they
        approximate.
    n_factors : int, optional
        The number of factors of the geometric kernel. The default is 20, and the maximum is 1,000.
    ratio : float, optional
        The ratio of each rate to the previous rate in the geometric kernel. The default is 2.5.
    weights : sequence of float, optional
        Each factor's weight in the kernel.
    rates : sequence of float, optional
        Each factor's speed of mean reversion, per year.
    v0 : float, optional
        Today's annual variance, as a decimal: 0.04 is a volatility of 20%. Give it with `theta`.
    theta : float, optional
        The long-run variance, in the same units.
    kappa : float
        The speed of mean reversion. Time is in years.
    nu : float
        The volatility of variance, which multiplies sqrt(V) dW. It equals kappa * nu in the notation of El Euch and
        Rosenbaum.
    forward_variance : float, ForwardVariance, Series or function, optional
        The expected variance as a function of time in years. Give it instead of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        The forward variance curve in business time. If it is given, the model runs on a business clock, which passes
        faster on some dates than on others. `forward_variance` remains the curve in calendar time, and can then jump
        at weekends and events.
    jump_rate : float, default 0
        The mean number of price jumps per year, as in Bates's model. `v0`, `theta` and the forward variance curves do
        not include the variance of the jumps.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. Jumps in the log price are normally distributed.

    References
    ----------
    Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.LiftedHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> model.n_factors, model.ratio
    (20, 2.5)
    """

    # A search stops short of H = 1/2, since the geometric kernel vanishes as H tends to that.
    hurst: float | None = replace(_HURST, search=(0.005, 0.49)).field(None)
    n_factors: int | None = None
    ratio: float | None = None
    weights: Any = None
    rates: Any = None

    def __post_init__(self) -> None:
        """Check the parameters, and build the geometric kernel unless the user gave weights and rates."""
        if self.hurst is not None:
            self._set("hurst", _HURST.checked("hurst", self.hurst))
        # `Derived` values were computed by a model that is being copied, so they count as not given.
        if all(isinstance(each, Derived | None) for each in (self.weights, self.rates)):
            self._set_geometric_kernel()
        else:
            self._check_own_kernel()
        super().__post_init__()

    @staticmethod
    def paper_ratio(n_factors: int) -> float:
        """Return the paper's ratio, 1 + 10 n^-0.9, with which the model tends to rough Heston as n grows.

        Parameters
        ----------
        n_factors : int
            The number of factors, n.

        Returns
        -------
        float
        """
        return 1 + 10 * _factor_count(n_factors) ** -0.9

    @staticmethod
    def optimal_ratio(hurst: float, n_factors: int = 20, horizon: float = 1.0) -> float:
        """Return the ratio that brings the geometric kernel nearest to the fractional one, in mean square.

        Parameters
        ----------
        hurst : float
            The Hurst exponent H, in (0, 1/2).
        n_factors : int, default 20
            The number of factors, each of which is one exponential in the kernel.
        horizon : float, default 1
            The length of time over which the two kernels are compared, in years.

        Returns
        -------
        float
        """
        hurst = checks.number("hurst", hurst, low=0, high=0.5, ends="()")
        horizon = checks.number("horizon", horizon, low=0, ends="()")
        return lifting.optimal_ratio(hurst, _factor_count(n_factors), horizon)

    def _doubts(self, horizon: float) -> list[str]:
        """Return the family's warnings up to `horizon` years, and one more if the geometric kernel fails at this H."""
        doubts = super()._doubts(horizon)
        share = share_of_rough_kernel(self)
        if share < _FAILED_KERNEL_SHARE:
            doubts.append(
                f"The geometric kernel fails at H = {self.hurst:.2f}: its integral over a year is only "
                f"{share:.0%} of the rough kernel's. The model is therefore not close to rough Heston with the "
                "same hurst and nu. Use RoughHeston.lift() instead."
            )
        return doubts

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        """Return the family's plan for a calibration, with a choice between the geometric and the fitted kernel.

        The user may fix the setting "lift", which `with_lift` turns into the model's arguments at each trial. `retry`
        asks for a second calibration with the fitted kernel, if the geometric one is poor at the fitted H.
        """
        from roughstats.families.heston import lift_search

        plan = super()._search_plan()
        return plan._replace(
            settings=("lift",),
            settings_of=lift_search.settings_of,
            admissible=lift_search.with_lift,
            retry=lift_search.retry,
        )

    @cached_property
    def _kernel(self) -> ExponentialKernel:
        # The order is the power of t with which the approximated kernel's integral grows. Without an H it is Heston's.
        order = 1.0 if self.hurst is None else self.hurst + 0.5
        return ExponentialKernel(np.array(self.weights), np.array(self.rates), order)

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters by name, without the weights and rates if they follow from the others."""
        given = super()._parameters()
        return {name: value for name, value in given.items() if not isinstance(value, Derived)}

    def _set_geometric_kernel(self) -> None:
        """Set the weights and rates to those of the geometric kernel, with defaults for `n_factors` and `ratio`.

        That is the paper's kernel, in which each rate is `ratio` times the one before. Raise an InputError without
        `hurst`.
        """
        if self.hurst is None:
            raise InputError("A lifted model needs a kernel. Give either hurst, or both weights and rates.")
        n_factors = _factor_count(20 if self.n_factors is None else self.n_factors)
        ratio = checks.number(
            "ratio", 2.5 if self.ratio is None else self.ratio, low=1, high=math.inf, ends="()"
        )
        kernel = lifting.geometric_kernel(self.hurst, n_factors, ratio)
        self._set("n_factors", n_factors)
        self._set("ratio", ratio)
        self._set("weights", Derived(kernel.weights.tolist()))
        self._set("rates", Derived(kernel.rates.tolist()))

    def _check_own_kernel(self) -> None:
        """Check the weights and rates that the user gave, store them as tuples, and set `n_factors` to their number."""
        if self.weights is None or self.rates is None or self.ratio is not None:
            raise InputError(
                "To define your own kernel, give both weights and rates, and leave out ratio. For the geometric "
                "kernel, give hurst, and leave out weights and rates."
            )
        weights = checks.numbers("weights", self.weights, low=0)
        rates = checks.numbers("rates", self.rates, low=0)
        if weights.ndim != 1 or weights.shape != rates.shape or self.n_factors not in (None, len(weights)):
            raise InputError(
                "weights and rates must be two lists of the same length, with one entry for each of the "
                "n_factors."
            )
        self._set("n_factors", _factor_count(len(weights)))
        if not weights.any():
            raise InputError("At least one of the weights must be positive.")
        self._set("weights", tuple(weights.tolist()))
        self._set("rates", tuple(rates.tolist()))


@register(
    "rough",
    label="rough Heston",
    reference="El Euch and Rosenbaum (2019). The characteristic function of rough Heston models. Mathematical Finance.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoughHeston(HestonFamily):
    """Heston's model with a power-law memory, which makes its variance rough.

    Let corr(B, W) = rho, and let ``*`` denote a convolution over the past. The spot S and its variance V follow::

        dS / S = sqrt(V) dB,    V = v0 + K * (kappa (theta - V) dt + nu sqrt(V) dW),
        K(t) = t^(H - 1/2) / Gamma(H + 1/2)

    Parameters
    ----------
    hurst : float
        The Hurst exponent H, in (0, 1/2]. A lower H gives a rougher variance. At H = 1/2 the model is Heston's.
    v0 : float, optional
        Today's annual variance, as a decimal: 0.04 is a volatility of 20%. Give it with `theta`.
    theta : float, optional
        The long-run variance, in the same units.
    kappa : float
        The speed of mean reversion. Time is in years.
    nu : float
        The volatility of variance, which multiplies sqrt(V) dW. It equals kappa * nu in the notation of El Euch and
        Rosenbaum.
    forward_variance : float, ForwardVariance, Series or function, optional
        The expected variance as a function of time in years. Give it instead of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        The forward variance curve in business time. If it is given, the model runs on a business clock, which passes
        faster on some dates than on others. `forward_variance` remains the curve in calendar time, and can then jump
        at weekends and events.
    jump_rate : float, default 0
        The mean number of price jumps per year, as in Bates's model. `v0`, `theta` and the forward variance curves do
        not include the variance of the jumps.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. Jumps in the log price are normally distributed.

    References
    ----------
    El Euch and Rosenbaum (2019). The characteristic function of rough Heston models. Mathematical Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> print(rs.implied_vol(model, 0.0, 1.0).round(4))
    0.1738
    """

    hurst: float = _HURST.field()

    def lift(self, n_factors: int = 8, *, horizon: float = 2.0) -> LiftedHeston:
        """Return the lifted Heston model whose kernel best fits this model's kernel. The fit is accurate for every H.

        Parameters
        ----------
        n_factors : int, default 8
            The number of factors, each of which is one exponential in the kernel.
        horizon : float, default 2
            The longest time at which the kernel is fitted, in years. The shortest time is `horizon` / 100,000.

        Returns
        -------
        LiftedHeston
        """
        horizon = checks.number("horizon", horizon, low=0, ends="()")
        kernel = lifting.fitted_kernel(
            self.hurst, _factor_count(n_factors), shortest=horizon / 1e5, longest=horizon
        )
        return LiftedHeston(**self._parameters(), weights=kernel.weights, rates=kernel.rates)

    @cached_property
    def _kernel(self) -> FractionalKernel:
        return FractionalKernel(self.hurst)


def share_of_rough_kernel(model: LiftedHeston) -> float:
    """Return the geometric kernel's integral over a year, as a share of the fractional kernel's with the same H.

    A share far below 1 means that the model is not close to rough Heston. Return 1 if the kernel is not geometric.
    """
    if model.hurst is None or not isinstance(model.weights, Derived):
        return 1.0
    year = np.ones(1)
    return float(model._kernel.integral(year)[0] / FractionalKernel(model.hurst).integral(year)[0])


def _factor_count(n_factors: Any) -> int:
    return checks.count("n_factors", n_factors, low=1, high=MOST_FACTORS)
