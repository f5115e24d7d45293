"""A quick approximation to Whittle's estimate of H, for hundreds of series of the same length.

The model and the priors are those of the default estimator (see `estimators/spectral/marginal.py`), and so is the
estimate: the posterior median of H. At the frequency w, the spectrum is

    scale (g + e^t (1 + 2 r cos w) / (1 - r)),

where the signal's shape g depends on H and on the mean reversion k, t is the log odds of the noise's share, and r is
the noise's correlation. Three simplifications make the estimate quick:

- All series share one fixed grid of H and k, so g is computed once.
- In each cell of the grid, the search for t and r starts from the mode of the previous cell, and stops early.
- The likelihood is not tempered for clustered shocks, which would widen the posterior but hardly move its median.

A comparison applies this same function to the data and to the simulated histories, so its tests do not depend on how
close the approximation is.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import logarithm
from roughstats._runtime.compiled import compiled
from roughstats.estimators.spectral.marginal import Priors
from roughstats.estimators.spectral.periodogram import periodogram_of_steps
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, Sampling, fastest_reversion

_PRIORS = Priors()
# The log density of H is computed on the coarse grid, and interpolated to the fine one. The coarse grid is closer at
# low values of H, where the posterior is narrowest.
_COARSE_HURSTS = np.clip(np.linspace(0, 1, 17) ** 1.3, LOWEST_HURST, HIGHEST_HURST)
_FINE_HURSTS = np.linspace(LOWEST_HURST, HIGHEST_HURST, 250)
# The number of cells in log k. One more cell has k = 0.
_REVERSION_CELLS = 12
_MOST_SCORING_STEPS = 12
_LONGEST_STEP = 1.5  # in t
# Scoring stops once a step promises less than this gain in log likelihood. The promised gain is added to the result.
_SMALL_GAIN = 0.1
# Further cells of k are skipped once the log mass has fallen this far below the best one at the same H.
_NEGLIGIBLE_LOG_MASS = 8.0
# A periodogram below this share of the variance of daily changes is only rounding error.
_NEGLIGIBLE_POWER = 1e-20


class _Grid(NamedTuple):
    """The normalised signal `shapes`, of shape (H, k, bins), and the `log_priors` of k, of shape (H, k)."""

    shapes: FloatArray
    log_priors: FloatArray


def quick_whittle_hursts(series: FloatArray) -> FloatArray:
    """Return the estimate of H for each row of `series`, which holds log variances of shape (histories, days).

    A row that has no spectrum to fit, such as a repeating pattern, gets NaN.
    """
    changes = np.diff(series)
    frequencies, counts, products = periodogram_of_steps(changes)
    grid = _grid(tuple(frequencies.tolist()), tuple(counts.tolist()))
    log_densities = np.empty((len(series), len(_COARSE_HURSTS)))
    _fill_log_densities(2 * np.cos(frequencies), counts, products, *grid, log_densities)
    median_powers = np.median(products[:, 0] / counts, axis=1)
    has_spectrum = median_powers > _NEGLIGIBLE_POWER * changes.var(axis=1)
    has_spectrum &= np.isfinite(log_densities).all(axis=1)
    hursts = np.full(len(series), np.nan)
    if has_spectrum.any():
        hursts[has_spectrum] = _posterior_medians(log_densities[has_spectrum])
    return hursts


def _posterior_medians(log_densities: FloatArray) -> list[float]:
    """Return the median of H for each row of unnormalised log densities on the coarse grid."""
    interpolated = Akima1DInterpolator(_COARSE_HURSTS, log_densities, axis=1)(_FINE_HURSTS)
    densities = np.exp(interpolated - interpolated.max(axis=1, keepdims=True))
    cumulative = np.cumsum(densities, axis=1) - (densities + densities[:, :1]) / 2  # the trapezoidal rule
    return [np.interp(row[-1] / 2, row, _FINE_HURSTS) for row in cumulative]


@lru_cache(4)
def _grid(frequencies: tuple[float, ...], counts: tuple[float, ...]) -> _Grid:
    """Return the grid of H and k for a periodogram whose bins have these centres and these numbers of frequencies."""
    sampling = Sampling(averaged=True)
    terms_at = sampling.terms(np.array(frequencies))
    # These weights turn a spectrum into the variance of one-day changes, relative to that of white noise.
    change_weights = np.array(counts) * (1 - np.cos(frequencies))
    change_weights /= change_weights.sum()

    shapes = []
    log_priors = []
    for hurst in _COARSE_HURSTS.tolist():
        # The cells run from half the lowest frequency to the upper bound on k, and span at least 1 in log k.
        high = math.log(fastest_reversion(hurst))
        low = min(math.log(frequencies[0] / 2), high - 1)
        reversions = np.exp(low + (high - low) * (np.arange(_REVERSION_CELLS) + 0.5) / _REVERSION_CELLS)
        masses = reversions**_PRIORS.reversion_shape * np.exp(-reversions / _PRIORS.reversion_scale)
        masses *= (1 - _PRIORS.no_reversion) / masses.sum()
        log_priors.append(np.log(np.append(_PRIORS.no_reversion, masses)))

        shape = sampling.shapes(terms_at(hurst), hurst, np.append(0.0, reversions))
        shapes.append(shape / (shape @ change_weights)[:, np.newaxis])
    return _Grid(np.array(shapes), np.array(log_priors))


@compiled
def _fill_log_densities(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shapes: FloatArray,
    log_priors: FloatArray,
    log_densities: FloatArray,
) -> None:
    """Write each series' unnormalised log density of H into `log_densities`, of shape (series, H).

    `cosines` has 2 cos w for each bin, and `counts` has the bin's number of frequencies. `products` is as in a
    `Periodogram`, with the shape (series, 3, bins). `shapes` and `log_priors` are the fields of a `_Grid`.
    """
    inverses = np.empty(len(counts))
    for row in range(len(products)):
        first_log_odds = 0.0
        first_correlation = 0.0
        for hurst_index in range(len(shapes)):
            log_odds = first_log_odds
            correlation = first_correlation
            # The masses are summed relative to the largest one so far, so that the sum cannot overflow.
            largest = -math.inf
            total = 0.0
            for cell in range(shapes.shape[1]):
                log_mass, log_odds, correlation = _integrate_noise(
                    cosines, counts, products[row], shapes[hurst_index, cell], log_odds, correlation, inverses
                )
                log_mass += log_priors[hurst_index, cell]
                if cell == 0:
                    first_log_odds = log_odds
                    first_correlation = correlation
                if log_mass > largest:
                    total = total * math.exp(largest - log_mass) + 1
                    largest = log_mass
                else:
                    total += math.exp(log_mass - largest)
                if log_mass < largest - _NEGLIGIBLE_LOG_MASS:
                    break
            log_densities[row, hurst_index] = largest + math.log(total)


@compiled
def _integrate_noise(
    cosines: FloatArray,
    counts: FloatArray,
    products: FloatArray,
    shape: FloatArray,
    log_odds: float,
    correlation: float,
    inverses: FloatArray,
) -> tuple[float, float, float]:
    """Integrate out the scale, t and r by Laplace's method, and return the log of the integral and the mode of t and r.

    `shape` is the signal's shape g in one cell, and `products` has the shape (3, bins). Fisher scoring starts from
    t = `log_odds` and r = `correlation`. `inverses` is scratch space, with a value for each bin.
    """
    bound = _PRIORS.correlation_bound
    precision = 1 / _PRIORS.correlation_std**2
    for iteration in range(_MOST_SCORING_STEPS):
        # Find the jump from the series' end to its start, and the scale, that fit best under this spectrum.
        noise = math.exp(log_odds) / (1 - correlation)
        series = cross = jump = count = 0.0
        for column in range(len(shape)):
            inverse = 1 / (shape[column] + noise * (1 + correlation * cosines[column]))
            inverses[column] = inverse
            series += products[0, column] * inverse
            cross += products[1, column] * inverse
            jump += products[2, column] * inverse
            count += counts[column]
        jump_size = cross / jump
        degrees = count - 0.5  # the jump costs half a frequency
        scale = (series - jump_size * cross) / degrees

        # Sum the scores and the Fisher information. `slope_t` and `slope_r` are the log spectrum's derivatives.
        score_t = score_r = sum_t = sum_r = sum_tt = sum_tr = sum_rr = 0.0
        for column in range(len(shape)):
            inverse = inverses[column]
            slope_t = 1 - shape[column] * inverse
            slope_r = noise * cosines[column] * inverse + slope_t / (1 - correlation)
            power = products[0, column] + jump_size * (
                jump_size * products[2, column] - 2 * products[1, column]
            )
            excess = (power / scale + products[2, column] / (2 * jump)) * inverse - counts[column]
            score_t += excess * slope_t
            score_r += excess * slope_r
            sum_t += counts[column] * slope_t
            sum_r += counts[column] * slope_r
            sum_tt += counts[column] * slope_t * slope_t
            sum_tr += counts[column] * slope_t * slope_r
            sum_rr += counts[column] * slope_r * slope_r

        # Add the priors, and allow for the scale, which moves with t and r.
        share = 1 / (1 + math.exp(-log_odds))
        gradient_t = score_t + _PRIORS.share_shape * (1 - 2 * share)
        gradient_r = score_r - precision * correlation
        curvature_tt = sum_tt - sum_t * sum_t / count + _PRIORS.share_shape
        curvature_tr = sum_tr - sum_t * sum_r / count
        curvature_rr = sum_rr - sum_r * sum_r / count + precision

        # Eliminate t, take the step in r within its bounds, and then take the best step in t given that one.
        marginal_gradient = gradient_r - curvature_tr * gradient_t / curvature_tt
        marginal_curvature = curvature_rr - curvature_tr * curvature_tr / curvature_tt
        step_r = min(max(marginal_gradient / marginal_curvature, -bound - correlation), bound - correlation)
        step_t = (gradient_t - curvature_tr * step_r) / curvature_tt
        gain = gradient_t**2 / (2 * curvature_tt) + step_r * (
            marginal_gradient - marginal_curvature * step_r / 2
        )
        step_length = min(1.0, _LONGEST_STEP / (abs(step_t) + 1e-300))
        if gain < _SMALL_GAIN or iteration == _MOST_SCORING_STEPS - 1:
            break
        log_odds += step_length * step_t
        correlation += step_length * step_r

    # Evaluate the likelihood and the priors at the last point, and add the gain of the step that was not taken.
    log_likelihood = -degrees * math.log(scale) - math.log(jump) / 2
    for column in range(len(shape)):
        log_likelihood += counts[column] * logarithm(inverses[column])
    log_prior = _PRIORS.share_shape * math.log(share * (1 - share)) - precision * correlation**2 / 2
    at_mode = log_likelihood + log_prior + min(gain, _SMALL_GAIN)
    log_odds += step_length * step_t
    correlation += step_length * step_r

    # The integral over r stops at its bounds. If the mode is on a bound, the integrand falls away from it at `slope`.
    width = 1 / math.sqrt(marginal_curvature)
    to_erf_units = 1 / (math.sqrt(2) * width)
    inside = (
        math.erf((bound - correlation) * to_erf_units) + math.erf((bound + correlation) * to_erf_units)
    ) / 2
    slope = abs(marginal_gradient - marginal_curvature * step_r)
    log_volume = math.log(width * inside / (1 + slope * width) / math.sqrt(curvature_tt))
    return at_mode + log_volume, log_odds, correlation
