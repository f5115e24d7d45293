"""The pricer of any model that has a transform, and the choice among the Fourier methods."""

from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.pricing.fourier import greeks
from roughstats.pricing.fourier.classical import Classical
from roughstats.pricing.fourier.lewis import lewis_prices, lewis_skews
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.fourier.trial import FourierTrial
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes
from roughstats.pricing.slopes import Slopes


class FourierPricer(Pricer):
    def __init__(self, transform: Transform) -> None:
        self.model = transform.model
        self.transform = transform

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        return _prices(self.transform, quotes, tolerance, **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        return lewis_skews(self.transform, quotes, tolerance)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.transform.total_variances(maturities)

    def slopes(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> Slopes:
        if steps is not None:
            raise InputError(
                f"{type(self.model).__name__}'s Greeks come from its transform. Leave out steps."
            )
        return greeks.slopes(self.transform, quotes, tolerance)

    def transform_at(self, maturity: float) -> tuple[Transform, float]:
        return self.transform, maturity

    def trial(self, quotes: Quotes, tolerance: float) -> FourierTrial:
        return FourierTrial(self.transform, quotes, tolerance)


def _prices(
    transform: Transform,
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
    if not transform.schemes and (scheme is not None or steps is not None):
        name = type(transform.model).__name__
        raise InputError(
            f"{name} is priced by its own transform, and has no scheme or steps. Leave them out."
        )
    method = checks.one_of("method", method or ("cos" if scheme else "lewis"), ("lewis", "cos", "carr_madan"))
    if method == "lewis" and (terms is not None or scheme is not None):
        raise InputError("terms and scheme need method='cos' or 'carr_madan': 'lewis' chooses its own.")
    if (damping is not None and method != "carr_madan") or (steps is not None and scheme is None):
        raise InputError("damping needs method='carr_madan', and steps needs a scheme.")
    if method == "lewis":
        found = lewis_prices(transform, quotes, tolerance)[0]
        rescue_wings(transform, quotes, found, tolerance)
        return found

    # A transform that cannot tell where its moments explode would give Carr and Madan's formula nonsense.
    if method == "carr_madan" and not transform.knows_moments:
        name = type(transform.model).__name__
        raise InputError(
            f"Carr-Madan needs moments above 1, which {name} does not give. Use 'lewis' or 'cos'."
        )
    usual_steps = (
        1 if scheme is None else transform.schemes[checks.one_of("scheme", scheme, transform.schemes)]
    )
    return Classical(
        transform,
        method,
        tolerance,
        None if terms is None else checks.count("terms", terms, 2, 2**16),
        None if damping is None else checks.number("damping", damping, 0, 100, "(]"),
        scheme,
        checks.count("steps", usual_steps if steps is None else steps, 1, 5000),
    ).prices(quotes)
