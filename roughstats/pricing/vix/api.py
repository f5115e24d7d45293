"""The public functions for VIX futures, options and implied volatilities.

They check their arguments, refine the model's approximation to the distribution of VIX (a `Law`) until it meets the
tolerance, and warn where it does not. Users give and get index points, such as 20, while a law works in decimals.

A law has its mean, `future`, with a `future_error`; `time_values(strikes)`, which returns the undiscounted prices of
out-of-the-money options and their errors; and a `doubt`, which is a warning or empty. The default `FITS_OWN` is a
marker that equals 1, which `market_of` replaces by the market's value if the model is a calibration (a `Fit`).
"""

from __future__ import annotations

import warnings
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, warn_outside_fit
from roughstats.pricing import black
from roughstats.pricing.arguments import (
    VIX_WINDOW,
    broadcast,
    discounts_of,
    is_call,
    market_of,
    maturities_of,
)
from roughstats.pricing.vix.pricer import Effort, Law, vix_pricer_for
from roughstats.simulator.random.seeds import seed_sequence

POINTS = 100.0  # index points per unit of volatility
_INVERTIBLE = 3  # a price is inverted to a volatility only if it exceeds this many times its own error
_FUTURE_SHARE = 0.1  # the future's relative error must be within this share of the tolerance
_NEGLIGIBLE = 1e-8  # a price or an error under this share of the future counts as nothing


class VixSettings(TypedDict, total=False):
    """The keywords that set VIX's window and tune the numerical method. `vix_future` describes each of them."""

    window: float
    tolerance: float | None
    steps: int | None
    rng: Seed
    workers: int | None


class VixPrices(NamedTuple):
    """The results for some options on VIX, with an entry for each option.

    Attributes
    ----------
    futures
        The future of the option's maturity, in index points.
    time_values
        The undiscounted price of the out-of-the-money option, in index points.
    volatilities
        Its Black implied volatility, or NaN if the price is too small to invert.
    misses
        The estimated error in volatility where that exceeds the tolerance, and 0 elsewhere. It is the larger of the
        option's own error and the future's.
    """

    futures: FloatArray
    time_values: FloatArray
    volatilities: FloatArray
    misses: FloatArray


def vix_future(model: Model | Fit, maturity: ArrayLike, **engine: Unpack[VixSettings]) -> FloatArray:
    """Return the prices of VIX futures.

    VIX is 100 times the square root of the mean forward variance over the window that follows the maturity. A futures
    price is the expected value of VIX at the maturity.

    Parameters
    ----------
    model : model or Calibration
        Any built-in model that can price options.
    maturity : array_like
        The time to expiry, in years.
    window : float, default 30 / 365
        The length of the period over which VIX averages the forward variance, in years.
    tolerance : float, optional
        The error that is allowed in implied volatility, as a decimal. For a simulated model, this is a standard
        error. The default is 1e-4 for the Heston family, 2e-3 for the Bergomi family, and 1e-2 for quadratic rough
        Heston.
    steps : int, default 256
        The number of time steps in a simulated path. Only quadratic rough Heston uses it.
    rng : int, Generator or None, default 0
        The random seed, if the model is priced by simulation.
    workers : int, optional
        The number of cores to use. The default is all of them. The results do not depend on this number.

    Returns
    -------
    ndarray or float
        The futures prices, in index points. Their relative error is at most a tenth of `tolerance`.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.vix_future(model, [1 / 12, 0.25]).round(1)
    array([18.9, 18.2])
    """
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    maturities = maturities_of(maturity)
    warn_outside_fit(given, maturities, on_vix=True)
    # The future comes with the price of an at-the-money option, whose error also decides how far the law is refined.
    # With `relative`, the zeros are log(strike / future).
    return vix_prices(model, np.zeros_like(maturities), maturities, relative=True, **engine).futures[()]


