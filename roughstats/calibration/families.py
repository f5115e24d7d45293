"""What each kind of model brings to a calibration."""

import operator
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from roughstats.calibration.admissible import admissible_quadratic, same_feedback

Values = dict[str, float]


class Family(NamedTuple):
    """`starts` takes the variance at the shortest and over the longest maturity.

    `flat` are the parameters that stand in for a curve; with none, the curve has one piece. `settings` may be fixed,
    but are never free. A family that is priced by simulation is searched on so many `blocks` of paths. Where not all
    points within the bounds have a model, `admissible` takes the parameters and the fixed names, and mends the rest.
    `carry` gives a start some other values.
    """

    bounds: dict[str, tuple[float, float]]
    starts: Callable[[float, float], list[Values]]
    flat: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    smoothing: float = (
        1e-4  # enough to settle a piece that the quotes leave open, and too little to bend the fit
    )
    blocks: int = 0
    admissible: Callable[[dict[str, Any], Collection[str]], dict[str, Any]] | None = None
    carry: Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]] = operator.or_


def _heston_starts(short: float, long: float) -> list[Values]:
    return [
        {"hurst": hurst, "nu": nu * long**0.5, "rho": rho, "kappa": kappa, "v0": short, "theta": long}
        for hurst, nu, rho, kappa in ((0.1, 2.0, -0.6, 0.3), (0.4, 4.0, -0.6, 3.0), (0.25, 1.5, 0.2, 1.0))
    ]


def _bergomi_starts(*_: Any) -> list[Values]:
    return [{"hurst": 0.1, "eta": 1.8, "rho": -0.7}, {"hurst": 0.35, "eta": 1.2, "rho": 0.1}]


def _quadratic_starts(short: float, long: float) -> list[Values]:
    """The feedback is about 0.5 in the first, and 0.3 in the second."""
    least = min(short, long)
    return [
        {"hurst": 0.1, "kappa": 5.0, "nu": 0.6, "floor": least / 5},
        {"hurst": 0.3, "kappa": 3.0, "nu": 0.9, "floor": least / 20},
    ]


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
        blocks=32,
    ),
    "quadratic": Family(
        {"hurst": (0.01, 0.5), "kappa": (0.05, 100.0), "nu": (0.01, 12.0), "floor": (0.0, 1.0)},
        _quadratic_starts,
        smoothing=2e-3,  # a jagged curve changes this model's skew, and the search would play on that
        blocks=128,
        admissible=admissible_quadratic,
        carry=same_feedback,
    ),
}
KINDS = tuple(FAMILIES)
