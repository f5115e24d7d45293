"""The rough fractional stochastic volatility model of Gatheral, Jaisson and Rosenbaum (2018)."""

from dataclasses import dataclass

from roughstats.models.variance_model import VarianceModel


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RFSV(VarianceModel):
    """Lognormal volatility: V = xi(t) exp(2 X - 2 Var X), with dX = -kappa X dt + nu dB^H from X = 0.

    This is the model behind the estimators, and is for simulation only. The mean variance xi goes from `v0`
    (by default `theta`) to `theta` at the rate `kappa`, or is `forward_variance`. Returns are independent of
    volatility. Time is in years, so a daily volatility of volatility s is nu = s * 252^hurst.
    """

    hurst: float
    kappa: float = 0.0

    def __post_init__(self) -> None:
        self._check("hurst", 0, 1, "()")
        if self.v0 is None:
            self._set("v0", self.theta)
        super().__post_init__()
