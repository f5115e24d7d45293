"""VIX in the Heston family, where X = VIX^2 is affine.

With G(t) the mean over [t, t + window] of the resolvent of K, whose Laplace transform is K / (1 + kappa K),

    psi = z G + K * F,    F = kappa (z G - psi) + nu^2 psi^2 / 2,
    log E exp(z X) = z E X + integral of F(s) level(T - s) + kappa (psi - z G)(s) target(T - s) ds.

The future is an integral of this over the negative axis. A call is the integral up a vertical line of
E exp(z X) sqrt(pi) erfc(K sqrt(z)) / (2 z^(3/2)) / (2 pi i). Where the variance can reach zero, that integrand
oscillates and hardly decays; but its logarithm is smooth, and is taken as linear between nodes.

Jumps in the price add a constant to X.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erfcx, exprel

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.families.heston.curve_integrals import reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.riccati import solve_forced
from roughstats.models.kernels import Kernel
from roughstats.models.mean_reversion import TALBOT_POINTS, TALBOT_WEIGHTS
from roughstats.pricing.vix.pricer import Effort, Law, VixPricer

_LEVELS, _COARSE_EFFORT = 4, 2
_REAL_SPACING = 0.5  # in log(-z)
_ROUNDING, _UNSEEN = 1e-10, 1e-7
_NEGATIVE = (
    "The forward variance falls faster than this model can follow, so VIX^2 can be negative, and then counts as 0. "
    "Smooth the curve, or raise kappa."
)


def pricer(model: HestonFamily) -> VixPricer:
    return VixPricer(partial(laws, model), partial(refinements, model), 1e-4)


def laws(model: HestonFamily, maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
    level = int(effort.level > _COARSE_EFFORT)
    return [_law(model, maturity, window, level) for maturity in maturities.tolist()]


def refinements(model: HestonFamily, maturity: float, window: float, effort: Effort) -> Iterator[Law]:
    each_level = (_law(model, maturity, window, level) for level in range(_LEVELS))
    return (_Compared(*pair) for pair in pairwise(each_level))


def _law(model: HestonFamily, maturity: float, window: float, level: int) -> Law:
    of_jumps = 0.0 if model._jumps is None else model._jumps.log_contract_variance
    if model.business_variance is None:
        return _Inverted(model, maturity, window, level, of_jumps)
    start, end = model.business_time([maturity, maturity + window]).tolist()
    stretch = (end - start) / window
    return _Scaled(
        _Inverted(model._unclocked, start, end - start, level, of_jumps / stretch), math.sqrt(stretch)
    )


class _Scaled:
    """On a clock, the window's variance is the business model's, over a window of another length."""

    def __init__(self, business: Law, scale: float) -> None:
        self._business = business
        self._scale = scale
        self.doubt = business.doubt
        self.future = scale * business.future
        self.future_error = scale * business.future_error

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, errors = self._business.time_values(strikes / self._scale)
        return self._scale * values, self._scale * errors


class _Compared:
    """A level errs at most half as much as the one before, so their distance bounds its error."""

    def __init__(self, coarse: Law, fine: Law) -> None:
        self._coarse, self._fine, self.doubt = coarse, fine, fine.doubt
        self.future, self.future_error = fine.future, abs(fine.future - coarse.future)

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = self._fine.time_values(strikes)[0]
        return values, np.abs(values - self._coarse.time_values(strikes)[0]) + _ROUNDING


class _Inverted:
    future_error = math.nan

    def __init__(
        self, model: HestonFamily, maturity: float, window: float, level: int, constant: float
    ) -> None:
        mean = float(np.diff(model.forward_variance.integral([maturity, maturity + window]))[0]) / window
        if mean <= 0:
            raise InputError(f"The forward variance is 0 after {maturity:g} years, and so is VIX. Raise it.")
        mean += constant
        reach = 3e3 * 10**level / mean
        to_maturity, to_window = resolvent_integral(model._kernel, model.kappa, np.array([maturity, window]))
        # Up to this z, psi stays under 2 z G(0), and so the transform exists.
        shift = 1 / max(2 * model.nu**2 * to_maturity * to_window / window, mean / 2)
        span = math.asinh(max(reach / shift, 10))
        knots, nodes = (np.linspace(0, span, (count << level) + 1) for count in (48, 192))
        logs = np.arange(-12, math.log(reach * mean), _REAL_SPACING)
        z = np.append(shift * (1 + 1j * np.sinh(knots)), -np.exp(logs) / mean)
        on_line, on_axis = np.split(_excess(model, maturity, window, z, level), [len(knots)])

        self._z = shift * (1 + 1j * np.sinh(nodes))
        smooth = on_line / z[: len(knots)]  # bounded, and the conjugate at the mirror image
        spline = CubicSpline(np.append(-knots[:0:-1], knots), np.append(smooth[:0:-1].conj(), smooth))
        exponents = self._z * (mean + spline(nodes))
        exponents.real = np.minimum(exponents.real, exponents[0].real)  # as for any true law
        self._logs = exponents - 1.5 * np.log(self._z)

        # E exp(-s X) falls for ever if X >= 0, and its least value bounds the chance that X is negative.
        falling = on_axis.real - np.exp(logs)
        least = np.argmin(falling)
        negative = falling[-1] > falling[least] + 0.1 and falling[least] > math.log(_UNSEEN)
        self.doubt = _NEGATIVE if negative else ""
        falling[least:] = falling[least]
        self.future = (
            float(self._calls(np.zeros(1))[0]) if negative else mean**0.5 * _mean_root(logs, falling)
        )

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._calls(strikes) - np.maximum(self.future - strikes, 0), np.full(len(strikes), np.nan)

    def _calls(self, strikes: FloatArray) -> FloatArray:
        column, heights = strikes[:, np.newaxis], self._z.imag
        logs = self._logs - column**2 * self._z + np.log(erfcx(column * np.sqrt(self._z)))
        return (4 * _integral(logs, heights) - _integral(logs[:, ::2], heights[::2])) / (6 * math.pi**0.5)


def _excess(model: HestonFamily, maturity: float, window: float, z: ComplexArray, level: int) -> ComplexArray:
    """log E exp(z X) - z E X, extrapolated from two meshes. They are geometric, to resolve psi's first fall."""
    kernel, horizon = model._kernel, np.array([maturity])
    depths = np.arange(4.0, 80.0)
    largest = model.nu**2 * np.abs(z).max() * kernel.integral(np.array([window]))[0] / window
    depth = 4.0 + np.count_nonzero(largest * kernel.integral(maturity * np.exp(-depths)) > 0.1)
    steps, found = int(max(3 * depth, 24) * 1.6**level), []
    for count in (steps, 2 * steps):
        # Near the horizon the curve has its jumps, and the nodes are closer.
        fractions = np.linspace(1, 0, count + 1)
        mesh = np.exp(-depth * fractions * (0.3 + 0.7 * fractions))
        mesh = (mesh - mesh[0]) / (1 - mesh[0])
        ends = resolvent_integral(kernel, model.kappa, maturity * mesh + np.array([[0], [window]]))
        forcing = np.outer((ends[1] - ends[0]) / window, z)
        tables, scales = kernel.product_weights(mesh, horizon)
        drive, psi = solve_forced(scales[0] * tables[0], forcing, model.kappa, model.nu)
        on_drive, on_psi = (
            reversed_weights(curve, mesh, horizon)[0] for curve in (model._level, model._target)
        )
        found.append((on_drive * drive.T + model.kappa * on_psi * (psi - forcing).T).sum(axis=1))
    return (4 * found[1] - found[0]) / 3


