"""Forward variance curves: xi(t), the variance expected at each future time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.errors import InputError
from roughstats.models.kernels import ExponentialKernel, exponential_step

LARGEST_VARIANCE = 25.0  # a volatility of 500%
_MOST_PIECES_IN_REPR = 6

# A curve that is given as a function is replaced by straight lines between samples.
_SAMPLED_YEARS = 100.0
_FIRST_SAMPLES = 2000
_MOST_SAMPLES = 200_000
_SAMPLING_TOLERANCE = 2e-7  # relative to the variance, or to _SMALL_VARIANCE if that is larger
_SMALL_VARIANCE = 1e-4
# Halving stops at this many years, so that it does not go on for ever at a jump in the function.
_SHORTEST_INTERVAL = 1e-11


@dataclass(frozen=True, repr=False)
class ForwardVariance:
    """A forward variance curve, which gives the variance that is expected at each future time.

    Call the curve with times in years to evaluate it.

    Parameters
    ----------
    times : sequence of float
        Increasing times, in years. The curve is constant before the first time and after the last time.
    values : sequence of float
        Annual variances, as decimals: 0.04 is a volatility of 20%.
    interpolation : {"flat", "linear"}, default "flat"
        With "flat", each value applies from the previous time up to its own time, as in a curve that is derived from
        variance swaps. With "linear", the points are joined by straight lines.

    Examples
    --------
    >>> import roughstats as rs
    >>> curve = rs.ForwardVariance(times=[0.25, 1.0], values=[0.03, 0.04])
    >>> curve([0.1, 0.5])
    array([0.03, 0.04])
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str = "flat"

    def __post_init__(self) -> None:
        """Check the times and the values, and store them as tuples of floats."""
        checks.one_of("interpolation", self.interpolation, ("flat", "linear"))
        # A flat piece ends at its time, so that time cannot be 0.
        ends = "()" if self.interpolation == "flat" else "[)"
        times = checks.numbers("The curve's times", self.times, low=0, ends=ends)
        values = checks.numbers("The forward variance (a decimal)", self.values, low=0, high=LARGEST_VARIANCE)
        is_paired = times.ndim == 1 and times.shape == values.shape and len(times) > 0
        if not is_paired or (times[1:] <= times[:-1]).any():
            raise InputError(
                "A curve needs at least one time, and one value for each time. The times must be increasing."
            )
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def __call__(self, times: ArrayLike) -> FloatArray:
        return self._at(checks.numbers("time", checks.in_years(times), low=0))

    def _at(self, times: FloatArray) -> FloatArray:
        """Return the curve's values at times that need no check."""
        piece, elapsed = self._locate(times)
        _, values, slopes = self._pieces
        return values[piece] + slopes[piece] * elapsed

    def integral(self, times: ArrayLike) -> FloatArray:
        """Return the expected integrated variance from time 0.

        Parameters
        ----------
        times : array_like
            The upper limits of the integral, in years.

        Returns
        -------
        ndarray or float
        """
        return self._integral(checks.numbers("time", checks.in_years(times), low=0))

    def _integral(self, times: FloatArray) -> FloatArray:
        """Return the integral from 0 to times that need no check."""
        if len(self.values) == 1:
            return self.values[0] * times
        piece, elapsed = self._locate(times)
        _, values, slopes = self._pieces
        return self._totals[piece] + elapsed * (values[piece] + slopes[piece] * elapsed / 2)

    def __repr__(self) -> str:
        if len(self.times) > _MOST_PIECES_IN_REPR:
            span = f"{min(self.values):.4g} to {max(self.values):.4g} over {self.times[-1]:.3g} years"
            return f"<ForwardVariance: {len(self.times)} {self.interpolation} pieces, {span}>"
        return f"ForwardVariance({self.times}, {self.values}, {self.interpolation!r})"

    @cached_property
    def _pieces(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The curve as straight pieces: each one's start time, first value and slope. The last piece has no end."""
        times = np.array(self.times)
        values = np.array(self.values)
        if self.interpolation == "flat":
            return np.array((0.0, *self.times[:-1])), values, np.zeros(len(times))
        if times[0] > 0:  # the curve is constant before its first time
            times = np.array((0.0, *self.times))
            values = np.array((self.values[0], *self.values))
        slopes = np.zeros(len(times))
        slopes[:-1] = (values[1:] - values[:-1]) / (times[1:] - times[:-1])
        return times, values, slopes

    @cached_property
    def _totals(self) -> FloatArray:
        """The integral up to each piece's start."""
        starts, values, slopes = self._pieces
        widths = starts[1:] - starts[:-1]
        totals = np.zeros(len(starts))
        totals[1:] = (widths * (values[:-1] + slopes[:-1] * widths / 2)).cumsum()
        return totals

    def _locate(self, times: FloatArray) -> tuple[Any, FloatArray]:
        """Return the piece in which each time falls, and the time elapsed since that piece's start."""
        starts = self._pieces[0]
        piece = starts[1:].searchsorted(times)
        return piece, times - starts[piece]


def flat_curve(variance: float) -> ForwardVariance:
    """Return the curve that has this variance at all times."""
    value = checks.number("The forward variance (a decimal)", variance, low=0, high=LARGEST_VARIANCE)
    return unchecked_curve((1.0,), (value,), "flat")


def unchecked_curve(
    times: tuple[float, ...], values: tuple[float, ...], interpolation: str
) -> ForwardVariance:
    """Build a curve from values that are known to be valid.

    The checks would be most of the cost of building a model.
    """
    curve = object.__new__(ForwardVariance)
    vars(curve).update(times=times, values=values, interpolation=interpolation)
    return curve


def piece_spans(ends: tuple[float, ...], times: FloatArray) -> FloatArray:
    """Return, with a row for each time, the length of each flat piece that lies before that time.

    `ends` are the times at which the pieces end, but the last piece goes on for ever.
    """
    return np.diff(np.minimum((*ends[:-1], np.inf), times[:, np.newaxis]), prepend=0)


def later_curve(curve: ForwardVariance, elapsed: float) -> ForwardVariance:
    """Return the curve as seen `elapsed` years from now, if each future date keeps its expected variance."""
    times = np.array(curve.times) - elapsed
    values = np.array(curve.values)
    ahead = times > 1e-12  # a knot that is due now, but for rounding, counts as past
    if not ahead.any():
        return flat_curve(curve.values[-1])
    if curve.interpolation == "flat":
        return ForwardVariance(tuple(times[ahead]), tuple(values[ahead]))
    return ForwardVariance((0.0, *times[ahead]), (float(curve(elapsed)), *values[ahead]), "linear")


def as_curve(curve: Any) -> ForwardVariance:
    """Return a `ForwardVariance` from a curve, a number, a Series indexed by years, or a function of time.

    A Series gives flat pieces that end at its times, or straight lines if it starts at time 0. A function is replaced
    by straight lines between samples. Raise InputError for anything else.
    """
    if isinstance(curve, ForwardVariance):
        return curve
    if isinstance(curve, Real):
        return flat_curve(float(curve))
    if hasattr(curve, "index") and hasattr(curve, "to_numpy"):
        # A value at time 0 cannot end a flat piece, so such a Series holds the points of a line.
        interpolation = "flat" if curve.index[0] else "linear"
        return ForwardVariance(tuple(curve.index), tuple(curve), interpolation)
    if callable(curve):
        return _sampled(curve)
    raise InputError(
        "forward_variance must be a ForwardVariance(times, values), a number or a function of time."
    )


def convolved(curve: ForwardVariance, kernel: ExponentialKernel, times: FloatArray) -> FloatArray:
    """Return the integral of kernel(t - s) curve(s) ds from 0 to each t of the increasing, non-negative `times`.

    The kernel is the sum of weights * exp(-rates t).
    """
    # With the curve's knots in the mesh, the curve is linear on each step, and the integral is exact.
    # The mesh starts at 0, as the first piece does.
    mesh = np.union1d(times, curve._pieces[0])
    piece, elapsed = curve._locate(mesh[1:])  # a knot belongs to the piece that ends there
    _, values, slopes = curve._pieces
    end_values = values[piece] + slopes[piece] * elapsed

    totals = np.zeros(len(mesh))
    _fill_convolution(np.diff(mesh), end_values, slopes[piece], kernel.weights, kernel.rates, totals[1:])
    return totals[np.searchsorted(mesh, times)]


def _sampled(function: Callable[[Any], Any]) -> ForwardVariance:
    """Return a piecewise linear curve that follows a function of time, so that a model can be saved and compared.

    The first samples are at 0 and evenly spaced in log time. An interval is then halved until the line across it
    matches the function at its middle, or it is too short to halve. Raise InputError if that takes too many samples.
    The curve is constant after `_SAMPLED_YEARS`.
    """
    times = np.append(0.0, np.geomspace(1e-6, _SAMPLED_YEARS, _FIRST_SAMPLES))
    values = _evaluate(function, times)
    untested = np.arange(_FIRST_SAMPLES)  # interval i runs from times[i] to times[i + 1]
    while len(untested):
        middles = (times[untested] + times[untested + 1]) / 2
        at_middles = _evaluate(function, middles)
        error = np.abs(at_middles - (values[untested] + values[untested + 1]) / 2)
        is_inexact = error > _SAMPLING_TOLERANCE * np.maximum(at_middles, _SMALL_VARIANCE)
        split = is_inexact & (middles - times[untested] > _SHORTEST_INTERVAL)

        # Insert the middles. Each insertion moves the intervals after it along by one.
        times = np.insert(times, untested[split] + 1, middles[split])
        values = np.insert(values, untested[split] + 1, at_middles[split])
        first_halves = untested[split] + np.arange(split.sum())
        untested = np.sort(np.concatenate([first_halves, first_halves + 1]))
        if len(times) > _MOST_SAMPLES:
            raise InputError(
                "The forward variance function is too irregular to be sampled accurately. Pass "
                "ForwardVariance(times, values) instead."
            )
    return ForwardVariance(tuple(times), tuple(values), "linear")


def _evaluate(function: Callable[[Any], Any], times: FloatArray) -> FloatArray:
    """Return a user's forward variance function at the times, whether it takes arrays or single numbers.

    Raise InputError unless every value lies between 0 and `LARGEST_VARIANCE`.
    """
    try:
        values = np.broadcast_to(function(times), times.shape)
    except (TypeError, ValueError):  # a function of one number
        values = np.array([function(time) for time in times.tolist()])
    name = f"The forward variance, up to {_SAMPLED_YEARS:g} years,"
    return checks.numbers(name, values, low=0, high=LARGEST_VARIANCE)


@compiled
def _fill_convolution(
    widths: FloatArray,
    ends: FloatArray,
    slopes: FloatArray,
    weights: FloatArray,
    rates: FloatArray,
    totals: FloatArray,
) -> None:
    """Add to `totals` the convolution of a sum of exponentials with a piecewise linear curve, at the end of each step.

    `widths`, `ends`, `slopes` and `totals` have shape (steps,): each step's length, the curve's value at its end, the
    curve's slope on it, and the output. `weights` and `rates`, of shape (factors,), define the exponentials.
    """
    for factor, rate in enumerate(rates):
        state = 0.0
        for step, width in enumerate(widths):
            # Over a step, the convolution is multiplied by `decay`. It gains `early` times the curve's first value,
            # which is its end value less slope * width, and `late` times its end value.
            decay, early, late = exponential_step(rate, width)
            state = decay * state + (early + late) * ends[step] - early * slopes[step] * width
            totals[step] += weights[factor] * state
