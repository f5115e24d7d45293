"""VIX futures and options in the Heston family, by inverting the transform of X = VIX^2.

X at the maturity T is the mean forward variance over the *window* that follows T, and it is affine in the model's
past. Let K be the model's kernel, and ``*`` a convolution over the past. The *resolvent* of K is the function whose
Laplace transform is K / (1 + kappa K), and G(t) is its mean over [t, t + window]. Then

    psi = z G + K * F,    F = kappa (z G - psi) + nu^2 psi^2 / 2,
    log E exp(z X) = z E X + integral of F(s) level(T - s) + kappa (psi - z G)(s) target(T - s) ds,

where the level and the target are v0 and theta, or both the forward variance curve.

The future, E sqrt(X), is an integral of the transform over the negative real axis. A call with strike k is the integral
up a vertical line in the complex plane of

    E exp(z X) sqrt(pi) erfc(k sqrt(z)) / (2 z^(3/2)) / (2 pi i).

Where the variance can reach zero, that integrand oscillates and hardly decays. But its logarithm is smooth, so the
logarithm is taken as linear between nodes, and each piece is integrated exactly.

Jumps in the price add a constant to X.

A *law* here is the distribution of VIX at one maturity, as a decimal. It has the `future`, its `future_error`, a
`doubt` to warn of (or ""), and the method `time_values`, which gives out-of-the-money option prices and their errors.
A variable called `level` is a level of refinement, and not the curve above. It counts up from 0, and each level makes
the grids finer. Maturities and the window are in years.

A model on a business *clock* has a `business_variance`, and runs in a business time that passes unevenly. `_unclocked`
is the model as it runs in that time.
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

# The default error allowed in the implied volatilities of VIX options.
_DEFAULT_TOLERANCE = 1e-4
# The number of levels of refinement.
_LEVELS = 4
# `laws` uses refinement level 0 while the requested accuracy, `Effort.level`, is at most this, and level 1 above it.
_COARSE_EFFORT = 2
# The spacing of the nodes on the negative real axis, in log(-z).
_REAL_SPACING = 0.5
# The error that rounding alone may leave in an option's price.
_ROUNDING_ERROR = 1e-10
# A smaller chance that X is negative is ignored.
_NEGLIGIBLE_CHANCE = 1e-7
# A rise of this much in log E exp(-s X), from its least value, shows that X can be negative.
_CLEAR_RISE = 0.1
_NEGATIVE_WARNING = (
    "The forward variance falls faster than this model allows, so VIX^2 can be negative. Negative values are "
    "treated as 0. Smooth the curve, or raise kappa."
)


def pricer(model: HestonFamily) -> VixPricer:
    """Return the model's pricer of VIX futures and options."""
    return VixPricer(partial(laws, model), partial(refinements, model), _DEFAULT_TOLERANCE)


def laws(model: HestonFamily, maturities: FloatArray, window: float, effort: Effort) -> list[Law]:
    """Return the law of VIX at each maturity, at one level of refinement and without estimates of the error."""
    level = 1 if effort.level > _COARSE_EFFORT else 0
    return [_law(model, maturity, window, level) for maturity in maturities.tolist()]


def refinements(model: HestonFamily, maturity: float, window: float, effort: Effort) -> Iterator[Law]:
    """Return ever finer laws of VIX at one maturity, from level 1. `effort` is not used.

    Each one's errors are its distances from the law one level below.
    """
    each_level = (_law(model, maturity, window, level) for level in range(_LEVELS))
    return (_ComparedLaw(coarse, fine) for coarse, fine in pairwise(each_level))


