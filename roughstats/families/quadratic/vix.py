"""VIX under quadratic rough Heston, on the very paths that price the spot's options.

Seen at T, the forward variance solves xi_T = y_T^2 + floor + k^2 * xi_T, where y_T(u) is the mean of Y(u). So VIX^2 is
the mean over the window of (y_T(u)^2 + floor) (1 + R(T + window - u)), R being the integral of the resolvent of k^2.
y_T is linear in the scheme's factors, which makes VIX^2 a quadratic form in them. One factor near 1, as in the scheme,
stands for what the steps cannot see and makes the mean exact.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from roughstats._arguments.types import FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.quadratic.gamma_kernel import GammaKernel
from roughstats.families.quadratic.models import QuadraticRoughHeston, gamma_kernel_of, squared_start
from roughstats.families.quadratic.price_paths import STEPS, Octave, octaves, weak_order
from roughstats.pricing.simulated.engine import checked_steps
from roughstats.simulator.random.increments import PAIRS, halved
from roughstats.simulator.random.single_increments import single_increments

_EDGES = (1 - np.cos(np.linspace(0, np.pi, 193))) / 2  # y_T is steep at the window's start, and R at its end


class Form(NamedTuple):
    """VIX^2 = scale v' matrix v, for v = (the factors, the last move of Z, 1)."""

    matrix: FloatArray
    scale: float


class QuadraticVix:
    def __init__(
        self, model: QuadraticRoughHeston, maturities: FloatArray, window: float, steps: int | None
    ) -> None:
        self._steps, self._size = checked_steps(STEPS if steps is None else steps), len(maturities)
        gain = 1 / (2 ** weak_order(model) - 1)
        self.shares = np.array([1 + gain, -gain])
        ahead, weights = _window_rule(gamma_kernel_of(model), window)
        starts = [np.sqrt(np.maximum(squared_start(model, each + ahead), 0)) for each in maturities]
        self._grids = [octaves(model, maturities, self._steps >> level, window) for level in range(2)]
        self.forms = [
            [
                _form(model, octave, place, maturities[expiry], window, ahead, weights, starts[expiry])
                for octave in grid
                for place, expiry in enumerate(octave.expiries)
            ]
            for grid in self._grids
        ]

    def block(self, seed: np.random.SeedSequence, block: int) -> FloatArray:
        fine: np.ndarray = single_increments(seed, block, self._steps)
        found = np.empty((self._size, 2, 2, 2 * PAIRS))
        for level, normals in enumerate((fine, halved(fine))):
            for octave in self._grids[level]:
                for place, record in enumerate(octave.run(normals, keep_factors=True)):
                    expiry = octave.expiries[place]
                    found[expiry, level] = vix_on(octave, place, self.forms[level][expiry], normals, record)
        return found


@lru_cache(8)
def _window_rule(kernel: GammaKernel, window: float) -> tuple[FloatArray, FloatArray]:
    """Times in the window, and their weights with 1 + R."""
    ahead = window * (_EDGES[1:] + _EDGES[:-1]) / 2
    return ahead, np.diff(_EDGES) * (1 + kernel.squared().resolvent_integral(window - ahead))


@lru_cache(64)
def _mean_ahead(kernel: GammaKernel, window: float, length: float) -> FloatArray:
    """The kernel's mean from each time of the rule, over this length."""
    ahead, _ = _window_rule(kernel, window)
    return (kernel.integral(ahead + length) - kernel.integral(ahead)) / length


def vix_on(
    octave: Octave, place: int, form: Form, normals: FloatArray, record: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """VIX on the paths of one record, and their weights."""
    values = np.empty((2, record.shape[2]))
    _fill_values(
        form.scale * form.matrix,
        octave.shares[place],
        octave.drift,
        normals[octave.stops[place]],
        record,
        values,
    )
    return values.ravel(), record[3].ravel()


def _form(
    model: QuadraticRoughHeston, octave: Octave, place: int, maturity: float, window: float, ahead: FloatArray,
    weights: FloatArray, start: FloatArray,
) -> Form:  # fmt: skip
    recursion, stop, curve = octave.recursion, octave.stops[place], model.forward_variance
    part, kernel = maturity - stop * octave.width, gamma_kernel_of(model)
    # A gain is for the mean over a later step; this is for a moment.
    spans = -np.log(recursion.decays)
    on_factors = recursion.gains / exprel(-spans) * np.exp(-np.outer((ahead + part) / octave.width, spans))
    on_last = _mean_ahead(kernel, window, float(part))
    loadings = np.column_stack([on_factors, on_last, start])
    matrix = np.einsum("ua,ub->ab", weights[:, np.newaxis] * loadings, loadings)
    matrix[-1, -1] += model.floor * weights.sum()

    means = np.diff(
        curve._integral(np.append(octave.width * np.arange(stop + 1), [maturity, maturity + window]))
    )
    memory = np.exp(-np.outer(np.arange(stop, 0, -1), spans))
    mean = np.sum(np.einsum("ja,jb->ab", means[:-2, np.newaxis] * memory, memory) * matrix[:-2, :-2])
    return Form(matrix, means[-1] / window / (mean + means[-2] * matrix[-2, -2] + matrix[-1, -1]))


@compiled
def _fill_values(
    matrix: FloatArray, share: float, drift: float, draws: FloatArray, record: FloatArray, values: FloatArray
) -> None:
    size, pairs = len(matrix), len(draws)
    terms, row = np.ones((size, pairs)), np.empty(pairs)
    for side in range(2):
        totals, variances = values[side], record[2, side]
        for term in range(size - 2):
            for pair in range(pairs):
                terms[term, pair] = record[len(record) - size + 2 + term, side, pair]
        for pair in range(pairs):
            terms[size - 2, pair] = math.sqrt(share * variances[pair]) * (
                drift + (1 - 2 * side) * draws[pair]
            )
        totals[:] = 0
        for first in range(size):
            row[:] = 0
            for second in range(first + 1):
                entry = matrix[first, second] * (1 if first == second else 2)
                for pair in range(pairs):
                    row[pair] += entry * terms[second, pair]
            for pair in range(pairs):
                totals[pair] += row[pair] * terms[first, pair]
        for pair in range(pairs):
            totals[pair] = math.sqrt(max(totals[pair], 0.0))
