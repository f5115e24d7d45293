"""An affine model's Greeks: Lewis's integral, differentiated.

A change dL in the log transform moves the normalised price by the integral of -Re[exp(-i u k) phi dL] / (u^2 + 1/4)
du / pi. Delta has dL = z, with Black's model as a control, and gamma has dL = z^2 - z. All share their waves, so one
matrix product gives them. The prices' plan is refined until each Greek is as good, next to its size at that maturity,
as the price at the money.
"""

import math

import numpy as np
from scipy.special import ndtr

from roughstats._arguments.types import ComplexArray, FloatArray, IntArray, Seed
from roughstats._runtime.compiled import compiled
from roughstats.errors import InputError
from roughstats.models.affine import AffineModel
from roughstats.pricing.fourier import adjoint, chebyshev
from roughstats.pricing.fourier.closed_form import has_closed_form, heston_slopes
from roughstats.pricing.fourier.lewis import Integrals, Plan, lewis_prices, refine
from roughstats.pricing.fourier.wings import rescue_wings
from roughstats.pricing.quotes import Quotes
from roughstats.pricing.slopes import STATE, Slopes, parameters_of

_FINEST = 3 * adjoint.STEP  # what the differences of weights leave
_LEVEL, _HEDGE = STATE.index("level"), STATE.index("hedge")


def slopes(
    model: AffineModel, quotes: Quotes, tolerance: float, steps: int | None, rng: Seed, workers: int | None
) -> Slopes:
    if steps is not None:
        raise InputError(f"{type(model).__name__}'s Greeks come from its transform. Leave out steps.")
    prices, plan = lewis_prices(model, quotes, tolerance)
    rescue_wings(model, quotes, prices, tolerance)
    moves = adjoint.kernel_moves(model)
    parameters = [name for name in parameters_of(model) if name in moves or name in adjoint.OUTSIDE_KERNEL]
    names, roots = [*STATE[2:], *parameters], np.sqrt(quotes.maturities)[quotes.expiries]
    values, sizes = np.empty((2, len(STATE) + len(parameters), quotes.size))
    # With next to no mean reversion and no noise, the formula cancels.
    exact_enough = (
        has_closed_form(model) and not moves and (model.kappa + model.nu) * quotes.maturities[0] > 1e-3
    )

    def integrate(part: Quotes, plan: Plan, places: IntArray) -> Integrals:
        u = chebyshev.frequencies(
            plan.stretch[places], plan.reach[places], chebyshev.NODES[plan.nodes[places[0]]]
        )
        if exact_enough:
            exact = heston_slopes(model, 0.5 + 1j * u, part.maturities)
            changes = {name: np.array([slope, 0 * slope]) for name, slope in exact.items()}
        else:
            changes = adjoint.extrapolated_slopes(
                model, moves, 0.5 + 1j * u, part.maturities, plan.level[places[0]]
            )
        own = slice(None) if part is quotes else np.isin(quotes.expiries, places)
        values[:, own], sizes[:, own], found = _invert(
            np.stack([changes[name] for name in names], axis=1), u, part, plan, places
        )
        return found

    def allowance(places: IntArray, _: FloatArray, deviations: FloatArray) -> FloatArray:
        return np.maximum(tolerance * roots[places] / deviations, _FINEST)

    errors, allowed = refine(integrate, quotes, plan, allowance)
    values[_HEDGE] += values[0]
    sizes[_HEDGE] += sizes[0]
    unit = np.exp(quotes.log_moneyness / 2)
    return Slopes(prices, parameters, values, unit * sizes * (errors + adjoint.STEP), errors <= allowed)


