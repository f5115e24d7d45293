"""The Greeks, in the user's units.

A model's pricer gives the derivatives of the undiscounted out-of-the-money option, for a forward of 1. This module
rescales them to the user's forward and discount factor, and gets in-the-money options by put-call parity. Throughout,
k is log(strike / forward), and the out-of-the-money option is the call if k >= 0, and otherwise the put.

The pricer's derivatives have a column for each option. Their first rows are named by `STATE`: "delta"; "gamma";
"maturity", in the log of the maturity; "level", in the log of a factor on the whole forward variance curve; and
"hedge", which is delta when the curve moves with the spot. A row follows for each of the model's parameters.

Two defaults are markers, which are recognised by identity. `tolerance_for` replaces `TOLERANCE` by the default of the
model's pricer. `FITS_OWN` equals 1, and `market_of` replaces it by the market's value if the model is a calibration.
"""

from __future__ import annotations

import warnings
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from roughstats._arguments.types import FloatArray, Seed
from roughstats._results.words import counted
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.models.base import FITS_OWN, Fit, Model, as_model, warn_outside_fit
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.api import TOLERANCE, tolerance_for
from roughstats.pricing.arguments import is_call, market_of, warn_of_doubts, warn_of_missing_forward
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.contracts import Contracts
from roughstats.pricing.price_derivatives import STATE
from roughstats.pricing.quotes import Quotes

_DAY = 1 / 365
# The Greeks that correspond, in order, to the derivatives in `STATE`.
_STATE_GREEKS = ("delta", "gamma", "theta", "vega", "min_variance_delta")