def _law(model: HestonFamily, maturity: float, window: float, level: int) -> Law:
    """Return the law of VIX at this `maturity` and `level` of refinement, with any jumps and any business clock."""
    jump_variance = 0.0 if model._jumps is None else model._jumps.log_contract_variance
    if model.business_variance is None:
        return _TransformLaw(model, maturity, window, level, jump_variance)

    # The window's total variance is the same on both clocks, but its length differs, and VIX^2 is their ratio.
    start, end = model.business_time([maturity, maturity + window]).tolist()
    stretch = (end - start) / window
    business_law = _TransformLaw(
        model._unclocked,
        maturity=start,
        window=end - start,
        level=level,
        jump_variance=jump_variance / stretch,
    )
    return _ScaledLaw(business_law, scale=math.sqrt(stretch))


class _ScaledLaw:
    """The law of `scale` times a VIX that has the law `business`. It converts VIX from business to calendar time."""

    def __init__(self, business: Law, scale: float) -> None:
        self._business = business
        self._scale = scale
        self.doubt = business.doubt
        self.future = scale * business.future
        self.future_error = scale * business.future_error

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the out-of-the-money prices at these strikes, and their errors."""
        values, errors = self._business.time_values(strikes / self._scale)
        return self._scale * values, self._scale * errors


class _ComparedLaw:
    """The law `fine`, with errors that are its distances from the law `coarse`, one level below.

    A level's error is at most half that of the level before, so their distance is a bound on it.
    """

    def __init__(self, coarse: Law, fine: Law) -> None:
        self._coarse = coarse
        self._fine = fine
        self.doubt = fine.doubt
        self.future = fine.future
        self.future_error = abs(fine.future - coarse.future)

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the out-of-the-money prices at these strikes, and their errors."""
        values = self._fine.time_values(strikes)[0]
        coarse_values = self._coarse.time_values(strikes)[0]
        return values, np.abs(values - coarse_values) + _ROUNDING_ERROR


