"""Which forward variance curves a non-negative variance of the Heston family can have.

With K the model's kernel and ``*`` a convolution over the past, the curve xi solves xi = K * (inflow - kappa xi) for
some function, the *inflow*. The curve is *admissible*, which means that a non-negative variance has it, if the inflow
is never negative (Abi Jaber and El Euch, 2019). So a curve may rise as it likes, but it may fall only as fast as the
model forgets its past, and never by a jump.

For a piecewise linear curve, the inflow is a sum over the changes in slope, and so it is linear in the curve's values
at its knots. It is checked at a few times in each piece, which are called the *probes*.

A curve has `times` and `values`. If it is linear, they are its knots. If it is flat, each value holds up to its own
time, where the curve jumps to the next.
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

# Where the probes lie, as fractions of each piece.
_PROBES = np.array([0.05, 0.5, 1.0])
# An excess fall of less than this share of the variance moves no price, and is ignored.
_MATERIAL_SHARE = 0.005
# A curve with more knots is resampled to this many, since the inflow's weights grow with the square of their number.
MOST_KNOTS = 120
# A raised curve stays above the lowest admissible one by this share of the steepest fall that is allowed.
_SAFETY_MARGIN = 0.02


class ExcessFall(NamedTuple):
    """A fall of a curve that is too fast for the model.

    By `time`, in years, the curve has fallen further than the model allows by about this `share` of the variance.
    """

    time: float
    share: float


def first_excess_fall(kernel: Kernel, kappa: float, curve: ForwardVariance) -> ExcessFall | None:
    """Return where the curve has first fallen materially further than the model can follow, or None if it never has.

    Each piece's excess fall is a share of the variance at its start. The result is at the first piece by which those
    shares add up to _MATERIAL_SHARE. `kernel` and `kappa` are the model's.
    """
    times = np.array(curve.times)
    values = np.array(curve.values)
    if (np.diff(values) >= 0).all():
        return None

    # Find each piece's excess fall, as a share of the variance at its start. The 1e-300 avoids a division by zero.
    if curve.interpolation == "flat":  # all of a downward jump is in excess
        piece_ends = times[:-1]
        shares = -np.diff(values) / np.maximum(values[:-1], 1e-300)
    else:
        if len(times) > MOST_KNOTS:  # the new knots start from the second, since the first may be 0
            times = np.geomspace(times[1], times[-1], MOST_KNOTS)
        times = np.union1d(0.0, times)
        values = curve(times)
        piece_ends = times[1:]
        # A negative inflow that lasts for a piece lowers the variance by its size times the kernel's integral.
        shortfalls = -(inflow_weights(kernel, kappa, times) @ values).min(axis=1)
        shares = shortfalls * kernel.integral(np.diff(times)) / np.maximum(values[:-1], 1e-300)

    # Many small falls in a row count as a large one.
    totals = np.cumsum(np.maximum(shares, 0))
    if totals[-1] < _MATERIAL_SHARE:
        return None
    first = int(np.argmax(totals >= _MATERIAL_SHARE))
    return ExcessFall(float(piece_ends[first]), float(min(totals[first], 1.0)))


def inflow_weights(kernel: Kernel, kappa: float, knots: FloatArray) -> FloatArray:
    """Return the weights that turn a piecewise linear curve's values at the `knots` into the inflow at each probe.

    The first knot must be 0. The shape is (pieces, probes, knots), so that `weights @ values` is the inflow.
    """
    widths = np.diff(knots)
    probe_times = knots[:-1, np.newaxis] + np.outer(widths, _PROBES)

    # A piece with a slope of 1 is a ramp that starts at its first knot, less a ramp that starts at its last.
    # A piece's last probe lies on the next knot. The 1e-13 keeps rounding from starting that knot's ramp there.
    ramps = _ramp_inputs(kernel, probe_times[..., np.newaxis] - knots - 1e-13)
    per_rise = -np.diff(ramps, axis=-1) / widths
    weights = np.zeros((*probe_times.shape, len(knots)))
    weights[..., 1:] += per_rise
    weights[..., :-1] -= per_rise

    # The curve starts with a jump from zero. The input for a jump is the derivative of the input for a ramp, which is
    # taken as a central difference over 0.1% of the time on each side.
    earlier, later = _ramp_inputs(kernel, np.multiply.outer([0.999, 1.001], probe_times))
    weights[..., 0] += (later - earlier) / (0.002 * probe_times)
    # So far the weights give the f with xi = K * f. The inflow is f + kappa xi.
    return weights + kappa * probe_weights(len(knots))


def _ramp_inputs(kernel: Kernel, times: FloatArray) -> FloatArray:
    """Return, at these `times`, the function f whose convolution with the kernel is the ramp (K * f)(t) = t.

    f is 0 up to time 0. Its Laplace transform is 1 / (p^2 K(p)), which Talbot's method inverts if there is no formula.
    """
    started = times > 0
    if kernel.is_constant:
        return np.where(started, 1.0, 0.0)
    if isinstance(kernel, FractionalKernel):  # K(t) = t^(order - 1) / Gamma(order)
        return np.maximum(times, 0) ** (1 - kernel.order) / math.gamma(2 - kernel.order)
    # Talbot's rule inverts a transform F as f(t) = Im sum(TALBOT_WEIGHTS * F(TALBOT_POINTS / t)) / t.
    points = TALBOT_POINTS / times[started][:, np.newaxis]
    terms = TALBOT_WEIGHTS / TALBOT_POINTS / (points * kernel.laplace(points))
    inputs = np.zeros(times.shape)
    inputs[started] = terms.imag.sum(axis=-1)
    return inputs


@cache
def probe_weights(n_knots: int) -> FloatArray:
    """Return the weights that interpolate a piecewise linear curve at each probe, from its values at the knots.

    The shape is (pieces, probes, knots).
    """
    weights = np.zeros((n_knots - 1, len(_PROBES), n_knots))
    for piece in range(n_knots - 1):
        weights[piece, :, piece] = 1 - _PROBES
        weights[piece, :, piece + 1] = _PROBES
    return weights


@compiled
def raised_to_admissible(weights: FloatArray, values: FloatArray) -> FloatArray:
    """Return a copy of a curve's `values` at its knots, raised where that is needed to make the curve admissible.

    `weights` come from `inflow_weights`, with shape (pieces, probes, knots). Each knot in turn is raised to a little
    above the least value that the knots before it allow, unless it is already higher.
    """
    raised = values.copy()
    for piece in range(len(weights)):
        # Find the least value at the piece's end for which no probe has a negative inflow.
        least = -np.inf
        for probe in range(weights.shape[1]):
            inflow = 0.0
            for knot in range(piece + 1):
                inflow += weights[piece, probe, knot] * raised[knot]
            least = max(least, -inflow / weights[piece, probe, piece + 1])
        raised[piece + 1] = max(values[piece + 1], least + _SAFETY_MARGIN * abs(raised[piece] - least))
    return raised
