"""VIX futures, options and implied volatilities, with their arguments checked and their doubts spoken."""

from __future__ import annotations

import warnings
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import BoolArray, FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model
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

POINTS = 100.0
_INVERTIBLE = 3  # below this many times its error, a price says nothing about its volatility
_FUTURE_SHARE = 0.1
_NEGLIGIBLE = 1e-8  # of the future


class Engine(TypedDict, total=False):
    window: float
    tolerance: float | None
    steps: int | None
    rng: Seed
    workers: int | None


class VixPrices(NamedTuple):
    """In index points. `misses` are errors in volatility beyond the tolerance, and else 0."""

    futures: FloatArray
    time_values: FloatArray
    volatilities: FloatArray
    misses: FloatArray


def vix_future(model: Model | Fit, maturity: ArrayLike, **engine: Unpack[Engine]) -> FloatArray:
    """VIX futures: the mean of 100 times the root of the forward variance over the window after maturity.

    Parameters
    ----------
    model : model or Calibration
        Any of ours that prices.
    maturity : array_like
        In years.
    window : float, default 30 / 365
        The years over which VIX averages the forward variance.
    tolerance : float, optional
        The error allowed in implied volatility, as a decimal: by default 1e-4 for the Heston family. For
        simulated models it is a standard error, by default 2e-3, or 1e-2 for the quadratic model.
    steps : int, default 256
        The time steps, for the quadratic model.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    ndarray or float
        In index points. The relative error is within a tenth of `tolerance`.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.vix_future(model, [1 / 12, 0.25]).round(1)
    array([18.9, 18.2])
    """
    model = as_model(model)
    maturities = maturities_of(maturity)
    return vix_prices(model, np.zeros_like(maturities), maturities, relative=True, **engine).futures[()]


