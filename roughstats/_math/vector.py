"""Elementary functions for compiled loops.

A call to the C library's exp, log, sin or cos keeps the compiler from vectorising a loop. These versions use only
arithmetic and bit operations, so a loop that calls them still runs on several values at once.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_in_place, compiled_inline

# Each of these constants is the sum of two parts. The first has so few digits that its product with a whole number is
# exact, so multiples of the constant can be subtracted without losing accuracy.
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201013012384e-10)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # the bits of the double sqrt(1/2)
# Taylor coefficients, the highest power first: of exp(x) in x; and of 2 artanh(x) / x, sin(x) / x and cos(x) in x^2.
_EXPONENTIAL = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_ARTANH = np.array([2 / n for n in range(21, 0, -2)])
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])


@compiled_in_place
def polynomial(coefficients: FloatArray, x: float) -> float:
    """Return the polynomial's value at x by Horner's rule. The coefficient of the highest power comes first.

    The loop unrolls if the `coefficients` are a constant array, which a loop over a tuple would not.
    """
    total = 0.0
    for place in range(len(coefficients)):
        total = total * x + coefficients[place]
    return total


@compiled_inline
def exponential(x: float) -> float:
    """Return exp(x), accurate to rounding for x from -700 to 700. Beyond that range, x is clipped to it."""
    if x < -700:
        clipped = -700.0
    elif x > 700:
        clipped = 700.0
    else:
        clipped = x
    # Write x as n log 2 plus a small remainder, so that exp(x) is 2^n times a short series.
    exponent = np.rint(clipped * (1 / math.log(2)))
    remainder = clipped - exponent * _LOG_TWO[0] - exponent * _LOG_TWO[1]
    # Adding 2^52 puts the biased exponent n + 1023 into a double's lowest bits. Shifting it into place makes 2^n.
    biased_bits = np.float64(exponent + (2.0**52 + 1023)).view(np.int64)
    power_of_two = np.int64(biased_bits << 52).view(np.float64)
    return polynomial(_EXPONENTIAL, remainder) * power_of_two


@compiled_inline
def logarithm(x: float) -> float:
    """Return log(x), accurate to rounding. x must be positive, finite and not subnormal."""
    # Write x as 2^n times a mantissa between sqrt(1/2) and sqrt(2), by working on its bits.
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52  # a double's exponent lies above its 52 bits of mantissa
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    # The mantissa's log is 2 artanh of this ratio, whose series converges quickly.
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent * _LOG_TWO[0] + (ratio * polynomial(_ARTANH, ratio * ratio) + exponent * _LOG_TWO[1])


@compiled_inline
def near_cosine_and_sine(angle: float) -> tuple[float, float]:
    """Return the cosine and the sine of an angle between -pi / 2 and pi / 2, by their Taylor series."""
    return polynomial(_COSINE, angle * angle), angle * polynomial(_SINE, angle * angle)


@compiled_inline
def cosine_and_sine(angle: float) -> tuple[float, float]:
    """Return the cosine and the sine of any angle, as accurately as the rounding of the angle itself allows."""
    # Subtract the nearest multiple of pi. An odd multiple changes both signs.
    half_turns = np.rint(angle * (1 / math.pi))
    cosine, sine = near_cosine_and_sine(angle - half_turns * _PI[0] - half_turns * _PI[1])
    is_even = np.rint(half_turns / 2) * 2 == half_turns
    sign = 1.0 if is_even else -1.0
    return sign * cosine, sign * sine


@compiled
def both_exponentials(x: float) -> tuple[float, float]:
    """Return exp(x) and exp(-x), with a relative error of 1e-11 up to |x| = 20, and of 1e-7 up to 50.

    Short series give the hyperbolic cosine and sine of x / 256. Their sum and difference are then squared eight times.
    """
    small = x / 256
    square = small * small
    cosh = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720)))
    sinh = small * (1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040))))
    growing = cosh + sinh
    decaying = cosh - sinh
    for _ in range(8):
        growing = growing * growing
        decaying = decaying * decaying
    return growing, decaying
