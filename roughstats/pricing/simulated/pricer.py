"""The base classes of pricers that work by Monte Carlo. A family supplies only its paths."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.price_derivatives import PriceDerivatives
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.simulated import engine, greeks
from roughstats.pricing.simulated.estimates import PathGrid
from roughstats.pricing.simulated.plain import PlainPricer


class PathPricer(Pricer):
    """A Monte Carlo pricer, whose `tolerance` is a standard error in implied volatility.

    It is also the `PathScheme` from which the engine gets its paths. `steps` is the default number of time steps. If
    they leave a visible bias in `prices`, and the user did not fix them, the engine raises their number up to
    `most_steps` (so never, if that is 0). A price is inverted to a volatility only if it exceeds `invertible`
    standard errors.
    """

    tolerance = 5e-4
    invertible = 3.0
    simulated = True
    steps = 128
    most_steps = 0

    @property
    @abstractmethod
    def order(self) -> float:
        """The power of the time step to which the bias of a price is proportional."""

    @abstractmethod
    def grid(self, maturities: FloatArray, steps: int) -> PathGrid:
        """Return the model's paths to these maturities with so many time steps."""

    def plain_pricer(self, seed: np.random.SeedSequence, blocks: int, steps: int) -> PlainPricer[Any] | None:
        """Return a pricer of models near this one on so many `blocks` of paths, or None if the family has none."""
        return None

    def prices(
        self,
        quotes: Quotes,
        tolerance: float,
        *,
        steps: int | None = None,
        rng: Seed = 0,
        workers: int | None = None,
        **others: Any,
    ) -> Prices:
        """Return the quotes' prices to a standard error of `tolerance` in implied volatility.

        They are the undiscounted prices of the out-of-the-money options, over sqrt(forward * strike).

        `steps` fixes the number of time steps. Any of the `others`, such as the settings of Fourier methods, is refused
        unless it is None.
        """
        self.refuse_options(how="by simulation", options=others, takes="tolerance, steps and rng")
        return engine.prices(
            self, quotes, tolerance, steps=steps, rng=rng, workers=workers, most_steps=self.most_steps
        )

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        return engine.skews(self, quotes, tolerance, rng)


class CurvePathPricer(PathPricer):
    """A Monte Carlo pricer of a model with a forward variance curve, which also gives Greeks.

    It is the `BumpableScheme` that the Greeks use. `bump_size` is the relative size of their finite-difference steps.
    """

    model: CurveModel
    bump_size = 1e-6

    def __init__(self, model: CurveModel) -> None:
        self.model = model

    @abstractmethod
    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> PathGrid:
        """Return the paths for the Greeks, after the spot has made the return `size` and the curve has responded."""

    def of(self, model: CurveModel) -> Self:
        """Return the same kind of pricer for a bumped model."""
        return type(self)(model)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.model.forward_variance.integral(maturities)

    def price_derivatives(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> PriceDerivatives:
        return greeks.price_derivatives(self, quotes, tolerance, steps, rng, workers)
