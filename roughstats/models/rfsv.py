"""The rough fractional stochastic volatility model of Gatheral, Jaisson and Rosenbaum (2018)."""

from dataclasses import dataclass
from typing import Any

from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.models.variance_model import VarianceModel, check_floor


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RFSV(VarianceModel):
    """Lognormal volatility: V = floor + (xi(t) - floor) exp(2 X - 2 Var X), with dX = -kappa X dt + nu dB^H.

    This is the model behind the estimators, and is for simulation only. X starts at 0. The mean variance xi goes
    from `v0` (by default `theta`) to `theta` at the rate `kappa`, or is `forward_variance`. Returns are independent
    of volatility. Time is in years, so a daily volatility of volatility s is nu = s * 252^hurst.
    """

    hurst: float
    kappa: float = 0.0
    floor: float = 0.0

    def __post_init__(self) -> None:
        self._check("hurst", 0, 1, "()")
        if self.v0 is None:
            self._set("v0", self.theta)
        super().__post_init__()
        self._check("floor", 0, LARGEST_VARIANCE)
        check_floor(self.floor, min(self._level.values + self._target.values))

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in super()._parameters().items() if value or name != "floor"}
