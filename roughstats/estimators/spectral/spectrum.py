"""The Whittle likelihood of a fractional Ornstein-Uhlenbeck process seen through white noise.

With d = 2 - 2 cos w and w_j = |w + 2 pi j|, the spectrum of the differenced series is d (s^2 g + noise):

    g = d sum_j w_j^(-1-2H) / (w_j^2 + k^2)   for averages over each period,
    g =   sum_j w_j^(1-2H)  / (w_j^2 + k^2)   for values at points in time.

The common factor d is divided out of the periodogram.

A Fourier transform joins the series' end to its start. The jump there leaks into the low frequencies,
where it passes for long memory and can move H from 0.1 to 0.9. So the jump is a regressor, removed by
weighted least squares and paid for as in restricted maximum likelihood.

For each H the scale and the jump have closed forms, the share of noise is found by Newton's method, and
the mean reversion k by a search over its whole range, because the likelihood can have several minima.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from roughstats._compiled import compiled_strictly
from roughstats._types import FloatArray

_ALIASES = 2
_TERMS = 2 * _ALIASES + 1
_LARGEST_SHARE = 1 - 1e-9
_RELATIVE_BIN_WIDTH = 0.08
_FEWEST_BINS = 40
_GOLDEN = (3 - math.sqrt(5)) / 2


class Periodogram(NamedTuple):
    """Bin centres in radians a period, and the number of frequencies in each bin.

    The rows of `products` are each bin's sums of series x series, series x jump and jump x jump.
    """

    frequencies: FloatArray
    counts: FloatArray
    products: FloatArray

    def ordinates(self, spectrum: FloatArray) -> FloatArray:
        """The mean periodogram of each bin, less the jump that fits best under `spectrum`."""
        _, cross, jump = self.products @ (1 / spectrum)
        size = cross / jump
        return np.array([1, -2 * size, size**2]) @ self.products / self.counts


class SpectralFit(NamedTuple):
    """The best fit at one H. The spectrum of the series is signal * g + noise."""

    deviance: float
    reversion: float
    noise_share: float
    signal: float
    noise: float


def periodogram(values: FloatArray) -> Periodogram:
    """Binned, since the spectrum is smooth: the likelihood then costs the same for any length."""
    steps = np.diff(values)
    usable = (len(steps) - 1) // 2
    frequencies = 2 * np.pi * np.arange(1, usable + 1) / len(steps)
    transform = fft.rfft(steps)[1 : usable + 1]
    cosine, sine = np.cos(frequencies / 2), np.sin(frequencies / 2)
    # Half the jump falls on the first step and half on the last, so that time's direction does not matter.
    cross = cosine * (transform.real * cosine + transform.imag * sine)
    products = np.array([transform.real**2 + transform.imag**2, cross, cosine**2])
    products /= 8 * np.pi * len(steps) * sine**2
    edges = [0]
    while edges[-1] < usable:
        width = min(_RELATIVE_BIN_WIDTH * edges[-1], usable / _FEWEST_BINS)
        edges.append(min(usable, edges[-1] + max(1, int(width))))
    counts = np.diff(edges).astype(np.float64)
    centres = np.add.reduceat(frequencies, edges[:-1]) / counts
    return Periodogram(centres, counts, np.add.reduceat(products, edges[:-1], axis=1))


def signal_shape(frequencies: FloatArray, hurst: float, reversion: float, averaged: bool) -> FloatArray:
    """g, as defined above."""
    shape = np.empty(len(frequencies))
    _fill_shape(_alias_terms(frequencies, hurst, averaged), reversion, shape)
    return shape


@compiled_strictly
def fastest_reversion(hurst: float) -> float:
    """The bound on k: 0.25 a period up to H = 1/2, falling to 0.005 at H = 1.

    Fast reversion flattens the spectrum by w^2, so without a bound H + 1 would mimic H.
    """
    return 0.25 * 0.02 ** max(2 * hurst - 1, 0.0)


def fit_at(data: Periodogram, hursts: FloatArray, averaged: bool) -> list[SpectralFit]:
    """The best scale, noise and mean reversion for each H."""
    fits = np.empty((len(hursts), len(SpectralFit._fields)))
    _fill_fits(*data, hursts, averaged, fits)
    return [SpectralFit(*row) for row in fits.tolist()]


@compiled_strictly
def _alias_terms(frequencies: FloatArray, hurst: float, averaged: bool) -> FloatArray:
    """What g needs that does not depend on k: rows of numerators, rows of w_j^2, and the sum's tail."""
    terms = np.zeros((2 * _TERMS + 1, len(frequencies)))
    decay = 2 * hurst + (3.0 if averaged else 1.0)
    for column, frequency in enumerate(frequencies):
        window = 4 * math.sin(frequency / 2) ** 2 if averaged else 1.0
        for row in range(_TERMS):
            alias = abs(frequency + 2 * math.pi * (row - _ALIASES))
            terms[row, column] = window * math.exp((2 - decay) * math.log(alias))
            terms[_TERMS + row, column] = alias * alias
        for start in (math.pi * _TERMS - frequency, math.pi * _TERMS + frequency):  # Euler-Maclaurin
            bracket = start / (2 * math.pi * (decay - 1)) - math.pi * decay / (12 * start)
            terms[2 * _TERMS, column] += window * bracket * math.exp(-decay * math.log(start))
    return terms


