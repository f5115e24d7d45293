"""Rolling a model of the Heston family forward by a short period, given the price's return over it.

A shock sqrt(V) dW moves the forward variance t years ahead by nu R(t) sqrt(V) dW. The *resolvent* R is the kernel as
mean reversion damps it: its Laplace transform is K / (1 + kappa K). So the curve moves by nu times the period's
expected shock, times the mean of R over the period. Over a very short period, that shock is rho times the return, and
the move is the one behind the minimum-variance delta.

A model may run on a *clock*. Its variance then has the curve `business_variance` in business time, where the move takes
place, and `forward_variance` in calendar time. The clock keeps its speed on each date.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import gammaln

from roughstats._arguments.types import FloatArray
from roughstats.families.heston.admissibility import MOST_KNOTS, inflow_weights, raised_to_admissible
from roughstats.families.heston.family import HestonFamily
from roughstats.models.curves import ForwardVariance
from roughstats.models.mean_reversion import TALBOT_POINTS, TALBOT_WEIGHTS
from roughstats.models.period_shocks import NO_JUMPS, ReturnMixture, shocks_given_return
from roughstats.models.rolling import expected_pieces, middles, piece_edges, rolled_curve

Family = TypeVar("Family", bound=HestonFamily)

# A variance falls in proportion to the shock until it has lost this share. It then decays, and so stays positive.
_LINEAR_FALL = 0.5
_LEAST_VARIANCE = 1e-10  # a clock needs curves above zero
_FEEDBACK_POINTS = 16  # of the midpoint rule over the period
# The number of jumps in the period is summed up to its mean, plus so many standard deviations and so many more jumps.
_JUMP_COUNT_MARGIN = 10


def rolled(model: Family, log_return: float, elapsed: float) -> Family:
    """Return the model after `elapsed` calendar years in which the forward made this return.

    Plain Heston with v0 and theta only gets a new v0, and so keeps its closed form. Any other model gets a curve.
    """
    in_business_time = model._unclocked
    business_elapsed = float(model.business_time(elapsed))
    shock = _expected_shock(model, log_return, elapsed, business_elapsed)

    def expected(times: FloatArray) -> FloatArray:
        """Return the variance that was expected, before the return, so many business years after the period."""
        return np.maximum(in_business_time.forward_variance(business_elapsed + times), _LEAST_VARIANCE)

    def factors(times: FloatArray) -> FloatArray:
        """Return the factors by which the return multiplies those variances."""
        moves = shock * model.nu * _mean_resolvent(model, times, business_elapsed)
        return _positive_factors(moves / expected(times))

    if model.v0 is not None and model._kernel.is_constant:
        now = np.zeros(1)
        return replace(model, v0=float(expected(now)[0] * factors(now)[0]))

    # Move the curve in business time. Straight lines between knots can fall a little too fast, so it is raised there.
    knots = piece_edges(in_business_time.forward_variance, business_elapsed)
    if len(knots) > MOST_KNOTS:
        knots = piece_edges(in_business_time.forward_variance, business_elapsed, keep_knots=False)
    moved = np.maximum(expected(knots) * factors(knots), _LEAST_VARIANCE)
    admissible = raised_to_admissible(inflow_weights(model._kernel, model.kappa, knots), moved)
    business_curve = rolled_curve(knots, admissible, "linear")
    if not _needs_clock(model):
        return replace(model, v0=None, theta=None, forward_variance=business_curve)

    # Each date's variance changes by the factor of its business time.
    edges = piece_edges(model.forward_variance, elapsed)
    business_times = model._business_time(elapsed + middles(edges)) - business_elapsed
    variances = expected_pieces(model.forward_variance, edges, elapsed) * factors(business_times)
    calendar_curve = rolled_curve(edges[1:], np.maximum(variances, _LEAST_VARIANCE))
    return replace(model, forward_variance=calendar_curve, business_variance=business_curve)


def _needs_clock(model: HestonFamily) -> bool:
    """Return whether the rolled model needs a clock: this one has one, or its curve has steps or steep falls."""
    curve = model.forward_variance
    has_steps = (
        isinstance(curve, ForwardVariance) and curve.interpolation == "flat" and np.ptp(curve.values) > 0
    )
    return bool(model.business_variance is not None or has_steps or model._excess_fall is not None)


def _expected_shock(model: HestonFamily, log_return: float, elapsed: float, business_elapsed: float) -> float:
    """Return the expected integral of sqrt(V) dW over the period, given the log return."""
    # A shock adds to the period's own variance for as long as is left of the period.
    times_left = business_elapsed * middles(np.linspace(0, 1, _FEEDBACK_POINTS + 1))
    feedback = model.nu * float(_resolvent_integral(model, times_left).mean())
    mean_variance = float(model.forward_variance.integral(elapsed))
    found = shocks_given_return(log_return, mean_variance, feedback, model.rho, _jump_mixture(model, elapsed))
    return float(np.exp(found.after) @ found.shocks)


def _jump_mixture(model: HestonFamily, elapsed: float) -> ReturnMixture:
    """Return what jumps add to the period's return, with a component for each number of them.

    A huge return is then mostly put down to a jump, which leaves the variance where it was.
    """
    jumps = model._jumps
    if jumps is None or jumps.variance == 0:
        return NO_JUMPS
    mean_count = jumps.rate * elapsed
    counts = np.arange(int(mean_count + _JUMP_COUNT_MARGIN * (np.sqrt(mean_count) + 1)), dtype=np.float64)
    return ReturnMixture(
        log_probabilities=counts * np.log(mean_count) - mean_count - gammaln(counts + 1),
        means=counts * jumps.mean - mean_count * jumps.mean_return,
        variances=counts * jumps.std**2,
    )


def _mean_resolvent(model: HestonFamily, times: FloatArray, width: float) -> FloatArray:
    """Return the mean of the resolvent from each of the `times` to `width` years later."""
    width = max(width, 1e-12)  # a clock can all but stand still
    return (_resolvent_integral(model, times + width) - _resolvent_integral(model, times)) / width


def _resolvent_integral(model: HestonFamily, times: FloatArray) -> FloatArray:
    """Return the integral of the resolvent from 0 to each time, by Talbot's inversion of its Laplace transform."""
    started = times > 0
    transforms = model._kernel.laplace(TALBOT_POINTS / times[started, np.newaxis])
    terms = TALBOT_WEIGHTS / TALBOT_POINTS * transforms / (1 + model.kappa * transforms)
    integrals = np.zeros(len(times))
    integrals[started] = terms.imag.sum(axis=-1)
    return integrals


def _positive_factors(relative_moves: FloatArray) -> FloatArray:
    """Return 1 + each relative move, except that a large fall joins smoothly onto an exponential decay."""
    share_left = 1 - _LINEAR_FALL
    further_falls = np.minimum(relative_moves + _LINEAR_FALL, 0)
    return np.where(further_falls < 0, share_left * np.exp(further_falls / share_left), 1 + relative_moves)
