"""Quadratic rough Heston exists only for some parameters and curves, and the best fit often lies at their edge.

So the search moves freely, and projects each trial smoothly onto the admissible parameters.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.families.quadratic.gamma_kernel import GammaKernel
from roughstats.families.quadratic.models import probes
from roughstats.models.base import NoSuchModel
from roughstats.models.curves import LARGEST_VARIANCE, ForwardVariance
from roughstats.models.search_plan import SearchPlan, Values

_FREE_FEEDBACK, _MOST_FEEDBACK = 0.85, 0.99
_SHARPNESS = (
    6  # of the smooth maximum. A sharper one hides raised pieces from the search, which then stops early
)


def admissible_quadratic(parameters: dict[str, Any], fixed: Collection[str]) -> dict[str, Any]:
    hurst, kappa, nu, curve = (parameters[name] for name in ("hurst", "kappa", "nu", "forward_variance"))
    if not (0 < hurst <= 0.5 and kappa > 0):
        return parameters  # the model says what is wrong
    feedback = GammaKernel(nu, hurst + 0.5, kappa).squared().mass
    if "nu" not in fixed and feedback > _FREE_FEEDBACK:
        room = _MOST_FEEDBACK - _FREE_FEEDBACK
        nu *= math.sqrt((_FREE_FEEDBACK + room * math.tanh((feedback - _FREE_FEEDBACK) / room)) / feedback)
    squared = GammaKernel(nu, hurst + 0.5, kappa).squared()
    if "forward_variance" not in fixed and squared.mass < 1:
        curve = _raised(curve, squared, parameters["floor"], kappa)
    return parameters | {"nu": nu, "forward_variance": curve}


def same_feedback(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A start at another H or kappa keeps its feedback, which would otherwise move far, and often past 1."""
    changed = values | changes
    if "nu" in changes or not (0 < changed["hurst"] <= 0.5 and changed["kappa"] > 0):
        return changed
    before, after = (
        GammaKernel(1.0, each["hurst"] + 0.5, each["kappa"]).squared().mass for each in (values, changed)
    )
    return changed | {"nu": values["nu"] * math.sqrt(before / after)}


def _raised(curve: ForwardVariance, squared: GammaKernel, floor: float, kappa: float) -> ForwardVariance:
    """Each flat piece in turn, above the least that the floor and the pieces before it allow."""
    values = np.array(curve.values)
    for piece, (of_earlier, kept) in enumerate(_feedback_at_probes(squared, curve.times, kappa)):
        least = 1.0001 * ((floor + of_earlier @ values[:piece]) / kept).max()
        values[piece] = (values[piece] ** _SHARPNESS + least**_SHARPNESS) ** (1 / _SHARPNESS)
        if values[piece] > LARGEST_VARIANCE:
            raise NoSuchModel(
                f"These parameters need a forward variance of {values[piece]:.3g}. Lower the floor."
            )
    return ForwardVariance(curve.times, tuple(values))


@lru_cache(8)
def _feedback_at_probes(
    squared: GammaKernel, ends: tuple[float, ...], kappa: float
) -> list[tuple[FloatArray, FloatArray]]:
    """For each piece: the weights of the earlier ones at its probes, and the share that its own feedback leaves."""
    starts, found = np.array((0.0, *ends[:-1])), []
    for piece, times in enumerate(probes(ForwardVariance(ends, (1.0,) * len(ends)), kappa)):
        times[0] = starts[piece]  # at a small H, even the first 1e-12 of a piece feeds much back
        since = squared.integral(times[:, np.newaxis] - starts[: piece + 1])
        found.append((-np.diff(since), 1 - since[:, -1]))
    return found


def _starts(short: float, long: float) -> list[Values]:
    """The feedback is about 0.5 in the first, and 0.3 in the second."""
    least = min(short, long)
    return [
        {"hurst": 0.1, "kappa": 5.0, "nu": 0.6, "floor": least / 5},
        {"hurst": 0.3, "kappa": 3.0, "nu": 0.9, "floor": least / 20},
    ]


PLAN = SearchPlan(
    _starts,
    smoothing=2e-3,  # a jagged curve changes this model's skew, and the search would play on that
    blocks=128,
    admissible=admissible_quadratic,
    projects_curve=True,
    carry=same_feedback,
)
