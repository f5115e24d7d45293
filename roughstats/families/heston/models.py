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

    With corr(B, W) = rho, it is::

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
        The mean variance by time in years, in place of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        Puts the model on a business clock. It then has this curve in business time, and `forward_variance` in
        calendar time.
    jump_rate : float, default 0
        How many jumps the price makes a year, on average, as in Bates's model. `v0`, `theta` and the curves
        leave them out.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. The log sizes are normal.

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
    """Rough Heston made Markovian: its kernel is a sum of exponentials, and each is a factor.

    The equations are those of `RoughHeston`, with K(t) = sum(weights * exp(-rates t)). Give `hurst` for the
    paper's geometric kernel, which is poor above H = 0.25, or give `weights` and `rates`. `RoughHeston.lift`
    gives a fitted kernel that is good for every H.

    Parameters
    ----------
    hurst : float, optional
        H, in (0, 1/2]. If `weights` and `rates` are given, it only records the H that they approximate.
    n_factors : int, optional
        For the geometric kernel: by default 20, and at most 1,000.
    ratio : float, optional
        For the geometric kernel: each rate over the one before, by default 2.5.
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
        The volatility of variance, which multiplies sqrt(V) dW. El Euch and Rosenbaum write it as kappa times
        their nu.
    forward_variance : float, ForwardVariance, Series or function, optional
        The mean variance by time in years, in place of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        Puts the model on a business clock. It then has this curve in business time, and `forward_variance` in
        calendar time.
    jump_rate : float, default 0
        How many jumps the price makes a year, on average, as in Bates's model. `v0`, `theta` and the curves
        leave them out.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. The log sizes are normal.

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
            H, in (0, 1/2).
        n_factors : int, default 20
            How many exponentials.
        horizon : float, default 1
            The years over which the two are compared.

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
                f"The geometric kernel fails at H = {self.hurst:.2f}: over a year it has {share:.0%} of the rough "
                "kernel's weight, so hurst and nu are not rough Heston's. Use RoughHeston.lift()."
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
            raise InputError("A lifted model needs hurst, or weights and rates.")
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
                "Give both weights and rates, and no ratio; or hurst alone for the geometric kernel."
            )
        weights = checks.numbers("weights", self.weights, low=0)
        rates = checks.numbers("rates", self.rates, low=0)
        if weights.ndim != 1 or weights.shape != rates.shape or self.n_factors not in (None, len(weights)):
            raise InputError("weights and rates must be two lists with one entry for each of the n_factors.")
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

    With corr(B, W) = rho, and ``*`` a convolution over the past, it is::

        dS / S = sqrt(V) dB,    V = v0 + K * (kappa (theta - V) dt + nu sqrt(V) dW),
        K(t) = t^(H - 1/2) / Gamma(H + 1/2)

    Parameters
    ----------
    hurst : float
        H, in (0, 1/2]. The lower, the rougher; at 1/2 the model is Heston's.
    v0 : float, optional
        Today's annual variance, as a decimal: 0.04 is a volatility of 20%. Give it with `theta`.
    theta : float, optional
        The long-run variance, in the same units.
    kappa : float
        The speed of mean reversion. Time is in years.
    nu : float
        The volatility of variance, which multiplies sqrt(V) dW. El Euch and Rosenbaum write it as kappa times
        their nu.
    forward_variance : float, ForwardVariance, Series or function, optional
        The mean variance by time in years, in place of `v0` and `theta`.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1. It is negative for equities.
    business_variance : float, ForwardVariance, Series or function, optional
        Puts the model on a business clock. It then has this curve in business time, and `forward_variance` in
        calendar time.
    jump_rate : float, default 0
        How many jumps the price makes a year, on average, as in Bates's model. `v0`, `theta` and the curves
        leave them out.
    jump_mean : float, default 0
        The mean of a jump in the log price: -0.08 is a fall of about 8%.
    jump_std : float, default 0
        The standard deviation of a jump in the log price. The log sizes are normal.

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
        """Return the lifted model whose kernel fits this one best. The fit is good for every H.

        Parameters
        ----------
        n_factors : int, default 8
            How many exponentials.
        horizon : float, default 2
            In years. The kernel is fitted from a 100,000th of this up to it.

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
