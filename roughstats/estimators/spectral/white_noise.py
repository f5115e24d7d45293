"""The best Whittle fit of a fractional signal plus white noise, at each Hurst exponent H.

The spectrum is scale ((1 - share) g + share). Here g is the signal's shape, which depends on H and on the mean
reversion k (see `spectrum`). It is normalised so that `share` is the noise's share of the variance of a one-period
change. Fits are compared by their deviance, which is -2 times the log likelihood, up to a constant.

The scale has a closed form, and so has the "end jump" from the series' last value to its first, which is a regressor
(see `periodogram`). The share is found by Newton's method. k is found by a search over its whole range, because the
deviance can have several minima.

The compiled functions share these arguments, which have a column for each bin of the periodogram:

    counts     (bins,)    the number of Fourier frequencies in the bin
    products   (3, bins)  the bin's sums of series x series (the periodogram), series x end jump, and jump x jump
"""

import math
from typing import NamedTuple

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
_MOST_NEWTON_STEPS = 60
_SHARE_TOLERANCE = 1e-5  # relative to the signal's share
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
_GOLDEN_SECTION_STEPS = 12


class FitAtHurst(NamedTuple):
    """The least deviance at one H, and the spectrum that has it."""

    deviance: float
    spectrum: Spectrum


class _FitAtReversion(NamedTuple):
    """The best fit at one H and k: its deviance, k, the noise's share, and the multipliers of signal and noise."""

    deviance: float
    reversion: float
    share: float
    signal: float
    noise: float


def best_fits(data: Periodogram, hursts: FloatArray, averaged: bool) -> list[FitAtHurst]:
    """Return the best fit to a periodogram at each of the `hursts`.

    `averaged` says whether each value of the series is a mean over its period.
    """
    # The terms are the part of g that does not depend on k. Nights are not modelled here.
    terms_at = alias_terms(data.frequencies, averaged)
    all_terms = np.array([terms_at(hurst) for hurst in hursts], ndmin=3)
    rows = np.empty((len(hursts), len(_FitAtReversion._fields)))
    _fill_fits(data.frequencies, data.counts, data.products, hursts, all_terms, rows)

    fits = []
    for hurst, row in zip(hursts.tolist(), rows.tolist(), strict=True):
        deviance, reversion, share, signal, noise = row
        spectrum = Spectrum(
            Sampling(averaged), hurst, reversion, signal, noise, correlation=0.0, noise_share=share
        )
        fits.append(FitAtHurst(deviance, spectrum))
    return fits


@compiled_strictly
def _fill_fits(
    frequencies: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    hursts: FloatArray,
    all_terms: FloatArray,
    rows: FloatArray,
) -> None:
    """Search for the best mean reversion k at each of the `hursts`, and write that fit into the same row of `rows`.

    `rows` has the shape (hursts, 5), with the fields of `_FitAtReversion` as its columns. `frequencies` are the bins'
    centres. `all_terms` has the shape (hursts, terms, bins), and holds for each H the part of g that does not depend
    on k, as `fill_shape` takes it.
    """
    shape = np.empty(len(frequencies))
    step_weights = np.empty(len(frequencies))  # they turn a spectrum into the variance of a one-period change
    for column in range(len(frequencies)):
        step_weights[column] = counts[column] * 4 * math.sin(frequencies[column] / 2) ** 2

    for row, hurst in enumerate(hursts):
        terms = all_terms[row]

        # The grid of k has 0, and then doubles from below half the lowest frequency up to k's bound.
        fastest = fastest_reversion(hurst)
        halvings = max(2, math.ceil(math.log2(2 * fastest / frequencies[0])))
        reversions = np.zeros(halvings + 2)
        for index in range(halvings + 1):
            reversions[index + 1] = fastest / 2.0 ** (halvings - index)

        # Fit at each k of the grid, starting from the share that the k before it had.
        best = _FitAtReversion(deviance=math.inf, reversion=0.0, share=0.5, signal=0.0, noise=0.0)
        best_index = 0
        share = 0.5
        for index, reversion in enumerate(reversions):
            fit = _fit_noise(terms, reversion, share, counts, products, step_weights, shape)
            share = fit.share
            if fit.deviance < best.deviance:
                best = fit
                best_index = index

        # Refine k by golden-section search between the best point's neighbours, always probing the wider side.
        low = reversions[max(best_index - 1, 0)]
        high = reversions[min(best_index + 1, len(reversions) - 1)]
        for _ in range(_GOLDEN_SECTION_STEPS):
            middle = best.reversion
            far_end = high if high - middle > middle - low else low
            trial = middle + _GOLDEN_SECTION * (far_end - middle)
            fit = _fit_noise(terms, trial, best.share, counts, products, step_weights, shape)
            if fit.deviance < best.deviance:
                best = fit
                if trial > middle:
                    low = middle
                else:
                    high = middle
            elif trial > middle:
                high = trial
            else:
                low = trial

        for field in range(len(best)):
            rows[row, field] = best[field]