class _FlatContracts(NamedTuple):
    """The user's options as flat arrays, with an entry for each row of the result.

    A price is `intrinsic + unit * normalised`, where the normalised price is the undiscounted price of the
    out-of-the-money option over sqrt(forward * strike). `k` is log(strike / forward), and `calls` is false for a put.
    """

    k: FloatArray
    maturities: FloatArray
    intrinsic: FloatArray
    unit: FloatArray
    strikes: FloatArray
    forwards: FloatArray
    discounts: FloatArray
    calls: np.ndarray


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
    """Return the Greeks of European options. The arguments broadcast, and are then flattened.

    Each Greek is a derivative of the price, per unit change in one input. All other inputs are held fixed, including
    the forward and the discount factor.

    Parameters
    ----------
    model : model or Calibration
        Any built-in model that can be priced, or your own model if it has a characteristic function. Your own model
        gets no `vega` or `min_variance_delta`, because these Greeks depend on how its variance moves.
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
    errors : bool, default False
        Whether to add a column such as `delta_error` for each Greek. The column holds a standard error if the model
        is priced by simulation, and otherwise an estimate of the numerical error.
    daily : bool, optional
        Whether to add the column `theta_day`. By default it is added if the forward variance curve has several
        pieces, as a calibrated curve does. With such a curve `theta` jumps from one expiry to the next, and is a poor
        guide to the decay over one day.
    tolerance : float, default 1e-6
        The error allowed in implied volatility, as a decimal. For a model that is priced by simulation, this is the
        target standard error, and the default is 5e-4 (1e-3 for the quadratic model).
    steps : int, optional
        The number of time steps, for a model that is priced by simulation. It must be a multiple of 16.
    rng : int, Generator or None, default 0
        The random seed, for a model that is priced by simulation.
    workers : int, optional
        The number of cores to use. By default all cores are used. The results do not depend on this number.

    Returns
    -------
    DataFrame
        One row for each option, with its `maturity`, `strike` and `price`, followed by these columns:

        - `delta` and `gamma`: the first and second derivatives in the forward.
        - `theta`: minus the derivative in the maturity, per year.
        - `theta_day`: the change in price as one day passes, while each date keeps its forward variance.
        - `vega`: the derivative in the variance swap's volatility to that maturity, as the whole forward
          variance curve is scaled.
        - `min_variance_delta`: the holding of forwards that minimises the variance of the hedged position,
          given that the curve moves with the spot.
        - `black_delta`: Black's delta, at the option's implied volatility.
        - `d_hurst`, `d_nu` and so on: the derivative in each of the model's parameters.

    Examples
    --------
    >>> import roughstats as rs
    >>> model = rs.RoughHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    >>> rs.greeks(model, 100, 0.25, forward=100)[["delta", "black_delta", "min_variance_delta"]].round(2)
       delta  black_delta  min_variance_delta
    0   0.63         0.52                0.44
    """
    forward, discount = market_of(model, maturity, forward, discount)
    given = model  # a calibration also knows the range of its quotes
    model = as_model(given)
    pricer = pricer_for(model)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    warn_of_missing_forward(forward, contracts.log_moneyness)
    warn_outside_fit(given, contracts.maturity, contracts.log_moneyness)
    flat = _flattened(contracts, strike, forward, discount, kind)

    # Ask the pricer for the derivatives. An empty table still needs the model's columns, which one option reveals.
    if flat.k.size:
        quotes, order = Quotes.grouped(flat.k, flat.maturities)
    else:
        quotes, order = Quotes.grouped(np.zeros(1), np.ones(1))
    unsort = np.argsort(order)[: flat.k.size]  # from the pricer's order, by maturity, back to the user's
    warn_of_doubts(model, flat.maturities, stacklevel=3)
    tolerance = tolerance_for(pricer, tolerance)
    derivatives = pricer.price_derivatives(quotes, tolerance, steps, rng, workers)
    _warn_of_missed_greeks(~(derivatives.converged & derivatives.prices.converged))

    # Convert to the user's units. `quotes.maturities` are the distinct ones, and `quotes.expiries` indexes into them.
    swap_volatilities = np.sqrt(pricer.total_variances(quotes.maturities) / quotes.maturities)
    factors = _conversion_factors(
        flat, swap_volatilities[quotes.expiries[unsort]], len(derivatives.parameters)
    )
    values = factors * derivatives.values[:, unsort]
    # By parity, an in-the-money call also has the delta of a long forward contract, and such a put that of a short one.
    parity_deltas = flat.discounts * (1.0 * flat.calls - (flat.k >= 0))
    values[STATE.index("delta")] += parity_deltas
    values[STATE.index("hedge")] += parity_deltas
    # The pricer's `std_devs` are volatility times sqrt(maturity), and its `time_values` are normalised prices.
    black_deltas = _black_deltas(flat.k, derivatives.prices.std_devs[unsort])
    prices = flat.intrinsic + flat.unit * derivatives.prices.time_values()[unsort]

    # Lay out the table.
    parameter_greeks = [f"d_{name}" for name in derivatives.parameters]
    names = ["maturity", "strike", "price", *_STATE_GREEKS, "black_delta", *parameter_greeks]
    columns = [flat.maturities, flat.strikes, prices, *values[: len(STATE)]]
    columns.append(flat.discounts * black_deltas + parity_deltas)
    columns.extend(values[len(STATE) :])
    if _gives_daily_theta(model, daily):
        tomorrow = _time_values_a_day_later(
            cast(CurveModel, model), flat.k, flat.maturities, tolerance, steps=steps, rng=rng, workers=workers
        )
        names.append("theta_day")
        columns.append(flat.intrinsic + flat.unit * tomorrow - prices)
    if errors:
        names.extend(f"{name}_error" for name in [*_STATE_GREEKS, *parameter_greeks])
        columns.extend(np.abs(factors) * derivatives.errors[:, unsort])
    numbers = np.array(columns).T + 0.0  # adding zero turns -0.0 into 0.0
    table = pd.DataFrame(numbers, columns=_column_index(*names).copy(), copy=False)

    # A user's characteristic function does not say how the variance curve moves, and two of the Greeks need that.
    if np.isnan(derivatives.values[STATE.index("level")]).all():
        return table.drop(columns=table.filter(regex="^(vega|min_variance_delta)").columns)
    return table


