"""Make a fitted curve follow the market's expiries that are shorter than any fitted one.

A calibration fits one flat piece of forward variance up to its first expiry. The market knows more: over a weekend
there is almost no variance, and on the day of an announcement a great deal. So that piece is divided afterwards, at the
shorter expiries, in such a way that the model matches their at-the-money volatilities. Its total variance stays the
same. A model on a clock therefore keeps its price for every fitted quote, and any other very nearly does.

A total variance is a variance times its maturity, or the integral of a forward variance curve.
"""

from typing import Any

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.calibration.parameters import SearchSpace
from roughstats.market.smiles import atm_volatilities
from roughstats.models.base import Model
from roughstats.models.curves import ForwardVariance
from roughstats.pricing.choice import pricer_for
from roughstats.pricing.quotes import Quotes

_CORRECTIONS = 3  # rounds in which the model's own at-the-money prices correct the first guess
_TOLERANCE = 1e-5  # the pricing error that is allowed in a volatility
_LEAST_GAP = 0.1 / 365  # in years. A shorter piece of the curve would be mostly the quotes' noise


def short_atm_totals(quotes: pd.DataFrame, first_fitted: float) -> pd.Series:
    """Return the at-the-money total variance by maturity, at the first fitted expiry and at those before it.

    An earlier expiry counts only if it has quotes on both sides of the forward.
    """
    if quotes["maturity"].min() >= first_fitted:
        return pd.Series(dtype=float)
    early = quotes[quotes["maturity"] <= first_fitted]
    by_expiry = early.groupby("maturity")["log_moneyness"]
    is_usable = (by_expiry.min() <= 0) & (by_expiry.max() >= 0)
    is_usable.iloc[-1] = True
    volatilities = atm_volatilities(early)[is_usable]
    return volatilities**2 * volatilities.index.to_numpy()


def with_short_end(model: Model, space: SearchSpace, atm_totals: pd.Series) -> Model:
    """Return the fitted model with the first piece of its curve divided at the market's shorter expiries.

    `atm_totals` come from `short_atm_totals`. The model is returned as it is if its `space` has no curve with a piece
    for each expiry, or if its family could not have the divided curve.
    """
    if len(atm_totals) < 2 or not space.knots or space.plan.projects_curve or space.rising:
        return model
    maturities = atm_totals.index.to_numpy()[:-1]
    market_totals = atm_totals.to_numpy()[:-1]

    # The first guess gives each expiry the same share of the curve's total variance as it has at the money.
    curve: Any = getattr(model, "forward_variance", None)
    totals = market_totals * curve.integral(atm_totals.index[-1]) / atm_totals.iloc[-1]
    variance_range = np.exp(space.limits[:, -1])
    divided = model._changed({"forward_variance": _divided(curve, maturities, totals, variance_range)})

    # The smile's curvature puts at-the-money variance below the curve's, by more as the maturity grows.
    if not space.plan.blocks:  # a simulated family would need new paths for each round
        at_the_money, _ = Quotes.grouped(np.zeros(len(maturities)), maturities)
        for _ in range(_CORRECTIONS):
            model_totals = pricer_for(divided).trial(at_the_money, _TOLERANCE).std_devs ** 2
            current: Any = getattr(divided, "forward_variance", None)
            totals = current.integral(maturities) * market_totals / model_totals
            divided = model._changed(
                {"forward_variance": _divided(curve, maturities, totals, variance_range)}
            )

    horizon = space.knots[-1]
    if divided._doubts(horizon) != model._doubts(horizon):
        return model
    return divided


def _divided(
    curve: ForwardVariance, maturities: FloatArray, totals: FloatArray, variance_range: FloatArray
) -> ForwardVariance:
    """Return the curve with its first piece divided, so that it has these total variances at these maturities.

    A maturity is skipped if the piece before it or the one after it would be very short, or would have a variance
    outside the range (low, high). A stale quote does that, as when total variance seems to fall with maturity.
    """
    low, high = variance_range
    end = curve.times[0]
    end_total = curve.values[0] * end
    kept_times = [0.0]
    kept_totals = [0.0]
    for maturity, total in zip(maturities, totals, strict=True):
        widths = np.diff([kept_times[-1], maturity, end])
        if widths.min() < _LEAST_GAP:
            continue
        variances = np.diff([kept_totals[-1], total, end_total]) / widths
        if low <= variances.min() and variances.max() <= high:
            kept_times.append(maturity)
            kept_totals.append(total)
    pieces = np.diff([*kept_totals, end_total]) / np.diff([*kept_times, end])
    return ForwardVariance((*kept_times[1:], *curve.times), (*pieces, *curve.values[1:]))
