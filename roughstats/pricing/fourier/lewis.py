"""The default inversion: Lewis's formula, with Black's model as a control variate.

With g(u) = log phi(1/2 + i u) / (u^2 + 1/4), and phi_B the transform of Black's model with variance -2 g(0),

    b(k) = b_B(k) + integral over u > 0 of Re[exp(-i u k) (phi_B - phi)] / (u^2 + 1/4) du / pi.

The transform oscillates and decays, but g is very smooth in asinh(u). So its smooth part is evaluated only
at two or three dozen Chebyshev nodes, and the trapezoid rule runs on the interpolant, at as many points as
the tails need. Four errors are estimated apart (the model's own mesh, the interpolation, the cut-off in
frequency and the trapezoid's spacing), and whichever is too large is refined.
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

_MOST_POINTS = 2**21
_MOST_DIRECT_POINTS = 2**18  # a direct part is evaluated at each, in Python
_ROUNDS = 16


@dataclass
class Plan:
    """How each maturity is computed. `nodes` indexes NODES, and the spacing is 2 pi / period."""

    stretch: FloatArray
    reach: FloatArray
    period: FloatArray
    nodes: IntArray
    level: IntArray
    finest_level: int
    most_points: int


class Integrals(NamedTuple):
    """For each quote: the integral, and its mesh error. For each maturity: the rest."""

    values: FloatArray
    mesh_errors: FloatArray
    variances: FloatArray
    interpolation_errors: FloatArray
    cutoff_errors: FloatArray
    spacing_errors: FloatArray
    sizes: FloatArray


# From the places of some quotes, their integrals and their Black deviations: the error each may have.
Allowance: TypeAlias = Callable[[IntArray, FloatArray, FloatArray], FloatArray]
# From some maturities' quotes, the plan, and their places in it.
Integrator: TypeAlias = Callable[[Quotes, Plan, IntArray], Integrals]


def lewis_prices(
    transform: Transform, quotes: Quotes, tolerance: float, floor: float = 0.0
) -> tuple[Prices, Plan]:
    """`floor` is an error in normalised price that will do, however small the vega."""
    prices, deviations = np.empty(quotes.size), np.empty(quotes.size)
    roots = np.sqrt(quotes.maturities)[quotes.expiries]

    def allowance(places: IntArray, integrals: FloatArray, control: FloatArray) -> FloatArray:
        k = quotes.log_moneyness[places]
        prices[places] = found = black.normalised_prices(k, control) + integrals
        deviations[places] = implied = black.implied_deviations(k, found)
        return np.fmax(
            tolerance * roots[places] * black.normalised_vegas(k, implied), rounding_floor(control) + floor
        )

    plan = _first_plan(transform, quotes, tolerance)
    errors, allowed = refine(partial(_integrate, transform, slope=False), quotes, plan, allowance)
    return Prices(prices, deviations, errors, errors <= allowed), plan


def lewis_skews(transform: Transform, quotes: Quotes, tolerance: float) -> tuple[FloatArray, FloatArray]:
    """The slope of implied volatility at k = 0, and the error that it makes over one standard deviation."""
    deviations = lewis_prices(transform, quotes, tolerance)[0].deviations
    vegas = np.sqrt(quotes.maturities)[quotes.expiries] * black.normalised_vegas(
        quotes.log_moneyness, deviations
    )
    skews = np.empty(quotes.size)

    def allowance(places: IntArray, integrals: FloatArray, control: FloatArray) -> FloatArray:
        skews[places] = integrals / vegas[places]
        return tolerance * vegas[places] / deviations[places]

    plan = _first_plan(transform, quotes, tolerance / 10)
    errors, _ = refine(partial(_integrate, transform, slope=True), quotes, plan, allowance)
    return skews, errors * deviations / vegas


def refine(
    integrate: Integrator, quotes: Quotes, plan: Plan, allowance: Allowance
) -> tuple[FloatArray, FloatArray]:
    """Improve `plan` in place. Returns each quote's error, and what it was allowed."""
    errors, allowed = np.empty(quotes.size), np.empty(quotes.size)
    pending = np.arange(len(quotes.maturities))
    for remaining in range(_ROUNDS, 0, -1):
        part, places = quotes.of_expiries(pending)
        # One size for all, since a few extra nodes cost less than another pass.
        plan.nodes[pending], plan.level[pending] = plan.nodes[pending].max(), plan.level[pending].max()
        found = integrate(part, plan, pending)
        allowed[places] = limit = allowance(places, found.values, np.sqrt(found.variances)[part.expiries])
        shared = found.interpolation_errors + found.cutoff_errors + found.spacing_errors
        shared += rounding_floor(np.sqrt(found.variances)) / 10
        errors[places] = total = found.mesh_errors + shared[part.expiries]
        failed = np.logical_or.reduceat(~(total <= limit), part.starts[:-1])
        if not failed.any() or remaining == 1:
            break
        pending = pending[failed & _improve(plan, pending, failed, found, part, limit)]
        if not len(pending):
            break
    return errors, allowed


