"""Heston's model and its lifted and rough forms (Abi Jaber, "Lifting the Heston model", 2019).

    d log S = -V/2 dt + sqrt(V) dB,    V = level + K * (kappa (target - V) dt + nu sqrt(V) dW),

with corr(B, W) = rho. The level and target are v0 and theta, or both are the forward variance curve.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.models import lifting
from roughstats.models.kernels import ExponentialKernel, FractionalKernel
from roughstats.models.variance_model import Derived, VarianceModel

MOST_FACTORS = 1000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VolterraHeston(VarianceModel):
    """The three models but for their kernel."""

    rho: float

    def __post_init__(self) -> None:
        self._check("rho", -1, 1)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Heston(VolterraHeston):
    """dV = kappa (theta - V) dt + nu sqrt(V) dW, from v0; or with a `forward_variance` curve for both."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiftedHeston(VolterraHeston):
    """Heston with the kernel sum(weights * exp(-rates t)).

    Give `hurst`, with `n_factors` (20) and `ratio` (2.5), for the paper's geometric kernel, which is poor
    above H = 0.25. Or give your own `weights` and `rates`; `hurst` then only records what they stand for.
    `RoughHeston.lift` gives a fitted kernel that is good for every H.
    """

    hurst: float | None = None
    n_factors: int | None = None
    ratio: float | None = None
    weights: Any = None
    rates: Any = None

    def __post_init__(self) -> None:
        if self.hurst is not None:
            self._check("hurst", 0, 0.5, "(]")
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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoughHeston(VolterraHeston):
    """Heston with the kernel t^(hurst - 1/2) / Gamma(hurst + 1/2), for `hurst` in (0, 1/2]."""

    hurst: float

    def __post_init__(self) -> None:
        self._check("hurst", 0, 0.5, "(]")
        super().__post_init__()

    def lift(self, n_factors: int = 8, *, horizon: float = 2.0) -> LiftedHeston:
        """The lifted model whose kernel fits this one best on times from horizon / 100,000 to `horizon`."""
        horizon = checks.number("horizon", horizon, 0, ends="()")
        kernel = lifting.fitted_kernel(self.hurst, _factor_count(n_factors), horizon / 1e5, horizon)
        return LiftedHeston(**self._parameters(), weights=kernel.weights, rates=kernel.rates)

    @cached_property
    def _kernel(self) -> FractionalKernel:
        return FractionalKernel(self.hurst)


def _factor_count(n_factors: Any) -> int:
    return checks.count("n_factors", n_factors, 1, MOST_FACTORS)