@compiled_strictly
def _fill_shape(terms: FloatArray, reversion: float, shape: FloatArray) -> None:
    for column in range(len(shape)):
        shape[column] = terms[2 * _TERMS, column]
    for row in range(_TERMS):
        for column in range(len(shape)):
            shape[column] += terms[row, column] / (terms[_TERMS + row, column] + reversion * reversion)


@compiled_strictly
def _fill_fits(
    frequencies: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    hursts: FloatArray,
    averaged: bool,
    fits: FloatArray,
) -> None:
    shape = np.empty(len(frequencies))
    to_variance = np.empty(len(frequencies))  # weights that turn a spectrum into the variance of a step
    for column in range(len(frequencies)):
        to_variance[column] = counts[column] * 4 * math.sin(frequencies[column] / 2) ** 2
    for row, hurst in enumerate(hursts):
        terms = _alias_terms(frequencies, hurst, averaged)
        fastest = fastest_reversion(hurst)
        halvings = max(2, math.ceil(math.log2(2 * fastest / frequencies[0])))
        reversions = np.zeros(halvings + 2)
        for index in range(halvings + 1):
            reversions[index + 1] = fastest / 2.0 ** (halvings - index)
        best = (math.inf, 0.0, 0.5, 0.0, 0.0)
        place, share = 0, 0.5
        for index, reversion in enumerate(reversions):
            fit = _fit_noise(terms, reversion, share, counts, products, to_variance, shape)
            share = fit[2]
            if fit[0] < best[0]:
                best, place = fit, index
        low, high = reversions[max(place - 1, 0)], reversions[min(place + 1, len(reversions) - 1)]
        for _ in range(12):  # golden section between the neighbours of the best point
            middle = best[1]
            trial = middle + _GOLDEN * (high - middle if high - middle > middle - low else low - middle)
            fit = _fit_noise(terms, trial, best[2], counts, products, to_variance, shape)
            if fit[0] < best[0]:
                low, high = (middle, high) if trial > middle else (low, middle)
                best = fit
            else:
                low, high = (low, trial) if trial > middle else (trial, high)
        for field in range(5):
            fits[row, field] = best[field]


@compiled_strictly
def _fit_noise(
    terms: FloatArray,
    reversion: float,
    share: float,
    counts: FloatArray,
    products: FloatArray,
    to_variance: FloatArray,
    shape: FloatArray,
) -> tuple[float, float, float, float, float]:
    """The fields of SpectralFit at one H and k. `share` is a first guess, and `shape` scratch space."""
    _fill_shape(terms, reversion, shape)
    degrees, weight, variance = -1.0, 0.0, 0.0
    for column in range(len(shape)):
        degrees += 2 * counts[column]
        weight += to_variance[column]
        variance += to_variance[column] * shape[column]
    unit = weight / variance
    for column in range(len(shape)):
        shape[column] *= unit

    low, high, zero_tried = 0.0, _LARGEST_SHARE, False
    for _ in range(60):
        slope, curvature = _share_derivatives(shape, share, counts, products, degrees)
        low, high = (low, share) if slope > 0 else (share, high)
        zero_tried = zero_tried or share == 0
        trial = share - slope / curvature if curvature > 0 else -math.copysign(2.0, slope)
        if not low <= trial <= high:
            trial = 0.0 if trial < 0 and low == 0 and not zero_tried else (low + high) / 2
        converged = abs(trial - share) <= 1e-5 * (1 - share)
        share = trial
        if converged:
            break

    series = cross = jump = logs = 0.0
    for column in range(len(shape)):
        model = (1 - share) * shape[column] + share
        series += products[0, column] / model
        cross += products[1, column] / model
        jump += products[2, column] / model
        logs += counts[column] * math.log(model)
    scale = 2 * (series - cross * cross / jump) / degrees
    deviance = degrees * math.log(scale) + 2 * logs + math.log(jump)
    return deviance, reversion, share, scale * (1 - share) * unit, scale * share


@compiled_strictly
def _share_derivatives(
    shape: FloatArray, share: float, counts: FloatArray, products: FloatArray, degrees: float
) -> tuple[float, float]:
    """The deviance's slope in the share of noise, and its curvature but for the jump's small part."""
    series = series_slope = series_curvature = log_slope = log_curvature = 0.0
    cross = cross_slope = cross_curvature = jump = jump_slope = jump_curvature = 0.0
    for column in range(len(shape)):
        inverse = 1 / ((1 - share) * shape[column] + share)
        change = (1 - shape[column]) * inverse
        slope, curvature = -inverse * change, 2 * inverse * change * change
        series += products[0, column] * inverse
        cross += products[1, column] * inverse
        jump += products[2, column] * inverse
        series_slope += products[0, column] * slope
        cross_slope += products[1, column] * slope
        jump_slope += products[2, column] * slope
        series_curvature += products[0, column] * curvature
        cross_curvature += products[1, column] * curvature
        jump_curvature += products[2, column] * curvature
        log_slope += counts[column] * change
        log_curvature -= counts[column] * change * change
    size = cross / jump
    residual = series - size * cross
    slope = (series_slope - 2 * size * cross_slope + size * size * jump_slope) / residual
    curvature = (series_curvature - 2 * size * cross_curvature + size * size * jump_curvature) / residual
    return (
        degrees * slope + 2 * log_slope + jump_slope / jump,
        degrees * (curvature - slope * slope) + 2 * log_curvature,
    )
