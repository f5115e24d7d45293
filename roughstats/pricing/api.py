"""Prices, implied volatilities and skews, with their arguments checked and their doubts spoken."""

import warnings
from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats import _checks
from roughstats._results import counted
from roughstats._types import BoolArray, FloatArray
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.heston import VolterraHeston
from roughstats.pricing import black
from roughstats.pricing.arguments import broadcast, maturities_of, priced_model
from roughstats.pricing.contracts import Contracts
from roughstats.pricing.fourier.classical import Classical
from roughstats.pricing.fourier.lewis import lewis_prices, lewis_skews
from roughstats.pricing.fourier.paper_schemes import DEFAULT_STEPS
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.quotes import Prices, Quotes

TOLERANCE = 1e-6
# Below this many times its error, a price says nothing about its volatility.
_INVERTIBLE = 20


class Engine(TypedDict, total=False):
    tolerance: float
    method: str | None
    terms: int | None
    damping: float | None
    scheme: str | None
    steps: int | None


def price(
    model: VolterraHeston,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    kind: ArrayLike = "call",
    **engine: Unpack[Engine],
) -> FloatArray:
    """European option prices. Arguments broadcast, and `kind` is "call" or "put".

    The options of `implied_vol` apply. A time value that is lost in its own error, or below 1e-40 of
    the forward, is returned as 0.
    """
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    found = _prices(model, contracts.log_moneyness, contracts.maturity, **engine)
    if not found.converged.all():
        worst = np.max((found.errors * contracts.unit)[~found.converged])
        _warn_unreached(~found.converged, f"{worst:.1e} in price")
    time_values = np.where(found.values > np.minimum(found.errors, 1e-12), found.values, 0.0)
    return contracts.prices(np.where(np.isnan(found.values), np.nan, time_values))


def implied_vol(
    model: VolterraHeston, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[Engine]
) -> FloatArray:
    """Black implied volatilities at log(strike / forward). Arguments broadcast.

    Where the tolerance cannot be reached there is a warning; a price too small to invert gives NaN.

    Parameters
    ----------
    tolerance : the error allowed in implied volatility, 1e-6 by default.
    method : "lewis" (the default), "cos" or "carr_madan".
    terms : a fixed number of frequencies for "cos" or "carr_madan". Their error is then not controlled.
    damping : Carr and Madan's; by default 1.5, or less if moments explode.
    scheme, steps : the paper's "explicit_implicit", "exponential" or "adams" Riccati scheme, with "cos" by
        default. Its error is not controlled.
    """
    k, maturities = broadcast(
        log_moneyness=_checks.numbers("log_moneyness, log(strike / forward),", log_moneyness, -30, 30),
        maturity=maturities_of(maturity),
    )
    found = _prices(model, k, maturities, **engine)
    roots, errors = np.sqrt(maturities), found.errors
    lost = ~(found.values > _INVERTIBLE * errors) | np.isnan(found.deviations)
    with np.errstate(all="ignore"):
        errors = errors / (roots * black.normalised_vegas(k, found.deviations))
    doubtful = ~lost & (errors > engine.get("tolerance", TOLERANCE)) & (engine.get("terms") is None)
    if lost.any():
        warnings.warn(
            f"{counted(int(lost.sum()), 'price is', 'prices are')} too small to invert, next to the error, so the "
            f"volatility is NaN (first at log-moneyness {k[lost].flat[0]:.3g}, maturity "
            f"{maturities[lost].flat[0]:.3g}). Use strikes nearer the money.",
            RoughstatsWarning,
            stacklevel=2,
        )
    if doubtful.any():
        _warn_unreached(doubtful, f"{errors[doubtful].max():.1e} in volatility")
    return np.where(lost, np.nan, found.deviations / roots)[()]


def atm_skew(model: VolterraHeston, maturity: ArrayLike, *, tolerance: float = TOLERANCE) -> FloatArray:
    """The slope of implied volatility in log-moneyness at the money; negative when rho is.

    It comes from the transform, without finite differences. `tolerance` bounds the error that it makes
    in volatility over one standard deviation.
    """
    maturities = maturities_of(maturity)
    skews, errors = np.empty((2, maturities.size))
    if maturities.size:
        quotes, order = Quotes.grouped(np.zeros(maturities.size), maturities.ravel())
        skews[order], errors[order] = lewis_skews(priced_model(model), quotes, _checked_tolerance(tolerance))
    if not np.all(errors <= tolerance):
        _warn_unreached(~(errors <= tolerance), f"{errors.max():.1e} in volatility over a standard deviation")
    return skews.reshape(maturities.shape)[()]


def _prices(
    model: VolterraHeston,
    k: FloatArray,
    maturities: FloatArray,
    *,
    tolerance: float = TOLERANCE,
    method: str | None = None,
    terms: int | None = None,
    damping: float | None = None,
    scheme: str | None = None,
    steps: int | None = None,
) -> Prices:
    priced_model(model)
    tolerance = _checked_tolerance(tolerance)
    method = _checks.one_of(
        "method", method or ("cos" if scheme else "lewis"), ("lewis", "cos", "carr_madan")
    )
    if method == "lewis" and (terms is not None or scheme is not None):
        raise InputError("terms and scheme need method='cos' or 'carr_madan': 'lewis' chooses its own.")
    if (damping is not None and method != "carr_madan") or (steps is not None and scheme is None):
        raise InputError("damping needs method='carr_madan', and steps needs a scheme.")
    if not k.size:
        return Prices(k, k, k, np.ones(k.shape, dtype=bool))

    quotes, order = Quotes.grouped(k.ravel(), maturities.ravel())
    if method == "lewis":
        found = lewis_prices(model, quotes, tolerance)[0]
        rescue_wings(model, quotes, found, tolerance)
    else:
        usual_steps = 1 if scheme is None else DEFAULT_STEPS[_checks.one_of("scheme", scheme, DEFAULT_STEPS)]
        found = Classical(
            model,
            method,
            tolerance,
            None if terms is None else _checks.count("terms", terms, 2, 2**16),
            None if damping is None else _checks.number("damping", damping, 0, 100, "(]"),
            scheme,
            _checks.count("steps", usual_steps if steps is None else steps, 1, 5000),
        ).prices(quotes)
    back = np.empty_like(order)
    back[order] = np.arange(k.size)
    return Prices._make(field[back].reshape(k.shape) for field in found)


def _checked_tolerance(tolerance: float) -> float:
    return _checks.number("tolerance", tolerance, 1e-12, 1e-2)


def _warn_unreached(where: BoolArray, error: str) -> None:
    warnings.warn(
        f"The tolerance was not reached for {counted(int(where.sum()), 'option')}: the error may be up to {error}. "
        "Raise tolerance, or use less extreme parameters or strikes.",
        RoughstatsWarning,
        stacklevel=3,
    )
