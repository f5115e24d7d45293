"""How each family is seen as a history.

In every family `level` is a typical variance above the floor. It is fitted in place of the mean, which rare days
carry, and which would tie every parameter to every other.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.history.days import Noise, bergomi_days, rfsv_days, stepped_days
from roughstats.models.base import row_for
from roughstats.models.bergomi import RoughBergomi
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance
from roughstats.models.heston import Heston, LiftedHeston, RoughHeston, VolterraHeston
from roughstats.models.quadratic import QuadraticRoughHeston
from roughstats.models.rfsv import RFSV

Values = Mapping[str, float]


class Range(NamedTuple):
    """A parameter's bounds and start, in units of the history's median variance to the `power`.

    `step` is wide enough for simulated statistics to tell it from noise; if `logged`, it is a step in the log.
    """

    low: float
    start: float
    high: float
    step: float
    logged: bool = False
    power: float = 0.0


class Family(NamedTuple):
    """`build` gives a model these values, for a history of so many years. `own` are those that options do not tell.

    Logs are unusable for a variance that options push near zero, so `transform` is then "level". The plain fit
    simulates `plain_pilots` histories a trial; a family without them is matched with its shocks held at 0. Where
    `days` is `coarse`, it serves a search, but tests simulate every return. So does a joint calibration
    where options make the variance too `wild` within a day for `days` to keep its roughness.
    """

    transform: str
    days: Callable[[Any, Noise], FloatArray]
    build: Callable[[Any, Values, float], Any]
    ranges: dict[str, Range]
    own: tuple[str, ...]
    coarse: bool = False
    wild: bool = False
    plain_pilots: int = 0


def _shaped(model: Any, values: Values, **curve: Any) -> Any:
    return replace(model, **{name: value for name, value in values.items() if name != "level"}, **curve)


def _heston(model: VolterraHeston, values: Values, years: float) -> Any:
    return _shaped(model, values, v0=values["level"], theta=values["level"], forward_variance=None)


def _rfsv(model: RFSV, values: Values, years: float) -> Any:
    model = _shaped(model, values, v0=LARGEST_VARIANCE, theta=LARGEST_VARIANCE, forward_variance=None)
    hurst, nu, kappa, floor = model.hurst, model.nu, model.kappa, model.floor
    # Near to Var X in the history's middle: nu^2 t^(2H) without mean reversion, and the stationary one with much.
    spread = nu**2 * math.gamma(2 * hurst + 1) * gammainc(2 * hurst, (kappa + 1e-9) * years / 2)
    spread /= (kappa + 1e-9) ** (2 * hurst) * (2 - math.exp(-kappa * years / 2))
    mean = min(floor + values["level"] * math.exp(min(2 * spread, 50)), LARGEST_VARIANCE)
    return replace(model, v0=mean, theta=mean)


def _bergomi(model: RoughBergomi, values: Values, years: float) -> Any:
    """Under a flat curve the median would sink for ever. This curve holds it level."""
    model = _shaped(model, values, forward_variance=LARGEST_VARIANCE)
    hurst, eta, floor = model.hurst, model.eta, model.floor
    times = np.append(0, np.geomspace(1 / 512, 2 * years, 24))  # a fit to one half is tested on the next
    means = floor + values["level"] * np.exp(np.minimum(eta**2 * times ** (2 * hurst) / 2, 50))
    curve = ForwardVariance(tuple(times), tuple(np.minimum(means, LARGEST_VARIANCE)), "linear")
    return replace(model, forward_variance=curve)


def _quadratic(model: QuadraticRoughHeston, values: Values, years: float) -> Any:
    """The level is y0^2. With the feedback in place of nu, every point of the ranges is a model."""
    hurst, kappa, floor, feedback = (
        values.get(name, getattr(model, name)) for name in ("hurst", "kappa", "floor", "feedback")
    )
    if not 0 <= feedback < 1:
        raise InputError(f"The feedback must be at least 0 and under 1; got {feedback:g}.")
    unit = QuadraticRoughHeston(hurst=hurst, kappa=kappa, nu=1e-3, floor=0, forward_variance=1.0)
    nu = unit.nu * math.sqrt(feedback / unit.feedback) if "feedback" in values else model.nu
    return replace(
        unit,
        nu=nu,
        floor=floor,
        forward_variance=min((floor + values["level"]) / (1 - feedback), LARGEST_VARIANCE),
    )


_HURST = Range(0.01, 0.15, 0.5, 0.02)
_LEVEL = Range(0.02, 0.8, 20.0, 0.1, logged=True, power=1)
_FLOOR = Range(0.0, 0.15, 0.9, 0.03, power=1)
FAMILIES: dict[type, Family] = {
    VolterraHeston: Family(
        "level",
        partial(stepped_days, 2),
        _heston,
        {
            "hurst": Range(0.01, 0.15, 0.49, 0.04),
            "nu": Range(0.05, 1.5, 60.0, 0.15, logged=True, power=0.5),
            "kappa": Range(0.02, 2.0, 60.0, 0.4, logged=True),
            "level": _LEVEL._replace(start=1.5, step=0.15),
        },
        ("kappa", "level"),
        coarse=True,
        plain_pilots=32,
    ),
    RFSV: Family(
        "log",
        rfsv_days,
        _rfsv,
        {
            "hurst": _HURST._replace(high=0.75),
            "nu": Range(0.02, 0.8, 20.0, 0.05, logged=True),
            "kappa": Range(0.02, 0.7, 60.0, 0.3, logged=True),
            "floor": _FLOOR,
            "level": _LEVEL,
        },
        ("kappa", "level"),
        plain_pilots=16,
    ),
    RoughBergomi: Family(
        "log",
        bergomi_days,
        _bergomi,
        {
            "hurst": _HURST._replace(start=0.1),
            "eta": Range(0.05, 1.1, 6.0, 0.05, logged=True),
            "floor": _FLOOR,
            "level": _LEVEL,
        },
        ("level",),
        wild=True,
    ),
    QuadraticRoughHeston: Family(
        "log",
        partial(stepped_days, 8),
        _quadratic,
        {
            "hurst": _HURST._replace(low=0.03),
            "feedback": Range(0.05, 0.6, 0.95, 0.03),
            "kappa": Range(0.02, 2.0, 60.0, 0.3, logged=True),
            "floor": _FLOOR,
            "level": Range(0.002, 0.4, 5.0, 0.15, logged=True, power=1),
        },
        ("level",),
        coarse=True,
        wild=True,
    ),
}
STARTS: dict[str, Any] = {
    "heston": Heston(v0=0.02, theta=0.02, kappa=10, nu=0.8, rho=-0.7),
    "lifted": LiftedHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rough": RoughHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rfsv": RFSV(hurst=0.12, theta=0.02, kappa=0.5, nu=0.6),
    "bergomi": RoughBergomi(hurst=0.12, eta=1.3, rho=-0.7, forward_variance=0.02),
    "quadratic": QuadraticRoughHeston(hurst=0.1, kappa=5, nu=0.5, floor=0.002, forward_variance=0.02),
}
FITTED_KINDS = tuple(STARTS)


def family_of(model: Any) -> Family:
    return row_for(FAMILIES, model, "A history")
