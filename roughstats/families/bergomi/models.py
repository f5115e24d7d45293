"""The rough Bergomi model of Bayer, Friz and Gatheral (2016), with a floor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from roughstats.errors import InputError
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


@register(
    "bergomi",
    label="rough Bergomi",
    reference="Bayer, Friz and Gatheral (2016). Pricing under rough volatility. Quantitative Finance.",
)
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoughBergomi(FlooredModel):
    """V(t) = floor + (xi(t) - floor) exp(eta Y(t) - eta^2 t^(2H) / 2), for `hurst` in (0, 1/2].

    Y(t) is sqrt(2H) times the integral of (t - s)^(H - 1/2) dW(s), and the spot's noise has the correlation `rho`
    with W. `forward_variance`, xi, is a number or a curve. Prices come from simulation.
    """

    hurst: float = replace(HURST, in_history=HURST_IN_HISTORY._replace(start=0.1)).field()
    eta: float = _ETA.field()
    rho: float = RHO.field()
    forward_variance: Any
    floor: float = FLOOR.field(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("forward_variance", as_curve(self.forward_variance))
        lowest = min(self.forward_variance.values)
        if not self.floor <= lowest > 0:
            raise InputError(
                f"The forward variance falls to {lowest:g}, and must stay above 0 and not below the floor, "
                f"{self.floor:g}. Raise it, or lower the floor."
            )

    def _schemes(self) -> Mapping[str, "Builder"]:
        from roughstats.families.bergomi.hybrid import Hybrid

        return {"hybrid": lambda grid, _: Hybrid(self, grid)}

    def _pricer(self) -> "Pricer":
        from roughstats.families.bergomi.pricer import BergomiPricer

        return BergomiPricer(self)

    def _vix_pricer(self) -> "VixPricer":
        from roughstats.families.bergomi.vix import BergomiVix
        from roughstats.pricing.vix import sampled

        return sampled.pricer(partial(BergomiVix, self), 2e-3)

    def _history_view(self) -> "HistoryView":
        from roughstats.families.bergomi.history import BergomiView

        return BergomiView(self)

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        return SearchPlan(_starts, blocks=32)

    @classmethod
    def _usual_values(cls) -> dict[str, Any]:
        return super()._usual_values() | {"forward_variance": VARIANCE.start}


def _starts(short: float, long: float) -> list[Values]:
    return [{"hurst": 0.1, "eta": 1.8, "rho": -0.7}, {"hurst": 0.35, "eta": 1.2, "rho": 0.1}]
