"""The Whittle likelihood at one H, with every other parameter integrated out against its prior.

The spectrum is scale (g + e^t (1 + 2 r cos w) / (1 - r)), with g normalised so that t is the log odds of the
noise's share in the variance of a step. The scale and the end jump integrate in closed form; t and r by
Laplace's method about their mode, which Fisher scoring finds; and the mean reversion k by the midpoint rule,
on a grid that closes in on its mass.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled_inner, compiled_strictly
from roughstats.estimators.spectral.likelihood import log_likelihood, whittle_sums
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import fastest_reversion, fill_shape

FIELDS = ("log_mass", "reversion", "signal", "noise", "correlation", "noise_share")
_REVERSIONS = 12
_NEGLIGIBLE = 9.0  # in log density
_LONGEST_STEP = 1.5


class Priors(NamedTuple):
    """H is uniform, and the scale log-uniform.

    r is normal, cut off at the bound: left free, it trades off against H. k is 0 with the stated probability,
    and else gamma, between half the lowest frequency and its bound. A shape of 1/2 is Jeffreys's for a rate of
    reversion; a log-uniform k favours slow reversion with a low H, and so calls smooth volatility rough. The noise's
    share is beta, with both shapes equal: 1/2 gives the arcsine law.
    """

    correlation_std: float = 0.15
    correlation_bound: float = 0.35
    no_reversion: float = 0.25
    reversion_shape: float = 0.5
    reversion_scale: float = 0.15
    share_shape: float = 0.5


def integrate_at(
    data: Periodogram,
    terms: FloatArray,
    hurst: float,
    known_noise: float,
    weight: float,
    priors: Priors,
    reversions: tuple[float, float] | None = None,
) -> FloatArray:
    """A row of `FIELDS` for k = 0, and for each k of the grid.

    `known_noise` is 0 where the noise's size is free. The likelihood is raised to the power `weight`.
    `reversions` replaces the usual range of k.
    """
    frequencies, counts, products = data
    high = math.log(fastest_reversion(hurst))
    low = min(math.log(frequencies[0] / 2), high - 1)
    if reversions is not None:
        low, high = math.log(reversions[0]), math.log(reversions[1])
    cosines, shape = 2 * np.cos(frequencies), np.empty(len(frequencies))
    rows = np.empty((_REVERSIONS + 1, len(FIELDS)))
    _fill_rows(cosines, counts, products, terms, low, high, known_noise, weight, priors, shape, rows)
    return rows


@compiled_strictly
def _fill_rows(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    terms: FloatArray,
    low: float,
    high: float,
    known_noise: float,
    weight: float,
    priors: Priors,
    shape: FloatArray,
    rows: FloatArray,
) -> None:
    """log k runs from `low` to `high`. `shape` is room to work in."""
    total = 0.0
    for place in range(_REVERSIONS):
        reversion = math.exp(low + (place + 0.5) * (high - low) / _REVERSIONS)
        total += _prior_of_log(reversion, priors) * (high - low) / _REVERSIONS
    density = (1 - priors.no_reversion) / total
    odds, correlation, first = math.nan, 0.0, 0
    for _ in range(8):
        width = (high - low) / _REVERSIONS
        for place in range(first, _REVERSIONS + 1):
            reversion = math.exp(low + (place - 0.5) * width) if place else 0.0
            fill_shape(terms, reversion, shape)
            odds, correlation = _integrate_noise(
                cosines, counts, products, shape, known_noise, weight, priors, odds, correlation, rows[place]
            )
            mass = density * _prior_of_log(reversion, priors) * width if place else priors.no_reversion
            rows[place, 0] += math.log(mass)
            rows[place, 1] = reversion
        best = 1
        for place in range(1, _REVERSIONS + 1):
            best = place if rows[place, 0] > rows[best, 0] else best
        start, stop = best, best
        for place in range(1, _REVERSIONS + 1):
            if rows[place, 0] > rows[best, 0] - _NEGLIGIBLE:
                start, stop = min(start, place), max(stop, place)
        if stop - start >= 4:
            break
        low, high, first = low + max(start - 2, 0) * width, low + min(stop + 1, _REVERSIONS) * width, 1


@compiled_inner
def _prior_of_log(reversion: float, priors: Priors) -> float:
    return reversion**priors.reversion_shape * math.exp(-reversion / priors.reversion_scale)


@compiled_inner
def _integrate_noise(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shape: FloatArray,
    known_noise: float,
    weight: float,
    priors: Priors,
    odds: float,
    correlation: float,
    row: FloatArray,
) -> tuple[float, float]:
    """Fills `row` at one H and k, from a first guess at t and r (NaN for none). Returns their mode."""
    total = of_signal = of_data = 0.0
    for column in range(len(shape)):
        total += counts[column] * (2 - cosines[column])
        of_signal += counts[column] * (2 - cosines[column]) * shape[column]
        of_data += products[0, column] * (2 - cosines[column])
    unit = total / of_signal
    for column in range(len(shape)):
        shape[column] *= unit
    if math.isnan(odds):
        odds = math.log(known_noise * total / of_data) if known_noise else 0.0

    bound, precision = priors.correlation_bound, priors.correlation_std**-2
    damping, last_step = 1.0, 0.0
    for turn in range(60):
        scale, by_t, by_r, tt, tr, rr = _scores(
            cosines, counts, products, shape, known_noise, odds, correlation
        )
        share = 1 / (1 + math.exp(-odds))
        by_t = weight * by_t + priors.share_shape * (1 - 2 * share)
        by_r = weight * by_r - precision * correlation
        # Where the likelihood is flat toward one end, the curvature at the mode is the prior's slope.
        tt, tr, rr = weight * tt + priors.share_shape, weight * tr, weight * rr + precision
        slope, curvature = by_r - tr * by_t / tt, rr - tr * tr / tt
        step_r = min(max(slope / curvature, -bound - correlation), bound - correlation)
        step_t = (by_t - tr * step_r) / tt
        if by_t * step_t + by_r * step_r < 1e-3 or turn == 59:
            break
        damping = damping / 2 if step_t * last_step < 0 and turn > 1 else min(1.0, 1.5 * damping)
        length = min(damping, _LONGEST_STEP / (abs(step_t) + 1e-300))
        odds, correlation, last_step = odds + length * step_t, correlation + length * step_r, step_t

    noise = math.exp(odds) / (1 - correlation)
    for column in range(len(shape)):
        shape[column] += noise * (1 + correlation * cosines[column])
    degrees = -0.5
    for count in counts:
        degrees += count
    rest = log_likelihood(whittle_sums(counts, products, shape), scale, degrees) + degrees
    prior = -2 * priors.share_shape * math.log(2 * math.cosh(odds / 2)) - precision * correlation**2 / 2
    over_t = by_t * by_t / (2 * tt) - math.log(tt) / 2
    over_r = _log_gaussian_integral(slope, curvature, -bound - correlation, bound - correlation)
    row[0] = weight * rest + prior + over_t + over_r
    row[2], row[3], row[4], row[5] = scale * unit, scale * noise, correlation, share
    return odds, correlation


@compiled_inner
def _scores(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shape: FloatArray,
    known_noise: float,
    odds: float,
    correlation: float,
) -> tuple[float, float, float, float, float, float]:
    """Return the scale, the log likelihood's derivatives in t and r, and their information."""
    tilt = 1 / (1 - correlation)
    noise = math.exp(odds) * tilt
    series = cross = jump = 0.0
    series_t = cross_t = jump_t = series_r = cross_r = jump_r = 0.0
    count = sum_t = sum_r = tt = tr = rr = 0.0
    for column in range(len(shape)):
        coloured = noise * (1 + correlation * cosines[column])
        inverse = 1 / (shape[column] + coloured)
        t = coloured * inverse  # t and r here are the slopes of the log spectrum
        r = noise * cosines[column] * inverse + t * tilt
        first, second, third = (
            products[0, column] * inverse,
            products[1, column] * inverse,
            products[2, column] * inverse,
        )
        series, series_t, series_r = series + first, series_t + first * t, series_r + first * r
        cross, cross_t, cross_r = cross + second, cross_t + second * t, cross_r + second * r
        jump, jump_t, jump_r = jump + third, jump_t + third * t, jump_r + third * r
        size = counts[column]
        count, sum_t, sum_r = count + size, sum_t + size * t, sum_r + size * r
        tt, tr, rr = tt + size * t * t, tr + size * t * r, rr + size * r * r
    size, degrees = cross / jump, count - 0.5
    residual = series - size * cross
    if known_noise:
        scale, centre_t, centre_r = known_noise / noise, 1.0, tilt
    else:
        scale, centre_t, centre_r = residual / degrees, sum_t / count, sum_r / count
    excess = residual / scale - degrees
    by_t = (series_t - 2 * size * cross_t + size * size * jump_t) / scale - sum_t + jump_t / (2 * jump)
    by_r = (series_r - 2 * size * cross_r + size * size * jump_r) / scale - sum_r + jump_r / (2 * jump)
    return (
        scale,
        by_t - centre_t * excess,
        by_r - centre_r * excess,
        tt - 2 * centre_t * sum_t + count * centre_t * centre_t,
        tr - centre_t * sum_r - centre_r * sum_t + count * centre_t * centre_r,
        rr - 2 * centre_r * sum_r + count * centre_r * centre_r,
    )


@compiled_inner
def _log_gaussian_integral(slope: float, curvature: float, low: float, high: float) -> float:
    """The log of the integral of exp(slope x - curvature x^2 / 2) from low to high, over sqrt(pi / 2)."""
    if slope < 0:
        slope, low, high = -slope, -high, -low
    root, peak = math.sqrt(curvature / 2), slope / curvature
    near, far = root * (peak - high), root * (peak - low)
    if near > 20:  # erfc would underflow
        return high * (slope - curvature * high / 2) - math.log(near * math.sqrt(math.pi * curvature))
    return slope * peak / 2 + math.log((math.erfc(near) - math.erfc(far)) / math.sqrt(curvature))
