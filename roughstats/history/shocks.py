"""Day shocks: what a day's measured variance holds beside the model's, such as news, jumps and measurement error.

The factor's log is a S Z + b (Z^2 - 1), plus the constant that makes the factor's mean 1. Z is standard normal, and
S, with E S^2 = 1, is large on one day in ten; both are new each day. For b = r deviation / sqrt(2), the log's skewness
is sqrt(2) r (3 - r^2).
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.errors import InputError

_WILD_SHARE = 0.1
_RANGES = {
    "deviation": (0, 3),
    "skewness": (-2.5, 2.5),
    "tails": (0, 25),
    "correlation": (-0.5, 0.5),
    "jumps": (0, 1),
}


@dataclass(frozen=True, repr=False)
class DayShocks:
    """A random factor of mean 1 on each day's variance. It stands for news, jumps and a noisy measure.

    Parameters
    ----------
    deviation : float
        The standard deviation of the factor's log. With this alone, the factor is lognormal.
    skewness : float, default 0
        That of the factor's log.
    tails : float, default 0
        The excess kurtosis of its symmetric part.
    correlation : float, default 0
        Between the normals behind one day's factor and the next. A daily range needs a negative one.
    jumps : float, default 0
        Shocks that linger. In a lognormal model, this share of the variance of the noise that drives
        volatility is upward jumps: exponential, at the open of one day in ten, and centred. Other models take
        none.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RFSV(hurst=0.1, nu=0.5, theta=0.03)
    >>> rs.simulate_realized(model, 500, day_shocks=rs.DayShocks(0.3), rng=0).shape
    (500, 1)
    """

    deviation: float
    skewness: float = 0.0
    tails: float = 0.0
    correlation: float = 0.0
    jumps: float = 0.0

    def __post_init__(self) -> None:
        for name, ends in _RANGES.items():
            object.__setattr__(self, name, checks.number(f"The shocks' {name}", getattr(self, name), *ends))
        if _coefficients(self)[1] >= 0.5:
            raise InputError(f"{self!r} would have no finite mean. Lower the deviation or the skewness.")

    def to_dict(self) -> dict[str, float]:
        """The arguments that build these shocks."""
        return asdict(self)

    def __repr__(self) -> str:
        shown = {
            name: value
            for name, value in asdict(self).items()
            if value or name not in ("correlation", "jumps")
        }
        return f"DayShocks({', '.join(f'{name}={value:.6g}' for name, value in shown.items())})"


class ShockDraws(NamedTuple):
    normals: FloatArray
    wild: BoolArray

    @classmethod
    def of(cls, rng: np.random.Generator, paths: int, days: int) -> ShockDraws:
        return cls(rng.standard_normal((paths, days)), rng.random((paths, days)) < _WILD_SHARE)


def factors(shocks: DayShocks, draws: ShockDraws) -> FloatArray:
    (linear, square), shares = _coefficients(shocks), np.array([1 - _WILD_SHARE, _WILD_SHARE])
    squares = 1 + math.sqrt(shocks.tails / 3 / shares.prod()) * (np.arange(2) - _WILD_SHARE)
    calm, wild = slopes = linear * np.sqrt(squares)
    mean = shares @ np.exp(slopes**2 / (2 - 4 * square)) / math.sqrt(1 - 2 * square)
    normals, angle = draws.normals, math.asin(2 * shocks.correlation) / 2
    if angle:
        normals = math.cos(angle) * normals + math.sin(angle) * np.roll(normals, 1, axis=1)
    logs = (calm + (wild - calm) * draws.wild + square * normals) * normals - math.log(mean)
    return np.asarray(np.exp(logs, out=logs))


def _coefficients(shocks: DayShocks) -> tuple[float, float]:
    share = 2 * math.sin(math.asin(shocks.skewness / math.sqrt(8)) / 3)  # the cubic's root in (-1, 1)
    return shocks.deviation * math.sqrt(1 - share**2), shocks.deviation * share / math.sqrt(2)
