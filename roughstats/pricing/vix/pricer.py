"""What a model gives the VIX functions."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import refuse_replaced_transform


class Law(Protocol):
    """The law of VIX at one maturity, as a decimal."""

    future: float
    future_error: float
    doubt: str  # what the user should know, if anything

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Undiscounted out-of-the-money prices, and their errors."""


class Effort(NamedTuple):
    """`level` counts up from 0, the cheapest. The rest are a simulation's."""

    level: int
    seed: np.random.SeedSequence
    workers: int | None
    steps: int | None = None


class VixPricer(NamedTuple):
    """`laws` are at one effort for increasing maturities; `refinements` are ever better ones at one maturity.

    Both also take VIX's window.
    """

    laws: Callable[[FloatArray, float, Effort], list[Law]]
    refinements: Callable[[float, float, Effort], Iterator[Law]]
    tolerance: float


def vix_pricer_for(model: Model) -> VixPricer:
    if not isinstance(model, Model):
        raise cannot("Pricing VIX", model)
    refuse_replaced_transform("Pricing VIX", model)
    pricer = model._vix_pricer()
    if pricer is None:
        raise InputError(
            f"Pricing VIX needs the variance expected at a later date, which {type(model).__name__} does not give. "
            "If you know "
            "it from the factors, use monte_carlo with keep_factors=True."
        )
    return pricer
