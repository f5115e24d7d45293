"""The method of simulated moments, by Gauss-Newton steps within bounds and a trust region.

The search looks for the parameters at which the mean of simulated statistics is nearest to the observed statistics. The
gap between the two is weighted by the inverse of the statistics' covariance under the model, so its squared length is a
chi-squared statistic. Every trial point uses the same random numbers.

Each parameter is measured in units of its own finite-difference step, so a move of 1 is one such step. The steps are
wide, since a simulation scheme with branches is noisy in its parameters. The simulated histories come in blocks. To
save time the Jacobian uses the first block alone, while the means and the covariance use all blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from roughstats._arguments.types import BoolArray, FloatArray
from roughstats.models.base import NoSuchModel

# The weights are estimated again in so many rounds. Then they stay, or a wrong model could chase them for ever.
_REWEIGHTING_ROUNDS = 5
# The trust region's largest radius, in finite-difference steps.
_LARGEST_RADIUS = 6.0
# A fall in chi-squared below this ends the search. It is worth about half a standard error.
_SMALL_GAIN = 0.3
# `polish` moves at most so many times, and each time by at most as many steps as its Jacobian holds for.
_POLISHING_ROUNDS = 2
_POLISHING_RADIUS = 3.0
# A parameter within so many steps of a bound counts as being at it.
_BOUND_TOLERANCE = 1e-6
# Added to the information, so that an unidentified parameter gets an error of 1,000 steps, not a division by zero.
_LEAST_INFORMATION = 1e-6
# The penalty on the squared length of a move, which keeps an unidentified parameter where it is.
_RIDGE = 1e-3

# A function of a point, and of whether to use all blocks of histories or only the first. It returns the simulated
# statistics, of shape (histories, statistics), and raises NoSuchModel if no model has those parameters.
SimulatedStatistics = Callable[[FloatArray, bool], FloatArray]
# The two values of its second argument.
_ALL_BLOCKS = True
_FIRST_BLOCK = False


class StepBounds(NamedTuple):
    """Each parameter's lower bound, starting value and upper bound, in units of its finite-difference step."""

    low: FloatArray
    start: FloatArray
    high: FloatArray


@dataclass(frozen=True)
class MomentMatch:
    """Where a search ended, and how uncertain that point is. Parameters are in units of their steps.

    Attributes
    ----------
    point
        The estimates.
    std_errors
        Their standard errors, with the parameters at a bound taken as known. Those get NaN.
    inside
        Whether each parameter is strictly inside its bounds.
    influence
        The derivatives of the estimates with respect to the observed statistics, with a row for each parameter inside
        its bounds. This matrix times the gap in the statistics is what the search set to zero.
    converged
        Whether the search ended at a minimum, rather than by running out of rounds.
    covariance
        The covariance of all the estimates, as if none were stopped by a bound.
    """

    point: FloatArray
    std_errors: FloatArray
    inside: BoolArray
    influence: FloatArray
    converged: bool
    covariance: FloatArray