class _TransformLaw:
    """The law of VIX from its transform, at one level of refinement, for a model without a clock.

    `jump_variance` is the constant that jumps add to X. A single level gives no estimate of its errors, so they are
    NaN.
    """

    future_error = math.nan

    def __init__(
        self, model: HestonFamily, maturity: float, window: float, level: int, jump_variance: float
    ) -> None:
        """Compute the transform on the vertical line that prices calls, and the future from the negative axis.

        If the transform shows that X can be negative, the future comes from the line instead, and `doubt` has a
        warning. Raise an InputError if the forward variance is 0 over the whole window.
        """
        mean = float(np.diff(model.forward_variance.integral([maturity, maturity + window]))[0]) / window
        if mean <= 0:
            raise InputError(
                f"The forward variance is 0 after {maturity:g} years, so VIX is 0 too. Use a positive forward "
                "variance."
            )
        mean += jump_variance  # E X
        # Both the line and the negative axis stop near |z| E X = 3,000 at level 0, and ten times further at each level.
        largest_z = 3e3 * 10**level / mean

        # Place the line at a real part up to which psi stays under 2 z G(0), so that the transform exists there.
        # G(0) is to_window / window. The real part is also at most 2 / E X, which keeps exp(z E X) moderate.
        to_maturity, to_window = resolvent_integral(model._kernel, model.kappa, np.array([maturity, window]))
        real_part = 1 / max(2 * model.nu**2 * to_maturity * to_window / window, mean / 2)
        # Its points are z = real_part (1 + i sinh(u)). The equation is solved at the knots in u, and interpolated
        # to the nodes, which are four times as dense. The line's height is at least ten times its real part.
        largest_u = math.asinh(max(largest_z / real_part, 10))
        knots = np.linspace(0, largest_u, 48 * 2**level + 1)
        nodes = np.linspace(0, largest_u, 192 * 2**level + 1)

        # One solve serves both the line's knots and the points z = -s / E X of the negative axis, from s = exp(-12).
        log_s = np.arange(-12, math.log(largest_z * mean), _REAL_SPACING)
        z = np.append(real_part * (1 + 1j * np.sinh(knots)), -np.exp(log_s) / mean)
        on_line, on_axis = np.split(_centred_exponents(model, maturity, window, z, level), [len(knots)])

        # Interpolate to the nodes. Divided by z, the centred exponent is bounded, and is its own conjugate at -u.
        self._z = real_part * (1 + 1j * np.sinh(nodes))
        smooth = on_line / z[: len(knots)]
        spline = CubicSpline(np.append(-knots[:0:-1], knots), np.append(smooth[:0:-1].conj(), smooth))
        exponents = self._z * (mean + spline(nodes))
        # The modulus of any true transform is largest on the real axis.
        exponents.real = np.minimum(exponents.real, exponents[0].real)
        # This is the log of E exp(z X) / z^(3/2), the part of a call's integrand that does not depend on the strike.
        self._log_integrand = exponents - 1.5 * np.log(self._z)

        # If X >= 0, the transform falls for ever along the negative axis. Its least value bounds the chance of X < 0.
        log_laplace = on_axis.real - np.exp(log_s)
        lowest = np.argmin(log_laplace)
        rises_again = log_laplace[-1] > log_laplace[lowest] + _CLEAR_RISE
        if rises_again and log_laplace[lowest] > math.log(_NEGLIGIBLE_CHANCE):
            # The integral over the axis diverges, so price the future as a call with a strike of 0.
            self.doubt = _NEGATIVE_WARNING
            self.future = float(self._calls(np.zeros(1))[0])
        else:
            self.doubt = ""
            # Any later rise is numerical error or a negligible chance, so the transform is held at its least value.
            log_laplace[lowest:] = log_laplace[lowest]
            self.future = mean**0.5 * _mean_square_root(log_s, log_laplace)

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the out-of-the-money prices at these strikes, and NaN for their errors."""
        return self._calls(strikes) - np.maximum(self.future - strikes, 0), np.full(len(strikes), np.nan)

    def _calls(self, strikes: FloatArray) -> FloatArray:
        """Return the calls' prices, by Richardson extrapolation of the integrals on all nodes and on every second."""
        strike_column = strikes[:, np.newaxis]
        heights = self._z.imag
        # erfc(x) = exp(-x^2) erfcx(x), which keeps its logarithm from underflowing.
        logs = (
            self._log_integrand - strike_column**2 * self._z + np.log(erfcx(strike_column * np.sqrt(self._z)))
        )
        fine = _log_linear_integral(logs, heights)
        coarse = _log_linear_integral(logs[:, ::2], heights[::2])
        # Richardson's rule is (4 fine - coarse) / 3. The line's lower half mirrors the upper, so the formula's constant
        # is 2 (sqrt(pi) / 2) / (2 pi) = 1 / (2 sqrt(pi)).
        return (4 * fine - coarse) / (6 * math.pi**0.5)


