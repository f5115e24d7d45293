"""Prices, implied volatilities and skews, with their arguments checked and their doubts spoken."""

import warnings
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, Seed
from roughstats._results.base import counted
from roughstats.errors import RoughstatsWarning
from roughstats.models.base import Fit, Model, as_model
from roughstats.pricing import black
from roughstats.pricing.arguments import FITS_OWN, broadcast, market_of, maturities_of, warn_of_doubts
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.contracts import Contracts
from roughstats.pricing.quotes import Prices, Quotes


class _FamilysOwn(float):
    """A default that stands for each family's own tolerance, and shows as that of a transform."""


TOLERANCE = _FamilysOwn(1e-6)


class Engine(TypedDict, total=False):
    tolerance: float
    method: str | None
    terms: int | None
    damping: float | None
    scheme: str | None
    steps: int | None
    rng: Seed
    workers: int | None


def price(
    model: Model | Fit,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = FITS_OWN,
    discount: ArrayLike = FITS_OWN,
    kind: ArrayLike = "call",
    **engine: Unpack[Engine],
) -> FloatArray:
    """European option prices. Arguments broadcast, and `kind` is "call" or "put".

    With a calibration as the `model`, `forward` and `discount` default to its market's.
    The options of `implied_vol` apply. A time value that is lost in its own error, or below 1e-40 of
    the forward, is returned as 0.
    """
    forward, discount = market_of(model, maturity, forward, discount)
    model = as_model(model)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    found = _prices(model, contracts.log_moneyness, contracts.maturity, **engine)
    if not found.converged.all():
        worst = np.nanmax((found.errors * contracts.unit)[~found.converged])
        _warn_unreached(~found.converged, f"{worst:.1e} in price")
    return contracts.prices(found.time_values())


def implied_vol(
    model: Model | Fit, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[Engine]
) -> FloatArray:
    """Black implied volatilities at log(strike / forward). Arguments broadcast.

    Where the tolerance cannot be reached there is a warning; a price too small to invert gives NaN.

    Parameters
    ----------
    tolerance : the error allowed in implied volatility, 1e-6 by default. For a model that is priced by
        simulation it is a standard error: by default 5e-4, or the family's own.
    rng, workers : a simulation's seed, and its threads. They, and `steps`, are all that a simulation takes.
    method : "lewis" (the default), "cos" or "carr_madan".
    terms : a fixed number of frequencies for "cos" or "carr_madan". Their error is then not controlled.
    damping : Carr and Madan's; by default 1.5, or less if moments explode.
    scheme, steps : the paper's "explicit_implicit", "exponential" or "adams" Riccati scheme, with "cos" by
        default. Its error is not controlled.
    """
    model = as_model(model)
    k, maturities = broadcast(
        log_moneyness=checks.numbers("log_moneyness, log(strike / forward),", log_moneyness, -30, 30),
        maturity=maturities_of(maturity),
    )
    found = _prices(model, k, maturities, **engine)
    roots = np.sqrt(maturities)
    lost = ~(found.values > pricer_for(model).invertible * found.errors) | np.isnan(found.deviations)
    with np.errstate(all="ignore"):
        errors = found.errors / (roots * black.normalised_vegas(k, found.deviations))
    doubtful = ~lost & (errors > tolerance_for(model, engine.get("tolerance", TOLERANCE)))
    if lost.any():
        warnings.warn(
            f"{counted(int(lost.sum()), 'price is', 'prices are')} too small to invert, next to the error, so the "
            f"volatility is NaN (first at log-moneyness {k[lost].flat[0]:.3g}, maturity "
            f"{maturities[lost].flat[0]:.3g}). Use strikes nearer the money.",
            RoughstatsWarning,
            stacklevel=2,
        )
    if engine.get("terms") is None and doubtful.any():
        _warn_unreached(doubtful, f"{errors[doubtful].max():.1e} in volatility")
    return np.where(lost, np.nan, found.deviations / roots)[()]


def atm_skew(
    model: Model | Fit, maturity: ArrayLike, *, tolerance: float = TOLERANCE, rng: Seed = 0
) -> FloatArray:
    """The slope of implied volatility in log-moneyness at the money; negative when rho is.

    It comes from the transform, or from paths drawn with `rng`. `tolerance` bounds the error that it makes
    in volatility over one standard deviation.
    """
    model = as_model(model)
    maturities, tolerance = maturities_of(maturity), tolerance_for(model, tolerance)
    skews, errors = np.empty((2, maturities.size))
    if maturities.size:
        warn_of_doubts(model, maturities, 3)
        quotes, order = Quotes.grouped(np.zeros(maturities.size), maturities.ravel())
        skews[order], errors[order] = pricer_for(model).skews(quotes, tolerance, rng)
    if not np.all(errors <= tolerance):
        worst = np.max(errors)
        size = (
            f"{worst:.1e} in volatility over a standard deviation"
            if np.isfinite(worst)
            else "the skew's own size"
        )
        _warn_unreached(~(errors <= tolerance), size)
    return skews.reshape(maturities.shape)[()]


def _prices(
    model: Model, k: FloatArray, maturities: FloatArray, *, tolerance: float = TOLERANCE, **options: Any
) -> Prices:
    pricer, tolerance = pricer_for(model), tolerance_for(model, tolerance)
    if not k.size:
        return Prices(k, k, k, np.ones(k.shape, dtype=bool))
    warn_of_doubts(model, maturities, 4)
    quotes, order = Quotes.grouped(k.ravel(), maturities.ravel())
    back = np.empty_like(order)
    back[order] = np.arange(k.size)
    return Prices._make(field[back].reshape(k.shape) for field in pricer.prices(quotes, tolerance, **options))


def tolerance_for(model: Model, tolerance: float) -> float:
    return (
        pricer_for(model).tolerance
        if tolerance is TOLERANCE
        else checks.number("tolerance", tolerance, 1e-12, 1e-2)
    )


def _warn_unreached(where: BoolArray, error: str) -> None:
    warnings.warn(
        f"The tolerance was not reached for {counted(int(where.sum()), 'option')}: the error may be up to {error}. "
        "Raise tolerance, or use less extreme parameters or strikes.",
        RoughstatsWarning,
        stacklevel=3,
    )
