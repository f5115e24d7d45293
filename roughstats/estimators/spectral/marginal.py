"""The Whittle likelihood at one Hurst exponent H, with every other parameter integrated out against its prior.

At the frequency w, the spectrum is

    scale (g + e^t (1 + 2 r cos w) / (1 - r)).

Here g is the signal's shape, which depends on H and on the mean reversion k (see `spectrum`), and r is the noise's
correlation from one period to the next. g is normalised so that t is the log odds of the noise's share of the variance
of a one-period change. The parameters are integrated out in three ways:

- the scale, and the "end jump" from the series' last value to its first (see `periodogram`), in closed form;
- t and r by Laplace's method about their mode, which Fisher scoring finds;
- k by the midpoint rule in log k, on a grid that is narrowed until it resolves the posterior's mass.

A series that may be exact also gets a prior probability of having no noise at all, which no density of t can give it.

The compiled functions share these arguments, which have a column for each bin of the periodogram:

    cosines    (bins,)    2 cos w
    counts     (bins,)    the number of Fourier frequencies in the bin
    products   (3, bins)  the bin's sums of series x series (the periodogram), series x end jump, and jump x jump
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled, compiled_in_place, compiled_inner
from roughstats.estimators.spectral.index_spectrum import fill_index_shape
from roughstats.estimators.spectral.likelihood import log_likelihood, whittle_sums
from roughstats.estimators.spectral.periodogram import Periodogram
from roughstats.estimators.spectral.spectrum import NEGLIGIBLE_NOISE_SHARE, fastest_reversion, fill_shape

# The columns of `integrate_at`'s result. Those after the first are the last five fields of a `Spectrum`, in order.
LOG_MASS, _REVERSION, _SIGNAL, _NOISE, _CORRELATION, _NOISE_SHARE = range(6)
_COLUMNS = 6

_GRID_CELLS = 12  # in log k
_MOST_GRIDS = 8
_NEGLIGIBLE_LOG_MASS = 9.0  # a cell this far below the best one is left out when the grid is narrowed
_RESOLVED_SPAN = 4  # the grid is fine enough once the first and last cells that matter are this far apart

_MOST_SCORING_STEPS = 60
_LONGEST_STEP = 1.5  # in t
_CONVERGED = 1e-3  # scoring stops when the gradient times the step, twice the expected gain, is below this


class Priors(NamedTuple):
    """The priors of the fractional model. H is always uniform, and the scale log-uniform.

    The noise's correlation r is normal with `correlation_std`, and cut off at plus and minus `correlation_bound`. Left
    free, it would trade off against H.

    The mean reversion k is 0 with the probability `no_reversion`. Otherwise it is gamma with `reversion_shape` and
    `reversion_scale`, between half the lowest frequency and its upper bound. A shape of 1/2 is Jeffreys's prior for a
    rate of reversion. A log-uniform k would favour slow reversion with a low H, and so call smooth volatility rough.

    The noise's share is 0 with the probability `no_noise`. Otherwise it is beta, with both shapes equal to
    `share_shape`. A shape of 1/2 gives the arcsine law.
    """

    correlation_std: float = 0.15
    correlation_bound: float = 0.35
    no_reversion: float = 0.25
    reversion_shape: float = 0.5
    reversion_scale: float = 0.15
    share_shape: float = 0.5
    no_noise: float = 0.0


class _NoiseScores(NamedTuple):
    """The spectrum's scale, the log likelihood's derivatives in t and r, and the Fisher information of t and r."""

    scale: float
    score_t: float
    score_r: float
    information_tt: float
    information_tr: float
    information_rr: float


def integrate_at(
    data: Periodogram,
    terms: FloatArray,
    hurst: float,
    known_noise: float,
    weight: float,
    priors: Priors,
    reversions: tuple[float, float] | None = None,
    window: float = 0.0,
) -> FloatArray:
    """Return the posterior mass at this H, split by the mean reversion k, with the best other parameters at each k.

    The result has a row for k = 0, and then one for each cell of a grid in log k. Its columns are the log of the
    unnormalised mass, k, the multipliers of the signal and of the noise, the noise's correlation, and its share. If
    the priors allow for no noise, that case adds as many rows again. The rows are always in increasing order of k.

    `terms` is the part of the signal's shape that does not depend on k, from `Sampling.terms` at this H.
    `known_noise` is the noise's spectral density, or 0 if it is to be estimated. The likelihood is raised to the power
    `weight`, which is below 1 to widen the posterior. `reversions` are the lowest and the highest k of the grid. By
    default it runs from half the lowest frequency to k's upper bound at this H, and spans at least 1 in log k.
    `window` is that of the `Sampling`, and is 0 unless the series is a volatility index.
    """
    frequencies, counts, products = data
    if reversions is None:
        high = math.log(fastest_reversion(hurst))
        low = min(math.log(frequencies[0] / 2), high - 1)
    else:
        low = math.log(reversions[0])
        high = math.log(reversions[1])
    cosines = 2 * np.cos(frequencies)
    shape = np.empty(len(frequencies))

    def rows_for(noise: float, assumed: Priors) -> FloatArray:
        rows = np.empty((_GRID_CELLS + 1, _COLUMNS))
        _fill_rows(
            cosines, counts, products, terms, hurst, window, low, high, noise, weight, assumed, shape, rows
        )
        return rows

    noisy_rows = rows_for(known_noise, priors)
    if known_noise or not priors.no_noise:
        return noisy_rows

    # With the noise known, t sets the scale. A flat prior of t, which has the shape 0, is then the scale's own prior.
    differencing = 2 - cosines
    negligible_noise = NEGLIGIBLE_NOISE_SHARE * (products[0] @ differencing) / (counts @ differencing)
    exact_rows = rows_for(negligible_noise, priors._replace(share_shape=0.0))
    exact_rows[:, LOG_MASS] += _log_weight_of_no_noise(priors, information=weight * counts.sum())
    all_rows = np.vstack([noisy_rows, exact_rows])
    return all_rows[np.argsort(all_rows[:, _REVERSION], kind="stable")]


def _log_weight_of_no_noise(priors: Priors, information: float) -> float:
    """Return what must be added to the log mass of a fit without noise, to compare it with that of a fit with noise.

    Besides the prior odds, there are two constants that the masses with noise leave out, since they are the same at
    every H and k: the beta law's normaliser, and the width of the integral over the log scale, which is
    sqrt(2 pi / `information`).
    """
    log_prior_odds = math.log(priors.no_noise / (1 - priors.no_noise))
    log_normaliser = float(betaln(priors.share_shape, priors.share_shape))
    log_scale_width = math.log(2 * math.pi / information) / 2
    return log_prior_odds + log_normaliser - log_scale_width


@compiled
def _fill_rows(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    terms: FloatArray,
    hurst: float,
    window: float,
    low: float,
    high: float,
    known_noise: float,
    weight: float,
    priors: Priors,
    shape: FloatArray,
    rows: FloatArray,
) -> None:
    """Write the result of `integrate_at` into `rows`: row 0 for k = 0, and a row for each cell of a grid in log k.

    The grid first runs from `low` to `high` in log k. If the mass lies in only a few cells, the grid is narrowed to
    those and the rows are written again. `shape` is scratch space with a value for each bin. The other arguments are
    described in the module's docstring and in `integrate_at`.
    """
    # Normalise the prior of log k over its whole range, so that it has the probability that k = 0 leaves.
    prior_total = 0.0
    for cell in range(_GRID_CELLS):
        reversion = math.exp(low + (cell + 0.5) * (high - low) / _GRID_CELLS)
        prior_total += _prior_of_log_reversion(reversion, priors) * (high - low) / _GRID_CELLS
    prior_constant = (1 - priors.no_reversion) / prior_total

    # Each search for the mode of t and r starts from the mode of the cell before.
    log_odds = math.nan
    correlation = 0.0
    first_row = 0
    for _ in range(_MOST_GRIDS):
        width = (high - low) / _GRID_CELLS
        for row in range(first_row, _GRID_CELLS + 1):
            if row == 0:
                reversion = 0.0
                prior_mass = priors.no_reversion
            else:
                reversion = math.exp(low + (row - 0.5) * width)
                prior_mass = prior_constant * _prior_of_log_reversion(reversion, priors) * width
            # Write g at this k into `shape`.
            if window:
                fill_index_shape(terms, hurst, window, reversion, shape)
            else:
                fill_shape(terms, reversion, shape)
            log_odds, correlation = _integrate_noise(
                cosines,
                counts,
                products,
                shape,
                known_noise,
                weight,
                priors,
                log_odds,
                correlation,
                rows[row],
            )
            rows[row, LOG_MASS] += math.log(prior_mass)
            rows[row, _REVERSION] = reversion

        first, last = _rows_with_mass(rows)
        if last - first >= _RESOLVED_SPAN:
            break
        # Narrow the grid to those cells, and one more on each side. Row i is the cell that ends at low + i x width.
        # The row for k = 0 stays as it is.
        high = low + min(last + 1, _GRID_CELLS) * width
        low = low + max(first - 2, 0) * width
        first_row = 1


@compiled_inner
def _rows_with_mass(rows: FloatArray) -> tuple[int, int]:
    """Return the first and the last row whose mass is not negligible beside the greatest. Row 0 (k = 0) is ignored."""
    best = 1
    for row in range(1, _GRID_CELLS + 1):
        if rows[row, LOG_MASS] > rows[best, LOG_MASS]:
            best = row
    first = best
    last = best
    for row in range(1, _GRID_CELLS + 1):
        if rows[row, LOG_MASS] > rows[best, LOG_MASS] - _NEGLIGIBLE_LOG_MASS:
            first = min(first, row)
            last = max(last, row)
    return first, last


@compiled_inner
def _prior_of_log_reversion(reversion: float, priors: Priors) -> float:
    """Return the unnormalised prior density of log k, for a k that is gamma."""
    return reversion**priors.reversion_shape * math.exp(-reversion / priors.reversion_scale)


@compiled_in_place
def _integrate_noise(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shape: FloatArray,
    known_noise: float,
    weight: float,
    priors: Priors,
    log_odds: float,
    correlation: float,
    row: FloatArray,
) -> tuple[float, float]:
    """Integrate out the scale and the noise's t and r at one H and k, and return the mode of t and r.

    `shape` holds the signal's shape g for each bin, and is overwritten. `log_odds` and `correlation` are first
    guesses at t and r; a `log_odds` of NaN means that there is none. `known_noise` is the noise's spectral density, or
    0 if it is free, and the likelihood is raised to the power `weight`.

    `row` is one row of `integrate_at`'s result. It receives the log of the integral and, at the mode, the multipliers
    of the signal and of the noise, r, and the noise's share. The caller adds k and its prior.
    """
    # Normalise g so that its one-period changes have the variance of those of white noise with a density of 1.
    white_variance = 0.0
    signal_variance = 0.0
    data_variance = 0.0
    for column in range(len(shape)):
        differencing = 2 - cosines[column]
        white_variance += counts[column] * differencing
        signal_variance += counts[column] * differencing * shape[column]
        data_variance += products[0, column] * differencing
    normaliser = white_variance / signal_variance
    for column in range(len(shape)):
        shape[column] *= normaliser
    if math.isnan(log_odds):  # start from a known noise's share of the data's variance, or else from a half
        log_odds = math.log(known_noise * white_variance / data_variance) if known_noise else 0.0

    # Find the posterior mode of t and r by damped Fisher scoring.
    bound = priors.correlation_bound
    precision = priors.correlation_std**-2
    damping = 1.0
    last_step_t = 0.0
    for iteration in range(_MOST_SCORING_STEPS):
        scores = _noise_scores(cosines, counts, products, shape, known_noise, log_odds, correlation)
        share = 1 / (1 + math.exp(-log_odds))
        gradient_t = weight * scores.score_t + priors.share_shape * (1 - 2 * share)
        gradient_r = weight * scores.score_r - precision * correlation
        # Where the likelihood is flat toward one end of t, the curvature at the mode equals the log prior's slope,
        # which is `share_shape`. So that is added in place of the prior's own curvature.
        curvature_tt = weight * scores.information_tt + priors.share_shape
        curvature_tr = weight * scores.information_tr
        curvature_rr = weight * scores.information_rr + precision

        # Eliminate t, take the step in r within its bounds, and then the best step in t given that.
        marginal_gradient_r = gradient_r - curvature_tr * gradient_t / curvature_tt
        marginal_curvature_r = curvature_rr - curvature_tr * curvature_tr / curvature_tt
        step_r = min(
            max(marginal_gradient_r / marginal_curvature_r, -bound - correlation), bound - correlation
        )
        step_t = (gradient_t - curvature_tr * step_r) / curvature_tt
        if gradient_t * step_t + gradient_r * step_r < _CONVERGED or iteration == _MOST_SCORING_STEPS - 1:
            break

        # Take a fraction of the step: less if t keeps changing direction, and never more than `_LONGEST_STEP` in t.
        is_oscillating = step_t * last_step_t < 0 and iteration > 1
        damping = damping / 2 if is_oscillating else min(1.0, 1.5 * damping)
        step_length = min(damping, _LONGEST_STEP / (abs(step_t) + 1e-300))
        log_odds = log_odds + step_length * step_t
        correlation = correlation + step_length * step_r
        last_step_t = step_t

    # Add the noise to `shape`, and evaluate the likelihood and the prior at the mode.
    noise = math.exp(log_odds) / (1 - correlation)
    for column in range(len(shape)):
        shape[column] += noise * (1 + correlation * cosines[column])
    degrees = -0.5  # the number of frequencies, less a half for the end jump
    for count in counts:
        degrees += count
    # Adding `degrees` removes a constant, which is the same at every H and k.
    at_mode = log_likelihood(whittle_sums(counts, products, shape), scores.scale, degrees) + degrees
    # In t, the share's beta prior is (share (1 - share))^share_shape, and share (1 - share) = (2 cosh(t / 2))^-2.
    log_prior = (
        -2 * priors.share_shape * math.log(2 * math.cosh(log_odds / 2)) - precision * correlation**2 / 2
    )

    # Laplace's method: a Gaussian integral over all t, and one over the r within its bounds.
    over_t = gradient_t * gradient_t / (2 * curvature_tt) - math.log(curvature_tt) / 2
    over_r = _log_gaussian_integral(
        marginal_gradient_r, marginal_curvature_r, -bound - correlation, bound - correlation
    )
    row[LOG_MASS] = weight * at_mode + log_prior + over_t + over_r
    row[_SIGNAL] = scores.scale * normaliser
    row[_NOISE] = scores.scale * noise
    row[_CORRELATION] = correlation
    row[_NOISE_SHARE] = share
    return log_odds, correlation


@compiled_in_place
def _noise_scores(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shape: FloatArray,
    known_noise: float,
    log_odds: float,
    correlation: float,
) -> _NoiseScores:
    """Return the scale, the log likelihood's derivatives in t and r, and their Fisher information.

    All are taken at t = `log_odds` and r = `correlation`, for the normalised signal shape g in `shape`. The scale is
    the one that fits best or, if `known_noise` is not 0, the one that gives the noise that spectral density. Either
    way it moves with t and r, and the derivatives allow for that. No array is written.
    """
    correlation_factor = 1 / (1 - correlation)
    noise = math.exp(log_odds) * correlation_factor

    # `series`, `cross` and `jump` sum the three rows of `products` over the spectrum, and `count` sums the counts.
    # A suffix _t or _r means that each term is multiplied by the log spectrum's derivative in that parameter.
    series = series_t = series_r = 0.0
    cross = cross_t = cross_r = 0.0
    jump = jump_t = jump_r = 0.0
    count = count_t = count_r = 0.0
    count_tt = count_tr = count_rr = 0.0
    for column in range(len(shape)):
        noise_density = noise * (1 + correlation * cosines[column])
        inverse = 1 / (shape[column] + noise_density)
        derivative_t = noise_density * inverse
        derivative_r = noise * cosines[column] * inverse + derivative_t * correlation_factor

        series_term = products[0, column] * inverse
        series += series_term
        series_t += series_term * derivative_t
        series_r += series_term * derivative_r

        cross_term = products[1, column] * inverse
        cross += cross_term
        cross_t += cross_term * derivative_t
        cross_r += cross_term * derivative_r

        jump_term = products[2, column] * inverse
        jump += jump_term
        jump_t += jump_term * derivative_t
        jump_r += jump_term * derivative_r

        in_bin = counts[column]
        count += in_bin
        count_t += in_bin * derivative_t
        count_r += in_bin * derivative_r
        count_tt += in_bin * derivative_t * derivative_t
        count_tr += in_bin * derivative_t * derivative_r
        count_rr += in_bin * derivative_r * derivative_r

    # Remove the end jump, and find the scale. The log scale falls by `centre_t` or `centre_r` for each unit of t or r.
    jump_size = cross / jump
    degrees = count - 0.5
    residual = series - jump_size * cross
    if known_noise:
        scale = known_noise / noise
        centre_t = 1.0
        centre_r = correlation_factor
    else:
        scale = residual / degrees
        centre_t = count_t / count
        centre_r = count_r / count

    # The derivatives at a fixed scale, and that in the log scale, which is zero at the best scale.
    residual_t = series_t - 2 * jump_size * cross_t + jump_size * jump_size * jump_t
    residual_r = series_r - 2 * jump_size * cross_r + jump_size * jump_size * jump_r
    score_t = residual_t / scale - count_t + jump_t / (2 * jump)
    score_r = residual_r / scale - count_r + jump_r / (2 * jump)
    score_log_scale = residual / scale - degrees
    return _NoiseScores(
        scale=scale,
        score_t=score_t - centre_t * score_log_scale,
        score_r=score_r - centre_r * score_log_scale,
        information_tt=count_tt - 2 * centre_t * count_t + count * centre_t * centre_t,
        information_tr=count_tr - centre_t * count_r - centre_r * count_t + count * centre_t * centre_r,
        information_rr=count_rr - 2 * centre_r * count_r + count * centre_r * centre_r,
    )


@compiled_inner
def _log_gaussian_integral(slope: float, curvature: float, low: float, high: float) -> float:
    """Return the log of the integral of exp(slope x - curvature x^2 / 2) from `low` to `high`, over sqrt(pi / 2)."""
    # Reflect x if need be, so that the integrand's peak lies at a positive x.
    if slope < 0:
        slope = -slope
        reflected_low = -high
        high = -low
        low = reflected_low

    # The distances from the peak to the two ends, as arguments of the complementary error function.
    to_erfc_units = math.sqrt(curvature / 2)
    peak = slope / curvature
    near = to_erfc_units * (peak - high)
    far = to_erfc_units * (peak - low)
    if near > 20:  # erfc would underflow, so use the first term of its asymptotic series
        return high * (slope - curvature * high / 2) - math.log(near * math.sqrt(math.pi * curvature))
    return slope * peak / 2 + math.log((math.erfc(near) - math.erfc(far)) / math.sqrt(curvature))
