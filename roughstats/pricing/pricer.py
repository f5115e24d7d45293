"""What a model gives the pricing functions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.pricing.quotes import Prices, Quotes, held_deviations
from roughstats.pricing.slopes import Slopes

if TYPE_CHECKING:
    from roughstats.pricing.fourier.transform import Transform

Nudges = Sequence[tuple[Model, float]]  # models with one parameter moved, and each move


class Trial:
    """One model's normalised prices in a calibration."""

    def __init__(self, quotes: Quotes, prices: FloatArray) -> None:
        self.quotes = quotes
        self.prices = prices
        self.deviations = held_deviations(quotes, prices)

    @property
    def volatilities(self) -> FloatArray:
        return self.deviations / np.sqrt(self.quotes.maturities)[self.quotes.expiries]

    def slopes(self, nudges: Nudges, by_piece: bool) -> FloatArray | None:
        """Of the volatilities along each nudge, then in each piece of the curve. None leaves it to differences."""
        return None


class Pricer(ABC):
    """One model's. Below `invertible` times its error, a price says nothing about its volatility."""

    model: Model
    tolerance = 1e-6
    invertible = 20.0
    simulated = False

    @abstractmethod
    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices: ...

    @abstractmethod
    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        """At the money, and their errors."""

    @abstractmethod
    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """About the mean integrated variance: it sets the scale of strikes."""

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        raise InputError(
            f"Greeks need a forward variance curve or a transform, and {type(self.model).__name__} has neither. Take "
            "differences of price, which uses the same paths for the same rng."
        )

    def out_of_the_money(
        self, strikes: FloatArray, maturity: float, tolerance: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the prices of options at increasing strikes, for a forward of 1, and their errors.

        `tolerance` is for a model that is priced by simulation. Any other is priced to its usual one.
        """
        quotes = Quotes.grouped(np.log(strikes), np.full(len(strikes), maturity))[0]
        found = self.prices(quotes, tolerance if self.simulated else self.tolerance, workers=1)
        return np.sqrt(strikes) * found.values, np.sqrt(strikes) * found.errors

    def transform_at(self, maturity: float) -> "tuple[Transform, float]":
        """Return the model's transform, and the time at which that gives this maturity's."""
        name = type(self.model).__name__
        raise InputError(
            f"{name} has no characteristic function. Write one for a model of your own, or use monte_carlo."
        )

    def trial(self, quotes: Quotes, tolerance: float) -> Trial:
        return Trial(quotes, self.prices(quotes, tolerance).values)

    def refuse_options(self, how: str, options: dict[str, Any], takes: str) -> None:
        if given := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{type(self.model).__name__} is priced {how}, and has no {given[0]}. It takes {takes}."
            )
