"""A candidate model's implied volatilities in a calibration, and their Jacobian from the same Fourier inversion.

Let k = log(strike / forward), and let L = log phi be the log of the model's transform on the line z = 1/2 + i u. A
small change dL moves the normalised price (the out-of-the-money price over sqrt(forward * strike)) by

    minus the integral over u > 0 of Re[exp(-i u k) phi dL] / (u^2 + 1/4) du / pi.

That is linear in dL, so one inversion serves every parameter. L and each dL, over u^2 + 1/4, have a smooth part and
perhaps a direct part, which is evaluated at every frequency. The smooth part is interpolated in
x = asinh(u / stretch) / asinh(reach / stretch): its real part, and its imaginary part over x, are Chebyshev series in
2 x^2 - 1.

The prices' numerical settings, their *plan*, have an entry for each *expiry* (the quotes that share a maturity): the
`stretch`, the cut-off frequency `reach`, the `period` in k at which the trapezoid rule aliases, and an index for the
number of `nodes`. Expiry i has the quotes from `starts[i]` up to `starts[i + 1]`, and `expiries` gives each quote's i.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import cosine_and_sine, exponential
from roughstats._runtime.compiled import compiled
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev
from roughstats.pricing.fourier.lewis import lewis_prices
from roughstats.pricing.fourier.transform import Derivatives, Transform
from roughstats.pricing.pricer import BumpedModels, CandidatePrices
from roughstats.pricing.quotes import SMALLEST_PRICE, Quotes

# The Jacobian only steers the search, so it can be coarser than the prices. It takes this share of their ranges in
# frequency and in log-moneyness, and at most so many frequencies.
_RANGE_SHARE = 0.85
_MOST_POINTS = 20_000


class FourierTrial(CandidatePrices):
    """The prices of one candidate model by Lewis's formula. It keeps their numerical settings for the Jacobian."""

    def __init__(self, transform: Transform, quotes: Quotes, tolerance: float) -> None:
        self._transform = transform
        self._tolerance = tolerance
        # The base class raises prices to SMALLEST_PRICE to invert them, so an error far below that is always accepted.
        prices, self._plan = lewis_prices(transform, quotes, tolerance, floor=SMALLEST_PRICE / 100)
        super().__init__(quotes, prices.values)

    def volatility_jacobian(self, bumps: BumpedModels, by_piece: bool) -> FloatArray | None:
        """Return the volatilities' Jacobian, or None if the transform cannot give its derivatives.

        It has a column for each of the `bumps`, which are pairs of a bumped model and the bump's size. With
        `by_piece`, a column follows for each piece of the forward variance curve.
        """
        derivatives = self._transform.along(bumps, by_piece, self._tolerance)
        return None if derivatives is None else self.jacobian(derivatives)

    def jacobian(self, derivatives: Derivatives) -> FloatArray:
        """Return the derivatives of the implied volatilities, with a row for each quote.

        `derivatives` gives L and its derivative in some directions, and the result has a column for each direction.
        Each entry is the price's derivative over its vega, or 0 for an option that is all but worthless, with a
        normalised price of at most 100 times `SMALLEST_PRICE`.
        """
        quotes = self.quotes
        reach = _RANGE_SHARE * self._plan.reach
        u = chebyshev.frequencies(self._plan.stretch, reach, chebyshev.NODES[self._plan.nodes.max()])
        # Solve on the model's coarsest mesh, and take the values without their errors.
        at_nodes = derivatives.smooth_part(0.5 + 1j * u, quotes.maturities, level=0)[0]
        series = chebyshev.coefficients(at_nodes / (u**2 + 0.25)[:, np.newaxis])
        by_expiry = [
            self._price_jacobian(derivatives, series[expiry], expiry) for expiry in range(len(reach))
        ]

        # The base class holds the normalised `prices`, and `std_devs`, which are volatility times sqrt(maturity).
        root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]
        vegas = black.normalised_vegas(quotes.log_moneyness, self.std_devs) * root_maturities
        jacobian = np.vstack(by_expiry) / vegas[:, np.newaxis]
        has_value = self.prices > 100 * SMALLEST_PRICE
        return np.where(has_value[:, np.newaxis], jacobian, 0.0)

    def _price_jacobian(self, derivatives: Derivatives, series: FloatArray, expiry: int) -> FloatArray:
        """Return the derivatives of the normalised prices at one expiry, of shape (its quotes, directions).

        `series`, of shape (1 + directions, 2, nodes), holds the Chebyshev coefficients of the smooth part of L and then
        of each derivative. `derivatives` supplies any direct part.
        """
        # Choose the trapezoid rule's frequencies, and evaluate the Chebyshev polynomials at them.
        stretch = self._plan.stretch[expiry]
        reach = _RANGE_SHARE * self._plan.reach[expiry]
        spacing = max(2 * np.pi / (_RANGE_SHARE * self._plan.period[expiry]), reach / _MOST_POINTS)
        count = math.ceil(reach / spacing)
        x = np.arcsinh(np.arange(count) * (spacing / stretch)) / math.asinh(reach / stretch)
        basis = np.empty((series.shape[-1], count))
        _fill_basis(x, basis)

        # Evaluate L / (u^2 + 1/4) at those frequencies, as two rows: Re, and Im / x. `direct` gets the same two rows
        # for the direct part of L and of each derivative.
        exponents = series[0] @ basis
        direct = None
        if self._transform.has_direct_part:
            u = spacing * np.arange(count)
            values = derivatives.direct_part(0.5 + 1j * u, float(self.quotes.maturities[expiry]))
            direct = chebyshev.as_series_values(values / (u * u + 0.25), u, stretch, reach)
            exponents += direct[0]

        k = self.quotes.log_moneyness[self.quotes.starts[expiry] : self.quotes.starts[expiry + 1]]
        weights = np.empty((2, count, len(k)))
        _fill_weights(exponents, x, spacing, k, weights)

        # Summing over frequencies first leaves a few numbers for each quote, however many directions there are.
        real_sums, imag_sums = basis @ weights
        jacobian = series[1:, 0] @ real_sums - series[1:, 1] @ imag_sums
        if direct is not None:
            jacobian += direct[1:, 0] @ weights[0] - direct[1:, 1] @ weights[1]
        return jacobian.T


