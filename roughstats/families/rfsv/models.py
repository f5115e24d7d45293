"""The rough fractional stochastic volatility model of Gatheral, Jaisson and Rosenbaum (2018)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from roughstats.models.parameters import Range
from roughstats.models.registry import register
from roughstats.models.usual import FLOOR, HURST, HURST_IN_HISTORY, KAPPA, RHO
from roughstats.models.variance_model import NU, FlooredModel, VarianceModel, check_floor

if TYPE_CHECKING:
    from roughstats.history.view import HistoryView
    from roughstats.simulator.scheme import Builder


@register("rfsv", label="RFSV")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RFSV(VarianceModel, FlooredModel):
    """Lognormal volatility: V = floor + (xi(t) - floor) exp(2 X - 2 Var X), with dX = -kappa X dt + nu dB^H.

    This is the model behind the estimators, and is for simulation only. X starts at 0. The mean variance xi goes
    from `v0` (by default `theta`) to `theta` at the rate `kappa`, or is `forward_variance`. The spot's noise has the
    correlation `rho` with the Brownian motion behind B^H. Time is in years, so a daily volatility of volatility s is
    nu = s * 252^hurst.
    """

    nu: float = replace(NU, in_history=Range(0.02, 0.8, 20.0, 0.05, logged=True)).field()
    hurst: float = replace(HURST, high=1, ends="()", in_history=HURST_IN_HISTORY._replace(high=0.75)).field()
    kappa: float = replace(KAPPA, in_history=Range(0.02, 0.7, 60.0, 0.3, logged=True)).field(0.0)
    floor: float = FLOOR.field(0.0)
    rho: float = replace(RHO, start=0.0).field(0.0)
    _fits_histories_best = True

    def __post_init__(self) -> None:
        if self.v0 is None:
            self._set("v0", self.theta)
        super().__post_init__()
        check_floor(self.floor, min(self._level.values + self._target.values))

    def _schemes(self) -> Mapping[str, "Builder"]:
        from roughstats.families.rfsv.lognormal import Lognormal

        return {"circulant": lambda grid, _: Lognormal(self, grid)}

    def _history_view(self) -> "HistoryView":
        from roughstats.families.rfsv.history import RfsvView

        return RfsvView(self)

    def _parameters(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in super()._parameters().items()
            if value or name not in ("floor", "rho")
        }
