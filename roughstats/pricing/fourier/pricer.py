"""The pricer of any model that has a transform, and the choice among the Fourier methods.

A model's *transform* is E (S / forward)^z, its characteristic function at u = -i z. Prices are *normalised*: they are
those of the out-of-the-money options, undiscounted and divided by sqrt(forward * strike).
"""

from typing import Any

from roughstats._arguments import checks
from roughstats._arguments.types import FloatArray, Seed
from roughstats.errors import InputError
from roughstats.pricing.fourier import greeks
from roughstats.pricing.fourier.classical import ClassicalInversion
from roughstats.pricing.fourier.lewis import lewis_prices, lewis_skews
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.fourier.trial import FourierTrial
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.price_derivatives import PriceDerivatives
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes


class FourierPricer(Pricer):
    """The pricer that inverts a model's `transform`. The base class describes each method."""

    def __init__(self, transform: Transform) -> None:
        self.model = transform.model
        self.transform = transform

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        return _prices(self.transform, quotes, tolerance, **options)

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        return lewis_skews(self.transform, quotes, tolerance)

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        return self.transform.total_variances(maturities)

    def price_derivatives(
        self, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
    ) -> PriceDerivatives:
        """Return the prices with their derivatives for the Greeks. Nothing is simulated, so `steps` is refused."""
        if steps is not None:
            raise InputError(
                f"The Greeks of {type(self.model).__name__} come from its characteristic function, so they need "
                "no time steps. Leave out steps."
            )
        return greeks.price_derivatives(self.transform, quotes, tolerance)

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
    """Check that the user's settings go together, and return the quotes' prices by the chosen Fourier method.

    `tolerance` is the error allowed in implied volatility. `method` is "lewis", which is the default and chooses its
    own settings, or "cos" or "carr_madan". These two can take a fixed number of `terms`, and a `scheme` that computes
    the transform in a fixed number of `steps`. `damping` is Carr and Madan's exponent. `rng` and `workers` have no
    effect, and are accepted so that the same call serves simulated models too.
    """
    name = type(transform.model).__name__
    if not transform.schemes and (scheme is not None or steps is not None):
        raise InputError(
            f"{name} is priced from its own characteristic function, so scheme and steps do not apply. Leave them "
            "out."
        )
    default_method = "cos" if scheme else "lewis"
    method = checks.one_of("method", method or default_method, ("lewis", "cos", "carr_madan"))
    if method == "lewis" and (terms is not None or scheme is not None):
        raise InputError(
            "terms and scheme need method='cos' or 'carr_madan'. The method 'lewis' chooses its settings "
            "automatically."
        )
    if (damping is not None and method != "carr_madan") or (steps is not None and scheme is None):
        raise InputError(
            "damping applies only with method='carr_madan', and steps applies only with a scheme. Leave out the "
            "argument that does not apply."
        )

    if method == "lewis":
        prices, _ = lewis_prices(transform, quotes, tolerance)
        rescue_wings(transform, quotes, prices, tolerance)  # reprices inaccurate far strikes, in place
        return prices

    # Carr and Madan's formula gives nonsense beyond a moment's explosion, so the transform must know where that is.
    if method == "carr_madan" and not transform.knows_moments:
        raise InputError(
            f"The Carr-Madan method needs moments of order above 1, which {name} does not provide. Use "
            "method='lewis' or 'cos'."
        )
    # `transform.schemes` maps each scheme's name to its default steps. Without a scheme, the steps are not used.
    default_steps = 1
    if scheme is not None:
        default_steps = transform.schemes[checks.one_of("scheme", scheme, transform.schemes)]
    if terms is not None:
        terms = checks.count("terms", terms, low=2, high=2**16)
    if damping is not None:
        damping = checks.number("damping", damping, low=0, high=100, ends="(]")
    steps = checks.count("steps", default_steps if steps is None else steps, low=1, high=5000)
    return ClassicalInversion(transform, method, tolerance, terms, damping, scheme, steps).prices(quotes)