@compiled_strictly
def _fit_noise(
    terms: FloatArray,
    reversion: float,
    share: float,
    counts: FloatArray,
    products: FloatArray,
    step_weights: FloatArray,
    shape: FloatArray,
) -> _FitAtReversion:
    """Return the best fit over the noise's share and the scale, at one H and at k = `reversion`.

    `terms` is the part of g that does not depend on k, at that H. `share` is a first guess. `step_weights` has a
    value for each bin, and turns a spectrum into the variance of a one-period change. `shape` is scratch space with a
    value for each bin, and is the only array that is written.
    """
    # Normalise g so that its one-period changes have the variance of those of white noise with a density of 1.
    fill_shape(terms, reversion, shape)  # writes g into `shape`
    degrees = -1.0  # two for each frequency, less one for the end jump
    white_variance = 0.0
    signal_variance = 0.0
    for column in range(len(shape)):
        degrees += 2 * counts[column]
        white_variance += step_weights[column]
        signal_variance += step_weights[column] * shape[column]
    normaliser = white_variance / signal_variance
    for column in range(len(shape)):
        shape[column] *= normaliser

    # Find the share by Newton's method, within a bracket that shrinks around the minimum.
    low = 0.0
    high = _LARGEST_SHARE
    zero_tried = False
    for _ in range(_MOST_NEWTON_STEPS):
        derivative, curvature = _share_derivatives(shape, share, counts, products, degrees)
        if derivative > 0:
            high = share
        else:
            low = share
        zero_tried = zero_tried or share == 0
        # Without positive curvature there is no Newton step, so leave the bracket on the downhill side. A
        # trial of 2 or -2 lies outside it, and is replaced below.
        trial = share - derivative / curvature if curvature > 0 else -math.copysign(2.0, derivative)
        if not low <= trial <= high:
            # The minimum may be at a share of exactly 0, so try that once. Otherwise bisect.
            should_try_zero = trial < 0 and low == 0 and not zero_tried
            trial = 0.0 if should_try_zero else (low + high) / 2
        converged = abs(trial - share) <= _SHARE_TOLERANCE * (1 - share)
        share = trial
        if converged:
            break

    # Add the noise to `shape`, and evaluate the deviance at the best scale.
    for column in range(len(shape)):
        shape[column] = (1 - share) * shape[column] + share
    # `sums.residual` is the sum of the periodogram over `shape`, without the end jump. Subtracting `degrees` from the
    # deviance removes a constant.
    sums = whittle_sums(counts, products, shape)
    scale = 2 * sums.residual / degrees
    deviance = -2 * log_likelihood(sums, scale, degrees / 2) - degrees
    return _FitAtReversion(
        deviance=deviance,
        reversion=reversion,
        share=share,
        signal=scale * (1 - share) * normaliser,
        noise=scale * share,
    )


@compiled_strictly
def _share_derivatives(
    shape: FloatArray, share: float, counts: FloatArray, products: FloatArray, degrees: float
) -> tuple[float, float]:
    """Return the deviance's first and second derivatives in the noise's share, with the scale at its best value.

    `shape` is the normalised g for each bin, and `degrees` is twice the number of frequencies, less one. With
    f = (1 - share) g + share, the deviance is

        degrees log(residual) + 2 sum(log f) + log(jump),

    where `series`, `cross` and `jump` are the sums of the three rows of `products` over f, and the residual is
    series - cross^2 / jump. The second derivative leaves out the small terms that come from estimating the end jump.
    No array is written.
    """
    # The suffixes _first and _second mark derivatives in the share.
    series = series_first = series_second = 0.0
    cross = cross_first = cross_second = 0.0
    jump = jump_first = jump_second = 0.0
    log_spectrum_first = log_spectrum_second = 0.0
    for column in range(len(shape)):
        inverse = 1 / ((1 - share) * shape[column] + share)
        log_first = (1 - shape[column]) * inverse
        inverse_first = -inverse * log_first
        inverse_second = 2 * inverse * log_first * log_first
        series += products[0, column] * inverse
        cross += products[1, column] * inverse
        jump += products[2, column] * inverse
        series_first += products[0, column] * inverse_first
        cross_first += products[1, column] * inverse_first
        jump_first += products[2, column] * inverse_first
        series_second += products[0, column] * inverse_second
        cross_second += products[1, column] * inverse_second
        jump_second += products[2, column] * inverse_second
        log_spectrum_first += counts[column] * log_first
        log_spectrum_second -= counts[column] * log_first * log_first

    # The residual's derivatives, relative to the residual itself.
    jump_size = cross / jump
    residual = series - jump_size * cross
    relative_first = (
        series_first - 2 * jump_size * cross_first + jump_size * jump_size * jump_first
    ) / residual
    relative_second = (
        series_second - 2 * jump_size * cross_second + jump_size * jump_size * jump_second
    ) / residual

    first = degrees * relative_first + 2 * log_spectrum_first + jump_first / jump
    second = degrees * (relative_second - relative_first * relative_first) + 2 * log_spectrum_second
    return first, second
