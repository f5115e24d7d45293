"""Black prices and their inversion, right to near machine precision in the far wings.

Both work on the normalised price of the out-of-the-money option, b = price / sqrt(F K). With x = -|log(K/F)|,
s = volatility sqrt(T), h = x / s, t = s / 2 and Y = Phi / phi,

    b = v (Y(h + t) - Y(h - t)),    v = db/ds = exp(-(h^2 + t^2) / 2) / sqrt(2 pi),

so the factor that underflows stays apart, as a logarithm (Jaeckel, "Let's be rational", 2015).
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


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
    return np.exp(-np.square(log_moneyness / deviations) / 2 - np.square(deviations) / 8 - _LOG_ROOT_TWO_PI)


@compiled
def _mills(z: float) -> float:
    """Y(z), for z below about 1."""
    x = -z / math.sqrt(2)
    if x > 25:
        q = 1 / (z * z)
        return (
            1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q * (1 - 9 * q * (1 - 11 * q * (1 - 13 * q))))))
        ) / -z
    high = math.floor(x * 2**20) / 2**20  # its square is exact
    rest = (x - high) * (x + high)
    return (
        math.sqrt(math.pi / 2)
        * math.erfc(x)
        * math.exp(high * high)
        * (1 + rest * (1 + rest * (0.5 + rest / 6)))
    )


@compiled
def _price_parts(x: float, deviation: float) -> tuple[float, float]:
    """log v, and b / v."""
    h, t = x / deviation, deviation / 2
    log_vega = -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI
    if t < 0.25 and x > -2:  # the difference would cancel, so sum its Taylor series
        even = _mills(h)
        odd = 1 + h * even
        total, power = odd, 1.0
        for degree in range(1, 17, 2):
            even = h * odd + degree * even
            odd = h * even + (degree + 1) * odd
            power *= t * t / ((degree + 1) * (degree + 2))
            total += odd * power
        return log_vega, deviation * total
    if h + t < 0.5:
        return log_vega, _mills(h + t) - _mills(h - t)
    return log_vega, math.exp(x / 2 - log_vega) - _mills(-h - t) - _mills(h - t)


@compiled
def _fill_prices(log_moneyness: FloatArray, deviations: FloatArray, prices: FloatArray) -> None:
    for place, deviation in enumerate(deviations):
        x = -abs(log_moneyness[place])
        if deviation <= -x / 40:
            prices[place] = 0.0
        elif deviation / 2 + x / deviation > 30:
            prices[place] = math.exp(x / 2)
        else:
            log_vega, ratio = _price_parts(x, deviation)
            prices[place] = math.exp(log_vega) * ratio


@compiled
def _fill_deviations(log_moneyness: FloatArray, prices: FloatArray, deviations: FloatArray) -> None:
    for place, price in enumerate(prices):
        x = -abs(log_moneyness[place])
        deviations[place] = _solve(x, price) if 0 < price < math.exp(x / 2) else math.nan


@compiled
def _first_guess(x: float, price: float, log_price: float) -> float:
    """From the limit of small deviations: its expansion at the money, or its asymptote in the wing."""
    if price > -0.083 * x:
        linear = math.sqrt(2 * math.pi) * (price - x / 2)
        return (linear + math.sqrt(linear * linear - 2 * x * x)) / 2
    depth = -2 * (log_price - math.log(-x) + _LOG_ROOT_TWO_PI)
    square = max(
        depth - 3 * math.log(depth / 2.5 + 0.8), 1.0
    )  # of h, where h^2 + log(h^2 (h^2 + 2.2)^2) = depth
    square -= (square + math.log(square * (square + 2.2) ** 2) - depth) / (
        1 + 1 / square + 2 / (square + 2.2)
    )
    return -x / math.sqrt(max(square, 0.5))


@compiled
def _solve(x: float, price: float) -> float:
    """Halley's method on log b, kept inside a bracket."""
    log_price = math.log(price)
    deviation = _first_guess(x, price, log_price)
    low, high = price, 40 + math.sqrt(-2 * x)
    for _ in range(200):
        log_vega, ratio = _price_parts(x, deviation)
        gap = log_vega + math.log(ratio / price) if price > 1e-280 else log_vega + math.log(ratio) - log_price
        low, high = (deviation, high) if gap < 0 else (low, deviation)
        newton = -gap * ratio
        bend = (x / deviation) ** 2 / deviation - deviation / 4 - 1 / ratio
        step = newton / max(1 + newton * bend / 2, 0.5)
        if abs(step) < 6e-6 * deviation and abs(step * bend) < 6e-6:
            return deviation + step
        deviation += step
        if not low < deviation < high:
            deviation = math.sqrt(low * high)
    return deviation