@compiled
def _fill_basis(x: FloatArray, basis: FloatArray) -> None:
    """Write the Chebyshev polynomials in 2 x^2 - 1 to `basis`, of shape (degrees, len(x))."""
    for n in range(len(x)):
        basis[0, n] = 1.0
        basis[1, n] = 2 * x[n] * x[n] - 1
    for degree in range(2, len(basis)):
        for n in range(len(x)):
            basis[degree, n] = 2 * basis[1, n] * basis[degree - 1, n] - basis[degree - 2, n]


@compiled
def _fill_weights(
    exponents: FloatArray, x: FloatArray, spacing: float, k: FloatArray, weights: FloatArray
) -> None:
    """Write to `weights` the factor -exp(-i u k) phi du / pi by which the trapezoid rule multiplies each derivative.

    The frequencies are u = n * spacing, and `x` holds their interpolation variable. `exponents`, of shape
    (2, frequencies), holds the real part of L / (u^2 + 1/4), and its imaginary part over x. `weights`, of shape
    (2, frequencies, quotes), gets the factor's real part, and its imaginary part times x.
    """
    # The part that all quotes share is -phi du / pi, with half the weight at u = 0. Its log |phi| is capped at 0,
    # which it cannot truly exceed, and floored at -300, to keep slow subnormal numbers out of the sums.
    real_terms = np.empty(len(x))
    imag_terms = np.empty(len(x))
    for n in range(len(x)):
        denominator = (n * spacing) ** 2 + 0.25
        weight = -spacing / math.pi * (1.0 if n else 0.5)
        modulus = weight * exponential(max(min(exponents[0, n] * denominator, 0.0), -300.0))
        cosine, sine = cosine_and_sine(x[n] * exponents[1, n] * denominator)
        real_terms[n] = modulus * cosine
        imag_terms[n] = modulus * sine

    # Each quote's phase exp(-i u k) starts at 1, and turns by a fixed angle from one frequency to the next.
    real_phases = np.empty(len(k))
    imag_phases = np.empty(len(k))
    cosines = np.empty(len(k))
    sines = np.empty(len(k))
    for quote in range(len(k)):
        real_phases[quote] = 1.0
        imag_phases[quote] = 0.0
        cosines[quote], sines[quote] = cosine_and_sine(-spacing * k[quote])
    for n in range(len(x)):
        real_term = real_terms[n]
        imag_term = imag_terms[n]
        point = x[n]
        for quote in range(len(k)):
            real = real_phases[quote]
            imag = imag_phases[quote]
            cosine = cosines[quote]
            sine = sines[quote]
            weights[0, n, quote] = real * real_term - imag * imag_term
            weights[1, n, quote] = point * (real * imag_term + imag * real_term)
            real_phases[quote] = real * cosine - imag * sine
            imag_phases[quote] = real * sine + imag * cosine
