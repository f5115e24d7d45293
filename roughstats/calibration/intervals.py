"""A calibrated parameter's profile, and the interval that follows from it at any level.

A profile says how much worse the best fit is when one parameter is held away from its estimate. The rise in cost is
expressed as a t statistic, which is the number of standard errors from the estimate if the problem is linear. The
interval holds the values whose statistic is below Student's quantile. It cannot leave the parameter's range, and it
need not be symmetric.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from roughstats.models.base import Model
from roughstats.models.parameters import declared

# A profile is traced to each of these levels in turn, until its statistic is within this share of the level's quantile.
# Intervals are interpolated between the traced points, and so are more accurate than that.
_TRACED_LEVELS = {0.95: 0.1, 0.99: 0.25}
_MOST_STEPS = 6  # for each level, on each side
_MOST_GROWTH = 4.0  # a step goes at most this many times as far from the estimate as the one before
_LEAST_SHARE_OF_GAP = 0.25  # a step between two points stays this share of their gap away from each

# The points on one side of a profile: a distance from the estimate and the statistic there, by rising distance.
Side = tuple[tuple[float, float], ...]
Ranges = Mapping[str, tuple[float, float]]


class ParameterProfile(NamedTuple):
    """The profile of one parameter, whose range runs from `low` to `high`, `below` and `above` its `estimate`.

    The statistics have Student's distribution with these `degrees_of_freedom`, which are infinite for the normal one.
    """

    estimate: float
    low: float
    high: float
    degrees_of_freedom: float
    below: Side
    above: Side

    @classmethod
    def normal(cls, estimate: float, std_error: float, ends: tuple[float, float]) -> "ParameterProfile":
        """Return the profile of a normal likelihood. Without a finite standard error, it allows the whole range."""
        side = ((std_error, 1.0),) if math.isfinite(std_error) else ()
        return cls(estimate, min(ends[0], estimate), max(ends[1], estimate), math.inf, side, side)

    def interval(self, level: float) -> tuple[float, float]:
        """Return the lower and the upper end of the interval at this confidence level."""
        quantile = _quantile(level, self.degrees_of_freedom)
        lower = self.estimate - _crossing(self.below, quantile)
        upper = self.estimate + _crossing(self.above, quantile)
        return max(lower, self.low), min(upper, self.high)

    def std_error_toward(self, value: float, level: float) -> float:
        """Return the standard error that would give the interval's reach, at this level, on the side of `value`.

        A test against `value` that uses this error agrees with the interval, however lopsided that is.
        """
        side = self.below if value < self.estimate else self.above
        reach = _crossing(side, _quantile(level, self.degrees_of_freedom))
        return min(reach, self.high - self.low) / _quantile(level, math.inf)

    def to_record(self, name: str) -> dict[str, Any]:
        """Return the profile of the parameter `name`, for JSON."""
        return {"parameter": name} | self._asdict()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "ParameterProfile":
        """Return the profile that `to_record` wrote. A damaged record raises KeyError, TypeError or ValueError."""
        estimate, low, high = (float(record[key]) for key in ("estimate", "low", "high"))
        degrees_of_freedom = float(record["degrees_of_freedom"] or math.inf)  # JSON writes infinity as null
        below = tuple((float(distance), float(statistic)) for distance, statistic in record["below"])
        above = tuple((float(distance), float(statistic)) for distance, statistic in record["above"])
        if not (low <= estimate <= high and degrees_of_freedom > 0):
            raise ValueError(f"the saved interval of {record['parameter']} is not valid")
        return cls(estimate, low, high, degrees_of_freedom, below, above)


def traced_side(
    statistic_at: Callable[[float], float], guess: Side, reach: float, degrees_of_freedom: float
) -> Side:
    """Trace one side of a profile, and return its points.

    `statistic_at` takes a distance from the estimate. `reach` is the distance to the end of the parameter's range.
    `guess` is a cheaper approximation to this side, which gives the first step.
    """
    points: Side = ()
    for level, tolerance in _TRACED_LEVELS.items():
        quantile = _quantile(level, degrees_of_freedom)
        for _ in range(_MOST_STEPS):
            if any(abs(statistic / quantile - 1) < tolerance for _, statistic in points):
                break
            distance = _next_distance(points, quantile) if points else _crossing(guess, quantile)
            distance = min(distance, reach)
            if distance <= 0 or distance in dict(points):  # the interval reaches the end of the range
                break
            points = tuple(sorted([*points, (distance, statistic_at(distance))]))
    return points


def _next_distance(points: Side, quantile: float) -> float:
    """Return where to look next for the quantile: at the secant method's answer, kept away from the known points.

    Where a profile turns sharply upwards, the secant alone would creep towards the turn in tiny steps.
    """
    distance = _crossing(points, quantile)
    far = min((known for known, statistic in points if statistic >= quantile), default=None)
    if far is None:
        return min(distance, _MOST_GROWTH * points[-1][0])
    near = max((known for known, _ in points if known < far), default=0.0)
    margin = _LEAST_SHARE_OF_GAP * (far - near)
    return min(max(distance, near + margin), far - margin)


def interval_table(profiles: Mapping[str, ParameterProfile], level: float) -> pd.DataFrame:
    """Return a row for each parameter, with the `lower` and `upper` ends of its interval."""
    rows = [profile.interval(level) for profile in profiles.values()]
    names = pd.Index(list(profiles), name="parameter", dtype=object)
    return pd.DataFrame(rows, names, ["lower", "upper"], dtype=float)


def normal_profiles(model: Model, std_errors: pd.Series, ranges: Ranges) -> dict[str, ParameterProfile]:
    """Return the profiles of a normal likelihood around the model's parameters, with these standard errors."""
    values = model._numbers()
    profiles = {}
    for name in std_errors.index:
        if name in ranges and name in values:
            profiles[name] = ParameterProfile.normal(values[name], float(std_errors[name]), ranges[name])
    return profiles


