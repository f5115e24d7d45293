"""The five classical estimates of H for many series at once, with no standard errors and no checks.

Each function gives the value of the estimator of the same name in `estimators/classical`, whose module has the
formula, at that estimator's default settings. The series are the rows of an array of shape (histories, days). A
series that an estimator would refuse, such as a repeating pattern, gets NaN.
"""

import math

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import exponential
from roughstats._runtime.compiled import compiled
from roughstats.estimators.classical.moments import half_power_moments, slope_weights
from roughstats.estimators.classical.nlls import nlls_hurst_of_variogram
from roughstats.estimators.classical.qvariation import POWERS

# The q-variation uses lags up to 100 days, or up to a fifth of the series if that is less. NLLS uses 20 lags.
_LONGEST_LAG = 100
_DAYS_PER_LAG = 5
_NLLS_LAGS = 20
# The falling grid of H on which the p-variation's root is bracketed.
_PVARIATION_HURSTS = np.geomspace(1, 0.02, 14)
_MOST_ROOT_STEPS = 40
_ROOT_TOLERANCE = 1e-7
# The log of the p-variation's statistic must exceed this to count as positive.
_ROUNDING_ERROR = 1e-12
_TINY = 1e-300


def classical_estimates(series: FloatArray) -> dict[str, FloatArray]:
    """Return each row's estimates of H and the q-variation's slopes zeta, by their labels in a comparison."""
    lags = np.arange(1, min(_LONGEST_LAG, series.shape[1] // _DAYS_PER_LAG) + 1)
    powers = np.array(POWERS)
    # The moments of absolute increments have the shape (histories, powers, lags). They come for q = 0.5, 1, ..., 3.
    moments = np.array([half_power_moments(values, lags) for values in series])
    moments = moments[:, (2 * powers - 1).astype(int)]
    zetas = np.log(moments) @ slope_weights(np.log(lags))
    variograms = moments[:, POWERS.index(2), :_NLLS_LAGS]

    estimates = {"H, qvariation": zetas @ powers / (powers @ powers)}
    for column, power in enumerate(POWERS):
        estimates[f"zeta, q = {power:g}"] = zetas[:, column]
    estimates["H, autocorrelation"] = _autocorrelation_hursts(series)
    estimates["H, nlls"] = np.array([nlls_hurst_of_variogram(variogram) for variogram in variograms])
    estimates["H, nlls"][~variograms.all(axis=1)] = np.nan
    estimates["H, change_of_frequency"] = _change_of_frequency_hursts(series)
    estimates["H, pvariation"] = _pvariation_hursts(series)
    return {label: np.where(np.isfinite(values), values, np.nan) for label, values in estimates.items()}


def _autocorrelation_hursts(series: FloatArray) -> FloatArray:
    """Return half the slope of log(1 - autocorrelation) on the log lag, up to the cube root of the length."""
    lags = np.arange(1, math.ceil(math.cbrt(series.shape[1]) - 1e-9) + 1)
    centred = series - series.mean(axis=1, keepdims=True)
    products = np.column_stack([np.einsum("hd,hd->h", centred[:, lag:], centred[:, :-lag]) for lag in lags])
    autocorrelations = products / np.einsum("hd,hd->h", centred, centred)[:, np.newaxis]
    return np.asarray(np.log(1 - autocorrelations) @ slope_weights(np.log(lags)) / 2)


def _change_of_frequency_hursts(series: FloatArray) -> FloatArray:
    """Return half the base-2 log of the ratio between the sums of squared second differences at lags 2 and 1."""
    fine = np.diff(series, 2)
    # A second difference at lag 2 is a weighted sum of three neighbouring ones at lag 1.
    coarse = fine[:, 2:] + 2 * fine[:, 1:-1] + fine[:, :-2]
    return np.asarray(np.log2(np.einsum("hd,hd->h", coarse, coarse) / np.einsum("hd,hd->h", fine, fine)) / 2)


def _pvariation_hursts(series: FloatArray) -> FloatArray:
    """Return 1 / p, for the power p at which the normalised p-variation equals 1."""
    increments = np.diff(series)
    block_length = round(math.sqrt(increments.shape[1]))
    blocks = increments[:, increments.shape[1] % block_length :].reshape(len(series), -1, block_length)

    # Sizes are in units of each block's largest increment, which keeps high powers finite.
    log_sizes = np.log(np.abs(blocks) + _TINY)
    log_moves = np.log(np.abs(blocks.sum(axis=2)) + _TINY)
    log_units = log_sizes.max(axis=2)
    log_sizes -= log_units[..., np.newaxis]
    log_moves -= log_units
    has_movement = np.asarray(blocks.any(axis=2))

    hursts = np.full(len(series), np.nan)
    for row in np.flatnonzero((has_movement.sum(axis=1) >= 3) & blocks.sum(axis=2).any(axis=1)):
        kept = has_movement[row]
        hursts[row] = _pvariation_root(log_sizes[row, kept], log_moves[row, kept])
    return hursts


@compiled
def _pvariation_root(log_sizes: FloatArray, log_moves: FloatArray) -> float:
    """Return the largest H at which the p-variation's statistic crosses 1, or an end of the grid if it never does.

    `log_sizes` has the log of each absolute increment, in the shape (blocks, increments). `log_moves` has the log of
    the absolute sum of each block's increments.
    """
    # Go down the grid to the first H at which the statistic exceeds 1.
    high = low = _PVARIATION_HURSTS[0]
    at_high = at_low = 0.0
    for hurst in _PVARIATION_HURSTS:
        high = low
        at_high = at_low
        low = hurst
        at_low = _log_pvariation(log_sizes, log_moves, low)
        if at_low > _ROUNDING_ERROR:
            break
    if at_low <= _ROUNDING_ERROR:
        return low
    if at_high >= 0:
        return high

    # The log statistic is nearly linear in 1 / H, so the rule of false position in 1 / H converges quickly.
    root = low
    for _ in range(_MOST_ROOT_STEPS):
        previous = root
        root = (at_low - at_high) / (at_low / high - at_high / low)
        if abs(root - previous) < _ROOT_TOLERANCE:
            break
        at_root = _log_pvariation(log_sizes, log_moves, root)
        if at_root > 0:
            low = root
            at_low = at_root
        else:
            high = root
            at_high = at_root
    return root


@compiled
def _log_pvariation(log_sizes: FloatArray, log_moves: FloatArray, hurst: float) -> float:
    """Return the log of the p-variation's statistic at p = 1 / `hurst`, for the arrays of `_pvariation_root`."""
    power = 1 / hurst
    total = 0.0
    for block in range(len(log_moves)):
        variation = 0.0
        for index in range(log_sizes.shape[1]):
            variation += exponential(power * log_sizes[block, index])
        total += exponential(power * log_moves[block]) / variation
    return math.log(total / len(log_moves) + _TINY)
