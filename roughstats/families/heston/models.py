"""Heston's model and its lifted and rough forms (Abi Jaber, "Lifting the Heston model", 2019).

They are the affine models of `models/affine.py`, and differ only in their kernel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models import lifting
from roughstats.models.affine import AffineModel
from roughstats.models.kernels import ExponentialKernel, FractionalKernel
from roughstats.models.parameters import Range
from roughstats.models.registry import register
from roughstats.models.search_plan import SearchPlan, Values
from roughstats.models.usual import HURST
from roughstats.models.variance_model import Derived

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.pricing.pricer import Pricer
    from roughstats.pricing.vix.pricer import VixPricer
    from roughstats.simulator.scheme import Builder

_HURST = replace(HURST, search=(0.005, 0.5), in_history=Range(0.01, 0.15, 0.49, 0.04))
MOST_FACTORS = 1000
_FAILED_KERNEL = 0.5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HestonFamily(AffineModel):
    """The three models but for their kernel. Engines are imported when they are needed, since that is slow."""

    def _schemes(self) -> Mapping[str, "Builder"]:
        from roughstats.simulator.euler import Euler
        from roughstats.simulator.ivi import InverseGaussian

        return {
            "ivi": partial(InverseGaussian, self),
            "explicit_implicit": partial(Euler, self, exponential=False),
            "exponential": partial(Euler, self, exponential=True),
        }

    def _factor_rates(self) -> FloatArray | None:
        return self._kernel.rates if isinstance(self._kernel, ExponentialKernel) else None

    def _pricer(self) -> "Pricer":
        from roughstats.pricing.fourier.clock import affine_pricer

        return affine_pricer(self)

    def _vix_pricer(self) -> "VixPricer":
        from roughstats.pricing.vix import affine

        return affine.pricer(self)

    def _history_view(self) -> "HistoryView":
        from roughstats.families.heston.history import HestonView

        return HestonView(self)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        return SearchPlan(_starts, flat=("v0", "theta"))


@register(
    "heston",
    label="Heston",
    reference="Heston (1993). A closed-form solution for options with stochastic volatility with applications to bond "
    "and currency options. Review of Financial Studies.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Heston(HestonFamily):
    """dV = kappa (theta - V) dt + nu sqrt(V) dW, from v0; or with a `forward_variance` curve for both."""


@register(
    "lifted",
    label="lifted Heston",
    reference="Abi Jaber (2019). Lifting the Heston model. Quantitative Finance.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiftedHeston(HestonFamily):
    """Heston with the kernel sum(weights * exp(-rates t)).

    Give `hurst`, with `n_factors` (20) and `ratio` (2.5), for the paper's geometric kernel, which is poor
    above H = 0.25. Or give your own `weights` and `rates`; `hurst` then only records what they stand for.
    `RoughHeston.lift` gives a fitted kernel that is good for every H.
    """

    hurst: float | None = replace(_HURST, search=(0.005, 0.49)).field(
        None
    )  # the geometric kernel vanishes at 1/2
    n_factors: int | None = None
    ratio: float | None = None
    weights: Any = None
    rates: Any = None

    def __post_init__(self) -> None:
        if self.hurst is not None:
            self._set("hurst", _HURST.checked("hurst", self.hurst))
        if all(isinstance(each, Derived | None) for each in (self.weights, self.rates)):
            self._set_geometric_kernel()
        else:
            self._check_own_kernel()
        super().__post_init__()

    @staticmethod
    def paper_ratio(n_factors: int) -> float:
        """1 + 10 n^-0.9, with which the model tends to rough Heston as n grows."""
        return 1 + 10 * _factor_count(n_factors) ** -0.9

    @staticmethod
    def optimal_ratio(hurst: float, n_factors: int = 20, horizon: float = 1.0) -> float:
        """The ratio that brings the kernel nearest to the fractional one in L2(0, horizon)."""
        hurst, horizon = (
            checks.number("hurst", hurst, 0, 0.5, "()"),
            checks.number("horizon", horizon, 0, ends="()"),
        )
        return lifting.optimal_ratio(hurst, _factor_count(n_factors), horizon)

    def _doubts(self, horizon: float) -> list[str]:
        doubts = super()._doubts(horizon)
        if (kept := kept_of_rough_kernel(self)) < _FAILED_KERNEL:
            doubts.append(
                f"The geometric kernel fails at H = {self.hurst:.2f}: over a year it has {kept:.0%} of the rough "
                "kernel's "
                "weight, so hurst and nu are not rough Heston's. Use RoughHeston.lift()."
            )
        return doubts

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        from roughstats.families.heston import lift_search

        return (
            super()
            ._search_plan()
            ._replace(settings=("lift",), admissible=lift_search.with_lift, retry=lift_search.retry)
        )

    @cached_property
    def _kernel(self) -> ExponentialKernel:
        order = 1.0 if self.hurst is None else self.hurst + 0.5
        return ExponentialKernel(np.array(self.weights), np.array(self.rates), order)

    def _set_geometric_kernel(self) -> None:
        if self.hurst is None:
            raise InputError("A lifted model needs hurst, or weights and rates.")
        n_factors = _factor_count(20 if self.n_factors is None else self.n_factors)
        ratio = checks.number("ratio", 2.5 if self.ratio is None else self.ratio, 1, math.inf, "()")
        kernel = lifting.geometric_kernel(self.hurst, n_factors, ratio)
        self._set("n_factors", n_factors)
        self._set("ratio", ratio)
        self._set("weights", Derived(kernel.weights.tolist()))
        self._set("rates", Derived(kernel.rates.tolist()))

    def _check_own_kernel(self) -> None:
        if self.weights is None or self.rates is None or self.ratio is not None:
            raise InputError(
                "Give both weights and rates, and no ratio; or hurst alone for the geometric kernel."
            )
        weights, rates = checks.numbers("weights", self.weights, 0), checks.numbers("rates", self.rates, 0)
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
    """Heston with the kernel t^(hurst - 1/2) / Gamma(hurst + 1/2), for `hurst` in (0, 1/2]."""

    hurst: float = _HURST.field()

    def lift(self, n_factors: int = 8, *, horizon: float = 2.0) -> LiftedHeston:
        """The lifted model whose kernel fits this one best on times from horizon / 100,000 to `horizon`."""
        horizon = checks.number("horizon", horizon, 0, ends="()")
        kernel = lifting.fitted_kernel(self.hurst, _factor_count(n_factors), horizon / 1e5, horizon)
        return LiftedHeston(**self._parameters(), weights=kernel.weights, rates=kernel.rates)

    @cached_property
    def _kernel(self) -> FractionalKernel:
        return FractionalKernel(self.hurst)


def kept_of_rough_kernel(model: LiftedHeston) -> float:
    """The geometric kernel's integral over a year, as a share of the fractional one's. For other kernels, 1."""
    if model.hurst is None or not isinstance(model.weights, Derived):
        return 1.0
    year = np.ones(1)
    return float(model._kernel.integral(year)[0] / FractionalKernel(model.hurst).integral(year)[0])


def _factor_count(n_factors: Any) -> int:
    return checks.count("n_factors", n_factors, 1, MOST_FACTORS)


def _starts(short: float, long: float) -> list[Values]:
    return [
        {"hurst": hurst, "nu": nu * long**0.5, "rho": rho, "kappa": kappa, "v0": short, "theta": long}
        for hurst, nu, rho, kappa in ((0.1, 2.0, -0.6, 0.3), (0.4, 4.0, -0.6, 3.0), (0.25, 1.5, 0.2, 1.0))
    ]
