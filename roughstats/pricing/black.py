"""Black prices and their inversion, accurate to near machine precision even in the far wings.

Both work on the *normalised price* b, which is the undiscounted price of the out-of-the-money option over sqrt(F K),
and on the *standard deviation* s = volatility sqrt(T). With x = -|log(K/F)|, h = x / s, t = s / 2, and the Mills ratio
Y = Phi / phi of the normal distribution function to its density,

    b = v (Y(h + t) - Y(h - t)),    v = db/ds = exp(-(h^2 + t^2) / 2) / sqrt(2 pi).

The normalised vega v is the factor that underflows, so it is kept apart, as a logarithm (Jaeckel, "Let's be
rational", 2015). The arbitrage bounds are 0 < b < exp(x / 2).

`exponential` and `logarithm` are versions of exp and log that vectorise. The first clips its argument to [-700, 700],
and the second is wrong for subnormal numbers, so prices near underflow are handled apart.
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
_POLE = 5.0  # Y(z) is approximated by a polynomial in 1 / (_POLE - z)
_SETTLED = 6e-6  # a relative step of Halley's method this small leaves an error below rounding
# The coefficients 1/3!, 1/5!, ... of the Taylor series of Y(h + t) - Y(h - t) in t.
_SERIES = np.array([1 / math.factorial(degree) for degree in range(3, 18, 2)])


def _mills_polynomial() -> FloatArray:
    """Return the coefficients, highest power first, of (5 - z) Y(z) as a polynomial in w = 1 - 8 / (5 - z).

    That function is very smooth in w, which runs from -1 to 1 as z falls from 1 to minus infinity. The polynomial is
    its Chebyshev series to degree 25, computed from 64 nodes.
    """

    def scaled_mills(w: FloatArray) -> FloatArray:
        gap = 8 / (1 - w)  # 5 - z
        return gap * math.sqrt(math.pi / 2) * erfcx((gap - _POLE) / math.sqrt(2))

    # The coefficients cancel heavily, so they are summed as exact fractions. Long doubles would do on some systems.
    nodes = range(64)
    values = []
    for node in nodes:
        w = np.array(_cosine(2 * node + 1))  # the Chebyshev node cos(pi (node + 1/2) / 64)
        values.append(Fraction(float(scaled_mills(w))))
    # The coefficient of each degree is 2 / 64 times the sum of values times cosines, and half that for degree 0.
    series = []
    for degree in range(26):
        cosines = [Fraction(_cosine(degree * (2 * node + 1))) for node in nodes]
        series.append(sum(map(operator.mul, cosines, values)) / 32)
    series[0] /= 2
    lowest_first = np.polynomial.chebyshev.cheb2poly(np.array(series, dtype=object))
    return np.array(lowest_first[::-1], dtype=float)


def _cosine(steps: int) -> float:
    """Return cos(pi steps / 128), from an angle of at most pi / 2, so that the angle's rounding does not count."""
    steps = abs((steps + 128) % 256 - 128)  # the cosine is even and periodic, so fold the angle into [0, pi]
    return math.sin(math.pi * (64 - steps) / 128)


_MILLS = _mills_polynomial()