def vix_option(
    model: Model | Fit,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = FITS_OWN,
    kind: ArrayLike = "call",
    **engine: Unpack[VixSettings],
) -> FloatArray:
    """Return the prices of European options on VIX. The arguments broadcast as in numpy.

    Parameters
    ----------
    model : model or Calibration
        Any built-in model that can price options.
    strike : array_like
        The strike, in index points such as 20.
    maturity : array_like
        The time to expiry, in years.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity). If `model` is a `Calibration`, the default is the discount
        factor of the market that was fitted.
    kind : array_like of {"call", "put"}, default "call"
        Whether each option is a call or a put.
    window : float, default 30 / 365
        The length of the period over which VIX averages the forward variance, in years.
    tolerance : float, optional
        The error that is allowed in implied volatility, as a decimal. For a simulated model, this is a standard
        error. The default is 1e-4 for the Heston family, 2e-3 for the Bergomi family, and 1e-2 for quadratic rough
        Heston.
    steps : int, default 256
        The number of time steps in a simulated path. Only quadratic rough Heston uses it.
    rng : int, Generator or None, default 0
        The random seed, if the model is priced by simulation.
    workers : int, optional
        The number of cores to use. The default is all of them. The results do not depend on this number.

    Returns
    -------
    ndarray or float
        Discounted prices, in index points.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.vix_option(model, [20, 25], 0.25).round(2)
    array([2.57, 1.35])
    """
    # The spot's forward plays no part.
    _, discount = market_of(model, maturity, forward=1.0, discount=discount)
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    maturities = maturities_of(maturity)
    warn_outside_fit(given, maturities, on_vix=True)
    log_strikes, maturities, discounts, calls = broadcast(
        strike=strike_logs(strike),  # the logs of the strikes as decimals
        maturity=maturities,
        discount=discounts_of(discount, maturities),
        kind=is_call(kind),
    )
    prices = vix_prices(model, log_strikes, maturities, relative=False, **engine)
    signs = np.where(calls, 1, -1)
    intrinsic = np.maximum(signs * (prices.futures - POINTS * np.exp(log_strikes)), 0)
    return (discounts * (intrinsic + prices.time_values))[()]


def vix_implied_vol(
    model: Model | Fit, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[VixSettings]
) -> FloatArray:
    """Return the Black implied volatilities of options on VIX. The arguments broadcast as in numpy.

    Parameters
    ----------
    model : model or Calibration
        Any built-in model that can price options.
    log_moneyness : array_like
        The log of the strike divided by the model's own futures price.
    maturity : array_like
        The time to expiry, in years.
    window : float, default 30 / 365
        The length of the period over which VIX averages the forward variance, in years.
    tolerance : float, optional
        The error that is allowed in implied volatility, as a decimal. For a simulated model, this is a standard
        error. The default is 1e-4 for the Heston family, 2e-3 for the Bergomi family, and 1e-2 for quadratic rough
        Heston.
    steps : int, default 256
        The number of time steps in a simulated path. Only quadratic rough Heston uses it.
    rng : int, Generator or None, default 0
        The random seed, if the model is priced by simulation.
    workers : int, optional
        The number of cores to use. The default is all of them. The results do not depend on this number.

    Returns
    -------
    ndarray or float
        Annual volatilities, as decimals. If a price is too small to invert, its volatility is NaN and there is a
        warning. This also happens if a strike is below the lowest VIX that the model can reach.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.vix_implied_vol(model, [0.0, 0.3], 0.25).round(2)
    array([0.88, 0.9 ])
    """
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    k, maturities = broadcast(
        log_moneyness=checks.numbers(
            "log_moneyness (the log of strike / future)", log_moneyness, low=-10, high=10
        ),
        maturity=maturities_of(maturity),
    )
    warn_outside_fit(given, maturities, on_vix=True)
    volatilities = vix_prices(model, k, maturities, relative=True, **engine).volatilities
    lost = np.isnan(volatilities)
    if lost.any():
        warnings.warn(
            f"{counted(int(lost.sum()), 'price is', 'prices are')} too small to invert, so the implied volatility is "
            f"NaN. The first is at a log-moneyness of {k[lost].flat[0]:.3g} and a maturity of "
            f"{maturities[lost].flat[0]:.3g} years. In this model, VIX may never reach that strike. Use strikes "
            "closer to the futures price.",
            RoughstatsWarning,
            stacklevel=2,
        )
    return volatilities[()]


def strike_logs(strike: ArrayLike) -> FloatArray:
    """Return log(strike / 100) for strikes in index points, with a warning if they all look like decimals."""
    strikes = checks.numbers("strike (in index points, such as 20)", strike, low=1e-3, high=1e4)
    if strikes.size and strikes.max() < 1:
        warnings.warn(
            "Every strike is below 1, but VIX strikes must be given in index points. "
            f"Did you mean {POINTS * strikes.max():g}?",
            RoughstatsWarning,
            stacklevel=3,
        )
    return np.log(strikes / POINTS)