def _first_plan(transform: Transform, quotes: Quotes, tolerance: float) -> Plan:
    scales = transform.scales(quotes.maturities)
    digits = min(-math.log(tolerance) + 4, 32)
    period = quotes.widest() + 1.25 * scales.tail_length(digits)
    most_points = _MOST_POINTS
    if transform.has_direct_part:  # its tails are then measured half a period out, and not extrapolated
        period *= 2
        most_points = _MOST_DIRECT_POINTS
    reach = np.minimum(scales.reach(digits), most_points * 2 * np.pi / period)
    stretch = np.minimum(0.75 * scales.strip, reach / 2)
    finer = max(round(-math.log10(tolerance) - 6), 0)
    nodes = np.full(len(reach), min(finer // 2, 2))
    level = np.full(len(reach), min(finer, transform.finest_level))
    return Plan(stretch, reach, period, nodes, level, transform.finest_level, most_points)


def _integrate(transform: Transform, quotes: Quotes, plan: Plan, places: IntArray, slope: bool) -> Integrals:
    stretch = plan.stretch[places]
    reach = plan.reach[places]
    spacing = 2 * np.pi / plan.period[places]
    frequencies = chebyshev.frequencies(stretch, reach, chebyshev.NODES[plan.nodes[places[0]]])
    exponents = transform.smooth_part(0.5 + 1j * frequencies, quotes.maturities, plan.level[places[0]])
    series = chebyshev.coefficients(exponents / (frequencies * frequencies + 0.25))

    by_quote = np.zeros((2, quotes.size))
    by_maturity = np.empty((5, len(places)))
    arguments = (
        series,
        stretch,
        reach,
        spacing,
        quotes.log_moneyness,
        quotes.starts,
        slope,
        by_quote,
        by_maturity,
    )
    if transform.has_direct_part:
        for place, maturity in enumerate(quotes.maturities.tolist()):
            u = rule_frequencies(reach[place], spacing[place])
            direct = transform.direct_part(0.5 + 1j * u, maturity) / (u * u + 0.25)
            fill_integrals(*arguments, place, place + 1, np.array([direct.real, direct.imag]))
    else:
        fill_integrals(*arguments, 0, len(places), NO_DIRECT_PART)
    return Integrals(by_quote[0], np.abs(by_quote[1]), *by_maturity)


def _improve(
    plan: Plan, places: IntArray, failed: np.ndarray, found: Integrals, quotes: Quotes, allowed: FloatArray
) -> np.ndarray:
    """Refine what is too coarse. Returns the maturities at which anything could be."""
    share = np.minimum.reduceat(allowed, quotes.starts[:-1]) / 8
    mesh = np.maximum.reduceat(found.mesh_errors / allowed, quotes.starts[:-1]) / 0.6
    before = [each[places] for each in (plan.reach, plan.period, plan.nodes, plan.level)]
    reach, period, nodes, level = before

    def stretched(errors: FloatArray) -> FloatArray:
        """How much longer a range must be, if its error falls exponentially with its length."""
        with np.errstate(all="ignore"):
            wanted = 1.1 * np.log(share / found.sizes) / np.log(np.minimum(errors / found.sizes, 0.5))
        return np.where(errors > share, np.clip(np.nan_to_num(wanted), 1.2, 4), 1)

    longer, wider = stretched(found.cutoff_errors), stretched(found.spacing_errors)
    room = np.maximum(plan.most_points * 2 * np.pi / (reach * period), 1)
    wider = np.minimum(wider, room)
    more_nodes = np.where(
        found.interpolation_errors <= share, 0, 1 + (found.interpolation_errors > 300 * share)
    )
    finer = np.where(mesh <= 1, 0, 1 + (mesh > 4) + (mesh > 30))
    after = [
        reach * np.minimum(longer, room / wider),
        period * wider,
        np.minimum(nodes + more_nodes, len(chebyshev.NODES) - 1),
        np.minimum(level + finer, plan.finest_level),
    ]
    for whole, new in zip((plan.reach, plan.period, plan.nodes, plan.level), after, strict=True):
        whole[places[failed]] = new[failed]
    return np.any([new > 1.01 * old for old, new in zip(before, after, strict=True)], axis=0)
