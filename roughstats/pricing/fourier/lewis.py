"""The default Fourier inversion: Lewis's formula, with Black's model as a control variate.

Let k = log(strike / forward), and let b be the *normalised price*: the undiscounted price of the out-of-the-money
option over sqrt(forward * strike). Let phi(z) = E (S / forward)^z be the model's transform. With
g(u) = log phi(1/2 + i u) / (u^2 + 1/4), and phi_B the transform of Black's model with variance -2 g(0),

    b(k) = b_B(k) + integral over u > 0 of Re[exp(-i u k) (phi_B - phi)] / (u^2 + 1/4) du / pi.

The transform oscillates and decays, but g is very smooth in asinh(u). So the costly *smooth part* of log phi is
evaluated only at two or three dozen Chebyshev nodes, and the trapezoid rule runs on the interpolant, at as many points
as the tails need. A model may also have a cheap *direct part*, such as that of jumps, which is evaluated at every
point.

Four errors are estimated separately, and whichever is too large is refined:

- the *mesh* error of the model's own solver, such as the time steps of a Riccati equation;
- the *interpolation* error of the Chebyshev series;
- the *cut-off* error, from ending the integral at a finite frequency;
- the *spacing* error of the trapezoid rule, which is aliasing: it adds the prices of strikes a period away.

An *expiry* is the set of quotes that share a maturity. A *standard deviation* is a volatility times sqrt(maturity).
`Quotes` are sorted by expiry: `maturities` has an entry for each expiry, `expiries` gives each quote's expiry, and
expiry i has the quotes from `starts[i]` up to `starts[i + 1]`. So `reduceat` over `starts[:-1]` reduces each expiry.
`rounding_floor` is the error that double precision leaves in a normalised price.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.fourier.trapezoid import NO_DIRECT_PART, fill_integrals, rule_frequencies
from roughstats.pricing.quotes import Prices, Quotes, rounding_floor

# The most points of the trapezoid rule at one expiry. A direct part allows fewer, since Python evaluates it at each.
_MOST_POINTS = 2**21
_MOST_DIRECT_POINTS = 2**18
_MOST_ROUNDS = 16  # of refinement
# The shares of a quote's allowed error that go to the mesh, and to each of the three other errors.
_MESH_SHARE = 0.6
_OTHER_SHARE = 1 / 8


@dataclass
class InversionPlan:
    """The numerical settings of the integral. Each array has an entry for each expiry.

    Attributes
    ----------
    stretch
        The frequency scale of the interpolation, whose variable is asinh(u / stretch).
    reach
        The frequency at which the integral is cut off.
    period
        The distance in log-moneyness at which prices alias. The trapezoid rule's spacing is 2 pi / period.
    nodes
        The index in `chebyshev.NODES` of the number of interpolation nodes.
    level
        How fine the model's own mesh is, from 0 to `finest_level`.
    finest_level
        The highest level that the model offers.
    most_points
        The most points that the trapezoid rule may use at one expiry.
    """

    stretch: FloatArray
    reach: FloatArray
    period: FloatArray
    nodes: IntArray
    level: IntArray
    finest_level: int
    most_points: int


class Integrals(NamedTuple):
    """The result of one pass of the trapezoid rule, with its four errors.

    `values` and `mesh_errors` have an entry for each quote, and the other fields one for each expiry. `variances` are
    the total variances of the Black control. `sizes` bound the integral of the integrand's modulus, and are the scale
    from which the errors fall.
    """

    values: FloatArray
    mesh_errors: FloatArray
    variances: FloatArray
    interpolation_errors: FloatArray
    cutoff_errors: FloatArray
    spacing_errors: FloatArray
    sizes: FloatArray


# Takes the indices of some quotes, their integrals, and the standard deviations of their Black controls. Returns the
# error that each integral may have. It is called once in each round, so it may also store the results.
ErrorLimits: TypeAlias = Callable[[IntArray, FloatArray, FloatArray], FloatArray]
# Takes the quotes of some expiries, the plan, and the indices of those expiries in the plan. Returns their integrals.
Integrator: TypeAlias = Callable[[Quotes, InversionPlan, IntArray], Integrals]


def lewis_prices(
    transform: Transform, quotes: Quotes, tolerance: float, floor: float = 0.0
) -> tuple[Prices, InversionPlan]:
    """Return the normalised prices of the quotes, and the refined plan that gave them.

    `tolerance` is the error allowed in implied volatility. `floor` is an error in normalised price that is always
    acceptable, however small the vega.
    """
    prices = np.empty(quotes.size)
    std_devs = np.empty(quotes.size)
    root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]

    def store_prices_and_give_limits(
        indices: IntArray, integrals: FloatArray, control_std_devs: FloatArray
    ) -> FloatArray:
        """Store the prices of the quotes at these indices, and return the error that each may have."""
        k = quotes.log_moneyness[indices]
        new_prices = black.normalised_prices(k, control_std_devs) + integrals
        implied = black.implied_std_devs(k, new_prices)
        prices[indices] = new_prices
        std_devs[indices] = implied
        price_tolerance = tolerance * root_maturities[indices] * black.normalised_vegas(k, implied)
        # A price with no implied volatility has a tolerance of NaN, which fmax ignores.
        return np.fmax(price_tolerance, rounding_floor(control_std_devs) + floor)

    plan = _first_plan(transform, quotes, tolerance)
    integrate = partial(_integrate, transform, derivative=False)
    errors, allowed = refine(integrate, quotes, plan, store_prices_and_give_limits)
    return Prices(prices, std_devs, errors, converged=errors <= allowed), plan


def lewis_skews(transform: Transform, quotes: Quotes, tolerance: float) -> tuple[FloatArray, FloatArray]:
    """Return the slope of implied volatility in k for each quote, all of which must have k = 0, and its error.

    The price is both b_B at the implied volatility, and b_B at the control's plus the integral. At k = 0, b_B has the
    same slope in k for every volatility. So that slope cancels when the two forms are differentiated in k, which leaves
    vega * skew = the integral's derivative.

    The error returned is the skew's times the standard deviation, so that like `tolerance` it is an error in
    volatility. It may exceed the tolerance, which is for the caller to check.
    """
    prices, _ = lewis_prices(transform, quotes, tolerance)
    std_devs = prices.std_devs
    root_maturities = np.sqrt(quotes.maturities)[quotes.expiries]
    # `normalised_vegas` is b's derivative in the standard deviation, so these are its derivatives in volatility.
    vegas = root_maturities * black.normalised_vegas(quotes.log_moneyness, std_devs)
    skews = np.empty(quotes.size)

    def store_skews_and_give_limits(
        indices: IntArray, integrals: FloatArray, control_std_devs: FloatArray
    ) -> FloatArray:
        """Store the skews of the quotes at these indices, and return the error that each integral may have."""
        skews[indices] = integrals / vegas[indices]
        return tolerance * vegas[indices] / std_devs[indices]

    # The derivative's integrand has an extra factor u and so decays more slowly. It starts from a tighter plan.
    plan = _first_plan(transform, quotes, tolerance / 10)
    integrate = partial(_integrate, transform, derivative=True)
    errors, _ = refine(integrate, quotes, plan, store_skews_and_give_limits)
    return skews, errors * std_devs / vegas


def refine(
    integrate: Integrator, quotes: Quotes, plan: InversionPlan, error_limits: ErrorLimits
) -> tuple[FloatArray, FloatArray]:
    """Integrate and refine `plan` in place, until every error is allowed, or the settings or the rounds run out.

    Returns each quote's estimated error, and the error that it was allowed. The integrals themselves are not returned:
    `integrate` or `error_limits` stores them in each round. A round repeats only the expiries that failed the last one.
    """
    errors = np.empty(quotes.size)
    allowed = np.empty(quotes.size)
    pending = np.arange(len(quotes.maturities))
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        # Integrate the pending expiries. They share one number of nodes and one level, since a few extra nodes cost
        # less than another pass.
        # `indices` are the positions of the subset's quotes among all the quotes.
        subset, indices = quotes.of_expiries(pending)
        plan.nodes[pending] = plan.nodes[pending].max()
        plan.level[pending] = plan.level[pending].max()
        integrals = integrate(subset, plan, pending)

        # Add up each quote's errors, and find the expiries at which some quote has too much, or NaN. Only a tenth
        # of the rounding floor is counted, so that a limit as small as that floor can still be met.
        control_std_devs = np.sqrt(integrals.variances)
        limits = error_limits(indices, integrals.values, control_std_devs[subset.expiries])
        expiry_errors = integrals.interpolation_errors + integrals.cutoff_errors + integrals.spacing_errors
        expiry_errors += rounding_floor(control_std_devs) / 10
        quote_errors = integrals.mesh_errors + expiry_errors[subset.expiries]
        allowed[indices] = limits
        errors[indices] = quote_errors
        failed = np.logical_or.reduceat(~(quote_errors <= limits), subset.starts[:-1])
        if not failed.any() or rounds_left == 1:
            break

        improved = _improve(
            plan, expiries=pending, failed=failed, integrals=integrals, quotes=subset, allowed=limits
        )
        pending = pending[failed & improved]
        if not len(pending):
            break
    return errors, allowed


def _first_plan(transform: Transform, quotes: Quotes, tolerance: float) -> InversionPlan:
    """Return the settings to try first, from the model's rough scales and the `tolerance` in implied volatility."""
    scales = transform.scales(quotes.maturities)
    # What is left out, in frequency and in log-moneyness, should have fallen by the factor exp(-log_decay). That is the
    # tolerance with a margin, but no less than exp(-32), which is near rounding error. `tail_length` is the |k| at
    # which prices have fallen so far, and `reach` the frequency at which the transform has. The period must clear the
    # widest strike by that length. The other factors here are only first guesses, which `refine` corrects.
    log_decay = min(-math.log(tolerance) + 4, 32)
    period = quotes.widest() + 1.25 * scales.tail_length(log_decay)
    most_points = _MOST_POINTS
    if transform.has_direct_part:
        # The spacing error is then measured half a period out, and not extrapolated to a whole period.
        period *= 2
        most_points = _MOST_DIRECT_POINTS
    reach = np.minimum(scales.reach(log_decay), most_points * 2 * np.pi / period)
    # `strip` is the distance to the transform's nearest singularity, which is the scale on which g varies near u = 0.
    stretch = np.minimum(0.75 * scales.strip, reach / 2)

    # A tolerance below the default of 1e-6 starts with a finer mesh for each extra digit, and with more nodes for every
    # second one.
    extra_digits = max(round(-math.log10(tolerance) - 6), 0)
    nodes = np.full(len(reach), min(extra_digits // 2, 2))
    level = np.full(len(reach), min(extra_digits, transform.finest_level))
    return InversionPlan(stretch, reach, period, nodes, level, transform.finest_level, most_points)


def _integrate(
    transform: Transform, quotes: Quotes, plan: InversionPlan, expiries: IntArray, derivative: bool
) -> Integrals:
    """Return Lewis's integral for each quote, or with `derivative` its derivative in k, and the estimated errors.

    `expiries` gives the index in `plan` of each of the quotes' expiries. They must share their nodes and level.
    """
    stretch = plan.stretch[expiries]
    reach = plan.reach[expiries]
    spacing = 2 * np.pi / plan.period[expiries]

    # Interpolate the smooth part of g. The first axis of `exponents` holds log phi and then any estimate of its error.
    frequencies = chebyshev.frequencies(stretch, reach, chebyshev.NODES[plan.nodes[expiries[0]]])
    exponents = transform.smooth_part(0.5 + 1j * frequencies, quotes.maturities, plan.level[expiries[0]])
    series = chebyshev.coefficients(exponents / (frequencies * frequencies + 0.25))

    # Run the trapezoid rule: on all expiries at once, or on one at a time if each needs its direct part. The last
    # three arguments of `fill_integrals` are the start and end of a range of expiries, and the direct part of g.
    by_quote = np.zeros((2, quotes.size))  # gets the integrals and their signed mesh errors
    by_expiry = np.empty((5, len(expiries)))  # gets the last five fields of `Integrals`
    k = quotes.log_moneyness
    arguments = (series, stretch, reach, spacing, k, quotes.starts, derivative, by_quote, by_expiry)
    if transform.has_direct_part:
        for expiry, maturity in enumerate(quotes.maturities.tolist()):
            u = rule_frequencies(reach[expiry], spacing[expiry])
            direct = transform.direct_part(0.5 + 1j * u, maturity) / (u * u + 0.25)
            fill_integrals(*arguments, expiry, expiry + 1, np.array([direct.real, direct.imag]))
    else:
        fill_integrals(*arguments, 0, len(expiries), NO_DIRECT_PART)
    return Integrals(by_quote[0], np.abs(by_quote[1]), *by_expiry)


def _improve(
    plan: InversionPlan,
    expiries: IntArray,
    failed: np.ndarray,
    integrals: Integrals,
    quotes: Quotes,
    allowed: FloatArray,
) -> np.ndarray:
    """Refine, in `plan`, each setting whose error is too large. Return for each expiry whether any could be refined.

    `quotes` are those just integrated, `allowed` is the error that each may have, and `expiries` gives the index in
    `plan` of each of their expiries. Only the expiries marked in `failed` are changed, and the result matters only for
    those. A range that could grow by no more than 1% does not count as refined.
    """
    # An expiry's budget for each error but the mesh's is a share of what its most demanding quote is allowed.
    budgets = np.minimum.reduceat(allowed, quotes.starts[:-1]) * _OTHER_SHARE
    settings = (plan.reach, plan.period, plan.nodes, plan.level)
    before = [setting[expiries] for setting in settings]
    reach, period, nodes, level = before

    # Lengthen the period and then the reach, as far as the limit on the number of points leaves room.
    # The rule has reach * period / (2 pi) points, and `room` is the factor by which their number may still grow.
    room = np.maximum(plan.most_points * 2 * np.pi / (reach * period), 1)
    period_growth = np.minimum(_range_growth(integrals.spacing_errors, budgets, integrals.sizes), room)
    reach_growth = _range_growth(integrals.cutoff_errors, budgets, integrals.sizes)
    reach_growth = np.minimum(reach_growth, room / period_growth)

    # Raise the nodes and the mesh by one step, or by more if the error is many times its budget.
    node_steps = np.where(integrals.interpolation_errors > 300 * budgets, 2, 1)
    node_steps = np.where(integrals.interpolation_errors <= budgets, 0, node_steps)
    mesh_excess = np.maximum.reduceat(integrals.mesh_errors / allowed, quotes.starts[:-1]) / _MESH_SHARE
    level_steps = np.where(mesh_excess <= 1, 0, 1 + (mesh_excess > 4) + (mesh_excess > 30))

    after = [
        reach * reach_growth,
        period * period_growth,
        np.minimum(nodes + node_steps, len(chebyshev.NODES) - 1),
        np.minimum(level + level_steps, plan.finest_level),
    ]
    for setting, new in zip(settings, after, strict=True):
        setting[expiries[failed]] = new[failed]
    return np.any([new > 1.01 * old for old, new in zip(before, after, strict=True)], axis=0)


def _range_growth(errors: FloatArray, budgets: FloatArray, sizes: FloatArray) -> FloatArray:
    """Return the factor by which to lengthen each range so that its error comes within its budget.

    The error is taken to fall exponentially with the length, from `sizes` at a length of zero. The factor is 1 where
    the error is within the budget already, and otherwise between 1.2 and 4.
    """
    # Aim 10% further than that decay needs. The cap of 0.5 keeps the divisor away from zero if no decay shows yet.
    with np.errstate(all="ignore"):
        wanted = 1.1 * np.log(budgets / sizes) / np.log(np.minimum(errors / sizes, 0.5))
    return np.where(errors > budgets, np.clip(np.nan_to_num(wanted), 1.2, 4), 1)
