"""Prices from a characteristic function that a user's model brings.

It is Lewis's formula with Black's model as a control, as in `lewis`, by the trapezoid rule on the function itself. The
rule's reach and its spacing are refined until neither matters.
"""

import math
from typing import Any, cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray, Seed
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.own_transform import inside_transform
from roughstats.pricing import black
from roughstats.pricing.pricer import Pricer
from roughstats.pricing.quotes import Prices, Quotes, rounding_floor

_MOST_POINTS = 2**17
_CELLS_AT_ONCE = 2**21
_SKEW_STEP = 0.01  # in standard deviations


class TransformPricer(Pricer):
    def __init__(self, model: Model) -> None:
        self.model = model

    def prices(self, quotes: Quotes, tolerance: float, **options: Any) -> Prices:
        unused = {name: value for name, value in options.items() if name not in ("rng", "workers")}
        self.refuse_options("by its own transform", unused, "tolerance")
        smiles = np.split(quotes.log_moneyness, quotes.starts[1:-1])
        parts = [
            self._smile(k, maturity, tolerance) for k, maturity in zip(smiles, quotes.maturities, strict=True)
        ]
        return Prices._make(np.concatenate(each) for each in zip(*parts, strict=True))

    def skews(self, quotes: Quotes, tolerance: float, rng: Seed) -> tuple[FloatArray, FloatArray]:
        skews, errors = np.empty((2, len(quotes.maturities)))
        steps = _SKEW_STEP * np.sqrt(self.total_variances(quotes.maturities))
        for place, (maturity, step) in enumerate(zip(quotes.maturities, steps, strict=True)):
            k = step * np.array([-2, -1, 1, 2])
            found = self._smile(k, maturity, _SKEW_STEP * tolerance / 2)
            skews[place] = found.deviations @ [1, -8, 8, -1] / (12 * step * math.sqrt(maturity))
            vegas = math.sqrt(maturity) * black.normalised_vegas(k, found.deviations)
            errors[place] = np.max(found.errors / vegas) / _SKEW_STEP
        return skews[quotes.expiries], errors[quotes.expiries]

    def total_variances(self, maturities: FloatArray) -> FloatArray:
        """Those of the Black models that have the same E sqrt(S)."""
        found = np.empty(len(maturities))
        for place, maturity in enumerate(maturities.tolist()):
            of_one, of_root, of_spot = transform(self.model, np.array([0, -0.5j, -1j]), maturity)
            if abs(of_one - 1) > 1e-6 or abs(of_spot - 1) > 1e-6 or not 0 < of_root.real < 1:
                raise InputError(
                    f"{type(self.model).__name__}.characteristic_function is {of_one:.6g} at u = 0 and {of_spot:.6g} "
                    "at u = -i, and must be 1 at both, and less between. It is that of log(S / forward)."
                )
            found[place] = -8 * math.log(of_root.real)
        return found

    def _smile(self, k: FloatArray, maturity: float, tolerance: float) -> Prices:
        variance = float(self.total_variances(np.array([maturity]))[0])
        deviation = np.full(len(k), math.sqrt(variance))
        reach = 8 / deviation[0]
        spacing = 2 * math.pi / (2 * np.abs(k).max() + 16 * deviation[0])
        while True:
            u = spacing * np.arange(4 * math.ceil(reach / spacing / 4))
            squares = u * u + 0.25
            terms = (np.exp(-variance * squares / 2) - transform(self.model, u - 0.5j, maturity)) / squares
            terms *= spacing / math.pi  # the term at u = 0 is zero, by the choice of the variance
            fine = _wave_sums(terms, u, k)
            spacing_errors = np.abs(fine - 2 * _wave_sums(terms[::2], u[::2], k))
            cutoff_error = np.abs(terms[-len(u) // 4 :]).sum()
            values = black.normalised_prices(k, deviation) + fine
            deviations = black.implied_deviations(k, values)
            vegas = math.sqrt(maturity) * black.normalised_vegas(k, deviations)
            allowed = np.fmax(tolerance * vegas, rounding_floor(deviation))
            errors = spacing_errors + cutoff_error
            if (errors <= allowed).all() or len(u) > _MOST_POINTS:
                return Prices(values, deviations, errors + 1e-16, errors <= allowed)
            if cutoff_error > allowed.min() / 2:
                reach *= 2
            else:
                spacing /= 2


def transform(model: Model, u: ComplexArray, maturity: float) -> ComplexArray:
    name = f"{type(model).__name__}.characteristic_function"
    try:
        with np.errstate(all="ignore"), inside_transform(model):
            values = np.asarray(cast(Any, model).characteristic_function(u, maturity), dtype=np.complex128)
    except InputError:
        raise
    except Exception as error:  # a user's code can raise anything
        raise InputError(f"{name} raised {error!r}. Correct it.") from error
    if values.shape != u.shape:
        raise InputError(f"{name} returned the shape {values.shape}. It must return that of u, {u.shape}.")
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} is not finite at u = {u[~np.isfinite(values)][0]:.4g}, maturity {maturity:g}. Correct it."
        )
    return values


def _wave_sums(terms: ComplexArray, u: FloatArray, k: FloatArray) -> FloatArray:
    groups = np.array_split(k, math.ceil(len(k) * len(u) / _CELLS_AT_ONCE))
    return np.concatenate([(np.exp(-1j * np.outer(group, u)) * terms).real.sum(axis=1) for group in groups])