def match(
    observed: FloatArray, statistics: SimulatedStatistics, bounds: StepBounds, most_rounds: int = 20
) -> MomentMatch:
    """Search for the point at which the mean of the simulated `statistics` is nearest to the `observed` ones.

    The search starts at `bounds.start`. It has converged once the next move promises only a small gain, that is, a
    small fall in chi-squared. That includes the case in which the trust region has shrunk until no move promises
    more. It gives up after `most_rounds`. The standard errors come from the last round's Jacobian.
    """
    point = bounds.start
    radius = _LARGEST_RADIUS
    converged = False
    for round_number in range(most_rounds):
        # Linearise the whitened gap at this point. Forward and backward differences take turns, so a parameter whose
        # step on one side leads to no model gets its derivatives in the next round.
        draws = statistics(point, _ALL_BLOCKS)
        first_block_means = statistics(point, _FIRST_BLOCK).mean(axis=0)
        if round_number < _REWEIGHTING_ROUNDS:
            whitening = _whitening_matrix(draws)
        gap = whitening @ (observed - draws.mean(axis=0))
        forward = round_number % 2 == 0
        jacobian = whitening @ _one_sided_jacobian(statistics, point, first_block_means, bounds, forward)

        # A misfit that no parameter can remove makes small gains meaningless, so the tolerance is multiplied by its
        # chi-squared per statistic, if that exceeds 1.
        misfit = gap - jacobian @ _gauss_newton_move(jacobian, gap, point, bounds, radius=math.inf)
        tolerance = _SMALL_GAIN * max(1.0, misfit @ misfit / len(gap))

        # Shrink the trust region until a move delivers a quarter of the gain that it promises, or promises too little.
        while True:
            move = _gauss_newton_move(jacobian, gap, point, bounds, radius)
            promised_gain = gap @ gap - np.square(gap - jacobian @ move).sum()
            # The move's real effect is measured on the first block alone.
            new_gap = gap - whitening @ (_means_or_nan(statistics, point + move) - first_block_means)
            gain = gap @ gap - new_gap @ new_gap  # NaN where there is no model, which fails every test below
            if gain > promised_gain / 4 or promised_gain < tolerance:
                break
            radius = np.abs(move).max() / 2.5

        # Take the move if it helps, and widen the trust region if the linear approximation was good.
        if gain > 0:
            point = point + move
        if promised_gain < tolerance:
            converged = True
            break
        if gain > promised_gain / 2:
            radius = min(2 * radius, _LARGEST_RADIUS)
    return _with_standard_errors(
        point, jacobian, whitening, histories=len(draws), bounds=bounds, converged=converged
    )


def polish(
    observed: FloatArray,
    statistics: SimulatedStatistics,
    accurate_statistics: Callable[[FloatArray], FloatArray],
    bounds: StepBounds,
    found: MomentMatch,
) -> MomentMatch:
    """Take the last steps of a fit whose standard errors will be used in a test, and compute those errors again.

    `found` is the result of `match`. Noise in that search's Jacobian passes for information, and makes its errors too
    small. So the Jacobian here comes from central differences of `statistics` on all blocks. The last steps bring the
    mean of `accurate_statistics`, a simulation at one point that may be finer and slower, nearer to the `observed`
    ones. The Jacobian and the weights stay those at `found.point`, and `found.converged` is passed on.
    """
    point = found.point
    jacobian, centred_draws = _central_jacobian(statistics, point, bounds)
    whitening = _whitening_matrix(centred_draws)
    whitened_jacobian = whitening @ jacobian
    for _ in range(_POLISHING_ROUNDS):
        draws = accurate_statistics(point)
        gap = whitening @ (observed - draws.mean(axis=0))
        move = _gauss_newton_move(whitened_jacobian, gap, point, bounds, _POLISHING_RADIUS)
        has_no_model = np.isnan(_means_or_nan(statistics, point + move)).any()
        if has_no_model:
            break
        point = point + move
        # Another round is needed only if the radius cut this move short.
        if np.abs(move).max() < 0.99 * _POLISHING_RADIUS:
            break
    return _with_standard_errors(
        point, whitened_jacobian, whitening, histories=len(draws), bounds=bounds, converged=found.converged
    )


def _with_standard_errors(
    point: FloatArray,
    jacobian: FloatArray,
    whitening: FloatArray,
    histories: int,
    bounds: StepBounds,
    converged: bool,
) -> MomentMatch:
    """Return the result of a search that ended at `point`, with the errors of generalised least squares.

    `jacobian` has the shape (statistics, parameters), and is already multiplied by the `whitening` matrix.
    `histories` is how many simulated histories gave the statistics' means.
    """
    inside = (point > bounds.low + _BOUND_TOLERANCE) & (point < bounds.high - _BOUND_TOLERANCE)
    information = jacobian[:, inside].T @ jacobian[:, inside] + _LEAST_INFORMATION * np.eye(inside.sum())
    influence = np.linalg.solve(information, jacobian[:, inside].T @ whitening)

    # The variances grow by one factor because the means are simulated, and by another because the weights are.
    statistic_count = len(whitening)
    inflation = (1 + 1 / histories) * histories / (histories - statistic_count)
    std_errors = np.full(len(point), np.nan)
    std_errors[inside] = np.sqrt(inflation * np.diag(np.linalg.inv(information)))

    # The covariance covers every parameter, those at a bound too. There a parameter's range limits its error, as a
    # uniform prior would. That has the variance width^2 / 12.
    prior_precision = np.diag(12 / (bounds.high - bounds.low) ** 2)
    covariance = inflation * np.linalg.inv(jacobian.T @ jacobian + prior_precision)
    return MomentMatch(
        point=point,
        std_errors=std_errors,
        inside=inside,
        influence=np.asarray(influence, float),
        converged=converged,
        covariance=covariance,
    )


