"""Which forward variance curves a non-negative affine variance can have.

The curve solves xi = K * (inflow - kappa xi), and there is such a variance if the inflow is never negative (Abi Jaber
and El Euch, 2019). So a curve may rise as it likes, but falls only as fast as the model forgets, and never by a jump.
For straight pieces, the inflow is a sum over the changes in slope.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.models.curves import ForwardVariance
from roughstats.models.kernels import FractionalKernel, Kernel
from roughstats.models.mean_reversion import TALBOT_POINTS, TALBOT_WEIGHTS

_PROBES = np.array([0.05, 0.5, 1.0])  # of each piece
_MATERIAL = 0.005  # of the variance: a smaller fault moves no price
_MOST_KNOTS = 120
_MARGIN = 0.02  # of the steepest fall that is allowed


class Fault(NamedTuple):
    time: float
    share: float


def first_fault(kernel: Kernel, kappa: float, curve: ForwardVariance) -> Fault | None:
    """Where the curve first falls faster than the model can follow, and by about what share of the variance."""
    times, values = np.array(curve.times), np.array(curve.values)
    if (np.diff(values) >= 0).all():
        return None
    if curve.interpolation == "flat":
        ends = times[:-1]
        shares = -np.diff(values) / np.maximum(values[:-1], 1e-300)
    else:
        if len(times) > _MOST_KNOTS:
            times = np.geomspace(times[1], times[-1], _MOST_KNOTS)
        times = np.union1d(0.0, times)
        values = curve(times)
        ends = times[1:]
        shortfalls = -(inflow_weights(kernel, kappa, times) @ values).min(axis=1)
        shares = shortfalls * kernel.integral(np.diff(times)) / np.maximum(values[:-1], 1e-300)
    # Many small faults in a row are a large one.
    totals = np.cumsum(np.maximum(shares, 0))
    if totals[-1] < _MATERIAL:
        return None
    first = int(np.argmax(totals >= _MATERIAL))
    return Fault(float(ends[first]), float(min(totals[first], 1.0)))


def inflow_weights(kernel: Kernel, kappa: float, knots: FloatArray) -> FloatArray:
    """By piece, probe and knot: the inflow at the probe is these times the curve's values. The first knot is 0."""
    widths = np.diff(knots)
    probes = knots[:-1, np.newaxis] + np.outer(widths, _PROBES)
    since = inverse_responses(kernel, probes[..., np.newaxis] - knots - 1e-13)
    of_slopes = -np.diff(since, axis=-1) / widths
    weights = np.zeros((*probes.shape, len(knots)))
    weights[..., 1:] += of_slopes
    weights[..., :-1] -= of_slopes
    # The curve's start is a jump from zero, whose input is the response's slope.
    earlier, later = inverse_responses(kernel, np.multiply.outer([0.999, 1.001], probes))
    weights[..., 0] += (later - earlier) / (0.002 * probes)
    return weights + kappa * probe_weights(len(knots))


def inverse_responses(kernel: Kernel, times: FloatArray) -> FloatArray:
    """The input f for which K * f = t from time 0 on: the inverse of 1 / (p^2 K(p)), and 0 up to time 0."""
    after = times > 0
    found = np.zeros(times.shape)
    if kernel.is_constant:
        return found + after
    if isinstance(kernel, FractionalKernel):
        return np.maximum(times, 0) ** (1 - kernel.order) / math.gamma(2 - kernel.order)
    points = TALBOT_POINTS / times[after][:, np.newaxis]
    found[after] = (TALBOT_WEIGHTS / TALBOT_POINTS / (points * kernel.laplace(points))).imag.sum(axis=-1)
    return found


@cache
def probe_weights(knots: int) -> FloatArray:
    """By piece, probe and knot: the curve at the probe is these times its values."""
    weights = np.zeros((knots - 1, len(_PROBES), knots))
    for piece in range(knots - 1):
        weights[piece, :, piece] = 1 - _PROBES
        weights[piece, :, piece + 1] = _PROBES
    return weights


@compiled
def raised_to_admissible(weights: FloatArray, values: FloatArray) -> FloatArray:
    """Each knot in turn gets the least value that those before it allow, if it is below that."""
    raised = values.copy()
    for piece in range(len(weights)):
        least = -np.inf
        for probe in range(weights.shape[1]):
            inflow = 0.0
            for knot in range(piece + 1):
                inflow += weights[piece, probe, knot] * raised[knot]
            least = max(least, -inflow / weights[piece, probe, piece + 1])
        raised[piece + 1] = max(values[piece + 1], least + _MARGIN * abs(raised[piece] - least))
    return raised
