"""Option contracts as users state them, and Black's formula for them.

`broadcast` returns its arrays in one shape, in the order given. Its keywords only name the user's arguments in the
error for shapes that do not match, so `strike=` may label any array of the contracts' shape.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray
from roughstats._results.words import counted
from roughstats.errors import RoughstatsWarning
from roughstats.pricing import black
from roughstats.pricing.arguments import broadcast, discounts_of, is_call, maturities_of


@dataclass(frozen=True)
class Contracts:
    """European options, as arrays of one shape, with what converts their prices to and from normalised ones.

    A normalised price is the undiscounted price of the out-of-the-money option, divided by sqrt(forward * strike). By
    put-call parity, the price of a call or a put is `intrinsic + unit * normalised`.

    Attributes
    ----------
    log_moneyness
        log(strike / forward).
    maturity
        In years.
    intrinsic
        The discounted payoff if the spot were to end at the forward.
    unit
        discount * sqrt(forward * strike).
    """

    log_moneyness: FloatArray
    maturity: FloatArray
    intrinsic: FloatArray
    unit: FloatArray

    @classmethod
    def checked(
        cls, strike: ArrayLike, maturity: ArrayLike, forward: ArrayLike, discount: ArrayLike, kind: ArrayLike
    ) -> Contracts:
        """Check the user's arguments and broadcast them into contracts. Each `kind` is "call" or "put"."""
        maturities = maturities_of(maturity)
        strikes, maturities, forwards, discounts, calls = broadcast(
            strike=checks.numbers("strike", strike, low=0, ends="()"),
            maturity=maturities,
            forward=checks.numbers("forward", forward, low=0, ends="()"),
            discount=discounts_of(discount, maturities),
            kind=is_call(kind),
        )
        intrinsic = discounts * np.maximum(np.where(calls, forwards - strikes, strikes - forwards), 0)
        log_moneyness = checks.numbers("log(strike / forward)", np.log(strikes / forwards), low=-30, high=30)
        return cls(log_moneyness, maturities, intrinsic, unit=discounts * np.sqrt(strikes * forwards))

    def prices(self, normalised: FloatArray) -> FloatArray:
        """Return discounted prices from normalised ones. A single contract gives a scalar."""
        return (self.intrinsic + self.unit * normalised)[()]

    def volatilities(self, prices: FloatArray) -> FloatArray:
        """Return the implied volatilities of discounted prices: NaN, with no warning, outside the arbitrage bounds."""
        normalised, k = broadcast(price=(prices - self.intrinsic) / self.unit, strike=self.log_moneyness)
        return black.implied_std_devs(k, normalised) / np.sqrt(self.maturity)


def black_price(
    volatility: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    kind: ArrayLike = "call",
) -> FloatArray:
    """Return Black's price of European options. The arguments broadcast.

    Parameters
    ----------
    volatility : array_like
        The annual volatility, as a decimal.
    strike : array_like
        The strike, in the units of `forward`.
    maturity : array_like
        The time to maturity, in years.
    forward : array_like, default 1
        The underlying's forward price.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity).
    kind : array_like of {"call", "put"}, default "call"
        Each option's type.

    Returns
    -------
    ndarray or float
        Discounted prices, in the units of `forward`.

    References
    ----------
    Black (1976). The pricing of commodity contracts. Journal of Financial Economics.

    Examples
    --------
    >>> import roughstats as rs
    >>> print(rs.black_price(0.2, strike=100, maturity=1.0, forward=100).round(4))
    7.9656
    """
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    volatilities = checks.numbers("volatility", volatility, low=0)
    volatilities, k = broadcast(volatility=volatilities, strike=contracts.log_moneyness)
    return contracts.prices(black.normalised_prices(k, volatilities * np.sqrt(contracts.maturity)))


def black_implied_vol(
    price: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    forward: ArrayLike = 1.0,
    discount: ArrayLike = 1.0,
    kind: ArrayLike = "call",
) -> FloatArray:
    """Return the volatility at which Black's formula gives a price. The arguments broadcast.

    Parameters
    ----------
    price : array_like
        The discounted price, in the units of `forward`.
    strike : array_like
        The strike, in the units of `forward`.
    maturity : array_like
        The time to maturity, in years.
    forward : array_like, default 1
        The underlying's forward price.
    discount : array_like, default 1
        The discount factor, exp(-rate * maturity).
    kind : array_like of {"call", "put"}, default "call"
        Each option's type.

    Returns
    -------
    ndarray or float
        Annual volatilities, as decimals. A price that is not strictly inside the no-arbitrage bounds gives NaN, with
        a warning.

    References
    ----------
    Jaeckel (2015). Let's be rational. Wilmott.

    Examples
    --------
    >>> import roughstats as rs
    >>> print(rs.black_implied_vol(7.9656, strike=100, maturity=1.0, forward=100).round(4))
    0.2
    """
    contracts = Contracts.checked(strike, maturity, forward, discount, kind)
    # Only the shape of `contracts.unit` matters here. The keywords are labels for an error about shapes.
    prices, _ = broadcast(price=checks.numbers("price", price), strike=contracts.unit)
    volatilities = contracts.volatilities(prices)
    if np.isnan(volatilities).any():
        warnings.warn(
            f"{counted(int(np.isnan(volatilities).sum()), 'price is', 'prices are')} not strictly inside the "
            "no-arbitrage bounds, so the implied volatility is NaN. Check forward, discount and kind (call or "
            "put).",
            RoughstatsWarning,
            stacklevel=2,
        )
    return volatilities[()]
