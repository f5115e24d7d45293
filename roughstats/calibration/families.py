"""What each kind of model brings to a calibration."""

from collections.abc import Callable
from typing import Any, NamedTuple

Values = dict[str, float]


class Family(NamedTuple):
    """`starts` takes the variance at the shortest and over the longest maturity.

    `flat` are the parameters that stand in for a curve; with none, the curve has one piece. `settings` may be fixed,
    but are never free.
    """

    bounds: dict[str, tuple[float, float]]
    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    simulated: bool = False


def _heston_starts(short: float, long: float) -> list[Values]:
    return [
        {"hurst": hurst, "nu": nu * long**0.5, "rho": rho, "kappa": kappa, "v0": short, "theta": long}
        for hurst, nu, rho, kappa in ((0.1, 2.0, -0.6, 0.3), (0.4, 4.0, -0.6, 3.0), (0.25, 1.5, 0.2, 1.0))
    ]


def _bergomi_starts(*_: Any) -> list[Values]:
    return [{"hurst": 0.1, "eta": 1.8, "rho": -0.7}, {"hurst": 0.35, "eta": 1.2, "rho": 0.1}]


_HESTON = {
    "nu": (0.005, 8.0),
    "rho": (-0.995, 0.995),
    "kappa": (0.0, 50.0),
    "v0": (1e-5, 4.0),
    "theta": (1e-5, 4.0),
}
FAMILIES = {
    "rough": Family({"hurst": (0.005, 0.5)} | _HESTON, _heston_starts, ("v0", "theta")),
    # The geometric kernel vanishes as H nears 1/2.
    "lifted": Family(
        {"hurst": (0.005, 0.49)} | _HESTON, _heston_starts, ("v0", "theta"), ("n_factors", "ratio")
    ),
    "heston": Family(_HESTON, _heston_starts, ("v0", "theta")),
    "bergomi": Family(
        {"hurst": (0.01, 0.5), "eta": (0.01, 6.0), "rho": (-0.995, 0.995)},
        _bergomi_starts,
        settings=("floor",),
        simulated=True,
    ),
}
KINDS = tuple(FAMILIES)
