"""Day shocks: random factors on each day's measured variance, for news, jumps and measurement error.

The log of a factor is a S Z + b (Z^2 - 1), plus the constant that makes the factor's mean 1. Z is a standard normal.
S is a scale with E S^2 = 1, which is large on one day in ten, the "wide" days, and so fattens the tails. Both are
drawn for each day. S is independent from day to day, and so is Z unless the shocks have a correlation.

For a standard deviation s and a weight r between -1 and 1, a = s sqrt(1 - r^2) and b = r s / sqrt(2). The skewness of
the log is then sqrt(2) r (3 - r^2).
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray
from roughstats._runtime.compiled import compiled_strictly
from roughstats.errors import InputError

# The probability that a day is wide.
_WIDE_SHARE = 0.1
# The values that each field of `DayShocks` may take.
_RANGES = {
    "deviation": (0, 3),
    "skewness": (-2.5, 2.5),
    "tails": (0, 25),
    "correlation": (-0.5, 0.5),
    "jumps": (0, 1),
}


@dataclass(frozen=True, repr=False)
class DayShocks:
    """Random factors with mean 1 that multiply each day's measured variance.

    The factors represent news, price jumps and measurement error, which affect the measured variance of a single day.

    Parameters
    ----------
    deviation : float
        The standard deviation of the logarithm of the factor. If the other parameters are 0, the factor is
        lognormal.
    skewness : float, default 0
        The skewness of the logarithm of the factor.
    tails : float, default 0
        The excess kurtosis of the symmetric part of that logarithm.
    correlation : float, default 0
        The correlation between the normal variables that generate the factors of consecutive days. A variance that
        is measured from the daily range needs a negative correlation.
    jumps : float, default 0
        The weight of shocks that last longer than one day. In a lognormal model, this share of the variance of
        the noise that drives volatility comes from upward jumps. The jumps arrive at the open with a probability
        of 10% a day. Their sizes are exponentially distributed, and their mean is subtracted. Other models ignore
        this parameter.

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
        """Check each field's range, and that the factor has a finite mean."""
        for name, (low, high) in _RANGES.items():
            value = checks.number(f"The shocks' {name}", getattr(self, name), low=low, high=high)
            object.__setattr__(self, name, value)
        # The mean of exp(b Z^2) is infinite from b = 1/2 on.
        _, squared_term = _coefficients(self)
        if squared_term >= 0.5:
            raise InputError(
                f"The random factor of {self!r} would have no finite mean. Lower the deviation or the skewness."
            )

    def to_dict(self) -> dict[str, float]:
        """Return the arguments that build these shocks, by name."""
        return asdict(self)

    def __repr__(self) -> str:
        """Return the call that builds these shocks, without the correlation and the jumps where they are zero."""
        arguments = []
        for name, value in asdict(self).items():
            if value or name not in ("correlation", "jumps"):
                arguments.append(f"{name}={value:.6g}")
        return f"DayShocks({', '.join(arguments)})"


class ShockDraws(NamedTuple):
    """The random numbers behind day shocks, of shape (paths, days): each day's normal Z, and whether it is wide."""

    normals: FloatArray
    is_wide: BoolArray

    @classmethod
    def of(cls, rng: np.random.Generator, paths: int, days: int) -> ShockDraws:
        """Draw the random numbers for so many paths and days."""
        normals = rng.standard_normal((paths, days))
        is_wide = rng.random((paths, days)) < _WIDE_SHARE
        return cls(normals, is_wide)


def shock_factors(shocks: DayShocks, draws: ShockDraws) -> FloatArray:
    """Return the factors on each day's variance that these shocks make of these random numbers.

    They have mean 1 and the shape (paths, days). The module's docstring gives the formula.
    """
    linear_term, squared_term = _coefficients(shocks)

    # S^2 has one value on ordinary days and one on wide days. Its variance is a third of the excess kurtosis of S Z.
    probabilities = np.array([1 - _WIDE_SHARE, _WIDE_SHARE])
    gap_between_squares = math.sqrt(shocks.tails / 3 / probabilities.prod())
    # These are the two values of S^2, ordinary and then wide. Their mean is 1.
    squared_scales = 1 + gap_between_squares * (np.arange(2) - _WIDE_SHARE)
    slopes = linear_term * np.sqrt(squared_scales)  # the two values of a S
    ordinary_slope, wide_slope = slopes

    # The mean of exp(a S Z + b Z^2), by which the factors are divided. For each value of S, it is
    # exp((a S)^2 / (2 - 4 b)) / sqrt(1 - 2 b).
    mean = probabilities @ np.exp(slopes**2 / (2 - 4 * squared_term)) / math.sqrt(1 - 2 * squared_term)

    # A moving average of two days keeps the variance at 1, and has the correlation sin(2 angle) / 2. The first
    # day takes the last one as its neighbour.
    normals = draws.normals
    angle = math.asin(2 * shocks.correlation) / 2
    if angle:
        normals = math.cos(angle) * normals + math.sin(angle) * np.roll(normals, 1, axis=1)

    logs = np.empty(normals.shape)
    _fill_log_factors(normals, draws.is_wide, ordinary_slope, wide_slope, squared_term, math.log(mean), logs)
    return np.asarray(np.exp(logs, out=logs))


@compiled_strictly
def _fill_log_factors(
    normals: FloatArray,
    is_wide: BoolArray,
    ordinary_slope: float,
    wide_slope: float,
    squared_term: float,
    log_mean: float,
    logs: FloatArray,
) -> None:
    """Write a S Z + b Z^2 - `log_mean` into `logs`. All three arrays have the shape (paths, days)."""
    for path in range(normals.shape[0]):
        for day in range(normals.shape[1]):
            slope = ordinary_slope + is_wide[path, day] * (wide_slope - ordinary_slope)
            logs[path, day] = (slope + squared_term * normals[path, day]) * normals[path, day] - log_mean


def _coefficients(shocks: DayShocks) -> tuple[float, float]:
    """Return a and b, the linear and the quadratic coefficient of the factor's log in the module's formula."""
    # The weight r is the root in (-1, 1) of the cubic sqrt(2) r (3 - r^2) = skewness.
    weight = 2 * math.sin(math.asin(shocks.skewness / math.sqrt(8)) / 3)
    linear_term = shocks.deviation * math.sqrt(1 - weight**2)
    squared_term = shocks.deviation * weight / math.sqrt(2)
    return linear_term, squared_term
