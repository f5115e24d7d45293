"""The pricer of any model that brings its paths."""

from abc import abstractmethod
from typing import Any, Self

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.variance_model import CurveModel
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.simulated import engine, greeks
from roughstats.pricing.simulated.estimates import PathGrid
from roughstats.pricing.slopes import Slopes


class PathPricer(Pricer):
    """A `PathScheme`. Its tolerance is a standard error. If a bias shows, it tries up to `most_steps` by itself."""

    tolerance = 5e-4
    invertible = 3.0
    simulated = True
    steps = 128
    most_steps = 0

    @property
    @abstractmethod
    def order(self) -> float: ...

    @abstractmethod
    def grid(self, maturities: FloatArray, steps: int) -> PathGrid: ...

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
        self.refuse_options("by simulation", others, "tolerance, steps and rng")
        return engine.prices(
            self, quotes, tolerance, steps=steps, rng=rng, workers=workers, most_steps=self.most_steps
        )

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        return engine.skews(self, quotes, tolerance, rng)


class CurvePathPricer(PathPricer):
    """A `MovableScheme`: a forward variance curve also gives Greeks."""

    model: CurveModel
    nudge = 1e-6

    def __init__(self, model: CurveModel) -> None:
        self.model = model

    @abstractmethod
    def greek_grid(self, maturities: FloatArray, steps: int, size: float = 0.0) -> PathGrid: ...

    def of(self, model: CurveModel) -> Self:
        return type(self)(model)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.model.forward_variance.integral(maturities)

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        return greeks.slopes(self, quotes, tolerance, steps, rng, workers)
