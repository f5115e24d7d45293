"""The compiled trapezoid rule of Lewis's formula, on a Chebyshev interpolant. See `lewis`."""

import math

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled
from roughstats.pricing.fourier.chebyshev import interpolate

_BLOCK = 512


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
) -> None:
    """Fill the fields of `lewis.Integrals`; with `slope`, for the integral's derivative in k.

    coefficients[0] are those of g, and coefficients[1], if present, those of its error.
    """
    series = len(coefficients)
    points, smooth, terms = np.empty(_BLOCK), np.empty((series, 2, _BLOCK)), np.zeros((series, 2, _BLOCK))
    for place in range(len(reach)):
        step, span = spacing[place], math.asinh(reach[place] / stretch[place])
        count = int(reach[place] / step) + 1
        variance = 0.0
        for degree, coefficient in enumerate(coefficients[0, place, 0]):
            variance += coefficient * (2.0 if degree % 2 else -2.0)
        variance = max(variance, 1e-300)
        strikes = log_moneyness[starts[place] : starts[place + 1]]
        turns, sums = np.empty((2, len(strikes))), np.zeros((series, 2, len(strikes)))
        for quote, k in enumerate(strikes):
            turns[0, quote], turns[1, quote] = math.cos(step * k), -math.sin(step * k)

        size = mass = alternating = edge = 0.0
        for first in range((count - 1) // _BLOCK * _BLOCK, -1, -_BLOCK):  # from the top, for Horner's rule
            length = min(_BLOCK, count - first)
            for index in range(length):
                y = (first + index) * step / stretch[place]
                points[index] = math.log(y + math.sqrt(1 + y * y)) / span
            for each in range(series):
                interpolate(coefficients[each, place], points[:length], smooth[each])
            for index in range(length):
                u = (first + index) * step
                square, weight = u * u + 0.25, step / (math.pi if first + index else 2 * math.pi)
                weight *= u if slope else 1.0
                log_size, angle = min(smooth[0, 0, index] * square, 0.0), smooth[0, 1, index] * square
                modulus = math.exp(log_size)
                real, imag = modulus * math.cos(angle), modulus * math.sin(angle)
                control = math.exp(-variance * square / 2) if variance * square < 90 else 0.0
                terms[0, 0, index], terms[0, 1, index] = (
                    weight * (control - real) / square,
                    -weight * imag / square,
                )
                if series > 1:
                    terms[1, 0, index] = weight * (real * smooth[1, 0, index] - imag * smooth[1, 1, index])
                    terms[1, 1, index] = weight * (real * smooth[1, 1, index] + imag * smooth[1, 0, index])
                size += abs(terms[0, 0, index]) + abs(terms[0, 1, index])
                mass += weight * modulus
                part = terms[0, 1, index] if slope else terms[0, 0, index]
                alternating += -part if index % 2 else part
                if first + index == count - 1:
                    edge = weight / step * (modulus + control) / square * u / max(-log_size / 2, 1.0)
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
        for field, value in enumerate((variance, tail * mass, edge, alias, size)):
            by_maturity[field, place] = value


@compiled
def horner(terms: FloatArray, length: int, turns: FloatArray, sums: FloatArray) -> None:
    """sums = sums * turn^length + sum of terms[j] * turn^j for each quote; rows are real and imaginary."""
    real, imag, cosine, sine = sums[0], sums[1], turns[0], turns[1]
    for index in range(length - 1, -1, -1):
        term_real, term_imag = terms[0, index], terms[1, index]
        for quote in range(len(real)):
            real[quote], imag[quote] = (
                term_real + real[quote] * cosine[quote] - imag[quote] * sine[quote],
                term_imag + real[quote] * sine[quote] + imag[quote] * cosine[quote],
            )
