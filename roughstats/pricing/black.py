"""Black prices and their inversion, right to near machine precision in the far wings.

Both work on the normalised price of the out-of-the-money option, b = price / sqrt(F K). With x = -|log(K/F)|,
s = volatility sqrt(T), h = x / s, t = s / 2 and Y = Phi / phi,

    b = v (Y(h + t) - Y(h - t)),    v = db/ds = exp(-(h^2 + t^2) / 2) / sqrt(2 pi),

so the factor that underflows stays apart, as a logarithm (Jaeckel, "Let's be rational", 2015).
"""

import math
import operator
from fractions import Fraction

import numpy as np
from scipy.special import erfcx

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import exponential, logarithm, polynomial
from roughstats._runtime.compiled import compiled, compiled_inline

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_POLE = 5.0
_SETTLED = 6e-6  # a step of Halley's this small leaves less than rounding
_SERIES = np.array([1 / math.factorial(degree) for degree in range(3, 18, 2)])


def _mills_polynomial() -> FloatArray:
    """(5 - z) Y(z) is very smooth in s = 1 - 8 / (5 - z), which runs from -1 to 1 as z falls from 1."""

    def smooth(s: FloatArray) -> FloatArray:
        gap = 8 / (1 - s)
        return gap * math.sqrt(math.pi / 2) * erfcx((gap - _POLE) / math.sqrt(2))

    # The coefficients cancel heavily, so they are summed as exact fractions. Long doubles would do on some systems.
    nodes = range(64)
    values = [Fraction(float(smooth(np.array(_cosine(2 * node + 1))))) for node in nodes]
    series = []
    for degree in range(26):
        cosines = [Fraction(_cosine(degree * (2 * node + 1))) for node in nodes]
        series.append(sum(map(operator.mul, cosines, values)) / 32)
    series[0] /= 2
    return np.array(np.polynomial.chebyshev.cheb2poly(np.array(series, dtype=object))[::-1], dtype=float)


def _cosine(steps: int) -> float:
    """Return cos(pi steps / 128), from an angle of at most pi / 2, so that the angle's rounding does not count."""
    steps = abs((steps + 128) % 256 - 128)
    return math.sin(math.pi * (64 - steps) / 128)


_MILLS = _mills_polynomial()


def normalised_prices(log_moneyness: FloatArray, deviations: FloatArray) -> FloatArray:
    prices = np.empty(log_moneyness.size)
    _fill_prices(log_moneyness.flatten(), deviations.flatten(), prices)
    return prices.reshape(log_moneyness.shape)


def implied_deviations(log_moneyness: FloatArray, prices: FloatArray) -> FloatArray:
    """volatility sqrt(T) from normalised prices; NaN where no positive volatility gives the price."""
    deviations = np.empty(prices.size)
    _fill_deviations(log_moneyness.flatten(), prices.flatten(), deviations)
    return deviations.reshape(prices.shape)


def normalised_vegas(log_moneyness: FloatArray, deviations: FloatArray) -> FloatArray:
    """The two have one shape."""
    vegas = np.empty(deviations.size)
    _fill_vegas(log_moneyness.flatten(), deviations.flatten(), vegas)
    return vegas.reshape(deviations.shape)


@compiled
def _fill_vegas(log_moneyness: FloatArray, deviations: FloatArray, vegas: FloatArray) -> None:
    for place in range(len(vegas)):
        h, t = log_moneyness[place] / deviations[place], deviations[place] / 2
        log_vega = -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI
        vegas[place] = 0.0 if log_vega < -700 else exponential(log_vega)


@compiled_inline
def _mills(z: float) -> float:
    """Y(z), for z below 1."""
    inverse = 1 / (_POLE - z)
    return inverse * polynomial(_MILLS, 1 - 8 * inverse)


@compiled_inline
def _is_usual(x: float, deviation: float) -> bool:
    """Most options are. There Y(h + t) - Y(h - t) would cancel, and its Taylor series is summed."""
    return (deviation < 0.5) & (x > -2) & (deviation > -x / 40)


@compiled_inline
def _usual_parts(x: float, deviation: float) -> tuple[float, float]:
    h, t = x / deviation, deviation / 2
    even = _mills(h)
    odd = 1 + h * even
    total, power = odd, 1.0
    for term in range(len(_SERIES)):
        even = h * odd + (2 * term + 1) * even
        odd = h * even + (2 * term + 2) * odd
        power *= t * t
        total += odd * power * _SERIES[term]
    return -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI, deviation * total


