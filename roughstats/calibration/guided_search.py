"""A Levenberg-Marquardt search for residuals that are expensive, guided by cheap approximations to them.

Each iteration approximates the residuals around the current point. The approximation agrees with them at that point,
and is cheap enough to evaluate many times. It serves to choose the damping, and to bend the step along a curved valley.
Only the best step that it finds is tried on the residuals themselves, and is taken only if their cost falls.

A `SearchSpace` gives the `limits` of the optimiser's vector, which is called a point. A point holds the free parameters
in the order of the space's `bounds`, and then the logs of the pieces of the forward variance curve.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from roughstats._arguments.types import FloatArray
from roughstats.calibration.parameters import SearchSpace

_MOST_ITERATIONS = 40
# The approximation's noise may promise this share of the cost in vain. If a larger promise fails, the approximation is
# no guide, and so cannot show that the point is a minimum.
_LARGEST_FALSE_GAIN = 0.05

# A step of one unit is penalised by the damping times the current cost.
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-6
_DAMPING_FACTOR = 4.0
_MOST_DAMPING_CHANGES = 5  # in one iteration
_WORTH_LESS_DAMPING = 1.05  # the damping is lowered for as long as that multiplies the gain by more than this
# Shares of the gain that the linearised problem predicts. Above the first, a step needs no more damping. Above the
# second, it needs no correction for curvature.
_GOOD_SHARE = 0.6
_NEARLY_ALL = 0.85
_MOST_CORRECTIONS = 3
_EXTENSION = 1.5

_PIECE_UNIT = 0.3  # the unit of a step in the log of a piece of the curve
_LONGEST_PIECE_STEP = 0.6
# One step keeps at least this share of a positive parameter. Prices depend on its log, so the linearised problem is
# misleading near zero.
_LEAST_SHARE_KEPT = 0.4

Residuals = Callable[[FloatArray], FloatArray]


class Loss(Protocol):
    """The function of the residuals that a search minimises."""

    def cost(self, residuals: FloatArray) -> float:
        """Return the cost of these residuals, which is infinite if any of them is."""

    def loss_weights(self, residuals: FloatArray) -> FloatArray:
        """Return the weight of each residual in a linearised problem."""


class Approximation(NamedTuple):
    """Cheap `residuals_at` that equal the true ones at one point, and their `jacobian` at that point."""

    residuals_at: Residuals
    jacobian: FloatArray


class SearchEnd(NamedTuple):
    """The `point` at which a search ended, its `cost`, and whether the search `converged` to a minimum."""

    point: FloatArray
    cost: float
    converged: bool


class _Proposal(NamedTuple):
    """A `point` that a step with this `damping` leads to.

    `gain` is the fall in cost by the approximation, and `linear_gain` is the fall in the linearised problem.
    """

    point: FloatArray
    damping: float
    gain: float
    linear_gain: float

    @property
    def is_trusted(self) -> bool:
        """Whether the linearised problem holds over this step."""
        return self.gain >= _GOOD_SHARE * self.linear_gain


def guided_search(
    residuals_at: Residuals,
    approximate: Callable[[FloatArray], Approximation],
    loss: Loss,
    space: SearchSpace,
    start: FloatArray,
    tolerance: float,
) -> SearchEnd:
    """Minimise the cost of the residuals within the space's limits.

    `residuals_at` returns infinities at a point that has no model. `approximate` is always called at the latest point
    that `residuals_at` was given. The search has converged when no step is left that promises a relative gain of
    `tolerance`, or when two steps in a row have each gained less than that.
    """
    point = start
    residuals = residuals_at(point)
    cost = loss.cost(residuals)
    damping = _FIRST_DAMPING
    last_gain = np.inf
    for _ in range(_MOST_ITERATIONS):
        least_gain = tolerance * cost
        steps = _Steps(approximate(point), loss, space, point, residuals)
        proposal = steps.best_proposal(damping)

        if proposal.gain <= least_gain:
            return SearchEnd(point, cost, converged=True)

        # Try the proposal on the true residuals, and shorten it until their cost falls.
        promised_gain = proposal.gain
        new_residuals = residuals_at(proposal.point)
        while not loss.cost(new_residuals) < cost:
            proposal = steps.proposal(_DAMPING_FACTOR**2 * proposal.damping)
            if proposal.gain <= least_gain:
                return SearchEnd(point, cost, converged=promised_gain < _LARGEST_FALSE_GAIN * cost)
            new_residuals = residuals_at(proposal.point)

        gain = cost - loss.cost(new_residuals)
        point = proposal.point
        residuals = new_residuals
        cost = loss.cost(residuals)
        damping = proposal.damping
        if max(gain, last_gain) < least_gain:
            return SearchEnd(point, cost, converged=True)
        last_gain = gain
    return SearchEnd(point, cost, converged=False)


class _Steps:
    """The damped steps from one `point`, at which the true residuals are `residuals`.

    A step is measured in units that suit each entry: a material change for a parameter, and _PIECE_UNIT for a piece.
    """

    def __init__(
        self,
        approximation: Approximation,
        loss: Loss,
        space: SearchSpace,
        point: FloatArray,
        residuals: FloatArray,
    ) -> None:
        self._residuals_at = approximation.residuals_at
        self._loss = loss
        self._point = point
        self._cost = loss.cost(residuals)
        self._limits = _step_limits(space, point)
        self._space_limits = space.limits
        self._units = np.full(len(point), _PIECE_UNIT)
        for index, name in enumerate(space.bounds):
            self._units[index] = space.declared[name].material_change(point[index])

        # Linearise the problem in those units.
        self._weights = loss.loss_weights(residuals)
        self._jacobian = self._weights[:, np.newaxis] * approximation.jacobian * self._units
        self._hessian = self._jacobian.T @ self._jacobian
        self._gradient = self._jacobian.T @ (self._weights * residuals)

    def best_proposal(self, damping: float) -> _Proposal:
        """Return the proposal with the largest gain, among those with this `damping` and with several others.

        If the first step can be trusted, the damping is lowered for as long as that gains more. Otherwise it is
        raised until a step can be trusted.
        """
        proposals = [self.proposal(damping)]
        if proposals[0].is_trusted:
            for _ in range(_MOST_DAMPING_CHANGES):
                damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                proposals.append(self.proposal(damping))
                if proposals[-1].gain <= _WORTH_LESS_DAMPING * proposals[-2].gain:
                    break
        else:
            for _ in range(2 * _MOST_DAMPING_CHANGES):
                damping *= _DAMPING_FACTOR
                proposals.append(self.proposal(damping))
                if proposals[-1].is_trusted:
                    break
        return self._extended(max(proposals, key=lambda proposal: proposal.gain))

    def _extended(self, proposal: _Proposal) -> _Proposal:
        """Return the proposal with a longer step in the same direction, if that gains more.

        The linearised problem is convex, so its steps are too short wherever the cost itself is concave.
        """
        while proposal.gain > _NEARLY_ALL * proposal.linear_gain > 0:
            point = np.clip(self._point + _EXTENSION * (proposal.point - self._point), *self._space_limits)
            gain = self._cost - self._loss.cost(self._residuals_at(point))
            if not gain > proposal.gain:
                break
            proposal = proposal._replace(point=point, gain=gain)
        return proposal

    def proposal(self, damping: float) -> _Proposal:
        """Return the step with this damping, corrected for the curvature of the residuals.

        A correction measures how far the residuals at the step's end are from their linear prediction. It then solves
        the linearised problem again with that difference included.
        """
        step = self._solve(self._gradient, damping)
        linear_gain = -float(self._gradient @ step + step @ self._hessian @ step / 2)
        best = _Proposal(self._point, damping, -np.inf, linear_gain)
        for _ in range(_MOST_CORRECTIONS + 1):
            point = np.clip(self._point + self._units * step, *self._limits)
            residuals = self._residuals_at(point)
            gain = self._cost - self._loss.cost(residuals)
            if not gain > best.gain:
                break
            improvement = gain - best.gain
            best = _Proposal(point, damping, gain, linear_gain)
            if gain >= _NEARLY_ALL * linear_gain or improvement < (1 - _NEARLY_ALL) * linear_gain:
                break
            corrected_gradient = self._jacobian.T @ (self._weights * residuals) - self._hessian @ step
            step = self._solve(corrected_gradient, damping)
        return best

    def _solve(self, gradient: FloatArray, damping: float) -> FloatArray:
        """Return the step within the limits that minimises the damped quadratic cost with this gradient."""
        # The second term keeps the matrix positive definite despite rounding, even if the cost is zero.
        ridge = 2 * damping * self._cost + 1e-13 * np.trace(self._hessian) + 1e-100
        root = np.linalg.cholesky(self._hessian + ridge * np.eye(len(gradient)))
        target = -solve_triangular(root, gradient, lower=True)
        lowest, highest = (self._limits - self._point) / self._units
        return np.asarray(lsq_linear(root.T, target, (lowest, highest), method="bvls").x)


def _step_limits(space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return the lowest and the highest point that one step may reach, as an array of shape (2, size)."""
    lowest, highest = space.limits.copy()
    for index in range(len(space.bounds)):
        if lowest[index] > 0:
            lowest[index] = max(lowest[index], _LEAST_SHARE_KEPT * point[index])
    pieces = slice(space.first_piece, None)
    lowest[pieces] = np.maximum(lowest[pieces], point[pieces] - _LONGEST_PIECE_STEP)
    highest[pieces] = np.minimum(highest[pieces], point[pieces] + _LONGEST_PIECE_STEP)
    return np.array([lowest, highest])
