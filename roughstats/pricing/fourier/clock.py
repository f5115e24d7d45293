"""A model on a clock is priced in its business time."""

from dataclasses import replace
from typing import Any

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.models.affine import AffineModel
from roughstats.pricing.fourier.engine import AffinePricer
from roughstats.pricing.fourier.trials import ClockedTrial
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.slopes import STATE, Slopes


def affine_pricer(model: AffineModel) -> Pricer:
    return AffinePricer(model) if model.business_variance is None else ClockedPricer(model)


class ClockedPricer(Pricer):
    """A price is the same on both clocks, and so is volatility times the root of maturity."""

    model: AffineModel

    def __init__(self, model: AffineModel) -> None:
        self.model = model
        self._inner = AffinePricer(model._unclocked)

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        business, scales = self._in_business_time(quotes)
        return self._inner.prices(business, tolerance / scales.max(), **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        business, scales = self._in_business_time(quotes)
        skews, errors = self._inner.skews(business, tolerance / scales.max(), rng)
        return scales * skews, scales * errors

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.model.forward_variance.integral(maturities)

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        business, scales = self._in_business_time(quotes)
        found = self._inner.slopes(business, tolerance / scales.max(), steps, rng, workers)
        stretches = self.model._clock_rates(quotes.maturities)[quotes.expiries] / scales**2
        for rows in (found.values, found.errors):
            rows[STATE.index("maturity")] *= stretches
        return found

    def trial(self, quotes: Quotes, tolerance: float) -> ClockedTrial:
        return ClockedTrial(self.model, quotes, tolerance)

    def _in_business_time(self, quotes: Quotes) -> tuple[Quotes, FloatArray]:
        """With each quote's calendar volatility over its business one."""
        maturities = self.model._business_time(quotes.maturities)
        return replace(quotes, maturities=maturities), np.sqrt(maturities / quotes.maturities)[
            quotes.expiries
        ]
