"""What a family's VIX pricer gives: the law of VIX at one maturity, as a decimal."""

from typing import NamedTuple, Protocol

import numpy as np

from roughstats._arguments.types import FloatArray


class Law(Protocol):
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