def vix_prices(
    model: Model,
    log_strikes: FloatArray,
    maturities: FloatArray,
    *,
    relative: bool,
    window: float = VIX_WINDOW,
    tolerance: float | None = None,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
) -> VixPrices:
    """Return each option's future, time value and implied volatility, with warnings where they are doubtful.

    `log_strikes` and `maturities` have one shape, which each field of the result has too. If `relative`, a log strike
    is log(strike / future), and otherwise it is the log of the strike as a decimal. The other keywords are those of
    `vix_future`.
    """
    pricer = vix_pricer_for(model)
    effort = Effort(level=0, seed=seed_sequence(rng), workers=workers, steps=steps)
    tolerance = (
        pricer.tolerance if tolerance is None else checks.number("tolerance", tolerance, low=1e-12, high=0.1)
    )
    window_years = checks.number("window (in years)", checks.in_years(window), low=0, ends="()")
    if not 1e-4 <= window_years <= 5:
        raise InputError(
            f"window must be between 0.0001 and 5 years, but it is {window_years:g}. If that is a number of days, "
            "divide by 365."
        )

    # At each maturity, price the distinct strikes under ever better laws, until none of them could be improved or
    # the pricer has no better law.
    fields = np.empty((len(VixPrices._fields), *log_strikes.shape))
    law_doubts = set()
    for maturity in np.unique(maturities).tolist():
        chosen = maturities == maturity
        distinct, positions = np.unique(log_strikes[chosen], return_inverse=True)
        for law in pricer.refinements(maturity, window_years, effort):
            k = distinct if relative else distinct - np.log(law.future)
            prices, improvable = _prices_under(law, k, maturity, tolerance)
            if not improvable.any():
                break
        fields[:, chosen] = np.array(prices)[:, positions]
        law_doubts.add(law.doubt)
    result = VixPrices._make(fields)

    # Pass on the warnings of the laws and of the model, and then warn of any missed tolerance.
    # A model's doubts are its reasons to distrust its own prices, here up to the end of the last window.
    model_doubts = model._doubts(float(maturities.max()) + window_years) if maturities.size else []
    for doubt in [*(law_doubts - {""}), *model_doubts]:
        warnings.warn(doubt, RoughstatsWarning, stacklevel=3)
    misses = result.misses
    if misses.any():
        warnings.warn(
            f"The tolerance was not reached for {counted(int((misses > 0).sum()), 'VIX price')}. The error in implied "
            f"volatility may be up to {misses.max():.1e}. Raise tolerance, or use less extreme parameters or strikes.",
            RoughstatsWarning,
            stacklevel=3,
        )
    return result


def _prices_under(law: Law, k: FloatArray, maturity: float, tolerance: float) -> tuple[VixPrices, BoolArray]:
    """Return the results at k = log(strike / future) under one law, and which a more accurate law could improve.

    A result can be improved if its error in volatility exceeds the `tolerance`, or if its price is too small to invert
    while its error is not yet negligible.
    """
    # Invert the prices that stand clear of their errors. Black's formula works on prices over sqrt(future * strike).
    values, errors = law.time_values(law.future * np.exp(k))
    unit = law.future * np.exp(k / 2)
    root_maturity = maturity**0.5
    invertible = (values > _INVERTIBLE * errors) & (values > _NEGLIGIBLE * law.future)
    std_devs = np.where(invertible, black.implied_std_devs(k, values / unit), np.nan)

    # Express the errors of both the option and the future in volatility, and take the larger. The future's relative
    # error is divided by sqrt(maturity), or by `_FUTURE_SHARE` if that is stricter. fmax ignores an option's NaN.
    option_errors = errors / (unit * root_maturity * black.normalised_vegas(k, std_devs))
    future_error = law.future_error / (law.future * min(root_maturity, _FUTURE_SHARE))
    volatility_errors = np.fmax(option_errors, future_error)
    misses = np.where(volatility_errors > tolerance, volatility_errors, 0.0)

    futures = np.full(len(k), POINTS * law.future)
    prices = VixPrices(futures, POINTS * np.maximum(values, 0), std_devs / root_maturity, misses)
    hidden_by_error = ~invertible & (errors > _NEGLIGIBLE * law.future)
    return prices, (misses > 0) | hidden_by_error
