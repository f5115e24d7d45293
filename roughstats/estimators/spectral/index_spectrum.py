"""The spectrum of a volatility index such as VIX, in terms of the volatility behind it.

An index is the root of the variance that is expected over the next D periods, its "window". To first order its log is
therefore the mean over the window of the expected log volatility. Let that log volatility be a fractional
Ornstein-Uhlenbeck process, with the Hurst exponent H and the mean reversion k, and write a = H + 1/2. A shock moves it
by the kernel whose Laplace transform is s^(1 - a) / (s + k), and moves the index by that kernel's mean over the window.
The transform of this mean is

    (P(k) + C(s)) / (s + k),    P(k) = D^(a - 1) M(1, a + 1, -k D) / Gamma(a + 1),
                                C(s) = s^-a (exp(s D) Q(a, s D) - 1) / D,

where M is Kummer's function and Q the regularised upper incomplete gamma function. P is the "impact" of a shock on the
index at once, and C is the "correction" for what happens to it later. The index is observed at each close, so at the
frequency w the signal's shape is the sum over the aliases w_j = |w + 2 pi j|,

    g = sum_j |P(k) + C(i w_j)|^2 / (w_j^2 + k^2).

C vanishes at H = 1/2, and at high frequencies for any H. So from day to day an index moves as Brownian motion does,
and only timescales near the window and beyond identify H.

As in `spectrum`, the "terms" hold all that does not depend on k. Here they are four blocks of rows, each with a row for
each alias and a column for each frequency: the aliases' weights, the real and the imaginary parts of C, and w_j^2.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import polygamma, rgamma

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_strictly

_ALIASES_EACH_SIDE = 2  # these are summed one by one
_BLOCKS = 4  # of rows in the terms
# C comes from its power series where w D is below this, and from a quadrature elsewhere. Both have errors under 1e-8.
_SERIES_LIMIT = 10.0
_SERIES_TERMS = 50
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(8)
# Above this k D, Kummer's function is taken from its expansion in 1 / (k D), since its series would be too long.
_LARGE_DECAY = 200.0


def index_terms(frequencies: FloatArray, window: float) -> Callable[[float], FloatArray]:
    """Return a function from H to the terms of g, for an index whose window is this number of periods."""
    orders = np.arange(-_ALIASES_EACH_SIDE, _ALIASES_EACH_SIDE + 1)[:, np.newaxis]
    near_aliases = np.abs(frequencies + 2 * np.pi * orders)

    # Far aliases add nearly P^2 / w_j^2 each. So one typical alias stands for all those on each side, with the weight
    # that makes their sum of 1 / w_j^2 exact. That sum is a trigamma function.
    first_far = _ALIASES_EACH_SIDE + 1 + np.outer([-1, 1], frequencies) / (2 * np.pi)  # in turns
    inverse_square_sums = polygamma(1, first_far) / (2 * np.pi) ** 2
    far_aliases = 4 * np.pi * first_far
    aliases = np.vstack([near_aliases, far_aliases])
    weights = np.vstack([np.ones_like(near_aliases), inverse_square_sums * far_aliases**2])

    correction_at = _corrections(aliases, window)

    def terms(hurst: float) -> FloatArray:
        correction = correction_at(hurst + 0.5)
        return np.vstack([weights, correction.real, correction.imag, np.square(aliases)])

    return terms


def _corrections(frequencies: FloatArray, window: float) -> Callable[[float], NDArray[np.complex128]]:
    """Return a function from a = H + 1/2 to C(i w) at these positive frequencies w, which may have any shape."""
    arguments = 1j * frequencies * window  # z = s D
    log_arguments = np.log(arguments)
    is_small = np.abs(arguments) < _SERIES_LIMIT
    small = arguments[is_small]
    large = arguments[~is_small]
    orders = np.arange(_SERIES_TERMS)
    small_powers = small[:, np.newaxis] ** orders
    log_bases = np.log(1 + _LAGUERRE_NODES / large[:, np.newaxis])

    def correction(power: float) -> NDArray[np.complex128]:
        # Both branches compute z^-a (exp(z) Q(a, z) - 1).
        inverse_powers = np.exp(-power * log_arguments)
        values = np.empty_like(arguments)
        series = small_powers @ rgamma(power + 1 + orders)
        values[is_small] = inverse_powers[is_small] * np.expm1(small) - series
        # Here z^-a exp(z) Q(a, z) is the integral of exp(-u) (1 + u / z)^(a - 1) over u > 0, divided by z Gamma(a).
        integrals = np.exp((power - 1) * log_bases) @ _LAGUERRE_WEIGHTS
        values[~is_small] = integrals * rgamma(power) / large - inverse_powers[~is_small]
        return window ** (power - 1) * values

    return correction


@compiled_strictly
def fill_index_shape(
    terms: FloatArray, hurst: float, window: float, reversion: float, shape: FloatArray
) -> None:
    """Write an index's shape g at the mean reversion k = `reversion` into `shape`, with a value for each frequency.

    `terms` has the shape (4 x aliases, frequencies), and comes from `index_terms` for this `hurst` and `window`.
    """
    impact = _impact(hurst + 0.5, window, reversion)
    alias_count = len(terms) // _BLOCKS
    for column in range(len(shape)):
        shape[column] = 0.0
    for row in range(alias_count):
        for column in range(len(shape)):
            weight = terms[row, column]
            real = impact + terms[alias_count + row, column]
            imaginary = terms[2 * alias_count + row, column]
            denominator = terms[3 * alias_count + row, column] + reversion * reversion
            shape[column] += weight * (real * real + imaginary * imaginary) / denominator


@compiled_strictly
def _impact(power: float, window: float, reversion: float) -> float:
    """Return P(k), the mean over the window of the volatility's kernel, for a = `power` and k = `reversion`."""
    decay = reversion * window
    scale = window ** (power - 1) / math.gamma(power)
    if decay > _LARGE_DECAY:
        return scale * (1 + (1 - power) / decay) / decay

    # By Kummer's transformation, M(1, a + 1, -x) / a is the mean of 1 / (a + n) for a Poisson n with the mean x.
    probability = math.exp(-decay)
    mean = 0.0
    for count in range(int(decay + 10 * math.sqrt(decay)) + 15):
        mean += probability / (power + count)
        probability *= decay / (count + 1)
    return scale * mean
