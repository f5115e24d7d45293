"""The greatest Whittle likelihood of a sum of factors' spectra plus noise, found by damped Fisher scoring.

At the frequency w, the spectrum is

    f = sum_i exp(a_i) g(H, k_i) + exp(n) (1 + 2 r cos w).

Factor i has the log amplitude a_i and the mean reversion k_i, and all factors share the Hurst exponent H. The noise has
the log amplitude n, and the correlation r from one period to the next. log g is interpolated in a table by H and k. So
one loop fits both the fractional model and any number of smooth factors, with any averaging and nights.

A "point" is a vector of parameters (n, r, H, a_1, k_1, a_2, k_2, ...), in which H and each k are fractional indices
into that table. The "end jump" from the series' last value to its first is a regressor, as `periodogram` explains.

A simulated p-value takes thousands of searches, so the whole search is compiled. It releases the GIL, which lets
threads work on several series at once.
"""

import math
from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats._math.vector import exponential
from roughstats._runtime.compiled import compiled, compiled_in_place, compiled_inner
from roughstats.estimators.spectral.likelihood import WhittleSums, log_likelihood, whittle_sums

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


class _Workspace(NamedTuple):
    """The arrays that a search overwrites. Allocating them in compiled code would make it slower to compile."""

    trial: FloatArray  # (parameters,): the point that is being tried
    spectrum: FloatArray  # (bins,): f at the trial point
    derivatives: FloatArray  # (parameters, bins): the derivatives of f at the trial point
    weighted: FloatArray  # (bins,): scratch space
    score: FloatArray  # (parameters,): the gradient of the log likelihood at the best point so far
    information: FloatArray  # (parameters, parameters): the lower triangle of Fisher's information there
    cholesky: FloatArray  # (parameters, parameters): the lower Cholesky factor of the damped information
    step: FloatArray  # (parameters,): the next step


