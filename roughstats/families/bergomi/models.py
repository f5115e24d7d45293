"""The Bergomi family: V(t) = floor + (xi(t) - floor) exp(X(t) - Var X(t) / 2), with X = k * dW for some kernel k."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.families.bergomi.kernels import Exponentials, Kernel, Power, fitted_lift
from roughstats.models.base import NoSuchModel
from roughstats.models.curves import as_curve
from roughstats.models.parameters import Parameter, Range
from roughstats.models.registry import register
from roughstats.models.search_plan import SearchPlan, Values
from roughstats.models.usual import FLOOR, HURST, HURST_IN_HISTORY, RHO, VARIANCE
from roughstats.models.variance_model import FlooredModel

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.pricing.pricer import Pricer
    from roughstats.pricing.vix.pricer import VixPricer
    from roughstats.simulator.scheme import Builder

# The start is Bayer, Friz and Gatheral's.
_ETA = Parameter(0, 10, start=1.9, search=(0.01, 6.0), in_history=Range(0.05, 1.1, 6.0, 0.05, logged=True))
_HURST = replace(HURST, in_history=HURST_IN_HISTORY._replace(start=0.1))
_SHIFTED_HURST = replace(_HURST, low=-2, search=(-1.0, 0.5), in_history=Range(-1.0, 0.1, 0.5, 0.03))
_SHIFT = Parameter(0, 10)
_SHIFT_START = 0.02
_USUAL_FACTORS = 2
_MOST_FACTORS = 24
_LARGEST_VARIANCE_OF_LOG = 100.0  # after a year; as for the largest eta
_ENTRY = re.compile(r"(weight|rate)_([1-9]\d*)")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BergomiFamily(FlooredModel):
    """The models but for their kernel. Engines are imported when they are needed, since that is slow."""

    if TYPE_CHECKING:  # each model declares it in its own place among the arguments
        rho: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("forward_variance", as_curve(self.forward_variance))
        lowest = min(self.forward_variance.values)
        if not self.floor <= lowest > 0:
            raise InputError(
                f"The forward variance falls to {lowest:g}, and must stay above 0 and not below the floor, "
                f"{self.floor:g}. Raise it, or lower the floor."
            )

    @cached_property
    def _kernel(self) -> Kernel:
        raise NotImplementedError

    def _schemes(self) -> Mapping[str, Builder]:
        from roughstats.families.bergomi.hybrid import Hybrid

        return {"hybrid": lambda grid, _: Hybrid(self, grid)}

    def _pricer(self) -> Pricer:
        from roughstats.families.bergomi.pricer import BergomiPricer

        return BergomiPricer(self)

    def _vix_pricer(self) -> VixPricer:
        from roughstats.families.bergomi.vix import vix_pricer

        return vix_pricer(self)

    def _history_view(self) -> HistoryView:
        from roughstats.families.bergomi.history import BergomiView

        return BergomiView(self)

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        return super()._usual_values() | {"forward_variance": VARIANCE.start}


@register(
    "bergomi",
    label="rough Bergomi",
    reference="Bayer, Friz and Gatheral (2016). Pricing under rough volatility. Quantitative Finance.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoughBergomi(BergomiFamily):
    """Lognormal variance with a power-law memory. Its prices come from simulation.

    With corr(B, W) = rho, and ``*`` a convolution over the past, it is::

        dS / S = sqrt(V) dB,    V = floor + (xi - floor) exp(X - Var X / 2),    X = k * dW,
        k(t) proportional to (t + shift)^(H - 1/2)

    Parameters
    ----------
    hurst : float
        H, in (0, 1/2]. With a shift it may be 0 or negative.
    eta : float
        The standard deviation of X after a year. With no shift, k(t) = eta sqrt(2H) t^(H - 1/2).
    rho : float
        The correlation of the spot's noise with W, from -1 to 1.
    forward_variance : float, ForwardVariance, Series or function
        xi, the mean annual variance by time in years, as a decimal.
    floor : float, default 0
        The least annual variance.
    shift : float, default 0
        In years. Below this timescale the paths are smooth.

    References
    ----------
    Bayer, Friz and Gatheral (2016). Pricing under rough volatility. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughBergomi(hurst=0.1, eta=1.9, rho=-0.7, forward_variance=0.04)
    >>> print(rs.implied_vol(model, 0.0, 0.25).round(2))
    0.18
    """

    hurst: float = _SHIFTED_HURST.field()
    eta: float = _ETA.field()
    rho: float = RHO.field()
    forward_variance: Any
    floor: float = FLOOR.field(0.0)
    shift: float = _SHIFT.field(0.0)

    def __post_init__(self) -> None:
        if not _SHIFT.checked("shift", self.shift):
            _HURST.checked("hurst", self.hurst)
        super().__post_init__()

    def lift(self, n_factors: int = 8, *, horizon: float = 2.0) -> LiftedBergomi:
        """The smooth model whose kernel fits this one best.

        Parameters
        ----------
        n_factors : int, default 8
            How many exponentials, up to 24.
        horizon : float, default 2
            The longest time at which the kernel is fitted, in years.

        Returns
        -------
        LiftedBergomi
        """
        count = checks.count("n_factors", n_factors, 1, _MOST_FACTORS)
        kernel = fitted_lift(self._kernel, count, checks.number("horizon", horizon, 0, ends="()"))
        shared = {name: getattr(self, name) for name in ("rho", "forward_variance", "floor")}
        return LiftedBergomi(weights=kernel.weights, rates=kernel.rates, **shared)

    @cached_property
    def _kernel(self) -> Power:
        return Power.of_deviation(self.eta, self.hurst, self.shift)

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in super()._parameters().items() if name != "shift" or value}

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        if not given.get("shift"):
            return {"hurst": _HURST}
        return {"shift": replace(_SHIFT, ends="(]", start=_SHIFT_START, search=(1e-4, 1.0))}

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        return SearchPlan(_rough_starts, blocks=32)


@register(
    "lifted_bergomi",
    label="lifted Bergomi",
    reference="Bergomi (2005). Smile dynamics II. Risk.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiftedBergomi(BergomiFamily):
    """Bergomi's smooth model of several factors: as `RoughBergomi`, with k(t) = sum(weights * exp(-rates t)).

    One Brownian motion drives every factor. Fits and Greeks name the entries `weight_1`, `rate_1` and so on.

    Parameters
    ----------
    weights : sequence of float
        Each factor's volatility of log variance, a root year.
    rates : sequence of float
        Each factor's mean reversion, a year. Its half-life is log(2) / rate.
    rho : float
        The correlation of the spot's noise with W, from -1 to 1.
    forward_variance : float, ForwardVariance, Series or function
        xi, the mean annual variance by time in years, as a decimal.
    floor : float, default 0
        The least annual variance.

    References
    ----------
    Bergomi (2005). Smile dynamics II. Risk.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.LiftedBergomi(weights=[3.5, 2.9], rates=[55.0, 1.8], rho=-0.73, forward_variance=0.04)
    >>> round(float(rs.vix_future(model, 0.25)))
    17
    """

    weights: Any
    rates: Any
    rho: float = RHO.field()
    forward_variance: Any
    floor: float = FLOOR.field(0.0)

    def __post_init__(self) -> None:
        weights, rates = checks.numbers("weights", self.weights, 0), checks.numbers("rates", self.rates, 0)
        if weights.ndim != 1 or weights.shape != rates.shape:
            raise InputError("weights and rates must be two lists, with one entry for each factor.")
        checks.count("The number of factors", len(weights), 1, _MOST_FACTORS)
        self._set("weights", tuple(weights.tolist()))
        self._set("rates", tuple(rates.tolist()))
        if (spread := float(self._kernel.variance(np.array(1.0)))) > _LARGEST_VARIANCE_OF_LOG:
            raise NoSuchModel(
                f"These weights give log variance a deviation of {spread**0.5:.3g} after a year, and 10 is the most "
                "that can be priced. Lower them."
            )
        super().__post_init__()

    @property
    def n_factors(self) -> int:
        """How many factors it has."""
        return len(self.rates)

    @cached_property
    def _kernel(self) -> Exponentials:
        return Exponentials(np.array(self.weights), np.array(self.rates))

    def __getattr__(self, name: str) -> float:
        if _ENTRY.fullmatch(name) and name in (entries := _entries(self.weights, self.rates)):
            return entries[name]
        raise AttributeError(f"'LiftedBergomi' object has no attribute {name!r}")

    def _numbers(self) -> dict[str, float]:
        return _entries(self.weights, self.rates) | super()._numbers()

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        return type(self)(**_gathered(self._parameters() | dict(changes)))

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """The starts run from a half-life of days to one of months, each with a like share of the variance."""
        count = _factor_count(given)
        rates = np.geomspace(40, 1.5, count) if count > 1 else np.array([3.0])
        weights = 2.9 * rates**0.25 / count**0.5
        found = {}
        for name, start in _entries(weights.tolist(), rates.tolist()).items():
            if name.startswith("weight"):
                search, history = (0.01, 60.0), Range(0.05, start, 60.0, 0.1, logged=True)
            else:
                search, history = (0.0, 1000.0), Range(0.05, start, 500.0, 0.25, logged=True)
            found[name] = Parameter(0, np.inf, start=start, search=search, in_history=history)
        return found

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        entries = {name: each.start for name, each in cls._declared_for({}).items()}
        return _gathered(super()._usual_values() | entries)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        return SearchPlan(
            _lifted_starts, settings=("n_factors",), blocks=32, admissible=_gathered, shared=_rate_names
        )


def _entries(weights: Collection[float], rates: Collection[float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for number, (weight, rate) in enumerate(zip(weights, rates, strict=True), 1):
        found |= {f"weight_{number}": weight, f"rate_{number}": rate}
    return found


def _factor_count(given: Mapping[str, Any]) -> int:
    lengths = [int(np.size(given[name])) for name in ("weights", "rates") if name in given]
    if lengths or "n_factors" in given:
        return checks.count("n_factors", lengths[0] if lengths else given["n_factors"], 1, _MOST_FACTORS)
    return _USUAL_FACTORS


def _gathered(parameters: dict[str, Any], fixed: Collection[str] = ()) -> dict[str, Any]:
    """With the entries put into their lists."""
    count = _factor_count(parameters)
    gathered = {
        name: value
        for name, value in parameters.items()
        if name != "n_factors" and not _ENTRY.fullmatch(name)
    }
    for kind in ("weight", "rate"):
        listed = list(np.ravel(parameters.get(f"{kind}s", [np.nan] * count)))
        gathered[f"{kind}s"] = [
            parameters.get(f"{kind}_{place + 1}", value) for place, value in enumerate(listed)
        ]
    return gathered


def _rate_names(names: Collection[str]) -> list[str]:
    return [name for name in names if name.startswith("rate_")]


def _rough_starts(short: float, long: float) -> list[Values]:
    shift = {"shift": _SHIFT_START}
    return [{"hurst": 0.1, "eta": 1.8, "rho": -0.7} | shift, {"hurst": 0.35, "eta": 1.2, "rho": 0.1} | shift]


def _lifted_starts(short: float, long: float) -> list[Values]:
    return [{"rho": -0.7}, {"rho": 0.1}]
