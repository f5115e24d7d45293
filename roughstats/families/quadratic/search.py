"""How a calibration of quadratic rough Heston stays among the models that exist.

With k the kernel, xi the forward variance curve and ``*`` a convolution over the past, a model exists on two
conditions. The *feedback*, which is the integral of k^2, must be under 1. And xi must never be less than
floor + k^2 * xi.

The best fit often lies at the edge of these conditions. So the search moves freely, and each trial is projected
smoothly onto the parameters and curves that meet them.

The kernel is k(t) = nu t^(H - 1/2) exp(-kappa t) / Gamma(H + 1/2), as a `GammaKernel`. That class's `mass` is the
integral over all times, so `kernel.squared().mass` is the feedback. A piecewise flat curve's `times` are the ends of
its pieces.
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

# A feedback up to the first is left alone. A higher one is squeezed smoothly to lie below the second.
_FREE_FEEDBACK = 0.85
_MOST_FEEDBACK = 0.99
# The power p in the smooth maximum (a^p + b^p)^(1/p). A higher one hides raised pieces from the search, which then
# stops early.
_SHARPNESS = 6
# A piece of the curve is kept at least this many times the least value that is allowed.
_SAFETY_FACTOR = 1.0001


def admissible_quadratic(parameters: dict[str, Any], fixed: Collection[str]) -> dict[str, Any]:
    """Return a trial's `parameters`, with nu lowered and the curve raised so that the model exists.

    Neither is changed if its name is among those that the user has `fixed`, so the result may still be invalid. nu is
    lowered only if the feedback is above _FREE_FEEDBACK. With an invalid H or kappa, nothing is changed.
    """
    hurst = parameters["hurst"]
    kappa = parameters["kappa"]
    nu = parameters["nu"]
    curve = parameters["forward_variance"]
    if not (0 < hurst <= 0.5 and kappa > 0):
        return parameters  # the model's own checks will say what is wrong

    # The feedback is proportional to nu^2.
    feedback = GammaKernel(scale=nu, order=hurst + 0.5, rate=kappa).squared().mass
    if "nu" not in fixed and feedback > _FREE_FEEDBACK:
        room = _MOST_FEEDBACK - _FREE_FEEDBACK
        squeezed_feedback = _FREE_FEEDBACK + room * math.tanh((feedback - _FREE_FEEDBACK) / room)
        nu *= math.sqrt(squeezed_feedback / feedback)

    squared_kernel = GammaKernel(scale=nu, order=hurst + 0.5, rate=kappa).squared()
    if "forward_variance" not in fixed and squared_kernel.mass < 1:
        curve = raised_curve(curve, squared_kernel, parameters["floor"], kappa)
    return parameters | {"nu": nu, "forward_variance": curve}


def same_feedback(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return a search's starting `values` with these `changes`, and with nu rescaled so that the feedback is unchanged.

    At another H or kappa, the same nu would move the feedback far, and often past 1. nu is not rescaled if it is among
    the changes, or if the new H or kappa is invalid.
    """
    changed = values | changes
    if "nu" in changes or not (0 < changed["hurst"] <= 0.5 and changed["kappa"] > 0):
        return changed
    # These are the feedbacks at nu = 1.
    before = GammaKernel(scale=1.0, order=values["hurst"] + 0.5, rate=values["kappa"]).squared().mass
    after = GammaKernel(scale=1.0, order=changed["hurst"] + 0.5, rate=changed["kappa"]).squared().mass
    return changed | {"nu": values["nu"] * math.sqrt(before / after)}


def raised_curve(
    curve: ForwardVariance, squared_kernel: GammaKernel, floor: float, kappa: float, *, smoothly: bool = True
) -> ForwardVariance:
    """Return the piecewise flat `curve`, with each piece in turn raised above the least value that is allowed.

    A piece must cover the floor, plus what it and the pieces before it feed back. With `smoothly`, its new value is a
    smooth maximum of its old one and that least value, which the search can differentiate. Every piece then rises.
    Raise NoSuchModel if one passes the largest variance that a curve may have. `kappa` only sets how far the last
    piece, which has no end, is checked.
    """
    values = np.array(curve.values)
    by_piece = _feedback_at_probes(squared_kernel, curve.times, kappa)
    for piece, (earlier_weights, share_left) in enumerate(by_piece):
        # At each probe, value >= floor + earlier pieces' feedback + (1 - share_left) value. Solve that for the value.
        needed = (floor + earlier_weights @ values[:piece]) / share_left
        least = _SAFETY_FACTOR * needed.max()
        if smoothly:
            values[piece] = (values[piece] ** _SHARPNESS + least**_SHARPNESS) ** (1 / _SHARPNESS)
        else:
            values[piece] = max(values[piece], least)
        if values[piece] > LARGEST_VARIANCE:
            raise NoSuchModel(
                f"These parameters need a forward variance of {values[piece]:.3g}, which is above the largest allowed "
                f"value of {LARGEST_VARIANCE:g}. Lower the floor."
            )
    return ForwardVariance(curve.times, tuple(values))


@lru_cache(8)
def _feedback_at_probes(
    squared_kernel: GammaKernel, ends: tuple[float, ...], kappa: float
) -> list[tuple[FloatArray, FloatArray]]:
    """Return the weights in k^2 * xi for a flat curve whose pieces have these `ends`, at a few times in each piece.

    Those times are the *probes*. Each piece gets a pair. The first has the weights of the earlier pieces' values, with
    shape (probes, earlier pieces). The second is 1 minus the weight of the piece's own value, with shape (probes,).
    """
    starts = np.array((0.0, *ends[:-1]))
    # `probes` reads only the curve's times, and gives a row of times for each piece.
    unit_curve = ForwardVariance(ends, (1.0,) * len(ends))
    by_piece = []
    for piece, times in enumerate(probes(unit_curve, kappa)):
        # Probe the very start, since at a small H even the first 1e-12 of a piece feeds much back.
        times[0] = starts[piece]
        # A piece's weight is the integral of k^2 over the time since its start, less that since the next one's.
        since_each_start = squared_kernel.integral(times[:, np.newaxis] - starts[: piece + 1])
        by_piece.append((-np.diff(since_each_start), 1 - since_each_start[:, -1]))
    return by_piece


def _starts(short: float, long: float) -> list[Values]:
    """Return two starts for a calibration, with feedbacks of about 0.5 and 0.3.

    Their floors lie well below both of the market's variances, to its `short` and its `long` maturity.
    """
    least = min(short, long)
    return [
        {"hurst": 0.1, "kappa": 5.0, "nu": 0.6, "floor": least / 5},
        {"hurst": 0.3, "kappa": 3.0, "nu": 0.9, "floor": least / 20},
    ]


PLAN = SearchPlan(
    _starts,
    smoothing=2e-3,  # a jagged curve changes this model's skew, and the search would exploit that
    blocks=128,  # of simulated paths
    final_blocks=384,
    admissible=admissible_quadratic,
    projects_curve=True,  # `admissible` changes the curve too, so one piece can push up the next
    carry=same_feedback,  # puts other values into a start
)
