"""The rough Bergomi model of Bayer, Friz and Gatheral (2016), with a floor."""

from dataclasses import dataclass
from typing import Any

from roughstats.errors import InputError
from roughstats.models.curves import LARGEST_VARIANCE, as_curve
from roughstats.models.variance_model import CurveModel


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RoughBergomi(CurveModel):
    """V(t) = floor + (xi(t) - floor) exp(eta Y(t) - eta^2 t^(2H) / 2), for `hurst` in (0, 1/2].

    Y(t) is sqrt(2H) times the integral of (t - s)^(H - 1/2) dW(s), and the spot's noise has the correlation `rho`
    with W. `forward_variance`, xi, is a number or a curve. Prices come from simulation.
    """

    hurst: float
    eta: float
    rho: float
    forward_variance: Any
    floor: float = 0.0

    def __post_init__(self) -> None:
        self._check("hurst", 0, 0.5, "(]")
        self._check("eta", 0, 10)
        self._check("rho", -1, 1)
        self._check("floor", 0, LARGEST_VARIANCE)
        self._set("forward_variance", as_curve(self.forward_variance))
        lowest = min(self.forward_variance.values)
        if not self.floor <= lowest > 0:
            raise InputError(
                f"The forward variance falls to {lowest:g}, and must stay above 0 and not below the floor, "
                f"{self.floor:g}. Raise it, or lower the floor."
            )