def _centred_exponents(
    model: HestonFamily, maturity: float, window: float, z: ComplexArray, level: int
) -> ComplexArray:
    """Return log E exp(z X) - z E X at each `z`, extrapolated from two meshes that are finer at a higher `level`.

    The meshes are nearly geometric, since for a large z the solution psi falls steeply just after time 0.
    """
    kernel = model._kernel
    horizon = np.array([maturity])

    # The first step is about exp(-depth) of the maturity: so short that the quadratic term changes psi little over it.
    # The depth is the least whole number from 4 to 80 at which that relative change is at most a tenth.
    candidate_depths = np.arange(4.0, 80.0)
    largest_rate = model.nu**2 * np.abs(z).max() * kernel.integral(np.array([window]))[0] / window
    relative_changes = largest_rate * kernel.integral(maturity * np.exp(-candidate_depths))
    depth = 4.0 + np.count_nonzero(relative_changes > 0.1)
    # At level 0 there are three steps for each unit of depth, or at least 24. Each level has 60% more.
    coarse_steps = int(max(3 * depth, 24) * 1.6**level)

    by_mesh = []
    for steps in (coarse_steps, 2 * coarse_steps):
        # The points are closer than geometric near the mesh's end, where the integral meets the curve's jumps.
        fractions = np.linspace(1, 0, steps + 1)
        mesh = np.exp(-depth * fractions * (0.3 + 0.7 * fractions))
        mesh = (mesh - mesh[0]) / (1 - mesh[0])

        # Solve the Riccati equation with the forcing z G. A table times its scale has the weights of the convolution
        # with K. `rhs` is F, and it and psi have shape (mesh points, len(z)).
        to_window_ends = resolvent_integral(kernel, model.kappa, maturity * mesh + np.array([[0], [window]]))
        forcing = np.outer((to_window_ends[1] - to_window_ends[0]) / window, z)
        tables, scales = kernel.product_weights(mesh, horizon)
        rhs, psi = solve_forced(scales[0] * tables[0], forcing, model.kappa, model.nu)

        # These are the quadrature weights for the integral of f(s) curve(T - s).
        rhs_weights = reversed_weights(model._level, mesh, horizon)[0]
        psi_weights = reversed_weights(model._target, mesh, horizon)[0]
        by_mesh.append((rhs_weights * rhs.T + model.kappa * psi_weights * (psi - forcing).T).sum(axis=1))
    coarse, fine = by_mesh
    return (4 * fine - coarse) / 3  # Richardson's rule for an error of order 2


def resolvent_integral(kernel: Kernel, kappa: float, times: FloatArray) -> FloatArray:
    """Return the resolvent's integral up to each time: how much total variance a unit shock has added by then.

    Its Laplace transform is K(p) / (p (1 + kappa K(p))), which Talbot's method inverts if there is no formula.
    """
    if kernel.is_constant or kappa == 0:
        return kernel.integral(times) * exprel(-kappa * times)
    started = times > 0
    # Talbot's rule inverts a transform F as f(t) = Im sum(TALBOT_WEIGHTS * F(TALBOT_POINTS / t)) / t.
    transforms = kernel.laplace(TALBOT_POINTS / np.where(started, times, 1)[..., np.newaxis])
    terms = TALBOT_WEIGHTS / TALBOT_POINTS * transforms / (1 + kappa * transforms)
    return np.where(started, terms.imag.sum(axis=-1), 0.0)


def _mean_square_root(log_s: FloatArray, log_laplace: FloatArray) -> float:
    """Return E sqrt(Y) for Y = X / E X, given `log_laplace` = log E exp(-s Y) at the evenly spaced points `log_s`.

    E sqrt(Y) is the integral of (1 - E exp(-s Y)) s^(-3/2) ds / (2 sqrt(pi)). Only its difference from the same
    integral for Y = 1, which is 1, is computed. The rule is the trapezoid rule in log s.
    """
    s = np.exp(log_s)
    terms = (np.exp(log_laplace) - np.exp(-s)) / np.sqrt(s)
    # Continue the terms as a geometric series, which falls at least as fast as 1 / sqrt(s).
    ratio = 0.0
    if terms[-2] > 1e-30:  # otherwise there is no tail to add
        ratio = np.clip(terms[-1] / terms[-2], 0, math.exp(-_REAL_SPACING / 2))
    tail = terms[-1] * ratio / (1 - ratio)
    return float(1 - _REAL_SPACING * (terms.sum() + tail) / (2 * math.pi**0.5))


def _log_linear_integral(logs: ComplexArray, heights: FloatArray) -> FloatArray:
    """Return the real part of the integral of exp(logs) over the `heights`, for each row of `logs`.

    Each row is taken as linear between the heights, and its last piece continues to infinity.
    """
    # The integral of exp(a + slope y) is its change over the slope. The last piece is taken to fall to 0.
    slopes = np.diff(logs) / np.diff(heights)
    values = np.exp(logs)
    return ((np.diff(values) / slopes).sum(axis=1) - values[:, -1] / slopes[:, -1]).real