@compiled
def _price_parts(x: float, deviation: float) -> tuple[float, float]:
    """log v, and b / v."""
    if deviation < 0.5 and x > -2:
        return _usual_parts(x, deviation)
    h, t = x / deviation, deviation / 2
    log_vega = -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI
    if h + t < 0.5:
        return log_vega, _mills(h + t) - _mills(h - t)
    return log_vega, math.exp(x / 2 - log_vega) - _mills(-h - t) - _mills(h - t)


@compiled
def _fill_prices(log_moneyness: FloatArray, deviations: FloatArray, prices: FloatArray) -> None:
    """First all at once as if they were usual, which vectorises; then the others."""
    for place in range(len(prices)):
        log_vega, ratio = _usual_parts(-abs(log_moneyness[place]), deviations[place])
        prices[place] = exponential(log_vega) * ratio
    for place, deviation in enumerate(deviations):
        x = -abs(log_moneyness[place])
        if _is_usual(x, deviation) and prices[place] > 1e-290:
            continue
        if deviation <= -x / 40:
            prices[place] = 0.0
        elif deviation / 2 + x / deviation > 30:
            prices[place] = math.exp(x / 2)
        else:
            log_vega, ratio = _price_parts(x, deviation)
            prices[place] = math.exp(log_vega) * ratio


@compiled
def _fill_deviations(log_moneyness: FloatArray, prices: FloatArray, deviations: FloatArray) -> None:
    """First three of Halley's steps for all at once, which vectorises; then a safe search for those unsettled."""
    is_settled = np.empty(len(prices), np.bool_)
    for place in range(len(prices)):
        deviations[place] = _first_guess(-abs(log_moneyness[place]), prices[place])
    for _ in range(3):
        for place in range(len(prices)):
            x, deviation = -abs(log_moneyness[place]), deviations[place]
            log_vega, ratio = _usual_parts(x, deviation)
            step, is_small = _halley(x, deviation, log_vega + logarithm(ratio / prices[place]), ratio)
            deviations[place] = deviation + step
            is_settled[place] = is_small & _is_usual(x, deviation) & (prices[place] > 1e-280)
    for place, price in enumerate(prices):
        if not is_settled[place]:
            x = -abs(log_moneyness[place])
            deviations[place] = _solve(x, price) if 0 < price < math.exp(x / 2) else math.nan


@compiled_inline
def _first_guess(x: float, price: float) -> float:
    """From the limit of small deviations: its expansion at the money, or its asymptote in the wing."""
    linear = math.sqrt(2 * math.pi) * (price - x / 2)
    near = (linear + np.sqrt(linear * linear - 2 * x * x)) / 2
    # The square of h solves h^2 + log(h^2 (h^2 + 2.2)^2) = depth.
    depth = -2 * (logarithm(price / -x) + _LOG_ROOT_TWO_PI)
    square = max(depth - 3 * logarithm(depth / 2.5 + 0.8), 1.0)
    square -= (square + logarithm(square * (square + 2.2) ** 2) - depth) / (
        1 + 1 / square + 2 / (square + 2.2)
    )
    return near if price > -0.083 * x else -x / np.sqrt(max(square, 0.5))


@compiled_inline
def _halley(x: float, deviation: float, gap: float, ratio: float) -> tuple[float, bool]:
    """The step for this `gap` in log b, and whether it is the last."""
    newton, inverse = -gap * ratio, 1 / deviation
    bend = (x * inverse) ** 2 * inverse - deviation / 4 - 1 / ratio
    step = newton / max(1 + newton * bend / 2, 0.5)
    return step, (abs(step) < _SETTLED * deviation) & (abs(step * bend) < _SETTLED)


@compiled
def _solve(x: float, price: float) -> float:
    """Halley's method on log b, kept inside a bracket."""
    log_price = math.log(price)
    deviation = _first_guess(x, price)
    low, high = price, 40 + math.sqrt(-2 * x)
    for _ in range(200):
        log_vega, ratio = _price_parts(x, deviation)
        gap = log_vega + math.log(ratio / price) if price > 1e-280 else log_vega + math.log(ratio) - log_price
        low, high = (deviation, high) if gap < 0 else (low, deviation)
        step, is_last = _halley(x, deviation, gap, ratio)
        if is_last:
            return deviation + step
        deviation += step
        if not low < deviation < high:
            deviation = math.sqrt(low * high)
    return deviation
