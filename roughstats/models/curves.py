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

LARGEST_VARIANCE = 25.0
_SAMPLED_YEARS = 100.0
_SAMPLING_TOLERANCE = 2e-7
_MOST_SAMPLES = 200_000


@dataclass(frozen=True, repr=False)
class ForwardVariance:
    """A forward variance curve: the variance that is expected at each future time. Call it to evaluate it.

    Parameters
    ----------
    times : sequence of float
        In years, increasing. The curve is constant before and after them.
    values : sequence of float
        Annual variances, as decimals: 0.04 is a volatility of 20%.
    interpolation : {"flat", "linear"}, default "flat"
        With "flat", each value holds from the time before it up to its own, as variance swaps give it. With
        "linear", the points are joined by straight lines.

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
        checks.one_of("interpolation", self.interpolation, ("flat", "linear"))
        times = checks.numbers(
            "The curve's times", self.times, 0, ends="()" if self.interpolation == "flat" else "[)"
        )
        values = checks.numbers("The forward variance (a decimal)", self.values, 0, LARGEST_VARIANCE)
        if (
            times.ndim != 1
            or times.shape != values.shape
            or not len(times)
            or (times[1:] <= times[:-1]).any()
        ):
            raise InputError("A curve needs increasing times, at least one, and a value for each.")
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def __call__(self, times: ArrayLike) -> FloatArray:
        return self._at(checks.numbers("time", checks.in_years(times), 0))

    def _at(self, times: FloatArray) -> FloatArray:
        """For times that need no check."""
        piece, elapsed = self._locate(times)
        _, values, slopes = self._pieces
        return values[piece] + slopes[piece] * elapsed

    def integral(self, times: ArrayLike) -> FloatArray:
        """The expected integrated variance from time 0.

        Parameters
        ----------
        times : array_like
            Where the integral ends, in years.

        Returns
        -------
        ndarray or float
        """
        return self._integral(checks.numbers("time", checks.in_years(times), 0))

    def _integral(self, times: FloatArray) -> FloatArray:
        """For times that need no check."""
        if len(self.values) == 1:
            return self.values[0] * times
        piece, elapsed = self._locate(times)
        _, values, slopes = self._pieces
        return self._totals[piece] + elapsed * (values[piece] + slopes[piece] * elapsed / 2)

    def __repr__(self) -> str:
        if len(self.times) > 6:
            span = f"{min(self.values):.4g} to {max(self.values):.4g} over {self.times[-1]:.3g} years"
            return f"<ForwardVariance: {len(self.times)} {self.interpolation} pieces, {span}>"
        return f"ForwardVariance({self.times}, {self.values}, {self.interpolation!r})"

    @cached_property
    def _pieces(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each piece's start, first value and slope. The last piece has no end."""
        times, values = np.array(self.times), np.array(self.values)
        if self.interpolation == "flat":
            return np.array((0.0, *self.times[:-1])), values, np.zeros(len(times))
        if times[0] > 0:
            times, values = np.array((0.0, *self.times)), np.array((self.values[0], *self.values))
        slopes = np.zeros(len(times))
        slopes[:-1] = (values[1:] - values[:-1]) / (times[1:] - times[:-1])
        return times, values, slopes

    @cached_property
    def _totals(self) -> FloatArray:
        """The integral up to each piece's start."""
        starts, values, slopes = self._pieces
        widths, totals = starts[1:] - starts[:-1], np.zeros(len(starts))
        totals[1:] = (widths * (values[:-1] + slopes[:-1] * widths / 2)).cumsum()
        return totals

    def _locate(self, times: FloatArray) -> tuple[Any, FloatArray]:
        starts = self._pieces[0]
        piece = starts[1:].searchsorted(times)
        return piece, times - starts[piece]


def flat_curve(variance: float) -> ForwardVariance:
    value = checks.number("The forward variance (a decimal)", variance, 0, LARGEST_VARIANCE)
    return unchecked_curve((1.0,), (value,), "flat")


def unchecked_curve(
    times: tuple[float, ...], values: tuple[float, ...], interpolation: str
) -> ForwardVariance:
    """For values that are known to be good. The checks of arrays would be most of the cost of building a model."""
    curve = object.__new__(ForwardVariance)
    vars(curve).update(times=times, values=values, interpolation=interpolation)
    return curve


