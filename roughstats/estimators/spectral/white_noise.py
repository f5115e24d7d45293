"""The best fit of signal and white noise at each H.

The scale and the end jump have closed forms, the share of noise is found by Newton's method, and the mean
reversion k by a search over its whole range, because the likelihood can have several minima.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_strictly
from roughstats.estimators.spectral.likelihood import log_likelihood, whittle_sums
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import (
    Sampling,
    Spectrum,
    alias_terms,
    fastest_reversion,
    fill_shape,
)

_LARGEST_SHARE = 1 - 1e-9
_GOLDEN = (3 - math.sqrt(5)) / 2


def best_fits(data: Periodogram, hursts: FloatArray, averaged: bool) -> list[tuple[float, Spectrum]]:
    """The least deviance at each H, and the spectrum that has it."""
    fits = np.empty((len(hursts), 5))
    terms = np.array(list(map(alias_terms(data.frequencies, averaged), hursts)), ndmin=3)
    _fill_fits(*data, hursts, terms, fits)
    return [
        (deviance, Spectrum(Sampling(averaged), hurst, reversion, signal, noise, 0.0, share))
        for hurst, (deviance, reversion, share, signal, noise) in zip(
            hursts.tolist(), fits.tolist(), strict=True
        )
    ]


@compiled_strictly
def _fill_fits(
    frequencies: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    hursts: FloatArray,
    all_terms: FloatArray,
    fits: FloatArray,
) -> None:
    shape = np.empty(len(frequencies))
    to_variance = np.empty(len(frequencies))  # weights that turn a spectrum into the variance of a step
    for column in range(len(frequencies)):
        to_variance[column] = counts[column] * 4 * math.sin(frequencies[column] / 2) ** 2
    for row, hurst in enumerate(hursts):
        terms = all_terms[row]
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
    """Deviance, k, share of noise, signal and noise. `share` is a first guess, and `shape` scratch space."""
    fill_shape(terms, reversion, shape)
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

    for column in range(len(shape)):
        shape[column] = (1 - share) * shape[column] + share
    sums = whittle_sums(counts, products, shape)
    scale = 2 * sums.residual / degrees
    deviance = -2 * log_likelihood(sums, scale, degrees / 2) - degrees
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
