"""Prices, implied volatilities and skews, with their arguments checked and their doubts spoken."""

from __future__ import annotations

import warnings
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model
from roughstats.pricing import black
from roughstats.pricing.arguments import (
    broadcast,
    market_of,
    maturities_of,
    warn_of_doubts,
    warn_of_missing_forward,
)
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
    """Prices of European options. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    strike : array_like
        In the units of `forward`.
    maturity : array_like
        In years.
    forward : array_like, default 1
        The underlying's forward price. With a `Calibration` as the model, the default is its market's.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity). With a `Calibration`, the default is its market's.
    kind : array_like of {"call", "put"}, default "call"
        Each option's type.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation it is
        a standard error, by default 5e-4 (1e-3 for the quadratic model).
    method : {"lewis", "cos", "carr_madan"}, default "lewis"
        The Fourier inversion, for the Heston family.
    terms : int, optional
        A fixed number of frequencies for "cos" or "carr_madan". Their error is then not controlled.
    damping : float, optional
        Carr and Madan's. By default 1.5, or less if moments explode.
    scheme : {"explicit_implicit", "exponential", "adams"}, optional
        One of Abi Jaber's Riccati schemes in place of ours, with "cos" by default. Its error is not
        controlled.
    steps : int, optional
        The time steps of that `scheme`, or of a simulation, where it is a multiple of 16.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    ndarray or float
        Discounted prices, in the units of `forward`. A time value that is lost in its own error, or below
        1e-40 of the forward, counts as 0.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.price(model, strike=[90, 100, 110], maturity=0.5, forward=100).round(2)
    array([12.09,  4.95,  1.  ])
    """
    forward, discount = market_of(model, maturity, forward, discount)
    model = as_model(model)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    warn_of_missing_forward(forward, contracts.log_moneyness)
    found = _prices(model, contracts.log_moneyness, contracts.maturity, **engine)
    if not found.converged.all():
        worst = np.nanmax((found.errors * contracts.unit)[~found.converged])
        _warn_unreached(~found.converged, f"{worst:.1e} in price")
    return contracts.prices(found.time_values())


def implied_vol(
    model: Model | Fit, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[Engine]
) -> FloatArray:
    """Black implied volatilities under a model. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    log_moneyness : array_like
        log(strike / forward).
    maturity : array_like
        In years.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation it is
        a standard error, by default 5e-4 (1e-3 for the quadratic model).
    method : {"lewis", "cos", "carr_madan"}, default "lewis"
        The Fourier inversion, for the Heston family.
    terms : int, optional
        A fixed number of frequencies for "cos" or "carr_madan". Their error is then not controlled.
    damping : float, optional
        Carr and Madan's. By default 1.5, or less if moments explode.
    scheme : {"explicit_implicit", "exponential", "adams"}, optional
        One of Abi Jaber's Riccati schemes in place of ours, with "cos" by default. Its error is not
        controlled.
    steps : int, optional
        The time steps of that `scheme`, or of a simulation, where it is a multiple of 16.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    ndarray or float
        Annual volatilities, as decimals. Where the tolerance cannot be reached there is a warning, and a
        price too small to invert gives NaN.

    References
    ----------
    Lewis (2001). A simple option formula for general jump-diffusion and other exponential Levy processes.

    McCrickerd and Pakkanen (2018). Turbocharging Monte Carlo pricing for the rough Bergomi model.
    Quantitative Finance.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.implied_vol(model, [-0.1, 0.0, 0.1], 0.25).round(4)
    array([0.2295, 0.1776, 0.1387])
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
    """The slope of implied volatility in log-moneyness, at the money.

    Parameters
    ----------
    model : model or Calibration
        Such as a `RoughHeston`, or a fit from `calibrate`.
    maturity : array_like
        In years.
    tolerance : float, default 1e-6
        The error that the slope may make in volatility over one standard deviation. For a model that is
        priced by simulation it is a standard error, as in `implied_vol`.
    rng : int, Generator or None, default 0
        The seed of any simulation.

    Returns
    -------
    ndarray or float
        Negative when rho is. In a rough model it grows as maturity^(H - 1/2) toward expiry.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.atm_skew(model, [0.01, 0.1, 1.0]).round(2)
    array([-2.21, -0.82, -0.27])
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
