"""The Greeks from a transform: Lewis's integral, differentiated.

A change dL in the log transform moves the normalised price by the integral of -Re[exp(-i u k) phi dL] / (u^2 + 1/4)
du / pi. Delta has dL = z, with Black's model as a control, and gamma has dL = z^2 - z. All share their waves, so one
matrix product gives them. The prices' plan is refined until each Greek is as good, next to its size at that maturity,
as the price at the money.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from roughstats._arguments.types import ComplexArray, FloatArray, IntArray
from roughstats._runtime.compiled import compiled
from roughstats.pricing.fourier import chebyshev
from roughstats.pricing.fourier.lewis import Integrals, Plan, lewis_prices, refine
from roughstats.pricing.fourier.transform import DIFFERENCE_STEP, Derivatives, Transform
from roughstats.pricing.fourier.trapezoid import NO_DIRECT_PART, rule_frequencies
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.slopes import STATE, Slopes

_FINEST = 3 * DIFFERENCE_STEP  # what finite differences leave
_IN_THE_FORWARD = ["delta", "gamma"]


class _Inverted(NamedTuple):
    """A row for each Greek and a column for each quote: its `values`, and a bound on its size over all strikes.

    The `errors` are the worst of any Greek, relative to those sizes.
    """

    values: FloatArray
    sizes: FloatArray
    errors: Integrals


def slopes(transform: Transform, quotes: Quotes, tolerance: float) -> Slopes:
    """Return the prices and their derivatives. Those of `STATE` that the transform does not give are NaN."""
    prices, plan = lewis_prices(transform, quotes, tolerance)
    rescue_wings(transform, quotes, prices, tolerance)
    directions, derivatives = transform.for_greeks(quotes.maturities)
    names = [*_IN_THE_FORWARD, *directions]
    roots = np.sqrt(quotes.maturities)[quotes.expiries]
    values, sizes = np.empty((2, len(names), quotes.size))

    def integrate(part: Quotes, plan: Plan, places: IntArray) -> Integrals:
        found = _invert(derivatives, transform.has_direct_part, part, plan, places)
        own = slice(None) if part is quotes else np.isin(quotes.expiries, places)
        values[:, own] = found.values
        sizes[:, own] = found.sizes
        return found.errors

    def allowance(places: IntArray, _: FloatArray, deviations: FloatArray) -> FloatArray:
        return np.maximum(tolerance * roots[places] / deviations, _FINEST)

    errors, allowed = refine(integrate, quotes, plan, allowance)
    if "hedge" in names:
        values[names.index("hedge")] += values[0]
        sizes[names.index("hedge")] += sizes[0]
    value_errors = np.exp(quotes.log_moneyness / 2) * sizes * (errors + DIFFERENCE_STEP)

    # A parameter may share a name with one of STATE, but those come first.
    known_state = sum(name == state for name, state in zip(names, STATE, strict=False))
    if known_state < len(STATE):
        missing = [known_state] * (len(STATE) - known_state)
        values = np.insert(values, missing, np.nan, axis=0)
        value_errors = np.insert(value_errors, missing, np.nan, axis=0)
    return Slopes(prices, names[known_state:], values, value_errors, errors <= allowed)


def _invert(
    derivatives: Derivatives, has_direct: bool, quotes: Quotes, plan: Plan, places: IntArray
) -> _Inverted:
    """Integrate every Greek on the plan as it stands."""
    stretch = plan.stretch[places]
    reach = plan.reach[places]
    period = plan.period[places]
    spacing = 2 * np.pi / period
    k = quotes.log_moneyness
    u = chebyshev.frequencies(stretch, reach, chebyshev.NODES[plan.nodes[places[0]]])
    squares = (u * u + 0.25)[:, np.newaxis]
    at_nodes, *node_errors = derivatives.smooth_part(0.5 + 1j * u, quotes.maturities, plan.level[places[0]])
    series = chebyshev.coefficients(at_nodes / squares)
    variances = -2 * series[:, 0, 0] @ (-1.0) ** np.arange(u.shape[1])

    # L's own column is no Greek, and delta and gamma need none, so there is one more Greek than columns.
    values = np.empty((derivatives.columns + 1, quotes.size))
    far = np.empty((derivatives.columns + 1, len(u)))
    arguments = series, variances, stretch, reach, spacing, k, quotes.starts, values, far
    if has_direct:
        for place, maturity in enumerate(quotes.maturities.tolist()):
            direct = _direct_rows(derivatives, maturity, stretch[place], reach[place], spacing[place])
            variances[place] = max(variances[place] - 2 * direct[0, 0], 1e-300)
            _fill_slopes(*arguments, place, place + 1, direct)
            at_nodes[place] += derivatives.direct_part(0.5 + 1j * u[place], maturity)
    else:
        np.maximum(variances, 1e-300, out=variances)
        _fill_slopes(*arguments, 0, len(u), NO_DIRECT_PART)
    values *= np.exp(k / 2)
    deviations = np.sqrt(variances)[quotes.expiries]
    sign = np.where(k >= 0, 1, -1)
    values[0] += sign * ndtr(sign * (deviations / 2 - k / deviations))

    sizes, mesh, interpolation, cutoff = _sizes_and_errors(at_nodes, node_errors, series, u, reach)
    # As for prices: the error is the integral a period out, and `far` is that half a period out.
    share_far = np.minimum((np.abs(far) / sizes).max(axis=0), 1)
    aliasing = share_far if has_direct else share_far ** (1.7 - 1.4 * quotes.widest() / period)
    errors = Integrals(
        values[0], mesh[quotes.expiries], variances, interpolation, cutoff, aliasing, np.ones(len(u))
    )
    return _Inverted(values, sizes[:, quotes.expiries], errors)


def _direct_rows(
    derivatives: Derivatives, maturity: float, stretch: float, reach: float, spacing: float
) -> FloatArray:
    """Return the direct part at the rule's frequencies, in the rows that the Chebyshev series give."""
    u = rule_frequencies(reach, spacing)
    direct = derivatives.direct_part(0.5 + 1j * u, maturity) / (u * u + 0.25)
    return chebyshev.as_series_values(direct, u, stretch, reach).reshape(-1, len(u))


