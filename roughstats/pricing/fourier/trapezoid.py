"""The compiled trapezoid rule for Lewis's pricing formula.

With k = log(strike / forward), the model's transform phi(z) = E (S / forward)^z on the line z = 1/2 + i u, and the
transform phi_B of a Black model that serves as a control variate, the rule computes

    the integral over u > 0 of Re[exp(-i u k) (phi_B - phi)] / (u^2 + 1/4) du / pi.

The model enters through g(u) = log phi / (u^2 + 1/4), which is the sum of a Chebyshev series and of an optional *direct
part* that is given at every frequency. The control's total variance is -2 g(0). The frequencies are multiples of one
spacing, so the sum is a polynomial in the *rotation* exp(-i spacing k), and Horner's rule evaluates it. Complex numbers
are held as a row of real parts and a row of imaginary parts, so that the loops vectorise.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.vector import cosine_and_sine, exponential, logarithm
from roughstats._runtime.compiled import compiled, compiled_inline
from roughstats.pricing.fourier.chebyshev import interpolate

_BLOCK = 512  # frequencies that are handled together
_SMALLEST_LOG = -300.0  # the exponential of anything smaller could turn subnormal, which is slow
NO_DIRECT_PART = np.empty((2, 0))


def rule_frequencies(reach: float, spacing: float) -> FloatArray:
    """Return the frequencies at which the rule evaluates its integrand: the multiples of `spacing` up to `reach`."""
    return spacing * np.arange(int(reach / spacing) + 1, dtype=np.float64)


@compiled
def fill_integrals(
    coefficients: FloatArray,
    stretch: FloatArray,
    reach: FloatArray,
    spacing: FloatArray,
    log_moneyness: FloatArray,
    starts: IntArray,
    derivative: bool,
    by_quote: FloatArray,
    by_expiry: FloatArray,
    first_expiry: int,
    end_expiry: int,
    direct: FloatArray,
) -> None:
    """Write the integral for each quote, and its estimated errors, to `by_quote` and `by_expiry`.

    Parameters
    ----------
    coefficients : (1 or 2, expiries, 2, nodes)
        The Chebyshev series of g, and then any series of the error that the model's solver leaves in g.
    stretch, reach, spacing : (expiries,)
        The series' variable is asinh(u / stretch) / asinh(reach / stretch). The rule goes up to `reach` by `spacing`.
    log_moneyness : (quotes,)
        The values of k. Expiry i has those from `starts[i]` up to `starts[i + 1]`.
    derivative
        Whether to compute the integral's derivative in k, in place of the integral.
    by_quote : (2, quotes), written
        The integral, and the effect on it of the solver's error.
    by_expiry : (5, expiries), written
        The control's variance; the errors of interpolation, of the cut-off and of the spacing; and the sum of the
        terms' absolute values.
    first_expiry, end_expiry
        The range of expiries to fill. If there is a direct part, it must be a single expiry.
    direct : (2, frequencies)
        The direct part of g at each of the rule's frequencies, or `NO_DIRECT_PART`.
    """
    has_direct = direct.shape[1] > 0
    n_series = len(coefficients)
    points = np.empty(_BLOCK)
    interpolated = np.empty((n_series, 2, _BLOCK))
    terms = np.zeros((n_series, 2, _BLOCK))
    for expiry in range(first_expiry, end_expiry):
        step = spacing[expiry]
        span = math.asinh(reach[expiry] / stretch[expiry])
        count = int(reach[expiry] / step) + 1

        # The control's variance is -2 g(0). At u = 0 the Chebyshev polynomials are alternately 1 and -1.
        variance = -2 * direct[0, 0] if has_direct else 0.0
        for degree, coefficient in enumerate(coefficients[0, expiry, 0]):
            variance += coefficient * (2.0 if degree % 2 else -2.0)
        variance = max(variance, 1e-300)

        log_strikes = log_moneyness[starts[expiry] : starts[expiry + 1]]
        rotations = np.empty((2, len(log_strikes)))
        sums = np.zeros((n_series, 2, len(log_strikes)))
        for quote in range(len(log_strikes)):
            rotations[0, quote], rotations[1, quote] = cosine_and_sine(-step * log_strikes[quote])

        # Sum over blocks of frequencies, from the highest down, as Horner's rule needs.
        size = total_modulus = alternating_sum = cutoff_error = 0.0
        for first in range((count - 1) // _BLOCK * _BLOCK, -1, -_BLOCK):
            length = min(_BLOCK, count - first)
            for index in range(length):
                y = (first + index) * step / stretch[expiry]
                points[index] = logarithm(y + np.sqrt(1 + y * y)) / span  # asinh, in a form that vectorises
            for series in range(n_series):
                interpolate(coefficients[series, expiry], points[:length], interpolated[series])
            real = interpolated[0, 0]
            imag = interpolated[0, 1]
            if first + length == count:  # the highest block, which ends at the cut-off
                last_g = real[length - 1] + (_direct_at_cutoff(direct[0], step) if has_direct else 0.0)
                cutoff_error = _cutoff_error((count - 1) * step, last_g, variance, derivative)
            if has_direct:
                for index in range(length):
                    real[index] += direct[0, first + index]
                    imag[index] += direct[1, first + index]
            total_modulus += _fill_terms(
                first, length, step, variance, derivative, real, imag, terms[0, 0], terms[0, 1]
            )
            if n_series > 1:  # an error in g changes each term by that error times the weighted transform
                _multiply(length, real, imag, interpolated[1], terms[1])
            for index in range(length):
                size += abs(terms[0, 0, index]) + abs(terms[0, 1, index])
                alternating_sum += (1 - 2 * (index & 1)) * terms[0, 1 if derivative else 0, index]
            for series in range(n_series):
                _horner(terms[series], length, rotations, sums[series])

        # The integral is the real part of the sum. Its derivative in k is the imaginary part.
        farthest = last_coefficients = 0.0
        for quote, k in enumerate(log_strikes):
            farthest = max(farthest, abs(k))
            for series in range(n_series):
                by_quote[series, starts[expiry] + quote] = sums[series, 1 if derivative else 0, quote]

        # The last two coefficients measure the series' error in g. Times `total_modulus`, that is the integral's error.
        for row in range(2):
            last_coefficients += (
                abs(coefficients[0, expiry, row, -2]) + abs(coefficients[0, expiry, row, -1])
            ) / 2

        # The spacing's error is the integral a period (2 pi / step) from the strike. The alternating sum is the
        # integral half a period from the money, and its decay is extrapolated to that `distance`, in half periods.
        # The decay is taken to continue exponentially, but to be safe at only 0.7 of its rate so far.
        size += 1e-300  # so that it can divide
        distance = 2 - step * farthest / math.pi
        spacing_error = size * min(abs(alternating_sum) / size, 1.0) ** (1 + 0.7 * (distance - 1))
        if has_direct:  # a tail of jumps may be flat for a long way, so no further decay is assumed
            spacing_error = abs(alternating_sum) if distance >= 1 else size
        fields = (variance, last_coefficients * total_modulus, cutoff_error, spacing_error, size)
        for field, value in enumerate(fields):
            by_expiry[field, expiry] = value


@compiled
def _fill_terms(
    first: int, length: int, step: float, variance: float, derivative: bool,
    real: FloatArray, imag: FloatArray, real_terms: FloatArray, imag_terms: FloatArray,
) -> float:  # fmt: skip
    """Write the rule's terms for `length` frequencies from `first * step` on, and return the sum of |weight * phi|.

    The weight is the rule's du / pi, which is `step` / pi, halved at u = 0. `real` and `imag` come in holding g, and
    are overwritten with weight * phi. `real_terms` and `imag_terms` get weight * (phi_B - phi) / (u^2 + 1/4), where the
    control phi_B has this total `variance`.

    A `derivative` in k multiplies the integrand by -i u. The u goes into the weight here, and the caller supplies the
    -i by taking the imaginary part of the sum.
    """
    total_modulus = 0.0
    for index in range(length):
        u = (first + index) * step
        denominator = u * u + 0.25
        weight_per_step = 1 / math.pi if first + index else 0.5 / math.pi
        weight = step * weight_per_step * (u if derivative else 1.0)
        # On this line |phi| cannot exceed 1, so a log above 0 is an error of interpolation, and is capped.
        modulus = weight * exponential(max(min(real[index] * denominator, 0.0), _SMALLEST_LOG))
        cosine, sine = cosine_and_sine(imag[index] * denominator)
        control = weight * exponential(max(-variance * denominator / 2, _SMALLEST_LOG))
        real[index] = modulus * cosine
        imag[index] = modulus * sine
        real_terms[index] = (control - modulus * cosine) / denominator
        imag_terms[index] = -modulus * sine / denominator
        total_modulus += modulus
    return total_modulus


@compiled
def _direct_at_cutoff(real: FloatArray, step: float) -> float:
    """Return a cautious value of the direct part of Re g at the last frequency.

    `real` holds that part at each multiple of `step`. It may oscillate, so the value returned corresponds to the
    largest log phi over the last eighth of the frequencies.
    """
    count = len(real)
    largest = -math.inf
    for index in range(count - 1 - count // 8, count):
        largest = max(largest, real[index] * ((index * step) ** 2 + 0.25))
    return largest / (((count - 1) * step) ** 2 + 0.25)


@compiled
def _cutoff_error(u: float, real_g: float, variance: float, derivative: bool) -> float:
    """Return an estimate of the integral beyond the last frequency `u`, where Re g is `real_g`.

    It is a bound on the integrand there, times the length over which the transform decays further. That length is taken
    as twice the one of an exponential decay from frequency 0, and as `u` at most. `variance` is the control's total
    variance, and with `derivative` the integrand has a factor u.
    """
    denominator = u * u + 0.25
    log_modulus = min(real_g * denominator, 0.0)  # |phi| cannot exceed 1
    moduli = math.exp(log_modulus) + math.exp(-variance * denominator / 2)
    height = (u if derivative else 1.0) / math.pi * moduli / denominator
    return height * u / max(-log_modulus / 2, 1.0)


@compiled
def _multiply(
    length: int, real: FloatArray, imag: FloatArray, other: FloatArray, product: FloatArray
) -> None:
    """Write (real + i imag) * other to `product`, for the first `length` entries. The last two have shape (2, n)."""
    for index in range(length):
        product[0, index] = real[index] * other[0, index] - imag[index] * other[1, index]
    for index in range(length):
        product[1, index] = real[index] * other[1, index] + imag[index] * other[0, index]


@compiled
def _horner(terms: FloatArray, length: int, rotations: FloatArray, sums: FloatArray) -> None:
    """Continue Horner's rule for each quote, in place: sum = sum * rotation^length + the sum of terms[j] * rotation^j.

    `terms` has the shape (2, at least `length`), and is shared by all quotes. `rotations` and `sums` have the shape
    (2, quotes). The two rows are the real and the imaginary part.
    """
    real = sums[0]
    imag = sums[1]
    cosines = rotations[0]
    sines = rotations[1]

    # Take the highest terms singly, until the number left is a multiple of four.
    for index in range(length - 1, length - 1 - length % 4, -1):
        term = terms[0, index], terms[1, index]
        for quote in range(len(real)):
            total = real[quote], imag[quote]
            real[quote], imag[quote] = _horner_step(total, cosines[quote], sines[quote], term)

    # Take the rest four at a time, to load and store the sums less often.
    for low in range(length - length % 4 - 4, -1, -4):
        term3 = terms[0, low + 3], terms[1, low + 3]
        term2 = terms[0, low + 2], terms[1, low + 2]
        term1 = terms[0, low + 1], terms[1, low + 1]
        term0 = terms[0, low], terms[1, low]
        for quote in range(len(real)):
            cosine = cosines[quote]
            sine = sines[quote]
            total = _horner_step((real[quote], imag[quote]), cosine, sine, term3)
            total = _horner_step(total, cosine, sine, term2)
            total = _horner_step(total, cosine, sine, term1)
            real[quote], imag[quote] = _horner_step(total, cosine, sine, term0)


@compiled_inline
def _horner_step(
    total: tuple[float, float], cosine: float, sine: float, term: tuple[float, float]
) -> tuple[float, float]:
    """Return term + total * (cosine + i sine). Each pair is a real and an imaginary part."""
    return term[0] + total[0] * cosine - total[1] * sine, term[1] + total[0] * sine + total[1] * cosine
