"""The compiled trapezoid rule of Lewis's formula, on a Chebyshev interpolant. See `lewis`."""

import math

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.vector import cosine_and_sine, exponential, logarithm
from roughstats._runtime.compiled import compiled, compiled_inline
from roughstats.pricing.fourier.chebyshev import interpolate

_BLOCK = 512
_NOTHING = -300.0  # as a log; anything smaller could turn subnormal, which is slow
NO_DIRECT_PART = np.empty((2, 0))


def rule_frequencies(reach: float, spacing: float) -> FloatArray:
    """Return the frequencies at which the rule evaluates its integrand."""
    return spacing * np.arange(int(reach / spacing) + 1, dtype=np.float64)


@compiled
def fill_integrals(
    coefficients: FloatArray,
    stretch: FloatArray,
    reach: FloatArray,
    spacing: FloatArray,
    log_moneyness: FloatArray,
    starts: IntArray,
    slope: bool,
    by_quote: FloatArray,
    by_maturity: FloatArray,
    first_place: int,
    end_place: int,
    direct: FloatArray,
) -> None:
    """Fill the fields of `lewis.Integrals`; with `slope`, for the integral's derivative in k.

    coefficients[0] are those of g, and coefficients[1], if present, those of its error. Only the maturities from
    `first_place` up to `end_place` are filled. If there is a direct part, that is one maturity, and `direct` holds the
    real and the imaginary part of its share of g at each of the rule's frequencies.
    """
    has_direct = direct.shape[1] > 0
    series = len(coefficients)
    points, smooth, terms = np.empty(_BLOCK), np.empty((series, 2, _BLOCK)), np.zeros((series, 2, _BLOCK))
    for place in range(first_place, end_place):
        step, span = spacing[place], math.asinh(reach[place] / stretch[place])
        count = int(reach[place] / step) + 1
        variance = -2 * direct[0, 0] if has_direct else 0.0
        for degree, coefficient in enumerate(coefficients[0, place, 0]):
            variance += coefficient * (2.0 if degree % 2 else -2.0)
        variance = max(variance, 1e-300)
        strikes = log_moneyness[starts[place] : starts[place + 1]]
        turns, sums = np.empty((2, len(strikes))), np.zeros((series, 2, len(strikes)))
        for quote in range(len(strikes)):
            turns[0, quote], turns[1, quote] = cosine_and_sine(-step * strikes[quote])

        size = mass = alternating = edge = 0.0
        for first in range((count - 1) // _BLOCK * _BLOCK, -1, -_BLOCK):  # from the top, for Horner's rule
            length = min(_BLOCK, count - first)
            for index in range(length):
                y = (first + index) * step / stretch[place]
                points[index] = logarithm(y + np.sqrt(1 + y * y)) / span
            for each in range(series):
                interpolate(coefficients[each, place], points[:length], smooth[each])
            real, imag = smooth[0, 0], smooth[0, 1]
            if first + length == count:
                last = real[length - 1] + (_direct_at_edge(direct[0], step) if has_direct else 0.0)
                edge = _edge((count - 1) * step, last, variance, slope)
            if has_direct:
                for index in range(length):
                    real[index] += direct[0, first + index]
                    imag[index] += direct[1, first + index]
            mass += _weigh(first, length, step, variance, slope, real, imag, terms[0, 0], terms[0, 1])
            if series > 1:
                _multiply(length, real, imag, smooth[1], terms[1])
            for index in range(length):
                size += abs(terms[0, 0, index]) + abs(terms[0, 1, index])
                alternating += (1 - 2 * (index & 1)) * terms[0, 1 if slope else 0, index]
            for each in range(series):
                horner(terms[each], length, turns, sums[each])

        farthest = tail = 0.0
        for quote, k in enumerate(strikes):
            farthest = max(farthest, abs(k))
            for each in range(series):
                by_quote[each, starts[place] + quote] = sums[each, 1 if slope else 0, quote]
        for row in range(2):
            tail += (abs(coefficients[0, place, row, -2]) + abs(coefficients[0, place, row, -1])) / 2
        # The alternating sum is the integral half a period out; the error is the integral a period out.
        size += 1e-300
        distance = 2 - step * farthest / math.pi
        alias = size * min(abs(alternating) / size, 1.0) ** (1 + 0.7 * (distance - 1))
        if has_direct:  # a tail of jumps may be flat for a long way, so no further fall is assumed
            alias = abs(alternating) if distance >= 1 else size
        for field, value in enumerate((variance, tail * mass, edge, alias, size)):
            by_maturity[field, place] = value


@compiled
def _weigh(
    first: int, length: int, step: float, variance: float, slope: bool,
    real: FloatArray, imag: FloatArray, real_terms: FloatArray, imag_terms: FloatArray,
) -> float:  # fmt: skip
    """`real` and `imag` come in as g, and leave as the transform times its weight. Returns the sum of its modulus."""
    mass = 0.0
    for index in range(length):
        u = (first + index) * step
        square = u * u + 0.25
        weight = step * (1 / math.pi if first + index else 0.5 / math.pi) * (u if slope else 1.0)
        modulus = weight * exponential(max(min(real[index] * square, 0.0), _NOTHING))
        cosine, sine = cosine_and_sine(imag[index] * square)
        control = weight * exponential(max(-variance * square / 2, _NOTHING))
        real[index], imag[index] = modulus * cosine, modulus * sine
        real_terms[index], imag_terms[index] = (control - modulus * cosine) / square, -modulus * sine / square
        mass += modulus
    return mass


@compiled
def _direct_at_edge(real: FloatArray, step: float) -> float:
    """Return the direct part's g at the last frequency. It may oscillate, so take its peak over the last eighth."""
    count = len(real)
    largest = -math.inf
    for index in range(count - 1 - count // 8, count):
        largest = max(largest, real[index] * ((index * step) ** 2 + 0.25))
    return largest / (((count - 1) * step) ** 2 + 0.25)


@compiled
def _edge(u: float, real: float, variance: float, slope: bool) -> float:
    """About what lies beyond the last frequency."""
    square = u * u + 0.25
    log_size = min(real * square, 0.0)
    moduli = math.exp(log_size) + math.exp(-variance * square / 2)
    return (u if slope else 1.0) / math.pi * moduli / square * u / max(-log_size / 2, 1.0)


@compiled
def _multiply(
    length: int, real: FloatArray, imag: FloatArray, other: FloatArray, product: FloatArray
) -> None:
    for index in range(length):
        product[0, index] = real[index] * other[0, index] - imag[index] * other[1, index]
    for index in range(length):
        product[1, index] = real[index] * other[1, index] + imag[index] * other[0, index]


@compiled
def horner(terms: FloatArray, length: int, turns: FloatArray, sums: FloatArray) -> None:
    """sums = sums * turn^length + sum of terms[j] * turn^j for each quote; rows are real and imaginary."""
    real, imag, cosine, sine = sums[0], sums[1], turns[0], turns[1]
    for index in range(length - 1, length - 1 - length % 4, -1):
        term = terms[0, index], terms[1, index]
        for quote in range(len(real)):
            real[quote], imag[quote] = _turned((real[quote], imag[quote]), cosine[quote], sine[quote], term)
    for low in range(
        length - length % 4 - 4, -1, -4
    ):  # four at a time, to load and store the sums less often
        a, b = (terms[0, low + 3], terms[1, low + 3]), (terms[0, low + 2], terms[1, low + 2])
        c, d = (terms[0, low + 1], terms[1, low + 1]), (terms[0, low], terms[1, low])
        for quote in range(len(real)):
            x, y = cosine[quote], sine[quote]
            halfway = _turned(_turned((real[quote], imag[quote]), x, y, a), x, y, b)
            real[quote], imag[quote] = _turned(_turned(halfway, x, y, c), x, y, d)


@compiled_inline
def _turned(
    total: tuple[float, float], cosine: float, sine: float, term: tuple[float, float]
) -> tuple[float, float]:
    return term[0] + total[0] * cosine - total[1] * sine, term[1] + total[0] * sine + total[1] * cosine
