"""The Bergomi family of lognormal models: rough Bergomi, and the lifted model with a few smooth factors.

The variance is V(t) = floor + (xi(t) - floor) exp(X(t) - Var X(t) / 2). Here xi is the forward variance curve, and
X = k * dW is the convolution of a kernel k with Brownian increments. The models differ only in k.

The lifted model's weights and rates are lists, but fits and Greeks need single numbers. So each element is also a
parameter with a name of its own, such as `weight_1` or `rate_2`. These are called its *entries*.

A `Parameter` declares a number's domain from `low` to `high`, its `start` and its `search` range in a calibration to
options, and its `Range` in a fit to a history of variance. The `step` of a range is a finite-difference step, which is
taken in the log if it is `logged`.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from roughstats._arguments import checks
from roughstats.errors import InputError
from roughstats.families.bergomi.kernels import FactorKernel, LogVarianceKernel, PowerKernel, fitted_lift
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

# The starting value of eta is that of Bayer, Friz and Gatheral.
_ETA = Parameter(
    low=0,
    high=10,
    start=1.9,
    search=(0.01, 6.0),
    in_history=Range(low=0.05, start=1.1, high=6.0, step=0.05, logged=True),
)
_HURST = replace(HURST, in_history=HURST_IN_HISTORY._replace(start=0.1))
_SHIFTED_HURST = replace(
    _HURST, low=-2, search=(-1.0, 0.5), in_history=Range(low=-1.0, start=0.1, high=0.5, step=0.03)
)
_SHIFT = Parameter(low=0, high=10)
_SHIFT_START = 0.02
_USUAL_FACTORS = 2
_MOST_FACTORS = 24
# The largest Var X after a year. It is the square of the largest eta.
_LARGEST_VARIANCE_OF_LOG = 100.0
# A calibration simulates this many blocks of paths.
_SEARCH_BLOCKS = 32
# The final error is measured on this many. For index options, its standard error is then under 1% of its value.
_FINAL_BLOCKS = 64
_ENTRY = re.compile(r"(weight|rate)_([1-9]\d*)")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BergomiFamily(FlooredModel):
    """The base class of the Bergomi models. A subclass declares its parameters, and gives its kernel.

    Methods import the pricing and simulation engines only when they need them, since importing them is slow.
    """

    if TYPE_CHECKING:  # each model declares it in its own place among the arguments
        rho: float

    def __post_init__(self) -> None:
        """Check the parameters, and that the forward variance stays above 0 and not below the floor."""
        super().__post_init__()
        # A number, a Series or a function becomes a `ForwardVariance`. `_set` assigns a field of the frozen class.
        self._set("forward_variance", as_curve(self.forward_variance))
        lowest = min(self.forward_variance.values)
        if not (lowest > 0 and lowest >= self.floor):
            raise InputError(
                f"The forward variance falls to {lowest:g}, but it must be positive and at least as high as the floor "
                f"({self.floor:g}). Raise the curve, or lower the floor."
            )

    @cached_property
    def _kernel(self) -> LogVarianceKernel:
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

    def _rolled(self, log_return: float, elapsed: float) -> Self:
        from roughstats.families.bergomi.rolling import moved_curve

        return self._changed({"forward_variance": moved_curve(self, log_return, elapsed)})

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
    """The rough Bergomi model, in which the variance is lognormal and has a power-law memory.

    Options are priced by simulation. With Brownian motions B and W whose correlation is rho, and with ``*`` for a
    convolution over the past, the model is::

        dS / S = sqrt(V) dB,    V = floor + (xi - floor) exp(X - Var X / 2),    X = k * dW,
        k(t) proportional to (t + shift)^(H - 1/2)

    Parameters
    ----------
    hurst : float
        The Hurst exponent H, in (0, 1/2]. If `shift` is positive, H may also be 0 or negative.
    eta : float
        The volatility of variance, measured as the standard deviation of X after one year. Without a shift, the
        kernel is k(t) = eta sqrt(2H) t^(H - 1/2).
    rho : float
        The correlation between the shocks to the price and the shocks to the variance, from -1 to 1.
    forward_variance : float, ForwardVariance, Series or function
        The expected annual variance xi, as a decimal and as a function of time in years.
    floor : float, default 0
        The lowest value that the annual variance can take.
    shift : float, default 0
        The shift of the kernel, in years. The paths are smooth on timescales shorter than this.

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
        """Check the parameters. Without a shift, H must be positive."""
        if _SHIFT.checked("shift", self.shift) == 0:
            _HURST.checked("hurst", self.hurst)
        super().__post_init__()

    def lift(self, n_factors: int = 8, *, horizon: float = 2.0) -> LiftedBergomi:
        """Return the multi-factor Bergomi model whose kernel is the best approximation to this model's kernel.

        Parameters
        ----------
        n_factors : int, default 8
            The number of factors, each of which adds one exponential to the kernel. It can be at most 24.
        horizon : float, default 2
            The longest time at which the kernel is fitted, in years.

        Returns
        -------
        LiftedBergomi
            A model with the same correlation, forward variance and floor.
        """
        n_factors = checks.count("n_factors", n_factors, low=1, high=_MOST_FACTORS)
        horizon = checks.number("horizon", horizon, low=0, ends="()")
        kernel = fitted_lift(self._kernel, n_factors, horizon)
        return LiftedBergomi(
            weights=kernel.weights,
            rates=kernel.rates,
            rho=self.rho,
            forward_variance=self.forward_variance,
            floor=self.floor,
        )

    @cached_property
    def _kernel(self) -> PowerKernel:
        return PowerKernel.with_std(self.eta, self.hurst, self.shift)

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters by name, without the shift if that is 0."""
        return {name: value for name, value in super()._parameters().items() if name != "shift" or value}

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return the parameter declarations that replace the class's in a fit, when the user has `given` these values.

        `given` is a model's parameters, or those that a fit holds fixed. Without a nonzero shift among them, H must be
        positive. With one, the shift gets a search range, and H keeps the class's range, which reaches below 0.
        """
        if not given.get("shift"):
            return {"hurst": _HURST}
        return {"shift": replace(_SHIFT, ends="(]", start=_SHIFT_START, search=(1e-4, 1.0))}

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        return SearchPlan(_rough_starts, blocks=_SEARCH_BLOCKS, final_blocks=_FINAL_BLOCKS)


