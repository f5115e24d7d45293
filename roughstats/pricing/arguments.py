"""Checks that the pricing functions share."""

import warnings
from typing import Any

import numpy as np

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, ComplexArray, FloatArray
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model

LONGEST_MATURITY = 100.0
_FAR_FROM_ONE = 20.0
VIX_WINDOW = 30 / 365


def market_of(given: Model | Fit, maturity: Any, forward: Any, discount: Any) -> tuple[Any, Any]:
    if isinstance(given, Fit):
        forward = given.forward(maturity) if forward is FITS_OWN else forward
        discount = given.discount(maturity) if discount is FITS_OWN else discount
    return forward, discount


def warn_of_missing_forward(forward: Any, log_moneyness: FloatArray) -> None:
    if forward is FITS_OWN and log_moneyness.size and (lowest := np.exp(log_moneyness.min())) > _FAR_FROM_ONE:
        warnings.warn(
            f"The strikes are {lowest:g} or more, and the forward is 1 by default. Pass forward, or a "
            "calibration in place of its model.",
            RoughstatsWarning,
            stacklevel=3,
        )


def warn_of_doubts(model: Model, maturities: FloatArray, stacklevel: int) -> None:
    for doubt in model._doubts(float(maturities.max())) if maturities.size else []:
        warnings.warn(doubt, RoughstatsWarning, stacklevel=stacklevel)


def maturities_of(maturity: Any) -> FloatArray:
    return checks.numbers("maturity (in years)", checks.in_years(maturity), 0, LONGEST_MATURITY, "(]")


def complex_numbers(name: str, values: Any) -> ComplexArray:
    try:
        array = np.asarray(values, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real or complex numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; got {array[~np.isfinite(array)].flat[0]}.")
    return array


def discounts_of(discount: Any, maturities: FloatArray) -> FloatArray:
    discounts = checks.numbers("discount (a discount factor, such as 0.98)", discount, 0, ends="()")
    factors, times = broadcast(discount=discounts, maturity=maturities)
    # A rate passed for the factor, or a rate in percent, shows as an absurd implied rate.
    absurd = (np.log(factors) < -1.0 * times - 1e-3) | (np.log(factors) > 0.25 * times + 1e-3)
    if absurd.any():
        factor, time = factors[absurd].flat[0], times[absurd].flat[0]
        raise InputError(
            f"A discount factor of {factor:g} over {time:g} years is a rate of {-np.log(factor) / time:.0%}, "
            "outside [-25%, 100%]. Was the rate in percent? Pass discount=exp(-rate * maturity), with the "
            "rate as a decimal."
        )
    return discounts


def checked_rate(name: str, rate: float) -> float:
    if not -0.25 <= checks.number(name, rate) <= 1:
        raise InputError(
            f"{name} must be in [-0.25, 1]; got {rate:g}. Did you mean {rate:g} percent? Pass {rate / 100:g}."
        )
    return rate


def is_call(kind: Any) -> BoolArray:
    kinds = np.asarray(kind)
    for each in set(kinds.ravel().tolist()):
        checks.one_of("kind", each, ("call", "put"))
    return np.asarray(kinds == "call")


def broadcast(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(
            f"These shapes do not broadcast: {shapes}. For a grid, pass maturity[:, None]."
        ) from None
    # Copies are quicker to make than views, at the size of a surface.
    return tuple(
        array if array.shape == shape else np.full(shape, array) for array in map(np.asarray, arrays.values())
    )