def usual_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """Return each parameter's usual range in a calibration, or its whole domain if the model is outside that."""
    values = model._numbers()
    ranges = {}
    for name, parameter in declared(type(model), model._parameters()).items():
        if name not in values:
            continue
        ranges[name] = (parameter.low, parameter.high)
        if parameter.search and parameter.search[0] <= values[name] <= parameter.search[1]:
            ranges[name] = parameter.search
    return ranges


def capped_errors(std_errors: pd.Series, ranges: Ranges) -> pd.Series:
    """Return the standard errors, each capped at the largest that its parameter's range allows.

    That is half of the range's width. The errors come from a linear approximation, which knows of no bounds, and can
    be far larger where the quotes say nothing.
    """
    capped = std_errors.copy()
    for name, (low, high) in ranges.items():
        if name in capped.index and capped[name] > (high - low) / 2:
            capped[name] = (high - low) / 2
    return capped


def _quantile(level: float, degrees_of_freedom: float) -> float:
    """Return the size that Student's t stays below with this probability."""
    return float(stdtrit(degrees_of_freedom, (1 + level) / 2))


def _crossing(side: Side, quantile: float) -> float:
    """Return the distance at which the statistic first reaches the quantile, or infinity if it never does.

    The statistic is taken as linear between the points, and as continuing along its last segment beyond them.
    """
    points = [(0.0, 0.0), *side]
    if len(points) == 1:
        return math.inf
    is_past = np.array([statistic >= quantile for _, statistic in points])
    end = max(int(is_past.argmax()), 1) if is_past.any() else len(points) - 1
    near, near_statistic = points[end - 1]
    far, far_statistic = points[end]
    if far_statistic <= near_statistic:
        return math.inf
    return near + (far - near) * (quantile - near_statistic) / (far_statistic - near_statistic)
