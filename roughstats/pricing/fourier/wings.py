"""Far wings, where a price is lost in the rounding error of Lewis's integral.

On the line Re z = p, beyond 1 for calls and below 0 for puts,

    b(k) = integral over u > 0 of Re[phi(z) exp(-(z - 1/2) k) / (z^2 - z)] du / pi.

With p at the integrand's saddle point (Lord and Kahl, 2007), or as near as the finite moments allow, the
integrand is about as small as the price, which therefore keeps its relative accuracy.
"""

import math
from dataclasses import replace

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.pricing import black
from roughstats.pricing.fourier.chebyshev import NODES, coefficients, frequencies, interpolate
from roughstats.pricing.fourier.transform import Scales, Transform
from roughstats.pricing.quotes import Prices, Quotes

SMALLEST_PRICE = 1e-40
_SHARED_LINE_LOSS = 9.0  # strikes share a line where that costs under four digits
_MOST_POINTS = 2**19


def rescue_wings(transform: Transform, quotes: Quotes, found: Prices, tolerance: float) -> None:
    """Replace, in place, the small prices whose error is too large for their volatility."""
    roots = np.sqrt(quotes.maturities)[quotes.expiries]
    allowed = tolerance * roots * black.normalised_vegas(quotes.log_moneyness, found.deviations)
    weak = ~(found.errors <= allowed) & (found.values < 1e-4 * roots) & (quotes.log_moneyness != 0)
    if not weak.any():
        return
    sides = np.sign(quotes.log_moneyness)
    for expiry, side in set(zip(quotes.expiries[weak].tolist(), sides[weak].tolist(), strict=True)):
        places = np.flatnonzero(weak & (quotes.expiries == expiry) & (sides == side))
        k = quotes.log_moneyness[places]
        values, errors = _wing(transform, quotes.maturities[[expiry]], k, tolerance)
        better = errors < found.errors[places]
        places, values, errors = places[better], values[better], errors[better]
        found.values[places], found.errors[places] = values, errors
        found.deviations[places] = black.implied_deviations(k[better], values)
        found.converged[places] |= errors < 1e-14


def _wing(
    transform: Transform, maturity: FloatArray, k: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray]:
    values, errors = np.zeros(len(k)), np.full(len(k), np.inf)
    scales = transform.scales(maturity)
    beyond = np.geomspace(0.02, max(100 / math.sqrt(scales.variance[0]), 300), 80)
    powers = 0.5 + np.sign(k[0]) * (0.5 + beyond)
    log_moments = transform.log_moments(powers, float(maturity[0]))
    finite = int(np.logical_and.accumulate(np.isfinite(log_moments)).sum())
    if finite < 4:
        return values, errors
    powers, log_moments = powers[:finite], log_moments[:finite]
    means = np.gradient(log_moments, powers)
    variances = np.gradient(means, powers)
    sizes = (log_moments - np.outer(k, powers - 0.5) - np.log(powers * powers - powers) / 2)[:, :-1]

    open_ = sizes.min(axis=1) > math.log(SMALLEST_PRICE)
    errors[~open_] = SMALLEST_PRICE
    while open_.any():
        line = int(sizes[np.flatnonzero(open_)[np.abs(k[open_]).argmin()]].argmin())
        group = open_ & (sizes[:, line] <= sizes.min(axis=1) + _SHARED_LINE_LOSS)
        strip = min(beyond[finite - 1] - beyond[line], beyond[line])
        tilted = Scales(np.abs(variances[[line]]) + 1e-30, scales.decay, np.array([strip]))
        offset = float(np.abs(k[group] - means[line]).max())
        values[group], errors[group] = _on_line(
            transform, maturity, k[group], powers[line], tilted, offset, tolerance
        )
        open_ &= ~group
    return values, errors


def _on_line(
    transform: Transform,
    maturity: FloatArray,
    k: FloatArray,
    power: float,
    scales: Scales,
    offset: float,
    tolerance: float,
) -> tuple[FloatArray, FloatArray]:
    """Refine everything at once, until the prices stop changing."""
    values, digits = np.full(len(k), np.inf), 4 - math.log(tolerance)
    # Jumps widen the tilted law without making its transform fall any sooner.
    fading = scales
    if transform.has_direct_part:
        fading = replace(scales, variance=np.minimum(scales.variance, transform.scales(maturity).variance))
    for attempt in range(1, 6):
        reach = fading.reach(digits)
        spacing = 2 * math.pi / (offset + float(scales.tail_length(digits)[0]))
        stretch = np.minimum(scales.strip, reach / 2)
        z = power + 1j * frequencies(stretch, reach, NODES[attempt])
        exponents = transform.smooth_part(z, maturity, min(1 + 2 * attempt, transform.finest_level))[0]
        if reach[0] > _MOST_POINTS * spacing:
            return values, np.full(len(k), np.inf)
        u = np.arange(0, reach[0], spacing)
        parts = np.empty((2, len(u)))
        interpolate(coefficients(exponents[0]), np.arcsinh(u / stretch) / np.arcsinh(reach / stretch), parts)
        line = power + 1j * u.astype(np.complex128)
        if transform.has_direct_part:
            direct = transform.direct_part(line, float(maturity[0]))
            parts += direct.real, direct.imag
        terms = (
            np.exp(parts[0] - parts[0, 0] + 1j * parts[1]) / (line * line - line) * np.where(u > 0, 1, 0.5)
        )
        sums = np.array([(terms * np.exp(-1j * u * each)).real.sum() for each in k])
        previous, values = values, spacing / math.pi * np.exp(parts[0, 0] - (power - 0.5) * k) * sums
        errors = np.abs(values - previous)
        vegas = black.normalised_vegas(k, black.implied_deviations(k, values))
        if np.all(errors <= tolerance * math.sqrt(maturity[0]) * vegas):
            break
        digits *= 1.4
    return values, errors
