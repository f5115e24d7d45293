"""The public functions for prices, implied volatilities and skews.

They check their arguments, hand the work to the model's pricer, and warn where a result missed its tolerance. Pricers
work with *normalised prices*: the undiscounted price of the out-of-the-money option over sqrt(forward * strike). Their
result, `Prices`, holds those `values`, their `errors`, whether each `converged` to the tolerance, and the implied
`std_devs`, which are volatility times sqrt(maturity).

Two defaults are markers, which are recognised by identity. `TOLERANCE` stands for the default of the model's pricer.
`FITS_OWN` equals 1, and `market_of` replaces it by the market's value if the model is a calibration (a `Fit`).
`as_model` takes the model out of a calibration, with a warning if the calibration failed a check.
"""

from __future__ import annotations

import warnings
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, warn_outside_fit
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
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes


class _DefaultTolerance(float):
    """A marker for "the default of the model's own pricer". Signatures show it as the default of Fourier pricing."""


TOLERANCE = _DefaultTolerance(1e-6)


class PricingSettings(TypedDict, total=False):
    """The keywords that choose and tune the numerical method. `price` describes each of them."""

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
    **engine: Unpack[PricingSettings],
) -> FloatArray:
    """Return the prices of European options. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        A model such as `RoughHeston`, or a fit from `calibrate`.
    strike : array_like
        The strike, in the units of `forward`.
    maturity : array_like
        The time to maturity, in years.
    forward : array_like, default 1
        The underlying's forward price. If `model` is a `Calibration`, the default is the forward of the market that
        was fitted.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity). If `model` is a `Calibration`, the default is the discount factor
        of the market that was fitted.
    kind : array_like of {"call", "put"}, default "call"
        Each option's type.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation, this is the
        target standard error, and the default is 5e-4 (1e-3 for the quadratic model).
    method : {"lewis", "cos", "carr_madan"}, default "lewis"
        The method of Fourier inversion, for a model with a characteristic function.
    terms : int, optional
        A fixed number of frequencies for "cos" or "carr_madan". If it is given, `tolerance` no longer controls the
        error.
    damping : float, optional
        The damping exponent of "carr_madan". The default is 1.5, which is reduced if the moment of the spot that it
        requires is infinite.
    scheme : {"explicit_implicit", "exponential", "adams"}, optional
        Solve the Riccati equation by one of the schemes in Abi Jaber's "Lifting the Heston model", instead of the
        default solver. The default method is then "cos", and `tolerance` no longer controls the error.
    steps : int, optional
        The number of time steps of that `scheme`, or of a simulation. For a simulation it must be a multiple of 16.
    rng : int, Generator or None, default 0
        The random seed, for a model that is priced by simulation.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.

    Returns
    -------
    ndarray or float
        Discounted prices, in the units of `forward`. An option's time value is set to 0 if it is smaller than its
        numerical error, or smaller than 1e-40 times the forward.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.price(model, strike=[90, 100, 110], maturity=0.5, forward=100).round(2)
    array([12.09,  4.95,  1.  ])
    """
    forward, discount = market_of(model, maturity, forward, discount)
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    warn_of_missing_forward(forward, contracts.log_moneyness)
    warn_outside_fit(given, contracts.maturity, contracts.log_moneyness)
    normalised = _normalised_prices(
        model, pricer_for(model), contracts.log_moneyness, contracts.maturity, **engine
    )
    if not normalised.converged.all():
        # `unit` is discount * sqrt(forward * strike), which converts a normalised error to one in price.
        missed = ~normalised.converged
        worst = np.nanmax((normalised.errors * contracts.unit)[missed])
        _warn_of_missed_tolerance(missed, f"{worst:.1e} in price")
    # `time_values` zeroes the prices that are mere noise. `prices` rescales by `unit`, and adds the intrinsic value.
    return contracts.prices(normalised.time_values())


