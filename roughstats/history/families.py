"""How each family is seen as a history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from roughstats.history.statistics import daily_change, dispersion, roughness
from roughstats.models.base import row_for
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.heston import Heston, LiftedHeston, RoughHeston, VolterraHeston
from roughstats.models.rfsv import RFSV

# Each parameter that is fitted to a history: its bounds, and the statistic that tells it.
FITTED = {
    "hurst": ((0.01, 0.45), roughness),
    "nu": ((0.01, 8.0), daily_change),
    "eta": ((0.05, 6.0), daily_change),
    "kappa": ((0.02, 60.0), dispersion),
}


class Family(NamedTuple):
    """Logs are unusable for a variance that spends time near zero, so `transform` is then "level".

    `at_level` gives the model a mean variance. The paths' shape depends on nu / level^`nu_power`.
    """

    transform: str
    pilots: int
    nu_power: float
    at_level: Callable[[Any, float], Any]


def _reverting_to(model: Any, level: float) -> Any:
    return replace(model, v0=level, theta=level, forward_variance=None)


def _flat_at(model: Any, level: float) -> Any:
    """The floor keeps its share of the variance."""
    return replace(model, forward_variance=level, floor=level * model.floor / model.variance_swap_rate(1.0))


FAMILIES: dict[type, Family] = {
    VolterraHeston: Family("level", 32, 0.5, _reverting_to),
    RFSV: Family("log", 16, 0.0, _reverting_to),
    RoughBergomi: Family("log", 32, 0.0, _flat_at),
}
STARTS: dict[str, Any] = {
    "heston": Heston(v0=0.02, theta=0.02, kappa=10, nu=0.8, rho=-0.7),
    "lifted": LiftedHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rough": RoughHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rfsv": RFSV(hurst=0.12, theta=0.02, kappa=0.5, nu=0.6),
    "bergomi": RoughBergomi(hurst=0.12, eta=1.3, rho=-0.7, forward_variance=0.02),
}
FITTED_KINDS = tuple(STARTS)


def family_of(model: Any) -> Family:
    return row_for(FAMILIES, model, "A history")
