"""The checks of arguments, and the warnings, that the public pricing functions share.

`FITS_OWN` is the default of their `forward` and `discount`. It is a float equal to 1, which is recognised by identity,
so a 1 that the user passes is not taken for it. A `Fit` is a calibration: a model with the market it was fitted to.
"""

import warnings
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, ComplexArray, FloatArray
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model

LONGEST_MATURITY = 100.0  # years
# If every strike is above this while the forward has its default of 1, the user has probably forgotten the forward.
_SUSPICIOUS_STRIKE = 20.0
VIX_WINDOW = 30 / 365  # the years over which VIX averages the forward variance

# Annual rates outside these bounds are taken for mistakes.
_LOWEST_RATE = -0.25
_HIGHEST_RATE = 1.0
_DISCOUNT_SLACK = 1e-3  # how far the log of a discount factor may go beyond what those rates give


def market_of(given: Model | Fit, maturity: Any, forward: Any, discount: Any) -> tuple[Any, Any]:
    """Return the forward and the discount factor to price with.

    If `given` is a calibration and the user left either at its default, `FITS_OWN`, the value comes from the market
    that was fitted. Otherwise the arguments are returned unchanged.
    """
    if isinstance(given, Fit):
        forward = given.forward(maturity) if forward is FITS_OWN else forward
        discount = given.discount(maturity) if discount is FITS_OWN else discount
    return forward, discount


def warn_of_missing_forward(forward: Any, log_moneyness: FloatArray) -> None:
    """Warn if the forward was left at its default of 1 although every strike is above `_SUSPICIOUS_STRIKE`.

    `forward` is as `market_of` returned it. If it is still the default, `log_moneyness` is just the log of each strike.
    """
    if forward is not FITS_OWN or not log_moneyness.size:
        return
    lowest_strike = np.exp(log_moneyness.min())
    if lowest_strike > _SUSPICIOUS_STRIKE:
        warnings.warn(
            f"The lowest strike is {lowest_strike:g}, but the forward is 1 by default. Pass forward, or pass "
            "the whole calibration instead of its model, so that the market's forwards are used.",
            RoughstatsWarning,
            stacklevel=3,
        )


def warn_of_doubts(model: Model, maturities: FloatArray, stacklevel: int) -> None:
    """Warn of each reason that the model itself gives for distrusting its prices up to the longest maturity."""
    if not maturities.size:
        return
    for doubt in model._doubts(float(maturities.max())):
        warnings.warn(doubt, RoughstatsWarning, stacklevel=stacklevel)


def maturities_of(maturity: Any) -> FloatArray:
    """Return checked maturities in years, from numbers or time spans."""
    return checks.numbers(
        "maturity (in years)", checks.in_years(maturity), low=0, high=LONGEST_MATURITY, ends="(]"
    )


def complex_numbers(name: str, values: Any) -> ComplexArray:
    """Return `values` as an array of finite complex numbers, or raise an error about the argument called `name`."""
    try:
        array = np.asarray(values, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real or complex numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; got {array[~np.isfinite(array)].flat[0]}.")
    return array


def discounts_of(discount: Any, maturities: FloatArray) -> FloatArray:
    """Return checked discount factors, refusing any that implies an interest rate outside [-25%, 100%].

    Such a rate is the sign of a rate passed in place of the factor, or of a factor computed from a rate in percent.
    The `maturities`, in years, serve only for that check: the result keeps the shape of `discount`.
    """
    discounts = checks.numbers("discount (a discount factor, such as 0.98)", discount, low=0, ends="()")
    factors, times = broadcast(discount=discounts, maturity=maturities)
    log_factors = np.log(factors)
    rate_too_high = log_factors < -_HIGHEST_RATE * times - _DISCOUNT_SLACK
    rate_too_low = log_factors > -_LOWEST_RATE * times + _DISCOUNT_SLACK
    absurd = rate_too_high | rate_too_low
    if absurd.any():
        factor = factors[absurd].flat[0]
        time = times[absurd].flat[0]
        raise InputError(
            f"A discount factor of {factor:g} over {time:g} years implies an interest rate of "
            f"{-np.log(factor) / time:.0%}, which is outside [-25%, 100%]. Check whether the rate was in percent. "
            "Pass discount=exp(-rate * maturity), with the rate as a decimal."
        )
    return discounts


def checked_rate(name: str, rate: float) -> float:
    """Return an annual rate, refusing one outside [-25%, 100%] as a likely percentage. `name` names the argument."""
    if not _LOWEST_RATE <= checks.number(name, rate) <= _HIGHEST_RATE:
        raise InputError(
            f"{name} must be in [-0.25, 1]; got {rate:g}. Did you mean {rate:g} percent? Pass {rate / 100:g}."
        )
    return rate


def is_call(kind: Any) -> BoolArray:
    """Return True for each "call" and False for each "put", refusing any other kind."""
    kinds = np.asarray(kind)
    for each in set(kinds.ravel().tolist()):
        checks.one_of("kind", each, ("call", "put"))
    return np.asarray(kinds == "call")


def broadcast(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the arrays broadcast to one shape, in the order given. The keywords name them in the error message."""
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(
            f"These shapes do not broadcast: {shapes}. For a grid of strikes and maturities, pass maturity[:, "
            "None]."
        ) from None
    # An array that already has the shape is returned itself. The others are copied, which at the size of a volatility
    # surface is quicker than making broadcast views.
    results = []
    for array in map(np.asarray, arrays.values()):
        results.append(array if array.shape == shape else np.full(shape, array))
    return tuple(results)
