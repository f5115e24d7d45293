"""The rough fractional stochastic volatility model of Gatheral, Jaisson and Rosenbaum (2018)."""

from __future__ import annotations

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
    """The rough fractional stochastic volatility (RFSV) model, which most estimators of H assume.

    The model can be simulated, but it does not price options. Let B be a fractional Brownian motion, let X start
    at 0, and let xi be the mean variance. The variance V is then::

        V = floor + (xi - floor) exp(2 X - 2 Var X),    dX = -kappa X dt + nu dB

    Parameters
    ----------
    hurst : float
        The Hurst exponent H of B, between 0 and 1.
    nu : float
        The volatility of log volatility, with time in years. If the value is s with time in days, then
        nu = s * 252^hurst.
    theta : float, optional
        The long-run mean of the annualised variance, as a decimal.
    v0 : float, optional
        The initial value of the mean variance xi, which then reverts to `theta`. The default is `theta`.
    kappa : float, default 0
        The speed of mean reversion of X and of xi, per year.
    forward_variance : float, ForwardVariance, Series or function, optional
        The mean variance xi as a function of time in years. Give this instead of `v0` and `theta`.
    floor : float, default 0
        The lower bound on the annualised variance.
    rho : float, default 0
        The correlation between the Brownian motion that drives the spot and the one that drives B.

    References
    ----------
    Gatheral, Jaisson and Rosenbaum (2018). Volatility is rough. Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> history = rs.simulate_realized(rs.RFSV(hurst=0.1, nu=0.5, theta=0.03), days=2500, rng=0)[0]
    >>> rs.estimate_hurst(history).verdict
    'rough'
    """

    nu: float = replace(NU, in_history=Range(low=0.02, start=0.8, high=20.0, step=0.05, logged=True)).field()
    hurst: float = replace(HURST, high=1, ends="()", in_history=HURST_IN_HISTORY._replace(high=0.75)).field()
    kappa: float = replace(
        KAPPA, in_history=Range(low=0.02, start=0.7, high=60.0, step=0.3, logged=True)
    ).field(0.0)
    floor: float = FLOOR.field(0.0)
    rho: float = replace(RHO, start=0.0).field(0.0)
    _fits_histories_best = True

    def __post_init__(self) -> None:
        """Let v0 default to theta, and check the parameters. The mean variance must not lie below the floor."""
        if self.v0 is None:
            self._set("v0", self.theta)
        super().__post_init__()
        # The level and the target are v0 and theta as flat curves, or both the given curve. Their values are tuples.
        check_floor(self.floor, min(self._level.values + self._target.values))

    def _schemes(self) -> Mapping[str, Builder]:
        from roughstats.families.rfsv.lognormal import Lognormal

        return {"circulant": lambda grid, _: Lognormal(self, grid)}

    def _history_view(self) -> HistoryView:
        from roughstats.families.rfsv.history import RfsvView

        return RfsvView(self)

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters by name, without `floor` or `rho` where that is 0."""
        parameters = {}
        for name, value in super()._parameters().items():
            if value or name not in ("floor", "rho"):
                parameters[name] = value
        return parameters
