"""An affine model's volatilities in a calibration, and their slopes from the same inversion."""

from dataclasses import replace
from typing import cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.models.affine import AffineModel
from roughstats.models.curves import integral_slopes
from roughstats.pricing.fourier.lewis import lewis_prices
from roughstats.pricing.fourier.sensitivities import AffineNudges, volatility_jacobian
from roughstats.pricing.pricer import Nudges, Trial
from roughstats.pricing.quotes import SMALLEST_PRICE, Quotes

_COARSER = 0.85  # slopes only steer, so they take this share of the prices' ranges
_STEPS, _HASTY_STEPS = 32, 16  # of the one mesh on which they are found
_HASTY = 1e-5  # a tolerance


class AffineTrial(Trial):
    def __init__(self, model: AffineModel, quotes: Quotes, tolerance: float) -> None:
        self._model = model
        self._steps = _HASTY_STEPS if tolerance > _HASTY else _STEPS
        prices, self._plan = lewis_prices(model, quotes, tolerance, SMALLEST_PRICE / 100)
        super().__init__(quotes, prices.values)

    def slopes(self, nudges: Nudges, by_piece: bool, *, by_maturity: bool = False) -> FloatArray:
        """`by_maturity` adds a last column: the price's slope in the maturity, over its vega."""
        plan = replace(self._plan, reach=_COARSER * self._plan.reach, period=_COARSER * self._plan.period)
        jacobian = volatility_jacobian(
            self._model,
            cast(AffineNudges, nudges),
            self.quotes,
            plan,
            self.deviations,
            steps=self._steps,
            by_piece=by_piece,
            by_maturity=by_maturity,
        )
        return np.where((self.prices > 100 * SMALLEST_PRICE)[:, np.newaxis], jacobian, 0.0)


class ClockedTrial(Trial):
    """The calendar's curve acts only by moving the clock. Nudges must hold both curves."""

    def __init__(self, model: AffineModel, quotes: Quotes, tolerance: float) -> None:
        self._model = model
        business = replace(quotes, maturities=model._business_time(quotes.maturities))
        self._inner = AffineTrial(model._unclocked, business, tolerance)
        self.quotes = quotes
        self.prices = self._inner.prices
        self.deviations = self._inner.deviations

    def slopes(self, nudges: Nudges, by_piece: bool, *, by_knot: bool = False) -> FloatArray:
        """With `by_knot`, columns for the business curve's values stand before those of the pieces."""
        model, expiries = self._model, self.quotes.expiries
        dates, run = self.quotes.maturities, self._inner.quotes.maturities
        unclocked = [(cast(AffineModel, other)._unclocked, move) for other, move in nudges]
        inner = self._inner.slopes(unclocked, by_knot, by_maturity=True)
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
