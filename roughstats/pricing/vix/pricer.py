"""The interface through which the VIX functions price a model. Here VIX is a decimal, not in index points."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model, cannot
from roughstats.models.own_transform import refuse_replaced_transform


class Law(Protocol):
    """An approximation to the distribution of VIX at one maturity.

    `future` is its mean, and `future_error` the estimated error of that. `doubt` is a warning for the user, or empty.
    """

    future: float
    future_error: float
    doubt: str

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the undiscounted prices of the out-of-the-money options at these strikes, and their errors."""


class Effort(NamedTuple):
    """The numerical settings for a `Law`.

    `level` is the accuracy, counting up from 0, the cheapest. The other fields apply only to simulated models: the
    random seed, the number of cores, and the number of time steps, which is None for the model's default.
    """

    level: int
    seed: np.random.SeedSequence
    workers: int | None
    steps: int | None = None


class VixPricer(NamedTuple):
    """One model's ways to compute the distribution of VIX.

    Attributes
    ----------
    laws
        Takes increasing maturities, VIX's averaging window in years, and an effort. Returns a law for each maturity.
    refinements
        Takes one maturity, the window and an effort. Yields ever more accurate laws at that maturity.
    tolerance
        The default for the error allowed in implied volatility.
    """

    laws: Callable[[FloatArray, float, Effort], list[Law]]
    refinements: Callable[[float, float, Effort], Iterator[Law]]
    tolerance: float


def vix_pricer_for(model: Model) -> VixPricer:
    """Return the model's VIX pricer, or raise an error that says why it has none."""
    if not isinstance(model, Model):
        raise cannot("Pricing VIX", model)
    # A user's subclass with its own characteristic function would otherwise get the VIX of its built-in family.
    refuse_replaced_transform("Pricing VIX", model)
    pricer = model._vix_pricer()
    if pricer is None:
        raise InputError(
            f"Pricing VIX needs the forward variance curve at a future date, which {type(model).__name__} does not "
            "provide. If you can compute that curve from the model's factors, use monte_carlo with keep_factors=True."
        )
    return pricer
