"""Derivatives of implied volatilities, for calibration.

A change in the log transform at the Chebyshev nodes moves each price linearly, so one inversion serves every
parameter. The transform is linear in the forward variance curve, so one Riccati solve serves all its pieces.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._math.vector import cosine_and_sine, exponential
from roughstats._runtime.compiled import compiled
from roughstats.models.affine import AffineModel
from roughstats.models.curves import reversed_weights, reversed_weights_by_piece
from roughstats.models.variance_model import kernel_of, level_of, target_of
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev, riccati
from roughstats.pricing.fourier.lewis import Plan
from roughstats.pricing.quotes import Quotes

_STEPS = 32  # one mesh is enough to steer a search
_STRETCH = 1e-6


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
    columns = _columns(model, moves, z, maturities)
    if by_piece:
        weights = reversed_weights_by_piece(model.forward_variance, riccati.graded_mesh(_STEPS), maturities)
        columns = np.concatenate(
            [columns, riccati.weighted_sums(model, z, maturities, weights, weights)], axis=1
        )
    series = chebyshev.coefficients(columns / (frequencies**2 + 0.25)[:, np.newaxis])

    jacobian = np.empty((quotes.size, columns.shape[1] - 1))
    for place, (start, stop) in enumerate(zip(quotes.starts, quotes.starts[1:], strict=False)):
        spacing = max(2 * np.pi / plan.period[place], plan.reach[place] / 20_000)
        count, span = (
            math.ceil(plan.reach[place] / spacing),
            math.asinh(plan.reach[place] / plan.stretch[place]),
        )
        x = np.arcsinh(np.arange(count) * (spacing / plan.stretch[place])) / span
        basis, waves = np.empty((series.shape[-1], count)), np.empty((2, count, stop - start))
        _fill_basis(x, basis)
        _fill_waves(series[place, 0] @ basis, x, spacing, quotes.log_moneyness[start:stop], waves)
        # Summing over frequencies first leaves a few coefficients a quote, whatever the number of columns.
        real, imaginary = basis @ waves
        jacobian[start:stop] = (series[place, 1:, 0] @ real - series[place, 1:, 1] @ imaginary).T
    vegas = black.normalised_vegas(quotes.log_moneyness, deviations) * np.sqrt(maturities)[quotes.expiries]
    return jacobian / vegas[:, np.newaxis]


def _columns(model: AffineModel, moves: list[Move], z: ComplexArray, maturities: FloatArray) -> ComplexArray:
    """By maturity: the log transform, then its slope along each move.

    A move acts through the curves, the maturities and the Riccati equation, and only the last needs a solve of its own.
    """
    mesh, alike = riccati.graded_mesh(_STEPS), [model]
    alike += [each.model for each in moves if _same_equation(each.model, model)]
    on_drive = np.stack([reversed_weights(level_of(each), mesh, maturities) for each in alike], axis=1)
    on_psi = on_drive
    if any(target_of(each) is not level_of(each) for each in alike):
        on_psi = np.stack([reversed_weights(target_of(each), mesh, maturities) for each in alike], axis=1)
    base, *of_curves = riccati.weighted_sums(model, z, maturities, on_drive, on_psi).swapaxes(0, 1)
    by_stretch = np.zeros_like(base)
    if any(each.maturities is not maturities for each in moves):
        by_stretch = (riccati.exponents(model, z, maturities * (1 + _STRETCH), _STEPS) - base) / _STRETCH
    columns = [base]
    for each in moves:
        if _same_equation(each.model, model):
            moved = of_curves.pop(0) + by_stretch * (each.maturities / maturities - 1)[:, np.newaxis]
        else:
            moved = riccati.exponents(each.model, z, each.maturities, _STEPS)
        columns.append((moved - base) / each.size)
    return np.stack(columns, axis=1)


def _same_equation(one: AffineModel, other: AffineModel) -> bool:
    return (one.kappa, one.nu, one.rho, kernel_of(one)) == (
        other.kappa,
        other.nu,
        other.rho,
        kernel_of(other),
    )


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