def _invert(
    changes: ComplexArray, u: FloatArray, quotes: Quotes, plan: Plan, places: IntArray
) -> tuple[FloatArray, FloatArray, Integrals]:
    """The slopes, a bound on each one's size over all strikes, and the worst errors relative to those bounds.

    `changes` holds the dL at the nodes `u`, but for delta's and gamma's, and then their errors.
    """
    squares, k = u * u + 0.25, quotes.log_moneyness
    stretch, reach, period = plan.stretch[places], plan.reach[places], plan.period[places]
    series = chebyshev.coefficients((changes[0] / squares).swapaxes(0, 1))
    variances = np.maximum(-2 * series[:, _LEVEL - 2, 0] @ (-1.0) ** np.arange(u.shape[1]), 1e-300)
    values, far = np.empty((len(changes[0]) + 2, quotes.size)), np.empty((len(changes[0]) + 2, len(u)))
    _fill_slopes(series, variances, stretch, reach, 2 * np.pi / period, k, quotes.starts, values, far)
    values *= np.exp(k / 2)
    deviations, sign = np.sqrt(variances)[quotes.expiries], np.where(k >= 0, 1, -1)
    values[0] += sign * ndtr(sign * (deviations / 2 - k / deviations))

    # The nodes, which fall from the reach to 0, serve as a rough quadrature for sizes and errors.
    log_moduli = np.minimum(changes[0, _LEVEL - 2].real, 0)
    moduli, widths = np.exp(log_moduli) / np.pi, -np.gradient(u, axis=1)
    masses, (heights, doubts) = moduli * widths, np.abs(changes) / squares
    heights = np.concatenate([[squares**-0.5, np.ones_like(u)], heights])
    sizes = (heights * masses).sum(axis=2)
    sizes[2:] = np.maximum(sizes[2:], 2 * sizes[_LEVEL])  # a small Greek is held to the price's size
    tails, amplified = np.abs(series[..., -2:]).sum(axis=(2, 3)).T / 2, heights * (masses * squares)
    mesh, interpolation = (
        (amplified * doubts[_LEVEL - 2]).sum(axis=2),
        amplified.sum(axis=2) * tails[_LEVEL - 2],
    )
    mesh[2:] += (doubts * masses).sum(axis=2)
    interpolation[2:] += tails * masses.sum(axis=1)
    cutoff = heights[..., 0] * moduli[:, 0] * reach / np.maximum(-log_moduli[:, 0] / 2, 1)
    mesh, interpolation, cutoff, far = (np.array([mesh, interpolation, cutoff, np.abs(far)]) / sizes).max(
        axis=1
    )
    # As for prices: the error is the integral a period out, and `far` is that half a period out.
    spacing = np.minimum(far, 1) ** (1.7 - 1.4 * quotes.widest() / period)
    found = Integrals(
        values[0], mesh[quotes.expiries], variances, interpolation, cutoff, spacing, np.ones(len(u))
    )
    return values, sizes[:, quotes.expiries], found


@compiled
def _fill_slopes(
    series: FloatArray, variances: FloatArray, stretch: FloatArray, reach: FloatArray, spacing: FloatArray,
    log_moneyness: FloatArray, starts: IntArray, values: FloatArray, far: FloatArray,
) -> None:  # fmt: skip
    """The trapezoid rule for every Greek, at each strike and, in `far`, half a period from the money."""
    nodes = series.shape[3]
    for place, step in enumerate(spacing):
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
    terms = np.empty((len(smooth) // 2 + 2, 2 * len(points)))
    for index, x in enumerate(points):
        u = (first + index) * step
        square, weight = u * u + 0.25, step / (math.pi if first + index else 2 * math.pi)
        modulus = weight * math.exp(min(smooth[2 * _LEVEL - 4, index] * square, 0.0))
        angle = smooth[2 * _LEVEL - 3, index] * x * square
        transform = complex(modulus * math.cos(angle), modulus * math.sin(angle))
        control = weight * math.exp(-variance * square / 2) if variance * square < 90 else 0.0
        term = (control - transform) * complex(0.5 / square, u / square)
        terms[0, 2 * index], terms[0, 2 * index + 1] = term.real, term.imag
        terms[1, 2 * index], terms[1, 2 * index + 1] = transform.real, transform.imag
        for greek in range(2, len(terms)):
            term = -transform * complex(smooth[2 * greek - 4, index], x * smooth[2 * greek - 3, index])
            terms[greek, 2 * index], terms[greek, 2 * index + 1] = term.real, term.imag
    return terms
