"""Derivatives of implied volatilities, for calibration.

A change in the log transform at the Chebyshev nodes moves each price linearly, so one inversion serves every
parameter. The transform is linear in the forward variance curve, so one Riccati solve serves all its pieces.
"""

import math
from collections.abc import Sequence

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._math.vector import cosine_and_sine, exponential
from roughstats._runtime.compiled import compiled
from roughstats.models.affine import AffineModel
from roughstats.models.curves import reversed_weight_slopes, reversed_weights
from roughstats.models.variance_model import kernel_of, level_of, target_of
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev, riccati
from roughstats.pricing.fourier.lewis import Plan
from roughstats.pricing.quotes import Quotes

_STRETCH = 1e-6


AffineNudges = Sequence[tuple[AffineModel, float]]


def volatility_jacobian(
    model: AffineModel,
    nudges: AffineNudges,
    quotes: Quotes,
    plan: Plan,
    deviations: FloatArray,
    *,
    steps: int,
    by_piece: bool,
    by_maturity: bool,
) -> FloatArray:
    """A column for each nudge; then, if asked for, one for each value of the curve, and one for the maturity."""
    frequencies = chebyshev.frequencies(plan.stretch, plan.reach, chebyshev.NODES[plan.nodes.max()])
    z, maturities = 0.5 + 1j * frequencies, quotes.maturities
    columns = _columns(model, nudges, z, maturities, steps, by_piece)
    if by_maturity:
        later = riccati.exponents(model, z, maturities * (1 + _STRETCH), steps)
        by_time = (later - columns[:, 0]) / (_STRETCH * maturities[:, np.newaxis])
        columns = np.concatenate([columns, by_time[:, np.newaxis]], axis=1)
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


def _columns(
    model: AffineModel,
    nudges: AffineNudges,
    z: ComplexArray,
    maturities: FloatArray,
    steps: int,
    by_piece: bool,
) -> ComplexArray:
    """By maturity: the log transform, its slope along each nudge, and any slopes in the curve's values.

    A nudge acts through the curves and the Riccati equation, and only the second needs a solve of its own.
    """
    mesh = riccati.graded_mesh(steps)
    is_alike = [_same_equation(other, model) for other, _ in nudges]
    alike = [model, *(other for (other, _), same in zip(nudges, is_alike, strict=True) if same)]
    on_drive = [reversed_weights(level_of(each), mesh, maturities)[:, np.newaxis] for each in alike]
    on_psi = list(on_drive)
    if target_of(model) is not level_of(model):
        on_psi = [reversed_weights(target_of(each), mesh, maturities)[:, np.newaxis] for each in alike]
    if by_piece:
        by_value = reversed_weight_slopes(model.forward_variance, mesh, maturities)
        on_drive.append(by_value)
        on_psi.append(by_value)
    sums = riccati.weighted_sums(model, z, maturities, np.hstack(on_drive), np.hstack(on_psi))

    base, of_curves = sums[:, 0], list(sums[:, 1 : len(alike)].swapaxes(0, 1))
    columns = [base]
    for (other, move), same in zip(nudges, is_alike, strict=True):
        moved = of_curves.pop(0) if same else riccati.exponents(other, z, maturities, steps)
        columns.append((moved - base) / move)
    return np.hstack([np.stack(columns, axis=1), sums[:, len(alike) :]])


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