def vix_option(
    model: Model | Fit,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = FITS_OWN,
    kind: ArrayLike = "call",
    **engine: Unpack[Engine],
) -> FloatArray:
    """Prices of European options on VIX. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        Any of ours that prices.
    strike : array_like
        In index points.
    maturity : array_like
        In years.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity). With a `Calibration`, the default is its market's.
    kind : array_like of {"call", "put"}, default "call"
        Each option's type.
    window : float, default 30 / 365
        The years over which VIX averages the forward variance.
    tolerance : float, optional
        The error allowed in implied volatility, as a decimal: by default 1e-4 for the Heston family. For
        simulated models it is a standard error, by default 2e-3, or 1e-2 for the quadratic model.
    steps : int, default 256
        The time steps, for the quadratic model.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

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
    _, discount = market_of(model, maturity, 1.0, discount)
    model = as_model(model)
    maturities = maturities_of(maturity)
    logs, maturities, discounts, calls = broadcast(
        strike=strike_logs(strike),
        maturity=maturities,
        discount=discounts_of(discount, maturities),
        kind=is_call(kind),
    )
    found = vix_prices(model, logs, maturities, relative=False, **engine)
    intrinsic = np.maximum(np.where(calls, 1, -1) * (found.futures - POINTS * np.exp(logs)), 0)
    return (discounts * (intrinsic + found.time_values))[()]


def vix_implied_vol(
    model: Model | Fit, log_moneyness: ArrayLike, maturity: ArrayLike, **engine: Unpack[Engine]
) -> FloatArray:
    """Black implied volatilities of options on VIX. The arguments broadcast.

    Parameters
    ----------
    model : model or Calibration
        Any of ours that prices.
    log_moneyness : array_like
        log(strike / the model's future).
    maturity : array_like
        In years.
    window : float, default 30 / 365
        The years over which VIX averages the forward variance.
    tolerance : float, optional
        The error allowed in implied volatility, as a decimal: by default 1e-4 for the Heston family. For
        simulated models it is a standard error, by default 2e-3, or 1e-2 for the quadratic model.
    steps : int, default 256
        The time steps, for the quadratic model.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    ndarray or float
        Annual volatilities, as decimals. A price too small to invert gives NaN and a warning; so does a
        strike below the least VIX that the model allows.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.vix_implied_vol(model, [0.0, 0.3], 0.25).round(2)
    array([0.88, 0.9 ])
    """
    model = as_model(model)
    k, maturities = broadcast(
        log_moneyness=checks.numbers("log_moneyness, log(strike / future),", log_moneyness, -10, 10),
        maturity=maturities_of(maturity),
    )
    volatilities = vix_prices(model, k, maturities, relative=True, **engine).volatilities
    if (lost := np.isnan(volatilities)).any():
        warnings.warn(
            f"{counted(int(lost.sum()), 'price is', 'prices are')} too small to invert, so the volatility is NaN "
            f"(first at log-moneyness {k[lost].flat[0]:.3g}, maturity {maturities[lost].flat[0]:.3g}). The model's "
            "VIX may never get there. Use strikes nearer the future.",
            RoughstatsWarning,
            stacklevel=2,
        )
    return volatilities[()]


def strike_logs(strike: ArrayLike) -> FloatArray:
    strikes = checks.numbers("strike (in index points, such as 20)", strike, 1e-3, 1e4)
    if strikes.size and strikes.max() < 1:
        warnings.warn(
            f"Every strike is under 1, and strikes are in index points. Did you mean {POINTS * strikes.max():g}?",
            RoughstatsWarning,
            stacklevel=3,
        )
    return np.log(strikes / POINTS)


def vix_prices(
    model: Model,
    logs: FloatArray,
    maturities: FloatArray,
    *,
    relative: bool,
    window: float = VIX_WINDOW,
    tolerance: float | None = None,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
) -> VixPrices:
    """`logs` are of the strikes: as decimals, or `relative` to the future."""
    pricer, effort = vix_pricer_for(model), Effort(0, seed_sequence(rng), workers, steps)
    allowed = pricer.tolerance if tolerance is None else checks.number("tolerance", tolerance, 1e-12, 0.1)
    span = checks.number("window (in years)", checks.in_years(window), 0, ends="()")
    if not 1e-4 <= span <= 5:
        raise InputError(f"window must be from 1e-4 to 5 years; got {span:g}. If it is days, divide by 365.")
    found, doubts = np.empty((len(VixPrices._fields), *logs.shape)), set()
    for maturity in np.unique(maturities).tolist():
        chosen = maturities == maturity
        own, places = np.unique(logs[chosen], return_inverse=True)
        for law in pricer.refinements(maturity, span, effort):
            priced, unsettled = _under(law, own if relative else own - np.log(law.future), maturity, allowed)
            if not unsettled.any():
                break
        found[:, chosen] = np.array(priced)[:, places]
        doubts.add(law.doubt)
    own_doubts = model._doubts(float(maturities.max()) + span) if maturities.size else []
    for doubt in [*(doubts - {""}), *own_doubts]:
        warnings.warn(doubt, RoughstatsWarning, stacklevel=3)
    if (misses := found[-1]).any():
        warnings.warn(
            f"The tolerance was not reached for {counted(int((misses > 0).sum()), 'VIX price')}: the error may be up "
            f"to {misses.max():.1e} in volatility. Raise tolerance, or use less extreme parameters or strikes.",
            RoughstatsWarning,
            stacklevel=3,
        )
    return VixPrices._make(found)


def _under(law: Law, k: FloatArray, maturity: float, tolerance: float) -> tuple[VixPrices, BoolArray]:
    """Also says which prices a better law could improve."""
    values, errors = law.time_values(law.future * np.exp(k))
    unit, root = law.future * np.exp(k / 2), maturity**0.5
    visible = (values > _INVERTIBLE * errors) & (values > _NEGLIGIBLE * law.future)
    deviations = np.where(visible, black.implied_deviations(k, values / unit), np.nan)
    misses = errors / (unit * root * black.normalised_vegas(k, deviations))
    misses = np.fmax(misses, law.future_error / (law.future * min(root, _FUTURE_SHARE)))
    misses = np.where(misses > tolerance, misses, 0.0)
    futures = np.full(len(k), POINTS * law.future)
    priced = VixPrices(futures, POINTS * np.maximum(values, 0), deviations / root, misses)
    return priced, (misses > 0) | (~visible & (errors > _NEGLIGIBLE * law.future))