def _sizes_and_errors(
    at_nodes: ComplexArray,
    node_errors: list[ComplexArray],
    series: FloatArray,
    u: FloatArray,
    reach: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return each Greek's size by maturity, and the worst relative error from the mesh, interpolation and cut-off.

    The nodes, which fall from the reach to 0, serve as a rough quadrature.
    """
    squares = u * u + 0.25
    log_moduli = np.minimum(at_nodes[:, 0].real, 0)
    moduli = np.exp(log_moduli) / np.pi
    masses = -moduli * np.gradient(u, axis=1)
    columns = np.abs(at_nodes).swapaxes(0, 1) / squares
    heights = np.concatenate([[squares**-0.5, np.ones_like(u)], columns[1:]])
    sizes = (heights * masses).sum(axis=2)
    price_size = (columns[0] * masses).sum(axis=1)
    sizes[2:] = np.maximum(sizes[2:], 2 * price_size)  # a small Greek is held to the price's size

    # An error in L scales every Greek's integrand, and an error in a derivative adds to its own.
    amplified = heights * (masses * squares)
    tails = np.abs(series[..., -2:]).sum(axis=(2, 3)).T / 2
    interpolation = amplified.sum(axis=2) * tails[0]
    interpolation[2:] += tails[1:] * masses.sum(axis=1)
    mesh = np.zeros_like(sizes)
    if node_errors:
        doubts = np.abs(node_errors[0]).swapaxes(0, 1) / squares
        mesh = (amplified * doubts[0]).sum(axis=2)
        mesh[2:] += (doubts[1:] * masses).sum(axis=2)
    cutoff = heights[..., 0] * moduli[:, 0] * reach / np.maximum(-log_moduli[:, 0] / 2, 1)
    worst = (np.array([mesh, interpolation, cutoff]) / sizes).max(axis=1)
    return sizes, worst[0], worst[1], worst[2]


@compiled
def _fill_slopes(
    series: FloatArray, variances: FloatArray, stretch: FloatArray, reach: FloatArray, spacing: FloatArray,
    log_moneyness: FloatArray, starts: IntArray, values: FloatArray, far: FloatArray,
    first_place: int, end_place: int, direct: FloatArray,
) -> None:  # fmt: skip
    """The trapezoid rule for every Greek, at each strike and, in `far`, half a period from the money.

    It fills the maturities from `first_place` up to `end_place`. Any `direct` part is added to the series' values.
    """
    nodes = series.shape[3]
    for place in range(first_place, end_place):
        step = spacing[place]
        start, size = starts[place], starts[place + 1] - starts[place]
        turns, sums = np.empty((2, size + 1)), np.zeros((len(values), size + 1))
        for quote in range(size + 1):
            angle = step * log_moneyness[start + quote] if quote < size else math.pi
            turns[0, quote], turns[1, quote] = math.cos(angle), math.sin(angle)
        count, block = int(reach[place] / step) + 1, max(min(2**15 // size, 128), 4)
        waves, span = np.zeros((2 * block + 2, size + 1)), math.asinh(reach[place] / stretch[place])
        waves[0] = 1.0
        for first in range(0, count, block):
            length = min(block, count - first)
            points, basis = np.empty(length), np.ones((nodes, length))
            for index in range(length):
                y = (first + index) * step / stretch[place]
                points[index] = math.log(y + math.sqrt(1 + y * y)) / span
                basis[1, index] = 2 * points[index] ** 2 - 1
            for degree in range(2, nodes):
                for index in range(length):
                    basis[degree, index] = (
                        2 * basis[1, index] * basis[degree - 1, index] - basis[degree - 2, index]
                    )
            smooth = np.dot(series[place].reshape(-1, nodes), basis)
            if direct.shape[1]:
                for row in range(len(smooth)):
                    for index in range(length):
                        smooth[row, index] += direct[row, first + index]
            terms = _terms(smooth, points, first, step, variances[place])
            for row in range(0, 2 * length, 2):
                cosine, sine, next_cosine, next_sine = (
                    waves[row],
                    waves[row + 1],
                    waves[row + 2],
                    waves[row + 3],
                )
                for quote in range(size + 1):
                    next_cosine[quote] = cosine[quote] * turns[0, quote] - sine[quote] * turns[1, quote]
                    next_sine[quote] = cosine[quote] * turns[1, quote] + sine[quote] * turns[0, quote]
            added = np.dot(terms, waves[: 2 * length])
            for quote in range(size + 1):
                waves[0, quote], waves[1, quote] = waves[2 * length, quote], waves[2 * length + 1, quote]
                for greek in range(len(sums)):
                    sums[greek, quote] += added[greek, quote]
        for greek in range(len(sums)):
            far[greek, place] = sums[greek, size]
            for quote in range(size):
                values[greek, start + quote] = sums[greek, quote]


@compiled
def _terms(smooth: FloatArray, points: FloatArray, first: int, step: float, variance: float) -> FloatArray:
    """A row for each Greek, of each frequency's real and imaginary part in turn."""
    terms = np.empty((len(smooth) // 2 + 1, 2 * len(points)))
    for index, x in enumerate(points):
        u = (first + index) * step
        square, weight = u * u + 0.25, step / (math.pi if first + index else 2 * math.pi)
        modulus = weight * math.exp(min(smooth[0, index] * square, 0.0))
        angle = smooth[1, index] * x * square
        transform = complex(modulus * math.cos(angle), modulus * math.sin(angle))
        control = weight * math.exp(-variance * square / 2) if variance * square < 90 else 0.0
        term = (control - transform) * complex(0.5 / square, u / square)
        terms[0, 2 * index], terms[0, 2 * index + 1] = term.real, term.imag
        terms[1, 2 * index], terms[1, 2 * index + 1] = transform.real, transform.imag
        for greek in range(2, len(terms)):
            term = -transform * complex(smooth[2 * greek - 2, index], x * smooth[2 * greek - 1, index])
            terms[greek, 2 * index], terms[greek, 2 * index + 1] = term.real, term.imag
    return terms