def _whitening_matrix(draws: FloatArray) -> FloatArray:
    """Return the matrix that makes the statistics uncorrelated, with variances of 1.

    `draws` has the shape (histories, statistics). The small constants keep the result finite if a statistic is
    constant, or is a combination of the others.
    """
    standard_deviations = draws.std(axis=0) + 1e-12
    standardised = (draws - draws.mean(axis=0)) / standard_deviations
    eigenvalues, eigenvectors = np.linalg.eigh(standardised.T @ standardised / (len(draws) - 1))
    return np.asarray((eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-6))).T / standard_deviations)


def _one_sided_jacobian(
    statistics: SimulatedStatistics, point: FloatArray, means: FloatArray, bounds: StepBounds, forward: bool
) -> FloatArray:
    """Return the derivatives of the statistics' means, of shape (statistics, parameters), from the first block.

    `means` are that block's means at `point`. The differences are forward ones if `forward`, and backward ones
    otherwise, but a parameter that is less than one step from its bound is moved the other way.
    """
    columns = []
    for index, unit_vector in enumerate(np.eye(len(point))):
        if forward:
            direction = 1.0 if bounds.high[index] - point[index] >= 1 else -1.0
        else:
            direction = -1.0 if point[index] - bounds.low[index] >= 1 else 1.0
        column = direction * (_means_or_nan(statistics, point + direction * unit_vector) - means)
        # If the step leads to no model, the derivatives are zero, and the parameter waits for the next round.
        columns.append(np.nan_to_num(column))
    return np.column_stack(columns)


def _central_jacobian(
    statistics: SimulatedStatistics, point: FloatArray, bounds: StepBounds
) -> tuple[FloatArray, FloatArray]:
    """Return the derivatives of the statistics' means by central differences on all blocks, and the draws used.

    The derivatives have the shape (statistics, parameters). A step is cut short at a bound, and is left out if it
    leads to no model. The draws of every point are stacked, each less its own mean, for estimating their covariance.
    """
    draws_at_point = statistics(point, _ALL_BLOCKS)
    centred_draws = [draws_at_point - draws_at_point.mean(axis=0)]
    columns = []
    for index, unit_vector in enumerate(np.eye(len(point))):
        # Simulate one step below the point, and then one step above it.
        positions = []
        means = []
        for direction in (-1, 1):
            moved = np.clip(point + direction * unit_vector, bounds.low, bounds.high)
            try:
                draws = statistics(moved, _ALL_BLOCKS)
            except NoSuchModel:
                moved = point
                draws = draws_at_point
            positions.append(moved[index])
            means.append(draws.mean(axis=0))
            centred_draws.append(draws - means[-1])
        # If neither step could be taken, the two positions coincide and the derivatives are zero.
        columns.append((means[1] - means[0]) / max(positions[1] - positions[0], 1e-9))
    return np.column_stack(columns), np.vstack(centred_draws)


def _means_or_nan(statistics: SimulatedStatistics, point: FloatArray) -> FloatArray:
    """Return the statistics' means over the first block of histories, or NaN if no model has these parameters."""
    try:
        return statistics(point, _FIRST_BLOCK).mean(axis=0)
    except NoSuchModel:
        return np.array(np.nan)


def _gauss_newton_move(
    jacobian: FloatArray, gap: FloatArray, point: FloatArray, bounds: StepBounds, radius: float
) -> FloatArray:
    """Return the move from `point` for which `jacobian` times the move is nearest to `gap`, by least squares.

    The move stays within the bounds, and changes no parameter by more than `radius`. A slight ridge penalty keeps a
    parameter that the statistics do not identify where it is.
    """
    lowest = np.maximum(bounds.low - point, -radius)
    highest = np.minimum(bounds.high - point, radius)
    design = np.vstack([jacobian, math.sqrt(_RIDGE) * np.eye(len(point))])
    target = np.append(gap, np.zeros(len(point)))
    return np.asarray(lsq_linear(design, target, bounds=(lowest, highest), method="bvls").x)