def normalised_prices(log_moneyness: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Return the normalised price b from log(K/F) and the standard deviation s, which have one shape."""
    prices = np.empty(log_moneyness.size)
    _fill_prices(log_moneyness.flatten(), std_devs.flatten(), prices)
    return prices.reshape(log_moneyness.shape)


def implied_std_devs(log_moneyness: FloatArray, prices: FloatArray) -> FloatArray:
    """Return the standard deviation s that gives each normalised price, or NaN where no positive one does."""
    std_devs = np.empty(prices.size)
    _fill_std_devs(log_moneyness.flatten(), prices.flatten(), std_devs)
    return std_devs.reshape(prices.shape)


def normalised_vegas(log_moneyness: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Return the normalised vega db/ds from log(K/F) and the standard deviation s, which have one shape."""
    vegas = np.empty(std_devs.size)
    _fill_vegas(log_moneyness.flatten(), std_devs.flatten(), vegas)
    return vegas.reshape(std_devs.shape)


@compiled
def _fill_vegas(log_moneyness: FloatArray, std_devs: FloatArray, vegas: FloatArray) -> None:
    """Write each option's normalised vega to `vegas`, with 0 where it underflows. All three arrays are flat."""
    for option in range(len(vegas)):
        h = log_moneyness[option] / std_devs[option]
        t = std_devs[option] / 2
        log_vega = -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI
        vegas[option] = 0.0 if log_vega < -700 else exponential(log_vega)


@compiled_inline
def _mills(z: float) -> float:
    """Return the Mills ratio Y(z), for z below 1."""
    inverse = 1 / (_POLE - z)
    return inverse * polynomial(_MILLS, 1 - 8 * inverse)


@compiled_inline
def _suits_series(x: float, std_dev: float) -> bool:
    """Return whether `_series_parts` is the way to price this option, as it is for most.

    It must have a small standard deviation, and a strike that is neither far from the forward nor 40 standard
    deviations out, where the price underflows.
    """
    return (std_dev < 0.5) & (x > -2) & (std_dev > -x / 40)


@compiled_inline
def _series_parts(x: float, std_dev: float) -> tuple[float, float]:
    """Return log v and b / v for a small standard deviation, where Y(h + t) - Y(h - t) would cancel.

    The difference is summed as its Taylor series in t, which has only the odd derivatives of Y at h. They follow from
    Y' = 1 + h Y and the recurrence Y^(n+1) = h Y^(n) + n Y^(n-1).
    """
    h = x / std_dev
    t = std_dev / 2
    even_derivative = _mills(h)
    odd_derivative = 1 + h * even_derivative
    total = odd_derivative
    power = 1.0
    for term in range(len(_SERIES)):
        even_derivative = h * odd_derivative + (2 * term + 1) * even_derivative
        odd_derivative = h * even_derivative + (2 * term + 2) * odd_derivative
        power *= t * t
        total += odd_derivative * power * _SERIES[term]
    return -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI, std_dev * total


@compiled
def _price_parts(x: float, std_dev: float) -> tuple[float, float]:
    """Return the log of the vega v, and the price over the vega, b / v, by whichever formula is accurate here."""
    # For a small t the two Mills ratios would cancel, so the series is used. Its recurrence magnifies rounding errors
    # by powers of h t = x / 2, which the bound on x keeps below 1 in size.
    if std_dev < 0.5 and x > -2:
        return _series_parts(x, std_dev)
    h = x / std_dev
    t = std_dev / 2
    log_vega = -(h * h + t * t) / 2 - _LOG_ROOT_TWO_PI
    if h + t < 0.5:
        return log_vega, _mills(h + t) - _mills(h - t)
    # `_mills` needs an argument below 1, and h + t is near that limit or past it. So use Y(z) = 1 / phi(z) - Y(-z),
    # where 1 / phi(h + t) = exp(x / 2) / v.
    return log_vega, math.exp(x / 2 - log_vega) - _mills(-h - t) - _mills(h - t)


@compiled
def _fill_prices(log_moneyness: FloatArray, std_devs: FloatArray, prices: FloatArray) -> None:
    """Write each option's normalised price to `prices`. All three arrays are flat."""
    # Price every option by the series, in a loop without branches, which vectorises.
    for option in range(len(prices)):
        log_vega, price_over_vega = _series_parts(-abs(log_moneyness[option]), std_devs[option])
        prices[option] = exponential(log_vega) * price_over_vega

    # Redo those that the series does not suit, or whose price is close to underflow.
    for option, std_dev in enumerate(std_devs):
        x = -abs(log_moneyness[option])
        if _suits_series(x, std_dev) and prices[option] > 1e-290:
            continue
        if std_dev <= -x / 40:  # 40 standard deviations out, the price underflows
            prices[option] = 0.0
        elif std_dev / 2 + x / std_dev > 30:  # so much variance that the price is at its upper bound
            prices[option] = math.exp(x / 2)
        else:
            log_vega, price_over_vega = _price_parts(x, std_dev)
            prices[option] = math.exp(log_vega) * price_over_vega


@compiled
def _fill_std_devs(log_moneyness: FloatArray, prices: FloatArray, std_devs: FloatArray) -> None:
    """Write to `std_devs` the standard deviation that gives each normalised price, or NaN. All three are flat."""
    # Take three steps of Halley's method on log b for every option, in loops without branches, which vectorise. An
    # option is settled if its last step was tiny, the series was valid for it, and its price is clear of underflow.
    is_settled = np.empty(len(prices), np.bool_)
    for option in range(len(prices)):
        std_devs[option] = _first_guess(-abs(log_moneyness[option]), prices[option])
    for _ in range(3):
        for option in range(len(prices)):
            x = -abs(log_moneyness[option])
            std_dev = std_devs[option]
            log_vega, price_over_vega = _series_parts(x, std_dev)
            gap = log_vega + logarithm(price_over_vega / prices[option])
            step, is_small = _halley(x, std_dev, gap, price_over_vega)
            std_devs[option] = std_dev + step
            is_settled[option] = is_small & _suits_series(x, std_dev) & (prices[option] > 1e-280)

    # Solve the rest one by one with a safeguarded search, if the price is inside the arbitrage bounds.
    for option, price in enumerate(prices):
        if not is_settled[option]:
            x = -abs(log_moneyness[option])
            std_devs[option] = _solve(x, price) if 0 < price < math.exp(x / 2) else math.nan


@compiled_inline
def _first_guess(x: float, price: float) -> float:
    """Return a starting value for the standard deviation that gives a normalised price.

    It comes from the limit of Black's formula for small standard deviations: its expansion around the money, or its
    asymptote in the wing. Both are computed, so that there is no branch, and the one that is not used may be NaN.
    """
    # Near the money, b is about x / 2 + (s + x^2 / (2 s)) / sqrt(2 pi), which is a quadratic equation in s.
    linear = math.sqrt(2 * math.pi) * (price - x / 2)
    near_the_money = (linear + np.sqrt(linear * linear - 2 * x * x)) / 2

    # In the wing, b / |x| is about phi(h) / (|h| (h^2 + 2.2)), so h^2 solves h^2 + log(h^2 (h^2 + 2.2)^2) = depth. A
    # rough solution gets one step of Newton's method. The constants and floors affect only how good the guess is.
    depth = -2 * (logarithm(price / -x) + _LOG_ROOT_TWO_PI)
    h_squared = max(depth - 3 * logarithm(depth / 2.5 + 0.8), 1.0)
    residual = h_squared + logarithm(h_squared * (h_squared + 2.2) ** 2) - depth
    h_squared -= residual / (1 + 1 / h_squared + 2 / (h_squared + 2.2))
    # A strike one standard deviation out has b / |x| = 0.083, which is where the wing is taken to begin.
    return near_the_money if price > -0.083 * x else -x / np.sqrt(max(h_squared, 0.5))


@compiled_inline
def _halley(x: float, std_dev: float, gap: float, price_over_vega: float) -> tuple[float, bool]:
    """Return the step of Halley's method in the standard deviation, and whether it is small enough to be the last.

    `gap` is log b at `std_dev` less the log of the target price. `price_over_vega` is b / v there, which is 1 over the
    derivative of log b. The step is at most twice that of Newton's method.
    """
    newton_step = -gap * price_over_vega
    inverse = 1 / std_dev
    # The second derivative of log b over its first.
    curvature = (x * inverse) ** 2 * inverse - std_dev / 4 - 1 / price_over_vega
    step = newton_step / max(1 + newton_step * curvature / 2, 0.5)
    return step, (abs(step) < _SETTLED * std_dev) & (abs(step * curvature) < _SETTLED)


@compiled
def _solve(x: float, price: float) -> float:
    """Return the standard deviation that gives a normalised price, which must be inside the arbitrage bounds.

    This is Halley's method on log b. A step that leaves the bracket around the root is replaced by the bracket's
    geometric midpoint. If 200 steps do not settle it, the last value is returned.
    """
    log_price = math.log(price)
    std_dev = _first_guess(x, price)
    low = price  # b is always less than s
    high = 40 + math.sqrt(-2 * x)  # here b has reached its upper bound, to within rounding
    for _ in range(200):
        log_vega, price_over_vega = _price_parts(x, std_dev)
        if price > 1e-280:
            gap = log_vega + math.log(price_over_vega / price)
        else:  # the price is so near underflow that the quotient could overflow
            gap = log_vega + math.log(price_over_vega) - log_price
        if gap < 0:
            low = std_dev
        else:
            high = std_dev
        step, is_last = _halley(x, std_dev, gap, price_over_vega)
        if is_last:
            return std_dev + step
        std_dev += step
        if not low < std_dev < high:
            std_dev = math.sqrt(low * high)
    return std_dev
