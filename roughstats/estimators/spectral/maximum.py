"""The greatest Whittle likelihood of a sum of factors' spectra plus noise, found by damped Fisher scoring.

At the frequency w, the spectrum is

    f = sum_i exp(a_i) g(H, k_i) + exp(n) (1 + 2 r cos w).

Factor i has the log amplitude a_i and the mean reversion k_i, and all factors share the Hurst exponent H. The noise has
the log amplitude n, and the correlation r from one period to the next. log g is interpolated in a table by H and k. So
one loop fits both the fractional model and any number of smooth factors, with any averaging and nights.

A "point" is a vector of parameters (n, r, H, a_1, k_1, a_2, k_2, ...), in which H and each k are fractional indices
into that table. The "end jump" from the series' last value to its first is a regressor, as `periodogram` explains.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._runtime.compiled import compiled_strictly
from roughstats.estimators.spectral.likelihood import log_likelihood, whittle_sums

# Where the parameters stand in a point. Each factor has two entries: its log amplitude, and then its index of k.
NOISE = 0
CORRELATION = 1
HURST = 2
FIRST_FACTOR = 3

_MOST_STEPS = 80
_SMALL_GAIN = 2e-3  # a search stops when its next step is expected to gain less log likelihood than this
_FIRST_DAMPING = 0.025
_DAMPING_DIVISOR = 4  # after a step that gains
_DAMPING_MULTIPLIER = 8  # after a step that does not,
_DAMPING_INCREMENT = 0.01  # when this is added too, so that a tiny damping recovers quickly
_LEAST_RIDGE = 1e-7  # keeps the information invertible
_INDEX_DAMPING = 0.04  # table indices are far finer units than the other parameters, so they are damped less
_RIDGE_ON_BOUND = 1e30  # so large that the parameter does not move


class LikelihoodProblem(NamedTuple):
    """A model to be fitted, and the bins of the periodograms that it is fitted to.

    `table` is log g by H, k and bin. `counts` has the number of Fourier frequencies in each bin, and `cosines` has
    2 cos w for each. `low` and `high` bound each entry of a point. r has a normal prior with the given `precision`.
    """

    table: FloatArray
    counts: FloatArray
    cosines: FloatArray
    low: FloatArray
    high: FloatArray
    precision: float


class _LikelihoodAtPoints(NamedTuple):
    """For each of several points: the log likelihood with r's prior, its gradient, and Fisher's information matrix."""

    log_likelihoods: FloatArray
    scores: FloatArray
    informations: FloatArray


def maximise(
    problem: LikelihoodProblem, products: FloatArray, starts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the best point for each of several periodograms, and the log likelihood at that point.

    `products` has the shape (periodograms, 3, bins), and holds each one's `Periodogram.products`. `starts` has the
    shape (periodograms, tries, parameters). One search runs from each start, and each periodogram's best one wins.
    All searches take their steps together, for speed, and each drops out when it expects almost no more gain. The log
    likelihood that is maximised and returned includes the log of r's prior.
    """
    periodograms, tries, parameters = starts.shape
    periodogram_of_search = np.repeat(np.arange(periodograms), tries)
    points = np.clip(starts.reshape(-1, parameters), problem.low, problem.high)
    current = _likelihood_at(problem, products, periodogram_of_search, points)
    dampings = np.full(len(points), _FIRST_DAMPING)
    active = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        # Propose a step for each active search, and end those whose expected gain, score x step / 2, is too little.
        scores = current.scores[active]
        steps = _scoring_steps(
            problem, points[active], scores, current.informations[active], dampings[active]
        )
        is_worthwhile = np.sum(scores * steps, axis=1) / 2 >= _SMALL_GAIN
        active = active[is_worthwhile]
        if not len(active):
            break

        # As in Levenberg and Marquardt's method, keep a step that gains and damp less. Otherwise stay, and damp more.
        trial_points = np.clip(points[active] + steps[is_worthwhile], problem.low, problem.high)
        trial = _likelihood_at(problem, products, periodogram_of_search[active], trial_points)
        is_better = trial.log_likelihoods > current.log_likelihoods[active]
        lowered = dampings[active] / _DAMPING_DIVISOR
        raised = _DAMPING_MULTIPLIER * dampings[active] + _DAMPING_INCREMENT
        dampings[active] = np.where(is_better, lowered, raised)
        moved = active[is_better]
        points[moved] = trial_points[is_better]
        current.log_likelihoods[moved] = trial.log_likelihoods[is_better]
        current.scores[moved] = trial.scores[is_better]
        current.informations[moved] = trial.informations[is_better]

    best_try = current.log_likelihoods.reshape(periodograms, tries).argmax(axis=1)
    best = tries * np.arange(periodograms) + best_try
    return points[best], current.log_likelihoods[best]


def _scoring_steps(
    problem: LikelihoodProblem,
    points: FloatArray,
    scores: FloatArray,
    informations: FloatArray,
    dampings: FloatArray,
) -> FloatArray:
    """Return the damped Fisher-scoring step from each point, which solves (information + ridge) step = score.

    Each array has a first axis by search. A score is the log likelihood's gradient. The ridge grows with the search's
    damping, and is added to `informations` in place. A parameter that is on a bound, with a score that points
    outward, does not move.
    """
    parameters = np.arange(points.shape[1])
    is_table_index = (parameters >= HURST) & (parameters % 2 == 0)  # H, and each factor's k
    ridges = np.outer(dampings, np.where(is_table_index, _INDEX_DAMPING, 1.0)) + _LEAST_RIDGE
    is_held_by_bound = np.where(scores <= 0, points <= problem.low, points >= problem.high)
    informations[:, parameters, parameters] += np.where(is_held_by_bound, _RIDGE_ON_BOUND, ridges)
    return np.asarray(np.linalg.solve(informations, scores[:, :, np.newaxis])[:, :, 0], np.float64)


