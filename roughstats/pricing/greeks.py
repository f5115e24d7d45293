"""The Greeks, in the user's units."""

from __future__ import annotations

import warnings
from functools import cache
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.api import TOLERANCE, tolerance_for
from roughstats.pricing.arguments import is_call, market_of, warn_of_doubts, warn_of_missing_forward
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.contracts import Contracts
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.slopes import STATE

_DAY = 1 / 365


def greeks(
    model: Model | Fit,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = FITS_OWN,
    discount: ArrayLike = FITS_OWN,
    kind: ArrayLike = "call",
    *,
    errors: bool = False,
    daily: bool | None = None,
    tolerance: float = TOLERANCE,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
) -> pd.DataFrame:
    """The sensitivities of European options. The arguments broadcast, and are then flattened.

    Each is a derivative of the price, for a unit change, with all else fixed: the forward and the discount
    too.

    Parameters
    ----------
    model : model or Calibration
        Any of ours that prices, or your own with a characteristic function. Yours gets no `vega` or
        `min_variance_delta`, which need to know how its variance moves.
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
    errors : bool, default False
        Whether to add a column such as `delta_error` for each Greek: a standard error if the model is
        simulated, and otherwise an estimate of the numerical error.
    daily : bool, optional
        Whether to add `theta_day`. By default it is there if the curve has several pieces, as a fitted one
        has: `theta` then jumps from one expiry to the next, and is no guide to a day's decay.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation it is
        a standard error, by default 5e-4 (1e-3 for the quadratic model).
    steps : int, optional
        A simulation's time steps, a multiple of 16.
    rng : int, Generator or None, default 0
        The seed of any simulation.
    workers : int, optional
        How many cores to use; by default all. Results do not depend on it.

    Returns
    -------
    DataFrame
        A row for each option: its `maturity`, `strike` and `price`, and then these.

        - `delta` and `gamma`: in the forward.
        - `theta`: minus the derivative in the maturity, a year.
        - `theta_day`: the change in price as one day passes, and each date keeps its forward variance.
        - `vega`: in the variance swap's volatility to that maturity, as the whole curve is scaled.
        - `min_variance_delta`: the holding of forwards that leaves least variance, as the curve moves with
          the spot.
        - `black_delta`: Black's, at the option's implied volatility.
        - `d_hurst`, `d_nu` and so on: in each of the model's parameters.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.greeks(model, 100, 0.25, forward=100)[["delta", "black_delta", "min_variance_delta"]].round(2)
       delta  black_delta  min_variance_delta
    0   0.63         0.52                0.44
    """
    forward, discount = market_of(model, maturity, forward, discount)
    model = as_model(model)
    pricer = pricer_for(model)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    warn_of_missing_forward(forward, contracts.log_moneyness)
    k, maturities, intrinsic, unit, strikes, forwards, discounts, calls = (
        np.broadcast_to(each, contracts.unit.shape).ravel()
        for each in (
            contracts.log_moneyness, contracts.maturity, contracts.intrinsic, contracts.unit,
            *(np.asarray(given, dtype=np.float64) for given in (strike, forward, discount)), is_call(kind),
        )
    )  # fmt: skip
    # No options still have the model's columns, which one option at the money shows.
    quotes, order = Quotes.grouped(k, maturities) if k.size else Quotes.grouped(np.zeros(1), np.ones(1))
    warn_of_doubts(model, maturities, 3)
    found = pricer.slopes(quotes, tolerance_for(model, tolerance), steps, rng, workers)
    if (missed := ~(found.converged & found.prices.converged)).any():
        warnings.warn(
            f"The tolerance was not reached for the Greeks of {counted(int(missed.sum()), 'option')}. Pass "
            "errors=True to see by how much. Raise tolerance, or use less extreme parameters or strikes.",
            RoughstatsWarning,
            stacklevel=2,
        )
    back = np.argsort(order)[: k.size]
    volatilities = np.sqrt(pricer.total_variances(quotes.maturities) / quotes.maturities)[
        quotes.expiries[back]
    ]
    money = discounts * forwards
    names = [
        "delta",
        "gamma",
        "theta",
        "vega",
        "min_variance_delta",
        *(f"d_{name}" for name in found.parameters),
    ]
    units = np.array(
        [
            discounts,
            discounts / forwards,
            -money / maturities,
            2 * money / volatilities,
            discounts,
            *[money] * len(found.parameters),
        ]
    )
    values = units * found.values[:, back]
    in_the_money = discounts * (1.0 * calls - (k >= 0))  # by parity with the other option
    values[[0, 4]] += in_the_money

    # Where a price is too small to invert, so is Black's delta.
    deviations, sign = found.prices.deviations[back], np.where(k >= 0, 1, -1)
    black = np.where(np.isnan(deviations), 0.0, sign * ndtr(sign * (deviations / 2 - k / deviations)))
    prices = intrinsic + unit * found.prices.time_values()[back]
    columns = ["maturity", "strike", "price", *names[:5], "black_delta", *names[5:]]
    rows = [maturities, strikes, prices, *values[:5], discounts * black + in_the_money, *values[5:]]
    if _gives_daily_theta(model, daily):
        later = _a_day_later(
            cast(CurveModel, model),
            k,
            maturities,
            tolerance_for(model, tolerance),
            steps=steps,
            rng=rng,
            workers=workers,
        )
        columns.append("theta_day")
        rows.append(intrinsic + unit * later - prices)
    if errors:
        columns += [f"{name}_error" for name in names]
        rows += list(np.abs(units) * found.errors[:, back])
    table = pd.DataFrame(np.array(rows).T + 0.0, columns=_index(*columns).copy(), copy=False)
    if np.isnan(
        found.values[STATE.index("level")]
    ).all():  # a user's transform does not say how its curve moves
        return table.drop(columns=table.filter(regex="^(vega|min_variance_delta)").columns)
    return table


def _gives_daily_theta(model: Model, daily: bool | None) -> bool:
    """Return whether to add `theta_day`, which by default goes with a curve of several pieces."""
    if not isinstance(model, CurveModel):
        if daily:
            raise InputError(
                f"theta_day needs a forward variance curve, and {type(model).__name__} has none. Leave out daily."
            )
        return False
    if daily is None:
        return len(getattr(model.forward_variance, "values", ())) > 1
    return daily


def _a_day_later(
    model: CurveModel, k: FloatArray, maturities: FloatArray, tolerance: float, **engine: Any
) -> FloatArray:
    """Normalised time values. An option that expires within the day has none."""
    values = np.zeros(len(k))
    alive = np.flatnonzero(maturities > _DAY + 1e-9)
    if len(alive):
        quotes, order = Quotes.grouped(k[alive], maturities[alive] - _DAY)
        values[alive[order]] = (
            pricer_for(model._later(_DAY)).prices(quotes, tolerance, **engine).time_values()
        )
    return values


@cache
def _index(*names: str) -> pd.Index:
    """Building one takes a third as long as pricing a surface."""
    return pd.Index(names)