def _flattened(
    contracts: Contracts, strike: ArrayLike, forward: ArrayLike, discount: ArrayLike, kind: ArrayLike
) -> _FlatContracts:
    """Return the checked contracts, and the user's arguments that made them, as flat arrays of one length."""

    def flat(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, contracts.unit.shape).ravel()

    return _FlatContracts(
        k=flat(contracts.log_moneyness),
        maturities=flat(contracts.maturity),
        intrinsic=flat(contracts.intrinsic),
        unit=flat(contracts.unit),
        strikes=flat(np.asarray(strike, dtype=np.float64)),
        forwards=flat(np.asarray(forward, dtype=np.float64)),
        discounts=flat(np.asarray(discount, dtype=np.float64)),
        calls=flat(is_call(kind)),
    )


def _warn_of_missed_greeks(missed: np.ndarray) -> None:
    """Warn if any option is marked in `missed` as having Greeks that are less accurate than was asked."""
    if missed.any():
        warnings.warn(
            f"The tolerance was not reached for the Greeks of {counted(int(missed.sum()), 'option')}. Pass "
            "errors=True to see the size of the errors. Raise tolerance, or use less extreme parameters or "
            "strikes.",
            RoughstatsWarning,
            stacklevel=3,
        )


def _conversion_factors(flat: _FlatContracts, swap_volatilities: FloatArray, n_parameters: int) -> FloatArray:
    """Return the factors that turn a pricer's derivatives into Greeks: a row for each Greek, a column for each option.

    The rows are those of `_STATE_GREEKS`, and then one for each of the model's parameters. `swap_volatilities` holds
    the variance swap's volatility to each option's maturity.
    """
    present_values = flat.discounts * flat.forwards
    delta = flat.discounts
    gamma = flat.discounts / flat.forwards
    theta = -present_values / flat.maturities  # from the derivative in log maturity
    vega = 2 * present_values / swap_volatilities  # from the derivative in log variance
    parameters = [present_values for _ in range(n_parameters)]
    min_variance_delta = delta
    return np.array([delta, gamma, theta, vega, min_variance_delta, *parameters])


def _black_deltas(k: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Return Black's undiscounted delta of each out-of-the-money option, given volatility times sqrt(maturity).

    Where a price was too small to invert, `std_devs` is NaN. The delta is then negligible too, and is given as 0.
    """
    sign = np.where(k >= 0, 1, -1)
    d1 = std_devs / 2 - k / std_devs
    return np.where(np.isnan(std_devs), 0.0, sign * ndtr(sign * d1))


def _gives_daily_theta(model: Model, daily: bool | None) -> bool:
    """Return whether to add the column `theta_day`.

    `daily` is the user's choice. If it is None, the column is added when the forward variance curve has several pieces.
    A model without such a curve never gets it, and asking for it is then an error.
    """
    if not isinstance(model, CurveModel):
        if daily:
            raise InputError(
                f"theta_day needs a forward variance curve, and {type(model).__name__} has none. Leave out the "
                "argument daily."
            )
        return False
    if daily is None:
        # Only a curve that is given by knots has `values`.
        return len(getattr(model.forward_variance, "values", ())) > 1
    return daily


def _time_values_a_day_later(
    model: CurveModel, k: FloatArray, maturities: FloatArray, tolerance: float, **engine: Any
) -> FloatArray:
    """Return each option's time value one day from now, undiscounted and divided by sqrt(forward * strike).

    The forward stays where it is, and each date keeps its forward variance. An option that expires within the day
    gets 0. `engine` holds the pricer's keywords.
    """
    values = np.zeros(len(k))
    # The margin allows for rounding in a maturity of one day.
    alive = np.flatnonzero(maturities > _DAY + 1e-9)
    if len(alive):
        # The quotes are sorted by maturity, and `order` holds the index that each had among those alive.
        quotes, order = Quotes.grouped(k[alive], maturities[alive] - _DAY)
        pricer = pricer_for(model._later(_DAY))  # the model with its forward variance curve moved on by a day
        values[alive[order]] = pricer.prices(quotes, tolerance, **engine).time_values()
    return values


@cache
def _column_index(*names: str) -> pd.Index:
    """Return an index of column names. It is cached, as building one takes a third as long as pricing a surface."""
    return pd.Index(names)
