"""The interface through which the pricing functions and calibration price a model.

Throughout, k is log(strike / forward). A *normalised price* is the undiscounted price of the out-of-the-money option,
divided by sqrt(forward * strike). A *standard deviation* is an implied volatility times sqrt(maturity).

`Quotes` are options sorted by maturity. Their `maturities` are the distinct ones, and `expiries` gives each option's
index into those. A *transform* is the model's E (S / forward)^z, its characteristic function at u = -i z.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.pricing.price_derivatives import PriceDerivatives
from roughstats.pricing.quotes import Prices, Quotes, clipped_std_devs

if TYPE_CHECKING:
    from roughstats.pricing.fourier.transform import Transform

# For finite differences: copies of a model that each have one parameter bumped, with the size of each bump.
BumpedModels = Sequence[tuple[Model, float]]


class CandidatePrices:
    """The prices of one candidate model during a calibration.

    `prices` holds the normalised price of each of the `quotes`, and `std_devs` the implied standard deviation. The
    latter is always finite, because a price is clipped to the range that Black's formula can invert.
    """

    def __init__(self, quotes: Quotes, prices: FloatArray) -> None:
        self.quotes = quotes
        self.prices = prices
        self.std_devs = clipped_std_devs(quotes, prices)

    @property
    def volatilities(self) -> FloatArray:
        """The implied volatility of each quote."""
        return self.std_devs / np.sqrt(self.quotes.maturities)[self.quotes.expiries]

    def volatility_jacobian(self, bumps: BumpedModels, by_piece: bool) -> FloatArray | None:
        """Return the Jacobian of the volatilities, or None if the caller must take finite differences itself.

        It has a row for each quote, and a column for each bumped model. With `by_piece`, a column follows for each
        piece of the forward variance curve. This base class always returns None, and subclasses that can do better
        override it.
        """
        return None


class Pricer(ABC):
    """The prices of European options under one model.

    Attributes
    ----------
    model
        The model that is priced.
    tolerance
        The default for the error allowed in implied volatility.
    invertible
        A price is inverted to a volatility only if it exceeds this many times its own error.
    simulated
        Whether prices come from Monte Carlo, in which case every error is a standard error.
    """

    model: Model
    tolerance = 1e-6
    invertible = 20.0
    simulated = False

    @abstractmethod
    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        """Return the normalised prices of the quotes, aiming at an error of `tolerance` in implied volatility."""

    @abstractmethod
    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        """Return the at-the-money skew at each quote's maturity, and its error.

        The error, like `tolerance`, is what the skew's error adds to the volatility one standard deviation away.
        """

    @abstractmethod
    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the approximate mean integrated variance to each maturity, which sets the scale of strikes."""

    def price_derivatives(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> PriceDerivatives:
        """Return the prices with the derivatives from which the Greeks are made. This default raises an error.

        A pricer that can give Greeks overrides it. `tolerance` is the error allowed in implied volatility. The number
        of time `steps`, the seed `rng` and the number of cores, `workers`, apply to simulation.
        """
        raise InputError(
            f"Greeks need a forward variance curve or a characteristic function, and {type(self.model).__name__} "
            "has neither. Take finite differences of price() instead, which uses the same random numbers for the "
            "same rng."
        )

    def out_of_the_money(
        self, strikes: FloatArray, maturity: float, tolerance: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the prices of out-of-the-money options at increasing strikes, for a forward of 1, and their errors.

        The prices are undiscounted, and not normalised. `tolerance`, a standard error in implied volatility, applies
        only to a model that is priced by simulation. Any other is priced to its pricer's default.
        """
        quotes, _ = Quotes.grouped(np.log(strikes), np.full(len(strikes), maturity))
        normalised = self.prices(quotes, tolerance if self.simulated else self.tolerance, workers=1)
        return np.sqrt(strikes) * normalised.values, np.sqrt(strikes) * normalised.errors

    def transform_at(self, maturity: float) -> "tuple[Transform, float]":
        """Return the model's transform, and the time at which to evaluate it for this maturity. By default, refuse.

        A pricer that has a transform overrides this. The time differs from the maturity for a model that runs on a
        business clock, on which some days count for more than others.
        """
        name = type(self.model).__name__
        raise InputError(
            f"{name} has no characteristic function. Use monte_carlo or, if the model is your own, add the method "
            "characteristic_function."
        )

    def trial(self, quotes: Quotes, tolerance: float) -> CandidatePrices:
        """Return the prices in the form that a calibration uses."""
        return CandidatePrices(quotes, self.prices(quotes, tolerance).values)

    def refuse_options(self, how: str, options: dict[str, Any], takes: str) -> None:
        """Raise an error if any of these keyword `options`, which this pricer does not support, is not None.

        For the message, `how` says how the model is priced, and `takes` lists the keywords that it does support.
        """
        given = [name for name, value in options.items() if value is not None]
        if given:
            raise InputError(
                f"{type(self.model).__name__} is priced {how}, so the argument {given[0]} does not apply. It "
                f"takes {takes}."
            )
