"""Functions that vectorise inside a compiled loop, as the C library's do not."""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_in_place, compiled_inline

# Each constant is in two parts. The first has so few digits that its product with a whole number is exact.
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201013012384e-10)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXPONENTIAL = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_ARTANH = np.array([2 / n for n in range(21, 0, -2)])
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])


@compiled_in_place
def polynomial(coefficients: FloatArray, x: float) -> float:
    """The highest power comes first. The loop unrolls if the array is a constant, as one over a tuple would not."""
    total = 0.0
    for place in range(len(coefficients)):
        total = total * x + coefficients[place]
    return total


@compiled_inline
def exponential(x: float) -> float:
    """Right to rounding from -700 to 700; beyond, it stays as there."""
    held = -700.0 if x < -700 else 700.0 if x > 700 else x
    twos = np.rint(held * (1 / math.log(2)))
    rest = held - twos * _LOG_TWO[0] - twos * _LOG_TWO[1]
    power = np.int64(np.float64(twos + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)
    return polynomial(_EXPONENTIAL, rest) * power


@compiled_inline
def logarithm(x: float) -> float:
    """Right to rounding, for a positive and normal number."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return twos * _LOG_TWO[0] + (ratio * polynomial(_ARTANH, ratio * ratio) + twos * _LOG_TWO[1])


@compiled_inline
def near_cosine_and_sine(angle: float) -> tuple[float, float]:
    """Within a quarter of a turn from zero."""
    return polynomial(_COSINE, angle * angle), angle * polynomial(_SINE, angle * angle)


@compiled_inline
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """As right as the angle itself is."""
    halves = np.rint(angle * (1 / math.pi))
    cosine, sine = near_cosine_and_sine(angle - halves * _PI[0] - halves * _PI[1])
    sign = 1.0 if np.rint(halves / 2) * 2 == halves else -1.0
    return sign * cosine, sign * sine


@compiled
def both_exponentials(x: float) -> tuple[float, float]:
    """exp(x) and exp(-x), by squaring a short series eight times: right to 1e-11 up to |x| = 20, and 1e-7 up to 50."""
    small = x / 256
    square = small * small
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720)))
    odd = small * (1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040))))
    up, down = even + odd, even - odd
    for _ in range(8):
        up, down = up * up, down * down
    return up, down