def resolvent_integral(kernel: Kernel, kappa: float, times: FloatArray) -> FloatArray:
    """How much of a shock to the variance adds up by each time: the inverse of K(p) / (p (1 + kappa K(p)))."""
    if kernel.is_constant or kappa == 0:
        return kernel.integral(times) * exprel(-kappa * times)
    transforms = kernel.laplace(TALBOT_POINTS / np.where(times > 0, times, 1)[..., np.newaxis])
    return (TALBOT_WEIGHTS / TALBOT_POINTS * transforms / (1 + kappa * transforms)).imag.sum(axis=-1) * (
        times > 0
    )


def _mean_root(logs: FloatArray, exponents: FloatArray) -> float:
    """E sqrt(X / E X), from the log transform at z = -exp(logs) / E X, with a constant X as the control."""
    s = np.exp(logs)
    terms = (np.exp(exponents) - np.exp(-s)) / np.sqrt(s)
    ratio = np.clip(terms[-1] / terms[-2], 0, math.exp(-_REAL_SPACING / 2)) if terms[-2] > 1e-30 else 0
    return float(1 - _REAL_SPACING * (terms.sum() + terms[-1] * ratio / (1 - ratio)) / (2 * math.pi**0.5))


def _integral(logs: ComplexArray, heights: FloatArray) -> FloatArray:
    """The real part of the integral of exp(logs) up the line; the last piece goes on for ever."""
    slopes, values = np.diff(logs) / np.diff(heights), np.exp(logs)
    return ((np.diff(values) / slopes).sum(axis=1) - values[:, -1] / slopes[:, -1]).real