@register(
    "lifted_bergomi",
    label="lifted Bergomi",
    reference="Bergomi (2005). Smile dynamics II. Risk.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiftedBergomi(BergomiFamily):
    """Bergomi's multi-factor model, which is a smooth counterpart of rough Bergomi.

    The equations are those of `RoughBergomi`, with the kernel k(t) = sum(weights * exp(-rates t)). One Brownian motion
    drives all the factors. In calibrations and Greeks, the entries of the two lists are called `weight_1`, `rate_1`,
    and so on.

    Parameters
    ----------
    weights : sequence of float
        Each factor's contribution to the annual volatility of the log variance.
    rates : sequence of float
        Each factor's speed of mean reversion, per year. A factor's half-life is log(2) / rate years.
    rho : float
        The correlation between the shocks to the price and the shocks to the variance, from -1 to 1.
    forward_variance : float, ForwardVariance, Series or function
        The expected annual variance xi, as a decimal and as a function of time in years.
    floor : float, default 0
        The lowest value that the annual variance can take.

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
        """Check the weights and rates, store them as tuples, and refuse a log variance too volatile to be priced."""
        weights = checks.numbers("weights", self.weights, low=0)
        rates = checks.numbers("rates", self.rates, low=0)
        if weights.ndim != 1 or weights.shape != rates.shape:
            raise InputError(
                "weights and rates must be two lists of equal length, with one entry for each factor."
            )
        checks.count("The number of factors", len(weights), low=1, high=_MOST_FACTORS)
        self._set("weights", tuple(weights.tolist()))
        self._set("rates", tuple(rates.tolist()))
        variance_of_log = float(self._kernel.variance(np.array(1.0)))
        if variance_of_log > _LARGEST_VARIANCE_OF_LOG:
            raise NoSuchModel(
                f"With these weights, the log variance has a standard deviation of {variance_of_log**0.5:.3g} after "
                "one year. Options can be priced only if it is at most 10. Lower the weights."
            )
        super().__post_init__()

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return len(self.rates)

    @cached_property
    def _kernel(self) -> FactorKernel:
        return FactorKernel(np.array(self.weights), np.array(self.rates))

    def __getattr__(self, name: str) -> float:
        """Return an entry, such as `weight_1`, as if it were a field."""
        if _ENTRY.fullmatch(name):
            entries = _entries(self.weights, self.rates)
            if name in entries:
                return entries[name]
        raise AttributeError(f"'LiftedBergomi' object has no attribute {name!r}")

    def _numbers(self) -> dict[str, float]:
        """Return the parameters that are single numbers, by name, starting with the entries."""
        return _entries(self.weights, self.rates) | super()._numbers()

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with these `changes`, which may name entries, such as `rate_1`, as well as fields."""
        return type(self)(**_with_entries_in_lists(self._parameters() | dict(changes)))

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return a declaration for each entry (`weight_1`, `rate_1` and so on), for as many factors as `given` implies.

        `given` is a model's parameters, or those that a fit holds fixed. The starting rates run from 40 to 1.5 a year,
        which are half-lives from days to months. A single factor starts at 3.
        """
        n_factors = _factor_count(given)
        rates = np.geomspace(40, 1.5, n_factors) if n_factors > 1 else np.array([3.0])
        # Faster factors start with larger weights. The divisor offsets the growth of Var X with the number of factors.
        weights = 2.9 * rates**0.25 / n_factors**0.5
        parameters = {}
        for name, start in _entries(weights.tolist(), rates.tolist()).items():
            if name.startswith("weight"):
                search = (0.01, 60.0)
                in_history = Range(low=0.05, start=start, high=60.0, step=0.1, logged=True)
            else:
                search = (0.0, 1000.0)
                in_history = Range(low=0.05, start=start, high=500.0, step=0.25, logged=True)
            parameters[name] = Parameter(
                low=0, high=np.inf, start=start, search=search, in_history=in_history
            )
        return parameters

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        """Return the arguments of a typical model, which has the usual number of factors at their starting values."""
        entries = {name: each.start for name, each in cls._declared_for({}).items()}
        return _with_entries_in_lists(super()._usual_values() | entries)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        """Return the plan of a calibration, which moves the entries.

        The user may fix "n_factors", though it is not a field. `admissible` turns each trial's values into the model's
        arguments. `shared` picks the parameters that are common to options and a history in a joint fit: the rates.
        """
        return SearchPlan(
            _lifted_starts,
            settings=("n_factors",),
            blocks=_SEARCH_BLOCKS,
            final_blocks=_FINAL_BLOCKS,
            admissible=_with_entries_in_lists,
            shared=_rate_names,
        )


def _entries(weights: Collection[float], rates: Collection[float]) -> dict[str, float]:
    """Return the weights and rates by their names as entries: weight_1, rate_1, weight_2 and so on."""
    entries: dict[str, float] = {}
    for number, (weight, rate) in enumerate(zip(weights, rates, strict=True), 1):
        entries[f"weight_{number}"] = weight
        entries[f"rate_{number}"] = rate
    return entries


def _factor_count(given: Mapping[str, Any]) -> int:
    """Return the number of factors that `given` implies: the length of its weights or rates, or else its n_factors.

    With none of those, return the usual number. Entries such as `rate_3` are not counted.
    """
    lengths = [int(np.size(given[name])) for name in ("weights", "rates") if name in given]
    if lengths:
        return checks.count("n_factors", lengths[0], low=1, high=_MOST_FACTORS)
    if "n_factors" in given:
        return checks.count("n_factors", given["n_factors"], low=1, high=_MOST_FACTORS)
    return _USUAL_FACTORS


def _with_entries_in_lists(parameters: dict[str, Any], fixed: Collection[str] = ()) -> dict[str, Any]:
    """Return the arguments of a `LiftedBergomi`, with the entries among the `parameters` put into their two lists.

    An entry overrides its place in a list that is also given, and "n_factors" is dropped. `fixed` is not used: a search
    passes it to every function of this kind.
    """
    n_factors = _factor_count(parameters)
    arguments = {}
    for name, value in parameters.items():
        if name != "n_factors" and not _ENTRY.fullmatch(name):
            arguments[name] = value
    for kind in ("weight", "rate"):
        # A place that gets no value stays NaN, which the model refuses.
        listed = np.ravel(parameters.get(f"{kind}s", [np.nan] * n_factors))
        arguments[f"{kind}s"] = [
            parameters.get(f"{kind}_{number}", value) for number, value in enumerate(listed, 1)
        ]
    return arguments


def _rate_names(names: Collection[str]) -> list[str]:
    return [name for name in names if name.startswith("rate_")]


def _rough_starts(short: float, long: float) -> list[Values]:
    """Return two starts for a calibration: a rough one with a falling smile, and a smoother one with a rising smile.

    They do not depend on the market's `short` and `long` variances. The shift counts only if it is fitted.
    """
    return [
        {"hurst": 0.1, "eta": 1.8, "rho": -0.7, "shift": _SHIFT_START},
        {"hurst": 0.35, "eta": 1.2, "rho": 0.1, "shift": _SHIFT_START},
    ]


def _lifted_starts(short: float, long: float) -> list[Values]:
    """Return two starts for a calibration, with a falling and a rising smile. The entries keep their own starts."""
    return [{"rho": -0.7}, {"rho": 0.1}]
