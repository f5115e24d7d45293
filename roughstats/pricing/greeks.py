"""The Greeks, in the user's units."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from roughstats._arguments.types import Seed
from roughstats._results.base import counted
from roughstats.errors import RoughstatsWarning
from roughstats.models.base import Model
from roughstats.pricing.api import TOLERANCE, tolerance_for
from roughstats.pricing.arguments import is_call
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.contracts import Contracts
from roughstats.pricing.quotes import Quotes


def greeks(
    model: Model,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    kind: ArrayLike = "call",
    *,
    errors: bool = False,
    tolerance: float = TOLERANCE,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
) -> pd.DataFrame:
    """European options' sensitivities, a row an option. Arguments broadcast as for `price`, and are then flattened.

    Each is a derivative of the price, for a unit change, with all else fixed: the forward and the discount too.

    Columns
    -------
    maturity, strike, price : the option.
    delta, gamma : in the forward.
    theta : minus that in the maturity, a year.
    vega : in the variance swap's volatility to that maturity, as the whole curve is scaled.
    min_variance_delta : the holding of forwards that leaves least variance, given that the curve moves with the spot.
    black_delta : Black's, at the option's implied volatility.
    d_hurst, d_nu, ... : in each of the model's parameters.

    Parameters
    ----------
    errors : add a column such as `delta_error` for each Greek: a standard error if the model is simulated, and
        otherwise an estimate of the numerical error.
    tolerance, steps, rng, workers : as for `implied_vol`; `steps` is for simulated models.
    """
    pricer = pricer_for(model)
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    k, maturities, intrinsic, unit, strikes, forwards, discounts, calls = (
        np.broadcast_to(each, contracts.unit.shape).ravel()
        for each in (
            contracts.log_moneyness, contracts.maturity, contracts.intrinsic, contracts.unit,
            *(np.asarray(given, dtype=np.float64) for given in (strike, forward, discount)), is_call(kind),
        )
    )  # fmt: skip
    # No options still have the model's columns, which one option at the money shows.
    quotes, order = Quotes.grouped(k, maturities) if k.size else Quotes.grouped(np.zeros(1), np.ones(1))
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
    if errors:
        columns += [f"{name}_error" for name in names]
        rows += list(np.abs(units) * found.errors[:, back])
    return pd.DataFrame(np.array(rows).T + 0.0, columns=_index(*columns).copy(), copy=False)


@cache
def _index(*names: str) -> pd.Index:
    """Building one takes a third as long as pricing a surface."""
    return pd.Index(names)
