"""A model on a clock is priced in its business time."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.families.heston.curve_integrals import integral_slopes
from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.transform import HestonTransform
from roughstats.pricing.fourier.pricer import FourierPricer
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.fourier.trial import FourierTrial
from roughstats.pricing.pricer import Nudges, Pricer, Trial
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.slopes import STATE, Slopes


class ClockedPricer(Pricer):
    """A price is the same on both clocks, and so is volatility times the root of maturity."""

    model: HestonFamily

    def __init__(self, model: HestonFamily) -> None:
        self.model = model
        self._inner = FourierPricer(HestonTransform(model))

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        business, scales = self._in_business_time(quotes)
        return self._inner.prices(business, tolerance / scales.max(), **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        business, scales = self._in_business_time(quotes)
        skews, errors = self._inner.skews(business, tolerance / scales.max(), rng)
        return scales * skews, scales * errors

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self._inner.total_variances(self.model._business_time(maturities))

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        business, scales = self._in_business_time(quotes)
        found = self._inner.slopes(business, tolerance / scales.max(), steps, rng, workers)
        stretches = self.model._clock_rates(quotes.maturities)[quotes.expiries] / scales**2
        for rows in (found.values, found.errors):
            rows[STATE.index("maturity")] *= stretches
        return found

    def transform_at(self, maturity: float) -> tuple[Transform, float]:
        return self._inner.transform, float(self.model.business_time(maturity))

    def trial(self, quotes: Quotes, tolerance: float) -> Trial:
        return ClockedTrial(self.model, quotes, tolerance)

    def _in_business_time(self, quotes: Quotes) -> tuple[Quotes, FloatArray]:
        """With each quote's calendar volatility over its business one."""
        maturities = self.model._business_time(quotes.maturities)
        return replace(quotes, maturities=maturities), np.sqrt(maturities / quotes.maturities)[
            quotes.expiries
        ]


class ClockedTrial(Trial):
    """The calendar's curve acts only by moving the clock. Nudges must hold both curves."""

    def __init__(self, model: HestonFamily, quotes: Quotes, tolerance: float) -> None:
        self._model = model
        business = replace(quotes, maturities=model._business_time(quotes.maturities))
        self._tolerance = tolerance
        self._transform = HestonTransform(model)
        self._inner = FourierTrial(self._transform, business, tolerance)
        self.quotes = quotes
        self.prices = self._inner.prices
        self.deviations = self._inner.deviations

    def slopes(self, nudges: Nudges, by_piece: bool, *, by_knot: bool = False) -> FloatArray:
        """With `by_knot`, columns for the business curve's values stand before those of the pieces."""
        model, expiries = self._model, self.quotes.expiries
        dates, run = self.quotes.maturities, self._inner.quotes.maturities
        unclocked = [(cast(HestonFamily, other)._unclocked, move) for other, move in nudges]
        inner = self._inner.jacobian(
            self._transform.along(unclocked, by_knot, self._tolerance, by_maturity=True)
        )
        inner *= np.sqrt(run / dates)[expiries, np.newaxis]
        slopes, by_time = inner[:, :-1], inner[:, -1:]
        pace = 1 / model.business_variance._at(run)[:, np.newaxis]  # business time per unit of total variance
        if by_knot:
            slopes[:, len(nudges) :] -= (
                by_time * (pace * integral_slopes(model.business_variance, run))[expiries]
            )
        if not by_piece:
            return slopes
        return np.hstack(
            [slopes, by_time * (pace * integral_slopes(model.forward_variance, dates))[expiries]]
        )