def maximise(
    problem: LikelihoodProblem, products: FloatArray, starts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the best point for each of several periodograms, and the log likelihood at that point.

    `products` has the shape (periodograms, 3, bins), and holds each one's `Periodogram.products`. `starts` has the
    shape (periodograms, tries, parameters). One search runs from each start, and each periodogram's best one wins.
    The log likelihood that is maximised and returned includes the log of r's prior.
    """
    periodograms, tries, parameters = starts.shape
    bins = len(problem.counts)
    workspace = _Workspace(
        trial=np.empty(parameters),
        spectrum=np.empty(bins),
        derivatives=np.empty((parameters, bins)),
        weighted=np.empty(bins),
        score=np.empty(parameters),
        information=np.empty((parameters, parameters)),
        cholesky=np.empty((parameters, parameters)),
        step=np.empty(parameters),
    )
    points = np.ascontiguousarray(np.clip(starts, problem.low, problem.high))
    log_likelihoods = np.empty((periodograms, tries))
    _search(problem, np.ascontiguousarray(products), points, log_likelihoods, workspace)

    best = (np.arange(periodograms), log_likelihoods.argmax(axis=1))
    return points[best], log_likelihoods[best]


@compiled
def _search(
    problem: LikelihoodProblem,
    products: FloatArray,
    points: FloatArray,
    log_likelihoods: FloatArray,
    work: _Workspace,
) -> None:
    """Move each of the `points` uphill to a local maximum, and write its value into `log_likelihoods`.

    `products` has the shape (periodograms, 3, bins), `points` (periodograms, tries, parameters), and `log_likelihoods`
    (periodograms, tries). A search ends when it expects almost no gain from its next step.
    """
    periodograms, tries, parameters = points.shape
    for search in range(periodograms * tries):
        observed = products[search // tries]
        point = points[search // tries, search % tries]
        for parameter in range(parameters):
            work.trial[parameter] = point[parameter]
        best = -math.inf
        damping = _FIRST_DAMPING

        for steps_taken in range(_MOST_STEPS + 1):
            _fill_spectrum(problem, work.trial, work.spectrum, work.derivatives)
            sums = whittle_sums(problem.counts, observed, work.spectrum)
            # The spectrum is taken as it is, at a scale of 1. The degrees of freedom (0 here) then have no effect.
            value = log_likelihood(sums, 1.0, 0.0) - problem.precision * work.trial[CORRELATION] ** 2 / 2

            # As in Levenberg and Marquardt's method, keep a step that gains and damp less. Otherwise damp more.
            if steps_taken == 0 or value > best:
                best = value
                for parameter in range(parameters):
                    point[parameter] = work.trial[parameter]
                _fill_score_and_information(problem, observed, sums, work)
                if steps_taken > 0:
                    damping /= _DAMPING_DIVISOR
            else:
                damping = _DAMPING_MULTIPLIER * damping + _DAMPING_INCREMENT

            expected_gain = _fill_step(
                point,
                problem.low,
                problem.high,
                work.score,
                work.information,
                damping,
                work.cholesky,
                work.step,
            )
            if not expected_gain >= _SMALL_GAIN:  # NaN ends the search too
                break
            for parameter in range(parameters):
                moved = point[parameter] + work.step[parameter]
                work.trial[parameter] = min(max(moved, problem.low[parameter]), problem.high[parameter])
        log_likelihoods[search // tries, search % tries] = best


@compiled_in_place
def _fill_spectrum(
    problem: LikelihoodProblem, point: FloatArray, spectrum: FloatArray, derivatives: FloatArray
) -> None:
    """Write f at this `point` into `spectrum`, and its derivative in each parameter into a row of `derivatives`."""
    table = problem.table
    cosines = problem.cosines
    noise = math.exp(point[NOISE])
    correlation = point[CORRELATION]
    for column in range(len(spectrum)):
        spectrum[column] = noise * (1 + correlation * cosines[column])
    for column in range(len(spectrum)):
        derivatives[NOISE, column] = spectrum[column]
    for column in range(len(spectrum)):
        derivatives[CORRELATION, column] = noise * cosines[column]
    for column in range(len(spectrum)):
        derivatives[HURST, column] = 0.0

    hurst_below = max(min(int(point[HURST]), table.shape[0] - 2), 0)
    hurst_above = min(hurst_below + 1, table.shape[0] - 1)
    hurst_fraction = point[HURST] - hurst_below
    # A factor's log amplitude stands at `place` in the point, and its index of k just after that.
    for place in range(FIRST_FACTOR, len(point), 2):
        log_amplitude = point[place]
        rate_below = max(min(int(point[place + 1]), table.shape[1] - 2), 0)
        rate_fraction = point[place + 1] - rate_below
        for column in range(len(spectrum)):
            # Interpolate log g bilinearly: first in H, at the slower and the faster k of the table, then in k.
            slow = table[hurst_below, rate_below, column]
            fast = table[hurst_below, rate_below + 1, column]
            slow_rise = table[hurst_above, rate_below, column] - slow
            fast_rise = table[hurst_above, rate_below + 1, column] - fast
            slow += hurst_fraction * slow_rise
            fast += hurst_fraction * fast_rise
            density = exponential(log_amplitude + slow + rate_fraction * (fast - slow))
            spectrum[column] += density
            derivatives[place, column] = density
            derivatives[place + 1, column] = density * (fast - slow)
            derivatives[HURST, column] += density * (slow_rise + rate_fraction * (fast_rise - slow_rise))


@compiled_in_place
def _fill_score_and_information(
    problem: LikelihoodProblem, products: FloatArray, sums: WhittleSums, work: _Workspace
) -> None:
    """Write the score and Fisher's information at the trial point into `work`, with r's normal prior included.

    `work` must hold f and its derivatives at that point, and both are overwritten. `products` is one periodogram's, and
    `sums` are its sums under f.
    """
    counts = problem.counts
    derivatives = work.derivatives
    scale = work.spectrum
    weighted = work.weighted

    # Each derivative is multiplied by sqrt(count) / f, so that the information is a plain inner product. `residual` is
    # the periodogram without the best end jump, plus a term for that jump's own variance.
    jump_size = sums.jump_size
    jump_square = jump_size * jump_size + 0.5 / sums.jump_precision
    for column in range(len(counts)):
        residual = (
            products[0, column] - 2 * jump_size * products[1, column] + jump_square * products[2, column]
        )
        scale[column] = math.sqrt(counts[column]) / scale[column]
        weighted[column] = residual * scale[column] / counts[column] - math.sqrt(counts[column])

    for row in range(len(derivatives)):
        total = 0.0
        for column in range(len(counts)):
            derivatives[row, column] *= scale[column]
            total += derivatives[row, column] * weighted[column]
        work.score[row] = total
        for other in range(row + 1):
            total = 0.0
            for column in range(len(counts)):
                total += derivatives[row, column] * derivatives[other, column]
            work.information[row, other] = total

    work.score[CORRELATION] -= problem.precision * work.trial[CORRELATION]
    work.information[CORRELATION, CORRELATION] += problem.precision


@compiled_inner
def _fill_step(
    point: FloatArray,
    low: FloatArray,
    high: FloatArray,
    score: FloatArray,
    information: FloatArray,
    damping: float,
    cholesky: FloatArray,
    step: FloatArray,
) -> float:
    """Solve (information + ridge) step = score for `step`, and return the expected gain, which is score x step / 2.

    The ridge grows with the `damping`. A parameter that is on its bound in `low` or `high`, with a score that points
    outward, does not move. Only the lower triangle of `information` is read, and `cholesky` is scratch space.
    """
    parameters = len(point)
    for row in range(parameters):
        is_table_index = row >= HURST and row % 2 == 0  # H, and each factor's k
        is_held_by_bound = point[row] <= low[row] if score[row] <= 0 else point[row] >= high[row]
        if is_held_by_bound:
            ridge = _RIDGE_ON_BOUND
        elif is_table_index:
            ridge = damping * _INDEX_DAMPING + _LEAST_RIDGE
        else:
            ridge = damping + _LEAST_RIDGE

        # Add a row to the Cholesky factor, whose diagonal is stored as its reciprocal, and substitute forward.
        pivot = information[row, row] + ridge
        remainder = score[row]
        for column in range(row):
            entry = information[row, column]
            for earlier in range(column):
                entry -= cholesky[row, earlier] * cholesky[column, earlier]
            entry *= cholesky[column, column]
            cholesky[row, column] = entry
            pivot -= entry * entry
            remainder -= entry * step[column]
        cholesky[row, row] = 1 / math.sqrt(max(pivot, ridge))  # only rounding can make the pivot smaller
        step[row] = remainder * cholesky[row, row]

    # Substitute backward.
    expected_gain = 0.0
    for row in range(parameters - 1, -1, -1):
        remainder = step[row]
        for later in range(row + 1, parameters):
            remainder -= cholesky[later, row] * step[later]
        step[row] = remainder * cholesky[row, row]
        expected_gain += score[row] * step[row] / 2
    return expected_gain
