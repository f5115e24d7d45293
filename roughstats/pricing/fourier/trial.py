"""A model's volatilities in a calibration, and their derivatives from the same inversion.

A change in the log transform moves each price linearly, so one inversion serves every parameter.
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
from roughstats.pricing.pricer import Nudges, Trial
from roughstats.pricing.quotes import SMALLEST_PRICE, Quotes

_COARSER = 0.85  # derivatives only steer, so they take this share of the prices' ranges
_MOST_POINTS = 20_000


class FourierTrial(Trial):
    def __init__(self, transform: Transform, quotes: Quotes, tolerance: float) -> None:
        self._transform = transform
        self._tolerance = tolerance
        prices, self._plan = lewis_prices(transform, quotes, tolerance, SMALLEST_PRICE / 100)
        super().__init__(quotes, prices.values)

    def slopes(self, nudges: Nudges, by_piece: bool) -> FloatArray | None:
        derivatives = self._transform.along(nudges, by_piece, self._tolerance)
        return None if derivatives is None else self.jacobian(derivatives)

    def jacobian(self, derivatives: Derivatives) -> FloatArray:
        """Return each volatility's derivative in each direction: the price's, over its vega."""
        quotes = self.quotes
        reach = _COARSER * self._plan.reach
        nodes = chebyshev.frequencies(self._plan.stretch, reach, chebyshev.NODES[self._plan.nodes.max()])
        at_nodes = derivatives.smooth_part(0.5 + 1j * nodes, quotes.maturities, 0)[0]
        series = chebyshev.coefficients(at_nodes / (nodes**2 + 0.25)[:, np.newaxis])
        of_prices = [self._at_maturity(derivatives, series[place], place) for place in range(len(reach))]

        roots = np.sqrt(quotes.maturities)[quotes.expiries]
        vegas = black.normalised_vegas(quotes.log_moneyness, self.deviations) * roots
        jacobian = np.vstack(of_prices) / vegas[:, np.newaxis]
        return np.where((self.prices > 100 * SMALLEST_PRICE)[:, np.newaxis], jacobian, 0.0)

    def _at_maturity(self, derivatives: Derivatives, series: FloatArray, place: int) -> FloatArray:
        """Return the derivatives of one maturity's prices, from its `series` of shape (columns, 2, nodes)."""
        stretch = self._plan.stretch[place]
        reach = _COARSER * self._plan.reach[place]
        spacing = max(2 * np.pi / (_COARSER * self._plan.period[place]), reach / _MOST_POINTS)
        count = math.ceil(reach / spacing)
        x = np.arcsinh(np.arange(count) * (spacing / stretch)) / math.asinh(reach / stretch)
        basis = np.empty((series.shape[-1], count))
        _fill_basis(x, basis)
        exponents = series[0] @ basis
        direct = None
        if self._transform.has_direct_part:
            u = spacing * np.arange(count)
            values = derivatives.direct_part(0.5 + 1j * u, float(self.quotes.maturities[place]))
            direct = chebyshev.as_series_values(values / (u * u + 0.25), u, stretch, reach)
            exponents += direct[0]

        k = self.quotes.log_moneyness[self.quotes.starts[place] : self.quotes.starts[place + 1]]
        waves = np.empty((2, count, len(k)))
        _fill_waves(exponents, x, spacing, k, waves)
        # Summing over frequencies first leaves a few coefficients a quote, whatever the number of columns.
        real, imaginary = basis @ waves
        found = series[1:, 0] @ real - series[1:, 1] @ imaginary
        if direct is not None:
            found += direct[1:, 0] @ waves[0] - direct[1:, 1] @ waves[1]
        return found.T


@compiled
def _fill_basis(x: FloatArray, basis: FloatArray) -> None:
    """Chebyshev's polynomials in 2 x^2 - 1, a row each."""
    for n in range(len(x)):
        basis[0, n], basis[1, n] = 1.0, 2 * x[n] * x[n] - 1
    for degree in range(2, len(basis)):
        for n in range(len(x)):
            basis[degree, n] = 2 * basis[1, n] * basis[degree - 1, n] - basis[degree - 2, n]


@compiled
def _fill_waves(smooth: FloatArray, x: FloatArray, spacing: float, k: FloatArray, waves: FloatArray) -> None:
    """For each frequency and quote, the trapezoid rule's term: its real part, and x times its imaginary part."""
    real_terms, imag_terms = np.empty(len(x)), np.empty(len(x))
    for n in range(len(x)):
        square = (n * spacing) ** 2 + 0.25
        weight = -spacing / math.pi * (1.0 if n else 0.5)
        modulus = weight * exponential(max(min(smooth[0, n] * square, 0.0), -300.0))
        cosine, sine = cosine_and_sine(x[n] * smooth[1, n] * square)
        real_terms[n], imag_terms[n] = modulus * cosine, modulus * sine
    real, imag, cosines, sines = np.empty(len(k)), np.empty(len(k)), np.empty(len(k)), np.empty(len(k))
    for quote in range(len(k)):
        real[quote], imag[quote] = 1.0, 0.0
        cosines[quote], sines[quote] = cosine_and_sine(-spacing * k[quote])
    for n in range(len(x)):
        real_term, imag_term, scale = real_terms[n], imag_terms[n], x[n]
        for quote in range(len(k)):
            a, b, c, d = real[quote], imag[quote], cosines[quote], sines[quote]
            waves[0, n, quote] = a * real_term - b * imag_term
            waves[1, n, quote] = scale * (a * imag_term + b * real_term)
            real[quote], imag[quote] = a * c - b * d, a * d + b * c
