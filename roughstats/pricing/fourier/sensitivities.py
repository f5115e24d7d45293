"""Derivatives of implied volatilities, for calibration.

A change in the log transform at the Chebyshev nodes moves each price linearly, so one inversion serves every
parameter. The transform is linear in the forward variance curve, so one Riccati solve serves all its pieces.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.models.affine import AffineModel
from roughstats.models.curves import reversed_weights_by_piece
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev, riccati
from roughstats.pricing.fourier.lewis import Plan
from roughstats.pricing.quotes import Quotes

_STEPS = 32  # one mesh is enough to steer a search


class Move(NamedTuple):
    """The model and the maturities after a small move of this size."""

    model: AffineModel
    maturities: FloatArray
    size: float


def volatility_jacobian(
    model: AffineModel,
    moves: list[Move],
    quotes: Quotes,
    plan: Plan,
    deviations: FloatArray,
    *,
    by_piece: bool,
) -> FloatArray:
    """A column for each move; then one for each piece of the curve."""
    frequencies = chebyshev.frequencies(plan.stretch, plan.reach, chebyshev.NODES[plan.nodes.max()])
    z, maturities = 0.5 + 1j * frequencies, quotes.maturities
    base = riccati.exponents(model, z, maturities, _STEPS)
    changes = [
        (riccati.exponents(each.model, z, each.maturities, _STEPS) - base) / each.size for each in moves
    ]
    columns = np.stack([base, *changes], axis=1)
    if by_piece:
        weights = reversed_weights_by_piece(model.forward_variance, riccati.graded_mesh(_STEPS), maturities)
        columns = np.concatenate(
            [columns, riccati.weighted_sums(model, z, maturities, weights, weights)], axis=1
        )
    series = chebyshev.coefficients(columns / (frequencies**2 + 0.25)[:, np.newaxis])

    jacobian = np.empty((quotes.size, columns.shape[1] - 1))
    for place, (start, stop) in enumerate(zip(quotes.starts, quotes.starts[1:], strict=False)):
        spacing = max(2 * np.pi / plan.period[place], plan.reach[place] / 20_000)
        u = np.arange(0, plan.reach[place], spacing)
        x = np.arcsinh(u / plan.stretch[place]) / np.arcsinh(plan.reach[place] / plan.stretch[place])
        basis, (even, odd) = chebvander(2 * x * x - 1, series.shape[-1] - 1), series[place].swapaxes(0, 1)
        exponents = (basis @ even[0] + 1j * x * (basis @ odd[0])) * (u * u + 0.25)
        terms = (
            np.exp(exponents - np.maximum(exponents.real, 0)) * np.where(u > 0, spacing, spacing / 2) / -np.pi
        )
        waves = np.empty((2, len(u), stop - start))
        _fill_waves(
            terms, x, np.exp(-1j * spacing * quotes.log_moneyness[start:stop]).view(np.float64), waves
        )
        # Summing over frequencies first leaves a few coefficients a quote, whatever the number of columns.
        real, imaginary = waves.swapaxes(1, 2) @ basis
        jacobian[start:stop] = real @ even[1:].T - imaginary @ odd[1:].T
    vegas = black.normalised_vegas(quotes.log_moneyness, deviations) * np.sqrt(maturities)[quotes.expiries]
    return jacobian / vegas[:, np.newaxis]


@compiled
def _fill_waves(terms: ComplexArray, x: FloatArray, turns: FloatArray, waves: FloatArray) -> None:
    """The real part of terms[n] turn^n for each quote's turn, given as pairs, and x[n] times its imaginary part."""
    quotes = waves.shape[2]
    real, imaginary = np.empty(quotes), np.empty(quotes)
    for quote in range(quotes):
        real[quote], imaginary[quote] = 1.0, 0.0
    for n in range(len(terms)):
        term_real, term_imaginary, scale = terms[n].real, terms[n].imag, x[n]
        for quote in range(quotes):
            a, b, c, d = real[quote], imaginary[quote], turns[2 * quote], turns[2 * quote + 1]
            waves[0, n, quote] = a * term_real - b * term_imaginary
            waves[1, n, quote] = scale * (a * term_imaginary + b * term_real)
            real[quote], imaginary[quote] = a * c - b * d, a * d + b * c
