"""Option prices for a model of the Heston family that runs on a business clock.

Such a model has two forward variance curves: `forward_variance` in calendar time, and `business_variance` in business
time. A maturity's business time is that at which the two curves' integrals are equal. An option is priced by Fourier
inversion at its business maturity, and the result is converted back to calendar time.

`Quotes` are options grouped by expiry: `maturities` has an entry for each expiry, and `expiries` gives each option's
index into it. A *normalised* price is that of the out-of-the-money option, undiscounted, over sqrt(forward * strike).
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from roughstats._arguments.types import FloatArray, Seed
from roughstats.families.heston.curve_integrals import integral_jacobian
from roughstats.families.heston.family import HestonFamily
from roughstats.families.heston.transform import HestonTransform
from roughstats.pricing.fourier.pricer import FourierPricer
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.fourier.trial import FourierTrial
from roughstats.pricing.price_derivatives import STATE, PriceDerivatives
from roughstats.pricing.pricer import BumpedModels, CandidatePrices, Pricer
from roughstats.pricing.quotes import Prices, Quotes


class ClockedPricer(Pricer):
    """The pricer of a `model` on a clock, which wraps a Fourier pricer that works in business time.

    A price is the same on both clocks, and so is implied volatility times the square root of maturity. Tolerances are
    in calendar volatility, and are converted too, except that `trial` passes its tolerance on as it is.
    """

    model: HestonFamily

    def __init__(self, model: HestonFamily) -> None:
        self.model = model
        self._business_pricer = FourierPricer(HestonTransform(model))

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        """Return the quotes' normalised prices."""
        business_quotes, vol_ratios = self._in_business_time(quotes)
        return self._business_pricer.prices(business_quotes, tolerance / vol_ratios.max(), **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        """Return the at-the-money skews of calendar volatility, and their errors."""
        business_quotes, vol_ratios = self._in_business_time(quotes)
        skews, errors = self._business_pricer.skews(business_quotes, tolerance / vol_ratios.max(), rng)
        return vol_ratios * skews, vol_ratios * errors

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Return the mean integrated variance to each calendar maturity, with jumps as a log contract counts them."""
        return self._business_pricer.total_variances(self.model._business_time(maturities))

    def price_derivatives(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> PriceDerivatives:
        """Return the derivatives of the quotes' prices from which the Greeks are made, with their errors.

        Only the derivative in the log of the maturity differs from that in business time.
        """
        business_quotes, vol_ratios = self._in_business_time(quotes)
        derivatives = self._business_pricer.price_derivatives(
            business_quotes, tolerance / vol_ratios.max(), steps, rng, workers
        )
        # This is d log(business maturity) / d log(calendar maturity), for each quote: the clock's speed, over the ratio
        # of the two maturities. The derivatives and their errors have a column for each quote, and STATE names the
        # rows.
        elasticities = self.model._clock_rates(quotes.maturities)[quotes.expiries] / vol_ratios**2
        for rows in (derivatives.values, derivatives.errors):
            rows[STATE.index("maturity")] *= elasticities
        return derivatives

    def transform_at(self, maturity: float) -> tuple[Transform, float]:
        """Return the model's transform, and the business time at which to evaluate it for this maturity."""
        return self._business_pricer.transform, float(self.model.business_time(maturity))

    def trial(self, quotes: Quotes, tolerance: float) -> CandidatePrices:
        """Return the quotes' prices in the form that a calibration can differentiate."""
        return ClockedTrial(self.model, quotes, tolerance)

    def _in_business_time(self, quotes: Quotes) -> tuple[Quotes, FloatArray]:
        """Return the quotes with business maturities, and each one's ratio of calendar to business volatility."""
        maturities = self.model._business_time(quotes.maturities)
        vol_ratios = np.sqrt(maturities / quotes.maturities)[quotes.expiries]
        return replace(quotes, maturities=maturities), vol_ratios


class ClockedTrial(CandidatePrices):
    """The prices of the `quotes` under one model on a clock, at one point of a calibration.

    `prices` are normalised, and `std_devs` are implied volatilities times the square root of maturity. The calendar
    curve affects them only by changing each maturity's business time.
    """

    def __init__(self, model: HestonFamily, quotes: Quotes, tolerance: float) -> None:
        """Price the quotes at their business maturities."""
        self._model = model
        business_quotes = replace(quotes, maturities=model._business_time(quotes.maturities))
        self._tolerance = tolerance
        self._transform = HestonTransform(model)
        self._business_trial = FourierTrial(self._transform, business_quotes, tolerance)
        self.quotes = quotes
        self.prices = self._business_trial.prices
        self.std_devs = self._business_trial.std_devs

    def volatility_jacobian(
        self, bumps: BumpedModels, by_piece: bool, *, by_knot: bool = False
    ) -> FloatArray:
        """Return the Jacobian of the implied volatilities, with a row for each quote.

        `bumps` are pairs of a model with one parameter bumped, and the bump's size. They must leave both curves as
        they are. There is a column for each of them, then with `by_knot` one for each value of the business curve, and
        then with `by_piece` one for each value of the calendar curve.
        """
        model = self._model
        expiries = self.quotes.expiries
        calendar_times = self.quotes.maturities
        business_times = self._business_trial.quotes.maturities

        # Differentiate in business time, with a last column for the business maturity, and convert the volatilities.
        # In business time the model's only curve is the business curve, so its "pieces" are that curve's values.
        unclocked = [(cast(HestonFamily, bumped)._unclocked, step) for bumped, step in bumps]
        # `along` gives the derivatives of the log transform, and `jacobian` turns them into those of the volatilities.
        derivatives = self._transform.along(
            unclocked, by_piece=by_knot, tolerance=self._tolerance, by_maturity=True
        )
        columns = self._business_trial.jacobian(derivatives)
        columns *= np.sqrt(business_times / calendar_times)[expiries, np.newaxis]
        jacobian = columns[:, :-1]
        by_business_time = columns[:, -1:]

        # A higher business curve shortens the business maturities, and a higher calendar curve lengthens them.
        # A maturity moves by the change in a curve's integral up to it, over the business variance there.
        time_per_variance = 1 / model.business_variance._at(business_times)[:, np.newaxis]
        if by_knot:
            shortening = time_per_variance * integral_jacobian(model.business_variance, business_times)
            jacobian[:, len(bumps) :] -= by_business_time * shortening[expiries]
        if not by_piece:
            return jacobian
        lengthening = time_per_variance * integral_jacobian(model.forward_variance, calendar_times)
        return np.hstack([jacobian, by_business_time * lengthening[expiries]])