def piece_spans(ends: tuple[float, ...], times: FloatArray) -> FloatArray:
    """A row for each time: how much of each flat piece lies before it. The last piece goes on for ever."""
    return np.diff(np.minimum((*ends[:-1], np.inf), times[:, np.newaxis]), prepend=0)


def later_curve(curve: ForwardVariance, elapsed: float) -> ForwardVariance:
    """The same dates' variances, seen `elapsed` years on."""
    times, values = np.array(curve.times) - elapsed, np.array(curve.values)
    ahead = times > 1e-12
    if not ahead.any():
        return flat_curve(curve.values[-1])
    if curve.interpolation == "flat":
        return ForwardVariance(tuple(times[ahead]), tuple(values[ahead]))
    return ForwardVariance((0.0, *times[ahead]), (float(curve(elapsed)), *values[ahead]), "linear")


def as_curve(curve: Any) -> ForwardVariance:
    """From a curve, a number, a Series indexed by years, or a function of time."""
    if isinstance(curve, ForwardVariance):
        return curve
    if isinstance(curve, Real):
        return flat_curve(float(curve))
    if hasattr(curve, "index") and hasattr(curve, "to_numpy"):
        return ForwardVariance(tuple(curve.index), tuple(curve), "flat" if curve.index[0] else "linear")
    if callable(curve):
        return _sampled(curve)
    raise InputError(
        "forward_variance must be a ForwardVariance(times, values), a number or a function of time."
    )


def convolved(curve: ForwardVariance, kernel: ExponentialKernel, times: FloatArray) -> FloatArray:
    """The integral of kernel(t - s) curve(s) ds from 0 to each of the increasing times."""
    mesh = np.union1d(times, curve._pieces[0])
    piece, elapsed = curve._locate(mesh[1:])
    _, values, slopes = curve._pieces
    totals = np.zeros(len(mesh))
    ends = values[piece] + slopes[piece] * elapsed
    _fill_convolution(np.diff(mesh), ends, slopes[piece], kernel.weights, kernel.rates, totals[1:])
    return totals[np.searchsorted(mesh, times)]


def _sampled(function: Callable[[Any], Any]) -> ForwardVariance:
    """Straight lines through as many points as the function needs, so that a model stays a plain value."""

    def evaluate(times: FloatArray) -> FloatArray:
        try:
            values = np.broadcast_to(function(times), times.shape)
        except (TypeError, ValueError):  # a function of one number
            values = np.array([function(time) for time in times.tolist()])
        name = f"The forward variance, up to {_SAMPLED_YEARS:g} years,"
        return checks.numbers(name, values, 0, LARGEST_VARIANCE)

    times = np.append(0.0, np.geomspace(1e-6, _SAMPLED_YEARS, 2000))
    values, open_ = evaluate(times), np.arange(2000)
    while len(open_):
        middles = (times[open_] + times[open_ + 1]) / 2
        found = evaluate(middles)
        error = np.abs(found - (values[open_] + values[open_ + 1]) / 2)
        split = (error > _SAMPLING_TOLERANCE * np.maximum(found, 1e-4)) & (middles - times[open_] > 1e-11)
        times, values = (
            np.insert(old, open_[split] + 1, new[split]) for old, new in ((times, middles), (values, found))
        )
        first_halves = open_[split] + np.arange(split.sum())
        open_ = np.sort(np.concatenate([first_halves, first_halves + 1]))
        if len(times) > _MOST_SAMPLES:
            raise InputError(
                "The forward variance function is too irregular. Pass ForwardVariance(times, values)."
            )
    return ForwardVariance(tuple(times), tuple(values), "linear")


@compiled
def _fill_convolution(
    widths: FloatArray,
    ends: FloatArray,
    slopes: FloatArray,
    weights: FloatArray,
    rates: FloatArray,
    totals: FloatArray,
) -> None:
    for factor, rate in enumerate(rates):
        state = 0.0
        for step, width in enumerate(widths):
            decay, early, late = exponential_step(rate, width)
            state = decay * state + (early + late) * ends[step] - early * slopes[step] * width
            totals[step] += weights[factor] * state