def _likelihood_at(
    problem: LikelihoodProblem, products: FloatArray, periodogram_of_point: IntArray, points: FloatArray
) -> _LikelihoodAtPoints:
    """Return the log likelihood, its gradient and the information at each row of `points`, with r's prior included.

    `periodogram_of_point` says for each point which periodogram in `products` it is fitted to.
    """
    count, parameters = points.shape
    log_likelihoods = np.empty(count)
    # `_fill_derivatives` describes the rows. Allocating them there would double the time that it takes to compile.
    rows = np.zeros((count, parameters + 1, len(problem.counts)))
    _fill_derivatives(
        problem.table,
        problem.counts,
        problem.cosines,
        products,
        periodogram_of_point,
        points,
        log_likelihoods,
        rows,
    )

    # One matrix product gives both the information and, in its last column, the score.
    inner_products = rows[:, :parameters] @ rows.transpose(0, 2, 1)
    scores = inner_products[:, :, parameters]
    informations = inner_products[:, :, :parameters]

    # Add the normal prior of r.
    log_likelihoods -= problem.precision * points[:, CORRELATION] ** 2 / 2
    scores[:, CORRELATION] -= problem.precision * points[:, CORRELATION]
    informations[:, CORRELATION, CORRELATION] += problem.precision
    return _LikelihoodAtPoints(log_likelihoods, scores, informations)


@compiled_strictly
def _fill_derivatives(
    table: FloatArray,
    counts: FloatArray,
    cosines: FloatArray,
    products: FloatArray,
    periodogram_of_point: IntArray,
    points: FloatArray,
    log_likelihoods: FloatArray,
    rows: FloatArray,
) -> None:
    """Write each point's log likelihood into `log_likelihoods`, and its derivatives by bin into `rows`.

    `table`, `counts` and `cosines` are those of a `LikelihoodProblem`. `products` has the shape
    (periodograms, 3, bins), with each bin's sums of series x series, series x end jump, and jump x jump. `points` has
    the shape (points, parameters), and `periodogram_of_point` says which periodogram each is fitted to.

    `rows` has the shape (points, parameters + 1, bins), and must hold zeros. A parameter's row receives the derivative
    of log f in that parameter, times the root of the bin's count. The last row receives the derivative of the log
    likelihood in log f, over that root. The inner product of two parameters' rows is then their Fisher information,
    and that of a parameter's row with the last is its score.
    """
    last_row = points.shape[1]
    for point in range(len(points)):
        periodogram = periodogram_of_point[point]
        noise = math.exp(points[point, NOISE])
        hurst_below = max(min(int(points[point, HURST]), table.shape[0] - 2), 0)
        hurst_above = min(hurst_below + 1, table.shape[0] - 1)
        hurst_fraction = points[point, HURST] - hurst_below

        # First write f itself into the last row, and its derivatives into the others.
        for column in range(len(counts)):
            spectrum = noise * (1 + points[point, CORRELATION] * cosines[column])
            rows[point, NOISE, column] = spectrum
            rows[point, CORRELATION, column] = noise * cosines[column]
            # A factor's log amplitude stands at `place` in the point, and its index of k just after that.
            for place in range(FIRST_FACTOR, last_row, 2):
                # Interpolate log g bilinearly: first in H, at the slower and the faster k of the table, then in k.
                rate_below = min(int(points[point, place + 1]), table.shape[1] - 2)
                rate_fraction = points[point, place + 1] - rate_below
                slow_rise = table[hurst_above, rate_below, column] - table[hurst_below, rate_below, column]
                fast_rise = (
                    table[hurst_above, rate_below + 1, column] - table[hurst_below, rate_below + 1, column]
                )
                slow = table[hurst_below, rate_below, column] + hurst_fraction * slow_rise
                fast = table[hurst_below, rate_below + 1, column] + hurst_fraction * fast_rise
                density = math.exp(points[point, place] + slow + rate_fraction * (fast - slow))
                spectrum += density
                rows[point, place, column] = density
                rows[point, place + 1, column] = density * (fast - slow)
                rows[point, HURST, column] += density * (slow_rise + rate_fraction * (fast_rise - slow_rise))
            rows[point, last_row, column] = spectrum

        # The sums include the end jump's least-squares size, and the precision of that size.
        sums = whittle_sums(counts, products[periodogram], rows[point, last_row])
        # The spectrum is taken as it is, at a scale of 1. The degrees of freedom (0 here) then have no effect.
        log_likelihoods[point] = log_likelihood(sums, 1.0, 0.0)

        # Then divide by f, and replace the last row. `residual` is the periodogram without the best end jump, plus a
        # term for that jump's own variance.
        jump_size = sums.jump_size
        for column in range(len(counts)):
            inverse = 1 / rows[point, last_row, column]
            root_count = math.sqrt(counts[column])
            residual = products[periodogram, 0, column] - 2 * jump_size * products[periodogram, 1, column]
            residual += (jump_size * jump_size + 0.5 / sums.jump_precision) * products[periodogram, 2, column]
            rows[point, last_row, column] = residual * inverse / root_count - root_count
            for parameter in range(last_row):
                rows[point, parameter, column] *= inverse * root_count
