"""The pricer of affine models, and the choice among the Fourier methods."""

from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.models.affine import AffineModel
from roughstats.pricing.fourier import greeks
from roughstats.pricing.fourier.classical import Classical
from roughstats.pricing.fourier.lewis import lewis_prices, lewis_skews
from roughstats.pricing.fourier.paper_schemes import DEFAULT_STEPS
from roughstats.pricing.fourier.trials import AffineTrial
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.slopes import Slopes


class AffinePricer(Pricer):
    model: AffineModel

    def __init__(self, model: AffineModel) -> None:
        self.model = model

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        return _prices(self.model, quotes, tolerance, **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        return lewis_skews(self.model, quotes, tolerance)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.model.forward_variance.integral(maturities)

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        return greeks.slopes(self.model, quotes, tolerance, steps, rng, workers)

    def trial(self, quotes: Quotes, tolerance: float) -> AffineTrial:
        return AffineTrial(self.model, quotes, tolerance)


def _prices(
    model: AffineModel,
    quotes: Quotes,
    tolerance: float,
    *,
    method: str | None = None,
    terms: int | None = None,
    damping: float | None = None,
    scheme: str | None = None,
    steps: int | None = None,
    rng: Seed = 0,
    workers: int | None = None,
) -> Prices:
    """`rng` and `workers` have no effect. They are taken so that one call serves every family."""
    method = checks.one_of("method", method or ("cos" if scheme else "lewis"), ("lewis", "cos", "carr_madan"))
    if method == "lewis" and (terms is not None or scheme is not None):
        raise InputError("terms and scheme need method='cos' or 'carr_madan': 'lewis' chooses its own.")
    if (damping is not None and method != "carr_madan") or (steps is not None and scheme is None):
        raise InputError("damping needs method='carr_madan', and steps needs a scheme.")
    if method == "lewis":
        found = lewis_prices(model, quotes, tolerance)[0]
        rescue_wings(model, quotes, found, tolerance)
    else:
        usual_steps = 1 if scheme is None else DEFAULT_STEPS[checks.one_of("scheme", scheme, DEFAULT_STEPS)]
        found = Classical(
            model,
            method,
            tolerance,
            None if terms is None else checks.count("terms", terms, 2, 2**16),
            None if damping is None else checks.number("damping", damping, 0, 100, "(]"),
            scheme,
            checks.count("steps", usual_steps if steps is None else steps, 1, 5000),
        ).prices(quotes)
    return found
