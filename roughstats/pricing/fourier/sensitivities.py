"""Derivatives of implied volatilities, for calibration.

A change in the log transform at the Chebyshev nodes moves each price linearly, so one inversion serves every
parameter. The transform is linear in the forward variance curve, so one Riccati solve serves all its pieces.
"""

import numpy as np

from roughstats._types import FloatArray
from roughstats.models.curves import reversed_weights_by_piece
from roughstats.models.heston import VolterraHeston
from roughstats.pricing import black
from roughstats.pricing.fourier import chebyshev, riccati
from roughstats.pricing.fourier.lewis import Plan
from roughstats.pricing.quotes import Quotes

_STEPS = 32  # one mesh is enough to steer a search


def volatility_jacobian(
    model: VolterraHeston,
    nudged: list[tuple[VolterraHeston, float]],
    quotes: Quotes,
    plan: Plan,
    deviations: FloatArray,
    *,
    by_piece: bool,
) -> FloatArray:
    """A column for each (model with one parameter moved, size of the move); then one for each piece of the curve."""
    frequencies = chebyshev.frequencies(plan.stretch, plan.reach, chebyshev.NODES[plan.nodes.max()])
    z, maturities = 0.5 + 1j * frequencies, quotes.maturities
    base = riccati.exponents(model, z, maturities, _STEPS)
    changes = [(riccati.exponents(other, z, maturities, _STEPS) - base) / move for other, move in nudged]
    columns = np.stack([base, *changes], axis=1)
    if by_piece:
        weights = reversed_weights_by_piece(model.forward_variance, riccati.graded_mesh(_STEPS), maturities)
        columns = np.concatenate(
            [columns, riccati.weighted_sums(model, z, maturities, weights, weights)], axis=1
        )
    series = chebyshev.coefficients(columns / (frequencies**2 + 0.25)[:, np.newaxis])

    jacobian = np.empty((quotes.size, columns.shape[1] - 1))
    for place, (start, stop) in enumerate(zip(quotes.starts, quotes.starts[1:], strict=False)):
        spacing = max(2 * np.pi / plan.period[place], plan.reach[place] / 20_000)
        u = np.arange(0, plan.reach[place], spacing)
        x = np.arcsinh(u / plan.stretch[place]) / np.arcsinh(plan.reach[place] / plan.stretch[place])
        basis = np.cos(np.outer(2 * np.arccos(x), np.arange(series.shape[-1])))
        smooth = basis @ series[place, :, 0].T + 1j * x[:, np.newaxis] * (basis @ series[place, :, 1].T)
        exponents = smooth[:, 0] * (u * u + 0.25)
        waves = np.empty((len(u), stop - start), dtype=np.complex128)
        waves[0], waves[1:] = 1, np.exp(-1j * spacing * quotes.log_moneyness[start:stop])
        terms = (
            np.exp(exponents - np.maximum(exponents.real, 0)) * np.where(u > 0, spacing, spacing / 2) / -np.pi
        )
        jacobian[start:stop] = (np.cumprod(waves, axis=0).T @ (terms[:, np.newaxis] * smooth[:, 1:])).real
    vegas = black.normalised_vegas(quotes.log_moneyness, deviations) * np.sqrt(maturities)[quotes.expiries]
    return jacobian / vegas[:, np.newaxis]