def implied_vol(
    model: Model | Fit, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[PricingSettings]
) -> FloatArray:
    """Return Black implied volatilities under a model. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        A model such as `RoughHeston`, or a fit from `calibrate`.
    log_moneyness : array_like
        The log-moneyness, log(strike / forward).
    maturity : array_like
        The time to maturity, in years.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation, this is the
        target standard error, and the default is 5e-4 (1e-3 for the quadratic model).
    method : {"lewis", "cos", "carr_madan"}, default "lewis"
        The method of Fourier inversion, for a model with a characteristic function.
    terms : int, optional
        A fixed number of frequencies for "cos" or "carr_madan". If it is given, `tolerance` no longer controls the
        error.
    damping : float, optional
        The damping exponent of "carr_madan". The default is 1.5, which is reduced if the moment of the spot that it
        requires is infinite.
    scheme : {"explicit_implicit", "exponential", "adams"}, optional
        Solve the Riccati equation by one of the schemes in Abi Jaber's "Lifting the Heston model", instead of the
        default solver. The default method is then "cos", and `tolerance` no longer controls the error.
    steps : int, optional
        The number of time steps of that `scheme`, or of a simulation. For a simulation it must be a multiple of 16.
    rng : int, Generator or None, default 0
        The random seed, for a model that is priced by simulation.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.

    Returns
    -------
    ndarray or float
        Annual volatilities, as decimals. A warning is issued if the tolerance cannot be reached. A price that is too
        small to invert gives NaN.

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
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    k, maturities = broadcast(
        log_moneyness=checks.numbers(
            "log_moneyness, which is log(strike / forward),", log_moneyness, low=-30, high=30
        ),
        maturity=maturities_of(maturity),
    )
    warn_outside_fit(given, maturities, k)
    pricer = pricer_for(model)
    prices = _normalised_prices(model, pricer, k, maturities, **engine)

    # A price is inverted only if it exceeds a multiple of its own error, the pricer's `invertible`. The price's error
    # over the vega is the volatility's error.
    root_maturities = np.sqrt(maturities)
    clear_of_error = prices.values > pricer.invertible * prices.errors
    too_small = ~clear_of_error | np.isnan(prices.std_devs)
    with np.errstate(all="ignore"):
        errors = prices.errors / (root_maturities * black.normalised_vegas(k, prices.std_devs))
    missed = ~too_small & (errors > tolerance_for(pricer, engine.get("tolerance", TOLERANCE)))

    if too_small.any():
        warnings.warn(
            f"{counted(int(too_small.sum()), 'price is', 'prices are')} too small to invert, compared with the "
            "numerical error, so the implied volatility is NaN. The first such price is at log-moneyness "
            f"{k[too_small].flat[0]:.3g} and maturity {maturities[too_small].flat[0]:.3g}. Use strikes nearer the "
            "money.",
            RoughstatsWarning,
            stacklevel=2,
        )
    # With a fixed number of terms, the error is not controlled.
    if engine.get("terms") is None and missed.any():
        _warn_of_missed_tolerance(missed, f"{errors[missed].max():.1e} in volatility")
    return np.where(too_small, np.nan, prices.std_devs / root_maturities)[()]


def atm_skew(
    model: Model | Fit, maturity: ArrayLike, *, tolerance: float = TOLERANCE, rng: Seed = 0
) -> FloatArray:
    """Return the at-the-money skew: the slope of implied volatility in log-moneyness.

    Parameters
    ----------
    model : model or Calibration
        A model such as `RoughHeston`, or a fit from `calibrate`.
    maturity : array_like
        The time to maturity, in years.
    tolerance : float, default 1e-6
        The error allowed in the skew, multiplied by the standard deviation of the log spot. It is thus an error in
        implied volatility, one standard deviation from the money. For a model that is priced by simulation it is a
        standard error, as in `implied_vol`.
    rng : int, Generator or None, default 0
        The random seed, for a model that is priced by simulation.

    Returns
    -------
    ndarray or float
        The skew, which is negative when rho is negative. In a rough model, its size grows like maturity^(H - 1/2) as
        the maturity shrinks.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.atm_skew(model, [0.01, 0.1, 1.0]).round(2)
    array([-2.21, -0.82, -0.27])
    """
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    maturities = maturities_of(maturity)
    warn_outside_fit(given, maturities)
    tolerance = tolerance_for(pricer_for(model), tolerance)
    skews, errors = np.empty((2, maturities.size))
    if maturities.size:
        warn_of_doubts(model, maturities, stacklevel=3)
        # The pricer takes at-the-money options sorted by maturity. `order` holds the original index of each.
        quotes, order = Quotes.grouped(np.zeros(maturities.size), maturities.ravel())
        # Each error is the skew's times the standard deviation of the log spot, and so is one in volatility.
        skews[order], errors[order] = pricer_for(model).skews(quotes, tolerance, rng)

    missed = ~(errors <= tolerance)  # an error of NaN is a miss too
    if missed.any():
        worst = np.max(errors)
        size = "the size of the skew itself"
        if np.isfinite(worst):
            size = f"{worst:.1e} in the implied volatility one standard deviation from the money"
        _warn_of_missed_tolerance(missed, size)
    return skews.reshape(maturities.shape)[()]


def _normalised_prices(
    model: Model,
    pricer: Pricer,
    k: FloatArray,
    maturities: FloatArray,
    *,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> Prices:
    """Return the pricer's result at log-moneyness `k` and `maturities`, which have one shape, as every field then has.

    `options` are the other `PricingSettings`, which the pricer checks. The user is warned of any doubts that the
    model has about the validity of its own prices. If `k` is empty, so is the result, and the pricer is not called.
    """
    tolerance = tolerance_for(pricer, tolerance)
    if not k.size:
        return Prices(values=k, std_devs=k, errors=k, converged=np.ones(k.shape, dtype=bool))
    warn_of_doubts(model, maturities, stacklevel=4)

    # The pricer takes the options sorted by maturity, so its result is put back in the caller's order.
    quotes, order = Quotes.grouped(k.ravel(), maturities.ravel())
    unsort = np.empty_like(order)
    unsort[order] = np.arange(k.size)
    prices = pricer.prices(quotes, tolerance, **options)
    return Prices._make(field[unsort].reshape(k.shape) for field in prices)


def tolerance_for(pricer: Pricer, tolerance: float) -> float:
    """Return the user's tolerance, checked, or the pricer's default if none was given."""
    if tolerance is TOLERANCE:
        return pricer.tolerance
    return checks.number("tolerance", tolerance, low=1e-12, high=1e-2)


def _warn_of_missed_tolerance(missed: BoolArray, error: str) -> None:
    """Warn that the options marked in `missed` are less accurate than was asked. `error` gives the worst, in words."""
    warnings.warn(
        f"The tolerance was not reached for {counted(int(missed.sum()), 'option')}: the error may be up to {error}. "
        "Raise tolerance, or use less extreme parameters or strikes.",
        RoughstatsWarning,
        stacklevel=3,
    )
